//! The guard: the gate's own `pre-receive` hook, which refuses what shows only in a push's objects.
//!
//! For one push, git takes its hooks from a scratch folder in which each is a link to this program. As
//! `pre-receive`, the program looks for [`rewinds`], runs the content checks, and [`keep`]s the tips that
//! would be lost. Then it becomes the site's own hook. This file is the gate's side, [`hook`] is the other,
//! and [`files`] is what they share.
//!
//! Three things about git shape this:
//!
//! - Git skips a hook that it cannot find, and a path could vanish in an upgrade or with a killed gate. So
//!   git reaches the folder and the program through inherited descriptors.
//! - Hooks from git's configuration run before hook files, and even after a hook has declined. So each of
//!   those is replaced by a link too, and whichever link git runs first does the checks.
//! - Git's clean-up outlives the push and the folder, and must still ask the site's `pre-auto-gc`. So the
//!   setting comes from a file that the checks remove, and git's later children never see it.

mod files;
mod hook;
mod keep;
mod rewinds;
mod site_hooks;

pub use hook::run_as_hook;
pub use keep::KeepRequest;

use super::commands::{Commands, RefusedUpdate};
use super::content::{ContentChecks, ContentRefusal};
use super::ref_rules::MustFastForward;
use super::report::{Rejection, StatusReport};
use crate::base::os::{self, DESCRIPTORS};
use crate::base::scratch::ScratchDir;
use crate::git::GitCommand;
use crate::job::Job;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use anyhow::Context;
use files::*;
use keep::KeepOutcome;
use rustix::fs::{Access, access};
use site_hooks::SiteHooks;
use std::collections::HashSet;
use std::fs;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;

const CANNOT_KEEP: &str = "the server cannot keep what this push would overwrite or delete";

pub struct Guard {
    scratch: ScratchDir,
    /// These apply to the updates that turn out to be rewinds.
    refusals: Vec<RefusedUpdate>,
}

impl Guard {
    /// Makes `git` run the guard, which refuses the push if one of `must_fast_forward` is a rewind.
    pub fn install(
        job: &Job,
        repository: &Repository,
        commands: &Commands,
        must_fast_forward: Vec<MustFastForward>,
        git: GitCommand,
    ) -> Result<(Self, GitCommand), Failure> {
        let refusals: Vec<_> = must_fast_forward.into_iter().map(|update| update.if_rewound).collect();
        let line = |RefusedUpdate { index, .. }: &RefusedUpdate| {
            let update = &commands.updates[*index];
            format!("{index} {} {}\n", update.old, update.new)
        };
        let prepared =
            make_hooks_folder(job, repository, &refusals.iter().map(line).collect::<String>(), git);
        let cannot = |error| Failure::internal("the server cannot check this push", error);
        let (scratch, git) = prepared.map_err(cannot)?;
        Ok((Self { scratch, refusals }, git))
    }

    pub fn add_content_checks(&self, checks: &ContentChecks) -> Result<(), Failure> {
        let write = || fs::write(self.scratch.path().join(CONTENT_CHECKS), serde_json::to_vec(checks)?);
        write().map_err(|error| Failure::internal("the server cannot check what this push brings", error))
    }

    pub fn add_keep_request(&self, request: &KeepRequest) -> Result<(), Failure> {
        let write = || fs::write(self.scratch.path().join(KEEP_REQUEST), serde_json::to_vec(request)?);
        write().map_err(|error| Failure::internal(CANNOT_KEEP, error))
    }

    /// Once git has ended, in whatever way, drops the kept tips that the push has not taken from their refs.
    pub fn forget_unmoved_tips(
        &self,
        job: &Job,
        commands: &Commands,
        report: &StatusReport,
        exchange: &mut Exchange,
    ) {
        if let Some(KeepOutcome::Kept { loss, indexes }) = self.keep_outcome()
            && let Err(error) = keep::forget_unmoved(job, commands, &report.lines(), &loss, &indexes)
        {
            exchange.log(format!("warning: `repo history` may list a tip that was not lost: {error:#}"));
        }
    }

