//! One reply of git's, which any number of clients read at their own pace while it grows.
//!
//! Its first bytes are in memory and the rest in a file. Once there is no room, what follows passes
//! through a window in memory, and git waits for its readers.

mod writer;

pub use writer::Writer;

use crate::base::metrics::CACHE_BYTES;
use crate::base::wait::{lock, notified};
use crate::git::process::{CHUNK, Ending};
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Condvar, Mutex, OnceLock};

#[derive(Default)]
pub struct Reply {
    state: Mutex<State>,
    changed: Condvar,
    file: OnceLock<File>,
}

#[derive(Default)]
struct State {
    /// Shared, so that it can be sent with no lock held and no copy made.
    start: Arc<Vec<u8>>,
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
                let start = Arc::clone(&state.start);
                drop(state);
                exchange.write(&start[position as usize..])?;
                position = in_memory;
                continue;
            }
            if position >= state.stored {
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
