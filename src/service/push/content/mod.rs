//! What a push brings, held against other users' locks, `limit file` and `limit repo`.
//!
//! The gate says what applies, and the [guard](super::guard) checks it inside git's quarantine. The work
//! follows the push's own objects and commits.

mod large;
mod locked;
mod quarantine;
mod trees;

use super::commands::Commands;
use super::report::Rejection;
use crate::acl::Measure;
use crate::config::Size;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::variables::as_path;
use crate::service::job::Job;
use crate::service::lfs::locks::{self, Lock};
use crate::service::limits::repository_is_full;
use crate::service::usage::{Amount, Usage};
use crate::verdict::Change;
use quarantine::Quarantine;
use serde::{Deserialize, Serialize};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Of files that one refusal names.
const MAX_NAMED: usize = 20;

#[derive(Serialize, Deserialize)]
pub struct Checks {
    git_directory: Vec<u8>,
    /// The new values of the refs.
    tips: Vec<String>,
    pusher: Option<Vec<u8>>,
    has_lfs: bool,
    file_limit: Option<u64>,
    repository_limit: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub enum Objection {
    /// Each reason is one line, and there is at least one.
    Refused { status: u16, reasons: Vec<String>, advice: String },
    /// For the log.
    Failed(String),
}

impl Checks {
    /// `None` if the push only deletes, or if the site has neither LFS nor such a limit.
    pub fn of(job: &Job, repository: &Repository, commands: &Commands) -> Option<Self> {
        let bringing = commands.updates.iter().filter(|update| update.change() != Change::Delete);
        let [file_limit, repository_limit] =
            [Measure::File, Measure::Repo].map(|measure| job.limit(measure).map(|size| size.0));
        let may_apply = job.config.lfs.enabled || file_limit.or(repository_limit).is_some();
        (may_apply && commands.has_pack()).then(|| Self {
            git_directory: repository.common.as_os_str().as_bytes().into(),
            tips: bringing.map(|update| update.new.clone()).collect(),
            pusher: job.allowed.case().caller.composed_name().map(Into::into),
            has_lfs: job.config.lfs.enabled,
            file_limit,
            repository_limit,
        })
    }

    /// Whether there is anything to check, as the locks stand now.
    pub fn are_needed(&self) -> Result<bool, Failure> {
        let has_limit = self.file_limit.or(self.repository_limit).is_some();
        Ok(has_limit || !self.locks_of_others().map_err(locks::file::unreadable)?.is_empty())
    }

    /// For a push that began with nothing to check, just before git gets its last bytes.
    pub fn confirm_needless(&self) -> Result<(), Failure> {
        if self.are_needed()? {
            return Err(Failure::fatal(409, "a file was locked while this push was on its way; push again"));
        }
        Ok(())
    }

    fn locks_of_others(&self) -> anyhow::Result<Vec<Lock>> {
        let mut locks = if self.has_lfs { locks::list(as_path(&self.git_directory))? } else { Vec::new() };
        locks.retain(|lock| !lock.belongs_to(self.pusher.as_deref()));
        Ok(locks)
    }

    /// Runs as `pre-receive`. It comes after every other check, since it takes room in the repository.
    pub fn run(&self, git: &Path) -> Option<Objection> {
        self.find_objection(git).unwrap_or_else(|error| Some(Objection::Failed(format!("{error:#}"))))
    }

    fn find_objection(&self, git: &Path) -> anyhow::Result<Option<Objection>> {
        let quarantine = Quarantine::enter(git, &self.tips)?;
        let refused = |status, reasons, advice: &str| {
            Ok(Some(Objection::Refused { status, reasons, advice: advice.into() }))
        };
        let reasons = locked::find(&quarantine, &self.locks_of_others()?)?;
        if !reasons.is_empty() {
            return refused(
                403,
                reasons,
                "take the change out of your commits, or ask for the file to be unlocked",
            );
        }
        if let Some(limit) = self.file_limit {
            let reasons = large::find(&quarantine, Size(limit))?;
            if !reasons.is_empty() {
                return refused(413, reasons, large::advice(self.has_lfs));
            }
        }
        if let Some(limit) = self.repository_limit {
            let coming = Amount::below(&quarantine.folder)?;
            if coming.files == 0 {
                return Ok(None);
            }
            let usage = Usage::hold(as_path(&self.git_directory))?;
            if let Some(total) = usage.excess(coming.bytes, limit)? {
                let advice =
                    "git and LFS objects count together; an administrator can make room or raise the limit";
                return refused(413, vec![repository_is_full(total, Size(limit))], advice);
            }
            usage.admit(&quarantine.folder)?;
        }
        Ok(None)
    }
}

impl Objection {
    pub fn into_rejection(self, exchange: &mut Exchange) -> Rejection {
        match self {
            Self::Failed(cause) => {
                let failure = Failure::internal("the server cannot check what this push brings", cause);
                exchange.note(failure.log.as_deref().unwrap_or_default());
                Rejection::of_all(failure.status, failure.text)
            }
            Self::Refused { status, reasons, advice } => {
                let mut message = String::new();
                for reason in &reasons {
                    exchange.note(format!("push refused: {reason}"));
                    message += &format!("error: {reason}\n");
                }
                let mut rejection = Rejection::of_all(status, reasons.into_iter().next().unwrap_or_default());
                rejection.message = format!("{message}hint: {advice}\n").into();
                rejection
            }
        }
    }
}
