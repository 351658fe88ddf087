//! Shows how far a long command has got.

use indicatif::{ProgressBar, ProgressStyle};

/// A bar on standard error, shown only on a terminal. Without a `length` it is a spinner.
pub fn progress_bar(length: Option<u64>, counts: &str) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), format!("{{wide_bar}} {counts}, {{eta}} left")),
        None => (ProgressBar::new_spinner(), "{spinner} {elapsed}".to_owned()),
    };
    let style = ProgressStyle::with_template(&template).expect("the templates are fixed");
    bar.with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}
