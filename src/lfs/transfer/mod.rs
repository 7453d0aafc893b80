//! `git-lfs-transfer`, the protocol for objects and locks over SSH.
//!
//! Start at [`serve`]. A session reads each message from the [`stream`], parses it into a
//! [`command`], carries that out, and sends a [`reply`].

pub mod command;
mod reply;
pub mod stream;

use super::locks::{self, LockAttempt, LockQuery};
use super::objects::ObjectAccess;
use super::store::{Oid, UnsyncedFolders, wrong_size};
use crate::git::process::CHUNK;
use crate::job::Job;
use crate::repository::usage::Amount;
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::Direction;
use command::TransferCommand;
use reply::Reply;
use std::io::{self, BufRead, BufReader, Read};
use std::time::{Duration, Instant};
use stream::MessageStream;

/// A client reads no answer before it has sent all. For this long, a refused one may go on sending.
const DISCARD_TIMEOUT: Duration = Duration::from_secs(600);

/// This reads from the client, and fails once the deadline has passed.
struct DeadlineReader<'e, 'c> {
    exchange: &'e mut Exchange<'c>,
    deadline: Instant,
    /// This limits one read. Without it, only the deadline holds.
    timeout: Option<Duration>,
}

impl Read for DeadlineReader<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.deadline.checked_duration_since(Instant::now()).ok_or(io::ErrorKind::TimedOut)?;
        let write_timeout = self.exchange.timeout;
        self.exchange.timeout = self.timeout.map_or(left, |timeout| timeout.min(left));
        let result = self.exchange.read(buffer);
        self.exchange.timeout = write_timeout;
        result
    }
}

struct Session<'a, 'c> {
    job: &'a Job<'a>,
    direction: Direction,
    objects: ObjectAccess<'a>,
    stream: MessageStream<BufReader<DeadlineReader<'a, 'c>>>,
    has_version: bool,
}

pub(super) fn serve(job: &Job, direction: Direction, exchange: &mut Exchange) -> Result<(), Failure> {
    let objects = ObjectAccess::of(job)?;
    exchange.prepare(Head::new(200), Vec::new());
    reply::advertise(exchange)?;
    exchange.expect_stream();
    let limits = &job.config.limits;
    let deadline = Instant::now() + limits.run_time.0;
    let input = DeadlineReader { exchange, deadline, timeout: Some(limits.idle_time.0) };
    let stream = MessageStream::new(BufReader::with_capacity(CHUNK, input));
    let mut session = Session { job, direction, objects, stream, has_version: false };
    match session.answer_commands() {
        Err(_) if Instant::now() >= deadline => Err(Failure::fatal(
            FailureKind::RequestTimeout,
            format_args!("a transfer may last {} (limits.run_time)", limits.run_time),
        )),
        result => result,
    }
}

impl<'a, 'c> Session<'a, 'c> {
    fn input(&mut self) -> &mut DeadlineReader<'a, 'c> {
        self.stream.source().get_mut()
    }

    fn answer_commands(&mut self) -> Result<(), Failure> {
        while self.has_message()? && self.answer_message()? {}
        Ok(())
    }

    /// git-lfs leaves a connection idle while its others carry large objects, and never replaces one that
    /// was closed. So between messages, only the time for the whole session holds.
    fn has_message(&mut self) -> Result<bool, Failure> {
        let timeout = self.input().timeout;
        if self.has_version {
            self.input().timeout = None;
        }
        let has_more = self.stream.source().fill_buf().map(|bytes| !bytes.is_empty());
        self.input().timeout = timeout;
        has_more.map_err(|error| Failure::unreadable_body(&error))
    }

    /// Returns whether the session goes on. A refusal does not end it, but a broken stream does.
    fn answer_message(&mut self) -> Result<bool, Failure> {
        let command = match self.stream.next_message() {
            Ok(message) => TransferCommand::parse(&message, &mut self.stream),
            Err(error) => Err(Failure::unreadable_body(&error)),
        };
        // Nothing is done for a message that turns out to be cut off.
        let command = command.and_then(|command| match command {
            TransferCommand::Put(..) => Ok(command),
            _ => self.discard_body().map(|()| command),
        });
        let is_last = command == Ok(TransferCommand::Quit);
        let failure = match command.and_then(|command| self.perform(command)) {
            Ok(reply) => return reply.send(self.input().exchange).map(|()| !is_last),
            Err(failure) => failure,
        };
        let is_in_step = self.discard_body().is_ok();
        let sent = Reply::refusal(&failure).send(self.input().exchange);
        if !is_in_step {
            return Err(failure);
        }
        locks::log_refusal(self.job, &failure, self.input().exchange);
        sent.map(|()| true)
    }

    fn discard_body(&mut self) -> Result<(), Failure> {
        let deadline = self.input().deadline;
        self.input().deadline = deadline.min(Instant::now() + DISCARD_TIMEOUT);
        let discarded = io::copy(&mut self.stream, &mut io::sink());
        self.input().deadline = deadline;
        discarded.map(drop).map_err(|error| Failure::unreadable_body(&error))
    }

