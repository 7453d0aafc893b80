//! Keeps git's capabilities and ref listings in memory, for as long as the files behind them do not
//! change.
//!
//! A listing is stored under its request, together with the stamps that those files had before git
//! started. No change gives a file an earlier stamp back, so if anything changes while git runs, no
//! later request can match the listing. Start at [`Listings::answer`]; [`store`] holds the
//! listings.

mod store;

use crate::base::digest::{Digest, digest};
use crate::base::metrics::{CACHE_HITS, CACHE_MISSES};
use crate::base::stamp::{SourceFiles, Stamp};
use crate::git::process::{CHUNK, Exit};
use crate::job::Job;
use crate::job::run::{QueuedGit, Sink};
use crate::repository::Repository;
use crate::repository::fingerprint::Fingerprints;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use std::path::PathBuf;
use std::sync::Arc;
use store::{Listing, ListingId, ListingStore, Lookup, MAX_MEMORY_BYTES, PendingListing, Reservation};

#[derive(Clone, Copy)]
pub enum Depends<'a> {
    OnSettings,
    /// The reply depends on the refs and objects as well as on the settings. If there are any `ref_prefixes`, it
    /// lists only the refs that start with one of them.
    OnContents {
        ref_prefixes: &'a [&'a [u8]],
    },
}

/// This describes a request to `git upload-pack` whose reply can be cached.
#[derive(Clone, Copy)]
pub struct ListingRequest<'a> {
    pub depends: Depends<'a>,
    /// An advertisement has no body.
    pub body: Option<Digest>,
}

pub struct ListingKey<'a> {
    id: ListingId,
    settings: &'a [(PathBuf, Stamp)],
    max_bytes: u64,
}

#[derive(Default)]
pub struct Listings {
    fingerprints: Fingerprints,
    store: ListingStore,
}

impl Listings {
    /// Returns `None` if the reply to this request must not be cached.
    pub fn key<'a>(
        &self,
        job: &Job<'a>,
        at: &Repository,
        listing_request: ListingRequest,
    ) -> Option<ListingKey<'a>> {
        let (settings, variables) = (job.allowed.settings, job.request.variables);
        if !job.config.cache.enabled || settings.advertises_session || !settings.allow_caching() {
            return None;
        }
        let settings = settings.sources.stamps()?;
        let contents = match listing_request.depends {
            Depends::OnSettings => None,
            Depends::OnContents { ref_prefixes } => {
                let namespace = job.request.namespace();
                let mut full = Vec::from_iter(ref_prefixes.iter().map(|it| [&namespace[..], it].concat()));
                if full.is_empty() && !namespace.is_empty() {
                    full.push(namespace);
                }
                Some(self.fingerprints.digest(at, &full)?)
            }
        };
        let request = digest((&at.dir, listing_request.body, job.request.protocol(), variables.cache_key()));
        let id = ListingId { request, state: digest((settings, contents)) };
        Some(ListingKey { id, settings, max_bytes: MAX_MEMORY_BYTES.min(job.config.cache.size.0) })
    }

    /// Sends the reply for `key`. That is a stored one, one that another request is making, or a
    /// new one from `run`.
    pub fn answer(
        &self,
        key: ListingKey,
        run: impl FnOnce() -> Result<QueuedGit, Failure>,
        exchange: &mut Exchange,
    ) -> Result<Exit, Failure> {
        let listing = match self.store.look_up(key.id) {
            Lookup::Hit(listing) => Some(listing),
            Lookup::Pending => self.store.wait_for(key.id, || exchange.is_gone()),
            Lookup::Miss(pending) => {
                CACHE_MISSES.add(1);
                return self.collect(&key, pending, run()?, exchange);
            }
        };
        let Some(listing) = listing else {
            if exchange.is_gone() {
                return Err(Failure::client_gone());
            }
            CACHE_MISSES.add(1);
            return run()?.stream_to(exchange);
        };
        CACHE_HITS.add(1);
        send(&listing.bytes, exchange).map(|()| listing.exit.clone())
    }

    fn collect(
        &self,
        key: &ListingKey,
        pending: PendingListing,
        run: QueuedGit,
        exchange: &mut Exchange,
    ) -> Result<Exit, Failure> {
        let folders = folders_of_missing_files(key.settings);
        let (store, max_bytes) = (&self.store, key.max_bytes);
        let mut collector = Collector {
            store,
            max_bytes,
            pending: Some(pending),
            bytes: Vec::new(),
            reservation: Reservation::default(),
            exchange,
        };
        let exit = run.stream_to(&mut collector)?;
        let Collector { pending, mut bytes, mut reservation, exchange, .. } = collector;

        let has_room = store.reserve(&mut reservation, bytes.len() + exit.stderr.len(), max_bytes);
        let is_cacheable = has_room && exit.status.success() && folders.are_unchanged();
        bytes.shrink_to_fit();
        let listing = Arc::new(Listing { bytes, exit, _reservation: reservation });
        if let Some(pending) = pending.filter(|_| is_cacheable) {
            pending.fulfil(Arc::clone(&listing));
        }
        send(&listing.bytes, exchange).map(|()| listing.exit.clone())
    }
}

/// Reads a whole listing before sending any of it, so that a slow client does not hold up the
/// requests that wait for the same listing.
struct Collector<'a, 'e> {
    store: &'a ListingStore,
    max_bytes: u64,
    /// This becomes `None` if the listing does not fit in memory. The rest is then sent as it
    /// comes.
    pending: Option<PendingListing<'a>>,
    bytes: Vec<u8>,
    reservation: Reservation,
    exchange: &'a mut Exchange<'e>,
}

impl Sink for Collector<'_, '_> {
    fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        if self.pending.is_some() {
            if self.store.reserve(&mut self.reservation, self.bytes.len() + bytes.len(), self.max_bytes) {
                self.bytes.extend(bytes);
                return Ok(());
            }
            self.pending = None;
            send(&std::mem::take(&mut self.bytes), self.exchange)?;
            self.reservation = Reservation::default();
        }
        self.exchange.accept(bytes)
    }

    fn is_gone(&mut self) -> bool {
        self.exchange.is_gone()
    }
}

/// Sends `bytes` in pieces, because a front copies whatever it is given.
fn send(bytes: &[u8], exchange: &mut Exchange) -> Result<(), Failure> {
    bytes.chunks(CHUNK).try_for_each(|piece| exchange.write(piece))
}

/// Stamps the nearest existing folder above each missing file. If a file comes and goes while git
/// runs, its own stamp ends up as it was, and only that folder shows the change.
fn folders_of_missing_files(stamps: &[(PathBuf, Stamp)]) -> SourceFiles {
    let mut folders = SourceFiles::default();
    for (path, _) in stamps.iter().filter(|(_, stamp)| stamp.file_type().is_none()) {
        path.ancestors().skip(1).find(|folder| folders.watch(folder).file_type().is_some());
    }
    folders
}
