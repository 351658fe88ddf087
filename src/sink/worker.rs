//! One thread to each sink, which makes the requests. A dead sink so delays only itself.

use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use crossbeam::channel::{self, Sender};

use super::{Refusal, SinkSpec};
use crate::alert::{self, Dealt, Fate, Notice, Queued};

/// The next notices of a queue.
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

/// Starts a thread that answers each parcel on `attempts`. It ends, after any request in hand, when the sender is dropped.
pub(super) fn start(attempts: Sender<Attempt>) -> io::Result<Sender<Parcel>> {
    let (sender, parcels) = channel::unbounded::<Parcel>();
    let serve = move || {
        for parcel in parcels {
            let spec = Arc::clone(&parcel.spec);
            _ = attempts.send(Attempt { spec, outcome: deliver(parcel) });
        }
    };
    thread::Builder::new().name("delivery".to_owned()).spawn(serve)?;
    Ok(sender)
}

fn deliver(Parcel { spec, queued, is_stale }: Parcel) -> Result<Dealt, (String, Duration)> {
    let sequences: Vec<i64> = queued.iter().map(|it| it.sequence).collect();
    let to_notice = |it: Queued| Notice::of_json(it.json).with_link(spec.public_url.as_ref());
    let mut notices: Vec<Notice> = queued.into_iter().map(to_notice).collect();
    let sent = match spec.kind.send_digest.filter(|_| is_stale) {
        Some(send_digest) => {
            send_digest(&spec.target, &alert::digest(&notices)).map(|()| Fate::Summarised)
        }
        None => {
            notices.truncate((spec.kind.fitting)(&notices));
            spec.send(&notices).map(|()| Fate::Sent)
        }
    };
    let outcome = match sent {
        Ok(fate) => Ok(fate),
        Err(Refusal::ForGood(words)) => Err(words),
        Err(Refusal::ForNow { words, wait }) => return Err((words, wait)),
    };
    let span = [sequences[0], sequences[notices.len() - 1]];
    Ok(Dealt { sink: Arc::clone(&spec.name), span, notices, outcome })
}
