//! Owning a partition: reads its ticks, says each event once, and saves its place.

use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::task::block_in_place;
use tracing::{info, warn};

use super::checkpoint::Checkpoint;
use super::checkpoint_log::CheckpointLog;
use super::event_log::EventLog;
use super::partition::{Message, News, Partition, PartitionSettings};
use super::{POLL, Role, StopRequest, WorkerContext, alerts, poll};
use crate::engine::CHANGES_INTERVAL;
use crate::feed::bus::wire::{self, WireError};
use crate::feed::bus::{BusError, Delivered, Reader, failed, last_on};
use crate::metrics::{FeedDrop, PartitionMetrics};
use crate::universe::Report;

/// A successor reads again the ticks of about this long.
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(3);
/// How often the stream is asked what has expired.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(1);
/// The instruments of a market change from bars to ticks one by one, as each first trades.
const WHOLE_KEPT: Duration = Duration::from_secs(600);

struct Owner<'a> {
    worker: &'a WorkerContext,
    number: u32,
    partition: Partition,
    log: CheckpointLog,
    events: EventLog,
    /// All that has been saved, while messages need it, and when one last did.
    whole: Option<(Checkpoint, Instant)>,
    saved: u64,
    /// The stream's oldest message, and when that was asked.
    oldest: (u64, Instant),
    metrics: PartitionMetrics,
    complained: Option<Instant>,
}

fn fold(settings: &PartitionSettings, parts: &[Vec<u8>]) -> Result<Checkpoint, BusError> {
    block_in_place(|| settings.fold(parts)).map_err(failed("restore the state"))
}

/// The numbers of the first and last messages of ticks, of any partition.
async fn extent(worker: &WorkerContext) -> Result<(u64, u64), BusError> {
    let state = worker.ticks.get_info().await.map_err(failed("ask about the ticks"))?.state;
    Ok((state.first_sequence, state.last_sequence))
}

/// Runs until asked to stop. After an error, what is in memory is worthless and the role starts anew.
pub async fn own(worker: &WorkerContext, number: u32, stop: StopRequest) -> Result<(), BusError> {
    let (log, checkpoints) = CheckpointLog::claim(worker, &number.to_string()).await?;
    let (feed, preferences) = (worker.name.clone(), worker.preferences.clone());
    let settings = PartitionSettings { number, partitions: worker.partitions, feed, preferences };
    let (whole, mut news) = (fold(&settings, &checkpoints)?, News::default());
    drop(checkpoints);
    let (saved, instruments) = (whole.position, whole.preambles.len());
    let partition = block_in_place(|| Partition::restore(settings, whole, &mut news));
    let partition = partition.map_err(failed("restore the state"))?;
    let events = EventLog::open(worker, number, saved).await?;
    let metrics = worker.metrics.partition(number);
    info!(partition = number, instruments, "taken over at message {saved}");
    let mut owner = Owner {
        worker,
        number,
        partition,
        log,
        events,
        whole: None,
        saved,
        oldest: (extent(worker).await?.0, Instant::now()),
        metrics,
        complained: None,
    };
    owner.publish(news).await?;
    owner.run(stop).await
}

