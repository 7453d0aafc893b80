//! Which listings are kept, and the bound on their memory.

use crate::base::digest::Digest;
use crate::base::metrics::CACHED_LISTING_BYTES;
use crate::base::wait::{lock, notified};
use crate::git::process::Exit;
use lru::LruCache;
use std::sync::{Arc, Condvar, Mutex};

/// For all listings together, unless `cache.size` is less. One may take half: 250,000 refs.
pub const MAX_MEMORY: u64 = 32 << 20;
/// What an entry costs beside its bytes.
const OVERHEAD: u64 = 512;

#[derive(Clone, Copy)]
pub struct Label {
    pub request: Digest,
    pub sources: Digest,
}

/// A whole reply of git's.
pub struct Listing {
    pub bytes: Vec<u8>,
    pub exit: Exit,
    pub _room: Room,
}

/// Counts against the bound while it lives, which for a dropped listing is until its last reader is done.
#[derive(Default)]
pub struct Room(u64);

impl Drop for Room {
    fn drop(&mut self) {
        CACHED_LISTING_BYTES.subtract(self.0);
    }
}

pub struct Kept {
    /// By request: a listing for newer sources takes the place of the older one.
    entries: Mutex<LruCache<Digest, Entry>>,
    changed: Condvar,
}

struct Entry {
    sources: Digest,
    /// `None` while git runs.
    listing: Option<Arc<Listing>>,
}

pub enum Found<'a> {
    Whole(Arc<Listing>),
    /// Another request's git is at it.
    Coming,
    Nothing(Promise<'a>),
}

/// Makes other requests wait for the listing, until it is dropped.
pub struct Promise<'a> {
    kept: &'a Kept,
    label: Label,
}

impl Default for Kept {
    fn default() -> Self {
        Self { entries: Mutex::new(LruCache::unbounded()), changed: Condvar::new() }
    }
}

impl Kept {
    pub fn look_up(&self, label: Label) -> Found<'_> {
        let mut entries = lock(&self.entries);
        if let Some(entry) = entries.get(&label.request).filter(|entry| entry.sources == label.sources) {
            return entry.listing.clone().map_or(Found::Coming, Found::Whole);
        }
        entries.put(label.request, Entry { sources: label.sources, listing: None });
        Found::Nothing(Promise { kept: self, label })
    }

    /// Waits for a listing that is coming. `None` if it does not come after all, or `given_up` says so.
    pub fn wait_for(&self, label: Label, mut given_up: impl FnMut() -> bool) -> Option<Arc<Listing>> {
        while !given_up() {
            let entries = lock(&self.entries);
            let entry = entries.peek(&label.request).filter(|entry| entry.sources == label.sources)?;
            if entry.listing.is_some() {
                return entry.listing.clone();
            }
            drop(notified(&self.changed, entries));
        }
        None
    }

    /// Enlarges `room` for a listing of `length` bytes, dropping what has gone unused for longest.
    pub fn widen(&self, room: &mut Room, length: usize, bound: u64) -> bool {
        let needed = length as u64 + OVERHEAD;
        if needed > bound / 2 {
            return false;
        }
        let (mut entries, more) = (lock(&self.entries), needed.saturating_sub(room.0));
        while CACHED_LISTING_BYTES.get() + more > bound {
            let oldest = entries.iter().rev().find(|(_, entry)| entry.listing.is_some());
            let Some(request) = oldest.map(|(request, _)| *request) else { return false };
            entries.pop(&request);
        }
        CACHED_LISTING_BYTES.add(more);
        room.0 += more;
        true
    }
}

impl Promise<'_> {
    pub fn keep(self, listing: Arc<Listing>) {
        let mut entries = lock(&self.kept.entries);
        if let Some(entry) = entries.get_mut(&self.label.request).filter(|entry| self.is_for(entry)) {
            entry.listing = Some(listing);
        }
    }

    fn is_for(&self, entry: &Entry) -> bool {
        entry.sources == self.label.sources && entry.listing.is_none()
    }
}

impl Drop for Promise<'_> {
    fn drop(&mut self) {
        let mut entries = lock(&self.kept.entries);
        if entries.peek(&self.label.request).is_some_and(|entry| self.is_for(entry)) {
            entries.pop(&self.label.request);
        }
        self.kept.changed.notify_all();
    }
}
