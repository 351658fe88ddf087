//! Shocks in words that need no manual. Percentages are simple returns.

use crate::event::{self, Action, MarketShock, Mover, Pnl, RuleMove, Shock, Window};
use crate::figures::{self, counted};
use crate::market::{LocalTime, MINUTE, Nanos, disturbs_text};

/// A rarity that rests on fewer days than this says so.
const FEW_DAYS: usize = 20;
/// "The largest since" says nothing of so few days ago.
const RECENT_DAYS: i32 = 7;
/// A record and a rarity that are further apart than this factor would seem to contradict each other.
const PLAUSIBLE_FACTOR: f64 = 4.0;
/// A whole move is worth words of its own once it is this many times the shock's.
const LARGER_WHOLE: f64 = 1.1;
/// A market did not move "at once" if a member's shock, or the start of the median member's move, is older than this.
const QUICK: Nanos = 15 * MINUTE;
/// A market shock of up to this many members is told name by name.
const FEW_MEMBERS: usize = 10;
/// The message of a larger one names at least this many.
const LEAST_NAMED: usize = 3;
/// A message names this many releases beside the first. Its event has them all.
const MOST_OTHER_RELEASES: usize = 4;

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

/// As in `once in 1,200 days`, for those who ask why an alert was held back.
pub fn once_in(days: f64) -> String {
    format!("once in {} days", figures::count(days.round() as u64))
}

/// To a tenth of a percent, or to a hundredth if it is under one.
pub fn percent(log_return: f64) -> String {
    let percent = 100.0 * log_return.exp_m1();
    format!("{percent:+.*}%", if percent.abs() < 0.995 { 2 } else { 1 })
}

/// As in `-7.3% in 5 min, and -18% since 13:36, 4390 to 3600; rarer than once a year`.
pub fn shock(shock: &Shock) -> String {
    let mut words = format!("{} {}", percent(shock.log_return), shock.span());
    let mut start = shock.price_before;
    if let Some(whole) = whole_move(shock) {
        words += &format!(", and {whole}");
        start = shock.whole_move().price_before;
    }
    words += &format!(", {}; ", from_to(start, shock.price_after, shock.adjusted));
    if let Some(ratio) = &shock.possible_split {
        words += &format!("possibly a {ratio} split, and otherwise ");
    }
    words += rarity(shock.once_in_days);
    words.extend(doubt(shock.days_seen));
    words.extend(record(shock).map(|record| format!(", {record}")));
    if shock.jump == Some(true) {
        let is_short = shock.window.is_none_or(|window| window == Window::FiveMinutes);
        words += if is_short { "; a jump" } else { "; with a jump in it" };
    }
    words
}

/// As in `100.0 to 96.9`. A `start` that `is_adjusted` never traded, so it gets the decimals of the `end`, and at least two.
fn from_to(start: f64, end: f64, is_adjusted: bool) -> String {
    if !is_adjusted {
        return figures::prices([start, end]).join(" to ");
    }
    let end = figures::price(end);
    let decimals = end.split_once('.').map_or(0, |(_, decimals)| decimals.len()).max(2);
    format!("{start:.decimals$} (adjusted) to {end}")
}

/// As in `-18% since 13:36`, if the whole move is much more than the shock's own.
pub fn whole_move(shock: &Shock) -> Option<String> {
    let whole = shock.whole_move();
    let size = larger_whole(shock.log_return, whole.log_return)?;
    Some(format!("{size} since {}", clock(whole.from, shock.known_at())))
}

/// The size of a `whole` move that is much more than its `part`. From 10% on it has no decimal,
/// unless it would then be a fall of 100%.
fn larger_whole(part: f64, whole: f64) -> Option<String> {
    let in_percent = 100.0 * whole.exp_m1();
    let is_larger = in_percent.abs() >= LARGER_WHOLE * 100.0 * part.exp_m1().abs();
    let has_no_decimal = in_percent.abs() >= 9.95 && in_percent > -99.0;
    is_larger.then(|| if has_no_decimal { format!("{in_percent:+.0}%") } else { percent(whole) })
}

/// The time of day of `time`, with its date if that is not the date of `now`.
pub(super) fn clock(time: LocalTime, now: LocalTime) -> String {
    let is_same_day = time.civil().date() == now.civil().date();
    time.civil().strftime(if is_same_day { "%H:%M" } else { "%H:%M on %-d %B" }).to_string()
}

/// What follows a rarity that rests on few days.
pub fn doubt(days_seen: usize) -> Option<String> {
    match days_seen {
        0 => Some(", a guess without an earlier day".to_owned()),
        1..FEW_DAYS => Some(format!(", going by only {}", counted(days_seen as u64, "day"))),
        _ => None,
    }
}

/// As in `the largest since 5 August`. It is left out where it would seem to contradict the rarity.
pub fn record(shock: &Shock) -> Option<String> {
    if shock.days_seen < FEW_DAYS || shock.possible_split.is_some() {
        return None;
    }
    let today = shock.time.date_before();
    let days_ago = shock.largest_since.map(|date| (today - date).get_days());
    let record_days = days_ago.map_or(shock.days_seen as f64, f64::from);
    let rarity = shock.once_in_days.min(365.0);
    let is_too_long = record_days > PLAUSIBLE_FACTOR * rarity;
    match shock.largest_since {
        _ if is_too_long => None,
        None => Some(format!("the largest in the {} days seen", shock.days_seen)),
        Some(_) if days_ago <= Some(RECENT_DAYS) || PLAUSIBLE_FACTOR * record_days < rarity => None,
        Some(date) => {
            let form = if date.year() == today.year() { "%-d %B" } else { "%-d %B %Y" };
            Some(format!("the largest since {}", date.strftime(form)))
        }
    }
}

