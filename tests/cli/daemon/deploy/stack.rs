//! Prometheus and Alertmanager with the shipped configs, in which every host is replaced by loopback.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};

use reqwest::Url;
use reqwest::blocking::Client;
use serde_json::Value;

use super::{adapted, list, shipped};
use crate::daemon::rig::*;
use crate::support::*;

/// The address that follows `words` in a log.
fn address_after(log: &str, words: &str) -> Option<String> {
    let rest = log.split_once(words)?.1;
    Some(rest[..rest.find(char::is_whitespace)?].to_owned())
}

struct Server {
    child: Child,
    log: PathBuf,
    address: String,
}

impl Server {
    fn start(desk: &Desk, program: &str, arguments: &str) -> Self {
        let log = desk.path(&format!("{program}.log"));
        let child = Command::new(program)
            .args(arguments.split(' '))
            .arg("--web.listen-address=127.0.0.1:0")
            .current_dir(desk.path(""))
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut server = Self { child, log, address: String::new() };
        server.address =
            eventually(|| address_after(&text_of(&server.log), "\"Listening on\" address="));
        eventually(|| server.get("/-/ready", &[]).ok());
        server
    }

    fn get(&self, path: &str, parameters: &[(&str, &str)]) -> reqwest::Result<String> {
        let url = Url::parse_with_params(&format!("http://{}{path}", self.address), parameters);
        Client::builder().no_proxy().build()?.get(url.unwrap()).send()?.error_for_status()?.text()
    }

    fn json(&self, path: &str, parameters: &[(&str, &str)]) -> Value {
        serde_json::from_str(&self.get(path, parameters).unwrap()).unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{}", text_of(&self.log));
        }
    }
}

pub struct Alertmanager {
    server: Server,
    pages: Arc<Mutex<Vec<Value>>>,
}

impl Alertmanager {
    pub fn start(desk: &Desk) -> Self {
        let pages = Arc::new(Mutex::new(Vec::new()));
        let received = Arc::clone(&pages);
        let webhook = tcp_server(move |_, mut stream| {
            let page = posted(&stream);
            received.lock().unwrap().push(page);
            _ = stream.write_all(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n");
        });
        let mut config = adapted("alertmanager.yml", &[("group_wait: 2m", "group_wait: 1s")]);
        for name in ["desk", "study", "digest"] {
            let hook = format!("[{{url: 'http://{webhook}', send_resolved: false}}]");
            config = config.replace(
                &format!("- name: {name}"),
                &format!("- {{name: {name}, webhook_configs: {hook}}}"),
            );
        }
        desk.write("alertmanager.yml", config);
        let arguments =
            "--config.file=alertmanager.yml --storage.path=am --cluster.listen-address=";
        Self { server: Server::start(desk, "prometheus-alertmanager", arguments), pages }
    }

    pub fn address(&self) -> &str {
        &self.server.address
    }

    /// The oldest alert with these labels, be it inhibited or not.
    pub fn alert(&self, labels: &[(&str, &str)]) -> Option<Value> {
        let alerts = self.server.json("/api/v2/alerts", &[]);
        let fits =
            |alert: &&Value| labels.iter().all(|(key, value)| alert["labels"][key] == *value);
        list(&alerts).iter().filter(fits).min_by_key(|alert| alert["startsAt"].as_str()).cloned()
    }

    /// The notifications that this receiver has had.
    pub fn pages(&self, receiver: &str) -> Vec<Value> {
        self.pages
            .lock()
            .unwrap()
            .iter()
            .filter(|page| page["receiver"] == receiver)
            .cloned()
            .collect()
    }
}

fn posted(stream: &TcpStream) -> Value {
    let mut reader = BufReader::new(stream);
    let head = reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let head: Vec<String> = head.collect();
    let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
    serde_json::from_reader(reader.take(length.unwrap())).unwrap()
}

pub struct Prometheus(Server);

impl Prometheus {
    pub fn start(desk: &Desk, daemon: &Daemon, alertmanager: &Alertmanager) -> Self {
        let target = eventually(|| address_after(&daemon.log(), "listening on http://"));
        let hosts = [("jumpwatch:9184", &*target), ("alertmanager:9093", alertmanager.address())];
        desk.write("prometheus.yml", adapted("prometheus.yml", &hosts));
        desk.write("rules.yml", shipped("rules.yml"));
        let arguments = "--config.file=prometheus.yml --storage.tsdb.path=tsdb";
        Self(Server::start(desk, "prometheus", arguments))
    }

    pub fn query(&self, query: &str) -> Vec<Value> {
        list(&self.0.json("/api/v1/query", &[("query", query)])["data"]["result"]).to_vec()
    }
}
