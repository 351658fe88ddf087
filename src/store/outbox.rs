//! What the routes have to remember: the events that wait for their bar, and what each sink was last sent.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use rusqlite::Connection;

use super::events::parsed;
use super::ledger::write_entry;
use super::{Store, StoreError, codec};
use crate::alert::{Decision, LedgerEntry, Notice, Routed, Sent};
use crate::event::Event;
use crate::market::{Symbol, Timestamp};

pub(super) enum Change {
    Wait { id: String, json: String },
    EndWait { id: String },
    Hold(Box<LedgerEntry>),
    Remember { sink: Arc<str>, topic: String, sent: Option<Sent> },
}

impl Change {
    pub fn write(&self, database: &Connection) -> rusqlite::Result<()> {
        let run = |sql| database.prepare_cached(sql);
        match self {
            Self::Wait { id, json } => {
                run("INSERT OR REPLACE INTO unrouted (id, json) VALUES (?, ?)")?.execute([id, json])
            }
            Self::EndWait { id } => run("DELETE FROM unrouted WHERE id = ?")?.execute([id]),
            Self::Hold(entry) => return write_entry(database, entry),
            Self::Remember { sink, topic, sent: Some(sent) } => {
                let json = serde_json::to_string(sent).expect("its keys are text");
                run("INSERT OR REPLACE INTO last_sent VALUES (?, ?, ?)")?
                    .execute((sink, topic, json))
            }
            Self::Remember { sink, topic, sent: None } => {
                run("DELETE FROM last_sent WHERE sink = ? AND topic = ?")?.execute((sink, topic))
            }
        }
        .map(drop)
    }
}

impl Store {
    /// Stages what the alert stage has decided, so that it is committed together with the events.
    pub fn stage_decisions(&mut self, decisions: Vec<Decision>) {
        for decision in decisions {
            match decision {
                Decision::Waiting(event) => {
                    self.staged
                        .outbox
                        .push(Change::Wait { id: event.id().to_owned(), json: event.json() });
                }
                Decision::Withdrawn(event) => self.stage_end_of_wait(&event),
                Decision::Routed(routed) => self.stage_routed(routed),
                Decision::Resolved { sink, episode } => {
                    self.stage_mail(sink, Notice::resolution(&episode).json)
                }
                Decision::Remembered { sink, topic, sent } => {
                    self.staged.outbox.push(Change::Remember { sink, topic, sent });
                }
            }
        }
    }

    fn stage_end_of_wait(&mut self, event: &Event) {
        self.staged.outbox.push(Change::EndWait { id: event.id().to_owned() });
    }

    fn stage_routed(&mut self, Routed { event, fates, .. }: Routed) {
        self.stage_end_of_wait(&event);
        let json = LazyCell::new(|| event.json());
        let notice = LazyCell::new(|| Notice::of(&event, String::new()));
        for (sink, fate) in fates {
            match fate {
                Ok(()) => self.stage_mail(sink, json.clone()),
                Err(held) if self.keeps_ledger() => {
                    let entry = LedgerEntry::of_held(&sink, &notice, held, Timestamp::wall());
                    self.staged.outbox.push(Change::Hold(Box::new(entry)));
                }
                Err(_) => {}
            }
        }
    }

    /// By topic.
    pub fn last_sent(&self, sink: &str) -> Result<BTreeMap<String, Sent>, StoreError> {
        let select = ("SELECT topic, json FROM last_sent WHERE sink = ?", [sink]);
        let sent = |row: &rusqlite::Row<'_>| Ok((row.get(0)?, parsed(&codec::text(row, 1))?));
        Ok(self
            .damage
            .sound_rows(&self.database, select, "what a sink was last sent", sent)?
            .into_iter()
            .collect())
    }

    /// The latest stored day of each instrument.
    pub fn last_dates(&self) -> Result<Vec<(Symbol, Date)>, StoreError> {
        let select = "SELECT symbol, (SELECT max(date) FROM days WHERE days.symbol = instruments.symbol) FROM instruments";
        let date = |row: &rusqlite::Row<'_>| {
            Ok(codec::text(row, 0).parse().ok().zip(codec::text(row, 1).parse().ok()))
        };
        Ok(self
            .damage
            .sound_rows(&self.database, (select, []), "a symbol", date)?
            .into_iter()
            .flatten()
            .collect())
    }

    /// The events that were waiting when the last writer ended.
    pub fn unrouted(&self) -> Result<Vec<Event>, StoreError> {
        self.sound_events("SELECT json FROM unrouted ORDER BY sequence", [])
    }
}
