//! Checks the git that the gate would run.

use super::{CheckedSite, Report};
use crate::base::stamp::SourceFiles;
use crate::git::{GitCommand, process, program};
use anyhow::{Context, Result, ensure};
use bstr::ByteSlice;

const OLDEST_GIT: (u32, u32) = (2, 34);
/// This is the first git that has `core.fsync`.
const FSYNC_GIT: (u32, u32) = (2, 36);
/// This is the first git that takes `safe.directory` from the command line.
const SAFE_DIRECTORY_GIT: (u32, u32) = (2, 38);

pub fn check(site: CheckedSite, report: &mut Report) {
    let (description, version) = match find(site) {
        Ok(found) => found,
        Err(error) => return report.problem(error),
    };
    report.ok(description);
    if version < FSYNC_GIT {
        report.note(format_args!(
            "git before {}.{} does not sync a push, so a power cut can lose it",
            FSYNC_GIT.0, FSYNC_GIT.1
        ));
    }
    if version < SAFE_DIRECTORY_GIT && site.config.trust_root {
        report.warn(format_args!(
            "git before {}.{} may refuse repositories of other owners in spite of trust_root; name each with \
             `git config --system --add safe.directory PATH`",
            SAFE_DIRECTORY_GIT.0, SAFE_DIRECTORY_GIT.1
        ));
    }
}

fn find(CheckedSite { config, variables, .. }: CheckedSite) -> Result<(String, (u32, u32))> {
    let program = program::find(config, variables, &mut SourceFiles::default())?;
    let line = process::output(&mut GitCommand::inheriting(&program).subcommand(["version"]))
        .with_context(|| program.display().to_string())?;
    let text = line.trim().to_str_lossy();
    let mut numbers = text.trim_start_matches("git version ").split('.').map_while(|part| part.parse().ok());
    let version = numbers.next().zip(numbers.next()).unwrap_or_default();
    ensure!(
        version >= OLDEST_GIT,
        "{} says {text:?}; install git {}.{} or later",
        program.display(),
        OLDEST_GIT.0,
        OLDEST_GIT.1
    );
    Ok((format!("{text} at {}", program.display()), version))
}
