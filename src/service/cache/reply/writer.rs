//! Git's end of a reply.

use super::{Reader, Reply};
use crate::base::metrics::CACHE_BYTES;
use crate::base::spool::nameless_file;
use crate::base::stamp::Sources;
use crate::base::wait::{lock, notified};
use crate::config;
use crate::git::process::{CHUNK, Ending};
use crate::request::failure::Failure;
use crate::service::cache::disk;
use crate::service::cache::shelf::{Fate, Label, Shelf};
use crate::service::stream::{Run, Sink, cannot_run};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Holds a listing of 1,000 refs.
const IN_MEMORY: usize = CHUNK;
const WINDOW: usize = 4 << 20;
/// At a full window all readers go at the pace of the slowest, who cannot be given a git of its own
/// midway. It is dropped only once it has cost the others `MAX_HOLD_UP` more than a reader of
/// `FAIR_PACE` bytes a second would have.
const MAX_HOLD_UP: Duration = Duration::from_secs(5);
const FAIR_PACE: f64 = (1 << 20) as f64;

/// Dropping it ends the reply.
pub struct Writer {
    reply: Arc<Reply>,
    shelf: Arc<Shelf>,
    label: Label,
    folder: PathBuf,
    cache_size: u64,
    found_no_room: bool,
    /// The reply is kept only if these are unchanged at its end.
    surroundings: Sources,
    /// Where the slowest reader was when last seen.
    slowest: u64,
    held_up: Duration,
    end: Result<Ending, Failure>,
}

impl Writer {
    pub fn new(shelf: Arc<Shelf>, label: Label, config: &config::Cache) -> (Self, Reader) {
        let reply = Arc::<Reply>::default();
        let reader = Reader::add(&reply, &mut lock(&reply.state));
        let (folder, cache_size) = (disk::folder(config), config.size.0);
        // This stands if the thread cannot start.
        let end = Err(cannot_run(std::io::Error::from_raw_os_error(libc::EAGAIN)));
        (
            Self {
                reply,
                shelf,
                label,
                surroundings: Sources::default(),
                slowest: 0,
                folder,
                cache_size,
                found_no_room: false,
                held_up: Duration::ZERO,
                end,
            },
            reader,
        )
    }

    pub fn reply(&self) -> &Arc<Reply> {
        &self.reply
    }

    /// Runs git on a thread of its own, so that it depends on no one client.
    pub fn start(mut self, surroundings: Sources, run: Result<Run, Failure>) {
        self.surroundings = surroundings;
        let work = move || {
            self.end = run.and_then(|run| run.pour_into(&mut self));
            drop(self);
        };
        let _ = std::thread::Builder::new().spawn(work);
    }

    fn store(&mut self, bytes: &[u8]) -> bool {
        let (count, reply) = (bytes.len() as u64, &self.reply);
        let (stored, in_memory) = {
            let state = lock(&reply.state);
            (state.stored, state.start.len() as u64)
        };
        // One large reply must not push out all the others.
        if stored + count > self.cache_size / 2 || !self.shelf.reserve(count, self.cache_size) {
            return false;
        }
        let fits_memory = stored + count <= IN_MEMORY as u64;
        if !fits_memory && let Err(error) = self.write_to_file(bytes, stored - in_memory) {
            self.shelf.report_trouble(&self.folder, &error);
            CACHE_BYTES.subtract(count);
            return false;
        }
        let mut state = lock(&reply.state);
        if fits_memory {
            Arc::make_mut(&mut state.start).extend(bytes);
        }
        state.stored += count;
        state.length += count;
        true
    }

    fn write_to_file(&self, bytes: &[u8], offset: u64) -> std::io::Result<()> {
        let file = match self.reply.file.get() {
            Some(file) => file,
            None => nameless_file(&self.folder).map(|file| self.reply.file.get_or_init(|| file))?,
        };
        file.write_all_at(bytes, offset)
    }

    fn pass_through_window(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        let mut state = lock(&self.reply.state);
        state.is_closed = true;
        loop {
            let slowest = *state.readers.values().min().ok_or_else(Failure::client_gone)?;
            let progress = slowest - std::mem::replace(&mut self.slowest, slowest);
            self.held_up = self.held_up.saturating_sub(Duration::from_secs_f64(progress as f64 / FAIR_PACE));
            let read_by_all = state.window.len().saturating_sub((state.length - slowest) as usize);
            state.window.drain(..read_by_all);
            if state.window.len() < WINDOW {
                state.window.extend(bytes);
                state.length += bytes.len() as u64;
                return Ok(());
            }
            let keeps_another_waiting = state.readers.values().any(|position| *position == state.length);
            if keeps_another_waiting && self.held_up >= MAX_HOLD_UP {
                state.readers.retain(|_, position| *position > slowest);
                continue;
            }
            let since = Instant::now();
            state = notified(&self.reply.changed, state);
            self.held_up += if keeps_another_waiting { since.elapsed() } else { Duration::ZERO };
        }
    }
}

impl Sink for Writer {
    fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        if self.is_gone() {
            return Err(Failure::client_gone());
        }
        if !self.found_no_room && !self.store(bytes) {
            self.found_no_room = true;
            self.shelf.settle(self.label, &self.reply, Fate::FoundNoRoom);
        }
        if self.found_no_room {
            self.pass_through_window(bytes)?;
        }
        self.reply.changed.notify_all();
        Ok(())
    }

    fn is_gone(&mut self) -> bool {
        let mut state = lock(&self.reply.state);
        state.is_closed |= state.readers.is_empty();
        state.readers.is_empty()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let is_whole = self.end.as_ref().is_ok_and(|ending| ending.status.success());
        let is_kept = is_whole && self.surroundings.are_unchanged();
        let mut state = lock(&self.reply.state);
        Arc::make_mut(&mut state.start).shrink_to_fit();
        state.is_closed |= !is_kept;
        let stderr = self.end.as_ref().map_or(0, |ending| ending.stderr.len());
        let memory = (state.start.len() + stderr) as u64;
        drop(state);
        let has_file = self.reply.file.get().is_some();
        self.shelf.settle(
            self.label,
            &self.reply,
            if is_kept { Fate::Kept { memory, has_file } } else { Fate::Failed },
        );
        lock(&self.reply.state).end = Some(self.end.clone());
        self.reply.changed.notify_all();
    }
}
