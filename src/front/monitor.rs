//! The listener for metrics and the health check.

use super::http::server;
use super::listen::bind_tcp;
use super::resident::Resident;
use crate::base::metrics;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;

const MAX_CONNECTIONS: usize = 64;
/// For a whole connection, which carries one request.
const CONNECTION_TIME: Duration = Duration::from_secs(10);

pub fn start(address: &str, resident: Arc<Resident>) -> anyhow::Result<()> {
    let listener = bind_tcp(address)?;
    tracing::info!("metrics on http://{}/", listener.local_addr()?);
    let room = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    server::spawn(listener, async move |listener| {
        while let Ok(place) = Arc::clone(&room).acquire_owned().await {
            let (stream, _) = server::accept(&listener).await;
            let resident = Arc::clone(&resident);
            let service = service_fn(move |request: hyper::Request<_>| {
                std::future::ready(Ok::<_, Infallible>(page(
                    request.method(),
                    request.uri().path(),
                    &resident,
                )))
            });
            let connection =
                server::protocol(CONNECTION_TIME).keep_alive(false).serve_connection(stream, service);
            tokio::spawn(
                async move { (tokio::time::timeout(CONNECTION_TIME, connection).await.is_ok(), place) },
            );
        }
    })
}

fn page(method: &Method, path: &str, resident: &Resident) -> Response<String> {
    let (status, text) = match path {
        _ if ![Method::GET, Method::HEAD].contains(method) => {
            (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into())
        }
        "/metrics" => (StatusCode::OK, metrics::render()),
        "/health" if resident.is_stopping() => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n".into()),
        "/health" if resident.gate.config(&resident.variables).is_err() => {
            (StatusCode::SERVICE_UNAVAILABLE, "the configuration has a mistake\n".into())
        }
        "/health" => (StatusCode::OK, "ok\n".into()),
        _ => (StatusCode::NOT_FOUND, "try /metrics or /health\n".into()),
    };
    let mut response = Response::new(text);
    *response.status_mut() = status;
    let content_type = hyper::header::HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
    response.headers_mut().insert(hyper::header::CONTENT_TYPE, content_type);
    response
}
