//! Comparing two commits at the locked paths alone.
//!
//! `git diff-tree` would keep every difference in memory, and a few nested trees can make billions. It
//! also takes its paths only as arguments, and in one Unicode spelling.

use super::quarantine::{Quarantine, StreamingGit};
use crate::base::text::composed;
use crate::lfs::locks::LfsLock;
use anyhow::{Context, Result, bail, ensure};
use bstr::ByteSlice;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, Read};
use std::process::Stdio;

/// This bounds a tree entry's mode and name. No file system takes a longer name.
const MAX_ENTRY_BYTES: u64 = 64 << 10;
/// No more entries of one folder may have the same name once it is composed.
const MAX_SPELLINGS: usize = 8;
const TREE_MODE: u32 = 0o040000;

#[derive(PartialEq, Eq)]
struct TreeEntry {
    mode: u32,
    id: String,
}

/// The key is the composed path.
type TreeEntries = BTreeMap<Vec<u8>, Vec<TreeEntry>>;

fn root(commit: &str) -> String {
    format!("{commit}^{{tree}}")
}

fn subtrees(entries: &[TreeEntry]) -> Vec<String> {
    entries.iter().filter(|entry| entry.mode == TREE_MODE).map(|entry| entry.id.clone()).collect()
}

pub struct Trees {
    /// This maps each composed path to the index of its lock.
    locked: BTreeMap<Vec<u8>, usize>,
    git: StreamingGit,
}

impl Trees {
    pub fn new(quarantine: &Quarantine, locks: &[LfsLock]) -> Result<Self> {
        let locked = locks.iter().map(|lock| composed(lock.path.as_bytes()).into_owned()).zip(0..).collect();
        let git =
            StreamingGit::start("cat-file", quarantine.git(&["cat-file", "--batch"]).stdin(Stdio::piped()))?;
        Ok(Self { locked, git })
    }

    /// Returns the indexes of the locks at whose paths the commits differ. `None` stands for an
    /// empty commit.
    pub fn changed(&mut self, old: Option<&str>, new: &str) -> Result<BTreeSet<usize>> {
        let mut unvisited = vec![(Vec::new(), Vec::from_iter(old.map(root)), vec![root(new)])];
        let mut changed = BTreeSet::new();
        while let Some((folder, old, new)) = unvisited.pop() {
            let (old, new) = (self.read(&folder, &old)?, self.read(&folder, &new)?);
            let paths: BTreeSet<_> = old.keys().chain(new.keys()).collect();
            for path in paths.into_iter().filter(|path| old.get(*path) != new.get(*path)) {
                changed.extend(self.locked.get(path));
                if self.has_lock_below(path) {
                    let trees =
                        |entries: &TreeEntries| subtrees(entries.get(path).map_or(&[], Vec::as_slice));
                    unvisited.push(([path, &b"/"[..]].concat(), trees(&old), trees(&new)));
                }
            }
        }
        Ok(changed)
    }

    /// Returns the id of what `commit` has at a locked `path`, or `0` if it has nothing there.
    pub fn version(&mut self, commit: &str, path: &str) -> Result<String> {
        let (mut trees, mut folder) = (vec![root(commit)], Vec::new());
        let mut found = Vec::new();
        for name in composed(path.as_bytes()).split_str("/") {
            let path = [&folder, name].concat();
            found = self.read(&folder, &trees)?.remove(&path).unwrap_or_default();
            (trees, folder) = (subtrees(&found), [&path, &b"/"[..]].concat());
        }
        Ok(found.pop().map_or_else(|| "0".into(), |entry| entry.id))
    }

    fn has_lock_below(&self, path: &[u8]) -> bool {
        let folder = [path, b"/"].concat();
        self.locked.range(folder.clone()..).next().is_some_and(|(path, _)| path.starts_with(&folder))
    }

    /// Returns the entries of `trees` that are locked or lead to a lock. `folder` is empty or ends
    /// in a slash.
    fn read(&mut self, folder: &[u8], trees: &[String]) -> Result<TreeEntries> {
        let mut entries = TreeEntries::new();
        for tree in trees {
            self.git.send(&format!("{tree}\n"))?;
            let header = self.git.next_line()?.unwrap_or_default();
            let [id, "tree", size] = header.split(' ').collect::<Vec<_>>()[..] else {
                bail!("the push lacks the tree {tree}");
            };
            let mut left: u64 = size.parse()?;
            while left > 0 {
                let (name, entry) =
                    self.next_entry(id.len() / 2, &mut left).with_context(|| format!("tree {id}"))?;
                let path = [folder, &composed(&name)].concat();
                if self.locked.contains_key(&path) || self.has_lock_below(&path) {
                    let alike = entries.entry(path).or_default();
                    ensure!(alike.len() < MAX_SPELLINGS, "the tree {id} has many entries of one name");
                    alike.push(entry);
                }
            }
            // A line break follows the object.
            self.git.output.read_exact(&mut [0])?;
        }
        Ok(entries)
    }

    /// An entry is `MODE NAME`, a NUL byte, and the id.
    fn next_entry(&mut self, id_bytes: usize, left: &mut u64) -> Result<(Vec<u8>, TreeEntry)> {
        let mut source = self.git.output.by_ref().take(MAX_ENTRY_BYTES.min(*left));
        let (mut text, mut id) = (Vec::new(), vec![0; id_bytes]);
        source.read_until(0, &mut text)?;
        source.read_exact(&mut id).context("an entry is cut off or too long")?;
        *left -= (text.len() + id_bytes) as u64;
        let fields = text.strip_suffix(b"\0").and_then(|text| text.split_once_str(" "));
        let (mode, name) = fields.context("an entry has no mode")?;
        // A checkout would write this below a folder, unseen by the comparison.
        ensure!(!name.contains(&b'/'), "an entry has a slash in its name");
        let mode = u32::from_str_radix(mode.to_str()?, 8)?;
        // Git reads any mode of the folder kind as that of a tree.
        let mode = if mode & 0o170000 == TREE_MODE { TREE_MODE } else { mode };
        Ok((name.into(), TreeEntry { mode, id: hex::encode(id) }))
    }
}
