//! Caches packs in files that all of one user's gates share.
//!
//! Upload-pack checks each fetch as usual, and the gate takes over where it would run `git pack-objects`.
//! Start at [`PackCache::answer`]. A fetch then passes these files in order:
//!
//! 1. [`relay`] runs upload-pack, and [`hook`] finds the [`request`] for a pack in its output.
//! 2. That request and the [`repository_state`] make the key. A pack that [`store`] has under this key is
//!    good as long as the repository still has all the object files in the pack's [`inventory`].
//!    If one of them may have been rewritten, git has to [`recheck`] the pack first.
//! 3. On a miss, [`build`] runs git under a [`supervisor`]. [`shallow_reuse`] speeds up shallow clones.
//! 4. [`sender`] frames the pack for the client.
//!
//! [`sweeper`] removes expired packs in the background.

mod build;
mod hook;
mod inventory;
mod pack_index;
mod recheck;
mod relay;
mod repository_state;
mod request;
mod sender;
mod shallow_reuse;
mod store;
mod supervisor;
mod sweeper;

pub use store::PackStore;
pub use sweeper::sweep_in_background;

use crate::base::Lifetime;
use crate::base::digest::digest;
use crate::base::log::warn_once;
use crate::base::metrics::{CACHE_HITS, CACHE_MISSES};
use crate::base::wait::lock;
use crate::config;
use crate::git::command::{GitCommand, NO_LAZY_FETCH};
use crate::git::process::Exit;
use crate::job::Job;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use build::MissingPack;
use hook::Framing;
use inventory::Inventory;
use repository_state::RepositoryState;
use request::PackObjectsRequest;
use rustix::fs::{Access, access};
use sender::{ABORTED, PackSender};
use std::io;
use std::process::Command;
use std::sync::Mutex;
use std::time::{Duration, Instant};
use store::{BuildLock, CachedPack, Claim};

/// After waiting for this many builds that left no pack, a request builds its own without caching
/// it.
const MAX_WAITS: usize = 2;
/// Warnings about the store are logged at most this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
const TOO_LARGE: &str = "it is larger than half of cache.size";

/// This is the pack cache as one request sees it.
pub struct PackCache<'a> {
    job: &'a Job<'a>,
    repository: &'a Repository,
    store: PackStore,
    started: Instant,
    /// The store's last error waits here to be logged, because the build thread cannot reach the
    /// log.
    store_error: Mutex<Option<String>>,
    /// The reason why the pack cannot be cached waits here likewise.
    bypass_reason: Mutex<Option<&'static str>>,
}

enum Plan {
    SendCached(CachedPack),
    BuildAndCache(MissingPack),
    BuildUncached,
}

impl<'a> PackCache<'a> {
    /// Returns `None` if upload-pack is to make this request's pack by itself.
    pub fn of(job: &'a Job<'a>, repository: &'a Repository, exchange: &mut Exchange) -> Option<Self> {
        let (config, settings) = (&job.config.cache, job.allowed.settings);
        let is_resident = job.lifetime == Lifetime::Resident;
        let is_wanted = config.enabled && (is_resident || config.dir.is_some());
        if !is_wanted {
            return None;
        }
        if is_resident {
            sweep_in_background(config);
        }
        if access(hook::SHELL, Access::EXEC_OK).is_err() {
            warn(config, &format!("git needs {} for that; install a shell", hook::SHELL), exchange);
            return None;
        }
        let store = PackStore::open(config).and_then(|store| store.sweep_if_due().map(|()| store));
        let store = store.inspect_err(|error| warn(config, &error.to_string(), exchange)).ok()?;
        if settings.has_pack_objects_hook {
            log_bypass(&store, "the site's own uploadpack.packObjectsHook must see every fetch", exchange);
            return None;
        }
        if let Some(line) = settings.why_nothing_is_cached() {
            log_once(&store, line, exchange);
            return None;
        }
        let (store_error, bypass_reason) = Default::default();
        Some(Self { job, repository, store, started: Instant::now(), store_error, bypass_reason })
    }

