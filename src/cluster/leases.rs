//! Who has which role. A lease is a subject's one message, in a stream that forgets within seconds.
//!
//! Leases only spare work. That two owners do no harm is up to the [`FencedSubject`]s that they write to.

use std::collections::BTreeSet;
use std::fmt;

use async_nats::jetstream::message::PublishMessage;
use futures_util::TryStreamExt;

use super::WorkerContext;
use super::fenced::FencedSubject;
use crate::feed::bus::{BusError, failed};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Alerts,
    Partition(u32),
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Alerts => f.write_str("alerts"),
            Self::Partition(number) => number.fmt(f),
        }
    }
}

pub struct Lease(FencedSubject);

impl Lease {
    /// Fails if another worker has it.
    pub async fn take(worker: &WorkerContext, role: Role) -> Result<Self, BusError> {
        let mut lease =
            Self(FencedSubject::new(&worker.jetstream, format!("jw.leases.role.{role}"), 0));
        lease.renew(worker).await.map(|()| lease)
    }

    pub async fn renew(&mut self, worker: &WorkerContext) -> Result<(), BusError> {
        self.0.append(PublishMessage::build().payload(worker.id.clone().into())).await
    }

    /// If this fails, it runs out by itself.
    pub async fn give_up(self, worker: &WorkerContext) {
        _ = worker.leases.delete_message(self.0.last).await;
    }
}

/// The cluster as the broker sees it.
pub struct Census {
    pub workers: usize,
    pub free: Vec<Role>,
    /// The roles that are this worker's share. Those of all workers add up exactly.
    pub share: usize,
}

fn subject_of(worker: &WorkerContext) -> String {
    format!("jw.leases.worker.{}", worker.id)
}

/// Says that this worker is there, and looks at the others.
pub async fn census(worker: &WorkerContext) -> Result<Census, BusError> {
    let present = async { worker.jetstream.publish(subject_of(worker), "".into()).await?.await };
    present.await.map_err(failed("report to the broker"))?;
    let listed = async {
        worker
            .leases
            .info_with_subjects("jw.leases.>")
            .await?
            .map_ok(|(subject, _)| subject)
            .try_collect()
            .await
    };
    let subjects: BTreeSet<String> = listed.await.map_err(failed("list the leases"))?;
    let workers = || subjects.iter().filter(|subject| subject.starts_with("jw.leases.worker."));
    let (rank, count) = (
        workers().take_while(|other| **other < subject_of(worker)).count(),
        workers().count().max(1),
    );
    let roles = (0..worker.partitions).map(Role::Partition).chain([Role::Alerts]);
    let all = worker.partitions as usize + 1;
    Ok(Census {
        workers: count,
        free: roles.filter(|role| !subjects.contains(&format!("jw.leases.role.{role}"))).collect(),
        share: all / count + usize::from(rank < all % count),
    })
}

/// Lets the others take its share at once.
pub async fn leave(worker: &WorkerContext) {
    _ = worker.leases.purge().filter(subject_of(worker)).await;
}
