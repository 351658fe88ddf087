//! One thread's share of the instruments.

use crossbeam::channel::{Receiver, Sender};

use super::Report;
use crate::event::Event;
use crate::feed::Origin;
use crate::market::Tick;
use crate::monitor::{DropReason, Dropped, History, Monitor, Output};

/// A result, with the number of the input that caused it.
pub(super) type Numbered = (u64, Report);

pub(super) struct Item {
    /// Its place among the inputs of all shards.
    pub number: u64,
    /// The instrument's place in its shard.
    pub slot: u32,
    pub input: Input,
}

pub(super) enum Input {
    Add(Box<Monitor>),
    Tick(Origin, Tick),
    Finish,
}

/// What the monitors made of their ticks.
#[derive(Debug, Default)]
pub struct Totals {
    pub ticks: u64,
    pub dropped: Dropped,
    /// Those with an accepted tick.
    pub instruments: u64,
    pub first_late: Option<Origin>,
}

impl Totals {
    pub(super) fn merge(mut self, other: Self) -> Self {
        self.ticks += other.ticks;
        self.dropped += &other.dropped;
        self.instruments += other.instruments;
        self.first_late = self.first_late.into_iter().chain(other.first_late).min();
        self
    }
}

#[derive(Default)]
pub(super) struct Shard {
    instruments: Vec<(Box<Monitor>, History)>,
    outputs: Vec<Output>,
    totals: Totals,
}

impl Shard {
    /// Answers every batch, until there are no more or nobody takes the answers.
    pub fn serve(
        mut self,
        batches: &Receiver<Vec<Item>>,
        answers: &Sender<Vec<Numbered>>,
        spent: &Sender<Vec<Item>>,
    ) -> Totals {
        for mut batch in batches {
            let mut answer = Vec::new();
            batch.drain(..).for_each(|item| self.handle(item, &mut answer));
            // A batch that cannot be handed back is just freed.
            drop(spent.try_send(batch));
            if answers.send(answer).is_err() {
                break;
            }
        }
        self.totals
    }

    #[inline]
    fn handle(&mut self, item: Item, answer: &mut Vec<Numbered>) {
        let slot = item.slot as usize;
        match item.input {
            Input::Add(monitor) => self.instruments.push((monitor, History::default())),
            Input::Tick(origin, tick) => {
                if self.instruments[slot].0.on_tick(tick, &mut self.outputs)
                    == Some(DropReason::Late)
                {
                    self.totals.first_late.get_or_insert(origin);
                }
            }
            Input::Finish => {
                let monitor = &mut self.instruments[slot].0;
                monitor.finish(&mut self.outputs);
                self.totals.ticks += monitor.ticks();
                self.totals.dropped += monitor.dropped();
                self.totals.instruments += u64::from(monitor.ticks() > 0);
            }
        }
        if !self.outputs.is_empty() {
            let history = &mut self.instruments[slot].1;
            answer.extend(
                self.outputs.drain(..).map(|output| (item.number, report(output, history))),
            );
        }
    }
}

fn report(output: Output, history: &mut History) -> Report {
    match output {
        Output::Event(event) => Report::Event(event),
        Output::Bar(bar) => Report::Bar(bar),
        Output::Day(day) => Report::Event(Event::Day(Box::new(day.judge(history)))),
    }
}
