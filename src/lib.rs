pub mod detect;
pub mod estimate;
pub mod market;
#[cfg(test)]
mod testing;
mod clean;
pub mod event;
pub mod monitor;
