//! New commits that change a locked path.

use super::MAX_FILES_NAMED;
use super::quarantine::{Quarantine, StreamingGit};
use super::trees::Trees;
use crate::lfs::locks::LfsLock;
use anyhow::{Result, ensure};
use bstr::ByteSlice;
use std::collections::{BTreeMap, BTreeSet};
use unicode_normalization::UnicodeNormalization;

/// This many commits that change a locked path are tested for being new at once.
const COMMITS_AT_ONCE: usize = 1000;

/// Returns a reason for each of `locks` that the push does not respect.
pub fn find(quarantine: &Quarantine, locks: &[LfsLock]) -> Result<Vec<String>> {
    if locks.is_empty() {
        return Ok(Vec::new());
    }
    let mut commits = quarantine.list_new("--parents")?;
    let mut judge = MergeJudge { quarantine, locks, trees: Trees::new(quarantine, locks)? };
    loop {
        let mut changes = judge.next_changes(&mut commits)?;
        if changes.is_empty() {
            return Ok(Vec::new());
        }
        let old = quarantine.already_reachable(changes.keys().map(String::as_str))?;
        changes.retain(|commit, _| !old.contains(commit));
        let violated: BTreeSet<usize> = changes.into_values().flatten().collect();
        if !violated.is_empty() {
            return Ok(violated
                .into_iter()
                .take(MAX_FILES_NAMED)
                .map(|index| locks[index].locked_by_message())
                .collect());
        }
    }
}

/// Decides whether a merge changes a locked path. It knows each lock by its index in `locks`.
struct MergeJudge<'a> {
    quarantine: &'a Quarantine<'a>,
    locks: &'a [LfsLock],
    trees: Trees,
}

impl MergeJudge<'_> {
    /// Returns the next [`COMMITS_AT_ONCE`] of `commits` that change a locked path, each with the
    /// first few of those locks.
    fn next_changes(&mut self, commits: &mut StreamingGit) -> Result<BTreeMap<String, Vec<usize>>> {
        let mut changes = BTreeMap::new();
        while changes.len() < COMMITS_AT_ONCE
            && let Some(line) = commits.next_line()?
        {
            let (commit, changed) = match line.split(' ').collect::<Vec<_>>()[..] {
                [] => continue,
                [commit] => (commit, self.trees.changed(None, commit)?),
                [commit, parent] => (commit, self.trees.changed(Some(parent), commit)?),
                [merge, ref parents @ ..] => (merge, self.changed_by_merge(merge, parents)?),
            };
            if !changed.is_empty() {
                changes.insert(commit.to_owned(), changed.into_iter().take(MAX_FILES_NAMED).collect());
            }
        }
        Ok(changes)
    }

    /// A merge changes a path if it has a version that no parent has, or if it throws a change away.
    fn changed_by_merge(&mut self, merge: &str, parents: &[&str]) -> Result<BTreeSet<usize>> {
        let mut differences = Vec::new();
        for parent in parents {
            differences.push(self.trees.changed(Some(parent), merge)?);
        }
        let mut changed = BTreeSet::new();
        for (dropped, difference) in parents.iter().zip(&differences) {
            let mut unexplained = difference.clone();
            for (kept, kept_difference) in parents.iter().zip(&differences) {
                let taken: BTreeSet<_> = unexplained.difference(kept_difference).copied().collect();
                if !taken.is_empty() {
                    unexplained = &unexplained - &self.replaceable(&taken, dropped, kept)?;
                }
            }
            changed.extend(unexplained);
        }
        Ok(changed)
    }

    /// Keeps those of `indexes` where the version in `kept` may take the place of that in
    /// `dropped`.
    fn replaceable(
        &mut self,
        indexes: &BTreeSet<usize>,
        dropped: &str,
        kept: &str,
    ) -> Result<BTreeSet<usize>> {
        let bases = self.merge_bases(dropped, kept)?;
        let lost = self.changed_since(&bases, dropped, indexes)?;
        let mut replaceable = indexes - &lost;
        for index in self.changed_since(&bases, kept, &lost)? {
            if self.wins_conflict(index, kept, dropped)? {
                replaceable.insert(index);
            }
        }
        Ok(replaceable)
    }

    /// Where both sides have a change, the one that the owner last pushed wins. If neither has that, the
    /// later one does: since the lock, only its owner has made any.
    fn wins_conflict(&mut self, index: usize, kept: &str, dropped: &str) -> Result<bool> {
        let LfsLock { path, version, .. } = &self.locks[index];
        if let Some(owners) = version {
            if self.trees.version(kept, path)? == *owners {
                return Ok(true);
            }
            if self.trees.version(dropped, path)? == *owners {
                return Ok(false);
            }
        }
        let (kept, dropped) = (self.last_change(kept, path)?, self.last_change(dropped, path)?);
        Ok(kept.is_some() && kept >= dropped)
    }

    /// Keeps those of `indexes` where `commit` differs from each of `bases`.
    fn changed_since(
        &mut self,
        bases: &[String],
        commit: &str,
        indexes: &BTreeSet<usize>,
    ) -> Result<BTreeSet<usize>> {
        if bases.is_empty() {
            return Ok(indexes & &self.trees.changed(None, commit)?);
        }
        let mut changed = indexes.clone();
        for base in bases {
            changed = &changed & &self.trees.changed(Some(base), commit)?;
        }
        Ok(changed)
    }

    fn merge_bases(&self, one: &str, other: &str) -> Result<Vec<String>> {
        let output = self.quarantine.git(&["merge-base", "--all", one, other]).output()?;
        // Git exits with 1 if the histories are unrelated.
        ensure!(matches!(output.status.code(), Some(0 | 1)), "git merge-base ended with {}", output.status);
        Ok(output.stdout.lines().map(|id| id.to_str_lossy().into_owned()).collect())
    }

    /// Returns the time of the commit that gave `commit` its version.
    fn last_change(&self, commit: &str, path: &str) -> Result<Option<u64>> {
        let (composed, decomposed): (String, String) = (path.nfc().collect(), path.nfd().collect());
        let arguments = ["rev-list", "-1", "--timestamp", commit, "--", path, &composed, &decomposed];
        let line = StreamingGit::start("rev-list", &mut self.quarantine.git(&arguments))?.next_line()?;
        Ok(line.and_then(|line| line.split(' ').next()?.parse().ok()))
    }
}
