//! The listings in memory, and the limit on how much memory they take.

use crate::base::digest::Digest;
use crate::base::metrics::CACHED_LISTING_BYTES;
use crate::base::wait::{lock, notified};
use crate::git::process::Exit;
use lru::LruCache;
use std::sync::{Arc, Condvar, Mutex};

/// All listings together may take this much, or `cache.size` if that is less. One listing may take
/// half, which is about 250,000 refs.
pub const MAX_MEMORY_BYTES: u64 = 32 << 20;
/// Each listing is charged this much on top of its length.
const OVERHEAD_BYTES: u64 = 512;

#[derive(Clone, Copy)]
pub struct ListingId {
    pub request: Digest,
    pub state: Digest,
}

/// This is one complete reply from git.
pub struct Listing {
    pub bytes: Vec<u8>,
    pub exit: Exit,
    pub _reservation: Reservation,
}

/// These bytes count against the limit until this is dropped. An evicted listing therefore counts
/// until its last reader is done.
#[derive(Default)]
pub struct Reservation(u64);

impl Drop for Reservation {
    fn drop(&mut self) {
        CACHED_LISTING_BYTES.subtract(self.0);
    }
}

pub struct ListingStore {
    /// There is one slot for each request, so a listing of a newer state replaces the older one.
    slots: Mutex<LruCache<Digest, ListingSlot>>,
    changed: Condvar,
}

struct ListingSlot {
    state: Digest,
    /// This is `None` while git runs.
    listing: Option<Arc<Listing>>,
}

pub enum Lookup<'a> {
    Hit(Arc<Listing>),
    /// Another request is running git for this listing.
    Pending,
    Miss(PendingListing<'a>),
}

/// Other requests for the same listing wait until this is fulfilled or dropped.
pub struct PendingListing<'a> {
    store: &'a ListingStore,
    id: ListingId,
}

impl Default for ListingStore {
    fn default() -> Self {
        Self { slots: Mutex::new(LruCache::unbounded()), changed: Condvar::new() }
    }
}

impl ListingStore {
    pub fn look_up(&self, id: ListingId) -> Lookup<'_> {
        let mut slots = lock(&self.slots);
        if let Some(slot) = slots.get(&id.request).filter(|slot| slot.state == id.state) {
            return slot.listing.clone().map_or(Lookup::Pending, Lookup::Hit);
        }
        slots.put(id.request, ListingSlot { state: id.state, listing: None });
        Lookup::Miss(PendingListing { store: self, id })
    }

    /// Waits for a pending listing. Returns `None` if it is not stored after all, or if `given_up`
    /// says so.
    pub fn wait_for(&self, id: ListingId, mut given_up: impl FnMut() -> bool) -> Option<Arc<Listing>> {
        while !given_up() {
            let slots = lock(&self.slots);
            let slot = slots.peek(&id.request).filter(|slot| slot.state == id.state)?;
            if slot.listing.is_some() {
                return slot.listing.clone();
            }
            drop(notified(&self.changed, slots));
        }
        None
    }

    /// Grows `reservation` to fit a listing of `length` bytes, evicting the least recently used
    /// listings. Returns whether that was possible.
    pub fn reserve(&self, reservation: &mut Reservation, length: usize, max_bytes: u64) -> bool {
        let needed = length as u64 + OVERHEAD_BYTES;
        if needed > max_bytes / 2 {
            return false;
        }
        let (mut slots, more) = (lock(&self.slots), needed.saturating_sub(reservation.0));
        while CACHED_LISTING_BYTES.get() + more > max_bytes {
            let oldest = slots.iter().rev().find(|(_, slot)| slot.listing.is_some());
            let Some(request) = oldest.map(|(request, _)| *request) else { return false };
            slots.pop(&request);
        }
        CACHED_LISTING_BYTES.add(more);
        reservation.0 += more;
        true
    }
}

impl PendingListing<'_> {
    pub fn fulfil(self, listing: Arc<Listing>) {
        let mut slots = lock(&self.store.slots);
        if let Some(slot) = slots.get_mut(&self.id.request).filter(|slot| self.is_for(slot)) {
            slot.listing = Some(listing);
        }
    }

    fn is_for(&self, slot: &ListingSlot) -> bool {
        slot.state == self.id.state && slot.listing.is_none()
    }
}

impl Drop for PendingListing<'_> {
    fn drop(&mut self) {
        let mut slots = lock(&self.store.slots);
        if slots.peek(&self.id.request).is_some_and(|slot| self.is_for(slot)) {
            slots.pop(&self.id.request);
        }
        self.store.changed.notify_all();
    }
}
