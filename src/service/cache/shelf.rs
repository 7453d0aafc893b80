//! Which replies are kept, and the bounds on them.

use super::reply::{Reader, Reply, Writer};
use super::{Digest, Key};
use crate::base::metrics::CACHE_BYTES;
use crate::base::wait::lock;
use crate::config;
use lru::LruCache;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Beside `cache.size`: what kept replies may take of memory, and of descriptors.
const MAX_MEMORY: u64 = 32 << 20;
const MAX_FILES: usize = 256;
/// What an entry costs beside its bytes.
const OVERHEAD: u64 = 512;
/// After a reply found no room, the same request gets a git of its own for this long.
const PAUSE: Duration = Duration::from_secs(600);

pub struct Shelf(Mutex<State>);

struct State {
    /// By request: a reply for newer sources takes the place of the older one.
    entries: LruCache<Digest, Entry>,
    memory: u64,
    files: usize,
}

struct Entry {
    sources: Digest,
    content: Content,
    memory: u64,
    has_file: bool,
}

enum Content {
    Growing(Arc<Reply>),
    Whole(Arc<Reply>),
    FoundNoRoom(Instant),
}

pub enum Place {
    Taken(Reader),
    /// The caller starts the git.
    New(Box<Writer>, Reader),
    Unusable,
}

/// How a reply ended.
pub enum Fate {
    Kept { memory: u64, has_file: bool },
    FoundNoRoom,
    Failed,
}

impl Default for Shelf {
    fn default() -> Self {
        Self(Mutex::new(State { entries: LruCache::unbounded(), memory: 0, files: 0 }))
    }
}

impl Shelf {
    pub fn look_up(self: &Arc<Self>, key: Key, config: &config::Cache) -> Place {
        let mut state = lock(&self.0);
        // The size may have been lowered since the last request.
        while CACHE_BYTES.get() > config.size.0 && state.evict() {}
        let current = state.entries.get(&key.request).filter(|entry| entry.sources == key.sources);
        match current.map(|entry| &entry.content) {
            Some(Content::FoundNoRoom(since)) if since.elapsed() < PAUSE => return Place::Unusable,
            Some(Content::Growing(reply) | Content::Whole(reply)) => {
                if let Some(reader) = Reader::join(reply) {
                    return Place::Taken(reader);
                }
            }
            _ => {}
        }
        let (writer, reader) = Writer::new(Arc::clone(self), key, config);
        let content = Content::Growing(Arc::clone(writer.reply()));
        state.put(key.request, Entry { sources: key.sources, content, memory: OVERHEAD, has_file: false });
        Place::New(Box::new(writer), reader)
    }

    /// Counts `bytes` against `size`, dropping old replies as needed. A dropped reply counts until its
    /// last reader is done.
    pub fn reserve(&self, bytes: u64, size: u64) -> bool {
        let mut state = lock(&self.0);
        while CACHE_BYTES.get() + bytes > size {
            if !state.evict() {
                return false;
            }
        }
        CACHE_BYTES.add(bytes);
        true
    }

    pub fn settle(&self, key: Key, reply: &Arc<Reply>, fate: Fate) {
        let mut state = lock(&self.0);
        let listed = state.entries.peek(&key.request).map(|entry| &entry.content);
        if !matches!(listed, Some(Content::Growing(listed)) if Arc::ptr_eq(listed, reply)) {
            return;
        }
        let (content, memory, has_file) = match fate {
            Fate::Kept { memory, has_file } => (Content::Whole(Arc::clone(reply)), memory, has_file),
            Fate::FoundNoRoom => (Content::FoundNoRoom(Instant::now()), 0, false),
            Fate::Failed => return state.remove(&key.request),
        };
        state.put(key.request, Entry { sources: key.sources, content, memory: memory + OVERHEAD, has_file });
    }
}

impl State {
    fn put(&mut self, request: Digest, entry: Entry) {
        self.remove(&request);
        self.memory += entry.memory;
        self.files += usize::from(entry.has_file);
        self.entries.put(request, entry);
        while (self.memory > MAX_MEMORY || self.files > MAX_FILES) && self.evict() {}
    }

    fn remove(&mut self, request: &Digest) {
        if let Some(entry) = self.entries.pop(request) {
            self.memory -= entry.memory;
            self.files -= usize::from(entry.has_file);
        }
    }

    /// Drops the finished entry that has gone unused for longest. False if there is none.
    fn evict(&mut self) -> bool {
        let oldest =
            self.entries.iter().rev().find(|(_, entry)| !matches!(entry.content, Content::Growing(_)));
        oldest.map(|(request, _)| *request).inspect(|request| self.remove(request)).is_some()
    }
}
