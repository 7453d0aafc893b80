//! `git upload-archive`, kept from running anything that the repository's content chooses.

use crate::base::os;
use crate::git::command::config_in_environment;
use crate::git::drivers::Drivers;
use crate::job::Job;
use crate::job::run::cannot_run;
use crate::repository::Repository;
use crate::request::failure::Failure;
use std::process::Command;

/// Switches off in `git`, an `upload-archive`, all that the content of `repository` could start.
pub fn restrict(git: &mut Command, job: &Job, repository: &Repository) -> Result<(), Failure> {
    let drivers = Drivers::ask(job.git_in(repository))
        .map_err(|error| Failure::internal("git's configuration cannot be read", error))?;
    drivers.disable(git);
    if drivers.has_filter("lfs") {
        let program = os::pass_on(git, os::open_own_program().map_err(cannot_run)?);
        // With a request's variables, this program would take the start for another request.
        let filter = format!("env -i {} lfs-smudge", program.display());
        config_in_environment(git, "filter.lfs.process", &filter);
    }
    Ok(())
}
