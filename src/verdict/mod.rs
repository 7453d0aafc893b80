//! The one decision: may this caller do this to this repository?
//!
//! [`judge`] takes a [`Case`] and an action, and returns an [`Allowed`] or a [`Refusal`]. It asks,
//! in order, whether the caller may know of the repository, whether it can be served or created,
//! whether git's configuration enables the service, and whether the caller may push. [`refs`] then
//! judges each ref of a push. [`catalog`] gathers a `Case`, and [`rights`] sums verdicts up for
//! listings.

pub mod catalog;
mod refs;
mod rights;
#[cfg(test)]
mod tests;

pub use refs::{Change, RefNames};
pub use rights::{RefCoverage, Rights};

use crate::acl::{Rule, Rules, Verb};
use crate::base::log::sanitize_line;
use crate::base::memo::Loaded;
use crate::config::Config;
use crate::git::settings::Settings;
use crate::identity::{Caller, web_server};
use crate::repository::{Repository, Target};
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Direction, Lfs, Service};
use crate::request::variables::Variables;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

const WRITES: &[Verb] = &[Verb::Write, Verb::Force];
const READS: &[Verb] = &[Verb::Read, Verb::Write, Verb::Force];

/// All that a verdict depends on.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub config: &'a Config,
    pub variables: &'a Variables,
    pub caller: &'a Caller,
    pub target: &'a Target,
    /// This is `None` where no ACL applies.
    pub rules: Option<&'a Rules<'a>>,
}

/// Permission to go on. Only [`judge`] makes one, and every service needs one.
pub struct Allowed<'a> {
    case: Case<'a>,
    pub destination: Destination<'a>,
    pub settings: &'a Loaded<Settings>,
    /// This is the ACL's line that granted it.
    pub rule: Option<Rule<'a>>,
}

pub enum Destination<'a> {
    Existing(&'a Repository),
    /// A push may make the repository at this path.
    New(PathBuf),
}

pub struct Refusal<'a> {
    pub failure: Box<Failure>,
    /// This is the ACL's line that decided, if one did.
    pub rule: Option<Rule<'a>>,
}

impl From<Failure> for Refusal<'_> {
    fn from(failure: Failure) -> Self {
        Self { failure: Box::new(failure), rule: None }
    }
}

impl From<Refusal<'_>> for Failure {
    fn from(Refusal { failure, rule }: Refusal<'_>) -> Self {
        match (rule, &failure.log) {
            // Git asks without credentials first, so a challenge is no news for the log.
            _ if failure.kind == FailureKind::Unauthorized => Self { log: None, ..*failure },
            (Some(rule), Some(line)) => failure.clone().logging(format_args!("{line} ({rule})")),
            _ => *failure,
        }
    }
}

fn refused_by<'a>(rule: Rule<'a>, failure: Failure) -> Refusal<'a> {
    Refusal { failure: Box::new(failure), rule: Some(rule) }
}

pub fn judge<'a>(case: Case<'a>, action: &Action) -> Result<Allowed<'a>, Refusal<'a>> {
    let reader = case.may_know()?;
    let (destination, creator) = match &case.target.repository {
        Some(repository) => (case.check_owner_and_export(repository)?, None),
        None => case.may_create(action)?,
    };
    let settings = case.target.settings.as_deref().map_err(Failure::clone)?;
    case.is_enabled(action, settings)?;
    let writer = if action.service() == Some(Service::ReceivePack) { case.may_push()? } else { None };
    Ok(Allowed { case, destination, settings, rule: creator.or(writer).or(reader) })
}

impl<'a> Allowed<'a> {
    pub fn case(&self) -> Case<'a> {
        self.case
    }
}

impl<'a> Case<'a> {
    /// Whether logging in could change an answer.
    fn asks_for_login(&self) -> bool {
        self.caller.name().is_none() && (self.config.auth.has_logins() || self.rules.is_some())
    }

    fn challenge(&self, cause: &str) -> Failure {
        Failure::challenge(self.config.auth.realm(), "authentication required").logging(cause)
    }

    /// Gives the same answer for a repository that is missing and for one that the caller must not
    /// know of.
    fn hide(&self, cause: &str) -> Failure {
        let line = format!("{cause}: '{}'", sanitize_line(self.target.path.as_os_str().as_bytes()));
        if self.asks_for_login() { self.challenge(&line) } else { Failure::not_found().logging(line) }
    }

