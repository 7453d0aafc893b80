//! Runs hyper on a thread of its own.

use super::server_state::THREAD_STACK_BYTES;
use crate::base::wait::TICK;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;

/// This bounds the head of a request, and each read of its body.
const MAX_BUFFER_BYTES: usize = 128 << 10;

/// Runs `serve` on a new thread, until the sender that this returns is used or dropped. What `serve` has
/// spawned runs on after that.
pub fn spawn(
    listener: std::net::TcpListener,
    serve: impl AsyncFnOnce(TcpListener) + Send + 'static,
) -> anyhow::Result<oneshot::Sender<()>> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    // Each connection has one request at a time, so the bound on connections is the one on threads.
    let runtime =
        builder.enable_all().thread_stack_size(THREAD_STACK_BYTES).max_blocking_threads(1 << 20).build()?;
    listener.set_nonblocking(true)?;
    let listener = runtime.block_on(async { TcpListener::from_std(listener) })?;
    let (stop, stopped) = oneshot::channel();
    std::thread::Builder::new().spawn(move || {
        runtime.block_on(async {
            tokio::select! {
                () = serve(listener) => {}
                _ = stopped => {}
            }
        });
        runtime.block_on(std::future::pending::<()>());
    })?;
    Ok(stop)
}

/// Accepts a connection. It retries after errors, which come from a lack of descriptors or a client
/// that left, and so do not last.
pub async fn accept(listener: &TcpListener) -> (TokioIo<TcpStream>, SocketAddr) {
    let mut has_warned = false;
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => return (TokioIo::new(stream), peer),
            Err(error) if !std::mem::replace(&mut has_warned, true) => {
                tracing::warn!("cannot accept a connection: {error}");
            }
            Err(_) => tokio::time::sleep(TICK).await,
        }
    }
}

pub fn protocol(head_time: Duration) -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(head_time)
        .max_buf_size(MAX_BUFFER_BYTES)
        .title_case_headers(true);
    builder
}
