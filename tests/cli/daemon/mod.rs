//! The daemon, against real WebSocket and TCP servers on loopback.

mod captures;
mod faults;
mod operation;
mod recording;
mod rig;
mod state;
mod venues;
