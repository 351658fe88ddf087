//! Posts JSON to a receiver.

use std::error::Error;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use reqwest::blocking::{Client, Response};
use reqwest::header::{CONTENT_TYPE, HeaderMap};
use reqwest::{StatusCode, Url, redirect};
use secrecy::{ExposeSecret, SecretString};

use super::{Refusal, SigningKeys, answer};
use crate::{lock, proxy};

/// A receiver. Its URL may be the secret, as Slack's is.
#[derive(Debug)]
pub struct Endpoint {
    url: SecretString,
    token: Option<SecretString>,
    timeout: Duration,
    /// The user's own, which go before ours.
    pub headers: HeaderMap,
    pub keys: Option<SigningKeys>,
    /// Telegram's.
    pub chat: Option<String>,
    client: OnceLock<Client>,
    last_answer: Mutex<(StatusCode, Duration)>,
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
    /// `None` unless `url` is HTTP or HTTPS.
    pub fn new(url: &str, token: Option<String>, timeout: Duration) -> Option<Self> {
        Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
        Some(Self {
            url: url.into(),
            token: token.map(Into::into),
            timeout,
            headers: HeaderMap::new(),
            keys: None,
            chat: None,
            client: OnceLock::new(),
            last_answer: Mutex::default(),
        })
    }

    pub(super) fn url(&self) -> Url {
        Url::parse(self.url.expose_secret()).expect("it was checked")
    }

    /// The URL, with `path` added to it unless it ends with that already.
    pub(super) fn url_with(&self, path: &str) -> Url {
        let mut url = self.url();
        if !url.path().ends_with(path) {
            url.set_path(&format!("{}{path}", url.path().trim_end_matches('/')));
        }
        url
    }

    pub(super) fn token(&self) -> Option<&str> {
        self.token.as_ref().map(ExposeSecret::expose_secret)
    }

    /// How long its last answer has asked to be left alone.
    pub(super) fn rest(&self) -> Duration {
        lock(&self.last_answer).1
    }

    pub(super) fn was_not_found(&self) -> bool {
        lock(&self.last_answer).0 == StatusCode::NOT_FOUND
    }

    /// Posts to `path`, with any token as a bearer's.
    pub(super) fn post(
        &self,
        path: &str,
        headers: &[(&str, String)],
        json: String,
    ) -> Result<(), Refusal> {
        let bearer = self.token().map(|token| ("Authorization", format!("Bearer {token}")));
        self.post_without_token(self.url_with(path), &[headers, bearer.as_slice()].concat(), json)
    }

    pub(super) fn post_without_token(
        &self,
        url: Url,
        headers: &[(&str, String)],
        json: String,
    ) -> Result<(), Refusal> {
        let request = self.client()?.post(url).header(CONTENT_TYPE, "application/json").body(json);
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
        self.outcome_of(request.headers(self.headers.clone()).send().map_err(for_now)?)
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
        let builder =
            if proxy::is_loopback(self.url.expose_secret()) { builder.no_proxy() } else { builder };
        let client = builder.user_agent(proxy::USER_AGENT).build().map_err(for_now)?;
        Ok(self.client.get_or_init(|| client))
    }

    fn outcome_of(&self, response: Response) -> Result<(), Refusal> {
        *lock(&self.last_answer) = (response.status(), answer::rest_after(&response));
        let headers = self.headers.values().filter_map(|value| value.to_str().ok());
        let secrets: Vec<&str> =
            headers.chain([self.url.expose_secret()]).chain(self.token()).collect();
        answer::outcome(response, &secrets)
    }
}
