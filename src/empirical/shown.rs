//! The findings for people: as Markdown tables, and as a page with plots.

use std::collections::HashMap;

use serde::Serialize;
use statrs::statistics::{Data, Median};

use super::Findings;
use super::section::{Figure, Layout, Section, Unit};
use super::tally::binomial_error;
use crate::detect::Decision;
use crate::estimate::finite;
use crate::figures::{MISSING, counted};
use crate::view;

/// With more instruments than the papers' five, one table of them all takes the place of theirs.
const MOST_INSTRUMENTS: usize = 5;

/// A share of fewer cases is shown as a count, since its standard error says little.
const LEAST_FOR_PERCENT: usize = 100;

/// One table of the study, for all instruments.
#[derive(Serialize)]
struct ShownSection {
    title: &'static str,
    explanation: &'static str,
    /// What the columns are called in a plot, if there is one.
    across: Option<&'static str>,
    /// Whether the values are in percent.
    is_percent: bool,
    /// Why there is no table.
    lack: Option<String>,
    tables: Vec<ShownTable>,
    #[serde(skip)]
    is_appendix: bool,
}

#[derive(Serialize)]
struct ShownTable {
    /// The symbol, or how many symbols are taken together.
    caption: String,
    columns: Vec<String>,
    rows: Vec<(String, Vec<ShownCell>)>,
}

#[derive(Default, Serialize)]
struct ShownCell {
    text: String,
    value: Option<f64>,
    standard_error: Option<f64>,
    published: Option<f64>,
}

fn legend(findings: &Findings) -> String {
    format!(
        "The tests are at a level of {}, unless a table names another. A figure has its standard error after ±, and a published one in brackets. \
         With * its test rejects, and with ? that is undecided. A row or a column that the prices cannot give is left out. \
         With over {MOST_INSTRUMENTS} symbols, a share is of all their days or spans, and any other figure is their median.",
        findings.alpha
    )
}

/// The tables as Markdown that also lines up in a terminal.
pub fn markdown(findings: &Findings) -> String {
    let mut parts = vec![legend(findings)];
    for section in shown_sections(findings).into_iter().filter(|section| !section.is_appendix) {
        parts.push(format!("## {}", section.title));
        parts.push(section.lack.unwrap_or(section.explanation.to_owned()));
        for table in section.tables {
            let mut grid = comfy_table::Table::new();
            grid.load_style(comfy_table::presets::ASCII_MARKDOWN);
            grid.set_header([table.caption.replace('|', "\\|")].into_iter().chain(table.columns));
            for (name, cells) in table.rows {
                grid.add_row([name].into_iter().chain(cells.into_iter().map(|cell| cell.text)));
            }
            parts.push(grid.to_string());
        }
    }
    parts.join("\n\n") + "\n"
}

/// The page, which is one file that needs no network.
pub fn report(findings: &Findings) -> String {
    let data =
        serde_json::json!({"legend": legend(findings), "sections": shown_sections(findings)});
    let body = "<h1>jumpwatch <span>the papers' empirical sections</span></h1>\n<p id=\"legend\" class=\"note\"></p>\n<main id=\"sections\"></main>\n";
    view::plain_page("jumpwatch empirical study", body, &data, include_str!("report.js"))
}

fn shown_sections(findings: &Findings) -> Vec<ShownSection> {
    let Some((_, sections)) = findings.instruments.first() else { return Vec::new() };
    let shown = |(place, Section { heading, .. }): (usize, &Section)| {
        let of_each = findings
            .instruments
            .iter()
            .map(|(symbol, sections)| (symbol, &sections[place].figures));
        let of_each: Vec<_> = of_each.filter(|(_, figures)| !figures.is_empty()).collect();
        let tables = if of_each.len() > MOST_INSTRUMENTS {
            let caption = counted(of_each.len() as u64, "symbol");
            vec![table(
                caption,
                &together(of_each.iter().flat_map(|(_, figures)| *figures), heading.unit),
                heading.unit,
            )]
        } else {
            of_each
                .iter()
                .map(|(symbol, figures)| table(symbol.to_string(), figures, heading.unit))
                .collect()
        };
        ShownSection {
            title: heading.title,
            explanation: heading.explanation,
            across: if let Layout::Plot { across } = heading.layout { Some(across) } else { None },
            is_percent: heading.unit != Unit::Number,
            lack: tables
                .is_empty()
                .then(|| format!("These prices cannot give it. It needs {}.", heading.needs)),
            tables,
            is_appendix: heading.layout == Layout::Appendix,
        }
    };
    sections.iter().enumerate().map(shown).collect()
}

