//! One reply of git's, which any number of clients read at their own pace while it grows.
//!
//! Its first bytes are in memory and the rest in a file. Once there is no room, what follows passes
//! through a window in memory, and git waits for its readers.

use super::Key;
use super::shelf::{Fate, Shelf};
use crate::base::metrics::CACHE_BYTES;
use crate::base::spool::nameless_file;
use crate::base::wait::{lock, notified};
use crate::config;
use crate::git::process::{CHUNK, Ending};
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::service::stream::{Run, Sink, cannot_run};
use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, OnceLock};
use std::time::{Duration, Instant};

/// Holds a listing of 1,000 refs.
const IN_MEMORY: usize = CHUNK;
const WINDOW: usize = 4 << 20;
/// For how long in all the slowest readers may keep the others waiting at a full window.
const MAX_HOLD_UP: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Reply {
    state: Mutex<State>,
    changed: Condvar,
    file: OnceLock<File>,
}

#[derive(Default)]
struct State {
    start: Vec<u8>,
    /// In `start` and the file together. All of it counts against `cache.size`.
    stored: u64,
    length: u64,
    /// The last bytes, if they found no room.
    window: VecDeque<u8>,
    /// No reader may join any more.
    is_closed: bool,
    end: Option<Result<Ending, Failure>>,
    /// How far each reader has come.
    readers: HashMap<u64, u64>,
    last_reader: u64,
}

impl Drop for State {
    fn drop(&mut self) {
        CACHE_BYTES.subtract(self.stored);
    }
}

pub struct Reader {
    reply: Arc<Reply>,
    id: u64,
}

impl Reader {
    pub fn join(reply: &Arc<Reply>) -> Option<Self> {
        let mut state = lock(&reply.state);
        (!state.is_closed).then(|| Self::add(reply, &mut state))
    }

    fn add(reply: &Arc<Reply>, state: &mut State) -> Self {
        state.last_reader += 1;
        state.readers.insert(state.last_reader, 0);
        Self { reply: Arc::clone(reply), id: state.last_reader }
    }

    pub fn send_to(self, exchange: &mut Exchange) -> Result<Ending, Failure> {
        let (mut position, mut piece) = (0, Vec::new());
        loop {
            let mut state = lock(&self.reply.state);
            let left_behind =
                || Failure::unavailable("the client is too slow", "dropped a client that held up others");
            *state.readers.get_mut(&self.id).ok_or_else(left_behind)? = position;
            if !state.window.is_empty() {
                self.reply.changed.notify_all();
            }
            if position == state.length {
                if let Some(end) = &state.end {
                    return end.clone();
                }
                drop(state);
                self.wait_beyond(position, exchange)?;
                continue;
            }

            let in_memory = state.start.len() as u64;
            if position < in_memory {
                state.start[position as usize..].clone_into(&mut piece);
                drop(state);
            } else if position >= state.stored {
                let skipped = state.window.len() - (state.length - position) as usize;
                piece.clear();
                piece.extend(state.window.range(skipped..).take(CHUNK));
                drop(state);
            } else {
                piece.resize((state.stored - position).min(2 * CHUNK as u64) as usize, 0);
                drop(state);
                let read =
                    self.reply.file.get().map(|file| file.read_exact_at(&mut piece, position - in_memory));
                read.transpose().map_err(|error| Failure::internal("the cache cannot be read", error))?;
            }
            exchange.write(&piece)?;
            position += piece.len() as u64;
        }
    }

    /// Sends what is held back, since it may be progress or a keep-alive, and waits a moment for more.
    fn wait_beyond(&self, position: u64, exchange: &mut Exchange) -> Result<(), Failure> {
        if exchange.has_started() {
            exchange.flush()?;
        }
        let is_level = |state: &State| state.length == position && state.end.is_none();
        let state = lock(&self.reply.state);
        let is_quiet = is_level(&state) && is_level(&notified(&self.reply.changed, state));
        if is_quiet && exchange.is_gone() { Err(Failure::client_gone()) } else { Ok(()) }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        lock(&self.reply.state).readers.remove(&self.id);
    }
}

/// Dropping it ends the reply.
pub struct Writer {
    reply: Arc<Reply>,
    shelf: Arc<Shelf>,
    key: Key,
    folder: PathBuf,
    cache_size: u64,
    found_no_room: bool,
    held_up: Duration,
    end: Result<Ending, Failure>,
}

impl Writer {
    pub fn new(shelf: Arc<Shelf>, key: Key, config: &config::Cache) -> (Self, Reader) {
        let reply = Arc::<Reply>::default();
        let reader = Reader::add(&reply, &mut lock(&reply.state));
        let (folder, cache_size) = (super::folder(config), config.size.0);
        // This stands if the thread cannot start.
        let end = Err(cannot_run(std::io::Error::from_raw_os_error(libc::EAGAIN)));
        (
            Self {
                reply,
                shelf,
                key,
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
    pub fn start(mut self, run: Result<Run, Failure>) {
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
            tracing::warn!("cannot cache in {}: {error}", self.folder.display());
            CACHE_BYTES.subtract(count);
            return false;
        }
        let mut state = lock(&reply.state);
        state.start.extend(if fits_memory { bytes } else { &[] });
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
            self.shelf.settle(self.key, &self.reply, Fate::FoundNoRoom);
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
        let mut state = lock(&self.reply.state);
        state.start.shrink_to_fit();
        state.is_closed |= !is_whole;
        let stderr = self.end.as_ref().map_or(0, |ending| ending.stderr.len());
        let memory = (state.start.len() + stderr) as u64;
        drop(state);
        let has_file = self.reply.file.get().is_some();
        self.shelf.settle(
            self.key,
            &self.reply,
            if is_whole { Fate::Kept { memory, has_file } } else { Fate::Failed },
        );
        lock(&self.reply.state).end = Some(self.end.clone());
        self.reply.changed.notify_all();
    }
}
