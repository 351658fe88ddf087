//! Sums over a whole series, in an order that lets the processor add several terms at once.

const LANES: usize = 8;

/// The sums of `K` kinds of term over the indices below `count`.
///
/// The order of the additions is fixed, so the result is the same on every processor.
#[inline(always)]
pub(crate) fn sums<const K: usize>(count: usize, terms: impl Fn(usize) -> [f64; K]) -> [f64; K] {
    let mut lanes = [[0.0; LANES]; K];
    let whole = count - count % LANES;
    for start in (0..whole).step_by(LANES) {
        // The last index first, so that one check of the bounds serves all.
        for lane in (0..LANES).rev() {
            lanes.iter_mut().zip(terms(start + lane)).for_each(|(sums, term)| sums[lane] += term);
        }
    }
    let totals = lanes.map(|sums| sums.iter().fold(0.0, |total, sum| total + sum));
    (whole..count)
        .map(terms)
        .fold(totals, |totals, terms| std::array::from_fn(|kind| totals[kind] + terms[kind]))
}

/// The sum of `term` over each run of `M` adjacent values.
#[inline(always)]
pub(crate) fn sum_of_runs<const M: usize>(values: &[f64], term: impl Fn([f64; M]) -> f64) -> f64 {
    let count = (values.len() + 1).saturating_sub(M);
    let shifted: [&[f64]; M] =
        std::array::from_fn(|shift| &values[shift.min(values.len())..][..count]);
    sums(count, |index| [term(shifted.map(|values| values[index]))])[0]
}

#[inline(always)]
pub(crate) fn sum_of(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    sums(values.len(), |index| [term(values[index])])[0]
}
