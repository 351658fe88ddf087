//! The read-only HTTP routes. They run on a thread of their own, away from the feeds.

mod clients;
mod live_view;
mod overview;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};

pub use live_view::{Instrument, LiveView, MOST_EVENTS, Written};

use crate::market::Symbol;
use crate::view::{PLOTLY, page};
use overview::Overview;

const INDEX: &str = "jumpwatch\n\n/metrics\n/healthz\n/readyz\n/api/instruments\n/api/bars?symbol=NAME\n/api/events?symbol=NAME&type=jump,burst&limit=100\n";

/// Serves `view` until the process ends, and gives the address that was bound.
pub fn serve(address: SocketAddr, view: Arc<LiveView>) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind(address)?;
    let bound = listener.local_addr()?;
    listener.set_nonblocking(true)?;
    let routes = Router::new()
        .route(
            "/",
            get(async || {
                Html(page(
                    "jumpwatch",
                    include_str!("body.html"),
                    "<script src=\"plotly.js\"></script>",
                    &[include_str!("live.js")],
                ))
            }),
        )
        .route(
            "/plotly.js",
            get(async || {
                (
                    [
                        (header::CONTENT_TYPE, "text/javascript; charset=utf-8"),
                        (header::CACHE_CONTROL, "max-age=86400"),
                    ],
                    PLOTLY.as_str(),
                )
            }),
        )
        .route("/api", get(async || INDEX))
        .route(
            "/api/overview",
            get(async |State(view): State<Arc<LiveView>>, Query(query)| {
                Json(Overview::of(&view, &query))
            }),
        )
        .route(
            "/api/chart",
            get(async |State(view): State<Arc<LiveView>>, Query(query): Query<BarQuery>| {
                query.answer(|symbol| view.chart(symbol))
            }),
        )
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route(
            "/api/instruments",
            get(async |State(view): State<Arc<LiveView>>| Json(view.instruments())),
        )
        .route(
            "/api/bars",
            get(async |State(view): State<Arc<LiveView>>, Query(query): Query<BarQuery>| {
                query.answer(|symbol| view.bars(symbol))
            }),
        )
        .route("/api/events", get(events))
        .with_state(view);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
    let serving = clients::serve(listener, routes);
    std::thread::Builder::new().name("web".to_owned()).spawn(move || runtime.block_on(serving))?;
    Ok(bound)
}

async fn metrics(State(view): State<Arc<LiveView>>) -> Response {
    match view.metrics.render() {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(cause) => (StatusCode::INTERNAL_SERVER_ERROR, cause.to_string()).into_response(),
    }
}

async fn ready(State(view): State<Arc<LiveView>>) -> (StatusCode, String) {
    match view.problems().as_slice() {
        [] => (StatusCode::OK, "ready\n".to_owned()),
        problems => (StatusCode::SERVICE_UNAVAILABLE, problems.join("\n") + "\n"),
    }
}

#[derive(Deserialize)]
struct BarQuery {
    symbol: String,
}

impl BarQuery {
    fn answer<T: Serialize>(&self, find: impl FnOnce(&Symbol) -> Option<T>) -> Response {
        match self.symbol.parse().ok().as_ref().and_then(find) {
            Some(found) => Json(found).into_response(),
            None => (StatusCode::NOT_FOUND, "no such symbol; /api/instruments lists them\n")
                .into_response(),
        }
    }
}

#[derive(Deserialize)]
struct EventQuery {
    symbol: Option<String>,
    r#type: Option<String>,
    limit: Option<usize>,
}

/// The latest events that match, oldest first.
async fn events(
    State(view): State<Arc<LiveView>>,
    Query(query): Query<EventQuery>,
) -> impl IntoResponse {
    let events = view.events();
    let matching = events.iter().filter(|event| {
        query
            .symbol
            .as_ref()
            .is_none_or(|symbol| event.symbols.iter().any(|own| own.as_str() == symbol))
            && query
                .r#type
                .as_ref()
                .is_none_or(|types| types.split(',').any(|kind| kind == event.kind))
    });
    let texts: Vec<&str> = matching.map(|event| event.json.as_str()).collect();
    let latest = &texts[texts.len().saturating_sub(query.limit.unwrap_or(100))..];
    ([(header::CONTENT_TYPE, "application/json")], format!("[{}]", latest.join(",")))
}
