//! The daemon, against real WebSocket and TCP servers on loopback.

mod bar_server;
mod captures;
mod cluster;
mod damage;
mod databento;
mod deploy;
mod faults;
mod history;
mod ledger;
mod mixed_faults;
mod operation;
mod outputs;
mod pages;
mod perpetuals;
mod receiver;
mod recording;
mod rig;
mod scenarios;
mod services;
mod shocks;
mod sinks;
mod starting;
mod state;
mod status;
mod venues;
mod wrong_ticks;
