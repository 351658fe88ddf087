//! A real `nats-server` on loopback, and a client of our own to look into it.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, Command};

use async_nats::jetstream::{self, Context};
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::daemon::rig::*;
use crate::support::*;

pub struct Broker {
    child: Child,
    folder: PathBuf,
    arguments: String,
    pub port: String,
}

impl Broker {
    pub fn start(desk: &Desk) -> Self {
        Self::start_with(desk, "broker", "")
    }

    pub fn start_with(desk: &Desk, name: &str, arguments: &str) -> Self {
        std::fs::create_dir(desk.path(name)).unwrap();
        Self::launch(desk.path(name), arguments.to_owned(), "-1")
    }

    fn launch(folder: PathBuf, arguments: String, port: &str) -> Self {
        let log = folder.join("log");
        let child = Command::new("nats-server")
            .args(["-js", "-a", "127.0.0.1", "-sd", ".", "-p", port])
            .args(arguments.split_whitespace())
            .current_dir(&folder)
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut broker = Self { child, folder, arguments, port: String::new() };
        broker.port = eventually(|| {
            let log = text_of(&log);
            let rest = log.split_once("client connections on 127.0.0.1:")?.1;
            Some(rest.split_once('\n')?.0.to_owned())
        });
        broker
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    pub fn kill(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }

    /// On the same port and with the same store.
    pub fn start_again(&mut self) {
        *self = Self::launch(self.folder.clone(), self.arguments.clone(), &self.port);
    }

    fn ask<T>(&self, question: impl AsyncFnOnce(Context) -> Option<T>) -> Option<T> {
        let asked =
            async { question(jetstream::new(async_nats::connect(self.url()).await.ok()?)).await };
        Runtime::new().unwrap().block_on(asked)
    }

    pub fn publish(&self, subject: &'static str, payload: Vec<u8>) {
        self.ask(async |context| context.publish(subject, payload.into()).await.ok()?.await.ok())
            .unwrap();
    }

    /// Removes the stream's messages, as their age would.
    pub fn purge(&self, stream: &str) {
        self.ask(async |context| context.get_stream(stream).await.ok()?.purge().await.ok())
            .unwrap();
    }

    pub fn create(&self, stream: &str, subject: &str) {
        let config = jetstream::stream::Config {
            name: stream.into(),
            subjects: vec![subject.into()],
            ..Default::default()
        };
        self.ask(async |context| context.create_stream(config).await.ok()).unwrap();
    }

    pub fn delete(&self, stream: &str) {
        self.ask(async |context| context.delete_stream(stream).await.ok()).unwrap();
    }

    /// The events that the stream holds, and for each its subject.
    pub fn events(&self) -> Vec<(String, Value)> {
        let read = async |context: Context| {
            let (stream, mut events) = (context.get_stream("JW_EVENTS").await.ok()?, Vec::new());
            for sequence in 1..=stream.cached_info().state.last_sequence {
                let message = stream.get_raw_message(sequence).await.ok()?;
                if message.subject.starts_with("jw.events.") {
                    events.push((
                        message.subject.to_string(),
                        serde_json::from_slice(&message.payload).unwrap(),
                    ));
                }
            }
            Some(events)
        };
        eventually(|| self.ask(read))
    }

    /// How many events it holds, once it answers.
    pub fn count(&self) -> usize {
        use futures_util::TryStreamExt;
        let count = async |context: Context| {
            let subjects = context
                .get_stream("JW_EVENTS")
                .await
                .ok()?
                .info_with_subjects("jw.events.>")
                .await
                .ok()?;
            subjects.try_fold(0, async |sum, (_, count)| Ok(sum + count)).await.ok()
        };
        eventually(|| self.ask(count))
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}
