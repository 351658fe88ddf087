//! Finds the columns of a plain table that say when a price is no return: a future's contract, and
//! a venue's mark on a trade off the market.

use super::Finder;
use super::sample::Kind;
use crate::feed::conditions::is_off_market;
use crate::feed::file::table::layout::Conditions;
use crate::feed::file::table::{Layout, Prices};

const CONTRACT: &str = "mapped mappedsymbol mappedcontract activecontract frontcontract frontmonth contractmonth \
                        expirymonth contractcode contractid contractsymbol localsymbol rawsymbol underlyingsymbol \
                        underlyingcontract instrumentid dominantid maturity";
const OFF_MARKET: &str =
    "bt blocktrade isblocktrade isblock block otc isotc offbook isoffbook offmarket suspicious";

/// As in `ESH24` or `CLZ5`.
fn is_contract_code(text: &str) -> bool {
    let before_year = text.trim_end_matches(|c: char| c.is_ascii_digit());
    matches!(text.len() - before_year.len(), 1 | 2 | 4)
        && before_year.strip_suffix(|c| "FGHJKMNQUVXZ".contains(c)).is_some_and(|root| {
            (1..=4).contains(&root.len()) && root.bytes().all(|byte| byte.is_ascii_alphanumeric())
        })
}

impl Finder<'_> {
    pub fn add_marks(&self, layout: &mut Layout) {
        if let Prices::BySymbol(_) = layout.prices {
            return;
        }
        let (sample, used) = (self.sample, layout.used_columns().concat());
        let is_free = |column: &usize| !used.contains(column) && !sample.first(*column).is_empty();
        let mut free = (0..sample.width.min(200)).filter(is_free);
        let has_codes = |&column: &usize| sample.values(column).all(is_contract_code);
        // In India a delivery is a quantity.
        let months = sample
            .names
            .exact("delivery deliverymonth")
            .filter(|it| sample.kind(*it) == Kind::Text);
        layout.contract = sample
            .names
            .exact(CONTRACT)
            .chain(months)
            .find(is_free)
            .or_else(|| free.clone().find(has_codes));

        if matches!(layout.prices, Prices::One(_))
            && !layout.has_closes
            && layout.conditions.is_none()
        {
            // A file of nothing but block trades is wanted as it is.
            let has_words = |&column: &usize| {
                let mut marked = sample.values(column).map(|text| is_off_market(text.as_bytes()));
                sample.values(column).any(|text| text == "MARKET") && sample.label(column) == "X"
                    || marked.clone().any(|is_marked| is_marked)
                        && !marked.all(|is_marked| is_marked)
            };
            let flag = || sample.names.exact(OFF_MARKET).find(is_free).map(Conditions::Flag);
            layout.conditions = free.find(has_words).map(Conditions::Words).or_else(flag);
        }
    }
}
