//! A push's part in upkeep: it decides whether any is due, and starts it.

use super::{SiteLock, State, why_left_alone};
use crate::config::Config;
use crate::git::GitCommand;
use crate::git::process::Process;
use crate::git::settings::Settings;
use crate::job::Job;
use crate::repository::Repository;
use anyhow::{Context, Result, ensure};
use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;

/// The command goes into the background before it does anything else.
const START_TIMEOUT: Duration = Duration::from_secs(5);

/// Turns git's own clean-up off where upkeep takes its place.
pub fn prepare_receive_pack(job: &Job, git: GitCommand) -> GitCommand {
    if !takes_over(job.config, job.allowed.settings) {
        return git;
    }
    job.allowed.settings.maintenance.with_lock_timeouts(git).config("receive.autogc", "false")
}

pub fn start_if_due(job: &Job, repository: &Repository) -> Result<()> {
    if !is_due_after_push(repository, job.config, job.allowed.settings)?
        || job.request.location.root.as_deref().is_some_and(SiteLock::tell_holder)
    {
        return Ok(());
    }

    let mut command = Command::new("/proc/self/exe");
    command.arg0("git-http-gate").args(["upkeep", "--after-push"]).arg(&repository.dir);
    command.args(job.config.file.iter().flat_map(|file| ["--config".as_ref(), file.as_os_str()]));
    command.env_clear().envs(job.request.variables.for_git());
    let mut process = Process::spawn(command.stdin(Stdio::null()).stdout(Stdio::null()))?;
    let (_, exit) = process.communicate(&[], 0, START_TIMEOUT)?.context("it did not start in time")?;
    ensure!(exit.status.success(), "{}", exit.cause());
    Ok(())
}

pub fn is_due_after_push(repository: &Repository, config: &Config, settings: &Settings) -> io::Result<bool> {
    if !takes_over(config, settings) || !settings.maintenance.runs_after_pushes() {
        return Ok(false);
    }
    let state = State::of(repository, settings)?;
    Ok(!state.due_tasks(&settings.maintenance).is_empty() && !state.has_failed_lately())
}

fn takes_over(config: &Config, settings: &Settings) -> bool {
    config.upkeep.enabled && why_left_alone(config, settings).is_none()
}
