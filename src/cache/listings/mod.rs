//! Git's capabilities and ref listings, kept in memory for as long as nothing that they depend on changes.
//!
//! A listing is filed under the request, and marked with the stamps that its sources had before git
//! started. No change gives a file an earlier stamp back, so a listing during which something changed
//! has a mark that no later request can match.

mod kept;

use crate::base::digest::{Digest, digest};
use crate::base::metrics::{CACHE_HITS, CACHE_MISSES};
use crate::base::stamp::{Sources, Stamp};
use crate::git::process::{CHUNK, Exit};
use crate::job::Job;
use crate::job::run::{Run, Sink};
use crate::repository::Repository;
use crate::repository::fingerprint::Fingerprints;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use kept::{Found, Kept, Label, Listing, MAX_MEMORY, Promise, Room};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Depends {
    OnSettings,
    /// And on the settings.
    OnContents,
}

/// A request to `git upload-pack`.
#[derive(Clone, Copy)]
pub struct Question {
    pub depends: Depends,
    /// `None` for an advertisement.
    pub body: Option<Digest>,
}

pub struct Key<'a> {
    label: Label,
    settings: &'a [(PathBuf, Stamp)],
    /// On the memory of all listings.
    bound: u64,
}

#[derive(Default)]
pub struct Listings {
    fingerprints: Fingerprints,
    kept: Kept,
}

impl Listings {
    /// `None` if the reply must come from a git of its own.
    pub fn key<'a>(&self, job: &Job<'a>, at: &Repository, question: Question) -> Option<Key<'a>> {
        let (settings, variables) = (job.allowed.settings, job.request.variables);
        if !job.config.cache.enabled || settings.advertises_session || !settings.allow_caching() {
            return None;
        }
        let settings = settings.sources.stamps()?;
        let contents = match question.depends {
            Depends::OnSettings => None,
            Depends::OnContents => Some(self.fingerprints.digest(at)?),
        };
        let request = digest((&at.dir, question.body, job.request.protocol(), variables.cache_key()));
        let label = Label { request, sources: digest((settings, contents)) };
        Some(Key { label, settings, bound: MAX_MEMORY.min(job.config.cache.size.0) })
    }

    /// Sends the reply for `key`: a kept one, one that is being made, or a new one from `run`.
    pub fn answer(
        &self,
        key: Key,
        run: impl FnOnce() -> Result<Run, Failure>,
        exchange: &mut Exchange,
    ) -> Result<Exit, Failure> {
        let listing = match self.kept.look_up(key.label) {
            Found::Whole(listing) => Some(listing),
            Found::Coming => self.kept.wait_for(key.label, || exchange.is_gone()),
            Found::Nothing(promise) => {
                CACHE_MISSES.add(1);
                return self.collect(&key, promise, run()?, exchange);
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
        key: &Key,
        promise: Promise,
        run: Run,
        exchange: &mut Exchange,
    ) -> Result<Exit, Failure> {
        let surroundings = around_missing(key.settings);
        let (kept, bound) = (&self.kept, key.bound);
        let mut collector = Collector {
            kept,
            bound,
            promise: Some(promise),
            bytes: Vec::new(),
            room: Room::default(),
            exchange,
        };
        let exit = run.stream_to(&mut collector)?;
        let Collector { promise, mut bytes, mut room, exchange, .. } = collector;

        let has_room = kept.widen(&mut room, bytes.len() + exit.stderr.len(), bound);
        let is_good = has_room && exit.status.success() && surroundings.are_unchanged();
        bytes.shrink_to_fit();
        let listing = Arc::new(Listing { bytes, exit, _room: room });
        if let Some(promise) = promise.filter(|_| is_good) {
            promise.keep(Arc::clone(&listing));
        }
        send(&listing.bytes, exchange).map(|()| listing.exit.clone())
    }
}

/// Takes all of a listing before any is sent, so that those who wait for it do not wait for this client.
struct Collector<'a, 'e> {
    kept: &'a Kept,
    bound: u64,
    /// `None` once the listing has found no room. It is then passed on as it comes.
    promise: Option<Promise<'a>>,
    bytes: Vec<u8>,
    room: Room,
    exchange: &'a mut Exchange<'e>,
}

impl Sink for Collector<'_, '_> {
    fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        if self.promise.is_some() {
            if self.kept.widen(&mut self.room, self.bytes.len() + bytes.len(), self.bound) {
                self.bytes.extend(bytes);
                return Ok(());
            }
            self.promise = None;
            send(&std::mem::take(&mut self.bytes), self.exchange)?;
            self.room = Room::default();
        }
        self.exchange.accept(bytes)
    }

    fn is_gone(&mut self) -> bool {
        self.exchange.is_gone()
    }
}

/// In pieces, since a front copies what it is given.
fn send(bytes: &[u8], exchange: &mut Exchange) -> Result<(), Failure> {
    bytes.chunks(CHUNK).try_for_each(|piece| exchange.write(piece))
}

/// The one stamp that can come back is that of a missing file. If a file comes and goes while git runs,
/// only the nearest folder above it shows that.
fn around_missing(stamps: &[(PathBuf, Stamp)]) -> Sources {
    let mut folders = Sources::default();
    for (path, _) in stamps.iter().filter(|(_, stamp)| stamp.file_type().is_none()) {
        path.ancestors().skip(1).find(|folder| folders.watch(folder).file_type().is_some());
    }
    folders
}
