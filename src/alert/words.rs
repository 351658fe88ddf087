//! Shocks in words that need no manual. Percentages are simple returns.

use crate::event::{self, MarketShock, Mover, RuleMove, Shock};
use crate::figures::{self, counted};

/// A rarity that rests on fewer days than this says so.
const FEW_DAYS: usize = 20;
/// "The largest since" says nothing of so few days ago.
const RECENT_DAYS: i32 = 7;

/// No figure beyond a year is given, as that would be an extrapolation.
pub fn rarity(once_in_days: f64) -> &'static str {
    match once_in_days {
        ..2.0 => "most days",
        ..4.0 => "every few days",
        ..7.5 => "about once a week",
        ..15.0 => "about twice a month",
        ..42.0 => "about once a month",
        ..90.0 => "about once a quarter",
        ..180.0 => "about twice a year",
        ..365.0 => "about once a year",
        _ => "rarer than once a year",
    }
}

/// To a tenth of a percent, or to a hundredth if it is under one.
pub fn percent(log_return: f64) -> String {
    let percent = 100.0 * log_return.exp_m1();
    format!("{percent:+.*}%", if percent.abs() < 0.995 { 2 } else { 1 })
}

/// As in `-12.5% overnight, 142.62 to 124.80; rarer than once a year`.
pub fn shock(shock: &Shock) -> String {
    let [before, after] = figures::prices([shock.price_before, shock.price_after]);
    let (size, span) = (percent(shock.log_return), shock.span());
    let mut words = format!("{size} {span}, {before} to {after}; {}", rarity(shock.once_in_days));
    words.extend(doubt(shock.days_seen));
    words.extend(record(shock).map(|record| format!(", {record}")));
    words.extend((shock.jump == Some(true)).then_some("; a jump"));
    words.extend(shock.possible_split.as_ref().map(|ratio| format!("; possibly a {ratio} split")));
    words
}

/// What follows a rarity that rests on few days.
pub fn doubt(days_seen: usize) -> Option<String> {
    match days_seen {
        0 => Some(", a guess without an earlier day".to_owned()),
        1..FEW_DAYS => Some(format!(", going by only {}", counted(days_seen as u64, "day"))),
        _ => None,
    }
}

/// As in `the largest since 5 August`.
pub fn record(shock: &Shock) -> Option<String> {
    let today = shock.time.date_before();
    match (shock.largest_since, shock.days_seen) {
        (_, ..FEW_DAYS) => None,
        (None, days) => Some(format!("the largest in the {days} days seen")),
        (Some(date), _) => ((today - date).get_days() > RECENT_DAYS).then(|| {
            let form = if date.year() == today.year() { "%-d %B" } else { "%-d %B %Y" };
            format!("the largest since {}", date.strftime(form))
        }),
    }
}

/// As in `31 of 99 instruments at once, by a median -5.2% overnight, about once a month; NVDA moved most, …`.
pub fn market_shock(whole: &MarketShock) -> String {
    let (count, active, median) = (whole.symbols.len(), whole.active, percent(whole.log_return));
    let (name, size) = (&whole.largest.symbol, percent(whole.largest.log_return));
    let span = event::span(whole.from, whole.time, whole.across);
    let [usual, own] = [whole.once_in_days, whole.largest.once_in_days].map(rarity);
    let mut words = format!(
        "{count} of {active} {} at once, by a median {median} {span}, {usual}; {name} moved most, {size}, {own}",
        instruments(&whole.group)
    );
    let named = |it: &Mover| format!("{} {}", it.symbol, percent(it.log_return));
    let rarest: Vec<String> = whole.rarest.iter().map(named).collect();
    words.extend(
        (!rarest.is_empty()).then(|| format!("; far rarer than the rest: {}", rarest.join(", "))),
    );
    words
}

/// As in `instruments of futures`.
pub fn instruments(group: &Option<String>) -> String {
    group.as_ref().map_or("instruments".to_owned(), |name| format!("instruments of {name}"))
}

/// As in `-3.1% in 4 min, 100.0 to 96.9; the rule 3%/5m`.
pub fn rule_move(it: &RuleMove) -> String {
    let [before, after] = figures::prices([it.price_before, it.price_after]);
    let span = event::span(it.from, it.time, None);
    format!("{} {span}, {before} to {after}; the rule {}", percent(it.log_return), it.rule)
}

/// Keeps a name on its line.
pub fn one_line(text: &str) -> String {
    let breaks = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
    text.chars()
        .map(|c| if breaks(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}
