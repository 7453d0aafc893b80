//! One allowed request, and the programs that it starts.
//!
//! A [`Job`] joins a request to its `Allowed`. Fetch, push, LFS and the cache all get their git
//! from [`Job::git_in`], with the variables in [`environment`]. [`run`] queues such a git and
//! streams its output, and [`limits`] has the size limits that apply.

mod environment;
pub mod limits;
pub mod run;

use crate::audit::{AuditLog, Event};
use crate::base::Lifetime;
use crate::base::log::sanitize_line;
use crate::config::Config;
use crate::git::GitCommand;
use crate::git::process::Exit;
use crate::repository::Repository;
use crate::request::Request;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::verdict::{Allowed, Destination};
use bstr::ByteSlice;
use std::os::unix::ffi::OsStrExt;

pub struct Job<'a> {
    pub queues: &'a run::Queues,
    pub lifetime: Lifetime,
    pub allowed: &'a Allowed<'a>,
    pub request: &'a Request<'a>,
    pub config: &'a Config,
}

impl Job<'_> {
    /// Returns the audit log, set up for this caller and this repository.
    pub fn audit_log(&self) -> AuditLog<'_> {
        let (request, case) = (self.request, self.allowed.case());
        AuditLog::of_request(self.config, request.variables, &request.id)
            .by(case.caller)
            .about(&case.target.name)
    }

    /// Records `event`. If that fails, the request goes on, and the server's log has the cause.
    pub fn audit(&self, event: Event, exchange: &mut Exchange) {
        if let Err(error) = self.audit_log().record(event) {
            exchange.log(format!("warning: {error:#}"));
        }
    }

    pub fn existing_repository(&self) -> Result<&Repository, Failure> {
        self.ensure_not_renamed()?;
        self.repository().ok_or_else(Failure::not_found)
    }

    /// Returns `None` if the repository is yet to be made.
    pub fn repository(&self) -> Option<&Repository> {
        match self.allowed.destination {
            Destination::Existing(repository) => Some(repository),
            Destination::New(_) => None,
        }
    }

    /// See [`Repository::ensure_not_renamed`].
    pub fn ensure_not_renamed(&self) -> Result<(), Failure> {
        self.repository().map_or(Ok(()), Repository::ensure_not_renamed)
    }

    /// Returns a git with the variables that hooks are promised, and in no repository yet.
    pub fn git(&self) -> GitCommand {
        GitCommand::new(&self.allowed.settings.program, self.environment())
    }

    pub fn git_in(&self, repository: &Repository) -> GitCommand {
        let git = self.git().in_repository(&repository.dir);
        // The verdict has accepted the owner, whom git would otherwise doubt.
        if repository.is_foreign(self.request.variables) {
            git.config("safe.directory", &repository.dir)
        } else {
            git
        }
    }

    /// Says why git failed, with no path of the server in it.
    pub fn public_cause(&self, repository: &Repository, exit: &Exit) -> String {
        let mut cause = exit.cause().into_bytes();
        for folder in [&repository.dir, &repository.common].into_iter().chain(&self.request.location.root) {
            cause = cause.replace(folder.as_os_str().as_bytes(), "/");
        }
        let is_path = |word: &[u8]| word.trim_start_with(|c| "'\"(".contains(c)).starts_with(b"/");
        sanitize_line(bstr::join(
            " ",
            cause.split_str(" ").map(|word| if is_path(word) { b"<path>" } else { word }),
        ))
    }
}
