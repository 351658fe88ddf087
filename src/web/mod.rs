//! The read-only HTTP routes. They run on a thread of their own, away from the feeds.

mod clients;
mod days;
mod events;
mod hosts;
mod instrument;
mod live_view;
mod overview;
mod recent_events;
mod stored;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router, middleware};
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use tokio::sync::Semaphore;

pub use hosts::HostName;
pub use instrument::Instrument;
pub use live_view::LiveView;

use crate::settings::ValueError;
use crate::store::StoreError;
use crate::view::{PLOTLY, page};
use hosts::AllowedHosts;

const INDEX: &str = "jumpwatch\n\n/metrics\n/healthz\n/readyz\n/api/instruments\n/api/bars?symbol=NAME\n/api/events?symbol=NAME&type=shock,jump&from=DATE&to=DATE&before=ID&limit=100\n";

const SCRIPTS: [&str; 4] = [
    include_str!("health.js"),
    include_str!("instruments.js"),
    include_str!("events.js"),
    include_str!("live.js"),
];

/// The state is read for one request at a time. A client that has gone gives up its place in the line.
static READING: Semaphore = Semaphore::const_new(1);

/// Why a route has no answer.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("no such symbol; /api/instruments lists them")]
    NoSuchSymbol,
    #[error("no event has the id that is given as before")]
    NoSuchEvent,
    #[error(transparent)]
    Value(#[from] ValueError),
    #[error("the state file {0}")]
    State(#[from] StoreError),
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = match self {
            Self::NoSuchSymbol | Self::NoSuchEvent => StatusCode::NOT_FOUND,
            Self::Value(_) => StatusCode::BAD_REQUEST,
            Self::State(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (status, format!("{self}\n")).into_response()
    }
}

/// Serves `view` until the process ends, and gives the address that was bound.
/// Beside addresses and `localhost`, it answers to the `allowed` names and to a `public` one.
pub fn serve(
    address: SocketAddr,
    allowed: &[HostName],
    public: Option<HostName>,
    view: Arc<LiveView>,
) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind(address)?;
    let bound = listener.local_addr()?;
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
    let hosts = Arc::new(AllowedHosts::new(bound, allowed, public));
    let guard = middleware::from_fn_with_state(hosts, hosts::refuse_others);
    let serving = clients::serve(listener, routes().layer(guard).with_state(view));
    std::thread::Builder::new().name("web".to_owned()).spawn(move || runtime.block_on(serving))?;
    Ok(bound)
}

fn routes() -> Router<Arc<LiveView>> {
    let live_page = async || {
        Html(page(
            "jumpwatch",
            include_str!("body.html"),
            "<script src=\"plotly.js\"></script>",
            &SCRIPTS,
        ))
    };
    let plotly = async || {
        let headers = [
            (header::CONTENT_TYPE, "text/javascript; charset=utf-8"),
            (header::CACHE_CONTROL, "max-age=86400"),
        ];
        (headers, PLOTLY.as_str())
    };
    let overview =
        async |State(view): State<Arc<LiveView>>, Query(query)| Json(view.overview(&query));
    Router::new()
        .route("/", get(live_page))
        .route("/plotly.js", get(plotly))
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/api", get(async || INDEX))
        .route(
            "/api/instruments",
            get(async |State(view): State<Arc<LiveView>>| Json(view.instruments())),
        )
        .route("/api/bars", reading(|view, query| view.recent_bars(query)))
        .route("/api/events", reading(|view, query| view.events(query)))
        .route("/api/overview", get(overview))
        .route("/api/chart", reading(|view, query| view.recent_chart(query)))
        .route("/api/day", reading(|view, query| view.day(query)))
        .route("/api/moves", reading(|view, query| view.move_page(query)))
        .route("/api/members", reading(|view, query| view.members(query)))
        .route("/api/headlines", reading(|view, _: IgnoredAny| view.headlines(view.newest_price())))
}

/// A route that may read the state, which it does apart from the thread that answers scrapes and probes.
fn reading<Q: DeserializeOwned + Send + 'static, T: Serialize + 'static>(
    answer: fn(&Arc<LiveView>, Q) -> Result<T, Refusal>,
) -> MethodRouter<Arc<LiveView>> {
    get(move |State(view): State<Arc<LiveView>>, Query(query): Query<Q>| async move {
        let turn = READING.acquire().await;
        let answering = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            answer(&view, query).map(Json).into_response()
        });
        answering.await.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
    })
}

async fn metrics(State(view): State<Arc<LiveView>>) -> Response {
    match view.metrics.render(&view.health.mutes()) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(cause) => (StatusCode::INTERNAL_SERVER_ERROR, cause.to_string()).into_response(),
    }
}

async fn ready(State(view): State<Arc<LiveView>>) -> (StatusCode, String) {
    match view.health.problems().as_slice() {
        [] => (StatusCode::OK, "ready\n".to_owned()),
        problems => (StatusCode::SERVICE_UNAVAILABLE, problems.join("\n") + "\n"),
    }
}
