//! Running a git that only reads, and passing its output on as it comes.

use super::Job;
use crate::base::slots::{QueueLimits, Slot, Slots};
use crate::config::Time;
use crate::git::pktline;
use crate::git::process::{CHUNK, Exit, Process, ProcessEvent};
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use std::io;
use std::process::Command;

/// Each kind of work has a queue of its own, so that quick work never waits behind slow work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Work {
    Listing,
    /// This is upload-pack under the pack cache. It ends where the making of a pack would begin.
    Negotiation,
    Pack,
    Push,
}

#[derive(Default)]
pub struct Queues([Slots; 4]);

/// One request's access to the queue for one kind of work.
pub struct Queue {
    slots: Slots,
    bounds: QueueLimits,
    key: &'static str,
    /// This is checked again after the wait, during which it may be renamed.
    repository: Option<Repository>,
}

impl Queue {
    pub fn of(job: &Job, work: Work) -> Self {
        let limits = &job.config.limits;
        let (running, key) = match work {
            Work::Listing => (limits.requests, "limits.requests"),
            Work::Negotiation | Work::Pack => (limits.packs, "limits.packs"),
            Work::Push => (limits.pushes, "limits.pushes"),
        };
        let mut bounds = limits.bounds(running);
        // A negotiation is quick, and a crowd that wants a cached pack should not be turned away.
        if work == Work::Negotiation {
            bounds.waiting = limits.connections.get();
        }
        Self {
            slots: job.queues.0[work as usize].clone(),
            bounds,
            key,
            repository: job.repository().cloned(),
        }
    }

    pub fn wait(&self, sink: &mut impl Sink) -> Result<Slot, Failure> {
        self.wait_unless(|| sink.is_gone())
    }

    pub fn wait_unless(&self, mut is_gone: impl FnMut() -> bool) -> Result<Slot, Failure> {
        let slot = self.slots.take(self.bounds, &mut is_gone);
        let slot =
            slot.ok_or_else(|| if is_gone() { Failure::client_gone() } else { Failure::busy(self.key) })?;
        self.repository.iter().try_for_each(Repository::ensure_not_renamed)?;
        Ok(slot)
    }
}

/// Where git's output goes.
pub trait Sink {
    fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure>;

    /// Whether nobody wants the output any more.
    fn is_gone(&mut self) -> bool;
}

impl Sink for Exchange<'_> {
    fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.write(bytes)?;
        self.flush()
    }

    fn is_gone(&mut self) -> bool {
        Exchange::is_gone(self)
    }
}

/// A git that starts once its queue has room.
pub struct QueuedGit {
    command: Command,
    queue: Queue,
    limit: Time,
}

impl QueuedGit {
    pub fn new(job: &Job, work: Work, command: Command) -> Self {
        Self { command, queue: Queue::of(job, work), limit: job.config.limits.run_time }
    }

    /// Runs git to its end. On an error, git and its children have been stopped.
    pub fn stream_to(mut self, sink: &mut impl Sink) -> Result<Exit, Failure> {
        let _slot = self.queue.wait(sink)?;
        let mut git = Process::spawn(&mut self.command).map_err(cannot_run)?;
        let mut buffer = vec![0; CHUNK];
        while git.age() < self.limit.0 {
            match git.next(&mut buffer, false).map_err(cannot_run)? {
                ProcessEvent::Output(count) => sink.accept(&buffer[..count])?,
                ProcessEvent::Quiet if sink.is_gone() => return Err(Failure::client_gone()),
                ProcessEvent::Quiet => {}
                ProcessEvent::Exited(exit) => return Ok(exit),
            }
        }
        Err(Failure::run_time_exceeded(self.limit))
    }
}

pub fn cannot_run(error: io::Error) -> Failure {
    Failure::cannot_start("git", &error)
}

/// Logs git's stderr, and turns an unsuccessful end into a failure.
pub fn check_exit(exit: &Exit, exchange: &mut Exchange) -> Result<(), Failure> {
    exchange.log(&exit.stderr);
    match exit.status.code() {
        Some(0) => Ok(()),
        Some(_) if !exit.stderr.is_empty() => {
            Err(Failure::new(FailureKind::Internal, "git failed; the server's log has the cause"))
        }
        _ => Err(Failure::internal("git failed", exit.cause())),
    }
}

/// Tells a client whose reply has begun why it ends here. Within a pack git prints no `ERR` packet, only
/// the side band; before the pack it quotes this as an unexpected line.
pub fn report_on_side_band(failure: Failure, exchange: &mut Exchange) -> Failure {
    if exchange.has_started() && failure.kind.is_server_fault() {
        let _ = exchange.accept(&pktline::on_band(pktline::ERROR_BAND, failure.text.as_bytes()));
    }
    failure
}
