//! `backup` makes or updates a copy of the site, while the site is in use.
//!
//! It copies files, and takes no lock that a request needs. [`survey`] finds the repositories, and
//! [`repository`] copies one of them, with its files in the order that [`contents`] gives. [`trash`] copies
//! a deleted one, and [`settings`] the configuration. Each copy is built as a [`draft`] beside the earlier
//! one, and [`folder`] swaps the two in one step.
//!
//! Root does all of this as the gate's account, and [`links`] says what that account follows.

mod contents;
mod draft;
mod folder;
mod links;
mod progress;
mod repository;
mod settings;
mod survey;
mod trash;

use super::gate_user::{self, AccountOption};
use super::objects::ObjectTester;
use super::record;
use crate::audit::Event;
use crate::base::log::{sanitize_line, to_stderr};
use crate::base::owner::Owner;
use crate::base::stamp::SourceFiles;
use crate::config::Config;
use crate::gate::Gate;
use crate::git::program;
use crate::job::limits::human_size;
use crate::repository::Repository;
use crate::request::{self, variables::Variables};
use anyhow::{Context, Result, ensure};
use folder::BackupFolder;
use rustix::process::{getegid, geteuid};
use std::collections::HashMap;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use survey::Survey;

/// A survey can miss a repository that is being renamed, so the root is surveyed again after the copying.
const MAX_SURVEYS: usize = 4;

#[derive(clap::Args)]
pub struct Options {
    /// A new or empty folder, or an earlier backup
    folder: PathBuf,
    #[command(flatten)]
    user: AccountOption,
}

#[derive(Default)]
struct Outcome {
    repositories: usize,
    changed: usize,
    bytes: u64,
    /// Each failure is listed under what could not be copied.
    failures: Vec<(PathBuf, anyhow::Error)>,
}

pub fn run(gate: &Gate, config: &Config, options: &Options, out: &mut impl Write) -> Result<()> {
    let outcome = back_up_as_gate(gate, config, options);
    let is_complete = outcome.as_ref().is_ok_and(|outcome| outcome.failures.is_empty());
    let event =
        Event::new("backup").with("folder", std::path::absolute(&options.folder)?.as_os_str().as_bytes());
    record(config, None, if is_complete { event } else { event.result("failed") });

    let Outcome { repositories, changed, bytes, failures } = outcome?;
    for (path, error) in &failures {
        to_stderr(&sanitize_line(format!("error: {} was not copied: {error:#}", path.display())));
    }
    ensure!(is_complete, "the backup is incomplete; of what was not copied, it keeps any earlier copy");
    writeln!(out, "{repositories} repositories, {changed} changed, {} copied", human_size(bytes))?;
    Ok(())
}

fn back_up_as_gate(gate: &Gate, config: &Config, options: &Options) -> Result<Outcome> {
    let root = request::root(&Variables::inherited(), config)
        .context("no folder of repositories: set `root` in the configuration")?;
    let root = root.canonicalize().with_context(|| format!("cannot read the root {}", root.display()))?;
    let user = options.user.find_owner(gate, config)?;
    let ids = |_: &Variables| Owner { uid: geteuid().as_raw(), gid: getegid().as_raw() };
    let owner = user.as_ref().map(|user| gate_user::run_as(Some(user), ids)).transpose()?;
    let path = folder::prepare(&options.folder, &root, owner)?;
    let outcome = gate_user::run_as(user.as_ref(), |variables| {
        let program = program::find(config, variables, &mut SourceFiles::default())?;
        let tester = ObjectTester { program: &program, variables, config };
        back_up(&root, &BackupFolder::open(&path)?, config, &tester)
    })?;
    if let Some(user) = user.filter(|_| !outcome.as_ref().is_ok_and(|outcome| outcome.failures.is_empty())) {
        to_stderr(&format!("note: the backup ran {user}"));
    }
    outcome
}

fn back_up(root: &Path, folder: &BackupFolder, config: &Config, tester: &ObjectTester) -> Result<Outcome> {
    let (mut outcome, progress) = (Outcome::default(), &folder.progress);
    let mut tried: HashMap<PathBuf, (Repository, Result<bool>)> = HashMap::new();
    for round in 1..=MAX_SURVEYS {
        let mut survey = Survey::of(root, folder.path())?;
        ensure!(
            survey.repositories.len() + survey.trashed.len() + survey.failures.len() > 0
                || !folder.has_repositories(),
            "there is no repository under {}, so nothing was changed; if its disk is mounted and the site is \
             meant to be empty, back up to a new folder",
            root.display()
        );
        folder.set_aside_all_but(&survey)?;
        let tried_before = tried.len();
        tried.retain(|place, (repository, _)| {
            survey.repositories.contains_key(place) && repository.ensure_not_renamed().is_ok()
        });
        let mut is_settled = tried.len() == tried_before && tried.len() == survey.repositories.len();
        for (index, (place, repository)) in survey.repositories.iter().enumerate() {
            tried.entry(place.clone()).or_insert_with(|| {
                progress.start(format!(
                    "{} of {}: {}",
                    index + 1,
                    survey.repositories.len(),
                    place.display()
                ));
                (repository.clone(), repository::copy(repository, place, folder, tester))
            });
        }
        for (place, trashed) in &survey.trashed {
            let result = trash::copy(trashed, place, folder);
            is_settled &= matches!(result, Ok(false));
            survey.failures.extend(result.err().map(|error| (trashed.clone(), error)));
        }
        if is_settled || round == MAX_SURVEYS {
            for (place, target) in &survey.links {
                outcome.failures.extend(folder.link(place, target).err().map(|error| (place.clone(), error)));
            }
            outcome.failures.extend(survey.failures);
            break;
        }
    }
    for (repository, result) in tried.into_values() {
        match result {
            Ok(has_changed) => {
                outcome.repositories += 1;
                outcome.changed += usize::from(has_changed);
            }
            Err(error) => outcome.failures.push((repository.common, error)),
        }
    }
    outcome.failures.sort_by(|(one, _), (other, _)| one.cmp(other));

    progress.start("the configuration".into());
    if let Err(error) = settings::copy(config, folder) {
        outcome.failures.push(("the configuration".into(), error));
    }
    folder.sync()?;
    Ok(Outcome { bytes: progress.bytes(), ..outcome })
}
