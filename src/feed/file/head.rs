//! The start of an input, from which all is worked out before it is read.

use std::collections::VecDeque;

use super::ReadError;
use super::bytes::{BlockError, lines};
use super::convert::{Piece, Pieces};

/// Half a mebibyte, or five to twenty thousand rows.
const BYTES: usize = 500_000;
pub const LEAST_LINES: usize = 20;

pub struct Head {
    pub text: Vec<u8>,
    failure: Option<BlockError>,
    /// A pipe cannot be opened again, so what was taken from it is kept.
    taken: Option<Vec<Piece>>,
    /// The pieces after the head that have been looked at, but not taken.
    seen: VecDeque<Piece>,
    rest: Pieces,
}

impl Head {
    pub fn of(mut rest: Pieces, is_pipe: bool) -> Self {
        let (mut text, mut failure, mut taken) = (Vec::new(), None, is_pipe.then(Vec::new));
        while text.len() < BYTES || lines(&text).nth(LEAST_LINES).is_none() {
            match rest.next() {
                Some(Ok(piece)) => {
                    text.extend_from_slice(&piece.text());
                    taken.iter_mut().zip([piece]).for_each(|(taken, piece)| taken.push(piece));
                }
                Some(Err(error)) => failure = Some(error),
                None => break,
            }
        }
        Self { text, failure, taken, seen: VecDeque::new(), rest }
    }

    /// The pieces after the head, each only once. A pipe shows none.
    pub fn further(&mut self) -> impl Iterator<Item = Piece> {
        let is_file = self.taken.is_none();
        std::iter::from_fn(move || {
            is_file.then(|| self.seen.pop_front().or_else(|| self.rest.next()?.ok()))?
        })
    }

    /// The text of up to `count` of the [`further`](Self::further) pieces, which stay there.
    pub fn preview(&mut self, count: usize) -> Vec<u8> {
        let mut pieces: VecDeque<Piece> = self.further().take(count).collect();
        let text = pieces.iter().map(Piece::text).collect::<Vec<_>>().concat();
        pieces.append(&mut self.seen);
        self.seen = pieces;
        text
    }

    /// Where the file fails before it shows a row, that is the cause to name.
    pub fn damage_or(&mut self, name: &str, otherwise: ReadError) -> ReadError {
        self.failure
            .take()
            .map_or(otherwise, |error| error.after(name, lines(&self.text).count() as u64))
    }

    /// All of a pipe, from its start.
    pub fn into_pipe(self) -> Option<Pieces> {
        let again = self.taken?.into_iter().map(Ok).chain(self.failure.map(Err));
        Some(Box::new(again.chain(self.rest)))
    }
}
