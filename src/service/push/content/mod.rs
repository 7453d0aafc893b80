//! What a push brings, held against other users' locks, `lfs.require_objects`, `limit file` and `limit repo`.
//!
//! The gate says what applies, and the [guard](super::guard) checks it inside git's quarantine. The work
//! follows the push's own objects and commits.

mod large_files;
mod lfs_objects;
mod locked_files;
mod own_changes;
mod quarantine;
mod trees;

pub use own_changes::ChangesUnderLock;

use super::commands::Commands;
use super::report::Rejection;
use crate::acl::LimitKind;
use crate::config::Size;
use crate::job::Job;
use crate::job::limits::repository_is_full;
use crate::lfs::locks::{self, LfsLock};
use crate::lfs::{ObjectStore, SetAside};
use crate::repository::Repository;
use crate::repository::usage::{Amount, Usage};
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::variables::as_path;
use crate::verdict::Change;
use quarantine::Quarantine;
use serde::{Deserialize, Serialize};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// One refusal names no more files than this.
const MAX_FILES_NAMED: usize = 20;

#[derive(Serialize, Deserialize)]
pub struct ContentChecks {
    git_directory: Vec<u8>,
    /// These are the new values of the refs.
    tips: Vec<String>,
    pusher: Option<Vec<u8>>,
    has_lfs: bool,
    requires_lfs_objects: bool,
    /// A purge has set LFS objects aside. None can begin while the push is under way.
    has_set_aside: bool,
    file_limit: Option<u64>,
    repository_limit: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub enum ContentRefusal {
    /// Each reason is one line, and there is at least one.
    Refused { kind: FailureKind, reasons: Vec<String>, advice: String },
    /// Only the log gets this.
    Failed(String),
}

impl ContentChecks {
    /// Returns `None` if the push only deletes, or if the site has neither LFS nor such a limit.
    pub fn of(job: &Job, repository: &Repository, commands: &Commands) -> Option<Self> {
        let bringing = commands.updates.iter().filter(|update| update.change() != Change::Delete);
        let [file_limit, repository_limit] =
            [LimitKind::File, LimitKind::Repo].map(|measure| job.limit(measure).map(|size| size.0));
        let has_set_aside = job.config.lfs.enabled
            && ObjectStore::of(repository).is_ok_and(|store| SetAside::of(&store).has_any());
        let may_apply = job.config.lfs.enabled || file_limit.or(repository_limit).is_some();
        (may_apply && commands.has_pack()).then(|| Self {
            git_directory: repository.common.as_os_str().as_bytes().into(),
            tips: bringing.map(|update| update.new.clone()).collect(),
            pusher: job.allowed.case().caller.composed_name().map(Into::into),
            has_lfs: job.config.lfs.enabled,
            requires_lfs_objects: job.config.lfs.require_objects,
            has_set_aside,
            file_limit,
            repository_limit,
        })
    }

    /// Whether there is anything to check, as the locks stand now.
    pub fn are_needed(&self) -> Result<bool, Failure> {
        let has_limit = self.file_limit.or(self.repository_limit).is_some();
        Ok(has_limit || self.needs_pointers() || !self.locks().map_err(locks::file::unreadable)?.is_empty())
    }

    fn needs_pointers(&self) -> bool {
        self.requires_lfs_objects || self.has_set_aside
    }

    /// A push that began with nothing to check calls this just before git gets its last bytes.
    pub fn confirm_still_needless(&self) -> Result<(), Failure> {
        if !self.locks().map_err(locks::file::unreadable)?.iter().all(|lock| self.is_own(lock)) {
            return Err(Failure::fatal(
                FailureKind::Conflict,
                "a file was locked while this push was on its way; push again",
            ));
        }
        Ok(())
    }

    fn locks(&self) -> anyhow::Result<Vec<LfsLock>> {
        if self.has_lfs { locks::list(as_path(&self.git_directory)) } else { Ok(Vec::new()) }
    }

    fn is_own(&self, lock: &LfsLock) -> bool {
        lock.belongs_to(self.pusher.as_deref())
    }

    /// Runs as `pre-receive`. It comes after every other check, since it takes room in the repository.
    pub fn run(&self, git: &Path) -> Result<ChangesUnderLock, ContentRefusal> {
        let quarantine = Quarantine::enter(git, &self.tips)?;
        let (own, others): (Vec<_>, Vec<_>) = self.locks()?.into_iter().partition(|lock| self.is_own(lock));
        let reasons = locked_files::find(&quarantine, &others)?;
        if !reasons.is_empty() {
            let advice = match self.pusher {
                Some(_) => "take the change out of your commits, or ask for the file to be unlocked",
                None => "this push came without a login, so even your own locks hold against it",
            };
            return Err(ContentRefusal::refused(FailureKind::Forbidden, reasons, advice));
        }
        if let Some(limit) = self.file_limit {
            let reasons = large_files::find(&quarantine, Size(limit))?;
            if !reasons.is_empty() {
                return Err(ContentRefusal::refused(
                    FailureKind::TooLarge,
                    reasons,
                    large_files::advice(self.has_lfs),
                ));
            }
        }
        // What this brings back counts for `limit repo`.
        if self.needs_pointers() {
            let git_directory = as_path(&self.git_directory);
            let reasons = lfs_objects::gather(&quarantine, git_directory, self.requires_lfs_objects)?;
            if !reasons.is_empty() {
                return Err(ContentRefusal::refused(FailureKind::Forbidden, reasons, lfs_objects::ADVICE));
            }
        }
        if let Some(reason) = self.reserve_room(&quarantine)? {
            let advice =
                "git and LFS objects count together; an administrator can make room or raise the limit";
            return Err(ContentRefusal::refused(FailureKind::TooLarge, vec![reason], advice));
        }
        // Without the record, merges go by dates, so a failure here is no reason to refuse the push.
        Ok(ChangesUnderLock::find(&quarantine, &self.git_directory, &own).unwrap_or_default())
    }

    /// Returns the reason if `limit repo` leaves too little.
    fn reserve_room(&self, quarantine: &Quarantine) -> anyhow::Result<Option<String>> {
        let Some(limit) = self.repository_limit else { return Ok(None) };
        let coming = Amount::below(&quarantine.folder)?;
        if coming.files == 0 {
            return Ok(None);
        }
        let usage = Usage::lock(as_path(&self.git_directory))?;
        if let Some(total) = usage.excess(coming.bytes, limit)? {
            return Ok(Some(repository_is_full(total, Size(limit))));
        }
        usage.admit(&quarantine.folder)?;
        Ok(None)
    }
}

impl From<anyhow::Error> for ContentRefusal {
    fn from(error: anyhow::Error) -> Self {
        Self::Failed(format!("{error:#}"))
    }
}

impl ContentRefusal {
    fn refused(kind: FailureKind, reasons: Vec<String>, advice: &str) -> Self {
        Self::Refused { kind, reasons, advice: advice.into() }
    }

    pub fn into_rejection(self, exchange: &mut Exchange) -> Rejection {
        match self {
            Self::Failed(cause) => Rejection::of_failure(
                Failure::internal("the server cannot check what this push brings", cause),
                exchange,
            ),
            Self::Refused { kind, reasons, advice } => {
                let mut message = String::new();
                for reason in &reasons {
                    exchange.log(format!("push refused: {reason}"));
                    message += &format!("error: {reason}\n");
                }
                let mut rejection = Rejection::of_all(kind, reasons.into_iter().next().unwrap_or_default());
                rejection.message = format!("{message}hint: {advice}\n").into();
                rejection
            }
        }
    }
}
