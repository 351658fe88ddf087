//! The file of positions, which is read again whenever it changes.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};
use std::{io, thread};

use tracing::{error, info};

use crate::alert::Positions;
use crate::feed::file::side_tables::{SideTableError, positions};
use crate::figures::counted;
use crate::lock;

/// The file is looked at so often, and is read once two looks agree, so that its writer has finished.
const LOOK_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct PositionsFile {
    path: PathBuf,
    latest: Mutex<Reading>,
}

#[derive(Debug)]
struct Reading {
    stamp: Stamp,
    /// The last positions that could be read.
    positions: Positions,
    /// Why the file could not be read the last time.
    problem: Option<String>,
}

/// When a file was last changed and how long it is, if it is there.
type Stamp = Option<(SystemTime, u64)>;

fn stamp_of(path: &Path) -> Stamp {
    let file = path.metadata().ok()?;
    Some((file.modified().ok()?, file.len()))
}

impl PositionsFile {
    pub fn read(path: &Path) -> Result<Arc<Self>, SideTableError> {
        let stamp = stamp_of(path);
        let reading = Reading { stamp, positions: positions::read(path)?, problem: None };
        Ok(Arc::new(Self { path: path.to_owned(), latest: Mutex::new(reading) }))
    }

    /// Reads the file for a service that is starting, and takes the positions for unknown if that fails.
    /// Another program writes the file, and its fault must not keep the monitor down.
    pub fn read_or_await(path: &Path) -> Arc<Self> {
        Self::read(path).unwrap_or_else(|cause| {
            let problem = Some(cause.to_string());
            let reading = Reading { stamp: None, positions: Positions::unknown(), problem };
            Arc::new(Self { path: path.to_owned(), latest: Mutex::new(reading) })
        })
    }

    /// Follows the file for as long as anyone holds it. That takes a thread, since a shared drive may hang.
    pub fn follow(self: &Arc<Self>) -> io::Result<()> {
        let file = Arc::downgrade(self);
        thread::Builder::new().name("positions".to_owned()).spawn(move || follow(&file)).map(drop)
    }

    pub fn positions(&self) -> Positions {
        lock(&self.latest).positions.clone()
    }

    /// How the last reading went.
    pub fn outcome(&self) -> Result<(), String> {
        lock(&self.latest).problem.clone().map_or(Ok(()), Err)
    }

    fn read_again(&self, stamp: Stamp) {
        let read = positions::read(&self.path);
        let mut latest = lock(&self.latest);
        latest.stamp = stamp;
        match read {
            Ok(positions) => {
                info!("read {} again", counted(positions.symbols().count() as u64, "position"));
                latest.positions = positions;
                latest.problem = None;
            }
            Err(cause) => {
                let problem = match latest.positions.is_unknown() {
                    true => format!(
                        "{cause}; until it is mended, every move counts as against the desk"
                    ),
                    false => format!("{cause}; the last good ones still apply"),
                };
                if latest.problem.as_ref() != Some(&problem) {
                    error!("{problem}");
                }
                latest.problem = Some(problem);
            }
        }
    }
}

fn follow(file: &Weak<PositionsFile>) {
    let mut last_seen = None;
    loop {
        thread::sleep(LOOK_INTERVAL);
        let Some(file) = file.upgrade() else { return };
        let stamp = stamp_of(&file.path);
        let is_settled = last_seen.replace(stamp) == Some(stamp);
        // A file can become readable without a change of its stamp, as when its permissions are mended.
        let is_due = stamp != lock(&file.latest).stamp || file.outcome().is_err();
        if is_settled && is_due {
            file.read_again(stamp);
        }
    }
}
