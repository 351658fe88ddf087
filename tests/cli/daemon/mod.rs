//! The daemon, against real WebSocket and TCP servers on loopback.

mod captures;
mod cluster;
mod deploy;
mod faults;
mod ledger;
mod operation;
mod pages;
mod receiver;
mod recording;
mod rig;
mod scenarios;
mod services;
mod shocks;
mod sinks;
mod state;
mod venues;
