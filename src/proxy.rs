//! One rule for feeds and sinks: `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY` count, but never for this host.

use std::error::Error;
use std::io;
use std::net::IpAddr;

use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::http::Uri;
use tower_service::Service;

pub const USER_AGENT: &str = concat!("jumpwatch/", env!("CARGO_PKG_VERSION"));

pub fn is_loopback(url: &str) -> bool {
    let Some(host) = url.parse::<Uri>().ok().and_then(|it| Some(it.host()?.to_ascii_lowercase()))
    else {
        return false;
    };
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || address.is_ok_and(|it| it.to_canonical().is_loopback())
}

/// An error with its causes, since the outermost seldom says what happened.
pub fn in_full(error: &dyn Error) -> String {
    let causes = std::iter::successors(Some(error), |error| (*error).source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

/// A connection to the host of a WebSocket `url`, through any proxy.
pub async fn connect(url: &str) -> io::Result<TcpStream> {
    let target = url.replacen("ws", "http", 1).parse().map_err(io::Error::other)?;
    match route(url, &Matcher::from_env()) {
        Some(proxy) => tunnel(target, &proxy).await,
        None => Ok(connector()
            .call(target)
            .await
            .map_err(|it| io::Error::other(in_full(&it)))?
            .into_inner()),
    }
}

fn connector() -> HttpConnector {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.enforce_http(false);
    connector
}

fn route(url: &str, proxies: &Matcher) -> Option<Intercept> {
    let target: Uri = url.replacen("ws", "http", 1).parse().ok().filter(|_| !is_loopback(url))?;
    proxies.intercept(&target)
}

async fn tunnel(target: Uri, proxy: &Intercept) -> io::Result<TcpStream> {
    // The matcher has taken the password out of this.
    let failure = |cause: String| io::Error::other(format!("the proxy {}: {cause}", proxy.uri()));
    if proxy.uri().scheme_str() != Some("http") {
        return Err(failure("a feed needs one that starts with http://".to_owned()));
    }
    let mut tunnel = Tunnel::new(proxy.uri().clone(), connector());
    if let Some(login) = proxy.basic_auth() {
        tunnel = tunnel.with_auth(login.clone());
    }
    Ok(tunnel.call(target).await.map_err(|cause| failure(in_full(&cause)))?.into_inner())
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    #[test]
    fn the_scheme_chooses_the_proxy_and_this_host_has_none() {
        let proxies = Matcher::builder()
            .http("http://plain:1")
            .https("http://tls:2")
            .no(".inside.invalid")
            .build();
        for (url, expected) in [
            ("wss://venue.invalid/v2?key=ws", Some("tls")),
            ("ws://venue.invalid:81", Some("plain")),
            ("wss://feed.inside.invalid", None),
            ("ws://127.0.0.2:9", None),
            ("wss://LOCALHOST", None),
            ("ws://[::1]:9/", None),
        ] {
            assert_eq!(
                route(url, &proxies).as_ref().and_then(|it| it.uri().host()),
                expected,
                "{url}"
            );
        }
    }

    #[tokio::test]
    async fn a_tunnel_logs_in_and_its_refusal_shows_no_password() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxies = Matcher::builder()
            .all(format!("http://me:hush@{}", listener.local_addr().unwrap()))
            .build();
        let target: Uri = "https://localhost/path".parse().unwrap();
        let proxy = proxies.intercept(&target).unwrap();
        let answer = async |status: &str| {
            let (mut stream, mut request) = (listener.accept().await.unwrap().0, Vec::new());
            while !request.ends_with(b"\r\n\r\n") {
                request.push(stream.read_u8().await.unwrap());
            }
            stream.write_all(format!("HTTP/1.1 {status}\r\n\r\n").as_bytes()).await.unwrap();
            (stream, String::from_utf8(request).unwrap())
        };
        let (ours, (mut theirs, request)) =
            tokio::join!(tunnel(target.clone(), &proxy), answer("200 OK"));
        assert!(
            request.starts_with("CONNECT localhost:443 ") && request.contains("Basic bWU6aHVzaA=="),
            "{request}"
        );
        ours.unwrap().write_u8(7).await.unwrap();
        assert_eq!(theirs.read_u8().await.unwrap(), 7);

        let refusal =
            tokio::join!(tunnel(target, &proxy), answer("407 Who")).0.unwrap_err().to_string();
        assert!(refusal.contains("authorization") && !refusal.contains("hush"), "{refusal}");
    }
}
