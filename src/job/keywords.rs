//! The settings of a job or a pipeline, from the keywords of a program. Each keyword is a key of the config.

use jiff::civil::Date;

use super::overnight::Overnight;
use super::pooling::Sampling;
use super::{AnalysisJob, EmpiricalJob, Failure, JobInput, ReplayJob};
use crate::config::Options;
use crate::detect::pool::SpanLength;
use crate::event::GapCause;
use crate::market::BarLength;
use crate::pipeline::Pipeline;
use crate::settings::{Preferences, Setting, ValueError, one_of};

/// Each keyword, with its value as the text that its flag would have.
pub type Keywords = Vec<(String, String)>;

/// The keywords of a replay beside those of the config.
const OF_REPLAY: [&str; 5] = ["from", "to", "replace", "pool", "sampling"];
/// A program takes a replay's results itself, so it has no use for these.
const NOT_FOR_REPLAY: [&str; 5] = ["json", "listen", "notify", "dry_run", "speed"];

const OF_ANALYSIS: [&str; 8] =
    ["pool", "bar", "alpha", "set", "config", "lm_window", "leader", "overnight"];
const NOT_FOR_ANALYSIS: [&str; 3] = ["json", "out", "out_format"];

/// The keys of reading and writing, which a pipeline does not do.
const NOT_FOR_PIPELINE: [&str; 19] = [
    "symbols",
    "symbol",
    "date",
    "format",
    "columns",
    "time_format",
    "decimal",
    "bar_stamp",
    "strict",
    "sort",
    "threads",
    "json",
    "out",
    "out_format",
    "rolling",
    "state",
    "listen",
    "record",
    "retention",
];

/// A misspelt keyword is taken to mean a known one that is at least so similar, by Jaro's measure.
const LEAST_SIMILARITY: f64 = 0.8;

/// Checks that each of the `keywords` is among those that are `known`, and not among the `refused`.
fn check_names(keywords: &Keywords, known: &[&[&str]], refused: &[&str]) -> Result<(), Failure> {
    let known = known.concat();
    for (keyword, _) in keywords {
        if refused.contains(&keyword.as_str()) {
            return Err(Failure::Refused(format!("{keyword} is only for the command")));
        } else if !known.contains(&keyword.as_str()) {
            let similarity = |name: &&str| strsim::jaro(keyword, name);
            let closest =
                known.iter().copied().max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
            let hint = closest
                .filter(|name| similarity(name) >= LEAST_SIMILARITY)
                .map(|name| format!("; did you mean '{name}'?"));
            return Err(Failure::Refused(format!(
                "there is no setting '{keyword}'{}",
                hint.unwrap_or_default()
            )));
        }
    }
    Ok(())
}

/// For `map_err` on reading the value of `keyword`.
fn of_keyword(keyword: &str) -> impl Fn(ValueError) -> Failure {
    move |cause| Failure::Refused(format!("{keyword}: {cause}"))
}

impl ReplayJob {
    /// A replay of `input` that contacts no sink.
    pub fn of_keywords(input: JobInput, keywords: &Keywords) -> Result<Self, Failure> {
        check_names(keywords, &[Options::KEYS, &OF_REPLAY], &NOT_FOR_REPLAY)?;
        let mut job = Self { input, ..Self::default() };
        for (keyword, text) in keywords {
            let read = match keyword.as_str() {
                "from" => Date::read(text).map(|date| job.from = Some(date)),
                "to" => Date::read(text).map(|date| job.to = Some(date)),
                "pool" => SpanLength::read(text).map(|length| job.pool = Some(length)),
                "sampling" => Sampling::read(text).map(|sampling| job.sampling = sampling),
                "replace" => bool::read(text).map(|replaces| job.replace = replaces),
                key => job.options.set(key, text),
            };
            read.map_err(of_keyword(keyword))?;
        }
        Ok(job)
    }
}

impl EmpiricalJob {
    /// The empirical study of the prices in `input`.
    pub fn of_keywords(input: JobInput, keywords: &Keywords) -> Result<Self, Failure> {
        check_names(
            keywords,
            &[Options::KEYS, &OF_REPLAY],
            &["out", "out_format", "pool", "replace"],
        )?;
        ReplayJob::of_keywords(input, keywords).map(Self)
    }
}

impl AnalysisJob {
    /// An analysis of the returns in `input`.
    pub fn of_keywords(input: JobInput, keywords: &Keywords) -> Result<Self, Failure> {
        check_names(keywords, &[&OF_ANALYSIS], &NOT_FOR_ANALYSIS)?;
        let mut job = Self { input, ..Self::default() };
        for (keyword, text) in keywords {
            let read = match keyword.as_str() {
                "bar" => BarLength::read(text).map(|bar| job.bar = Some(bar)),
                "lm_window" => job.options.set("set", &format!("lm_window={text}")),
                "overnight" => Overnight::read(text).map(|choice| job.overnight = Some(choice)),
                "pool" => SpanLength::read(text).map(|length| job.pool = Some(length)),
                "leader" => String::read(text).map(|name| job.leader = Some(name)),
                key => job.options.set(key, text),
            };
            read.map_err(of_keyword(keyword))?;
        }
        Ok(job)
    }
}

/// A pipeline with the settings of `run`, which goes on from `saved` bytes if there are any.
/// If it `has_sinks`, it has the rules of those in the config.
pub fn pipeline(
    keywords: &Keywords,
    saved: Option<&[u8]>,
    has_sinks: bool,
) -> Result<Pipeline, Failure> {
    check_names(keywords, &[Options::KEYS, &["spacing"]], &NOT_FOR_PIPELINE)?;
    let mut options = Options::default();
    let mut spacing = None;
    for (keyword, text) in keywords {
        let read = match keyword.as_str() {
            "spacing" => BarLength::read(text).map(|length| spacing = Some(length)),
            key => options.set(key, text),
        };
        read.map_err(of_keyword(keyword))?;
    }
    let options = options.with_file()?;
    let preferences = Preferences { spacing, reports_bars: false, ..options.preferences()? };
    let mut pipeline = match saved {
        Some(bytes) => Pipeline::restore(bytes, preferences).map_err(Failure::refused)?,
        None => Pipeline::new(preferences).map_err(Failure::refused)?,
    };
    let alerting =
        if has_sinks { options.alerting_on_trial()? } else { options.alerting_without_sinks()? };
    if has_sinks && alerting.sinks.is_empty() {
        return Err(Failure::refused("alerts needs a config with [[sinks]]"));
    }
    alerting.apply_to(pipeline.stage_mut());
    Ok(pipeline)
}

/// The cause of a gap that has this `name`.
pub fn gap_cause(name: &str) -> Result<GapCause, Failure> {
    one_of(name, GapCause::ALL.map(|cause| (cause.name(), cause))).map_err(Failure::refused)
}
