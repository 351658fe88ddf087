//! Owning a partition: reads its ticks, says each event once, and saves its place.

use std::time::{Duration, Instant};

use async_nats::jetstream::message::PublishMessage;
use tokio::task::block_in_place;
use tracing::{debug, info, warn};

use super::chain::Chain;
use super::log::Log;
use super::partition::{News, Partition};
use super::saved::Checkpoint;
use super::{POLL, Site, StopRequest};
use crate::feed::bus::wire::{self, WireError};
use crate::feed::bus::{BusError, Delivered, Reader, failed, last_on};
use crate::metrics::{FeedDrop, PartitionMetrics};
use crate::pipeline::{CHECKPOINT_INTERVAL as SNAPSHOT_INTERVAL, Report};

/// A successor reads again the ticks of about this long.
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(3);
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
    metrics: PartitionMetrics,
    complained: Option<Instant>,
}

fn fold(checkpoints: Vec<Vec<u8>>) -> Result<Checkpoint, BusError> {
    checkpoints.into_iter().try_fold(Checkpoint::default(), |mut whole, bytes| {
        whole.append(Checkpoint::decode(&bytes)?);
        Ok(whole)
    })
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
    let mut partition = block_in_place(restore)?;
    let ticks = site.ticks.get_info().await.map_err(failed("ask about the ticks"))?.state;
    if (1..ticks.first_sequence.saturating_sub(1)).contains(&partition.position()) {
        warn!(
            partition = number,
            "ticks since the checkpoint may have expired unread; the next moves are gaps"
        );
        partition.interrupt();
    } else if partition.position() > ticks.last_sequence {
        return Err(BusError("JW_STATE is ahead of JW_TICKS, which must have been made anew; delete JW_STATE and JW_EVENTS too".to_owned()));
    }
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
        metrics,
        complained: None,
    };
    owner.publish(news).await?;
    owner.run(stop).await
}

impl Owner<'_> {
    async fn run(&mut self, stop: StopRequest) -> Result<(), BusError> {
        let mut ticks =
            Reader::after(self.saved, &self.site.ticks, &format!("jw.ticks.{}", self.number));
        let (mut shown, mut checkpointed) = (Instant::now(), Instant::now());
        while !stop.is_made() {
            match ticks.next(POLL).await {
                Ok(Some(delivered)) => self.take(&delivered).await?,
                Ok(None) => {}
                Err(cause) => {
                    debug!(partition = self.number, "{cause}");
                    tokio::time::sleep(POLL).await;
                }
            }
            if shown.elapsed() >= SNAPSHOT_INTERVAL {
                shown = Instant::now();
                self.site.show(self.partition.snapshots());
            }
            if checkpointed.elapsed() >= CHECKPOINT_INTERVAL {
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
        self.save().await
    }

    async fn take(
        &mut self,
        Delivered { sequence, pending, message }: &Delivered,
    ) -> Result<(), BusError> {
        let mut news = News::default();
        match wire::read(&message.payload) {
            Ok((preamble, records)) => {
                self.partition.take(*sequence, &preamble, &records, &mut news)
            }
            // To skip it would lose its ticks; they wait for an upgrade instead.
            Err(cause @ WireError::Newer(_)) => {
                return Err(failed(&format!("read message {sequence}"))(cause));
            }
            Err(cause) => news.refused = (1, Some(format!("message {sequence}: {cause}"))),
        }
        self.publish(news).await?;
        let published =
            message.info().map_or(0, |info| info.published.unix_timestamp_nanos() as i64);
        self.metrics.on_message(*pending, published);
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
        if let Some(cause) =
            refused.1.filter(|_| self.complained.is_none_or(|last| last.elapsed().as_secs() >= 60))
        {
            self.complained = Some(Instant::now());
            warn!(partition = self.number, "ticks are left out: {cause}");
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
