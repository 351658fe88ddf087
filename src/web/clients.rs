//! Serves HTTP within limits, so that no client can use up the daemon's files or memory.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::HttpBody;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, yield_now};
use tokio::time::{sleep, timeout};
use tower_service::Service;

use crate::lock;

const MOST_CONNECTIONS: usize = 64;
/// Of all the answers that are being sent. The newest is sent whatever its size.
const MOST_BYTES: usize = 32 << 20;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(30);

/// By their age, each with the size of its answer once it has asked.
#[derive(Default)]
struct Clients(BTreeMap<u64, (AbortHandle, Option<usize>)>);

impl Clients {
    /// A new client is likelier to be a scrape than one that has been waiting, so the old ones go.
    fn make_room_for(&mut self, new: u64) {
        loop {
            let is_too_large = self.0.values().flat_map(|it| it.1).sum::<usize>() > MOST_BYTES;
            let others = self.0.iter().filter(|(number, _)| **number != new);
            let oldest =
                others.min_by_key(|(number, (_, size))| (size.is_some() != is_too_large, **number));
            match oldest.filter(|_| is_too_large || self.0.len() > MOST_CONNECTIONS) {
                Some((&number, _)) => self.0.remove(&number).iter().for_each(|it| it.0.abort()),
                None => return,
            }
        }
    }
}

pub async fn serve(listener: TcpListener, routes: Router) {
    let clients = Arc::new(Mutex::new(Clients::default()));
    for number in 0.. {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        // The runtime has one thread, so the task starts only after it is listed.
        let task = tokio::spawn(answer(stream, number, routes.clone(), Arc::clone(&clients)));
        lock(&clients).0.insert(number, (task.abort_handle(), None));
        lock(&clients).make_room_for(number);
        yield_now().await;
    }
}

/// One request, so that an answer's memory is free once its connection is gone.
async fn answer(stream: TcpStream, number: u64, routes: Router, clients: Arc<Mutex<Clients>>) {
    let service = service_fn(|request| async {
        let Ok(response) = routes.clone().call(request).await;
        let mut clients = lock(&clients);
        clients
            .0
            .entry(number)
            .and_modify(|it| it.1 = Some(response.body().size_hint().lower() as usize));
        clients.make_room_for(number);
        Ok::<_, Infallible>(response)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIMEOUT)
        .keep_alive(false)
        .max_buf_size(64 * 1024);
    _ = timeout(TIMEOUT, http.serve_connection(TokioIo::new(stream), service)).await;
    lock(&clients).0.remove(&number);
}
