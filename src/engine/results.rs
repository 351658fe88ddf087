//! The shards' answers, merged in the order of the input.

use std::cmp::Ordering;

use crossbeam::channel;

use crate::feed::recording::Position;
use crate::queue::Receiver;
use crate::universe::Report;

/// With the number of the input that it is, or that caused it, among those of all shards.
pub type Numbered<T> = Vec<(u64, T)>;

/// What goes with a batch to its commit.
#[derive(Default)]
pub struct Note {
    /// How far the recording had got with it.
    pub recorded: Option<Position>,
    /// Whoever waits for the state's readers to see all up to here.
    pub awaited_by: Option<channel::Sender<()>>,
}

/// The results of each batch, in order. It ends when the shards have finished.
pub struct Results {
    answers: Vec<Receiver<Numbered<Report>>>,
    notes: channel::Receiver<Note>,
}

impl Results {
    pub fn new(answers: Vec<Receiver<Numbered<Report>>>, notes: channel::Receiver<Note>) -> Self {
        Self { answers, notes }
    }

    /// A note comes as each batch is sent to the shards, so one who waits for other things too can wait for this channel.
    pub fn notes(&self) -> &channel::Receiver<Note> {
        &self.notes
    }

    /// Whether the shards have another batch already, so that its results need wait for no input.
    pub fn has_next(&self) -> bool {
        !self.notes.is_empty()
    }
}

/// As one universe gives them: a clock's by symbol, then its prices, and then its horizon.
fn order((one, a): &(u64, Report), (other, b): &(u64, Report)) -> Ordering {
    fn place(report: &Report) -> impl Ord {
        (matches!(report, Report::Horizon(_)), report.symbol().is_none(), report.symbol())
    }
    one.cmp(other).then_with(|| place(a).cmp(&place(b)))
}

impl Iterator for Results {
    type Item = (Vec<Report>, Note);

    fn next(&mut self) -> Option<Self::Item> {
        let answers = self.answers.iter().map(|it| Some(it.recv()?.into_iter()));
        let mut answers = answers.collect::<Option<Vec<_>>>()?;
        let mut merged = Vec::with_capacity(answers.iter().map(ExactSizeIterator::len).sum());
        let mut last_number = None;
        while let Some(first) = answers
            .iter_mut()
            .filter(|it| it.len() > 0)
            .min_by(|a, b| order(&a.as_slice()[0], &b.as_slice()[0]))
            && let Some((number, report)) = first.next()
        {
            match (last_number.replace(number) == Some(number), merged.last_mut(), report) {
                (true, Some(Report::Horizon(all)), Report::Horizon(next)) => *all += &next,
                (.., report) => merged.push(report),
            }
        }
        Some((merged, self.notes.recv().ok()?))
    }
}