    /// Refuses a caller who may know of the repository, or asks them to log in.
    fn deny(&self, reason: &str) -> Failure {
        if self.asks_for_login() { self.challenge(reason) } else { Failure::forbidden(reason) }
    }

    /// Outside its scope, a token reads what anyone may, as a public submodule needs, and does no more.
    fn is_in_scope(&self) -> bool {
        self.caller.scope.covers(&self.target.name)
    }

    /// Whether a rule lets anyone read the repository. Having no rules is not enough, since a web server
    /// may guard what the gate would give to anyone. Where we can see that it does, nothing is public.
    fn is_public(&self) -> bool {
        self.target.repository.is_some()
            && !web_server::has_own_login(self.variables, self.config)
            && self.rules.is_some_and(|rules| rules.all(READS).any(|rule| rule.names_anyone))
    }

    fn may_know(&self) -> Result<Option<Rule<'a>>, Refusal<'a>> {
        if !self.is_in_scope() && !self.is_public() {
            return Err(self.hide("The token is for other repositories").into());
        }
        let Some(rules) = self.rules else { return Ok(None) };
        if self.config.acl.is_some() && !self.target.is_under_root {
            return Err(self.hide("No rule can name a repository outside the root").into());
        }
        if let Some(rule) = rules.naming_caller(&[Verb::Deny]).next() {
            return Err(refused_by(rule, self.hide("Access denied")));
        }
        let reader = rules.naming_caller(READS).next().ok_or_else(|| self.hide("No rule grants access"))?;
        match rules.all(&[Verb::Gone]).next() {
            Some(rule) => Err(refused_by(rule, Failure::new(FailureKind::Gone, "repository is gone"))),
            None => Ok(Some(reader)),
        }
    }

    fn check_owner_and_export(&self, repository: &'a Repository) -> Result<Destination<'a>, Failure> {
        self.target.check_owner(self.config, self.variables)?;
        if !self.target.is_exported {
            return Err(self.hide("Repository not exported"));
        }
        Ok(Destination::Existing(repository))
    }

    fn may_create(&self, action: &Action) -> Result<(Destination<'a>, Option<Rule<'a>>), Failure> {
        let creator = self.rules.and_then(|rules| rules.naming_caller(&[Verb::Create]).next());

        // Git LFS uploads ahead of the push that would make the repository.
        let prepares_push =
            matches!(action, Action::Lfs(Lfs::Batch | Lfs::Locks | Lfs::Transfer(Direction::Upload)));
        if creator.is_none() || !(prepares_push || action.service() == Some(Service::ReceivePack)) {
            return Err(self.hide("Not a git repository"));
        }
        match self.target.new_path() {
            Ok(path) => Ok((Destination::New(path), creator)),
            Err(reason) => Err(Failure::forbidden(format!("the repository cannot be created: {reason}"))),
        }
    }

    /// Checks git's `http.*` keys. Where an ACL applies, it takes the place of their defaults.
    fn is_enabled(&self, action: &Action, settings: &Settings) -> Result<(), Failure> {
        if let Action::UnknownService(name) = action {
            return Err(Failure::forbidden(format!("Unsupported service: '{name}'")));
        }
        let service = action.service();
        let refusal = || match service {
            Some(service) => format!("Service not enabled: '{}'", service.name()),
            None => "Unsupported service: getanyfile".into(),
        };
        let is_open = matches!(service, None | Some(Service::UploadPack));
        match settings.enables(service) {
            Some(true) => Ok(()),
            Some(false) => Err(Failure::forbidden(refusal())),
            None if is_open || self.rules.is_some() => Ok(()),
            None if self.caller.name().is_some() && self.is_in_scope() => Ok(()),
            None => Err(self.deny(&refusal())),
        }
    }

    fn may_push(&self) -> Result<Option<Rule<'a>>, Refusal<'a>> {
        if let Some(rule) = self.rules.and_then(|rules| rules.all(&[Verb::Archived]).next()) {
            return Err(refused_by(rule, Failure::forbidden("repository is archived")));
        }
        if !self.is_in_scope() {
            return Err(Failure::forbidden("this token is for other repositories").into());
        }
        if self.caller.scope.read_only {
            return Err(Failure::forbidden("this token is read-only").into());
        }
        let Some(rules) = self.rules else { return Ok(None) };
        let writer = rules.naming_caller(WRITES).find(|rule| rule.covers_any_ref(self.caller.name()));
        Ok(Some(writer.ok_or_else(|| self.deny("you may read this repository, but not push to it"))?))
    }
}
