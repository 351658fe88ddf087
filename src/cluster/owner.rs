//! Owning a partition: reads its ticks, says each event once, and saves its place.

use std::time::{Duration, Instant};

use async_nats::jetstream::message::PublishMessage;
use tokio::task::block_in_place;
use tracing::{info, warn};

use super::chain::Chain;
use super::log::Log;
use super::partition::{News, Partition};
use super::saved::Checkpoint;
use super::{Role, Site, StopRequest, poll};
use crate::feed::bus::wire::{self, Record, WireError};
use crate::feed::bus::{BusError, Delivered, Reader, failed, last_on};
use crate::market::{MINUTE, Nanos, Timestamp};
use crate::metrics::{FeedDrop, PartitionMetrics};
use crate::pipeline::{CHECKPOINT_INTERVAL as SNAPSHOT_INTERVAL, Report};

/// A successor reads again the ticks of about this long.
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(3);
/// How often the stream is asked what has expired.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(1);
/// A time further ahead of its message's is wild, and would make the ticks up to it late.
const MOST_AHEAD: Nanos = 10 * MINUTE;
/// An event's message of ticks, and its place among that message's events.
const POSITION: &str = "Jumpwatch-Position";

struct Owner<'a> {
    site: &'a Site,
    number: u32,
    partition: Partition,
    log: Log,
    events: Chain,
    /// Up to here, an earlier owner has published the events.
    said: (u64, usize),
    saved: u64,
    /// The stream's oldest message, and when that was asked.
    oldest: (u64, Instant),
    metrics: PartitionMetrics,
    complained: Option<Instant>,
}

fn fold(checkpoints: Vec<Vec<u8>>) -> Result<Checkpoint, BusError> {
    checkpoints.into_iter().try_fold(Checkpoint::default(), |mut whole, bytes| {
        whole.append(Checkpoint::decode(&bytes)?);
        Ok(whole)
    })
}

/// The numbers of the first and last messages of ticks, of any partition.
async fn extent(site: &Site) -> Result<(u64, u64), BusError> {
    let state = site.ticks.get_info().await.map_err(failed("ask about the ticks"))?.state;
    Ok((state.first_sequence, state.last_sequence))
}

/// Runs until asked to stop. After an error, what is in memory is worthless and the role starts anew.
pub async fn own(site: &Site, number: u32, stop: StopRequest) -> Result<(), BusError> {
    let (log, checkpoints) = Log::claim(site, &number.to_string()).await?;
    let (subject, mut news) = (format!("jw.events.{number}"), News::default());
    let restore = || {
        Partition::restore(
            [number, site.partitions],
            site.options.clone(),
            fold(checkpoints)?,
            &mut news,
        )
        .map_err(failed("restore the state"))
    };
    let partition = block_in_place(restore)?;
    let last = last_on(&site.events, &subject).await?;
    let said = last.as_ref().and_then(|message| {
        let (sequence, index) = message.headers.get(POSITION)?.as_str().split_once('.')?;
        sequence.parse().ok().zip(index.parse().ok())
    });
    let events = Chain::new(&site.context, subject, last.map_or(0, |message| message.sequence));
    let (saved, metrics) = (partition.position(), site.metrics.partition(number));
    info!(partition = number, instruments = news.added.len(), "taken over at message {saved}");
    let mut owner = Owner {
        site,
        number,
        partition,
        log,
        events,
        said: said.unwrap_or_default(),
        saved,
        oldest: (extent(site).await?.0, Instant::now()),
        metrics,
        complained: None,
    };
    owner.publish(news).await?;
    owner.run(stop).await
}

