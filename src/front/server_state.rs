//! The state that all requests of a `fastcgi` or `serve` process share.

use crate::config::Limits;
use crate::gate::Gate;
use crate::request::variables::Variables;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

/// A request's thread needs room for TLS to an LDAP directory, also in a build without
/// optimisation.
pub const THREAD_STACK_BYTES: usize = 1 << 20;

pub struct ServerState {
    pub gate: Gate,
    /// Each request starts with a copy of these.
    pub variables: Variables,
    is_stopping: AtomicBool,
    is_replaced: AtomicBool,
    busy: AtomicUsize,
}

/// This says why a process takes no more connections.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StopReason {
    Stopped,
    /// Another process serves the same socket.
    Replaced,
}

/// The process does not end while one of these lives.
pub struct BusyGuard(Arc<ServerState>);

impl ServerState {
    pub fn new(gate: Gate) -> Self {
        Self {
            gate,
            variables: Variables::inherited(),
            is_stopping: AtomicBool::new(false),
            is_replaced: AtomicBool::new(false),
            busy: AtomicUsize::new(0),
        }
    }

    /// Returns the limits in the process's own configuration, which apply until a request names its
    /// site.
    pub fn limits(&self) -> Limits {
        self.gate.config(&self.variables).map(|config| config.limits).unwrap_or_default()
    }

    pub fn stop(&self, reason: StopReason) {
        self.is_replaced.store(reason == StopReason::Replaced, SeqCst);
        self.is_stopping.store(true, SeqCst);
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(SeqCst)
    }

    /// Returns whether new connections go unanswered.
    pub fn is_out_of_service(&self) -> bool {
        self.is_stopping() && !self.is_replaced.load(SeqCst)
    }

    pub fn busy(self: &Arc<Self>) -> BusyGuard {
        self.busy.fetch_add(1, SeqCst);
        BusyGuard(Arc::clone(self))
    }

    pub fn busy_count(&self) -> usize {
        self.busy.load(SeqCst)
    }
}

impl Drop for BusyGuard {
    fn drop(&mut self) {
        self.0.busy.fetch_sub(1, SeqCst);
    }
}
