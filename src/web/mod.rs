//! The read-only HTTP routes. They run on a thread of their own, away from the feeds.

mod board;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;

pub use board::{Board, Instrument, MOST_EVENTS};

const INDEX: &str = "jumpwatch\n\n/metrics\n/healthz\n/readyz\n/api/instruments\n/api/bars?symbol=NAME\n/api/events?symbol=NAME&type=jump,burst&limit=100\n";

/// Serves `board` until the process ends, and gives the address that was bound.
pub fn serve(address: SocketAddr, board: Arc<Board>) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind(address)?;
    let bound = listener.local_addr()?;
    listener.set_nonblocking(true)?;
    let routes = Router::new()
        .route("/", get(async || INDEX))
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route(
            "/api/instruments",
            get(async |State(board): State<Arc<Board>>| Json(board.instruments())),
        )
        .route("/api/bars", get(bars))
        .route("/api/events", get(events))
        .with_state(board);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let serving =
        async move { axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await };
    std::thread::Builder::new().name("web".to_owned()).spawn(move || runtime.block_on(serving))?;
    Ok(bound)
}

async fn metrics(State(board): State<Arc<Board>>) -> Response {
    match board.metrics.render() {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(cause) => (StatusCode::INTERNAL_SERVER_ERROR, cause.to_string()).into_response(),
    }
}

async fn ready(State(board): State<Arc<Board>>) -> (StatusCode, String) {
    match board.problems().as_slice() {
        [] => (StatusCode::OK, "ready\n".to_owned()),
        problems => (StatusCode::SERVICE_UNAVAILABLE, problems.join("\n") + "\n"),
    }
}

#[derive(Deserialize)]
struct BarQuery {
    symbol: String,
}

async fn bars(State(board): State<Arc<Board>>, Query(query): Query<BarQuery>) -> Response {
    match query.symbol.parse().ok().and_then(|symbol| board.bars(&symbol)) {
        Some(bars) => Json(bars).into_response(),
        None => {
            (StatusCode::NOT_FOUND, "no such symbol; /api/instruments lists them\n").into_response()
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
    State(board): State<Arc<Board>>,
    Query(query): Query<EventQuery>,
) -> impl IntoResponse {
    let events = board.events();
    let matching = events.iter().filter(|event| {
        query.symbol.as_ref().is_none_or(|symbol| *symbol == event.symbol)
            && query
                .r#type
                .as_ref()
                .is_none_or(|types| types.split(',').any(|kind| kind == event.kind))
    });
    let texts: Vec<&str> = matching.map(|event| event.json.as_str()).collect();
    let latest = &texts[texts.len().saturating_sub(query.limit.unwrap_or(100))..];
    ([(header::CONTENT_TYPE, "application/json")], format!("[{}]", latest.join(",")))
}
