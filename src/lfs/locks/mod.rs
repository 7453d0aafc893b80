//! File locks: who may take, see and remove them. HTTP and SSH both come here.
//!
//! A lock holds on every branch. It is [`crate::service::push`] that enforces it.

pub mod file;
pub(super) mod http;

pub use file::{Lock, list};

use crate::audit::Event;
use crate::job::Job;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Lfs};
use crate::verdict::{self, Destination, Refs, Rights};
use std::collections::BTreeMap;
use std::path::Path;

const MAX_PAGE: usize = 1000;

/// Which locks to list. An empty value is as good as none.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Search {
    path: Vec<u8>,
    id: Vec<u8>,
    /// The id from which to go on. That lock need not exist any more.
    cursor: Vec<u8>,
    limit: Vec<u8>,
}

impl Search {
    /// Other names, such as `refspec`, make no difference.
    pub fn set(&mut self, name: &[u8], value: &[u8]) {
        match name {
            b"path" => self.path = value.into(),
            b"id" => self.id = value.into(),
            b"cursor" => self.cursor = value.into(),
            b"limit" => self.limit = value.into(),
            _ => {}
        }
    }

    fn page_size(&self) -> Result<usize, Failure> {
        if !self.limit.iter().all(u8::is_ascii_digit) {
            return Err(Failure::fatal(
                FailureKind::BadRequest,
                "the limit of a list of locks must be a number, 0 or more",
            ));
        }
        let wanted = String::from_utf8_lossy(&self.limit).parse().ok();
        Ok(wanted.filter(|size| (1..=MAX_PAGE).contains(size)).unwrap_or(MAX_PAGE))
    }

    fn finds(&self, lock: &Lock) -> bool {
        (self.cursor.is_empty() || lock.id.as_bytes() <= &self.cursor[..])
            && (self.id.is_empty() || lock.id.as_bytes() == self.id)
            && (self.path.is_empty() || lock.is_on(&self.path))
    }
}

pub(super) struct Page {
    /// The newest first.
    pub locks: Vec<Lock>,
    pub next_cursor: Option<String>,
}

/// A repository that is yet to be made has no locks. On a 404, git-lfs would never ask again.
pub(super) fn search(job: &Job, search: &Search) -> Result<Page, Failure> {
    let size = search.page_size()?;
    if !search.cursor.is_empty() && !file::is_id(&search.cursor) {
        return Err(Failure::fatal(
            FailureKind::BadRequest,
            "the cursor is not one that a list of locks has given",
        ));
    }
    let all = match job.allowed.destination {
        Destination::Existing(repository) => list(&repository.common).map_err(file::unreadable)?,
        Destination::New(_) => Vec::new(),
    };
    job.check_in_place()?;
    let mut found = all.into_iter().rev().filter(|lock| search.finds(lock));
    let locks = found.by_ref().take(size).collect();
    Ok(Page { locks, next_cursor: found.next().map(|lock| lock.id) })
}

pub(super) fn check_pusher(job: &Job) -> Result<(), Failure> {
    verdict::judge(job.allowed.case(), &Action::Lfs(Lfs::Upload))?;
    Ok(())
}

/// The caller's name, if they may hold locks.
fn owner(job: &Job) -> Result<Vec<u8>, Failure> {
    check_pusher(job)?;
    let reason = "locks need a login";
    match job.allowed.case().caller.composed_name() {
        Some(name) => Ok(name.into_owned()),
        None if job.config.auth.has_logins() => Err(Failure::challenge(job.config.auth.realm(), reason)),
        None => Err(Failure::forbidden(reason)),
    }
}

pub(super) enum Attempt {
    Locked(Lock),
    /// By anyone, the caller too.
    AlreadyLocked(Lock),
}

pub(super) fn lock(job: &Job, path: &[u8], exchange: &mut Exchange) -> Result<Attempt, Failure> {
    let owner = owner(job)?;
    let path = file::check_path(path)
        .map_err(|fault| Failure::fatal(FailureKind::BadRequest, format_args!("a lock's path {fault}")))?;
    let attempt = file::change(&job.existing_repository()?.common, |locks| {
        if let Some(held) = locks.iter().find(|lock| lock.is_on(path.as_bytes())) {
            return Ok(Attempt::AlreadyLocked(held.clone()));
        }
        let lock = Lock::new(&owner, path, locks);
        locks.push(lock.clone());
        Ok(Attempt::Locked(lock))
    })?;
    match &attempt {
        Attempt::Locked(lock) => job.audit(event("lock", lock), exchange),
        Attempt::AlreadyLocked(lock) => {
            log_refusal(job, &Failure::new(FailureKind::Conflict, lock.obstacle()), exchange)
        }
    }
    Ok(attempt)
}

/// `is_forced` says that the caller means to remove it even if it is someone else's.
pub(super) fn unlock(
    job: &Job,
    id: &[u8],
    is_forced: bool,
    exchange: &mut Exchange,
) -> Result<Lock, Failure> {
    let caller = owner(job)?;
    let may_force = Rights::of(job.allowed.case()).is_some_and(|rights| rights.force == Refs::All);
    let repository = job.existing_repository()?;
    let find = |locks: &[Lock]| {
        locks
            .iter()
            .position(|lock| lock.id.as_bytes() == id)
            .ok_or_else(|| Failure::new(FailureKind::NotFound, "no such lock"))
    };
    // A change would make the `lfs` folder.
    find(&list(&repository.common).map_err(file::unreadable)?)?;
    let lock = file::change(&repository.common, |locks| {
        let lock = locks.remove(find(locks)?);
        if lock.belongs_to(Some(&caller)) || (may_force && is_forced) {
            return Ok(lock);
        }
        let advice = if may_force {
            "use --force to unlock it all the same"
        } else {
            "only they, or someone with `force` on all refs, may unlock it"
        };
        Err(Failure::forbidden(format!("{}; {advice}", lock.obstacle())))
    })?;
    job.audit(event("unlock", &lock), exchange);
    Ok(lock)
}

/// Notes what owners have pushed. `versions` are by the id of the lock, which may be gone by now.
pub fn note_versions(git_directory: &Path, mut versions: BTreeMap<String, String>) -> Result<(), Failure> {
    file::change(git_directory, |locks| {
        for lock in locks {
            lock.version = versions.remove(&lock.id).or(lock.version.take());
        }
        Ok(())
    })
}

/// For a refusal that is told in an ordinary reply, so that the request does not end as a failure.
pub(super) fn log_refusal(job: &Job, failure: &Failure, exchange: &mut Exchange) {
    exchange.log(failure.log.as_ref().unwrap_or(&failure.text));
    if let Err(error) = job.audit_log().record_failure(failure, false, job.request.variables) {
        exchange.log(format!("warning: {error:#}"));
    }
}

fn event(action: &str, lock: &Lock) -> Event {
    Event::new("lock").with("action", action).with("path", &lock.path).with("owner", &lock.owner)
}
