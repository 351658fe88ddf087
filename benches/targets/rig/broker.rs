//! A `nats-server` on loopback, with a store of its own.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use tempfile::TempDir;

use super::{OWN, Outcome, command, times_of};

pub struct Broker {
    process: Child,
    store: TempDir,
    pub url: String,
}

impl Broker {
    pub fn start() -> Outcome<Self> {
        let store = tempfile::tempdir()?;
        let mut command = command(store.path(), "nats-server -js -a 127.0.0.1 -p -1 -sd .");
        let mut process = command.stderr(Stdio::piped()).spawn()?;
        let mut log =
            BufReader::new(process.stderr.take().ok_or("no log")?).lines().map_while(Result::ok);
        let url = log.find_map(|line| {
            Some(format!("nats://{}", line.split_once("client connections on ")?.1))
        });
        std::thread::spawn(move || log.count());
        Ok(Self { process, store, url: url.ok_or("the broker did not start")? })
    }

    pub fn cpu_seconds(&self) -> Outcome<f64> {
        times_of(self.process.id(), OWN)
    }

    pub fn bytes_of(&self, stream: &str) -> Outcome<u64> {
        let files =
            self.store.path().join(format!("jetstream/$G/streams/{stream}/msgs")).read_dir()?;
        files.map(|file| Ok(file?.metadata()?.len())).sum()
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
