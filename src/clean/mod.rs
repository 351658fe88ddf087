//! Causal tick filters. Whatever they drop is counted under a [`DropReason`].

mod print_filter;
mod quotes;
mod reason;

pub use reason::{DropReason, Dropped};

pub(crate) use print_filter::{LONGEST_DELAY, PrintFilter};
pub(crate) use quotes::QuoteBook;

/// Which filters run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cleaning {
    /// All of them.
    #[default]
    Standard,
    /// All but the correction, condition and bad-print filters.
    None,
}
