//! The crash drill: a real crash for hundreds of symbols, while the venue and jumpwatch itself fail at random.
//!
//! The market runs fast, but in real time from the moment at which the ticks return. `docs/operations.md`
//! has the figures that each run prints.

mod market;
mod network;
mod venue;

use std::collections::BTreeSet;
use std::fs::File;
use std::process::{Child, Command};
use std::thread;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use rand::prelude::*;
use serde_json::Value;

use super::receiver::{Receiver, Request};
use super::rig::*;
use crate::support::*;
use market::*;
use network::Network;
use venue::{History, Stream, Venue};

const LEAST_SHARE: f64 = 0.6;
const LATEST_PAGE: Duration = Duration::from_secs(15);
const MOST_MESSAGES: usize = 10;
/// How many times faster than the real one the market runs before the ticks return, and once all is told.
const FAST: f64 = 200.0;
const FASTEST: f64 = 600.0;

/// What goes wrong in one run. Times are seconds from the lowest close.
#[derive(Debug)]
struct Faults {
    stream: Stream,
    history: History,
    outage: std::ops::Range<i64>,
    /// When jumpwatch itself fails.
    blow: i64,
}

impl Faults {
    fn new(random: &mut StdRng) -> Self {
        let histories =
            [History::Works, History::Refuses, History::Fails, History::Hangs, History::Lags];
        let outage = -random.random_range(120..2400)..random.random_range(0..120);
        Self {
            stream: *[Stream::Drops, Stream::Hangs, Stream::Lags].choose(random).unwrap(),
            history: *histories.choose(random).unwrap(),
            blow: random.random_range(outage.start - 120..=outage.end),
            outage,
        }
    }
}

struct Drill {
    desk: Desk,
    venue: Venue,
    faults: Faults,
    pager: Receiver,
}

