//! Price models with known jumps, and Monte Carlo studies of the tests on them.
//!
//! Model time is in trading days.

mod diffusion;
mod jumps;
mod simulator;
pub mod study;
mod tick_file;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

pub use diffusion::Model;
pub use jumps::{Arrivals, Jumps, Sizes};
pub use simulator::{Planted, Scenario, Simulator};
pub use tick_file::TickFile;

/// Its output for a seed is the same in every release of `rand`.
type Random = rand::rngs::ChaCha8Rng;

/// A generator of its own for each `[purpose, index]`, so that no result depends on another.
fn random(seed: u64, [purpose, index]: [u64; 2]) -> Random {
    let mut key = [[0; 8]; 4];
    key[..3].copy_from_slice(&[seed, purpose, index].map(u64::to_le_bytes));
    Random::from_seed(key.as_flattened().try_into().expect("four words are 32 bytes"))
}

#[inline]
fn normal(random: &mut Random) -> f64 {
    random.sample(StandardNormal)
}

#[cfg(test)]
mod tests;
