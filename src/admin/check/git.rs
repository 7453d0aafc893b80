//! The git that the gate would run.

use super::{Report, Site};
use crate::base::stamp::Sources;
use crate::git::{process, program};
use anyhow::{Context, Result, ensure};
use bstr::ByteSlice;
use std::process::Command;

/// The first git that takes `safe.directory` from the command line.
const OLDEST_GIT: (u32, u32) = (2, 38);

pub fn check(site: Site, report: &mut Report) {
    report.add(version(site));
}

fn version(Site { config, variables, .. }: Site) -> Result<String> {
    let program = program::find(config, variables, &mut Sources::default())?;
    let line = process::output(Command::new(&program).arg("version"))
        .with_context(|| program.display().to_string())?;
    let version = line.trim().to_str_lossy();
    let mut numbers =
        version.trim_start_matches("git version ").split('.').map_while(|part| part.parse().ok());
    let is_recent = numbers.next().zip(numbers.next()).is_some_and(|found| found >= OLDEST_GIT);
    ensure!(
        is_recent,
        "{} says {version:?}; install git {}.{} or later",
        program.display(),
        OLDEST_GIT.0,
        OLDEST_GIT.1
    );
    Ok(format!("{version} at {}", program.display()))
}
