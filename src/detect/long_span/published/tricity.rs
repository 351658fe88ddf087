use super::{Spans, centred};
use crate::detect::long_span::studentise;
use crate::detect::{Outcome, Undecided, tails};

/// Equations 10 to 12: tests the null of no jumps, with the long span's truncated cubes taking
/// out leverage. Equation 12 prints the exponent 3 for 6.
pub fn tricity(spans: &Spans) -> Outcome {
    let cubes: f64 = centred(spans.short()).map(|e| e.powi(3)).sum();
    let leverage = spans.truncated_cubes(&spans.long).sum::<f64>() * spans.short_share();
    let statistic =
        studentise(cubes - leverage, spans.truncated_cubes(spans.short()), Undecided::Flat);
    Outcome::of(statistic, tails::two_sided)
}
