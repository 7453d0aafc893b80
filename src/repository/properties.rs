//! What `repo set` changes: a repository's description, and the branch that `HEAD` names.

use super::activity::PushUnderWay;
use super::refs::BRANCHES;
use super::{Repository, sync_changes, write_reftables_through};
use crate::audit::Event;
use crate::base::text::is_invisible;
use crate::base::{durable, edit};
use crate::config::Config;
use crate::git::{GitCommand, process};
use crate::request::failure::{Failure, FailureKind};
use anyhow::Result;
use bstr::{BString, ByteSlice};
use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
use std::time::SystemTime;

const MAX_DESCRIPTION_BYTES: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq, clap::Args)]
#[group(required = true)]
pub struct Properties {
    /// One line for the pages; an empty one removes it
    #[arg(long, value_name = "TEXT", value_parser = parse_description)]
    pub description: Option<String>,
    /// The branch that clones check out
    #[arg(long, value_name = "NAME")]
    pub default_branch: Option<String>,
}

fn parse_description(text: &str) -> Result<String, String> {
    if text.len() > MAX_DESCRIPTION_BYTES {
        return Err(format!("a description may have {MAX_DESCRIPTION_BYTES} bytes"));
    }
    if text.contains(|c| is_invisible(c) || matches!(c, '\u{2028}' | '\u{2029}')) {
        return Err("a description is one line, with no invisible characters".into());
    }
    Ok(text.trim().into())
}

/// Returns the words of the command that makes `branch` the default one of the repository `name`.
pub fn set_branch_command(name: &[u8], branch: &str) -> String {
    let name = name.to_str_lossy();
    shlex::try_join(["repo", "set", &name, "--default-branch", branch]).unwrap_or_default()
}

/// Asks git for the ref that `HEAD` names, whether or not it exists.
pub fn head(git: &dyn Fn() -> GitCommand) -> Result<Option<BString>> {
    let line = process::optional_output(&mut git().subcommand(["symbolic-ref", "--quiet", "HEAD"]))?;
    Ok(line.map(|line| line.trim_ascii_end().into()))
}

impl Properties {
    /// Adds to `done` an entry for the audit log for each change that is made, also if a later step fails.
    pub fn apply(
        &self,
        repository: &Repository,
        git: &dyn Fn() -> GitCommand,
        config: &Config,
        done: &mut Vec<Event>,
    ) -> Result<(), Failure> {
        let _under_way = PushUnderWay::begin(repository, config.limits.queue_time.0)
            .map_err(|error| Failure::internal("the repository cannot be locked", error))?;
        repository.ensure_not_renamed()?;
        let event = || Event::new("repository").with("action", "set");

        if let Some(typed) = &self.default_branch {
            let (branch, start) = (find_branch(typed, repository, git)?, SystemTime::now());
            write_reftables_through(repository);
            process::output(&mut git().subcommand(["symbolic-ref", "HEAD", &branch]))
                .map_err(cannot_set_branch)?;
            done.push(event().with("default_branch", &branch[BRANCHES.len()..]));
            durable::sync(&repository.dir.join("HEAD"))
                .and_then(|()| sync_changes(repository, start))
                .map_err(|error| {
                    Failure::internal("the default branch is set, but may not be on the disk", error)
                })?;
        }
        if let Some(text) = &self.description {
            write_description(text, repository)
                .map_err(|error| Failure::internal("the description cannot be set", error))?;
            done.push(event().with("description", text));
        }
        Ok(())
    }
}

fn cannot_set_branch(error: anyhow::Error) -> Failure {
    Failure::internal("the default branch cannot be set", error)
}

/// Returns the full name of a branch that may become the default one.
fn find_branch(
    typed: &str,
    repository: &Repository,
    git: &dyn Fn() -> GitCommand,
) -> Result<String, Failure> {
    let refused = |text: String| Err(Failure::new(FailureKind::BadRequest, text));
    if repository.has_work_tree() {
        return refused("the repository has a work tree; switch its branch there".into());
    }
    let name = typed.strip_prefix(BRANCHES).unwrap_or(typed);
    let branch = format!("{BRANCHES}{name}");
    let ask =
        |words: &[&str]| process::optional_output(&mut git().subcommand(words)).map_err(cannot_set_branch);
    if name == "HEAD" || name.starts_with('-') || ask(&["check-ref-format", &branch])?.is_none() {
        return refused(format!("{typed:?} is not the name of a branch"));
    }
    // Before the first branch is pushed, any name will do.
    if !is_listed(&branch, git).map_err(cannot_set_branch)?
        && ask(&["for-each-ref", "--count=1", BRANCHES])?.is_some_and(|list| !list.is_empty())
    {
        return refused(format!("there is no branch {name:?} that clients can see; push it first"));
    }
    Ok(branch)
}

/// Whether a fetch would list `branch`. `HEAD` would give away one that `hideRefs` hides.
fn is_listed(branch: &str, git: &dyn Fn() -> GitCommand) -> Result<bool> {
    let mut list = git().subcommand(["upload-pack", "--stateless-rpc", "--advertise-refs", "."]);
    let mut is_found = false;
    process::for_each_line(list.env_remove("GIT_PROTOCOL"), b"", |line| {
        is_found = line.split(|byte| b" \0".contains(byte)).nth(1) == Some(branch.as_bytes());
        if is_found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    Ok(is_found)
}

/// Git has no command for this file.
fn write_description(text: &str, repository: &Repository) -> Result<()> {
    let mode = repository.common.metadata()?.mode() & 0o664;
    edit::replace(&repository.common.join("description"), mode, |_| Ok(Some(format!("{text}\n").into())))
}
