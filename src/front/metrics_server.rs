//! The HTTP server behind `--metrics-listen`, which answers `/metrics` and `/health`.

use super::hyper_server;
use super::listen::bind_tcp;
use super::server_state::ServerState;
use crate::base::metrics;
use anyhow::Context;
use hyper::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use std::collections::VecDeque;
use std::convert::Infallible;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

/// One connection more than this closes the oldest, so that silent ones cannot keep a health check
/// waiting.
const MAX_CONNECTIONS: usize = 64;
/// This bounds a whole connection, which carries one request.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);

pub struct MetricsServer {
    socket: OwnedFd,
    stop: oneshot::Sender<()>,
}

impl MetricsServer {
    /// Listens on `address`, unless an old process has handed its socket over.
    pub fn start(address: &str, inherited: Option<OwnedFd>, state: Arc<ServerState>) -> anyhow::Result<Self> {
        let listener = match inherited {
            Some(socket) => socket.into(),
            None => bind_tcp(address).context("--metrics-listen")?,
        };
        tracing::info!("metrics on http://{}/", listener.local_addr()?);
        let socket = listener.try_clone()?.into();
        let stop = hyper_server::spawn(listener, async move |listener| accept_all(listener, state).await)?;
        Ok(Self { socket, stop })
    }

    pub fn socket(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    pub fn stop(self) {
        let _ = self.stop.send(());
    }
}

async fn accept_all(listener: TcpListener, state: Arc<ServerState>) {
    let mut open = VecDeque::<JoinHandle<_>>::new();
    loop {
        let (stream, _) = hyper_server::accept(&listener).await;
        open.retain(|task| !task.is_finished());
        if open.len() >= MAX_CONNECTIONS {
            open.pop_front().inspect(JoinHandle::abort);
        }
        let state = Arc::clone(&state);
        let service =
            service_fn(move |request| std::future::ready(Ok::<_, Infallible>(page(&request, &state))));
        let connection =
            hyper_server::protocol(CONNECTION_TIMEOUT).keep_alive(false).serve_connection(stream, service);
        open.push_back(tokio::spawn(tokio::time::timeout(CONNECTION_TIMEOUT, connection)));
        // A burst of connections must not push this one out before it has had a turn.
        tokio::task::yield_now().await;
    }
}

fn page<B>(request: &Request<B>, state: &ServerState) -> Response<String> {
    let (status, text) = match request.uri().path() {
        _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
            (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into())
        }
        "/metrics" => (StatusCode::OK, metrics::render()),
        "/health" if state.is_out_of_service() => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n".into()),
        "/health" if !has_usable_files(state) => (
            StatusCode::SERVICE_UNAVAILABLE,
            "the configuration has a mistake; `git-http-gate check` names it\n".into(),
        ),
        "/health" => (StatusCode::OK, "ok\n".into()),
        _ => (StatusCode::NOT_FOUND, "try /metrics or /health\n".into()),
    };
    let mut response = Response::new(text);
    *response.status_mut() = status;
    for (name, value) in [
        (CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8"),
        (CACHE_CONTROL, "no-store"),
        (ALLOW, "GET, HEAD"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Loads the files that every request needs. The LDAP directory is not asked: all gates share it,
/// and without it they still serve everybody else.
fn has_usable_files(ServerState { gate, variables, .. }: &ServerState) -> bool {
    gate.config(variables).is_ok_and(|config| {
        let anonymous = gate.logins.identify(variables, &config);
        anonymous.is_ok_and(|caller| gate.acls.load(&config, None, &caller).is_ok())
    })
}
