//! What the report and the live page share: the look, the scripts, and the form of their data.

mod bars;
mod day;
mod moves;

use std::sync::LazyLock;

use serde::Serialize;

pub use bars::{Chart, DayBars, Point, rounded};
pub use day::{DayView, TestAnswer};
pub use moves::{Headlines, Move, Rarity, fold};

/// Nothing is loaded from elsewhere, whatever a symbol says.
const POLICY: &str = "default-src 'none'; script-src 'self' 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'";

const SHARED_SCRIPTS: [&str; 10] = [
    include_str!("elements.js"),
    include_str!("figures.js"),
    include_str!("address.js"),
    include_str!("keyboard.js"),
    include_str!("table.js"),
    include_str!("moves.js"),
    include_str!("charts.js"),
    include_str!("day_chart.js"),
    include_str!("tests.js"),
    include_str!("day.js"),
];

/// Each takes the place of its comment in a page's body.
const SHARED_PARTS: [(&str, &str); 3] = [
    ("<!-- headlines -->", include_str!("headlines.html")),
    ("<!-- terms -->", include_str!("terms.html")),
    ("<!-- day -->", include_str!("day.html")),
];

/// plotly.js, which its crate gives as the first of two script elements.
pub static PLOTLY: LazyLock<String> = LazyLock::new(|| {
    let elements = plotly::Plot::offline_js_sources();
    let script = elements.split_once('>').and_then(|(_, rest)| rest.split_once("</script>"));
    script.expect("the crate embeds the script").0.to_owned()
});

/// The shared scripts that need none of the shared parts of a body.
const BASIC_SCRIPTS: [&str; 2] = [include_str!("elements.js"), include_str!("charts.js")];

/// JSON that is safe within a script element.
pub fn embedded(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("all keys are text or numbers").replace('<', "\\u003c")
}

/// A whole page. `elements` load plotly.js and any data; `scripts` run after the shared ones.
pub fn page(title: &str, body: &str, elements: &str, scripts: &[&str]) -> String {
    let body =
        SHARED_PARTS.iter().fold(body.to_owned(), |body, (mark, part)| body.replace(mark, part));
    document(title, &(body + elements), &[&SHARED_SCRIPTS, scripts].concat().concat())
}

/// A page without days or moves, which has plotly.js and the `data` for its own `script`.
pub fn plain_page(title: &str, body: &str, data: &impl Serialize, script: &str) -> String {
    let body = body.to_owned() + &plotly_and_data(&embedded(data));
    document(title, &body, &(BASIC_SCRIPTS.concat() + script))
}

/// The elements of a page that needs no network: plotly.js, and its `embedded` data.
pub fn plotly_and_data(embedded: &str) -> String {
    format!(
        "<script>{}</script>\n<script type=\"application/json\" id=\"data\">{embedded}</script>",
        *PLOTLY
    )
}

fn document(title: &str, body: &str, scripts: &str) -> String {
    let style = include_str!("style.css");
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
         <title>{title}</title>\n<link rel=\"icon\" href=\"data:,\">\n<style>\n{style}</style>\n</head>\n\
         <body>\n{body}\n<script>\n{scripts}</script>\n</body>\n</html>\n"
    )
}
