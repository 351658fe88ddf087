//! Posts JSON, and tells an answer that is final from one that is not.

use std::error::Error;
use std::io::Read;
use std::sync::OnceLock;
use std::time::Duration;

use reqwest::blocking::{Client, Response};
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Url, redirect};
use secrecy::{ExposeSecret, SecretString};

use super::Refusal;

const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// A receiver. Its URL may be the secret, as Slack's is.
#[derive(Debug)]
pub struct Endpoint {
    url: SecretString,
    token: Option<SecretString>,
    timeout: Duration,
    client: OnceLock<Client>,
}

fn for_now(error: reqwest::Error) -> Refusal {
    let error = error.without_url();
    let cause = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source()).last();
    Refusal::ForNow {
        words: cause.map(ToString::to_string).unwrap_or_default(),
        wait: Duration::ZERO,
    }
}

impl Endpoint {
    /// `None` unless `url` is HTTP or HTTPS. The `token` is sent as a bearer's.
    pub fn new(url: &str, token: Option<String>, timeout: Duration) -> Option<Self> {
        Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
        Some(Self {
            url: url.into(),
            token: token.map(Into::into),
            timeout,
            client: OnceLock::new(),
        })
    }

    /// Posts to the URL, with `path` added to it unless it ends with that already.
    pub(super) fn post(
        &self,
        path: &str,
        headers: &[(&str, &str)],
        json: String,
    ) -> Result<(), Refusal> {
        let mut url = Url::parse(self.url.expose_secret()).expect("it was checked");
        if !url.path().ends_with(path) {
            url.set_path(&format!("{}{path}", url.path().trim_end_matches('/')));
        }
        let mut request =
            self.client()?.post(url).header(CONTENT_TYPE, "application/json").body(json);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.expose_secret());
        }
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        self.outcome_of(request.send().map_err(for_now)?)
    }

    fn client(&self) -> Result<&Client, Refusal> {
        if let Some(client) = self.client.get() {
            return Ok(client);
        }
        // A redirect would turn the POST into a GET without the alert.
        let builder = Client::builder().timeout(self.timeout).redirect(redirect::Policy::none());
        // Plain HTTP has to work on a machine that has no certificates.
        let builder = if self.url.expose_secret().starts_with("http:") {
            builder.tls_certs_only([])
        } else {
            builder
        };
        let client = builder
            .user_agent(concat!("jumpwatch/", env!("CARGO_PKG_VERSION")))
            .build()
            .map_err(for_now)?;
        Ok(self.client.get_or_init(|| client))
    }

    fn outcome_of(&self, response: Response) -> Result<(), Refusal> {
        let status = response.status();
        let wait =
            response.headers().get(RETRY_AFTER).and_then(|value| retry_after(value.to_str().ok()?));
        let mut body = String::new();
        _ = response.take(40).read_to_string(&mut body);
        // Slack names its errors in a word. Any other body might quote the request back.
        let is_secret = [Some(&self.url), self.token.as_ref()]
            .iter()
            .flatten()
            .any(|secret| secret.expose_secret().contains(&body));
        let is_word =
            body.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_') && !is_secret;
        let words =
            format!("HTTP {status}{}", if is_word { format!(", {body}") } else { String::new() });
        match status.as_u16() {
            200..300 => Ok(()),
            408 | 425 | 429 | 500.. => {
                Err(Refusal::ForNow { words, wait: wait.unwrap_or_default().min(LONGEST_WAIT) })
            }
            _ => Err(Refusal::ForGood(words)),
        }
    }
}

/// Seconds, or a date.
fn retry_after(text: &str) -> Option<Duration> {
    let until = || {
        jiff::fmt::rfc2822::parse(text)
            .ok()?
            .timestamp()
            .duration_since(jiff::Timestamp::now())
            .try_into()
            .ok()
    };
    text.trim().parse().ok().map(Duration::from_secs).or_else(until)
}
