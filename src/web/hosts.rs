//! The names under which the routes may be asked for.
//!
//! A web page can point its own name at this machine (DNS rebinding), and then read whatever is
//! served here. Its requests still carry that name in `Host`, by which they are refused.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::settings::{Setting, ValueError};

/// The routes that monitoring systems ask for, under whichever name their network has for this machine.
const PROBES: [&str; 3] = ["/metrics", "/healthz", "/readyz"];

/// A host's name in lower case, without a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostName(String);

pub(super) struct AllowedHosts {
    names: Vec<HostName>,
    answers_any_probe: bool,
}

impl Setting for HostName {
    fn read(text: &str) -> Result<Self, ValueError> {
        let authority = text.parse::<Authority>().ok().filter(|_| !text.contains(['@', '*']));
        let Some(authority) = authority else {
            return Err(ValueError::unexpected(text, "a host's name such as jumps.example.com"));
        };
        Ok(Self(authority.host().trim_end_matches('.').to_ascii_lowercase()))
    }
}

impl HostName {
    /// Whether no server of names has a say in where it leads.
    fn is_fixed(&self) -> bool {
        let is_address = self.0.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        is_address || self.0 == "localhost" || self.0.ends_with(".localhost")
    }
}

impl AllowedHosts {
    /// For a server at `address`, whose user has `allowed` some names and may have given it a `public` one.
    pub fn new(address: SocketAddr, allowed: &[HostName], public: Option<HostName>) -> Self {
        Self {
            names: allowed.iter().cloned().chain(public).collect(),
            answers_any_probe: allowed.is_empty() && !address.ip().is_loopback(),
        }
    }

    fn admit(&self, host: &str, path: &str) -> bool {
        let is_allowed = |name: HostName| name.is_fixed() || self.names.contains(&name);
        HostName::read(host).is_ok_and(is_allowed)
            || self.answers_any_probe && PROBES.contains(&path)
    }
}

/// Refuses a request for another host. A browser always names one, so a request without any is answered.
pub(super) async fn refuse_others(
    State(allowed): State<Arc<AllowedHosts>>,
    request: Request,
    next: Next,
) -> Response {
    let is_foreign = request
        .headers()
        .get_all(header::HOST)
        .iter()
        .any(|host| !allowed.admit(host.to_str().unwrap_or_default(), request.uri().path()));
    if is_foreign {
        let remedy = "jumpwatch is not known by this name; start it with --allow-host NAME\n";
        return (StatusCode::FORBIDDEN, remedy).into_response();
    }
    next.run(request).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn on_a_network_only_the_probes_answer_to_any_name_and_only_until_names_are_given() {
        let address = "0.0.0.0:9184".parse().unwrap();
        let usual = AllowedHosts::new(address, &[], None);
        assert!(usual.admit("jumpwatch:9184", "/metrics") && usual.admit("10.0.0.7:9184", "/api"));
        assert!(!usual.admit("jumpwatch:9184", "/api/events"));
        let named = AllowedHosts::new(address, &[HostName::read("Jumpwatch").unwrap()], None);
        assert!(named.admit("jumpwatch.:9184", "/api/events"));
        assert!(!named.admit("other.example:9184", "/metrics"));
    }
}
