//! Starts a `fastcgi` or `serve` process, and stops it in a way that lets running requests finish.

use super::handover::{self, HandedOver, Predecessor};
use super::listen::ACCEPT_TIMEOUT;
use super::metrics_server::MetricsServer;
use super::server_state::{ServerState, StopReason};
use crate::base::metrics::{CONNECTIONS, RUNNING_GITS};
use crate::base::os::{self, STOP_SIGNALS};
use crate::base::wait::TICK;
use crate::base::{Lifetime, log, scratch};
use crate::cache::packs;
use crate::gate::Gate;
use anyhow::{Context, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use signal_hook::consts::{SIGINT, SIGUSR2};
use signal_hook::iterator::Signals;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

/// A connection with a git takes six descriptors. A higher limit would slow down hooks that close
/// every descriptor.
const MAX_DESCRIPTORS: u64 = 65_536;

#[derive(clap::Args, Default)]
#[group(skip)]
pub struct Options {
    /// The form of the log on stderr
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: log::Format,
    /// Serve /metrics and /health on this address
    #[arg(long, value_name = "HOST:PORT")]
    metrics_listen: Option<String>,
}

pub struct Daemon {
    pub state: Arc<ServerState>,
    signals: Signals,
    metrics: Option<MetricsServer>,
    predecessor: Option<Predecessor>,
    /// If this is process 1, the container ends with it.
    began_as_init: bool,
}

impl Daemon {
    /// Call this before any thread starts.
    pub fn start(
        config_file: Option<PathBuf>,
        options: &Options,
        inherited: HandedOver,
    ) -> anyhow::Result<Self> {
        // Process 1 inherits every orphan, and must reap them.
        let began_as_init = rustix::process::getpid().is_init();
        if began_as_init {
            os::fork_and_supervise()?;
        }
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let raised =
            current.map(|current| current.max(maximum.unwrap_or(MAX_DESCRIPTORS).min(MAX_DESCRIPTORS)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current: raised, maximum });
        log::start(options.log_format);
        scratch::sweep(&std::env::temp_dir());

        let signals = Signals::new(STOP_SIGNALS.into_iter().chain([SIGUSR2]))?;
        let gate = Gate::new(Lifetime::Resident, config_file.map(std::path::absolute).transpose()?);
        let state = Arc::new(ServerState::new(gate));
        match state.gate.config(&state.variables) {
            Ok(config) => packs::sweep_in_background(&config.cache),
            Err(error) => {
                // During a hand-over, the old program may still understand the file, so it should
                // serve on.
                ensure!(inherited.predecessor.is_none(), error);
                tracing::error!("requests are refused until this is mended: {error:#}");
            }
        }
        let metrics = match &options.metrics_listen {
            Some(address) => Some(MetricsServer::start(address, inherited.metrics, Arc::clone(&state))?),
            None => None,
        };
        Ok(Self { state, signals, metrics, predecessor: inherited.predecessor, began_as_init })
    }

    /// Serves until a signal ends that, calls `stop_accepting`, and returns when all work is done, or on a
    /// further SIGINT.
    pub fn run(mut self, listener: OwnedFd, stop_accepting: impl FnOnce(StopReason)) {
        // The successor knows that this process has ended when the channel closes.
        let (reason, _channel) = self.serve(listener.as_fd());
        drop(listener);
        self.state.stop(reason);
        stop_accepting(reason);
        if let Some(metrics) = self.metrics.take_if(|_| reason == StopReason::Replaced) {
            metrics.stop();
        }
        tracing::info!(running = self.state.busy_count(), "stopping");

        let since = Instant::now();
        loop {
            // The first pause is for connections that were accepted and have not said anything yet.
            std::thread::sleep(TICK);
            // A thread that is still in `accept` may yet get a connection, which must be served.
            let awaits_requests = reason == StopReason::Replaced
                && (since.elapsed() < 2 * ACCEPT_TIMEOUT || CONNECTIONS.get() > 0);
            if (!awaits_requests && self.is_idle()) || self.signals.pending().any(|signal| signal == SIGINT) {
                return;
            }
        }
    }

    fn serve(&mut self, listener: BorrowedFd) -> (StopReason, Option<UnixStream>) {
        if let Some(Err(error)) = self.predecessor.as_ref().map(Predecessor::report_ready) {
            tracing::error!("the old process has given up waiting for this one, and serves on: {error}");
            self.predecessor = None;
            return (StopReason::Replaced, None);
        }
        while self.signals.forever().next() == Some(SIGUSR2) {
            match self.hand_over(listener) {
                Ok(channel) => return (StopReason::Replaced, Some(channel)),
                Err(error) => tracing::error!("cannot hand over, so this process serves on: {error:#}"),
            }
        }
        (StopReason::Stopped, None)
    }

    fn hand_over(&self, listener: BorrowedFd) -> anyhow::Result<UnixStream> {
        ensure!(!self.began_as_init, "the container would end with it; start a new container instead");
        handover::start_successor(listener, self.metrics.as_ref().map(MetricsServer::socket))
            .context("the new process did not take over")
    }

    /// systemd kills what is left when the newest process ends, so that one waits for the older ones.
    fn is_idle(&self) -> bool {
        self.state.busy_count() == 0
            && RUNNING_GITS.get() == 0
            && self.predecessor.as_ref().is_none_or(Predecessor::has_ended)
    }
}
