//! The life of a `fastcgi` or `serve` process: its start, and an end that lets running requests finish.

use super::handover::{self, Inheritance, Predecessor};
use super::listen::ACCEPT_TIME;
use super::monitor::Monitor;
use super::resident::{End, Resident};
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

/// A connection with a git takes six descriptors. More than this would slow the hooks that close all.
const DESCRIPTORS: u64 = 65_536;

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
    pub resident: Arc<Resident>,
    signals: Signals,
    monitor: Option<Monitor>,
    predecessor: Option<Predecessor>,
    /// Whether the container would end with this process.
    began_as_init: bool,
}

impl Daemon {
    /// Call this before any thread starts.
    pub fn start(
        config_file: Option<PathBuf>,
        options: &Options,
        inherited: Inheritance,
    ) -> anyhow::Result<Self> {
        // Process 1 inherits every orphan, and must reap them.
        let began_as_init = rustix::process::getpid().is_init();
        if began_as_init {
            os::continue_behind_stand_in()?;
        }
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let raised = current.map(|current| current.max(maximum.unwrap_or(DESCRIPTORS).min(DESCRIPTORS)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current: raised, maximum });
        log::start(options.log_format);
        scratch::sweep(&std::env::temp_dir());

        let signals = Signals::new(STOP_SIGNALS.into_iter().chain([SIGUSR2]))?;
        let gate = Gate::new(Lifetime::Resident, config_file.map(std::path::absolute).transpose()?);
        let resident = Arc::new(Resident::new(gate));
        match resident.gate.config(&resident.variables) {
            Ok(config) => packs::sweep_in_background(&config.cache),
            Err(error) => {
                // The old program may still understand the file.
                ensure!(inherited.predecessor.is_none(), error);
                tracing::error!("requests are refused until this is mended: {error:#}");
            }
        }
        let monitor = match &options.metrics_listen {
            Some(address) => Some(Monitor::start(address, inherited.monitor, Arc::clone(&resident))?),
            None => None,
        };
        Ok(Self { resident, signals, monitor, predecessor: inherited.predecessor, began_as_init })
    }

    /// Serves until a signal ends that, calls `stop_accepting`, and returns when all work is done, or on a
    /// further SIGINT.
    pub fn run(mut self, listener: OwnedFd, stop_accepting: impl FnOnce(End)) {
        // The successor knows that this process has ended when the channel closes.
        let (end, _channel) = self.serve(listener.as_fd());
        drop(listener);
        self.resident.stop(end);
        stop_accepting(end);
        if let Some(monitor) = self.monitor.take_if(|_| end == End::Replaced) {
            monitor.stop();
        }
        tracing::info!(running = self.resident.busy_count(), "stopping");

        let since = Instant::now();
        loop {
            // The first pause is for connections that were accepted and have not said anything yet.
            std::thread::sleep(TICK);
            // A thread that still waits for a connection may yet get one that is the successor's due.
            let awaits_requests =
                end == End::Replaced && (since.elapsed() < 2 * ACCEPT_TIME || CONNECTIONS.get() > 0);
            if (!awaits_requests && self.is_idle()) || self.signals.pending().any(|signal| signal == SIGINT) {
                return;
            }
        }
    }

    fn serve(&mut self, listener: BorrowedFd) -> (End, Option<UnixStream>) {
        if let Some(Err(error)) = self.predecessor.as_ref().map(Predecessor::relieve) {
            tracing::error!("the old process has given up waiting for this one, and serves on: {error}");
            self.predecessor = None;
            return (End::Replaced, None);
        }
        while self.signals.forever().next() == Some(SIGUSR2) {
            match self.hand_over(listener) {
                Ok(channel) => return (End::Replaced, Some(channel)),
                Err(error) => tracing::error!("cannot hand over, so this process serves on: {error:#}"),
            }
        }
        (End::Stopped, None)
    }

    fn hand_over(&self, listener: BorrowedFd) -> anyhow::Result<UnixStream> {
        ensure!(!self.began_as_init, "the container would end with it; start a new container instead");
        handover::start_successor(listener, self.monitor.as_ref().map(Monitor::socket))
            .context("the new process did not take over")
    }

    /// systemd kills what is left when the newest process ends, so that one waits for the older ones.
    fn is_idle(&self) -> bool {
        self.resident.busy_count() == 0
            && RUNNING_GITS.get() == 0
            && self.predecessor.as_ref().is_none_or(Predecessor::has_ended)
    }
}