    /// Runs `upload_pack` and sends its reply. The caller has set its stdin.
    pub fn answer(&self, upload_pack: Command, exchange: &mut Exchange) -> Result<Exit, Failure> {
        relay::run(self, upload_pack, exchange)
    }

    /// Sends `preamble` and then the pack. If git fails, this tells the client and returns git's
    /// exit.
    fn send(
        &self,
        request: &PackObjectsRequest,
        preamble: Vec<u8>,
        framing: Framing,
        exchange: &mut Exchange,
    ) -> Result<Option<Exit>, Failure> {
        let mut sender = PackSender::new(exchange, preamble, framing, self.job.allowed.settings.keep_alive);
        let plan = self.plan(request, &mut sender)?;
        self.log_problems(sender.exchange);
        if matches!(plan, Plan::SendCached(_)) { &CACHE_HITS } else { &CACHE_MISSES }.add(1);
        let failed = match plan {
            Plan::SendCached(pack) => sender.send_file(&pack.file, 0..pack.length).map(|()| None),
            Plan::BuildAndCache(missing) => build::build_and_cache(self, request, missing, &mut sender),
            Plan::BuildUncached => build::build_uncached(self, request, &mut sender),
        };
        self.log_problems(sender.exchange);
        let Some(mut exit) = failed? else { return sender.finish().map(|()| None) };
        sender.abort()?;
        exit.stderr = format!("error: git pack-objects: {}\nfatal: {ABORTED}\n", exit.cause()).into();
        Ok(Some(exit))
    }

    /// Decides where the pack comes from. If another request is building it, this waits for all of
    /// it. Had it sent a part, it could not go on when that build fails, since git makes no two
    /// packs alike.
    fn plan(&self, request: &PackObjectsRequest, sender: &mut PackSender) -> Result<Plan, Failure> {
        if request.depends_on_refs() {
            return Ok(self.uncached("its filter may name a branch, as a sparse one can"));
        }
        let Some(state) = RepositoryState::of(self, request) else {
            return Ok(self.uncached("the repository's tags or grafts cannot be read"));
        };
        let key = hex::encode(digest((state.identity, state.grafts_and_tags, request.cache_key())));
        for _ in 0..MAX_WAITS {
            if let Some(plan) = self.look_up(&key) {
                return Ok(plan);
            }
            match self.store.claim(&key) {
                Ok(Claim::Acquired(mut lock)) => {
                    // Another build may have finished just now.
                    let plan = match self.look_up(&key) {
                        None => self.recheck(&key, &mut lock, sender)?.map(Plan::SendCached),
                        plan => plan,
                    };
                    return Ok(plan.unwrap_or(Plan::BuildAndCache(MissingPack { key, state, lock })));
                }
                Ok(Claim::HeldByOther(waiter)) => {
                    while waiter.is_still_building() {
                        self.check_time()?;
                        sender.idle()?;
                    }
                }
                Err(error) => {
                    self.record_store_error(&error);
                    return Ok(Plan::BuildUncached);
                }
            }
        }
        Ok(self
            .look_up(&key)
            .unwrap_or_else(|| self.uncached("the requests that it waited for left no pack")))
    }

    fn look_up(&self, key: &str) -> Option<Plan> {
        let is_current = |sealed: &[u8]| {
            self.inventories(sealed).is_some_and(|(earlier, now)| !now.has_touched_packs_of(&earlier))
        };
        if let Some(pack) = self.store.open_pack(key, is_current) {
            return Some(Plan::SendCached(pack));
        }
        (self.store.read_note(&too_large_note(key))? == self.size_limit_bytes())
            .then(|| self.uncached(TOO_LARGE))
    }