impl Owner<'_> {
    async fn run(&mut self, stop: StopRequest) -> Result<(), BusError> {
        let mut ticks = Reader::after(self.saved, &self.worker.ticks, &self.subject());
        let (mut shown, mut checkpointed) = (Instant::now(), Instant::now());
        while !stop.is_made() {
            if let Some(delivered) = poll(&mut ticks, Role::Partition(self.number), POLL).await {
                self.take(&delivered).await?;
            }
            if shown.elapsed() >= CHANGES_INTERVAL {
                shown = Instant::now();
                self.worker.output.keep_and_show(self.partition.snapshots());
            }
            if checkpointed.elapsed() >= CHECKPOINT_INTERVAL && !self.partition.is_within_backfill()
            {
                if self.saved == self.partition.position() {
                    self.pass_others().await;
                }
                self.save().await?;
                self.whole.take_if(|(_, needed)| needed.elapsed() > WHOLE_KEPT);
                if self.log.is_worth_folding() {
                    let whole = fold(self.partition.settings(), &self.log.read().await?)?;
                    self.log.replace(block_in_place(|| whole.encode())).await?;
                }
                checkpointed = Instant::now();
            }
        }
        if self.partition.is_within_backfill() {
            return Ok(());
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
        if let Ok((first, last)) = extent(self.worker).await
            && first <= position + 1
            && last > position
            && let Ok(own) = last_on(&self.worker.ticks, &self.subject()).await
            && own.is_none_or(|message| message.sequence <= position)
        {
            self.partition.pass(last);
        }
    }

    /// The broker does not say whose messages expired, so any that were not passed count as lost.
    async fn notice_expiry(&mut self, sequence: u64) {
        if self.oldest.1.elapsed() >= EXPIRY_INTERVAL {
            let first = extent(self.worker).await.map_or(self.oldest.0, |(first, _)| first);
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

    async fn take(
        &mut self,
        Delivered { sequence, pending, published, message }: &Delivered,
    ) -> Result<(), BusError> {
        self.notice_expiry(*sequence).await;
        let mut news = News::default();
        match wire::read(&message.payload) {
            Ok((preamble, records)) => {
                let message =
                    Message { position: *sequence, published: *published, preamble, records };
                if self.partition.needs_saved_prices(&message) {
                    self.load_whole().await?;
                }
                let saved = self.whole.as_ref().map(|(whole, _)| &whole.universe);
                self.partition.take(&message, saved, &mut news);
            }
            // To skip it would lose its ticks; they wait for an upgrade instead.
            Err(cause @ WireError::Newer(_)) => {
                return Err(failed(&format!("read message {sequence}"))(cause));
            }
            Err(cause) => {
                self.partition.pass(*sequence);
                self.worker.feed.dropped(FeedDrop::Unreadable);
                self.complain(&format!("ticks are left out: message {sequence}: {cause}"));
            }
        }
        self.publish(news).await?;
        self.metrics.on_message(*pending, *published);
        Ok(())
    }

    /// Every event is stored before this returns, so a checkpoint never gets ahead of one.
    async fn publish(&mut self, news: News) -> Result<(), BusError> {
        let (worker, mut shown) = (self.worker, Vec::with_capacity(news.reports.len()));
        worker.feed.add_dropped(&news.dropped);
        if let Some((symbol, cause)) = news.refusal {
            self.complain(&format!("ticks are left out: {symbol}: {cause}"));
        }
        for mut report in news.reports {
            if let Report::Prices(prices) = &report {
                self.mark(alerts::PRICES.to_owned(), prices).await?;
                continue;
            }
            if let Report::Event(event) = &mut report {
                worker.alerting.releases.label(event);
                if !self.events.append(self.partition.position(), event).await? {
                    continue;
                }
            }
            shown.push(report);
        }
        worker.output.keep_and_show(shown);
        if let Some(horizon) = news.horizon {
            self.mark(format!("jw.marks.{}", self.number), &horizon).await?;
        }
        Ok(())
    }

    /// Tells the role of the alerts something that is no event.
    async fn mark(&self, subject: String, mark: &impl Serialize) -> Result<(), BusError> {
        let json = serde_json::to_vec(mark).expect("its keys are text").into();
        let stored = async { self.worker.jetstream.publish(subject, json).await?.await };
        stored.await.map(drop).map_err(failed("mark the progress"))
    }

    async fn save(&mut self) -> Result<(), BusError> {
        if std::mem::replace(&mut self.saved, self.partition.position())
            == self.partition.position()
        {
            return Ok(());
        }
        let checkpoint = self.partition.checkpoint();
        self.log.add(checkpoint.encode()).await?;
        if let Some((whole, _)) = &mut self.whole {
            whole.append(checkpoint);
        }
        Ok(())
    }

    async fn load_whole(&mut self) -> Result<(), BusError> {
        self.save().await?;
        let whole = match self.whole.take() {
            Some((whole, _)) => whole,
            None => fold(self.partition.settings(), &self.log.read().await?)?,
        };
        self.whole = Some((whole, Instant::now()));
        Ok(())
    }
}

/// However the ownership ends, the instruments are now another worker's to show.
impl Drop for Owner<'_> {
    fn drop(&mut self) {
        self.worker.output.keep_and_show(self.partition.snapshots());
        self.partition.symbols().for_each(|symbol| self.worker.output.view.remove(&symbol, false));
    }
}
