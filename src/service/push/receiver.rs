//! Feeding `git receive-pack`, and relaying what it says.

use super::Stop;
use super::commands::Commands;
use super::report::Report;
use super::upload::Upload;
use crate::base::spool::Spool;
use crate::config::Time;
use crate::git::process::{CHUNK, Event, Exit, Process};
use crate::job::Job;
use crate::job::run::{Sink, cannot_run, conclude};
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use std::io::Read;
use std::process::Command;
use std::time::Duration;

/// What git may say before the body has ended, such as a warning for each of 500,000 objects.
const MAX_EARLY_OUTPUT: u64 = 64 << 20;
/// Git removes its quarantine when its input ends, but not on a signal. This is its time to do so.
const CLEAN_UP_TIME: Duration = Duration::from_secs(5);

pub struct Receiver {
    git: Process,
    limit: Time,
    buffer: Vec<u8>,
    /// Web servers stop sending a body once the reply begins, so this waits for the body's end.
    early: Spool,
    exit: Option<Exit>,
}

impl Receiver {
    pub fn start(job: &Job, command: Command) -> Result<Self, Failure> {
        let git = Process::spawn_to_feed(command).map_err(cannot_run)?;
        let limit = job.config.limits.run_time;
        Ok(Self { git, limit, buffer: vec![0; CHUNK], early: Spool::default(), exit: None })
    }

    pub fn run(
        mut self,
        job: &Job,
        repository: &Repository,
        commands: &Commands,
        raw_commands: &[u8],
        upload: &mut Upload,
        report: &mut Report,
    ) -> Result<(), Stop> {
        if let Err(failure) = self.feed(commands, raw_commands, upload) {
            let _ = self.git.converse(&[], 0, CLEAN_UP_TIME);
            return Err(Stop::BrokeOff(failure));
        }
        self.git.close_stdin();

        let (exit, has_spoken) = self.relay(report, upload.exchange()).map_err(Stop::Unsettled)?;
        match conclude(&exit, upload.exchange()) {
            Err(failure) if exit.status.code().is_none() => Err(Stop::Unsettled(failure)),
            Err(failure) if !has_spoken => Err(Stop::Failed(Failure {
                text: format!("git failed: {}", job.public_cause(repository, &exit)),
                ..failure
            })),
            Err(failure) if !report.is_whole() => Err(Stop::Unsettled(failure)),
            // Git's report tells the pusher.
            _ => Ok(()),
        }
    }

    /// The push has arrived whole, so it runs to its end even if nobody listens any more. Also returns
    /// whether git said anything.
    fn relay(&mut self, report: &mut Report, exchange: &mut Exchange) -> Result<(Exit, bool), Failure> {
        let (mut is_heard, mut has_spoken) = (true, false);
        let mut relay = |output: &[u8]| {
            let onward = report.filter(output)?;
            has_spoken = true;
            is_heard = is_heard && (onward.is_empty() || exchange.accept(&onward).is_ok());
            Ok::<_, Failure>(())
        };
        if self.early.length() > 0 {
            let mut early = std::mem::take(&mut self.early).into_file().map_err(cannot_run)?;
            while let count @ 1.. = early.read(&mut self.buffer).map_err(cannot_run)? {
                relay(&self.buffer[..count])?;
            }
        }
        let exit = loop {
            match self.exit.take() {
                Some(exit) => break exit,
                None => match self.listen(false)? {
                    0 => {}
                    count => relay(&self.buffer[..count])?,
                },
            }
        };
        Ok((exit, has_spoken))
    }

    /// Each piece goes to git only once the next is known, so git never has all of a push whose request
    /// turns out to be cut off or too large.
    fn feed(&mut self, commands: &Commands, raw_commands: &[u8], upload: &mut Upload) -> Result<(), Failure> {
        if !commands.has_pack() {
            upload.finish()?;
        }
        let (mut piece, mut next) = (vec![0; CHUNK], vec![0; CHUNK]);
        let mut length = upload.fill(&mut piece)?;
        self.send(raw_commands)?;
        while length > 0 {
            let next_length = upload.fill(&mut next)?;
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
            let count = self.listen(true)?;
            self.early.add(&self.buffer[..count]);
            if self.early.length() > MAX_EARLY_OUTPUT {
                return Err(Failure::fatal(FailureKind::Internal, "git has too much to say about this pack"));
            }
        }
    }

    /// Waits a moment, and returns how much output is in the buffer.
    fn listen(&mut self, has_input: bool) -> Result<usize, Failure> {
        self.check_time()?;
        match self.git.next(&mut self.buffer, has_input).map_err(cannot_run)? {
            Event::Output(count) => return Ok(count),
            Event::Quiet => {}
            Event::Exited(exit) => self.exit = Some(exit),
        }
        Ok(0)
    }

    fn check_time(&self) -> Result<(), Failure> {
        if self.git.age() < self.limit.0 { Ok(()) } else { Err(Failure::overdue(self.limit)) }
    }
}
