//! The daemon, against real WebSocket and TCP servers on loopback.

mod captures;
mod cluster;
mod deploy;
mod faults;
mod operation;
mod pages;
mod recording;
mod rig;
mod scenarios;
mod shocks;
mod sinks;
mod state;
mod venues;
