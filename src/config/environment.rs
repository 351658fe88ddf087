//! Secrets, which come from the environment.

use std::env;

use secrecy::SecretString;

#[derive(Debug, thiserror::Error)]
#[error("it has both url and url_env")]
pub struct TwoUrls;

/// Where secrets come from. It notes what it hands out, and what is missing.
#[derive(Default)]
pub(super) struct Environment {
    pub secrets: Vec<SecretString>,
    pub missing: Vec<String>,
}

impl Environment {
    pub fn secret(&mut self, names: &[&str]) -> Option<String> {
        let value = names
            .iter()
            .find_map(|name| env::var(name).ok().filter(|value| !value.trim().is_empty()));
        match &value {
            Some(value) => self.secrets.push(value.trim().into()),
            None => self.missing.push(names[0].to_owned()),
        }
        value.map(|value| value.trim().to_owned())
    }

    /// `text` with each `${NAME}` replaced by that variable.
    pub fn filled(&mut self, text: &str) -> String {
        let mut parts = text.split("${");
        let first = parts.next().unwrap_or_default().to_owned();
        parts.fold(first, |filled, part| match part.split_once('}') {
            Some((name, rest)) => filled + &self.secret(&[name]).unwrap_or_default() + rest,
            None => filled + "${" + part,
        })
    }

    /// The URL of a `url` or a `url_env` key. For a variable that is missing, which a run refuses,
    /// it is a stand-in with this `scheme`.
    pub fn url(
        &mut self,
        url: Option<&str>,
        variable: Option<&str>,
        scheme: &str,
    ) -> Result<Option<String>, TwoUrls> {
        let missing = self.missing.len();
        let url = match (url, variable) {
            (Some(_), Some(_)) => return Err(TwoUrls),
            (Some(url), None) => Some(self.filled(url)),
            (None, name) => name.and_then(|name| self.secret(&[name])),
        };
        Ok(if self.missing.len() > missing {
            Some(format!("{scheme}://unset.invalid:1"))
        } else {
            url
        })
    }
}
