//! What the requests of a `fastcgi` or `serve` process share.

use crate::config::Limits;
use crate::gate::Gate;
use crate::request::variables::Variables;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

/// A request's thread: room for TLS to a directory, in a build with no optimisation too.
pub const STACK: usize = 1 << 20;

pub struct Resident {
    pub gate: Gate,
    /// What each request starts from.
    pub variables: Variables,
    is_stopping: AtomicBool,
    is_replaced: AtomicBool,
    busy: AtomicUsize,
}

/// Why a process takes no more connections.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    Stopped,
    /// Another process serves the same socket.
    Replaced,
}

/// The process does not end while one of these lives.
pub struct Busy(Arc<Resident>);

impl Resident {
    pub fn new(gate: Gate) -> Self {
        Self {
            gate,
            variables: Variables::inherited(),
            is_stopping: AtomicBool::new(false),
            is_replaced: AtomicBool::new(false),
            busy: AtomicUsize::new(0),
        }
    }

    /// Those of the process's own configuration, for what comes before a request names its site.
    pub fn limits(&self) -> Limits {
        self.gate.config(&self.variables).map(|config| config.limits).unwrap_or_default()
    }

    pub fn stop(&self, end: End) {
        self.is_replaced.store(end == End::Replaced, SeqCst);
        self.is_stopping.store(true, SeqCst);
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(SeqCst)
    }

    /// Whether new connections go unanswered.
    pub fn is_out_of_service(&self) -> bool {
        self.is_stopping() && !self.is_replaced.load(SeqCst)
    }

    pub fn busy(self: &Arc<Self>) -> Busy {
        self.busy.fetch_add(1, SeqCst);
        Busy(Arc::clone(self))
    }

    pub fn busy_count(&self) -> usize {
        self.busy.load(SeqCst)
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.busy.fetch_sub(1, SeqCst);
    }
}