/// As in `31 of 99 instruments fell at once, by a median -5.2% overnight, about once a month; among them NVDA -12.5%, …`.
pub fn market_shock(whole: &MarketShock) -> String {
    let count = whole.symbols.len();
    let is_recent = |time: LocalTime| whole.time.instant().since(time.instant()) <= QUICK;
    let is_quick = whole.first_shock_at.is_none_or(is_recent)
        && (whole.across.is_some() || is_recent(whole.from));
    let verb = match (whole.is_rise(), whole.at_once && is_quick) {
        (false, true) => "fell at once",
        (true, true) => "rose at once",
        (false, false) => "have fallen",
        (true, false) => "have risen",
    };
    let mut words = format!(
        "{count} of {} {} {verb}, by a median {} {}, {}",
        whole.active,
        instruments(&whole.group),
        percent(whole.log_return),
        event::span(whole.from, whole.time, whole.across),
        rarity(whole.once_in_days)
    );
    words.extend(whole.days_seen.and_then(doubt));

    let mut named: Vec<&Mover> = whole.reached.iter().collect();
    let least = if count <= FEW_MEMBERS { count } else { LEAST_NAMED };
    for mover in whole.rarest.iter().take(least).chain([&whole.largest]) {
        if named.iter().all(|other| other.symbol != mover.symbol) {
            named.push(mover);
        }
    }
    let names = Vec::from_iter(named.iter().copied().map(mover)).join(", ");
    format!("{words}{} {names}", if named.len() >= count { ":" } else { "; among them" })
}

/// As in `ETH -7.3% (-18% in all)`.
fn mover(mover: &Mover) -> String {
    let whole = mover.whole_return.and_then(|whole| larger_whole(mover.log_return, whole));
    let whole = whole.map(|size| format!(" ({size} in all)")).unwrap_or_default();
    format!("{} {}{whole}", mover.symbol, percent(mover.log_return))
}

/// As in `instruments of futures`.
pub fn instruments(group: &Option<String>) -> String {
    group.as_ref().map_or("instruments".to_owned(), |name| format!("instruments of {name}"))
}

/// As in `-3.1% in 4 min, 100.0 to 96.9; the rule 3%/5m`.
pub fn rule_move(it: &RuleMove) -> String {
    let prices = from_to(it.price_before, it.price_after, it.adjusted);
    let again = if it.escalates { ", again" } else { "" };
    let span = event::span(it.from, it.time, None);
    let split = it
        .possible_split
        .as_ref()
        .map(|ratio| format!("; possibly a {ratio} split"))
        .unwrap_or_default();
    format!("{} {span}, {prices}; the rule {}{again}{split}", percent(it.log_return), it.rule)
}

/// As in `cost 12,300 USD and made 40.50 EUR on 14 positions`, unless no position was touched.
pub fn pnl(all: &[Pnl]) -> Option<String> {
    let of_currency = |pnl: &Pnl| {
        let verb = if pnl.amount < 0.0 { "cost" } else { "made" };
        let amount = match pnl.amount.abs() {
            large @ 99.995.. => figures::count(large.round() as u64),
            small @ 1.0.. => format!("{small:.2}"),
            // An amount in bitcoin may be a small fraction.
            tiny => figures::price(format!("{tiny:.2e}").parse().unwrap_or(tiny)),
        };
        let currency = pnl.currency.as_ref().map(|name| format!(" {name}")).unwrap_or_default();
        format!("{verb} {amount}{currency}")
    };
    let amounts = Vec::from_iter(all.iter().map(of_currency)).join(" and ");
    match all.iter().map(|pnl| pnl.positions).sum() {
        0 => None,
        1 => Some(amounts),
        positions => Some(format!("{amounts} on {positions} positions")),
    }
}

/// As in `had a 10:1 split, so 1200 counts as 120`.
pub fn action(action: &Action) -> String {
    let split = action.split.map(|ratio| match ratio < 1.0 {
        true => format!("a 1:{} split", figures::price(ratio.recip())),
        false => format!("a {}:1 split", figures::price(ratio)),
    });
    let dividend = action.dividend.map(|cash| format!("a dividend of {}", figures::price(cash)));
    let both = Vec::from_iter(split.into_iter().chain(dividend)).join(" and ");
    let [before, adjusted] = [action.price_before, action.price_adjusted].map(figures::price);
    format!("had {both}, so {before} counts as {adjusted}")
}

/// As in `on the release Payrolls (with Hourly Earnings, Unemployment Rate)`.
pub fn releases(named: &str, all: &[String]) -> String {
    let others: Vec<&str> = all.iter().map(String::as_str).filter(|it| *it != named).collect();
    if others.is_empty() {
        return format!("on the release {named}");
    }
    format!("on the release {named} (with {})", figures::first_of(&others, MOST_OTHER_RELEASES))
}

/// Keeps a name on its line, and keeps it from turning the figures after it round.
pub fn one_line(text: &str) -> String {
    text.chars()
        .map(|c| if disturbs_text(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}
