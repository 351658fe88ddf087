//! Reads a list of flat JSON objects, as the stock feeds send it, several times faster than the general parser.
//!
//! It takes only what it is sure of. A blank, an escape, a `null` or a wanted key that comes twice
//! leaves the frame to that parser.

use super::wire::Raw;

/// An object whose wanted fields are kept as they were sent.
pub trait Message<'a>: Default {
    fn field(&mut self, key: &[u8]) -> Option<&mut Raw<'a>>;
}

/// Declares a [`Message`] that serde can read too, by its fields and their keys.
macro_rules! message {
    ($(#[$doc:meta])* $name:ident { $($field:ident: $key:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Default, PartialEq, serde::Deserialize)]
        #[serde(default, bound(deserialize = "'de: 'a"))]
        struct $name<'a> {
            $(#[serde(rename = $key)] $field: $crate::feed::live::venue::wire::Raw<'a>),*
        }

        impl<'a> $crate::feed::live::venue::flat::Message<'a> for $name<'a> {
            #[inline(always)]
            fn field(&mut self, key: &[u8]) -> Option<&mut $crate::feed::live::venue::wire::Raw<'a>> {
                $(if key == $key.as_bytes() {
                    return Some(&mut self.$field);
                })*
                None
            }
        }
    };
}
pub(super) use message;

pub fn list<'a, T: Message<'a>>(text: &'a str) -> Option<Vec<T>> {
    let (mut cursor, mut messages) = (Cursor { text, at: 0 }, Vec::with_capacity(text.len() / 64));
    cursor.each_within(*b"[]", |cursor| {
        let message = messages.push_mut(T::default());
        cursor.each_within(*b"{}", |cursor| {
            let key = cursor.string()?;
            cursor.takes(b':').then_some(())?;
            let value = Raw::of(cursor.value()?);
            let before = message.field(key).map(|field| std::mem::replace(field, value));
            before.is_none_or(Raw::is_missing).then_some(())
        })
    })?;
    (cursor.at == text.len()).then_some(messages)
}

struct Cursor<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn rest(&self) -> &'a [u8] {
        self.text.as_bytes().get(self.at..).unwrap_or_default()
    }

    #[inline(always)]
    fn takes(&mut self, byte: u8) -> bool {
        let is_next = self.rest().first() == Some(&byte);
        if is_next {
            self.at += 1;
        }
        is_next
    }

    #[inline(always)]
    fn take_while(&mut self, is_wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let length = rest.iter().position(|byte| !is_wanted(byte)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    #[inline(always)]
    fn each_within(
        &mut self,
        [opening, closing]: [u8; 2],
        mut item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.takes(opening).then_some(())?;
        if self.takes(closing) {
            return Some(());
        }
        loop {
            item(self)?;
            if !self.takes(b',') {
                return self.takes(closing).then_some(());
            }
        }
    }

    /// Without its quotes.
    #[inline(always)]
    fn string(&mut self) -> Option<&'a [u8]> {
        self.takes(b'"').then_some(())?;
        let inner = self.take_while(|byte| !matches!(byte, b'"' | b'\\' | ..b' '));
        self.takes(b'"').then_some(inner)
    }

    /// A string, or a number without an exponent.
    #[inline(always)]
    fn scalar(&mut self) -> Option<()> {
        if self.rest().first() == Some(&b'"') {
            return self.string().map(drop);
        }
        self.takes(b'-');
        let is_whole = !matches!(self.take_while(u8::is_ascii_digit), [] | [b'0', _, ..]);
        (is_whole && !(self.takes(b'.') && self.take_while(u8::is_ascii_digit).is_empty()))
            .then_some(())
    }

    #[inline(always)]
    fn value(&mut self) -> Option<&'a str> {
        let start = self.at;
        match self.rest().first()? {
            b'[' => self.each_within(*b"[]", Self::scalar)?,
            _ => self.scalar()?,
        }
        self.text.get(start..self.at)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    message!(Trade { symbol: "S", price: "p", conditions: "c" });

    const FRAME: &str =
        r#"[{"S":"BRK.É","x":4,"p":-0.63,"c":[37,"@"]},{},{"c":[],"p":10,"Sx":""}]"#;

    #[test]
    fn a_usual_frame_is_read() {
        let trades: Vec<Trade<'_>> = list(FRAME).unwrap();
        assert_eq!((&*trades[0].symbol.text(), trades[0].price.number()), ("BRK.É", Some(-0.63)));
        assert_eq!(trades, serde_json::from_str::<Vec<Trade<'_>>>(FRAME).unwrap());
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(5000))]

        #[test]
        fn whatever_it_reads_serde_reads_alike(
            edits in prop::collection::vec((any::<prop::sample::Index>(), 0..3usize, r#"[\[\]{}",:.\\0-1eSpc \t-]{0,2}|null"#), 1..3),
        ) {
            let mut letters = Vec::from_iter(FRAME.chars());
            for (at, removed, added) in edits {
                let at = at.index(letters.len());
                letters.splice(at..letters.len().min(at + removed), added.chars());
            }
            let text = String::from_iter(letters);
            if let Some(trades) = list::<Trade<'_>>(&text) {
                prop_assert_eq!(Some(trades), serde_json::from_str(&text).ok());
            }
        }
    }
}
