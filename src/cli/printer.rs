//! Writes the daemon's output on a thread of its own, so that an unread pipe holds up nothing else.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Sender};
use tracing::error;

use super::failure::Failure;
use super::output::Output;
use crate::pipeline::Report;
use crate::web::Board;

const QUEUED_BATCHES: usize = 4096;
/// A reader that takes nothing for this long is not waited for.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Printer {
    queue: Sender<Vec<Report>>,
    thread: JoinHandle<()>,
    board: Arc<Board>,
    is_stalled: AtomicBool,
}

impl Printer {
    pub fn start(mut output: Output, board: &Arc<Board>) -> Self {
        let (queue, batches) = channel::bounded::<Vec<Report>>(QUEUED_BATCHES);
        let shared = Arc::clone(board);
        let thread = thread::spawn(move || {
            for news in batches {
                match output.write(&news) {
                    Err(Failure::PipeClosed) => break,
                    written => report(&shared, "output", written.err().map(Failure::message)),
                }
            }
        });
        Self { queue, thread, board: Arc::clone(board), is_stalled: AtomicBool::new(false) }
    }

    /// `Break` once nobody can read the output any more.
    pub fn publish(&self, mut news: Vec<Report>) -> ControlFlow<()> {
        if self.thread.is_finished() {
            return ControlFlow::Break(());
        }
        news.retain(|report| matches!(report, Report::Event(_) | Report::Bar(_)));
        if !news.is_empty() {
            let patience =
                if self.is_stalled.load(Ordering::Relaxed) { Duration::ZERO } else { PATIENCE };
            let is_stalled =
                self.queue.send_timeout(news, patience).is_err_and(|cause| cause.is_timeout());
            self.is_stalled.store(is_stalled, Ordering::Relaxed);
            report(
                &self.board,
                "output queue",
                is_stalled
                    .then(|| "the output is not being read, and is leaving events out".to_owned()),
            );
        }
        ControlFlow::Continue(())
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

fn report(board: &Board, part: &str, problem: Option<String>) {
    if board.set_problem(part, problem.clone()) {
        problem.inspect(|problem| error!("{problem}; the monitor goes on"));
    }
}
