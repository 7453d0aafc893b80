//! What a pusher has done to the files that they hold locks on.
//!
//! A lock records the version that its owner pushed last, and a merge may not throw that away. The
//! changes are found before git updates any ref, and only those that a ref then leads to are recorded.

use super::quarantine::Quarantine;
use super::trees::Trees;
use crate::git::GitCommand;
use crate::git::reachability::reachable;
use crate::lfs::locks::{self, LfsLock};
use crate::request::variables::as_path;
use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::Path;

/// Older changes in the same push are not looked at.
const MAX_CHANGES: usize = 100_000;

#[derive(Default, Serialize, Deserialize)]
pub struct ChangesUnderLock {
    git_directory: Vec<u8>,
    /// The newest comes first.
    changes: Vec<VersionChange>,
}

#[derive(Serialize, Deserialize)]
struct VersionChange {
    commit: String,
    lock_id: String,
    version: String,
}

impl ChangesUnderLock {
    pub fn find(quarantine: &Quarantine, git_directory: &[u8], locks: &[LfsLock]) -> Result<Self> {
        if locks.is_empty() {
            return Ok(Self::default());
        }
        let (mut commits, mut trees) = (quarantine.list_new("--parents")?, Trees::new(quarantine, locks)?);
        let mut changes = Vec::new();
        while changes.len() < MAX_CHANGES
            && let Some(line) = commits.next_line()?
        {
            let mut ids = line.split(' ');
            let commit = ids.next().unwrap_or_default();
            let mut made = trees.changed(ids.next(), commit)?;
            // A version that a merge takes from one of its parents may be anybody's.
            for parent in ids {
                made = &made & &trees.changed(Some(parent), commit)?;
            }
            for LfsLock { id, path, .. } in made.into_iter().map(|index| &locks[index]) {
                let version = trees.version(commit, path)?;
                changes.push(VersionChange { commit: commit.into(), lock_id: id.clone(), version });
            }
        }
        let old = quarantine.already_reachable(changes.iter().map(|change| change.commit.as_str()))?;
        changes.retain(|change| !old.contains(&change.commit));
        Ok(Self { git_directory: git_directory.into(), changes })
    }

    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// This runs as `post-receive`.
    pub fn record_accepted(self, program: &Path) -> Result<()> {
        let git = || GitCommand::inheriting(program).without_replacements();
        let accepted = reachable(git, self.changes.iter().map(|change| change.commit.as_str()))?;
        let mut versions = BTreeMap::new();
        for change in self.changes.into_iter().filter(|change| accepted.contains(&change.commit)) {
            versions.entry(change.lock_id).or_insert(change.version);
        }
        locks::record_versions(as_path(&self.git_directory), versions)
            .map_err(|failure| anyhow!(failure.into_cause()))
    }
}
