//! Symbolic refs: a push to one changes another ref.

use crate::base::stamp::read_bounded;
use crate::git::{MAX_REF_FILE, process};
use crate::job::Job;
use crate::repository::Repository;
use crate::request::failure::Failure;
use crate::request::variables::as_path;
use crate::verdict::{Destination, RefNames};
use bstr::ByteSlice;
use std::collections::HashMap;
use std::fs;
use std::path::Path;

/// With more files of refs than this, git is asked.
const MAX_LOOSE: usize = 5000;

#[derive(Default)]
pub struct Symrefs {
    /// Where each one leads in the end.
    targets: HashMap<Vec<u8>, Vec<u8>>,
    aliases: HashMap<Vec<u8>, Vec<Vec<u8>>>,
}

fn unknown(error: anyhow::Error) -> Failure {
    Failure::internal("the repository's refs cannot be read", error)
}

impl Symrefs {
    pub fn of(job: &Job) -> Result<Self, Failure> {
        let mut symrefs = Self::default();
        let Destination::Existing(repository) = job.allowed.destination else { return Ok(symrefs) };
        if has_ref_files(job) && has_plainly_none(repository) {
            return Ok(symrefs);
        }
        let format = "--format=%(if)%(symref)%(then)%(refname) %(symref)%(end)";
        let listing = process::output(job.git(repository).args(["for-each-ref", format])).map_err(unknown)?;
        for (name, target) in listing.lines().filter_map(|line| line.split_once_str(" ")) {
            symrefs.targets.insert(name.into(), target.into());
            symrefs.aliases.entry(target.into()).or_default().push(name.into());
        }
        Ok(symrefs)
    }

    /// All names of the ref that the client calls `name`, which must be a valid one.
    pub fn names(&self, job: &Job, name: &[u8], is_new: bool) -> Result<RefNames, Failure> {
        let namespace = job.request.namespace();
        let full = [&namespace[..], name].concat();
        let target = match self.targets.get(&full) {
            Some(target) => target.clone(),
            None if !is_new => full.clone(),
            None => dangling_target(job, &full).map_err(unknown)?.unwrap_or_else(|| full.clone()),
        };
        let aliases = self.aliases.get(&target).into_iter().flatten().chain([&full, &target]);
        Ok(RefNames::new(target.strip_prefix(&namespace[..]).unwrap_or(&target), aliases.map(Vec::as_slice)))
    }
}

/// Whether refs are in git's usual store, where each symbolic one is a file of its own.
fn has_ref_files(job: &Job) -> bool {
    !job.allowed.settings.uses_reftable && job.allowed.settings.unrecognised.is_none()
}

/// Saves most pushes a git that reads every packed ref. In any doubt the answer is no.
fn has_plainly_none(repository: &Repository) -> bool {
    let holds_an_id = |file: &Path| {
        read_bounded(file, MAX_REF_FILE).is_ok_and(|text| text.trim_end().iter().all(u8::is_ascii_hexdigit))
    };
    if repository.is_linked_work_tree() {
        return false;
    }
    let (mut folders, mut seen) = (vec![repository.common.join("refs")], 0);
    while let Some(folder) = folders.pop() {
        let Ok(entries) = fs::read_dir(folder) else { return false };
        for entry in entries {
            seen += 1;
            match entry.and_then(|entry| Ok((entry.file_type()?, entry.path()))) {
                _ if seen > MAX_LOOSE => return false,
                Ok((kind, path)) if kind.is_dir() => folders.push(path),
                Ok((kind, path)) if kind.is_file() && holds_an_id(&path) => {}
                _ => return false,
            }
        }
    }
    true
}

/// Git lists no symbolic ref whose target is missing, yet a push to one creates that target.
fn dangling_target(job: &Job, name: &[u8]) -> anyhow::Result<Option<Vec<u8>>> {
    let Destination::Existing(repository) = job.allowed.destination else { return Ok(None) };
    let is_file =
        |dir: &&std::path::PathBuf| dir.join(as_path(name)).symlink_metadata().is_ok_and(|m| !m.is_dir());
    if has_ref_files(job) && ![&repository.dir, &repository.common].iter().any(is_file) {
        return Ok(None);
    }
    let (line, exit) =
        process::answer(job.git(repository).args(["symbolic-ref", "--quiet"]).arg(as_path(name)))?;
    anyhow::ensure!(matches!(exit.status.code(), Some(0 | 1)), "{}", exit.cause());
    Ok(line.strip_suffix(b"\n").map(Into::into))
}
