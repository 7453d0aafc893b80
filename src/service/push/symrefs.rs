//! Symbolic refs: a push to one changes another ref.

use crate::git::process;
use crate::job::Job;
use crate::repository::{refs, reftable};
use crate::request::failure::Failure;
use crate::request::variables::as_path;
use crate::verdict::RefNames;
use bstr::ByteSlice;
use std::collections::{HashMap, HashSet};

/// With more files of refs than this, git is asked.
const MAX_LOOSE_REFS: usize = 5000;

#[derive(Default)]
pub struct Symrefs {
    /// This maps each symbolic ref to the ref that it leads to in the end.
    targets: HashMap<Vec<u8>, Vec<u8>>,
    aliases: HashMap<Vec<u8>, Vec<Vec<u8>>>,
    /// No other name is a symbolic ref. This is `None` if the gate cannot tell.
    candidates: Option<HashSet<Vec<u8>>>,
}

fn unknown(error: anyhow::Error) -> Failure {
    Failure::internal("the repository's refs cannot be read", error)
}

impl Symrefs {
    pub fn of(job: &Job) -> Result<Self, Failure> {
        let mut symrefs = Self::default();
        let Some(repository) = job.repository() else { return Ok(symrefs) };
        let settings = job.allowed.settings;
        symrefs.candidates = if settings.has_ref_files() {
            refs::symbolic_names(repository, MAX_LOOSE_REFS)
        } else if settings.unrecognised.is_none() {
            reftable::symbolic_names(repository).ok()
        } else {
            None
        };
        // This saves most pushes a git that reads every ref.
        if symrefs.candidates.as_ref().is_some_and(|all| !all.iter().any(|name| name.starts_with(b"refs/"))) {
            return Ok(symrefs);
        }
        let format = "--format=%(if)%(symref)%(then)%(refname) %(symref)%(end)";
        let listing = process::output(&mut job.git_in(repository).subcommand(["for-each-ref", format]))
            .map_err(unknown)?;
        for (name, target) in listing.lines().filter_map(|line| line.split_once_str(" ")) {
            symrefs.targets.insert(name.into(), target.into());
            symrefs.aliases.entry(target.into()).or_default().push(name.into());
        }
        Ok(symrefs)
    }

    /// Returns all names of the ref that the client calls `name`, which must be a valid one.
    pub fn names(&self, job: &Job, name: &[u8], is_new: bool) -> Result<RefNames, Failure> {
        let namespace = job.request.namespace();
        let full = [&namespace[..], name].concat();
        let target = match self.targets.get(&full) {
            Some(target) => target.clone(),
            None if !is_new || self.candidates.as_ref().is_some_and(|all| !all.contains(&full)) => {
                full.clone()
            }
            None => dangling_target(job, &full).map_err(unknown)?.unwrap_or_else(|| full.clone()),
        };
        let aliases = self.aliases.get(&target).into_iter().flatten().chain([&full, &target]);
        Ok(RefNames::new(target.strip_prefix(&namespace[..]).unwrap_or(&target), aliases.map(Vec::as_slice)))
    }
}

/// Git lists no symbolic ref whose target is missing, yet a push to one creates that target.
fn dangling_target(job: &Job, name: &[u8]) -> anyhow::Result<Option<Vec<u8>>> {
    let Some(repository) = job.repository() else { return Ok(None) };
    if job.allowed.settings.has_ref_files() && !refs::may_be_loose(repository, name) {
        return Ok(None);
    }
    let mut git = job.git_in(repository).subcommand(["symbolic-ref", "--quiet"]);
    let line = process::optional_output(git.arg(as_path(name)))?.unwrap_or_default();
    Ok(line.strip_suffix(b"\n").map(Into::into))
}