/// For each row and column, one figure of all the instruments.
fn together<'a>(figures: impl Iterator<Item = &'a Figure>, unit: Unit) -> Vec<Figure> {
    let mut places = HashMap::new();
    let mut cells: Vec<Vec<&Figure>> = Vec::new();
    for figure in figures {
        let place = *places.entry((&figure.row, &figure.column)).or_insert(cells.len());
        cells.resize(cells.len().max(place + 1), Vec::new());
        cells[place].push(figure);
    }
    let combined = if unit == Unit::Share { share_of_all } else { median_of_all };
    cells.iter().map(|of_each| combined(of_each)).collect()
}

/// The share among all the instruments' days or spans, as the papers count it.
fn share_of_all(of_each: &[&Figure]) -> Figure {
    let count: usize = of_each.iter().filter(|it| it.value.is_some()).map(|it| it.count).sum();
    let part: f64 = of_each.iter().filter_map(|it| Some(it.value? * it.count as f64)).sum();
    let value = finite(part / count as f64);
    let is_share_of_count = of_each.iter().any(|it| it.standard_error.is_some());
    let standard_error =
        value.filter(|_| is_share_of_count).map(|share| binomial_error(share, count));
    Figure { value, standard_error, count, ..of_each[0].clone() }
}

/// The median of the instruments' values, which is undecided if most of their tests are.
fn median_of_all(of_each: &[&Figure]) -> Figure {
    let values: Vec<f64> = of_each.iter().filter_map(|it| it.value).collect();
    let undecided =
        of_each.iter().filter(|it| it.value.is_some() && it.decision == Some(Decision::Undecided));
    let decision = (2 * undecided.count() > values.len()).then_some(Decision::Undecided);
    Figure {
        value: finite(Data::new(values).median()),
        standard_error: None,
        decision,
        ..of_each[0].clone()
    }
}

fn table(caption: String, figures: &[Figure], unit: Unit) -> ShownTable {
    let rows = in_order(figures.iter().map(|figure| &figure.row));
    let columns = in_order(figures.iter().map(|figure| &figure.column));
    let by_place: HashMap<_, _> = figures.iter().map(|it| ((&it.row, &it.column), it)).collect();
    let row = |name: &String| {
        let cell = |column| {
            by_place.get(&(name, column)).map_or_else(ShownCell::default, |it| cell(it, unit))
        };
        (name.clone(), columns.iter().map(cell).collect())
    };
    ShownTable { caption, rows: rows.iter().map(row).collect(), columns }
}

/// Each of the `names` once, in the order in which they first come.
fn in_order<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut seen = std::collections::HashSet::new();
    names.filter(|name| seen.insert(*name)).cloned().collect()
}

fn cell(figure: &Figure, unit: Unit) -> ShownCell {
    let (factor, decimals, sign) = match unit {
        Unit::Share => (100.0, 1, "%"),
        Unit::Volatility => (100.0, 3, "%"),
        Unit::Number => (1.0, 2, ""),
    };
    let [value, standard_error, published] =
        [figure.value, figure.standard_error, figure.published].map(|it| it.map(|it| factor * it));
    let mut words = Vec::new();
    let is_count =
        unit == Unit::Share && standard_error.is_some() && figure.count < LEAST_FOR_PERCENT;
    match (figure.value, value) {
        (Some(share), _) if is_count => {
            words.push(format!("{:.0} of {}", share * figure.count as f64, figure.count));
        }
        (_, Some(value)) => {
            words.push(format!("{value:.decimals$}{sign}"));
            words.extend(
                standard_error
                    .filter(|error| *error > 0.0)
                    .map(|error| format!("±{error:.decimals$}")),
            );
        }
        (_, None) => words.push(MISSING.to_owned()),
    }
    match figure.decision {
        Some(Decision::Reject) => words.push("*".to_owned()),
        Some(Decision::Undecided) if value.is_some() => words.push("?".to_owned()),
        _ => {}
    }
    // A bare percentage after a count would be read as that count's own.
    let label = if is_count { "published " } else { "" };
    words.extend(published.map(|published| format!("({label}{published:.decimals$}{sign})")));
    ShownCell { text: words.join(" "), value, standard_error, published }
}
