//! Files that only their owner can read. What a desk watches, and when it was paged, is its own business.

use std::fs::OpenOptions;

/// Options for writing a file, with which a new one is for its owner alone. One that exists keeps its mode.
pub fn file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}
