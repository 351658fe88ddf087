//! Which symbols are wanted.

use std::str::FromStr;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::Symbol;

/// Names or glob patterns, separated by commas. One that starts with `!` leaves symbols out.
#[derive(Clone, Debug)]
pub struct SymbolFilter {
    patterns: Vec<String>,
    /// One for each pattern, without any `!`.
    globs: GlobSet,
}

/// Why a text is no [`SymbolFilter`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SymbolFilterError {
    /// The text has no name or pattern.
    #[error("no symbol is given; write names or patterns, as in AAPL,BRK.*")]
    Empty,
    /// A pattern is malformed, as these words say.
    #[error("{0}")]
    Pattern(String),
}

pub fn is_exclusion(pattern: &str) -> bool {
    pattern.len() > 1 && pattern.starts_with('!')
}

fn bare(pattern: &str) -> &str {
    if is_exclusion(pattern) { pattern[1..].trim_start() } else { pattern }
}

impl SymbolFilter {
    /// Whether `symbol` is among those that are wanted.
    pub fn matches(&self, symbol: &str) -> bool {
        let matching: Vec<usize> = self.matching(symbol).collect();
        let is_included = !matching.is_empty() || self.patterns.iter().all(|it| is_exclusion(it));
        is_included && !matching.iter().any(|&index| is_exclusion(&self.patterns[index]))
    }

    fn matching(&self, symbol: &str) -> impl Iterator<Item = usize> {
        // A name may itself hold the characters of a pattern.
        let by_name =
            (0..self.patterns.len()).filter(move |&it| bare(&self.patterns[it]) == symbol);
        self.globs.matches(symbol).into_iter().chain(by_name)
    }

    /// The lists that can stand alone: each pattern, unless some leave symbols out.
    pub(crate) fn parts(&self) -> Vec<String> {
        let is_whole = self.patterns.iter().any(|it| is_exclusion(it));
        if is_whole { vec![self.patterns.join(",")] } else { self.patterns.clone() }
    }

    /// The symbols that it wants, if it names each of them.
    pub(crate) fn names(&self) -> Option<Vec<Symbol>> {
        let is_name = |it: &String| !is_exclusion(it) && !it.contains(['*', '?', '[', '{']);
        self.patterns.iter().map(|it| it.parse().ok().filter(|_| is_name(it))).collect()
    }

    pub(crate) fn patterns(&self) -> &[String] {
        &self.patterns
    }

    /// The patterns that match none of `symbols`.
    pub(crate) fn unmatched<'a>(
        &self,
        symbols: impl Iterator<Item = &'a str>,
    ) -> impl Iterator<Item = &String> {
        let mut is_unmatched = vec![true; self.patterns.len()];
        symbols.flat_map(|symbol| self.matching(symbol)).for_each(|it| is_unmatched[it] = false);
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
        let malformed = |cause: globset::Error| SymbolFilterError::Pattern(cause.to_string());
        let mut globs = GlobSetBuilder::new();
        for pattern in &patterns {
            globs.add(
                GlobBuilder::new(bare(pattern))
                    .backslash_escape(false)
                    .build()
                    .map_err(malformed)?,
            );
        }
        Ok(Self { patterns, globs: globs.build().map_err(malformed)? })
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

    #[test]
    fn an_exclusion_wins_and_alone_leaves_all_others() {
        let matched = |list: &str| {
            let filter: super::SymbolFilter = list.parse().unwrap();
            ["T", "TSLA", "A"].map(|symbol| filter.matches(symbol))
        };
        assert_eq!(matched("!TSLA"), [true, false, true]);
        assert_eq!(matched("! TS*,T*"), [true, false, false]);
    }
}
