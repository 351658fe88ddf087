//! Network namespaces for a broker and a worker, with a link between each two of them and the test's own.

use std::process::Command;

pub struct Network {
    /// It sets the names and the addresses apart from those of any other test.
    number: u32,
}

#[track_caller]
fn ip(arguments: &str) {
    let output = Command::new("ip").args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
}

impl Network {
    pub fn new(seed: u64) -> Self {
        let network = Self { number: (std::process::id() + seed as u32) % 250 };
        for host in ["broker", "worker"] {
            ip(&format!("netns add {}", network.namespace(host)));
            ip(&format!("-n {} link set lo up", network.namespace(host)));
        }
        network.link(0, None, "broker");
        network.link(1, Some("worker"), "broker");
        network.link(2, None, "worker");
        network
    }

    /// The broker's address for the test, and for the worker.
    pub fn broker_addresses(&self) -> [String; 2] {
        [self.address(0, 2), self.address(1, 2)]
    }

    /// The test's address for the worker.
    pub fn own_address(&self) -> String {
        self.address(2, 1)
    }

    pub fn command_on(&self, host: &str, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.namespace(host), program]);
        command
    }

    /// Takes the broker's end of the link down, so that the worker's packets vanish without an error.
    pub fn set_workers_link(&self, is_up: bool) {
        let state = if is_up { "up" } else { "down" };
        ip(&format!("-n {} link set {} {state}", self.namespace("broker"), self.device(1, 2)));
    }

    fn namespace(&self, host: &str) -> String {
        format!("jumpwatch-{}-{host}", self.number)
    }

    fn device(&self, link: u32, end: u32) -> String {
        format!("jw{}l{link}e{end}", self.number)
    }

    /// RFC 2544 keeps this range for tests.
    fn address(&self, link: u32, end: u32) -> String {
        format!("198.19.{}.{}", self.number, 4 * link + end)
    }

    fn link(&self, link: u32, from: Option<&str>, to: &str) {
        ip(&format!(
            "link add {} type veth peer name {}",
            self.device(link, 1),
            self.device(link, 2)
        ));
        for (end, host) in [(1, from), (2, Some(to))] {
            let device = self.device(link, end);
            let mut within = String::new();
            if let Some(host) = host {
                ip(&format!("link set {device} netns {}", self.namespace(host)));
                within = format!("-n {} ", self.namespace(host));
            }
            ip(&format!("{within}address add {}/30 dev {device}", self.address(link, end)));
            ip(&format!("{within}link set {device} up"));
        }
    }
}

/// The links go with their namespaces.
impl Drop for Network {
    fn drop(&mut self) {
        for host in ["broker", "worker"] {
            _ = Command::new("ip").args(["netns", "delete", &self.namespace(host)]).status();
        }
    }
}
