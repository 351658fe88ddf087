use crate::detect::Decision;

/// Dumitru and Urga's (2011) way to combine tests: the `anchor` rejects, and so does a witness.
///
/// An undecided witness does not reject. The result is undecided only if the anchor is, or if it
/// rejects and no witness decides.
pub fn confirmed(anchor: Decision, witnesses: [Decision; 2]) -> Decision {
    match anchor {
        Decision::Reject if witnesses.contains(&Decision::Reject) => Decision::Reject,
        Decision::Reject if witnesses.contains(&Decision::Keep) => Decision::Keep,
        Decision::Keep => Decision::Keep,
        Decision::Reject | Decision::Undecided => Decision::Undecided,
    }
}

#[cfg(test)]
mod tests {
    use super::confirmed;
    use crate::detect::Decision::{Keep, Reject, Undecided};

    #[test]
    fn a_rejection_needs_the_anchor_and_one_witness() {
        assert_eq!(confirmed(Reject, [Undecided, Reject]), Reject);
        assert_eq!(confirmed(Reject, [Undecided, Keep]), Keep);
        assert_eq!(confirmed(Reject, [Undecided, Undecided]), Undecided);
        assert_eq!(confirmed(Keep, [Reject, Reject]), Keep);
        assert_eq!(confirmed(Undecided, [Reject, Reject]), Undecided);
    }
}
