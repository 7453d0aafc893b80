//! Watches each git that runs for a cached pack, so that the build ends when nobody wants it any more.

use super::PackCache;
use super::store::BuildLock;
use crate::git::process::{CHUNK, Process, ProcessEvent};
use crate::job::run::cannot_run;
use crate::request::failure::Failure;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

pub struct Supervisor<'a> {
    pub cache: &'a PackCache<'a>,
    pub lock: BuildLock,
    /// The request's thread sets this when it has stopped sending.
    pub is_client_gone: &'a AtomicBool,
}

impl Supervisor<'_> {
    /// Fails if neither the client nor a waiter wants the pack, or if the build has taken too long.
    pub fn check_still_wanted(&self) -> Result<(), Failure> {
        if self.is_client_gone.load(Ordering::Relaxed) && !self.lock.has_waiters() {
            return Err(Failure::client_gone());
        }
        self.cache.check_time()
    }

    /// Returns what `git` does next. While git is stopped, the waiters get no heartbeat, and so give up.
    pub fn next_event(&mut self, git: &mut Process, buffer: &mut [u8]) -> Result<ProcessEvent, Failure> {
        self.check_still_wanted()?;
        let event = git.next(buffer, false).map_err(cannot_run)?;
        if !matches!(event, ProcessEvent::Quiet) || !git.is_stopped() {
            self.lock.heartbeat();
        }
        Ok(event)
    }

    /// Runs a git whose output is not for the client. Returns `None` if git fails or `on_output` does.
    pub fn run(
        &mut self,
        command: &mut Command,
        input: &[u8],
        mut on_output: impl FnMut(&[u8]) -> Option<()>,
    ) -> Option<()> {
        let (mut git, mut buffer) = (Process::spawn_with_input(command, input).ok()?, vec![0; CHUNK]);
        loop {
            match self.next_event(&mut git, &mut buffer).ok()? {
                ProcessEvent::Output(count) => on_output(&buffer[..count])?,
                ProcessEvent::Quiet => {}
                ProcessEvent::Exited(exit) => return exit.status.success().then_some(()),
            }
        }
    }
}
