//! The clock by which the daemon's timers run: how long a fault has lasted or a commit has hung, and when an output is tried again.
//!
//! In a debug build, a test can advance it instead of waiting. The variable `JUMPWATCH_TEST_CLOCK`
//! then names a file, and the clock is ahead by as many seconds as that file has bytes.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

static SKIPPED_SECONDS: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    std::env::var_os("JUMPWATCH_TEST_CLOCK").filter(|_| cfg!(debug_assertions)).map(PathBuf::from)
});

pub fn now() -> Instant {
    let skipped = SKIPPED_SECONDS.as_ref().and_then(|path| path.metadata().ok());
    Instant::now() + Duration::from_secs(skipped.map_or(0, |file| file.len()))
}

/// The time since an instant that [`now`] has given.
pub fn since(earlier: Instant) -> Duration {
    now().saturating_duration_since(earlier)
}
