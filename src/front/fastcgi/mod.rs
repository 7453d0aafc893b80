//! A FastCGI responder with a thread for each connection, up to `limits.connections`.
//!
//! Start at [`run`]. [`connection`] speaks the protocol, in [`record`]s over a buffered [`socket`].
//! [`parameters`] turns a request's parameters into variables as fcgiwrap would.

pub mod connection;
mod parameters;
mod record;
mod socket;

use super::daemon::{self, Daemon};
use super::handover;
use super::listen::{Listener, parse_network};
use super::server_state::{ServerState, StopReason, THREAD_STACK_BYTES};
use crate::base::metrics::CONNECTIONS;
use crate::base::wait::{TICK, lock};
use crate::config::Limits;
use crate::request::failure::{Failure, FailureKind};
use anyhow::{Context, anyhow, ensure};
use connection::{Connection, MAX_PARAMS_BYTES};
use ipnet::IpNet;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

/// After a burst, this many threads stay to wait for connections.
const SPARE_THREADS: usize = 32;
/// These errors of `accept` are normal, and are not logged.
const TRANSIENT_ERRORS: [ErrorKind; 3] =
    [ErrorKind::WouldBlock, ErrorKind::Interrupted, ErrorKind::ConnectionAborted];

#[derive(clap::Args, Default)]
pub struct Options {
    /// unix:PATH or HOST:PORT [default: the socket from systemd, or on fd 0]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// The unix socket's mode [default: 0600, or 0660 with --socket-group]
    #[arg(long, value_name = "MODE", value_parser = parse_mode, requires = "listen")]
    socket_mode: Option<u32>,
    /// The unix socket's group
    #[arg(long, value_name = "GROUP", requires = "listen")]
    socket_group: Option<String>,
    /// Accept TCP connections only from this address or network; may be repeated
    #[arg(long, value_name = "NETWORK", value_parser = parse_network)]
    allow: Vec<IpNet>,
    #[command(flatten)]
    daemon: daemon::Options,
}

fn parse_mode(text: &str) -> Result<u32, &'static str> {
    u32::from_str_radix(text, 8).ok().filter(|mode| *mode <= 0o777).ok_or("write it in octal, like 0660")
}

struct FastCgiServer {
    state: Arc<ServerState>,
    listener: Listener,
    /// If this is empty, every address is allowed.
    allowed: Vec<IpNet>,
    threads: Mutex<Threads>,
}

#[derive(Default)]
struct Threads {
    all: usize,
    waiting: usize,
}

pub fn run(config_file: Option<PathBuf>, options: Options) -> anyhow::Result<()> {
    let (handed_over, inherited) = handover::receive()?;
    let mut allowed = options.allow.clone();
    for address in
        std::env::var("FCGI_WEB_SERVER_ADDRS").unwrap_or_default().split(',').filter(|a| !a.is_empty())
    {
        allowed
            .push(parse_network(address.trim()).map_err(|error| anyhow!("FCGI_WEB_SERVER_ADDRS: {error}"))?);
    }
    let listener = match handed_over {
        Some(socket) => Listener::handed_over(socket, options.listen.as_deref())?,
        None => listen(&options)?,
    };
    ensure!(
        !allowed.is_empty()
            || listener.address().is_none_or(|address| address.ip().to_canonical().is_loopback()),
        "whoever can connect to {} could run any program as this user; name the web servers with --allow or \
         FCGI_WEB_SERVER_ADDRS",
        listener.name()
    );

    let daemon = Daemon::start(config_file, &options.daemon, inherited)?;
    let (state, socket) = (Arc::clone(&daemon.state), listener.duplicate()?);
    let server = Arc::new(FastCgiServer { state, listener, allowed, threads: Mutex::default() });
    server.add_thread(&mut lock(&server.threads)).context("cannot start a thread")?;
    tracing::info!("listening on {}", server.listener.name());
    daemon.run(socket, |reason| match reason {
        StopReason::Stopped => server.listener.close(),
        StopReason::Replaced => server.listener.share(),
    });
    Ok(())
}

