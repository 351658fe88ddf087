//! Sums over a whole series, in an order that lets the processor add several terms at once.

const LANES: usize = 8;
/// So many terms are worked out before they are added.
const BLOCK: usize = 80;

/// Runs `work` with the processor's widest vector instructions. Only what is inlined into it gets them.
///
/// No multiplication is fused with an addition, so the result is the same on every processor.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // Its gain is in docs/performance.md.
        // SAFETY: the processor has just been found to have the one feature that the function uses.
        #[allow(unsafe_code)]
        return unsafe { with_avx2(work) };
    }
    work()
}

/// `change` of each value.
#[inline(always)]
pub(crate) fn mapped(values: &[f64], change: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut changed = values.to_vec();
    vectorised(
        #[inline(always)]
        || changed.iter_mut().for_each(|value| *value = change(*value)),
    );
    changed
}

/// The sums of `K` kinds of term, each made of the values at one index of all `columns`, up to the first one's end.
///
/// The order of the additions is fixed, so the result is the same on every processor.
#[inline(always)]
pub(crate) fn sums_of<const N: usize, const K: usize>(
    columns: [&[f64]; N],
    terms: impl Fn([f64; N]) -> [f64; K],
) -> [f64; K] {
    vectorised(
        #[inline(always)]
        move || {
            let (count, mut lanes, mut block) =
                (columns[0].len(), [[0.0; LANES]; K], [[0.0; BLOCK + LANES]; K]);
            // The compiler vectorises the terms and their sums only if each has a loop of its own.
            for start in (0..count).step_by(BLOCK) {
                let (length, mut parts) = (BLOCK.min(count - start), columns);
                parts.iter_mut().for_each(|part| *part = &part[start..][..length]);
                for index in 0..length {
                    let mut values = [0.0; N];
                    values.iter_mut().zip(parts).for_each(|(value, part)| *value = part[index]);
                    block
                        .iter_mut()
                        .zip(terms(values))
                        .for_each(|(block, term)| block[index] = term);
                }
                for (sums, block) in lanes.iter_mut().zip(&mut block) {
                    block[length..][..LANES].fill(0.0);
                    for terms in &block.as_chunks::<LANES>().0[..length.div_ceil(LANES)] {
                        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
                    }
                }
            }
            let mut totals = [0.0; K];
            for (total, [a, b, c, d, e, f, g, h]) in totals.iter_mut().zip(lanes) {
                *total = ((a + e) + (c + g)) + ((b + f) + (d + h));
            }
            totals
        },
    )
}

/// The sum of `term` over each run of `M` adjacent values.
#[inline(always)]
pub(crate) fn sum_of_runs<const M: usize>(values: &[f64], term: impl Fn([f64; M]) -> f64) -> f64 {
    let count = (values.len() + 1).saturating_sub(M);
    let shifted: [&[f64]; M] = std::array::from_fn(|shift| &values[shift.min(values.len())..]);
    sums_of(
        shifted.map(|values| &values[..count]),
        #[inline(always)]
        |run| [term(run)],
    )[0]
}

#[inline(always)]
pub(crate) fn sum_of(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    sums_of(
        [values],
        #[inline(always)]
        |[value]| [term(value)],
    )[0]
}
