//! Reads a receiver's answer: whether it is final, how long to wait, and its words without any secret.

use std::io::Read;
use std::time::Duration;

use reqwest::blocking::Response;
use reqwest::header::RETRY_AFTER;
use serde_json::Value;

use super::Refusal;

const LONGEST_WAIT: Duration = Duration::from_secs(3600);
const MOST_BODY_BYTES: u64 = 4096;

/// How long the receiver wants to be left alone after this answer, as Discord says it.
pub fn rest_after(response: &Response) -> Duration {
    let header = |name: &str| response.headers().get(name)?.to_str().ok();
    let is_spent = header("x-ratelimit-remaining") == Some("0");
    header("x-ratelimit-reset-after").filter(|_| is_spent).and_then(wait_of).unwrap_or_default()
}

pub fn outcome(response: Response, secrets: &[&str]) -> Result<(), Refusal> {
    let status = response.status();
    let asked = response.headers().get(RETRY_AFTER).and_then(|it| wait_of(it.to_str().ok()?));
    let mut body = String::new();
    _ = response.take(MOST_BODY_BYTES).read_to_string(&mut body);
    let json: Value = body.parse().unwrap_or_default();
    let in_body = [&json["retry_after"], &json["parameters"]["retry_after"]]
        .map(|it| wait_of(&it.to_string()));
    let mut words = format!("HTTP {status}");
    words.extend(cause(&body, &json, secrets).map(|cause| format!(", {cause}")));
    let new_chat = json["parameters"]["migrate_to_chat_id"].as_i64();
    words.extend(new_chat.map(|id| format!("; set chat_id to {id}")));
    match status.as_u16() {
        200..300 => Ok(()),
        408 | 425 | 429 | 500.. => {
            let wait = in_body.into_iter().chain([asked]).flatten().max().unwrap_or_default();
            Err(Refusal::ForNow { words, wait })
        }
        _ => Err(Refusal::ForGood(words)),
    }
}

/// Slack names an error in a word, and others in a sentence. Any other body might quote the request back.
fn cause<'a>(body: &'a str, json: &'a Value, secrets: &[&str]) -> Option<&'a str> {
    let is_word = body.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    let said =
        json["description"].as_str().or(json["message"].as_str()).or(is_word.then_some(body))?;
    let is_prose = said.bytes().all(|byte| byte.is_ascii_alphabetic() || b" _:,.'".contains(&byte));
    let is_secret = |word: &str| secrets.iter().any(|secret| secret.contains(word));
    let long_words =
        || said.split(|it: char| !it.is_ascii_alphabetic()).filter(|word| word.len() >= 8);
    (is_prose && said.len() <= 100 && !is_secret(said) && !long_words().any(is_secret))
        .then_some(said)
}

/// Seconds, or a date.
fn wait_of(text: &str) -> Option<Duration> {
    let seconds = text.trim().parse().ok().and_then(|it| Duration::try_from_secs_f64(it).ok());
    let until = || {
        let time = jiff::fmt::rfc2822::parse(text).ok()?.timestamp();
        time.duration_since(jiff::Timestamp::now()).try_into().ok()
    };
    seconds.or_else(until).map(|wait| wait.min(LONGEST_WAIT))
}