fn listen(options: &Options) -> anyhow::Result<Listener> {
    let (mode, group) = (options.socket_mode, options.socket_group.as_deref());
    let Some(address) = &options.listen else { return Listener::inherited() };
    if let Some(path) = address.strip_prefix("unix:") {
        return Listener::unix(
            path.as_ref(),
            mode.unwrap_or(if group.is_some() { 0o660 } else { 0o600 }),
            group,
        );
    }
    ensure!(mode.is_none() && group.is_none(), "--socket-mode and --socket-group need --listen unix:PATH");
    Listener::tcp(address).context("--listen takes unix:PATH or HOST:PORT")
}

impl FastCgiServer {
    fn add_thread(self: &Arc<Self>, threads: &mut Threads) -> std::io::Result<()> {
        let server = Arc::clone(self);
        std::thread::Builder::new().stack_size(THREAD_STACK_BYTES).spawn(move || server.accept_all())?;
        threads.all += 1;
        threads.waiting += 1;
        Ok(())
    }

    /// Each thread takes its connections from the kernel itself, which saves passing them between
    /// threads.
    fn accept_all(self: &Arc<Self>) {
        let mut has_warned = false;
        while !self.state.is_stopping() {
            let (socket, peer) = match self.listener.accept() {
                Ok(accepted) => accepted,
                Err(error) if TRANSIENT_ERRORS.contains(&error.kind()) => continue,
                Err(error) => {
                    if !std::mem::replace(&mut has_warned, true) && !self.state.is_stopping() {
                        tracing::warn!("cannot accept a connection: {error}");
                    }
                    std::thread::sleep(TICK);
                    continue;
                }
            };
            let limits = self.state.limits();
            let mut threads = lock(&self.threads);
            threads.waiting -= 1;
            if threads.waiting == 0
                && threads.all < limits.connections.get()
                && let Err(error) = self.add_thread(&mut threads)
            {
                tracing::warn!("cannot start a thread: {error}");
            }
            drop(threads);

            // A bug must cost one connection, not one of the threads for good.
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                self.serve_connection(socket, peer, &limits)
            }));

            let mut threads = lock(&self.threads);
            if threads.waiting >= SPARE_THREADS
                || (threads.waiting > 0 && threads.all > limits.connections.get())
            {
                threads.all -= 1;
                return;
            }
            threads.waiting += 1;
        }
    }

    fn serve_connection(&self, socket: OwnedFd, peer: Option<IpAddr>, limits: &Limits) {
        let is_listed =
            |peer: &IpAddr| self.allowed.is_empty() || self.allowed.iter().any(|net| net.contains(peer));
        if let Some(peer) = peer.filter(|peer| !is_listed(peer)) {
            return tracing::warn!("refused a connection from {peer}, which is not allowed");
        }
        let (_connection, gate) = (CONNECTIONS.count(), &self.state.gate);
        let mut connection = Connection::new(socket, limits.connections.get());
        loop {
            let mut variables = self.state.variables.clone();
            let head = connection.next_request(&mut variables, limits.head_time());
            let _busy = self.state.busy();
            let record = match head {
                Ok(()) => gate.handle(&variables, &mut connection),
                Err(error) if error.kind() == ErrorKind::FileTooLarge => {
                    gate.handle_ssh(&variables, &mut connection, |_, _| {
                        Err(Failure::fatal(
                            FailureKind::HeadersTooLarge,
                            format_args!("the request's parameters exceed {MAX_PARAMS_BYTES} bytes"),
                        ))
                    })
                }
                Err(error) if error.kind() == ErrorKind::InvalidData => {
                    return tracing::warn!("dropped a connection: {error}");
                }
                Err(_) => return,
            };
            if !connection.finish(!record.outcome.broken, limits.idle_time.0) || self.state.is_stopping() {
                return;
            }
        }
    }
}
