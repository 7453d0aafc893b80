//! Packs, kept by what goes into them, in files that all processes of one user share.
//!
//! Upload-pack checks each request as ever, and [`tap`] takes over where it orders a pack. That is filed
//! under the [`order`] and the repository's [`sources`], and is good while its [`inventory`] is whole.

mod delivery;
mod inventory;
mod janitor;
mod making;
mod neighbour;
mod order;
mod pack_index;
mod relay;
mod sources;
mod store;
mod tap;

pub use janitor::look_after;
pub use store::Store;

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
use delivery::{ABORTED, Delivery};
use inventory::Inventory;
use making::Entry;
use order::Order;
use rustix::fs::{Access, access};
use sources::Sources;
use std::io;
use std::process::Command;
use std::sync::Mutex;
use std::time::{Duration, Instant};
use store::{Claim, Pack};
use tap::Framing;

/// How many makers a request waits for that all leave no pack, before it has its own made.
const MAX_WAITS: usize = 2;
/// Between two warnings about the store.
const QUIET: Duration = Duration::from_secs(60);
const TOO_LARGE: &str = "it is larger than half of cache.size";

/// The cache as one request sees it.
pub struct PackCache<'a> {
    job: &'a Job<'a>,
    repository: &'a Repository,
    store: Store,
    started: Instant,
    /// Why the store did not take something, until that is logged.
    trouble: Mutex<Option<String>>,
    /// Why the pack is not one that can be kept, until that is logged.
    bypass_reason: Mutex<Option<&'static str>>,
}

enum Plan {
    Send(Pack),
    MakeAndKeep(Entry),
    Make,
}

impl<'a> PackCache<'a> {
    /// `None` if upload-pack is to make this request's pack by itself.
    pub fn of(job: &'a Job<'a>, repository: &'a Repository, exchange: &mut Exchange) -> Option<Self> {
        let (config, settings) = (&job.config.cache, job.allowed.settings);
        let is_resident = job.lifetime == Lifetime::Resident;
        let is_wanted = config.enabled && (is_resident || config.dir.is_some());
        if !is_wanted {
            return None;
        }
        if is_resident {
            look_after(config);
        }
        if access(tap::SHELL, Access::EXEC_OK).is_err() {
            warn(config, &format!("git needs {} for that; install a shell", tap::SHELL), exchange);
            return None;
        }
        let store = Store::open(config).and_then(|store| store.sweep_if_due().map(|()| store));
        let store = store.inspect_err(|error| warn(config, &error.to_string(), exchange)).ok()?;
        if settings.hooks_packs {
            log_bypass(&store, "the site's own uploadpack.packObjectsHook must see every fetch", exchange);
            return None;
        }
        if let Some(line) = settings.why_nothing_is_cached() {
            log_once(&store, line, exchange);
            return None;
        }
        let (trouble, bypass_reason) = Default::default();
        Some(Self { job, repository, store, started: Instant::now(), trouble, bypass_reason })
    }

    /// Runs `upload_pack`, whose stdin is set, and sends its reply.
    pub fn answer(&self, upload_pack: Command, exchange: &mut Exchange) -> Result<Exit, Failure> {
        relay::run(self, upload_pack, exchange)
    }

    /// Sends `opening` and the pack. Returns the ending of a git that failed, of which the client knows.
    fn send(
        &self,
        order: &Order,
        opening: Vec<u8>,
        framing: Framing,
        exchange: &mut Exchange,
    ) -> Result<Option<Exit>, Failure> {
        let mut delivery = Delivery::new(exchange, opening, framing, self.job.allowed.settings.keep_alive);
        let plan = self.plan(order, &mut delivery)?;
        self.log_trouble(delivery.exchange);
        if matches!(plan, Plan::Send(_)) { &CACHE_HITS } else { &CACHE_MISSES }.add(1);
        let failed = match plan {
            Plan::Send(pack) => delivery.send_file(&pack.file, 0..pack.length).map(|()| None),
            Plan::MakeAndKeep(entry) => making::and_keep(self, order, entry, &mut delivery),
            Plan::Make => making::without_keeping(self, order, &mut delivery),
        };
        self.log_trouble(delivery.exchange);
        let Some(mut exit) = failed? else { return delivery.finish().map(|()| None) };
        delivery.abort()?;
        exit.stderr = format!("error: git pack-objects: {}\nfatal: {ABORTED}\n", exit.cause()).into();
        Ok(Some(exit))
    }

