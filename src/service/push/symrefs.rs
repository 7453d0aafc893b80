//! Symbolic refs: a push to one changes another ref.

use crate::git::process;
use crate::request::failure::Failure;
use crate::request::variables::as_path;
use crate::service::job::Job;
use crate::verdict::{RefNames, Site};
use bstr::ByteSlice;
use std::collections::HashMap;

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
        let Site::Existing(repository) = job.allowed.site else { return Ok(symrefs) };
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

/// Git lists no symbolic ref whose target is missing, yet a push to one creates that target.
fn dangling_target(job: &Job, name: &[u8]) -> anyhow::Result<Option<Vec<u8>>> {
    let Site::Existing(repository) = job.allowed.site else { return Ok(None) };
    // In git's usual store, each symbolic ref is a file of its own.
    let has_ref_files = !job.allowed.settings.uses_reftable && job.allowed.settings.unrecognised.is_none();
    let is_file =
        |dir: &&std::path::PathBuf| dir.join(as_path(name)).symlink_metadata().is_ok_and(|m| !m.is_dir());
    if has_ref_files && ![&repository.dir, &repository.common].iter().any(is_file) {
        return Ok(None);
    }
    let (line, ending) =
        process::answer(job.git(repository).args(["symbolic-ref", "--quiet"]).arg(as_path(name)))?;
    anyhow::ensure!(matches!(ending.status.code(), Some(0 | 1)), "{}", ending.cause());
    Ok(line.strip_suffix(b"\n").map(Into::into))
}
