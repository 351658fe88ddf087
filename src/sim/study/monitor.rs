//! The shipped monitor from ticks to events, with its default settings but for the bar and alpha.

use jiff::ToSpan;
use rand::RngExt;

use super::Lab;
use super::table::{Cell, Table};
use crate::detect::Alpha;
use crate::detect::intraday::{Gumbel, LeeMykland};
use crate::event::{Event, Verdict};
use crate::market::{BarLength, Calendar, MINUTE, Nanos, SECOND, Session, Tick};
use crate::monitor::{Monitor, Output, Settings};
use crate::sim::simulator::{Planted, SimulatedDay, Stress};
use crate::sim::{Model, Random, Scenario, Simulator};

const BARS: [BarLength; 2] = [BarLength::ONE_MINUTE, BarLength::FIVE_MINUTES];
const ALPHAS: [f64; 2] = [0.05, 0.01];
const JUMP_SIGMAS: [f64; 4] = [3.0, 5.0, 10.0, 20.0];
/// They fill LM's window, which bursts are measured by.
const WARM_UP_DAYS: usize = 2;
const SESSION: Nanos = 390 * MINUTE;
/// The first so many scenarios also have their power measured.
const POWER_SCENARIOS: usize = 7;

fn scenarios() -> Vec<(&'static str, Scenario)> {
    let sv1f = || Scenario::new(Model::Sv1f);
    let in_cents = |price| Scenario { price, rounds_to_cents: true, ..sv1f() };
    let stressed = |stress| Scenario { stress: Some(stress), ..sv1f() };
    vec![
        ("Constant volatility", Scenario::new(Model::Brownian)),
        ("SV1F", sv1f()),
        ("SV2F", Scenario::new(Model::Sv2f)),
        ("U-shape", Scenario { u_shape: true, ..sv1f() }),
        ("Noise of 0.052%", Scenario { noise: 0.00052, ..sv1f() }),
        ("Cents at $10", in_cents(10.0)),
        ("A trade a minute", Scenario { interval: MINUTE, irregular: true, ..in_cents(50.0) }),
        ("Bad prints, 1 in 1,000", Scenario { bad_prints: 0.001, irregular: true, ..sv1f() }),
        ("U-shape and overnight", Scenario { u_shape: true, overnight: 0.5, ..sv1f() }),
        (
            "SV2F, U-shape and overnight",
            Scenario { u_shape: true, overnight: 0.5, ..Scenario::new(Model::Sv2f) },
        ),
        ("Stress: volatility triples at once", stressed(Stress::VolatilityStep)),
        ("Stress: log volatility moves 2 per √day", stressed(Stress::WildVolatility)),
        ("Stress: Student-t(5) returns", stressed(Stress::FatTails)),
    ]
}

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    false_alarms(lab).into_iter().chain(power(lab)).collect()
}

/// What a monitor said about one day. Times are from the open.
#[derive(Clone, Default)]
struct Said {
    jumps: Vec<Nanos>,
    has_burst: bool,
    has_jump_verdict: bool,
    /// When each warning came out, which is after the ticks that confirmed its own.
    warnings: Vec<Nanos>,
    /// Whether LM as published, without the monitor's guards, flags a bar.
    textbook_fires: bool,
}

struct Watch {
    monitor: Monitor,
    textbook: LeeMykland,
    alpha: f64,
}

impl Watch {
    fn new(bar: BarLength, alpha: f64) -> Self {
        let level = Alpha::new(alpha).expect("the levels are fixed");
        let settings =
            Settings { bar, alpha: level, reports_bars: true, ..Settings::new(Calendar::nyse()) };
        let bars = settings.calendar.regular_bars(bar);
        let monitor = Monitor::new("SIM".parse().expect("it is a symbol"), &settings)
            .expect("the settings are fixed");
        Self { monitor, textbook: LeeMykland::new(bars, LeeMykland::usual_window(bars)), alpha }
    }

    fn day(&mut self, session: &Session, day: &SimulatedDay) -> Said {
        let (mut said, mut outputs, open) = (Said::default(), Vec::new(), session.open());
        for &(time, price) in &day.trades {
            let known = outputs.len();
            self.monitor.on_tick(Tick::trade(open.plus(time), price), &mut outputs);
            if outputs[known..]
                .iter()
                .any(|output| matches!(output, Output::Event(Event::Warning(_))))
            {
                said.warnings.push(time);
            }
        }
        self.monitor.advance_to(session.close().plus(SECOND), &mut outputs);
        for output in outputs {
            match output {
                Output::Event(Event::Jump(jump)) => {
                    said.jumps.push(jump.time.instant().since(open))
                }
                Output::Event(Event::Burst(_)) => said.has_burst = true,
                Output::Event(_) => {}
                Output::Day(day) => said.has_jump_verdict = day.verdict().0 == Verdict::Jump,
                Output::Bar(bar) => {
                    let statistic = self.textbook.statistic(bar.log_return);
                    said.textbook_fires |=
                        statistic.is_some_and(|statistic| Gumbel::tail(statistic) < self.alpha);
                    self.textbook.push(bar.log_return);
                }
            }
        }
        said
    }
}

