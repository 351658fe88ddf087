//! The findings for people: as Markdown tables, and as a page with plots.

use std::collections::HashMap;

use serde::Serialize;

use super::Findings;
use super::section::{Figure, Layout, Section, Unit};
use crate::detect::Decision;
use crate::figures::{MISSING, counted};
use crate::view;

/// With more instruments than the papers' five, one table of medians takes the place of theirs.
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
    /// The symbol, or what the medians are of.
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
         With * its test rejects, and with ? that is undecided. A row or a column that the prices cannot give is left out.",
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
            let caption = format!("median of {}", counted(of_each.len() as u64, "symbol"));
            vec![table(
                caption,
                &medians(of_each.iter().flat_map(|(_, figures)| *figures)),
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

/// For each row and column, the median of the instruments' values.
fn medians<'a>(figures: impl Iterator<Item = &'a Figure>) -> Vec<Figure> {
    let mut places = HashMap::new();
    let mut cells: Vec<(&Figure, Vec<f64>)> = Vec::new();
    for figure in figures {
        let place = *places.entry((&figure.row, &figure.column)).or_insert(cells.len());
        if place == cells.len() {
            cells.push((figure, Vec::new()));
        }
        cells[place].1.extend(figure.value);
    }
    let median = |(first, mut values): (&Figure, Vec<f64>)| {
        values.sort_by(f64::total_cmp);
        let value = values
            .get(values.len() / 2)
            .map(|upper| upper.midpoint(values[(values.len() - 1) / 2]));
        Figure { value, standard_error: None, decision: None, ..first.clone() }
    };
    cells.into_iter().map(median).collect()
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
    match (figure.value, value) {
        (Some(share), _)
            if unit == Unit::Share
                && standard_error.is_some()
                && figure.count < LEAST_FOR_PERCENT =>
        {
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
    words.extend(published.map(|published| format!("({published:.decimals$}{sign})")));
    ShownCell { text: words.join(" "), value, standard_error, published }
}
