//! `jumpwatch history`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;

use jiff::civil::Date;
use serde_json::Value;

use super::failure::Failure;
use crate::config::values::Setting;
use crate::feed::SymbolFilter;
use crate::sink::figures;
use crate::store::{Bound, EventFilter, read_events};

#[derive(clap::Args)]
pub struct Command {
    /// The state file, which a daemon may be writing
    #[arg(long, value_name = "FILE", env = "JUMPWATCH_STATE", hide_env = true)]
    state: PathBuf,
    /// Only these symbols: names or patterns
    #[arg(long, value_name = "A,B*", value_parser = SymbolFilter::read)]
    symbols: Option<SymbolFilter>,
    /// From this date, in the market's zone, or from this RFC 3339 time
    #[arg(long, value_name = "WHEN", value_parser = bound)]
    from: Option<Bound>,
    /// Up to and including this date or time
    #[arg(long, value_name = "WHEN", value_parser = bound)]
    to: Option<Bound>,
    /// Only these types of event
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = ["jump", "burst", "flag", "warning", "retraction", "gap", "day"])]
    types: Vec<String>,
    /// JSON lines also on a terminal, as they always are in a pipe or a file
    #[arg(long)]
    json: bool,
}

fn bound(text: &str) -> Result<Bound, String> {
    let time = text.parse::<jiff::Timestamp>().map(|time| Bound::Time(time.into()));
    time.or_else(|_| Date::read(text).map(Bound::Date)).map_err(|_| {
        "give a date such as 2024-03-20, or a time such as 2024-03-20T14:00:00-04:00".to_owned()
    })
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let filter =
            EventFilter { symbols: self.symbols, types: self.types, from: self.from, to: self.to };
        let is_for_people = !self.json && io::stdout().is_terminal();
        let (mut out, mut written) = (BufWriter::new(io::stdout().lock()), Ok(()));
        let write = |json: &str| {
            written = if is_for_people {
                writeln!(out, "{}", line(&serde_json::from_str(json).unwrap_or_default()))
            } else {
                writeln!(out, "{json}")
            };
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        read_events(&self.state, &filter, write).map_err(Failure::of_store(&self.state))?;
        written.and_then(|()| out.flush()).map_err(Failure::writing("standard output"))
    }
}

fn line(event: &Value) -> String {
    let text = |key: &str| event[key].as_str().map(|text| text.escape_debug().to_string());
    let when = text("time")
        .map(|time| time.chars().take(19).collect::<String>().replace('T', " "))
        .or_else(|| text("date"));
    let details = [
        event["return"].as_f64().map(figures::change),
        event["sigmas"].as_f64().map(|sigmas| format!("{sigmas:.1} sigmas")),
        event["p_value"].as_f64().map(|p| format!("p {}", figures::p_value(p))),
        text("cause"),
        text("verdict"),
        text("reason"),
    ];
    let [when, symbol, kind] = [when, text("symbol"), text("type")].map(Option::unwrap_or_default);
    format!(
        "{when:<19}  {symbol:<8} {kind:<10} {}",
        details.into_iter().flatten().collect::<Vec<_>>().join(", ")
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_line_has_what_the_event_has() {
        let gap = serde_json::json!({"type": "gap", "symbol": "A", "time": "2024-03-20T09:30:00.5-04:00", "return": 0.01, "sigmas": null, "cause": "night"});
        assert_eq!(super::line(&gap), "2024-03-20 09:30:00  A        gap        +1.01%, night");
    }
}
