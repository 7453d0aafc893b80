//! LFS file locks: who may take, see and remove them.
//!
//! The rules here serve both [`http`] and the SSH protocol in [`super::transfer`]. [`mod@file`]
//! keeps the locks on disk. A lock holds on every branch, and [`crate::service::push`] enforces it.

pub mod file;
pub(super) mod http;

pub use file::{LfsLock, list};

use crate::audit::Event;
use crate::job::Job;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Lfs};
use crate::verdict::{self, Destination, RefCoverage, Rights};
use std::collections::BTreeMap;
use std::path::Path;

const MAX_LOCKS_PER_PAGE: usize = 1000;

/// This says which locks to list. An empty value counts as none.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct LockQuery {
    path: Vec<u8>,
    id: Vec<u8>,
    /// The list goes on from this id. That lock need not exist any more.
    cursor: Vec<u8>,
    limit: Vec<u8>,
}

impl LockQuery {
    /// Sets one parameter. Unknown names, such as `refspec`, are ignored.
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
        Ok(wanted.filter(|size| (1..=MAX_LOCKS_PER_PAGE).contains(size)).unwrap_or(MAX_LOCKS_PER_PAGE))
    }

    fn matches(&self, lock: &LfsLock) -> bool {
        (self.cursor.is_empty() || lock.id.as_bytes() <= &self.cursor[..])
            && (self.id.is_empty() || lock.id.as_bytes() == self.id)
            && (self.path.is_empty() || lock.is_on(&self.path))
    }
}

pub(super) struct LockPage {
    /// The newest lock comes first.
    pub locks: Vec<LfsLock>,
    pub next_cursor: Option<String>,
}

/// A repository that does not exist yet gives an empty list, because after a 404 git-lfs would
/// never ask again.
pub(super) fn search(job: &Job, query: &LockQuery) -> Result<LockPage, Failure> {
    let size = query.page_size()?;
    if !query.cursor.is_empty() && !file::is_id(&query.cursor) {
        return Err(Failure::fatal(
            FailureKind::BadRequest,
            "the cursor is not one that a list of locks has given",
        ));
    }
    let all = match job.allowed.destination {
        Destination::Existing(repository) => list(&repository.common).map_err(file::unreadable)?,
        Destination::New(_) => Vec::new(),
    };
    job.ensure_not_renamed()?;
    let mut found = all.into_iter().rev().filter(|lock| query.matches(lock));
    let locks = found.by_ref().take(size).collect();
    Ok(LockPage { locks, next_cursor: found.next().map(|lock| lock.id) })
}

pub(super) fn check_pusher(job: &Job) -> Result<(), Failure> {
    verdict::judge(job.allowed.case(), &Action::Lfs(Lfs::Upload))?;
    Ok(())
}

/// Returns the caller's name, if they may hold locks.
fn caller_as_owner(job: &Job) -> Result<Vec<u8>, Failure> {
    check_pusher(job)?;
    let reason = "locks need a login";
    match job.allowed.case().caller.composed_name() {
        Some(name) => Ok(name.into_owned()),
        None if job.config.auth.has_logins() => Err(Failure::challenge(job.config.auth.realm(), reason)),
        None => Err(Failure::forbidden(reason)),
    }
}

pub(super) enum LockAttempt {
    Locked(LfsLock),
    /// The holder may be anyone, including the caller.
    AlreadyLocked(LfsLock),
}

pub(super) fn lock(job: &Job, path: &[u8], exchange: &mut Exchange) -> Result<LockAttempt, Failure> {
    let owner = caller_as_owner(job)?;
    let path = file::check_path(path)
        .map_err(|fault| Failure::fatal(FailureKind::BadRequest, format_args!("a lock's path {fault}")))?;
    let attempt = file::change(job.existing_repository()?, |locks| {
        let folded = file::folded(path);
        // A push is held to a lock's own spelling, so its owner may want to lock a second one.
        let is_in_the_way =
            |lock: &&LfsLock| !lock.belongs_to(Some(&owner)) && file::folded(&lock.path) == folded;
        let same = locks.iter().find(|lock| lock.is_on(path.as_bytes()));
        if let Some(held) = same.or_else(|| locks.iter().find(is_in_the_way)) {
            return Ok(LockAttempt::AlreadyLocked(held.clone()));
        }
        let lock = LfsLock::new(&owner, path, locks);
        locks.push(lock.clone());
        Ok(LockAttempt::Locked(lock))
    })?;
    match &attempt {
        LockAttempt::Locked(lock) => job.audit(event("lock", lock), exchange),
        LockAttempt::AlreadyLocked(lock) => {
            log_refusal(job, &Failure::new(FailureKind::Conflict, lock.locked_by_message()), exchange)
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
) -> Result<LfsLock, Failure> {
    let caller = caller_as_owner(job)?;
    let may_force = Rights::of(job.allowed.case()).is_some_and(|rights| rights.force == RefCoverage::All);
    let repository = job.existing_repository()?;
    let find = |locks: &[LfsLock]| {
        locks
            .iter()
            .position(|lock| lock.id.as_bytes() == id)
            .ok_or_else(|| Failure::new(FailureKind::NotFound, "no such lock"))
    };
    // The lock is looked for first, because `change` would make the `lfs` folder even if there is
    // none.
    find(&list(&repository.common).map_err(file::unreadable)?)?;
    let lock = file::change(repository, |locks| {
        let lock = locks.remove(find(locks)?);
        if lock.belongs_to(Some(&caller)) || (may_force && is_forced) {
            return Ok(lock);
        }
        let advice = if may_force {
            "use --force to unlock it all the same"
        } else {
            "only they, or someone with `force` on all refs, may unlock it"
        };
        Err(Failure::forbidden(format!("{}; {advice}", lock.locked_by_message())))
    })?;
    job.audit(event("unlock", &lock), exchange);
    Ok(lock)
}

/// Records what owners have pushed. `versions` is keyed by the lock's id, and that lock may be gone
/// by now.
pub fn record_versions(git_directory: &Path, mut versions: BTreeMap<String, String>) -> Result<(), Failure> {
    let repository = Repository::at(git_directory).ok_or_else(|| {
        let cause = format!("{} is not a git directory", git_directory.display());
        Failure::internal("the locks cannot be changed", cause)
    })?;
    file::change(&repository, |locks| {
        for lock in locks {
            lock.version = versions.remove(&lock.id).or(lock.version.take());
        }
        Ok(())
    })
}

/// Logs and audits a refusal that goes out as an ordinary reply, after which the request does not
/// end as a failure.
pub(super) fn log_refusal(job: &Job, failure: &Failure, exchange: &mut Exchange) {
    exchange.log(failure.log.as_ref().unwrap_or(&failure.text));
    if let Err(error) = job.audit_log().record_failure(failure, false, job.request.variables) {
        exchange.log(format!("warning: {error:#}"));
    }
}

fn event(action: &str, lock: &LfsLock) -> Event {
    Event::new("lock").with("action", action).with("path", &lock.path).with("owner", &lock.owner)
}