    /// Returns the inventory in a seal and the present one, if the repository has lost no file since.
    fn inventories(&self, sealed: &[u8]) -> Option<(Inventory, Inventory)> {
        let (earlier, now) = (Inventory::from_bytes(sealed)?, Inventory::of(self.repository)?);
        now.has_all_of(&earlier).then_some((earlier, now))
    }

    /// Returns a pack that [`Self::look_up`] has passed over only for a touched file, if it is intact.
    fn recheck(
        &self,
        key: &str,
        lock: &mut BuildLock,
        sender: &mut PackSender,
    ) -> Result<Option<CachedPack>, Failure> {
        let mut inventories = None;
        let pack = self.store.open_pack(key, |sealed| {
            inventories = self.inventories(sealed);
            inventories.is_some()
        });
        let (Some(pack), Some((earlier, _))) = (pack, inventories) else { return Ok(None) };
        if !recheck::is_intact(self, &pack, lock, sender)? {
            return Ok(None);
        }
        // Without the new seal, the pack is merely checked again.
        let _ = self.store.reseal(key, &pack, &earlier.without_pack_stamps().to_bytes());
        Ok(Some(pack))
    }

    fn uncached(&self, reason: &'static str) -> Plan {
        self.record_bypass(reason);
        Plan::BuildUncached
    }

    fn record_bypass(&self, reason: &'static str) {
        *lock(&self.bypass_reason) = Some(reason);
    }

    /// A [`too_large_note`] holds this, so that it applies only while `cache.size` stays the same.
    fn size_limit_bytes(&self) -> [u8; 8] {
        self.job.config.cache.size.0.to_le_bytes()
    }

    /// Returns git with the environment that upload-pack would give it.
    fn git(&self) -> GitCommand {
        let git = self.job.git_in(self.repository);
        if self.job.request.variables.get(NO_LAZY_FETCH).is_none() { git.without_lazy_fetch() } else { git }
    }

    fn check_time(&self) -> Result<(), Failure> {
        let limit = self.job.config.limits.run_time;
        if self.started.elapsed() < limit.0 { Ok(()) } else { Err(Failure::run_time_exceeded(limit)) }
    }

    fn record_store_error(&self, error: &io::Error) {
        *lock(&self.store_error) = Some(error.to_string());
    }

    fn log_problems(&self, exchange: &mut Exchange) {
        if let Some(cause) = lock(&self.store_error).take() {
            warn(&self.job.config.cache, &cause, exchange);
        }
        if let Some(reason) = lock(&self.bypass_reason).take() {
            log_bypass(&self.store, reason, exchange);
        }
    }
}

fn too_large_note(key: &str) -> String {
    format!("{key}.large")
}

fn log_bypass(store: &PackStore, reason: &str, exchange: &mut Exchange) {
    log_once(store, format!("a pack was not cached: {reason}"), exchange);
}

/// Logs `line` only once. Under CGI and SSH each request is a new process, so a note in the store
/// remembers what was logged.
fn log_once(store: &PackStore, line: String, exchange: &mut Exchange) {
    if tracing::dispatcher::has_been_set() {
        return warn_once(line);
    }
    let note = format!("{}.logged", hex::encode(digest(&line)));
    if store.read_note(&note).is_none() {
        let _ = store.write_note(&note, b"");
        exchange.log(line);
    }
}

fn warn(config: &config::Cache, cause: &str, exchange: &mut Exchange) {
    let Some(line) = warning_if_due(config, cause) else { return };
    // Only the resident fronts have a log of their own.
    if tracing::dispatcher::has_been_set() { tracing::warn!("{line}") } else { exchange.log(line) }
}

fn warning_if_due(config: &config::Cache, cause: &str) -> Option<String> {
    static LAST: Mutex<Option<Instant>> = Mutex::new(None);
    let mut last = lock(&LAST);
    if last.is_some_and(|last| last.elapsed() <= WARNING_INTERVAL) {
        return None;
    }
    *last = Some(Instant::now());
    Some(format!("cannot cache in {}: {cause}", PackStore::parent_folder(config).display()))
}
