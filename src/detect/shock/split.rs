//! Tells whether the move across a night has the ratio of a split.

/// How far a price may be from where a split would put it.
const TOLERANCE: f64 = 0.03;

/// The usual ratios, as the larger and the smaller number of shares. Large ratios lie closer together
/// than the tolerance, so the rounder ones come first.
fn ratios() -> impl Iterator<Item = (u32, u32)> {
    let redenominations = (1..=9).map(|power| 10u32.pow(power));
    let multiples =
        [50, 25, 10, 5].into_iter().flat_map(|step| (step..=250).step_by(step as usize));
    let whole = [2, 3, 4, 6, 7, 8, 9, 12].into_iter().chain(redenominations).chain(multiples);
    whole.map(|many| (many, 1)).chain([(3, 2)])
}

/// As in `2:1` or `1:10`, if a price has gone from `before` to `after` as it would by such a split.
pub fn possible_split(before: f64, after: f64) -> Option<String> {
    let fits = |&(new, old): &(u32, u32)| {
        (after * f64::from(new) / (before * f64::from(old)) - 1.0).abs() <= TOLERANCE
    };
    let mut both_ways = ratios().flat_map(|(many, few)| [(many, few), (few, many)]);
    both_ways.find(fits).map(|(new, old)| format!("{new}:{old}"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_moves_near_a_usual_ratio_are_possible_splits() {
        for (after, expected) in [
            (51.4, Some("2:1")),
            (66.0, Some("3:2")),
            (1010.0, Some("1:10")),
            (3492.0, Some("1:35")),
            (10_290.0, Some("1:100")),
            (1.0, Some("100:1")),
            (24_900.0, Some("1:250")),
            (101_500.0, Some("1:1000")),
            (52.0, None),
            (87.5, None),
            (100.0, None),
        ] {
            assert_eq!(super::possible_split(100.0, after).as_deref(), expected, "{after}");
        }
    }
}
