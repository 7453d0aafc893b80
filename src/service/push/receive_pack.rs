//! Feeding `git receive-pack`, and relaying what it says.

use super::body::PushBody;
use super::commands::Commands;
use super::error::PushError;
use super::report::StatusReport;
use crate::base::spool::Spool;
use crate::git::GitCommand;
use crate::git::process::{CHUNK, Exit, Process, ProcessEvent};
use crate::job::Job;
use crate::job::run::{Sink, cannot_run, check_exit};
use crate::repository::{Repository, sync_changes, write_reftables_through};
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::Service;
use std::io::Read;
use std::time::{Duration, SystemTime};

/// Git may say this much before the body has ended, such as a warning for each of 500,000 objects.
const MAX_EARLY_OUTPUT_BYTES: u64 = 64 << 20;
/// Git removes its quarantine when its input ends, but not on a signal. This is its time to do so.
const CLEAN_UP_TIME: Duration = Duration::from_secs(5);

pub struct ReceivePackProcess<'a> {
    job: &'a Job<'a>,
    repository: &'a Repository,
    git: Process,
    buffer: Vec<u8>,
    /// Web servers stop sending a body once the reply begins, so this waits for the body's end.
    early_output: Spool,
    exit: Option<Exit>,
    started: SystemTime,
}

impl<'a> ReceivePackProcess<'a> {
    pub fn start(job: &'a Job<'a>, repository: &'a Repository, git: GitCommand) -> Result<Self, Failure> {
        let mut command = git.stateless_rpc(Service::ReceivePack);
        command.arg(&repository.dir);
        if job.allowed.settings.is_durable() {
            write_reftables_through(repository);
        }
        let started = SystemTime::now();
        let git = Process::spawn_to_feed(command).map_err(cannot_run)?;
        Ok(Self {
            job,
            repository,
            git,
            buffer: vec![0; CHUNK],
            early_output: Spool::default(),
            exit: None,
            started,
        })
    }

    /// Gives git `raw_commands` and the pack, and passes its output through `report` to the client.
    pub fn run(
        mut self,
        commands: &Commands,
        raw_commands: &[u8],
        body: &mut PushBody,
        report: &mut StatusReport,
    ) -> Result<(), PushError> {
        if let Err(failure) = self.feed(commands, raw_commands, body) {
            let _ = self.git.communicate(&[], 0, CLEAN_UP_TIME);
            return Err(PushError::RequestBroke(failure));
        }
        self.git.close_stdin();

        let (exit, has_output) = self.relay(report, body.exchange()).map_err(PushError::OutcomeUnknown)?;
        match check_exit(&exit, body.exchange()) {
            Err(failure) if exit.status.code().is_none() => Err(PushError::OutcomeUnknown(failure)),
            Err(failure) if !has_output => Err(PushError::Failed(Failure {
                text: format!("git failed: {}", self.job.public_cause(self.repository, &exit)),
                ..failure
            })),
            Err(failure) if !report.is_whole() => Err(PushError::OutcomeUnknown(failure)),
            // Git's report tells the pusher.
            _ => Ok(()),
        }
    }

    /// The push has arrived whole, so it runs to its end even if nobody listens any more. It is on
    /// the disk before any of git's report is passed on. Also returns whether git said anything.
    fn relay(&mut self, report: &mut StatusReport, exchange: &mut Exchange) -> Result<(Exit, bool), Failure> {
        let (mut is_client_listening, mut has_output) = (true, false);
        let (repository, mut unsynced_since) =
            (self.repository, self.job.allowed.settings.is_durable().then_some(self.started));
        let mut sync_once = || match unsynced_since.take() {
            Some(start) => sync_changes(repository, start)
                .map_err(|error| Failure::internal("the push cannot be saved on the disk", error)),
            None => Ok(()),
        };
        let mut relay = |output: &[u8]| {
            let onward = report.filter(output)?;
            if report.has_begun() {
                sync_once()?;
            }
            has_output = true;
            is_client_listening =
                is_client_listening && (onward.is_empty() || exchange.accept(&onward).is_ok());
            Ok::<_, Failure>(())
        };
        if self.early_output.length() > 0 {
            let mut early_output = std::mem::take(&mut self.early_output).into_file().map_err(cannot_run)?;
            while let count @ 1.. = early_output.read(&mut self.buffer).map_err(cannot_run)? {
                relay(&self.buffer[..count])?;
            }
        }
        let exit = loop {
            match self.exit.take() {
                Some(exit) => break exit,
                None => match self.poll(false)? {
                    0 => {}
                    count => relay(&self.buffer[..count])?,
                },
            }
        };
        // A client that asks for no report takes the end of the reply for success.
        sync_once()?;
        Ok((exit, has_output))
    }

    /// Each piece goes to git only once the next is known, so git never has all of a push whose request
    /// turns out to be cut off or too large.
    fn feed(&mut self, commands: &Commands, raw_commands: &[u8], body: &mut PushBody) -> Result<(), Failure> {
        if !commands.has_pack() {
            body.finish()?;
        }
        let (mut piece, mut next) = (vec![0; CHUNK], vec![0; CHUNK]);
        let mut length = body.fill(&mut piece)?;
        self.send(raw_commands)?;
        while length > 0 {
            let next_length = body.fill(&mut next)?;
            self.send(&piece[..length])?;
            (piece, next, length) = (next, piece, next_length);
        }
        Ok(())
    }

    fn send(&mut self, mut bytes: &[u8]) -> Result<(), Failure> {
        loop {
            self.check_time()?;
            self.git.offer(&mut bytes);
            if bytes.is_empty() || self.exit.is_some() {
                return Ok(());
            }
            let count = self.poll(true)?;
            self.early_output.add(&self.buffer[..count]);
            if self.early_output.length() > MAX_EARLY_OUTPUT_BYTES {
                return Err(Failure::fatal(FailureKind::Internal, "git has too much to say about this pack"));
            }
        }
    }

    /// Waits a moment, and returns how much output is in the buffer.
    fn poll(&mut self, has_input: bool) -> Result<usize, Failure> {
        self.check_time()?;
        match self.git.next(&mut self.buffer, has_input).map_err(cannot_run)? {
            ProcessEvent::Output(count) => return Ok(count),
            ProcessEvent::Quiet => {}
            ProcessEvent::Exited(exit) => self.exit = Some(exit),
        }
        Ok(0)
    }

    fn check_time(&self) -> Result<(), Failure> {
        let limit = self.job.config.limits.run_time;
        if self.git.age() < limit.0 { Ok(()) } else { Err(Failure::run_time_exceeded(limit)) }
    }
}
