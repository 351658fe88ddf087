//! One thread to each sink, which makes the requests. A dead sink so delays only itself.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};

use super::{Refusal, SinkSpec};
use crate::alert::{self, Dealt, Fate, Notice, Queued};
use crate::timer;

/// A receiver that [forgets](super::SinkKind::forgets) is told so often of each fault that lasts.
const REMINDER_INTERVAL: Duration = Duration::from_secs(60);
/// An idle thread looks so often whether that is due.
const IDLE_WAIT: Duration = Duration::from_secs(1);

/// The notices at the front of a queue, among which the thread chooses.
pub(super) struct Parcel {
    pub spec: Arc<SinkSpec>,
    pub queued: Vec<Queued>,
    /// Whether they are too old to be sent one by one.
    pub is_stale: bool,
}

/// What became of a parcel.
pub struct Attempt {
    pub(super) spec: Arc<SinkSpec>,
    /// The notices that are dealt with; or the cause and the least wait, if they are to be tried again.
    pub(super) outcome: Result<Dealt, (String, Duration)>,
}

/// The faults that a receiver has been told of, and that are not over.
struct LastingFaults {
    /// The notice of each, by its episode, with the sink as it was then.
    notices: BTreeMap<String, (Arc<SinkSpec>, Notice)>,
    reminded_at: Instant,
}

/// Starts a thread that answers each parcel on `attempts`. It ends, after any request in hand, when the sender is dropped.
pub(super) fn start(attempts: Sender<Attempt>) -> io::Result<Sender<Parcel>> {
    let (sender, parcels) = channel::unbounded();
    thread::Builder::new().name("delivery".to_owned()).spawn(move || serve(&parcels, &attempts))?;
    Ok(sender)
}

fn serve(parcels: &Receiver<Parcel>, attempts: &Sender<Attempt>) {
    let mut faults = LastingFaults { notices: BTreeMap::new(), reminded_at: timer::now() };
    loop {
        match parcels.recv_timeout(IDLE_WAIT) {
            Ok(parcel) => {
                let spec = Arc::clone(&parcel.spec);
                let outcome = deliver(parcel);
                if let Ok(dealt) = &outcome {
                    faults.note(&spec, dealt);
                }
                _ = attempts.send(Attempt { spec, outcome });
            }
            Err(RecvTimeoutError::Timeout) => faults.remind_if_due(),
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

fn deliver(Parcel { spec, queued, is_stale }: Parcel) -> Result<Dealt, (String, Duration)> {
    let mut sequences: Vec<i64> = queued.iter().map(|it| it.sequence).collect();
    let to_notice = |it: Queued| {
        let notice = Notice::of_json(it.json).with_link(spec.public_url.as_ref());
        notice.in_zone(spec.rules.zone.as_ref())
    };
    let mut notices: Vec<Notice> = queued.into_iter().map(to_notice).collect();
    let sent = match spec.kind.send_summary.filter(|_| is_stale) {
        Some(send_summary) => send_summary(&spec.target, &alert::summary(&notices))
            .and_then(|()| send_despite_age(&spec, &notices))
            .map(|()| Fate::Summarised),
        None => {
            let chosen = choose(&spec, &notices);
            sequences = chosen.iter().map(|&place| sequences[place]).collect();
            notices = chosen.iter().map(|&place| std::mem::take(&mut notices[place])).collect();
            spec.send(&notices).map(|()| Fate::Sent)
        }
    };
    let outcome = match sent {
        Ok(fate) => Ok(fate),
        Err(Refusal::ForGood(words)) => Err(words),
        Err(Refusal::ForNow { words, wait }) => return Err((words, wait)),
    };
    Ok(Dealt { sink: Arc::clone(&spec.name), sequences, notices, outcome })
}

/// The places of the `notices` that go into the next request, in their order.
fn choose(spec: &SinkSpec, notices: &[Notice]) -> Vec<usize> {
    if !spec.kind.is_rate_limited() {
        return (0..(spec.kind.fitting)(notices)).collect();
    }
    let mut chosen = alert::most_urgent_first(notices);
    chosen.truncate(spec.kind.batch as usize);
    let batch: Vec<Notice> = chosen.iter().map(|&place| notices[place].clone()).collect();
    chosen.truncate((spec.kind.fitting)(&batch));
    chosen.sort_unstable();
    chosen
}

/// A digest is worth having however old it is. So is each status, for a receiver that keeps a fault open until it is told otherwise.
fn send_despite_age(spec: &SinkSpec, notices: &[Notice]) -> Result<(), Refusal> {
    let is_needed = |it: &&Notice| it.is_digest() || spec.kind.forgets && it.status().is_some();
    notices.iter().filter(is_needed).try_for_each(|notice| spec.send(std::slice::from_ref(notice)))
}

impl LastingFaults {
    fn note(&mut self, spec: &Arc<SinkSpec>, dealt: &Dealt) {
        if !spec.kind.forgets {
            return;
        }
        for notice in &dealt.notices {
            let is_lasting = notice.status().is_some_and(|status| status.is_of_lasting_fault());
            if notice.ends_episode {
                self.notices.remove(&notice.episode);
            } else if is_lasting && !notice.is_recovery() {
                self.notices.insert(notice.episode.clone(), (Arc::clone(spec), notice.clone()));
            }
        }
    }

    /// A reminder that fails is not news: the next one comes in a minute.
    fn remind_if_due(&mut self) {
        if timer::since(self.reminded_at) >= REMINDER_INTERVAL {
            self.reminded_at = timer::now();
            let mut faults = self.notices.values();
            _ = faults.try_for_each(|(spec, notice)| spec.send(std::slice::from_ref(notice)));
        }
    }
}