    /// A request waits for all of a pack that another is making. Had it sent a part, it could not go on
    /// when the maker fails, since git makes no two packs alike.
    fn plan(&self, order: &Order, delivery: &mut Delivery) -> Result<Plan, Failure> {
        if order.depends_on_refs() {
            return Ok(self.uncached("its filter may name a branch, as a sparse one can"));
        }
        let Some(sources) = Sources::of(self, order) else {
            return Ok(self.uncached("the repository's tags or grafts cannot be read"));
        };
        let key = hex::encode(digest((sources.repository, sources.contents, order.essence())));
        for _ in 0..MAX_WAITS {
            if let Some(plan) = self.look_up(&key) {
                return Ok(plan);
            }
            match self.store.claim(&key) {
                Ok(Claim::Ours(turn)) => {
                    // The last maker may have finished just now.
                    return Ok(self.look_up(&key).unwrap_or(Plan::MakeAndKeep(Entry { key, sources, turn })));
                }
                Ok(Claim::Taken(wait)) => {
                    while wait.goes_on() {
                        self.check_time()?;
                        delivery.idle()?;
                    }
                }
                Err(error) => {
                    self.report(&error);
                    return Ok(Plan::Make);
                }
            }
        }
        Ok(self
            .look_up(&key)
            .unwrap_or_else(|| self.uncached("the requests that it waited for left no pack")))
    }

    fn look_up(&self, key: &str) -> Option<Plan> {
        let is_current = |then: &[u8]| Inventory::of(self.repository).is_some_and(|now| now.has_all_of(then));
        if let Some(pack) = self.store.pack(key, is_current) {
            return Some(Plan::Send(pack));
        }
        (self.store.note(&too_large_note(key))? == self.size_mark()).then(|| self.uncached(TOO_LARGE))
    }

    fn uncached(&self, reason: &'static str) -> Plan {
        self.bypass(reason);
        Plan::Make
    }

    fn bypass(&self, reason: &'static str) {
        *lock(&self.bypass_reason) = Some(reason);
    }

    /// The content of a [`too_large_note`], which holds for one `cache.size`.
    fn size_mark(&self) -> [u8; 8] {
        self.job.config.cache.size.0.to_le_bytes()
    }

    /// Git as upload-pack starts it.
    fn git(&self) -> GitCommand {
        let git = self.job.git_in(self.repository);
        if self.job.request.variables.get(NO_LAZY_FETCH).is_none() { git.without_lazy_fetch() } else { git }
    }

    fn check_time(&self) -> Result<(), Failure> {
        let limit = self.job.config.limits.run_time;
        if self.started.elapsed() < limit.0 { Ok(()) } else { Err(Failure::overdue(limit)) }
    }

    fn report(&self, error: &io::Error) {
        *lock(&self.trouble) = Some(error.to_string());
    }

    fn log_trouble(&self, exchange: &mut Exchange) {
        if let Some(cause) = lock(&self.trouble).take() {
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

fn log_bypass(store: &Store, reason: &str, exchange: &mut Exchange) {
    log_once(store, format!("a pack was not cached: {reason}"), exchange);
}

/// Under CGI and SSH each request is a new process, so a note in the store remembers what was said.
fn log_once(store: &Store, line: String, exchange: &mut Exchange) {
    if tracing::dispatcher::has_been_set() {
        return warn_once(line);
    }
    let note = format!("{}.logged", hex::encode(digest(&line)));
    if store.note(&note).is_none() {
        let _ = store.keep_note(&note, b"");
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
    if last.is_some_and(|last| last.elapsed() <= QUIET) {
        return None;
    }
    *last = Some(Instant::now());
    Some(format!("cannot cache in {}: {cause}", Store::place(config).display()))
}
