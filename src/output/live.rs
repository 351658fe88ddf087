//! Shows what a daemon or a worker finds: in its view, and by a thread of its own on its output, so
//! that an unread pipe holds up nothing else.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Sender};
use tokio::sync::Notify;
use tracing::error;

use super::log::CalendarNotes;
use super::{Output, OutputError};
use crate::universe::Report;
use crate::web::LiveView;

const QUEUED_BATCHES: usize = 4096;
/// A reader that takes nothing for this long is not waited for.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct LiveOutput {
    queue: Sender<Vec<Report>>,
    thread: JoinHandle<()>,
    is_stalled: AtomicBool,
    pub view: Arc<LiveView>,
    /// Told once nobody can read the output any more.
    pub closed: Notify,
}

impl LiveOutput {
    pub fn start(mut output: Output, view: &Arc<LiveView>) -> Self {
        let (queue, batches) = channel::bounded::<Vec<Report>>(QUEUED_BATCHES);
        let shared = Arc::clone(view);
        let thread = thread::spawn(move || {
            let mut calendars = CalendarNotes::default();
            for news in batches {
                news.iter().for_each(|report| calendars.take(report));
                match output.write(&news) {
                    Err(OutputError::PipeClosed) => break,
                    written => {
                        shared.report_problem("the output", written.err().map(|it| it.to_string()))
                    }
                }
            }
        });
        Self {
            queue,
            thread,
            view: Arc::clone(view),
            is_stalled: false.into(),
            closed: Notify::new(),
        }
    }

    pub fn show(&self, mut news: Vec<Report>) {
        news.iter().for_each(|report| self.view.take(report));
        if self.thread.is_finished() {
            return self.closed.notify_one();
        }
        news.retain(|report| {
            matches!(report, Report::Event(_) | Report::Bar(_) | Report::Joined(_))
        });
        if !news.is_empty() {
            let patience =
                if self.is_stalled.load(Ordering::Relaxed) { Duration::ZERO } else { PATIENCE };
            let is_stalled =
                self.queue.send_timeout(news, patience).is_err_and(|cause| cause.is_timeout());
            self.is_stalled.store(is_stalled, Ordering::Relaxed);
            self.view.report_problem(
                "the output queue",
                is_stalled
                    .then(|| "the output is not being read, and is leaving events out".to_owned()),
            );
        }
    }

    /// Waits for as long as the reader keeps reading.
    pub fn finish(&self) {
        // The last, empty batch is taken only when all before it are written.
        let (mut left, mut progress) = (usize::MAX, Instant::now());
        let mut last = Some(Vec::new());
        while left > 0 && !self.thread.is_finished() {
            last = last
                .and_then(|last| self.queue.try_send(last).err().map(|cause| cause.into_inner()));
            let now_left = self.queue.len() + usize::from(last.is_some());
            if now_left < left {
                (left, progress) = (now_left, Instant::now());
            } else if progress.elapsed() > 2 * PATIENCE {
                return error!(
                    "the output is not being read; its last events are only in the state"
                );
            }
            thread::sleep(Duration::from_millis(2));
        }
    }
}
