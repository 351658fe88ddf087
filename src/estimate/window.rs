//! Running means over a session or a rolling window.

use std::collections::VecDeque;
use std::num::NonZeroUsize;

/// The returns that an estimate covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Horizon {
    /// Every return since the estimator was made.
    Session,
    /// The latest so many returns.
    Rolling(NonZeroUsize),
}

impl Horizon {
    /// A rolling window of at least one return.
    pub(crate) fn latest(returns: usize) -> Self {
        Self::Rolling(NonZeroUsize::new(returns).unwrap_or(NonZeroUsize::MIN))
    }

    fn returns(self) -> usize {
        match self {
            Self::Session => usize::MAX,
            Self::Rolling(returns) => returns.get(),
        }
    }
}

/// The mean of the terms that lie wholly within a horizon, where each return ends at most one.
///
/// A rolling sum is this lap's terms plus what is left of the last lap's, which are turned into
/// suffix sums when that lap ends. Nothing is ever subtracted, so a huge term leaves no trace
/// once it is out of the window, and a window of zeros sums to exactly zero.
#[derive(Clone, Debug)]
pub(crate) struct Mean {
    horizon: Horizon,
    /// How many terms fit in a rolling window.
    lap: usize,
    /// This lap's terms before `next`; from `next` on, the last lap's suffix sums.
    slots: Vec<f64>,
    next: usize,
    this_lap: f64,
    returns: usize,
    terms: usize,
    /// The numbers of the returns in a rolling window that end no term. They are few.
    without_term: VecDeque<usize>,
}

impl Mean {
    /// For terms that each use `span` adjacent returns.
    pub fn new(horizon: Horizon, span: usize) -> Self {
        let lap = horizon.returns().saturating_sub(span - 1);
        let (slots, next, this_lap, returns, terms, without_term) = Default::default();
        Self { horizon, lap, slots, next, this_lap, returns, terms, without_term }
    }

    /// Counts one more return, with the term that it ends, if any.
    #[inline]
    pub fn push(&mut self, term: Option<f64>) {
        self.returns += 1;
        match self.horizon {
            Horizon::Session => {
                self.this_lap += term.unwrap_or(0.0);
                self.terms += usize::from(term.is_some());
            }
            Horizon::Rolling(_) if self.lap == 0 => {}
            Horizon::Rolling(_) => {
                if term.is_none() || self.terms < self.lap {
                    self.count(term.is_some());
                }
                self.roll(term.unwrap_or(0.0));
            }
        }
    }

    #[inline]
    fn count(&mut self, has_term: bool) {
        self.without_term.pop_front_if(|number| self.returns - *number == self.lap);
        self.without_term.extend((!has_term).then_some(self.returns));
        self.terms = self.returns.min(self.lap) - self.without_term.len();
    }

    #[inline]
    fn roll(&mut self, term: f64) {
        match self.slots.get_mut(self.next) {
            Some(slot) => *slot = term,
            None => self.grow(term),
        }
        self.this_lap += term;
        self.next += 1;
        if self.next == self.lap {
            let mut suffix = 0.0;
            for slot in self.slots.iter_mut().rev() {
                suffix += *slot;
                *slot = suffix;
            }
            (self.next, self.this_lap) = (0, 0.0);
        }
    }

    /// Doubles the room, but never past a lap.
    #[inline(never)]
    fn grow(&mut self, term: f64) {
        if self.next == self.slots.capacity() {
            self.slots.reserve_exact((self.next + 32).min(self.lap - self.next));
        }
        self.slots.push(term);
    }

    /// So many returns more or fewer before a rolling window leave no trace in its mean, not even of rounding.
    pub fn lap(&self) -> usize {
        self.lap
    }

    /// The returns within the horizon.
    pub fn returns(&self) -> usize {
        self.returns.min(self.horizon.returns())
    }

    pub fn value(&self) -> Option<f64> {
        let total = self.this_lap + self.slots.get(self.next).copied().unwrap_or(0.0);
        (self.terms > 0).then(|| total / self.terms as f64).and_then(super::finite)
    }

    /// `n^power` times the mean, for `n` returns: 1 gives a variance and 2 a quarticity.
    pub fn scaled(&self, power: i32, constant: f64) -> Option<f64> {
        super::finite(constant * (self.returns() as f64).powi(power) * self.value()?)
    }
}