    fn perform(&mut self, command: TransferCommand) -> Result<Reply, Failure> {
        let job = self.job;
        if self.direction == Direction::Upload
            && !matches!(command, TransferCommand::Version | TransferCommand::Quit)
        {
            locks::check_pusher(job)?;
        }
        match (command, self.direction) {
            (TransferCommand::Quit, _) => Ok(Reply::new(200)),
            (TransferCommand::Version, _) => {
                self.has_version = true;
                Ok(Reply::new(200).with_lines(Vec::new()))
            }
            _ if !self.has_version => {
                Err(Failure::fatal(FailureKind::BadRequest, "the first command must be `version 1`"))
            }
            (TransferCommand::ListLocks(query), _) => self.list_locks(&query),
            (TransferCommand::Batch(objects), Direction::Download) => self.offer_downloads(&objects),
            (TransferCommand::Batch(objects), Direction::Upload) => self.offer_uploads(&objects),
            (TransferCommand::Get(oid), Direction::Download) => {
                let (file, size) = self.objects.open(&oid)?.ok_or_else(|| missing(&oid))?;
                Ok(Reply::object(file, size))
            }
            (TransferCommand::Put(oid, size), Direction::Upload) => {
                self.objects.put(&oid, size, &mut self.stream)?;
                Ok(Reply::new(200).with_lines(Vec::new()))
            }
            (TransferCommand::Verify(oid, size), Direction::Upload) => self.verify(&oid, size),
            (TransferCommand::Lock { path }, Direction::Upload) => {
                Ok(match locks::lock(job, &path, self.input().exchange)? {
                    LockAttempt::Locked(lock) => Reply::new(201).with_lock(&lock),
                    LockAttempt::AlreadyLocked(lock) => {
                        Reply::new(409).with_lock(&lock).with_lines(vec![lock.locked_by_message()])
                    }
                })
            }
            (TransferCommand::Unlock { id, is_forced }, Direction::Upload) => {
                Ok(Reply::new(200).with_lock(&locks::unlock(job, &id, is_forced, self.input().exchange)?))
            }
            (_, direction) => Err(Failure::forbidden(format!(
                "this command is not for a connection to {}",
                direction.name()
            ))),
        }
    }

    /// The protocol has no error for one object of a batch. With `noop`, git-lfs would fetch nothing and
    /// report success; with `download`, `git lfs prune --verify-remote` would delete the only copy. So a
    /// missing object gets an offer that has expired. git-lfs takes the others, asks for it again, and
    /// is then told.
    fn offer_downloads(&self, objects: &[(Oid, u64)]) -> Result<Reply, Failure> {
        let (mut lines, mut has_any) = (Vec::new(), false);
        for (oid, size) in objects {
            let is_there = self.objects.size_of(oid)? == Some(*size);
            let expiry = if is_there { "" } else { " expires-at=2000-01-01T00:00:00Z" };
            lines.push(format!("{oid} {size} download{expiry}"));
            has_any |= is_there;
        }
        match objects.first() {
            Some((oid, _)) if !has_any => Err(missing(oid)),
            _ => Ok(Reply::new(200).with("hash-algo", "sha256").with_lines(lines)),
        }
    }

    fn offer_uploads(&self, objects: &[(Oid, u64)]) -> Result<Reply, Failure> {
        self.objects.refresh_early_uploads();
        let (mut lines, mut incoming) = (Vec::new(), Amount::default());
        let mut unsynced = UnsyncedFolders::default();
        for (oid, size) in objects {
            if self.objects.keep_for_push(oid, *size, &mut unsynced)? {
                lines.push(format!("{oid} {size} noop"));
                continue;
            }
            self.objects.check_size(*size)?;
            incoming = incoming.plus(Amount::of_file(*size));
            lines.push(format!("{oid} {size} upload"));
        }
        self.objects.check_space(incoming)?;
        self.objects.sync(unsynced)?;
        Ok(Reply::new(200).with("hash-algo", "sha256").with_lines(lines))
    }

    fn verify(&self, oid: &Oid, size: u64) -> Result<Reply, Failure> {
        let mut unsynced = UnsyncedFolders::default();
        if self.objects.keep_for_push(oid, size, &mut unsynced)? {
            return self.objects.sync(unsynced).map(|()| Reply::new(200));
        }
        match self.objects.size_of(oid)? {
            Some(stored) if stored != size => Err(wrong_size(size)),
            _ => Err(missing(oid)),
        }
    }

    fn list_locks(&self, query: &LockQuery) -> Result<Reply, Failure> {
        let page = locks::search(self.job, query)?;
        let caller = self.job.allowed.case().caller.composed_name();
        let mut lines = Vec::new();
        for lock in &page.locks {
            let id = &lock.id;
            let whose = if lock.belongs_to(caller.as_deref()) { "ours" } else { "theirs" };
            lines.extend([
                format!("lock {id}"),
                format!("path {id} {}", lock.path),
                format!("locked-at {id} {}", lock.locked_at),
                format!("ownername {id} {}", lock.owner_name()),
                format!("owner {id} {whose}"),
            ]);
        }
        let reply = Reply::new(200).with_lines(lines);
        Ok(match page.next_cursor {
            Some(cursor) => reply.with("next-cursor", &cursor),
            None => reply,
        })
    }
}

fn missing(oid: &Oid) -> Failure {
    Failure::new(FailureKind::NotFound, format!("no such object: {oid}"))
}
