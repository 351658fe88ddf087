//! Which symbols are wanted.

use std::str::FromStr;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

/// Names or glob patterns, separated by commas.
#[derive(Clone, Debug)]
pub struct SymbolFilter {
    patterns: Vec<String>,
    globs: GlobSet,
}

#[derive(Debug, thiserror::Error)]
pub enum SymbolFilterError {
    #[error("no symbol is given; write names or patterns, as in AAPL,BRK.*")]
    Empty,
    #[error(transparent)]
    Pattern(#[from] globset::Error),
}

impl SymbolFilter {
    pub fn matches(&self, symbol: &str) -> bool {
        // A name may itself hold the characters of a pattern.
        self.globs.is_match(symbol) || self.patterns.iter().any(|pattern| pattern == symbol)
    }

    pub fn patterns(&self) -> &[String] {
        &self.patterns
    }

    /// The patterns that match none of `symbols`.
    pub fn unmatched<'a>(
        &self,
        symbols: impl Iterator<Item = &'a str>,
    ) -> impl Iterator<Item = &String> {
        let mut is_unmatched = vec![true; self.patterns.len()];
        for symbol in symbols {
            let by_name = self.patterns.iter().position(|pattern| pattern == symbol);
            self.globs
                .matches(symbol)
                .into_iter()
                .chain(by_name)
                .for_each(|index| is_unmatched[index] = false);
        }
        self.patterns
            .iter()
            .zip(is_unmatched)
            .filter_map(|(pattern, is_unmatched)| is_unmatched.then_some(pattern))
    }
}

impl PartialEq for SymbolFilter {
    fn eq(&self, other: &Self) -> bool {
        self.patterns == other.patterns
    }
}

impl FromStr for SymbolFilter {
    type Err = SymbolFilterError;

    fn from_str(list: &str) -> Result<Self, Self::Err> {
        let patterns: Vec<String> =
            list.split(',').map(str::trim).filter(|p| !p.is_empty()).map(Into::into).collect();
        if patterns.is_empty() {
            return Err(SymbolFilterError::Empty);
        }
        let mut globs = GlobSetBuilder::new();
        for pattern in &patterns {
            globs.add(GlobBuilder::new(pattern).backslash_escape(false).build()?);
        }
        Ok(Self { patterns, globs: globs.build()? })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_and_patterns_match_whole_symbols() {
        let filter: super::SymbolFilter = "A, BTC*,X[1]".parse().unwrap();
        let matched = ["A", "AA", "BTC/USD", "WBTC", "X[1]"].map(|symbol| filter.matches(symbol));
        assert_eq!(matched, [true, false, true, false, true]);
    }
}