    fn keep_outcome(&self) -> Option<KeepOutcome> {
        serde_json::from_slice(&fs::read(self.scratch.path().join(KEEP_OUTCOME)).ok()?).ok()
    }

    /// Once git has ended, returns our reasons if it was our check that declined the push.
    pub fn rejection(mut self, commands: &Commands, exchange: &mut Exchange) -> Option<Rejection> {
        if let Ok(text) = fs::read(self.scratch.path().join(CONTENT_REFUSAL)) {
            return Some(serde_json::from_slice::<ContentRefusal>(&text).ok()?.into_rejection(exchange));
        }
        match self.keep_outcome() {
            Some(KeepOutcome::Failed(cause)) => {
                return Some(Rejection::of_failure(Failure::internal(CANNOT_KEEP, cause), exchange));
            }
            Some(KeepOutcome::Stale(indexes)) => {
                let failure =
                    || Failure::new(FailureKind::Conflict, "it is not where you saw it; fetch first");
                let stale = indexes.into_iter().map(|index| RefusedUpdate { index, failure: failure() });
                return Some(Rejection::of_some(commands, stale.collect(), exchange));
            }
            Some(KeepOutcome::Kept { .. }) | None => {}
        }
        let text = fs::read_to_string(self.scratch.path().join(REWOUND)).ok()?;
        let rewound: HashSet<usize> = text.lines().filter_map(|line| line.parse().ok()).collect();
        self.refusals.retain(|refused| rewound.contains(&refused.index));
        (!self.refusals.is_empty()).then(|| Rejection::of_some(commands, self.refusals, exchange))
    }
}

fn make_hooks_folder(
    job: &Job,
    repository: &Repository,
    must_fast_forward: &str,
    mut git: GitCommand,
) -> anyhow::Result<(ScratchDir, GitCommand)> {
    let query = SiteHooks::ask(job, repository)?;
    let parent = job.request.temporary_folder();
    let scratch =
        ScratchDir::new(&parent).with_context(|| format!("cannot write to {}", parent.display()))?;
    let at = |name: &str| scratch.path().join(name);

    let program = os::open_own_program().context("cannot open /proc/self/exe; mount /proc")?;
    access(format!("{DESCRIPTORS}/{}", program.as_raw_fd()), Access::EXEC_OK)
        .context("cannot run /proc/self/exe")?;
    let program = git.pass_on(program);

    fs::write(at(MUST_FAST_FORWARD), must_fast_forward)?;
    symlink(&job.allowed.settings.program, at(GIT))?;
    symlink(&repository.dir, at(REPOSITORY))?;
    fs::create_dir(at(HOOKS))?;
    symlink(&program, at(HOOKS).join(PRE_RECEIVE))?;

    let site_hooks = SiteHooks::from_answer(query, job, repository)?;
    symlink(&site_hooks.folder, at(SITE_HOOKS))?;
    // Some hooks change what git does by merely being there, so only those that are there get a link.
    for name in OTHER_HOOKS {
        if access(site_hooks.folder.join(name), Access::EXEC_OK).is_ok() {
            symlink(&program, at(HOOKS).join(name))?;
        }
    }
    let configured = |number: usize| format!("{CONFIGURED_HOOK}{number}");
    for (number, (_, command)) in site_hooks.commands().enumerate() {
        fs::write(at(&configured(number)), command)?;
        symlink(&program, at(HOOKS).join(configured(number)))?;
    }

    let folder = git.pass_on(scratch.descriptor()?);
    let hooks = folder.join(HOOKS);
    fs::write(at(GIT_CONFIG), site_hooks.redirected(&hooks, |number| hooks.join(configured(number))))?;
    // This must be an argument, because the last `-c` wins over the environment and over a
    // wrapper's own.
    let git = git.config("include.path", folder.join(GIT_CONFIG));
    // If a wrapper around git closes the descriptors, `-C` fails, and the push with it.
    Ok((scratch, git.option("-C", folder)))
}

/// `git receive-pack` runs these hooks besides `pre-receive`.
const OTHER_HOOKS: [&str; 6] =
    ["update", "proc-receive", REFERENCE_TRANSACTION, "push-to-checkout", POST_RECEIVE, "post-update"];
