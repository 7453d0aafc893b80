//! Runs `git pack-objects`, and sends the pack to one client while it is being stored.
//!
//! A build thread writes the pack to the store as fast as git makes it, and the request's thread
//! sends what has been written. So other requests that wait for the pack never depend on this
//! client's pace.

use super::inventory::Inventory;
use super::repository_state::RepositoryState;
use super::request::PackObjectsRequest;
use super::sender::PackSender;
use super::shallow_reuse::ShallowBases;
use super::store::{BuildLock, PendingFile};
use super::supervisor::Supervisor;
use super::{PackCache, TOO_LARGE, too_large_note};
use crate::base::slots::Slot;
use crate::base::wait::{lock, notified};
use crate::git::process::{CHUNK, Exit, Process, ProcessEvent};
use crate::job::run::{Queue, Work, cannot_run};
use crate::request::failure::Failure;
use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex};

/// Git writes a pack in small pieces. This much is collected before a write to the store, unless
/// git pauses.
const WRITE_BATCH_BYTES: usize = 2 * CHUNK;
/// Git's progress text waits here for a slow client. Past this, the oldest text is dropped.
const MAX_PENDING_PROGRESS_BYTES: usize = 16 << 10;

/// This names a pack that is missing from the cache, and holds the right to build it.
pub struct MissingPack {
    pub key: String,
    pub state: RepositoryState,
    pub lock: BuildLock,
}

/// The build thread and the request's thread share this.
#[derive(Default)]
struct Shared {
    written: Mutex<Written>,
    changed: Condvar,
    is_client_gone: AtomicBool,
}

#[derive(Default)]
struct Written {
    file: Option<Arc<File>>,
    length: u64,
    progress: Vec<u8>,
    is_finished: bool,
}

struct Builder<'a> {
    cache: &'a PackCache<'a>,
    key: String,
    state: RepositoryState,
    supervisor: Supervisor<'a>,
    shared: &'a Shared,
    slot: Slot,
}

/// Each outcome carries the file, which must count against the store's size until it has been sent.
enum BuildOutcome {
    /// Git has ended. The exit is given if it failed.
    Finished(PendingFile, Option<Exit>),
    /// The store takes no more. The client needs these bytes next, and then the rest of git's
    /// output.
    Overflow(PendingFile, Vec<u8>, Box<Process>, Slot),
}

/// Builds the pack, sends it and stores it. Returns git's exit if git failed, as does
/// [`build_uncached`].
pub fn build_and_cache(
    cache: &PackCache,
    request: &PackObjectsRequest,
    mut missing: MissingPack,
    sender: &mut PackSender,
) -> Result<Option<Exit>, Failure> {
    let slot = Queue::of(cache.job, Work::Pack).wait_unless(|| {
        missing.lock.heartbeat();
        sender.exchange.is_gone()
    })?;
    let pending = PendingFile::new(&cache.store).inspect_err(|error| cache.record_store_error(error));
    let inventory = Inventory::of(cache.repository);
    if inventory.is_none() {
        cache.record_bypass(
            "the repository has too many files of objects, or they cannot be listed; run `git-http-gate upkeep`",
        );
    }
    let (Ok(pending), Some(inventory)) = (pending, inventory) else {
        drop(missing);
        return stream_to_client(cache, &mut spawn_pack_objects(cache, request)?, sender);
    };

    let shared = &Shared::default();
    let supervisor = Supervisor { cache, lock: missing.lock, is_client_gone: &shared.is_client_gone };
    let builder = Builder { cache, key: missing.key, state: missing.state, supervisor, shared, slot };
    let (sent, outcome) = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, move || {
            let _finish = FinishOnDrop(shared);
            builder.build(request, pending, &inventory)
        });
        let thread = thread.map_err(cannot_run)?;
        let sent = send_as_written(shared, sender);
        shared.is_client_gone.store(true, Ordering::Relaxed);
        Ok::<_, Failure>((sent, thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))))
    })?;
    sent?;
    match outcome? {
        BuildOutcome::Finished(_pending, failed) => Ok(failed),
        BuildOutcome::Overflow(pending, bytes, mut git, _slot) => {
            lock(&shared.written).file = None;
            drop(pending);
            sender.send_bytes(&bytes)?;
            stream_to_client(cache, &mut git, sender)
        }
    }
}

pub fn build_uncached(
    cache: &PackCache,
    request: &PackObjectsRequest,
    sender: &mut PackSender,
) -> Result<Option<Exit>, Failure> {
    let _slot = Queue::of(cache.job, Work::Pack).wait(sender.exchange)?;
    stream_to_client(cache, &mut spawn_pack_objects(cache, request)?, sender)
}

fn spawn_pack_objects(cache: &PackCache, request: &PackObjectsRequest) -> Result<Process, Failure> {
    Process::spawn_with_input(&mut cache.git().subcommand(request.arguments()), &request.input)
        .map_err(cannot_run)
}

