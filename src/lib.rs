pub mod detect;
pub mod estimate;
pub mod market;
#[cfg(test)]
mod testing;