/// Calls `day` for consecutive full sessions, and keeps what it gives after the warm-up.
fn run<T>(
    scenario: &Scenario,
    days: usize,
    random: &mut Random,
    mut day: impl FnMut(&Session, &mut Simulator, &mut Random) -> T,
) -> Vec<T> {
    let calendar = Calendar::nyse();
    let sessions =
        jiff::civil::date(2024, 1, 2).series(1.day()).filter_map(|date| calendar.session_on(date));
    let mut simulator = Simulator::new(scenario.clone(), random.random(), 0);
    let next = |session: Session| {
        simulator.restore_price();
        day(&session, &mut simulator, random)
    };
    let mut all: Vec<T> = sessions
        .filter(|session| session.length() == SESSION)
        .take(WARM_UP_DAYS + days)
        .map(next)
        .collect();
    all.split_off(WARM_UP_DAYS)
}

fn false_alarms(lab: &Lab<'_>) -> [Table; 2] {
    let design = "Jump-free days with each alarm, in percent. A verdict is that of the `day` event, and textbook LM runs \
                  on the same bars without any guard. Scenarios change SV1F, with a trade every second, unless they name another model.";
    let mut tables = BARS.map(|bar| {
        let columns = [
            "Jump, alpha 5%",
            "Verdict, 5%",
            "Textbook LM, 5%",
            "Jump, alpha 1%",
            "Verdict, 1%",
            "Textbook LM, 1%",
            "Burst, 1%",
        ];
        Table::new(format!("False alarms of the monitor on {bar} bars"), design, columns)
    });
    for (label, scenario) in scenarios() {
        let days = lab.in_runs_of_days(label, |days, random| {
            let mut watches = BARS.map(|bar| ALPHAS.map(|alpha| Watch::new(bar, alpha)));
            run(&scenario, days, random, |session, simulator, _| {
                let day = simulator.day(SESSION, None);
                watches
                    .each_mut()
                    .map(|by_alpha| by_alpha.each_mut().map(|watch| watch.day(session, &day)))
            })
        });
        for (bar, table) in tables.iter_mut().enumerate() {
            let rate = |alpha: usize, alarm: fn(&Said) -> bool| {
                Cell::rate(days.iter().map(|day| alarm(&day[bar][alpha])))
            };
            let alarms: [fn(&Said) -> bool; 3] = [
                |said| !said.jumps.is_empty(),
                |said| said.has_jump_verdict,
                |said| said.textbook_fires,
            ];
            let cells = [0, 1].map(|alpha| alarms.map(|alarm| rate(alpha, alarm))).concat();
            table.row(label, cells.into_iter().chain([rate(1, |said| said.has_burst)]));
        }
    }
    tables
}

fn power(lab: &Lab<'_>) -> [Table; 2] {
    BARS.map(|bar| {
        let design = "Jumps that are a `jump` in their own bar, in percent, at alpha 1%. Each day has one, at a random time, \
                      in standard deviations of an observed bar. The last columns are for 10 and 20 sigmas: \
                      those warned of within a bar's length, and the seconds until that warning.";
        let sizes = JUMP_SIGMAS.map(|sigmas| format!("{sigmas} sigmas"));
        let columns = sizes.into_iter().chain(["Warned", "Median delay", "95th percentile"].map(String::from));
        let mut table = Table::new(format!("Power of the monitor on {bar} bars"), design, columns);
        for (label, scenario) in &scenarios()[..POWER_SCENARIOS] {
            let days = lab.in_runs_of_days(&format!("{label}, jumps in {bar}"), |days, random| {
                let mut watch = Watch::new(bar, Alpha::default().get());
                run(scenario, days, random, |session, simulator, random| {
                    let (at, size) = (random.random_range(1..=SESSION), JUMP_SIGMAS[random.random_range(0..JUMP_SIGMAS.len())]);
                    let planted = Planted { at, sigmas: if random.random() { size } else { -size }, bar };
                    let said = watch.day(session, &simulator.day(SESSION, Some(planted)));
                    let is_in_bar = |time: &Nanos| (at..at + bar.nanos()).contains(time);
                    let delay = said.warnings.iter().copied().find(is_in_bar).map(|time| (time - at) as f64 / SECOND as f64);
                    (size, said.jumps.iter().any(is_in_bar), delay)
                })
            });
            let found = JUMP_SIGMAS.map(|sigmas| Cell::rate(days.iter().filter(|day| day.0 == sigmas).map(|day| day.1)));
            let delays = days.iter().filter(|day| day.0 >= 10.0).map(|day| day.2);
            let quantiles = [0.5, 0.95].map(|share| Cell::quantile(delays.clone().flatten(), share));
            table.row(*label, found.into_iter().chain([Cell::rate(delays.map(|delay| delay.is_some()))]).chain(quantiles));
        }
        table
    })
}
