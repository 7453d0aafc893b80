//! `git upload-archive`, kept from running anything that the repository's content chooses.

use crate::base::os;
use crate::git::drivers::{self, Drivers};
use crate::job::Job;
use crate::job::run::cannot_run;
use crate::repository::Repository;
use crate::request::failure::Failure;
use rustix::fs::{Mode, OFlags};
use std::process::Command;

/// Git for an archive of `repository`, with no subcommand yet.
pub fn git(job: &Job, repository: &Repository) -> Result<Command, Failure> {
    let drivers = Drivers::ask(&mut job.git(repository))
        .map_err(|error| Failure::internal("git's configuration cannot be read", error))?;
    let mut git = job.git(repository);
    drivers.disable(&mut git);
    if drivers.has_filter("lfs") {
        let program = rustix::fs::open("/proc/self/exe", OFlags::PATH | OFlags::CLOEXEC, Mode::empty());
        let program = os::pass_on(&mut git, program.map_err(|error| cannot_run(error.into()))?);
        // With a request's variables, this program would take the start for another request.
        let filter = format!("env -i {} lfs-smudge", program.display());
        drivers::configure(&mut git, "filter.lfs.process", &filter);
    }
    Ok(git)
}
