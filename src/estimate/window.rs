//! Running means over a session or a rolling window.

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

#[derive(Clone, Copy, Debug, Default)]
struct Partial {
    sum: f64,
    terms: u64,
}

impl Partial {
    fn plus(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, terms: self.terms + other.terms }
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
    slots: Vec<Partial>,
    next: usize,
    this_lap: Partial,
    returns: usize,
}

impl Mean {
    /// For terms that each use `span` adjacent returns.
    pub fn new(horizon: Horizon, span: usize) -> Self {
        let lap = horizon.returns().saturating_sub(span - 1);
        Self { horizon, lap, slots: Vec::new(), next: 0, this_lap: Partial::default(), returns: 0 }
    }

    /// Counts one more return, with the term that it ends, if any.
    #[inline]
    pub fn push(&mut self, term: Option<f64>) {
        self.returns += 1;
        let term = term.map_or_else(Partial::default, |sum| Partial { sum, terms: 1 });
        match self.horizon {
            Horizon::Session => self.this_lap = self.this_lap.plus(term),
            Horizon::Rolling(_) if self.lap == 0 => {}
            Horizon::Rolling(_) => self.roll(term),
        }
    }

    #[inline]
    fn roll(&mut self, term: Partial) {
        match self.slots.get_mut(self.next) {
            Some(slot) => *slot = term,
            None => self.grow(term),
        }
        self.this_lap = self.this_lap.plus(term);
        self.next += 1;
        if self.next == self.lap {
            let mut suffix = Partial::default();
            for slot in self.slots.iter_mut().rev() {
                suffix = suffix.plus(*slot);
                *slot = suffix;
            }
            (self.next, self.this_lap) = (0, Partial::default());
        }
    }

    /// Doubles the room, but never past a lap.
    #[inline(never)]
    fn grow(&mut self, term: Partial) {
        if self.next == self.slots.capacity() {
            self.slots.reserve_exact((self.next + 32).min(self.lap - self.next));
        }
        self.slots.push(term);
    }

    /// The returns within the horizon.
    pub fn returns(&self) -> usize {
        self.returns.min(self.horizon.returns())
    }

    pub fn value(&self) -> Option<f64> {
        let total = self.this_lap.plus(self.slots.get(self.next).copied().unwrap_or_default());
        (total.terms > 0).then(|| total.sum / total.terms as f64).and_then(super::finite)
    }

    /// `n^power` times the mean, for `n` returns: 1 gives a variance and 2 a quarticity.
    pub fn scaled(&self, power: i32, constant: f64) -> Option<f64> {
        super::finite(constant * (self.returns() as f64).powi(power) * self.value()?)
    }
}
