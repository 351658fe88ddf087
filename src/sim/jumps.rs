//! When jumps come, and how large they are.

use std::f64::consts::{FRAC_PI_2, PI};
use std::fmt;

use rand::RngExt;
use rand_distr::{Exp1, Open01};

use super::{Random, normal};

/// The jump part of a log price.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Jumps {
    None,
    Compound(Arrivals, Sizes),
    /// A symmetric stable process of this index, with this scale over one day.
    Stable {
        index: f64,
        scale: f64,
    },
}

/// A Hawkes intensity per day: `base`, plus `excitation` for each jump, fading at the rate `decay`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Arrivals {
    pub base: f64,
    pub decay: f64,
    pub excitation: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sizes {
    Normal {
        mean: f64,
        sd: f64,
    },
    /// A negative mean gives only falls.
    Exponential {
        mean: f64,
    },
}

impl Arrivals {
    pub const fn poisson(rate: f64) -> Self {
        Self::hawkes(rate, 0.0, 0.0)
    }

    pub const fn hawkes(base: f64, decay: f64, excitation: f64) -> Self {
        Self { base, decay, excitation }
    }
}

impl Sizes {
    pub fn draw(self, random: &mut Random) -> f64 {
        match self {
            Self::Normal { mean, sd } => mean + sd * normal(random),
            Self::Exponential { mean } => mean * random.sample::<f64, _>(Exp1),
        }
    }
}

/// A running process of arrivals.
#[derive(Clone, Debug)]
pub struct ArrivalProcess {
    law: Arrivals,
    /// The intensity above the base.
    excess: f64,
}

impl ArrivalProcess {
    const BURN_IN_DAYS: f64 = 50.0;

    pub fn new(law: Arrivals, random: &mut Random) -> Self {
        let mut process = Self { law, excess: 0.0 };
        if law.excitation > 0.0 {
            process.advance(Self::BURN_IN_DAYS, random);
        }
        process
    }

    /// The times of the jumps in the next `days`, by Ogata's thinning.
    pub fn advance(&mut self, days: f64, random: &mut Random) -> Vec<f64> {
        let (mut times, mut now) = (Vec::new(), 0.0);
        loop {
            let bound = self.law.base + self.excess;
            let wait = random.sample::<f64, _>(Exp1) / bound;
            self.excess *= (-self.law.decay * wait.min(days - now)).exp();
            now += wait;
            if now >= days {
                return times;
            }
            if bound * random.random::<f64>() < self.law.base + self.excess {
                times.push(now);
                self.excess += self.law.excitation;
            }
        }
    }

    /// Adds the next `days` of jumps to `returns`, which span them evenly, and counts the jumps.
    pub fn add_to(
        &mut self,
        returns: &mut [f64],
        days: f64,
        sizes: Sizes,
        random: &mut Random,
    ) -> usize {
        let times = self.advance(days, random);
        for time in &times {
            let bar = (time / days * returns.len() as f64) as usize;
            returns[bar.min(returns.len() - 1)] += sizes.draw(random);
        }
        times.len()
    }
}

/// A standard stable variate (Chambers, Mallows and Stuck, 1976). At index 1, `skew` must be 0.
pub fn stable(index: f64, skew: f64, random: &mut Random) -> f64 {
    let angle = PI * (random.sample::<f64, _>(Open01) - 0.5);
    let wait: f64 = random.sample(Exp1);
    let tilt = skew * (FRAC_PI_2 * index).tan();
    let turned = index * angle + tilt.atan();
    (1.0 + tilt * tilt).powf(0.5 / index) * turned.sin() / angle.cos().powf(index.recip())
        * ((angle - turned).cos() / wait).powf((1.0 - index) / index)
}

impl fmt::Display for Jumps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Arrivals { base, decay, excitation }, sizes) = match *self {
            Self::None => return f.write_str("no jumps"),
            Self::Stable { index, scale } => {
                return write!(f, "{index}-stable jumps of scale {scale}");
            }
            Self::Compound(arrivals, sizes) => (arrivals, sizes),
        };
        if excitation > 0.0 {
            write!(f, "Hawkes ({base}; {decay}, {excitation})")?;
        } else {
            write!(f, "Poisson {base}")?;
        }
        match sizes {
            Sizes::Normal { mean, sd } => write!(f, ", N({mean}, {sd}²)"),
            Sizes::Exponential { mean } => write!(f, ", exponential of mean {mean}"),
        }
    }
}
