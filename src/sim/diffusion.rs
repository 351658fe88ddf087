//! The continuous part of a log price.

use rand::RngExt;
use rand_distr::Gamma;

use super::{Random, normal};

pub const TRADING_DAYS_A_YEAR: f64 = 252.0;

/// A model of volatility.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Model {
    /// Constant volatility of 1% a day
    Brownian,
    /// Dumitru and Urga's one-factor model: slow volatility, about 1% a day
    Sv1f,
    /// Their two-factor model: volatility that can double within hours
    Sv2f,
    /// Aït-Sahalia, Jacod and Li's Heston model: about 40% a year
    Heston,
}

/// `dV = speed·(mean − V)dt + vol·√V dW`, per day, with `W` correlated with the price.
#[derive(Clone, Copy, Debug)]
pub struct Heston {
    pub mean: f64,
    pub speed: f64,
    pub vol: f64,
    pub correlation: f64,
}

impl Heston {
    /// The model of Aït-Sahalia and his co-authors, around this yearly volatility.
    pub fn yearly(volatility: f64) -> Self {
        let [mean, speed, vol] =
            [volatility * volatility, 5.0, 0.5].map(|yearly| yearly / TRADING_DAYS_A_YEAR);
        Self { mean, speed, vol, correlation: -0.5 }
    }

    pub fn stationary_variance(self, random: &mut Random) -> f64 {
        let scale = self.vol * self.vol / (2.0 * self.speed);
        random.sample(Gamma::new(self.mean / scale, scale).expect("the parameters are positive"))
    }

    /// Milstein's step, for the increment `shock` of `W` over `dt`.
    #[inline]
    pub fn next_variance(self, variance: f64, dt: f64, shock: f64) -> f64 {
        let change = self.speed * (self.mean - variance) * dt + self.vol * variance.sqrt() * shock;
        (variance + change + self.vol * self.vol / 4.0 * (shock * shock - dt)).abs()
    }
}

/// A model with the present value of its factors.
#[derive(Clone, Copy, Debug)]
pub enum Diffusion {
    Brownian,
    Sv1f { factor: f64 },
    Sv2f { slow: f64, fast: f64 },
    Heston { law: Heston, variance: f64 },
}

const PERCENT: f64 = 0.01;
const SV_DRIFT: f64 = 0.03 * PERCENT;

/// The exponential, continued from 1.5 on by a function that grows only linearly.
fn spliced_exp(u: f64) -> f64 {
    let knot = 1.5f64.ln();
    if u <= knot { u.exp() } else { 1.5 * (1.0 - knot + u * u / knot).sqrt() }
}

impl Diffusion {
    /// Starts the slow factors in their stationary laws.
    pub fn new(model: Model, random: &mut Random) -> Self {
        match model {
            Model::Brownian => Self::Brownian,
            Model::Sv1f => Self::Sv1f { factor: 5f64.sqrt() * normal(random) },
            Model::Sv2f => Self::Sv2f { slow: normal(random) / 0.00274f64.sqrt(), fast: 0.0 },
            Model::Heston => {
                let law = Heston::yearly(0.4);
                Self::Heston { law, variance: law.stationary_variance(random) }
            }
        }
    }

    /// The spot volatility, per √day.
    #[inline]
    pub fn volatility(&self) -> f64 {
        match *self {
            Self::Brownian => PERCENT,
            Self::Sv1f { factor } => PERCENT * (0.125 * factor).exp(),
            Self::Sv2f { slow, fast } => PERCENT * spliced_exp(-1.2 + 0.04 * slow + 1.5 * fast),
            Self::Heston { variance, .. } => variance.sqrt(),
        }
    }

    /// The log return of an Euler step over `dt`, with the volatility multiplied by `scale`.
    #[inline]
    pub fn step(&mut self, dt: f64, scale: f64, random: &mut Random) -> f64 {
        let (volatility, root_dt) = (scale * self.volatility(), dt.sqrt());
        let mut shock = || root_dt * normal(random);
        let correlated =
            |rho: f64, common: f64, own: f64| rho * common + (1.0 - rho * rho).sqrt() * own;
        match self {
            Self::Brownian => volatility * shock(),
            Self::Sv1f { factor } => {
                let common = shock();
                *factor += -0.1 * *factor * dt + common;
                SV_DRIFT * dt + volatility * correlated(-0.62, common, shock())
            }
            Self::Sv2f { slow, fast } => {
                let (first, second) = (shock(), shock());
                *slow += -0.00137 * *slow * dt + first;
                *fast += -1.386 * *fast * dt + (1.0 + 0.25 * *fast) * second;
                SV_DRIFT * dt + volatility * (-0.3 * (first + second) + 0.82f64.sqrt() * shock())
            }
            Self::Heston { law, variance } => {
                let common = shock();
                *variance = law.next_variance(*variance, dt, common);
                volatility * correlated(law.correlation, common, shock())
            }
        }
    }
}
