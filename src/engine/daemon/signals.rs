//! The signals that stop the daemon or make it read its settings again.

use std::io;
#[cfg(unix)]
use std::sync::Mutex;

#[cfg(unix)]
use tokio::signal::unix::{self, SignalKind};

#[cfg(unix)]
use crate::lock;

/// The hang-ups that come before the daemon is ready to [listen](Signals::listen).
#[cfg(unix)]
static EARLY_HANGUPS: Mutex<Option<unix::Signal>> = Mutex::new(None);

pub enum Signal {
    Stop,
    #[cfg_attr(not(unix), expect(dead_code))]
    Reload,
}

#[cfg(unix)]
pub struct Signals([unix::Signal; 3]);

#[cfg(unix)]
impl Signals {
    /// Keeps a request to reload until the daemon listens. A start can take a minute, and the
    /// signal would otherwise end the process in a way that systemd takes for a clean exit.
    pub fn defer_reloads() -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let _context = runtime.enter();
        *lock(&EARLY_HANGUPS) = Some(unix::signal(SignalKind::hangup())?);
        Ok(())
    }

    pub fn listen() -> io::Result<Self> {
        let hangups = match lock(&EARLY_HANGUPS).take() {
            Some(hangups) => hangups,
            None => unix::signal(SignalKind::hangup())?,
        };
        Ok(Self([
            unix::signal(SignalKind::terminate())?,
            unix::signal(SignalKind::interrupt())?,
            hangups,
        ]))
    }

    pub async fn next(&mut self) -> Signal {
        let [terminate, interrupt, hangup] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => Signal::Stop,
            _ = interrupt.recv() => Signal::Stop,
            _ = hangup.recv() => Signal::Reload,
        }
    }
}

#[cfg(not(unix))]
pub struct Signals;

#[cfg(not(unix))]
impl Signals {
    pub fn defer_reloads() -> io::Result<()> {
        Ok(())
    }

    pub fn listen() -> io::Result<Self> {
        Ok(Self)
    }

    pub async fn next(&mut self) -> Signal {
        _ = tokio::signal::ctrl_c().await;
        Signal::Stop
    }
}