impl Owner<'_> {
    async fn run(&mut self, stop: StopRequest) -> Result<(), BusError> {
        let mut ticks = Reader::after(self.saved, &self.site.ticks, &self.subject());
        let (mut shown, mut checkpointed) = (Instant::now(), Instant::now());
        while !stop.is_made() {
            if let Some(delivered) = poll(&mut ticks, Role::Partition(self.number)).await {
                self.take(&delivered).await?;
            }
            if shown.elapsed() >= SNAPSHOT_INTERVAL {
                shown = Instant::now();
                self.site.show(self.partition.snapshots());
            }
            if checkpointed.elapsed() >= CHECKPOINT_INTERVAL {
                if self.saved == self.partition.position() {
                    self.pass_others().await;
                }
                self.save().await?;
                if self.log.is_worth_folding() {
                    let checkpoints = self.log.read().await?;
                    self.log
                        .replace(block_in_place(|| fold(checkpoints).map(|whole| whole.encode()))?)
                        .await?;
                }
                checkpointed = Instant::now();
            }
        }
        self.pass_others().await;
        self.save().await
    }

    fn subject(&self) -> String {
        format!("jw.ticks.{}", self.number)
    }

    /// If no message waits, moves past those of other partitions, whose expiry is then no loss.
    async fn pass_others(&mut self) {
        let position = self.partition.position();
        if let Ok((first, last)) = extent(self.site).await
            && first <= position + 1
            && last > position
            && let Ok(own) = last_on(&self.site.ticks, &self.subject()).await
            && own.is_none_or(|message| message.sequence <= position)
        {
            self.partition.pass(last);
        }
    }

    /// The broker does not say whose messages expired, so any that were not passed count as lost.
    async fn notice_expiry(&mut self, sequence: u64) {
        if self.oldest.1.elapsed() >= EXPIRY_INTERVAL {
            let first = extent(self.site).await.map_or(self.oldest.0, |(first, _)| first);
            self.oldest = (first, Instant::now());
        }
        if sequence.min(self.oldest.0) > self.partition.position() + 1 {
            self.complain("ticks may have expired unread, so the next moves are gaps");
            self.partition.interrupt();
        }
    }

    /// At most once a minute.
    fn complain(&mut self, words: &str) {
        if self.complained.is_none_or(|last| last.elapsed().as_secs() >= 60) {
            self.complained = Some(Instant::now());
            warn!(partition = self.number, "{words}");
        }
    }

    fn drop_wild(&mut self, records: &mut Vec<Record>, latest: Timestamp) {
        let is_wild = |record: &mut Record| record.time().is_some_and(|time| time > latest);
        let wild = records.extract_if(.., is_wild).count();
        if wild > 0 {
            (0..wild).for_each(|_| self.site.feed.dropped(FeedDrop::WildTime));
            self.complain(
                "ticks or clocks are over ten minutes ahead of the broker's time, and are left out",
            );
        }
    }

    async fn take(
        &mut self,
        Delivered { sequence, pending, published, message }: &Delivered,
    ) -> Result<(), BusError> {
        self.notice_expiry(*sequence).await;
        let mut news = News::default();
        match wire::read(&message.payload) {
            Ok((preamble, mut records)) => {
                self.drop_wild(&mut records, published.plus(MOST_AHEAD));
                self.partition.take(*sequence, &preamble, &records, &mut news)
            }
            // To skip it would lose its ticks; they wait for an upgrade instead.
            Err(cause @ WireError::Newer(_)) => {
                return Err(failed(&format!("read message {sequence}"))(cause));
            }
            Err(cause) => {
                self.partition.pass(*sequence);
                news.refused = (1, Some(format!("message {sequence}: {cause}")));
            }
        }
        self.publish(news).await?;
        self.metrics.on_message(*pending, *published);
        Ok(())
    }

    /// Every event is stored before this returns, so a checkpoint never gets ahead of one.
    async fn publish(
        &mut self,
        News { added, mut reports, marks, refused }: News,
    ) -> Result<(), BusError> {
        let site = self.site;
        added.iter().for_each(|(symbol, calendar)| {
            site.board.add(symbol, &site.name, &site.feed, calendar)
        });
        (0..refused.0).for_each(|_| site.feed.dropped(FeedDrop::Unreadable));
        if let Some(cause) = refused.1 {
            self.complain(&format!("ticks are left out: {cause}"));
        }
        let (mut position, mut new) =
            ((self.partition.position(), 0), Vec::with_capacity(reports.len()));
        for mut report in reports.drain(..) {
            if let Report::Event(event) = &mut report {
                position.1 += 1;
                if position <= self.said {
                    continue;
                }
                site.releases.label(event);
                let message = PublishMessage::build()
                    .header(POSITION, format!("{}.{}", position.0, position.1));
                self.events.append(message.payload(event.json().into())).await?;
            }
            new.push(report);
        }
        site.show(new);
        for mark in marks {
            let mark = serde_json::to_vec(&mark).expect("its keys are text");
            let stored = async {
                site.context.publish(format!("jw.marks.{}", self.number), mark.into()).await?.await
            };
            stored.await.map_err(failed("mark the progress"))?;
        }
        Ok(())
    }

    async fn save(&mut self) -> Result<(), BusError> {
        if std::mem::replace(&mut self.saved, self.partition.position())
            == self.partition.position()
        {
            return Ok(());
        }
        self.log.add(self.partition.checkpoint().encode()).await
    }
}

/// However the ownership ends, the instruments are now another worker's to show.
impl Drop for Owner<'_> {
    fn drop(&mut self) {
        self.site.show(self.partition.snapshots());
        self.partition.symbols().for_each(|symbol| self.site.board.remove(symbol));
    }
}
