//! Telling a pusher that `HEAD` names a missing branch, so that a clone would check nothing out.

use super::commands::Commands;
use super::create::choose_head;
use crate::base::log::sanitize_line;
use crate::base::stamp::MAX_FILE;
use crate::git::process;
use crate::job::Job;
use crate::repository::properties::{self, set_branch_command};
use crate::repository::refs::{self, BRANCHES};
use crate::repository::{Repository, tips};
use crate::service::set;
use crate::verdict::Change;
use anyhow::Result;
use bstr::ByteSlice;

/// Whether there may be a [`notice`] after this push. Git's report must then be held back for it.
pub fn is_possible(job: &Job, commands: &Commands) -> bool {
    let deletes = commands.updates.iter().any(|update| update.change() == Change::Delete);
    watched(job).is_some_and(|repository| deletes || is_missing(job, repository).unwrap_or(false))
}

/// Call this after the push. It is empty if all is well, or if that cannot be told.
pub fn notice(job: &Job, commands: &Commands) -> Vec<u8> {
    watched(job).and_then(|repository| text(job, repository, commands).ok()?).unwrap_or_default().into()
}

/// A site that only stands in for git-http-backend says what that would say.
fn watched<'a>(job: &'a Job) -> Option<&'a Repository> {
    let is_configured =
        job.config.root.is_some() || job.config.auth.has_logins() || job.allowed.case().rules.is_some();
    job.repository().filter(|it| is_configured && job.request.namespace().is_empty() && !it.has_work_tree())
}

fn is_missing(job: &Job, repository: &Repository) -> Result<bool> {
    if !job.allowed.settings.has_ref_files() {
        let mut git = job.git_in(repository).subcommand(["rev-parse", "--verify", "--quiet", "HEAD"]);
        return Ok(process::optional_output(&mut git)?.is_none());
    }
    let Some(head) = refs::head(repository)?.filter(|head| !refs::may_be_loose(repository, head)) else {
        return Ok(false);
    };
    for packed in refs::packed(repository, BRANCHES, MAX_FILE)? {
        if packed?.name == head {
            return Ok(false);
        }
    }
    Ok(true)
}

fn text(job: &Job, repository: &Repository, commands: &Commands) -> Result<Option<String>> {
    let git = || job.git_in(repository);
    let head = if is_missing(job, repository)? { properties::head(&git)? } else { None };
    let Some(missing) = head.as_ref().and_then(|head| head.strip_prefix(BRANCHES.as_bytes())) else {
        return Ok(None);
    };
    // Other branches may be hidden from the pusher.
    let names = || commands.updates.iter().map(|update| update.name.as_slice());
    let existing = tips::current(&git, names())?;
    let existing = names().filter(|name| existing.contains_key(name.as_bstr()));
    let pushed: Vec<_> = existing.filter_map(|name| name.strip_prefix(BRANCHES.as_bytes())).collect();
    let branch = match choose_head(job, &pushed) {
        Some(branch) => branch.to_str_lossy(),
        None if commands.updates.iter().any(|update| Some(&update.name) == head.as_ref()) => "BRANCH".into(),
        None => return Ok(None),
    };

    let words = set_branch_command(&job.allowed.case().target.name, &branch);
    let ssh = &job.config.ssh;
    let has_ssh = job.request.is_ssh() || ssh.url.is_some();
    let (who, command) = if has_ssh && set::check_rights(job, repository, true).is_ok() {
        // The client's shell takes one layer of quotes off.
        let words = if words.contains(['\'', '"']) { shlex::try_quote(&words)?.into() } else { words };
        ("run", format!("ssh {} {words}", ssh.url.as_deref().unwrap_or("ACCOUNT@HOST")))
    } else {
        ("have the administrator run", format!("git-http-gate {words}"))
    };
    Ok(Some(format!(
        "warning: the default branch `{}` does not exist, so a clone checks nothing out.\nPush it, or {who}:\n    {}\n",
        sanitize_line(missing),
        sanitize_line(command)
    )))
}
