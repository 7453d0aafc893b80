//! What `fastcgi` and `serve` share: their start, and an end that lets running requests finish.

use super::monitor;
use crate::base::metrics::RUNNING_GITS;
use crate::base::os::{self, STOP_SIGNALS};
use crate::base::wait::TICK;
use crate::base::{Lifetime, log, scratch};
use crate::config::Limits;
use crate::gate::Gate;
use crate::request::variables::Variables;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use signal_hook::iterator::Signals;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

/// A request's thread: room for TLS to a directory, in a build with no optimisation too.
pub const STACK: usize = 1 << 20;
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

pub struct Resident {
    pub gate: Gate,
    /// What each request starts from.
    pub variables: Variables,
    is_stopping: AtomicBool,
    requests: AtomicUsize,
}

/// The process does not end while one of these lives.
pub struct Busy(Arc<Resident>);

impl Resident {
    /// Call this before any thread starts.
    pub fn start(config_file: Option<PathBuf>, options: &Options) -> anyhow::Result<(Arc<Self>, Signals)> {
        // Process 1 inherits every orphan, and must reap them.
        if rustix::process::getpid().is_init() {
            os::continue_behind_stand_in()?;
        }
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let raised = current.map(|current| current.max(maximum.unwrap_or(DESCRIPTORS).min(DESCRIPTORS)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current: raised, maximum });
        log::start(options.log_format);
        scratch::sweep(&std::env::temp_dir());

        let signals = Signals::new(STOP_SIGNALS)?;
        let resident = Arc::new(Self {
            gate: Gate::new(Lifetime::Resident, config_file.map(std::path::absolute).transpose()?),
            variables: Variables::inherited(),
            is_stopping: AtomicBool::new(false),
            requests: AtomicUsize::new(0),
        });
        if let Err(error) = resident.gate.config(&resident.variables) {
            tracing::error!("requests are refused until this is mended: {error:#}");
        }
        if let Some(address) = &options.metrics_listen {
            monitor::start(address, Arc::clone(&resident))?;
        }
        Ok((resident, signals))
    }

    /// Those of the process's own configuration, for what comes before a request names its site.
    pub fn limits(&self) -> Limits {
        self.gate.config(&self.variables).map(|config| config.limits).unwrap_or_default()
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(SeqCst)
    }

    pub fn busy(self: &Arc<Self>) -> Busy {
        self.requests.fetch_add(1, SeqCst);
        Busy(Arc::clone(self))
    }

    /// Waits for a signal, calls `close`, and returns when all work is done, or on a second SIGINT.
    pub fn run_until_stopped(&self, mut signals: Signals, close: impl FnOnce()) {
        signals.forever().next();
        self.is_stopping.store(true, SeqCst);
        close();
        tracing::info!(running = self.requests.load(SeqCst), "stopping");
        // The first pause is for connections that were accepted and have not said anything yet.
        loop {
            std::thread::sleep(TICK);
            let is_done = self.requests.load(SeqCst) == 0 && RUNNING_GITS.get() == 0;
            if is_done || signals.pending().any(|signal| signal == libc::SIGINT) {
                return;
            }
        }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.requests.fetch_sub(1, SeqCst);
    }
}
