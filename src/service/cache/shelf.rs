//! Which replies are kept, and the bounds on them.

use super::reply::{Reader, Reply, Writer};
use super::{Digest, disk};
use crate::base::metrics::CACHE_BYTES;
use crate::base::wait::lock;
use crate::config;
use lru::LruCache;
use rustix::process::{Resource, getrlimit};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// Beside `cache.size`: what kept replies may take of memory.
const MAX_MEMORY: u64 = 32 << 20;
/// And of descriptors: this many, but only one in `FILE_SHARE` of what the process may open.
const MAX_FILES: u64 = 256;
const FILE_SHARE: u64 = 8;
/// What an entry costs beside its bytes.
const OVERHEAD: u64 = 512;
/// After a reply found no room, the same request gets a git of its own for this long.
const PAUSE: Duration = Duration::from_secs(600);
/// Between two warnings about the disk.
const QUIET: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub struct Label {
    pub request: Digest,
    pub sources: Digest,
}

pub struct Shelf(Mutex<State>);

struct State {
    /// By request: a reply for newer sources takes the place of the older one.
    entries: LruCache<Digest, Entry>,
    memory: u64,
    files: u64,
    max_files: u64,
    last_warning: Option<Instant>,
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
        let max_files = MAX_FILES.min(getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / FILE_SHARE);
        let entries = LruCache::unbounded();
        Self(Mutex::new(State { entries, memory: 0, files: 0, max_files, last_warning: None }))
    }
}

impl Shelf {
    pub fn look_up(self: &Arc<Self>, label: Label, is_pack: bool, config: &config::Cache) -> Place {
        if let Some(place) = lock(&self.0).find(label, config) {
            return place;
        }
        // Without a file, those who share a pack would depend on each other's pace.
        if is_pack && let Err(error) = disk::check_room(config) {
            self.report_trouble(&disk::folder(config), &error);
            return Place::Unusable;
        }
        let mut state = lock(&self.0);
        if let Some(place) = state.find(label, config) {
            return place;
        }
        let (writer, reader) = Writer::new(Arc::clone(self), label, config);
        let content = Content::Growing(Arc::clone(writer.reply()));
        state
            .put(label.request, Entry { sources: label.sources, content, memory: OVERHEAD, has_file: false });
        Place::New(Box::new(writer), reader)
    }

    /// Counts `bytes` against `size`, dropping old replies as needed. A dropped reply counts until its
    /// last reader is done.
    pub fn reserve(&self, bytes: u64, size: u64) -> bool {
        let mut state = lock(&self.0);
        while CACHE_BYTES.get() + bytes > size {
            if !state.evict(|_| true) {
                return false;
            }
        }
        CACHE_BYTES.add(bytes);
        true
    }

    /// Logs why `folder` takes no more, and gives back the space of the kept replies if it is full.
    pub fn report_trouble(&self, folder: &Path, error: &io::Error) {
        let mut state = lock(&self.0);
        if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) {
            while state.files > 0 && state.evict(|entry| entry.has_file) {}
        }
        if state.last_warning.is_none_or(|last| last.elapsed() > QUIET) {
            state.last_warning = Some(Instant::now());
            drop(state);
            tracing::warn!("cannot cache in {}: {error}", folder.display());
        }
    }

    pub fn settle(&self, label: Label, reply: &Arc<Reply>, fate: Fate) {
        let mut state = lock(&self.0);
        let listed = state.entries.peek(&label.request).map(|entry| &entry.content);
        if !matches!(listed, Some(Content::Growing(listed)) if Arc::ptr_eq(listed, reply)) {
            return;
        }
        let (content, memory, has_file) = match fate {
            Fate::Kept { memory, has_file } => (Content::Whole(Arc::clone(reply)), memory, has_file),
            Fate::FoundNoRoom => (Content::FoundNoRoom(Instant::now()), 0, false),
            Fate::Failed => return state.remove(&label.request),
        };
        state.put(
            label.request,
            Entry { sources: label.sources, content, memory: memory + OVERHEAD, has_file },
        );
    }
}

impl State {
    fn find(&mut self, label: Label, config: &config::Cache) -> Option<Place> {
        // The size may have been lowered since the last request.
        while CACHE_BYTES.get() > config.size.0 && self.evict(|_| true) {}
        match &self.entries.get(&label.request).filter(|entry| entry.sources == label.sources)?.content {
            Content::FoundNoRoom(since) => (since.elapsed() < PAUSE).then_some(Place::Unusable),
            Content::Growing(reply) | Content::Whole(reply) => Reader::join(reply).map(Place::Taken),
        }
    }

    fn put(&mut self, request: Digest, entry: Entry) {
        self.remove(&request);
        self.memory += entry.memory;
        self.files += u64::from(entry.has_file);
        self.entries.put(request, entry);
        while self.memory > MAX_MEMORY && self.evict(|_| true) {}
        while self.files > self.max_files && self.evict(|entry| entry.has_file) {}
    }

    fn remove(&mut self, request: &Digest) {
        if let Some(entry) = self.entries.pop(request) {
            self.memory -= entry.memory;
            self.files -= u64::from(entry.has_file);
        }
    }

    /// Drops the finished entry of this kind that has gone unused for longest. False if there is none.
    fn evict(&mut self, is_of_kind: fn(&Entry) -> bool) -> bool {
        let can_go = |entry: &Entry| is_of_kind(entry) && !matches!(entry.content, Content::Growing(_));
        let oldest = self.entries.iter().rev().find(|(_, entry)| can_go(entry));
        oldest.map(|(request, _)| *request).inspect(|request| self.remove(request)).is_some()
    }
}
