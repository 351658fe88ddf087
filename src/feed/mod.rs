//! Sources of ticks: bytes in, batches of a universe's inputs out.

#[cfg(feature = "cli")]
pub mod bus;
mod conditions;
pub mod file;
#[cfg(all(feature = "cli", any(test, fuzzing)))]
pub mod fuzz;
#[cfg(feature = "cli")]
pub mod live;
mod recent;
pub mod recording;

use std::ops::ControlFlow;

use crate::universe::Input;

/// Takes each batch of a file or recording, with what has been read so far. `Break` stops the reading.
pub type Consume<'a> = dyn FnMut(Vec<Input>, &file::ReadTally) -> ControlFlow<()> + 'a;

/// The feed of every file and recording, for those who watch.
pub const REPLAY: &str = "replay";
