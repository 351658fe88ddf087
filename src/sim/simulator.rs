//! One instrument's ticks, day by day.

use rand::RngExt;
use rand_distr::Exp1;

use super::diffusion::{Diffusion, Model};
use super::jumps::{ArrivalProcess, Jumps, stable};
use super::{Random, normal, random};
use crate::market::{BarLength, MILLISECOND, MINUTE, Nanos, SECOND};

/// Keeps a path that has run away printable.
const LOG_PRICES: (f64, f64) = (-20.0, 30.0);

/// How far off a bad print is.
const MISPRINTS: [f64; 3] = [1.01, 1.05, 10.0];

/// A price process, and how it is observed.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub model: Model,
    pub jumps: Jumps,
    /// Volatility four times the midday level at the open, and twice at the close.
    pub u_shape: bool,
    /// The standard deviation of a fresh shock to each day's log volatility.
    pub overnight: f64,
    pub stress: Option<Stress>,
    pub price: f64,
    /// The standard deviation of the noise in each log price.
    pub noise: f64,
    pub rounds_to_cents: bool,
    /// The time between trades, or its mean if they are `irregular`.
    pub interval: Nanos,
    pub irregular: bool,
    /// The share of trades that are bad prints.
    pub bad_prints: f64,
    /// The length of a full session, which is the model's day.
    pub day: Nanos,
}

/// Jump-free behaviour beyond what the detector was built for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stress {
    /// Volatility triples at minute 30, as at a release, and fades over five minutes.
    VolatilityStep,
    /// Log volatility wanders by 2 per √day.
    WildVolatility,
    /// A new level of volatility every 12 seconds, which makes those returns Student-t(5).
    FatTails,
}

impl Scenario {
    /// A clean trade every second of a US session, at $100.
    pub fn new(model: Model) -> Self {
        Self {
            model,
            jumps: Jumps::None,
            u_shape: false,
            overnight: 0.0,
            stress: None,
            price: 100.0,
            noise: 0.0,
            rounds_to_cents: false,
            interval: SECOND,
            irregular: false,
            bad_prints: 0.0,
            day: 390 * MINUTE,
        }
    }
}

/// A jump of a chosen size, in standard deviations of an observed bar at its time.
#[derive(Clone, Copy, Debug)]
pub struct Planted {
    pub at: Nanos,
    pub sigmas: f64,
    pub bar: BarLength,
}

/// Times are from the open.
#[derive(Debug, Default)]
pub struct SimulatedDay {
    pub trades: Vec<(Nanos, f64)>,
    /// With their log returns. Of a stable process, those beyond a minute's standard deviation.
    pub jumps: Vec<(Nanos, f64)>,
}

pub struct Simulator {
    scenario: Scenario,
    diffusion: Diffusion,
    arrivals: Option<ArrivalProcess>,
    log_price: f64,
    /// Apart, so that adding jumps or noise to a scenario leaves its diffusion as it was.
    for_diffusion: Random,
    for_jumps: Random,
    for_trades: Random,
    for_noise: Random,
}

/// What multiplies the model's volatility within one day.
struct Shape {
    of_day: f64,
    log_stress: f64,
    stressed_until: Nanos,
}

impl Simulator {
    pub fn new(scenario: Scenario, seed: u64, instrument: u64) -> Self {
        let [mut for_diffusion, mut for_jumps, for_trades, for_noise] =
            [0, 1, 2, 3].map(|purpose| random(seed, [purpose, instrument]));
        let arrivals = match scenario.jumps {
            Jumps::Compound(law, _) => Some(ArrivalProcess::new(law, &mut for_jumps)),
            _ => None,
        };
        let diffusion = Diffusion::new(scenario.model, &mut for_diffusion);
        Self {
            log_price: scenario.price.ln(),
            scenario,
            diffusion,
            arrivals,
            for_diffusion,
            for_jumps,
            for_trades,
            for_noise,
        }
    }

    /// Opens the next day at the scenario's price, so that a cent stays as coarse as it was.
    pub fn restore_price(&mut self) {
        self.log_price = self.scenario.price.ln();
    }