impl Drill {
    fn new(seed: u64, pager: Receiver) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let faults = Faults::new(&mut random);
        let venue = Venue::new(Market::new(&mut random));
        let desk = Desk::new();
        desk.write("warm.csv", venue.market.warm_bars());
        Self { desk, venue, faults, pager }
    }

    fn sink(&self) -> String {
        self.pager.sink("pagerduty", "token_env = 'MASSIVE_API_KEY'")
    }

    /// Lets the market run at this `speed` until `is_done` holds, or up to the second `until` from the low.
    fn play(&self, speed: f64, until: i64, mut is_done: impl FnMut() -> bool) {
        let end = self.venue.market.low() + until;
        let first = self.venue.state().second;
        self.venue.state().tick_interval = if speed > 1.0 { 20 } else { 2 };
        let start = Instant::now();
        while self.venue.state().second < end && !is_done() {
            self.venue.state().second =
                end.min(first + (start.elapsed().as_secs_f64() * speed) as i64);
            thread::sleep(Duration::from_millis(20));
        }
    }

    fn triggers(&self) -> Vec<Request> {
        self.pager.takes(0).into_iter().filter(|it| it.body["event_action"] == "trigger").collect()
    }

    fn open_incidents(&self) -> BTreeSet<String> {
        let mut open = BTreeSet::new();
        for body in self.pager.bodies() {
            let key = body["dedup_key"].to_string();
            if body["event_action"] == "trigger" {
                open.insert(key)
            } else {
                open.remove(&key)
            };
        }
        open
    }

    /// The share of the fall up to the ticks' return that a page tells. Of many symbols, the median one counts.
    fn share_told(&self, page: &Request) -> f64 {
        let event = &page.body["payload"]["custom_details"];
        let market = &self.venue.market;
        let returned = market.low() + self.faults.outage.end;
        let fall =
            |symbol: &Value, second| market.fall(number_of(symbol.as_str().unwrap()), second);
        let share = |symbol: &Value, told: &Value| number(told) / fall(symbol, returned);
        let (symbols, told) = match event["type"].as_str().unwrap() {
            "shock" => {
                (vec![event["symbol"].clone()], share(&event["symbol"], &event["whole"]["return"]))
            }
            "market_shock" => {
                let members = event["symbols"].as_array().unwrap();
                let named = event["rarest"].as_array().unwrap();
                let of_headline = median(members.iter().map(|it| share(it, &event["return"])));
                let of_named =
                    median(named.iter().map(|it| share(&it["symbol"], &it["whole_return"])));
                (members.clone(), of_headline.max(of_named))
            }
            _ => return 0.0,
        };
        // A whole move includes the drift of the day before, which must not pass for a fall that is still to come.
        let time = event["tick_time"].as_str().or(event["time"].as_str()).unwrap();
        let second = time.parse::<Timestamp>().unwrap().as_second();
        let happened = median(symbols.iter().map(|it| fall(it, second) / fall(it, returned)));
        told.min(happened)
    }

    /// Plays the crash, in which `strike` makes jumpwatch itself fail, and checks what the pager has got.
    fn run(&self, seed: u64, strike: impl FnOnce()) {
        let Faults { stream, history, ref outage, blow } = self.faults;
        eventually(|| {
            self.venue.state().second += 1;
            thread::sleep(Duration::from_millis(200));
            self.venue.state().resumed_at
        });
        let mut strike = Some(strike);
        let mut play_up_to = |until: i64| {
            if let Some(strike) = strike.take_if(|_| blow <= until) {
                self.play(FAST, blow, || false);
                strike();
            }
            self.play(FAST, until, || false);
        };
        play_up_to(outage.start);
        self.venue.state().stream = stream;
        self.venue.state().history = history;
        play_up_to(outage.end);
        self.venue.state().resumed_at = None;
        self.venue.state().stream = Stream::Works;

        let resumed_at = || self.venue.state().resumed_at;
        self.play(1.0, outage.end + 90, || {
            resumed_at().is_some_and(|it| it.elapsed() > LATEST_PAGE)
        });
        let resumed_at = resumed_at().expect("it has connected again");
        let in_time = self.triggers();

        // The missed bars are given, and must page nobody a second time.
        self.venue.state().history = History::Works;
        let mut served = (0, Instant::now());
        self.play(1.0, outage.end + 200, || {
            let count = self.venue.state().pages_served;
            if count != served.0 {
                served = (count, Instant::now());
            }
            served.1.elapsed() > Duration::from_secs(if history == History::Works { 3 } else { 22 })
        });
        self.play(FASTEST, 3 * 3600, || false);
        self.play(FAST, 60 * (MINUTES_AFTER_LOW - 5), || self.open_incidents().is_empty());

        let triggers = self.triggers();
        let story = Vec::from_iter(
            triggers.iter().map(|it| it.body["payload"]["summary"].as_str().unwrap()),
        );
        let context = format!("seed {seed}, {:?}\n{}", self.faults, story.join("\n"));
        let page =
            in_time.iter().find(|page| self.share_told(page) >= LEAST_SHARE).expect(&context);
        let delay = page.arrived.saturating_duration_since(resumed_at);
        let share = self.share_told(page);
        println!(
            "drill: {:.0}% after {delay:.1?}, in {} messages; {context}",
            100.0 * share,
            triggers.len()
        );
        assert!(delay <= LATEST_PAGE && triggers.len() <= MOST_MESSAGES, "{context}");
        assert_eq!(self.open_incidents(), BTreeSet::new(), "{context}");
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// `JUMPWATCH_TEST_SEEDS` is a count, or a range such as `5-8`.
fn seeds(usual: u64) -> std::ops::RangeInclusive<u64> {
    let Ok(seeds) = std::env::var("JUMPWATCH_TEST_SEEDS") else { return 1..=usual };
    let (first, last) = seeds.split_once('-').unwrap_or(("1", &seeds));
    first.parse().unwrap()..=last.parse().unwrap()
}

#[test]
#[ignore = "needs real market data"]
fn a_daemon_pages_a_crash_once_and_in_time_whatever_else_fails() {
    for seed in seeds(2) {
        let drill = Drill::new(seed, Receiver::healthy());
        drill.desk.run("replay warm.csv --calendar 24x7 --state s.db").ok();
        let config = drill.venue.serve() + &drill.sink();
        let mut daemon = configured(&drill.desk, &config, "");
        drill.run(seed, || {
            daemon.signal("KILL");
            // The next daemon has to wait for the lock of the last.
            eventually(|| File::open(drill.desk.path("s.db.lock")).unwrap().try_lock().ok());
            daemon = configured(&drill.desk, &config, "");
        });
        daemon.stop();
    }
}

struct Broker(Child);

impl Drop for Broker {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
#[ignore = "needs real market data, nats-server, and the right to make network namespaces"]
fn a_cluster_does_so_too_when_the_link_between_a_worker_and_the_broker_is_cut() {
    for seed in seeds(1) {
        let network = Network::new(seed);
        let drill = Drill::new(seed, Receiver::at(&network.own_address(), |_, _| "200 OK"));
        let desk =
            drill.desk.write("worker.toml", drill.sink()).write("feed.toml", drill.venue.serve());
        let log = File::create(desk.path("broker.log")).unwrap();
        let mut broker = network.command_on("broker", "nats-server");
        broker.args(["-js", "-sd", "."]).current_dir(desk.path("")).stderr(log);
        let _broker = Broker(broker.spawn().unwrap());
        eventually(|| text_of(desk.path("broker.log")).contains("Server is ready").then_some(()));

        let [near, far] = network.broker_addresses().map(|address| format!("nats://{address}"));
        let worker = |url: &str, command: Command, config: &str| {
            let arguments = format!("run --feed nats --url {url} --threads 1 --config {config}");
            Daemon::start_with(desk, &arguments, command, &[("MASSIVE_API_KEY", "key")])
        };
        let binary = env!("CARGO_BIN_EXE_jumpwatch");
        // The past is read by a worker without a pager.
        desk.write("quiet.toml", "");
        let warming = worker(&near, Command::new(binary), "quiet.toml");
        desk.run(&format!("publish warm.csv --calendar 24x7 --keep-open --to {near}")).ok();
        let bars = (SYMBOLS * 2 * 1440) as f64;
        eventually(|| warming.metric("ticks_total", "").filter(|ticks| *ticks >= bars));
        thread::sleep(Duration::from_secs(25));
        warming.stop();

        let cut_off = worker(&far, network.command_on("worker", binary), "worker.toml");
        cut_off.logs("feeds the sinks");
        let other = worker(&near, Command::new(binary), "worker.toml");
        eventually(|| other.metric("partition_owned", "").filter(|owned| *owned >= 7.0));
        let _publisher = Daemon::start(desk, &format!("publish --config feed.toml --to {near}"));
        drill.run(seed, || network.set_workers_link(false));
        assert!(cut_off.log().contains("the lease is lost"));
        network.set_workers_link(true);
        eventually(|| other.metric("partition_owned", "").filter(|owned| *owned <= 9.0));
    }
}
