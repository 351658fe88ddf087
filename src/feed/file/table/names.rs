//! What the names of a table's columns say.

use super::{Fields, LayoutError};

/// How to know a column by its name.
pub struct Meaning {
    /// Whole names without case, spaces or punctuation; an earlier one wins.
    pub names: &'static str,
    /// Failing those, a name with one of these words and none of `unless`.
    pub words: &'static str,
    pub unless: &'static str,
}

impl Meaning {
    pub const fn exactly(names: &'static str) -> Self {
        Self { names, words: "", unless: "" }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Names {
    pub written: Vec<String>,
    words: Vec<Vec<String>>,
    keys: Vec<String>,
}

/// `RateBid`, `rate_bid` and `Rate Bid` have the same words; a number is a word of its own.
fn words_of(name: &str) -> Vec<&str> {
    let (mut words, mut start, mut previous) = (Vec::new(), 0, ' ');
    for (at, letter) in name.char_indices().chain([(name.len(), ' ')]) {
        let turns = previous.is_lowercase() && letter.is_uppercase()
            || previous.is_numeric() != letter.is_numeric();
        if !previous.is_alphanumeric() {
            start = at;
        } else if turns || !letter.is_alphanumeric() {
            words.push(&name[std::mem::replace(&mut start, at)..at]);
        }
        previous = letter;
    }
    words
}

fn lists(list: &str, word: &str) -> bool {
    !word.is_empty() && list.split(' ').any(|listed| listed == word)
}

impl Names {
    pub fn new(mut written: Vec<String>) -> Self {
        written
            .truncate(written.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
        let words: Vec<Vec<String>> = (written.iter())
            .map(|name| words_of(name).into_iter().map(str::to_lowercase).collect())
            .collect();
        Self { keys: words.iter().map(|words| words.concat()).collect(), words, written }
    }

    /// The names in a header line, and its delimiter.
    pub fn of_line(line: &[u8]) -> (Self, u8) {
        let delimiter = Fields::likely_delimiter(line);
        let mut fields = Fields::new(delimiter);
        fields.split(line);
        (Self::new(fields.texts(line)), delimiter)
    }

    pub fn key(&self, column: usize) -> &str {
        self.keys.get(column).map_or("", String::as_str)
    }

    /// The column of the first of `names` that there is.
    pub fn column(&self, names: &str) -> Option<usize> {
        self.exact(names).next()
    }

    /// As [`column`](Self::column), but a name that is there twice is an error.
    pub fn find(&self, names: &str) -> Result<Option<usize>, LayoutError> {
        match self.column(names) {
            Some(column) if self.twins(column).len() > 1 => {
                Err(LayoutError::Doubled(self.written[column].clone()))
            }
            found => Ok(found),
        }
    }

    /// The columns that are named as `column` is.
    pub fn twins(&self, column: usize) -> Vec<usize> {
        let key = self.key(column);
        (0..self.keys.len()).filter(|&other| !key.is_empty() && self.keys[other] == key).collect()
    }

    pub fn has(&self, names: &str) -> bool {
        self.column(names).is_some()
    }

    pub fn has_word(&self, column: usize, words: &str) -> bool {
        self.words.get(column).is_some_and(|own| own.iter().any(|word| lists(words, word)))
    }

    pub fn exact(&self, names: &str) -> impl Iterator<Item = usize> {
        let names = names.split(' ').filter(|name| !name.is_empty());
        names.flat_map(move |name| {
            (0..self.keys.len()).filter(move |&column| self.keys[column] == name)
        })
    }

    pub fn loose(&self, meaning: &Meaning) -> impl Iterator<Item = usize> {
        (0..self.keys.len()).filter(|&column| {
            self.has_word(column, meaning.words) && !self.has_word(column, meaning.unless)
        })
    }

    /// Every column that may have `meaning`, likeliest first.
    pub fn candidates(&self, meaning: &Meaning) -> impl Iterator<Item = usize> {
        self.exact(meaning.names).chain(self.loose(meaning))
    }

    /// The name as written, less `words` at either end: `SPY` of `SPY.Close`.
    pub fn without(&self, column: usize, words: &str) -> &str {
        let mut name = self.written[column].as_str();
        loop {
            name = name.trim_matches(|c: char| "_-.:,()[]' ".contains(c));
            let own = words_of(name);
            let listed = |word: &&&str| lists(words, &word.to_lowercase());
            let shorter = (own.last().filter(listed).and_then(|last| name.strip_suffix(last)))
                .or_else(|| name.strip_prefix(own.first().filter(listed)?));
            match shorter {
                Some(shorter) => name = shorter,
                None => return name,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_its_words_in_any_spelling() {
        let (names, _) =
            Names::of_line("RateBid;<bid px_00>;BRK.A_close;('Close', 'SPY');Größe".as_bytes());
        assert_eq!(names.words[..2], [vec!["rate", "bid"], vec!["bid", "px", "00"]]);
        assert_eq!([2, 3].map(|column| names.without(column, "close")), ["BRK.A", "SPY"]);
        assert_eq!(names.column("size größe"), Some(4));
    }
}