    /// The next session, of this `length`. The price does not move overnight.
    pub fn day(&mut self, length: Nanos, mut planted: Option<Planted>) -> SimulatedDay {
        let mut scheduled = self.schedule_jumps(length).into_iter().peekable();
        let of_day = (self.scenario.overnight * normal(&mut self.for_diffusion)).exp();
        let mut shape = Shape { of_day, log_stress: 0.0, stressed_until: 0 };
        let mut day = SimulatedDay::default();
        let (mut now, mut next_trade) = (0, if self.scenario.irregular { self.wait() } else { 0 });
        loop {
            if now == next_trade {
                day.trades.push((now, self.observe()));
                next_trade += self.wait();
            }
            if now == length {
                return day;
            }
            let until = next_trade.min(now + SECOND).min(length);
            let dt = (until - now) as f64 / self.scenario.day as f64;
            let scale = self.scale(&mut shape, now, length, dt);
            let mut change = self.diffusion.step(dt, scale, &mut self.for_diffusion);
            let known = day.jumps.len();
            day.jumps.extend(std::iter::from_fn(|| scheduled.next_if(|(at, _)| *at <= until)));
            if let Some(jump) = planted.take_if(|jump| jump.at <= until) {
                day.jumps.push((jump.at, jump.sigmas * self.observed_sigma(jump.bar, scale)));
            }
            change += day.jumps[known..].iter().map(|(_, size)| size).sum::<f64>();
            if let Jumps::Stable { index, scale: daily } = self.scenario.jumps {
                let size =
                    (daily * dt.powf(index.recip()) * stable(index, 0.0, &mut self.for_jumps))
                        .clamp(-1.0, 1.0);
                change += size;
                if size.abs() > self.observed_sigma(BarLength::ONE_MINUTE, scale) {
                    day.jumps.push((until, size));
                }
            }
            self.log_price = (self.log_price + change).clamp(LOG_PRICES.0, LOG_PRICES.1);
            now = until;
        }
    }

    fn schedule_jumps(&mut self, length: Nanos) -> Vec<(Nanos, f64)> {
        let (Some(arrivals), Jumps::Compound(_, sizes)) = (&mut self.arrivals, self.scenario.jumps)
        else {
            return Vec::new();
        };
        let day = self.scenario.day as f64;
        let times = arrivals.advance(length as f64 / day, &mut self.for_jumps).into_iter();
        times
            .map(|time| (whole_milliseconds(time * day), sizes.draw(&mut self.for_jumps)))
            .collect()
    }

    fn wait(&mut self) -> Nanos {
        let Scenario { interval, irregular, .. } = self.scenario;
        if irregular {
            whole_milliseconds(interval as f64 * self.for_trades.sample::<f64, _>(Exp1))
        } else {
            interval
        }
    }

    fn scale(&mut self, shape: &mut Shape, now: Nanos, length: Nanos, dt: f64) -> f64 {
        let minutes = |time: Nanos| 390.0 * time as f64 / self.scenario.day as f64;
        let stress = match self.scenario.stress {
            None => 1.0,
            Some(Stress::VolatilityStep) if minutes(now) < 30.0 => 1.0,
            Some(Stress::VolatilityStep) => 1.0 + 2.0 * (-(minutes(now) - 30.0) / 5.0).exp(),
            Some(Stress::WildVolatility) => {
                shape.log_stress += 2.0 * dt.sqrt() * normal(&mut self.for_diffusion);
                shape.log_stress.exp()
            }
            Some(Stress::FatTails) => {
                if now >= shape.stressed_until {
                    let chi_squared: f64 =
                        (0..5).map(|_| normal(&mut self.for_diffusion).powi(2)).sum();
                    (shape.log_stress, shape.stressed_until) =
                        ((3.0 / chi_squared).ln() / 2.0, now + 12 * SECOND);
                }
                shape.log_stress.exp()
            }
        };
        let of_time =
            if self.scenario.u_shape { u_shape(minutes(now), minutes(length - now)) } else { 1.0 };
        shape.of_day * stress * of_time
    }

    fn observed_sigma(&self, bar: BarLength, scale: f64) -> f64 {
        let diffusion = (scale * self.diffusion.volatility()).powi(2) * bar.nanos() as f64
            / self.scenario.day as f64;
        let tick = if self.scenario.rounds_to_cents { 0.01 / self.log_price.exp() } else { 0.0 };
        (diffusion + 2.0 * self.scenario.noise.powi(2) + tick * tick / 6.0).sqrt()
    }

    fn observe(&mut self) -> f64 {
        let Scenario { noise, bad_prints, rounds_to_cents, .. } = self.scenario;
        let random = &mut self.for_noise;
        let mut price =
            (self.log_price + if noise > 0.0 { noise * normal(random) } else { 0.0 }).exp();
        if bad_prints > 0.0 && random.random_bool(bad_prints) {
            price *= MISPRINTS[random.random_range(0..MISPRINTS.len())].powi(if random.random() {
                1
            } else {
                -1
            });
        }
        if rounds_to_cents { (100.0 * price).round().max(1.0) / 100.0 } else { price }
    }
}

/// Rounded up, so that it is never zero.
fn whole_milliseconds(nanos: f64) -> Nanos {
    (nanos as Nanos / MILLISECOND + 1) * MILLISECOND
}

/// With a mean square of 1 over a session of 390 minutes.
fn u_shape(since_open: f64, to_close: f64) -> f64 {
    const MEAN_SQUARE: f64 = (390.0 + 6.0 * 15.0 + 9.0 * 7.5 + 2.0 * 20.0 + 10.0) / 390.0;
    (1.0 + 3.0 * (-since_open / 15.0).exp() + (-to_close / 20.0).exp()) / MEAN_SQUARE.sqrt()
}