/// Sends git's output straight to the client.
fn stream_to_client(
    cache: &PackCache,
    git: &mut Process,
    sender: &mut PackSender,
) -> Result<Option<Exit>, Failure> {
    let mut buffer = vec![0; CHUNK];
    loop {
        cache.check_time()?;
        let event = git.next(&mut buffer, false).map_err(cannot_run)?;
        sender.send_progress(&git.take_new_stderr())?;
        match event {
            ProcessEvent::Output(count) => sender.send_bytes(&buffer[..count])?,
            ProcessEvent::Quiet => sender.idle()?,
            ProcessEvent::Exited(exit) => return Ok(Some(exit).filter(|exit| !exit.status.success())),
        }
    }
}

/// Sends what the build thread writes, until that thread has finished.
fn send_as_written(shared: &Shared, sender: &mut PackSender) -> Result<(), Failure> {
    let mut position = 0;
    loop {
        let mut written = lock(&shared.written);
        if written.length == position && written.progress.is_empty() && !written.is_finished {
            written = notified(&shared.changed, written);
        }
        let progress = std::mem::take(&mut written.progress);
        let (file, length, is_finished) = (written.file.clone(), written.length, written.is_finished);
        drop(written);

        sender.send_progress(&progress)?;
        match file {
            Some(file) if length > position => sender.send_file(&file, position..length)?,
            _ if !is_finished => sender.idle()?,
            _ => {}
        }
        position = length;
        if is_finished {
            return Ok(());
        }
    }
}

/// Tells the request's thread that the build thread has finished, even if it panicked.
struct FinishOnDrop<'a>(&'a Shared);

impl Drop for FinishOnDrop<'_> {
    fn drop(&mut self) {
        lock(&self.0.written).is_finished = true;
        self.0.changed.notify_one();
    }
}

impl Builder<'_> {
    fn build(
        mut self,
        request: &PackObjectsRequest,
        mut pending: PendingFile,
        inventory: &Inventory,
    ) -> Result<BuildOutcome, Failure> {
        let mut bases = ShallowBases::of(self.cache, request, &self.state);
        if let Some(mut copy) =
            bases.as_mut().and_then(|bases| bases.build_from_base(&self.key, &mut self.supervisor))
        {
            self.announce(&copy);
            self.publish(request, &mut copy, inventory);
            return Ok(BuildOutcome::Finished(copy, None));
        }

        self.supervisor.check_still_wanted()?;
        let mut git = spawn_pack_objects(self.cache, request)?;
        let (mut buffer, mut buffered) = (vec![0; WRITE_BATCH_BYTES + CHUNK], 0);
        loop {
            let event = self.supervisor.next_event(&mut git, &mut buffer[buffered..])?;
            self.queue_progress(&git.take_new_stderr());
            if let ProcessEvent::Output(count) = event {
                buffered += count;
                if buffered < WRITE_BATCH_BYTES {
                    continue;
                }
            }
            if !self.append(&mut pending, &buffer[..buffered]) {
                buffer.truncate(buffered);
                // If git has ended already, `next` reports its exit again.
                return Ok(BuildOutcome::Overflow(pending, buffer, Box::new(git), self.slot));
            }
            buffered = 0;
            match event {
                ProcessEvent::Exited(exit) if exit.status.success() => break,
                ProcessEvent::Exited(exit) => return Ok(BuildOutcome::Finished(pending, Some(exit))),
                _ => {}
            }
        }
        if self.publish(request, &mut pending, inventory)
            && let Some(bases) = bases
        {
            bases.add(&self.key, &pending);
        }
        Ok(BuildOutcome::Finished(pending, None))
    }

    fn append(&self, pending: &mut PendingFile, bytes: &[u8]) -> bool {
        if bytes.is_empty() {
            return true;
        }
        if pending.is_too_large_with(bytes) {
            // Without this note, each request for the pack would evict half of the store in vain.
            let _ = self.cache.store.write_note(&too_large_note(&self.key), &self.cache.size_limit_bytes());
            self.cache.record_bypass(TOO_LARGE);
            return false;
        }
        pending
            .append(bytes)
            .inspect(|()| self.announce(pending))
            .inspect_err(|error| self.cache.record_store_error(error))
            .is_ok()
    }

    fn announce(&self, pending: &PendingFile) {
        let mut written = lock(&self.shared.written);
        (written.file, written.length) = (Some(Arc::clone(pending.file())), pending.length());
        drop(written);
        self.shared.changed.notify_one();
    }

    fn queue_progress(&self, text: &[u8]) {
        if text.is_empty() {
            return;
        }
        let mut written = lock(&self.shared.written);
        written.progress.extend(text);
        let excess = written.progress.len().saturating_sub(MAX_PENDING_PROGRESS_BYTES);
        written.progress.drain(..excess);
        drop(written);
        self.shared.changed.notify_one();
    }

    /// Puts the finished pack into the cache. If a tag or graft changed meanwhile, the pack may
    /// show either state, so it is not stored.
    fn publish(
        &self,
        request: &PackObjectsRequest,
        pending: &mut PendingFile,
        inventory: &Inventory,
    ) -> bool {
        if RepositoryState::of(self.cache, request).as_ref() != Some(&self.state) {
            self.cache.record_bypass("a tag or graft changed while git made it");
            return false;
        }
        let stored = self.cache.store.publish_pack(&self.key, pending, &inventory.to_bytes());
        stored.inspect_err(|error| self.cache.record_store_error(error)).is_ok()
    }
}
