//! What the sinks that people read have in common: alerts that wait share one message.

use crate::alert::Notice;

/// An alert's words, without its link.
pub fn words(notice: &Notice) -> String {
    format!("[{}] {}", notice.severity.name(), notice.text())
}

/// The same with the link after them.
pub fn line(notice: &Notice) -> String {
    notice.link.as_ref().map_or_else(|| words(notice), |link| format!("{} {link}", words(notice)))
}

/// How many of the `notices`, each on its own line, fit in so many bytes; and one in any case.
pub fn fitting(notices: &[Notice], line: fn(&Notice) -> String, mut bytes: usize) -> usize {
    let fits = |notice: &&Notice| {
        bytes.checked_sub(line(notice).len() + 1).map(|left| bytes = left).is_some()
    };
    notices.iter().take_while(fits).count().max(1)
}

pub fn joined(notices: &[Notice], line: fn(&Notice) -> String) -> String {
    notices.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// At most so many bytes, which are never fewer than its characters however a service counts them.
pub fn cut(text: &str, bytes: usize) -> String {
    const MARK: &str = "…";
    if text.len() <= bytes {
        return text.to_owned();
    }
    format!("{}{MARK}", &text[..text.floor_char_boundary(bytes - MARK.len())])
}
