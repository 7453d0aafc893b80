//! Comparing two commits at the locked paths alone.
//!
//! `git diff-tree` would keep every difference in memory, and a few nested trees can make billions. It
//! also takes its paths only as arguments, and in one Unicode spelling.

use super::quarantine::{Quarantine, StreamingGit};
use crate::base::text::composed;
use crate::lfs::locks::LfsLock;
use anyhow::{Context, Result, bail, ensure};
use bstr::ByteSlice;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::Read;
use std::process::Stdio;
use std::rc::Rc;

/// This bounds a tree entry's mode and name. No file system takes a longer name.
const MAX_ENTRY_BYTES: usize = 64 << 10;
/// The trees that have been read are forgotten once they take about this much memory.
const MAX_REMEMBERED_BYTES: usize = 8 << 20;
/// Each of them, and each of their entries, is charged this much on top of its path.
const OVERHEAD_BYTES: usize = 256;
/// No more entries of one folder may have the same name once it is composed.
const MAX_SPELLINGS: usize = 8;
const TREE_MODE: u32 = 0o040000;

#[derive(PartialEq, Eq)]
struct TreeEntry {
    mode: u32,
    id: String,
}

impl TreeEntry {
    fn parse(mode: &[u8], id: &[u8]) -> Result<Self> {
        let mode = u32::from_str_radix(mode.to_str()?, 8)?;
        // Git reads any mode of the folder kind as that of a tree.
        let mode = if mode & 0o170000 == TREE_MODE { TREE_MODE } else { mode };
        Ok(Self { mode, id: hex::encode(id) })
    }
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
    /// These are the results of [`Self::read`]. A commit's trees are needed again for its parent.
    remembered: HashMap<(Vec<u8>, Vec<String>), Rc<TreeEntries>>,
    remembered_bytes: usize,
}

impl Trees {
    pub fn new(quarantine: &Quarantine, locks: &[LfsLock]) -> Result<Self> {
        let locked = locks.iter().map(|lock| composed(lock.path.as_bytes()).into_owned()).zip(0..).collect();
        let git =
            StreamingGit::start("cat-file", quarantine.git(&["cat-file", "--batch"]).stdin(Stdio::piped()))?;
        Ok(Self { locked, git, remembered: HashMap::new(), remembered_bytes: 0 })
    }

    /// Returns the indexes of the locks at whose paths the commits differ. `None` stands for an
    /// empty commit.
    pub fn changed(&mut self, old: Option<&str>, new: &str) -> Result<BTreeSet<usize>> {
        let mut unvisited = vec![(Vec::new(), Vec::from_iter(old.map(root)), vec![root(new)])];
        let mut changed = BTreeSet::new();
        while let Some((folder, old, new)) = unvisited.pop() {
            let (old, new) = (self.read(&folder, old)?, self.read(&folder, new)?);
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
        let mut id = None;
        for name in composed(path.as_bytes()).split_str("/") {
            let path = [&folder, name].concat();
            let entries = self.read(&folder, trees)?;
            let found = entries.get(&path).map_or(&[][..], Vec::as_slice);
            id = found.last().map(|entry| entry.id.clone());
            (trees, folder) = (subtrees(found), [&path, &b"/"[..]].concat());
        }
        Ok(id.unwrap_or_else(|| "0".into()))
    }

    fn has_lock_below(&self, path: &[u8]) -> bool {
        let folder = [path, b"/"].concat();
        self.locked.range(folder.clone()..).next().is_some_and(|(path, _)| path.starts_with(&folder))
    }

    /// Returns the entries of `trees` that are locked or lead to a lock. `folder` is empty or ends
    /// in a slash.
    fn read(&mut self, folder: &[u8], trees: Vec<String>) -> Result<Rc<TreeEntries>> {
        let key = (folder.to_vec(), trees);
        if let Some(entries) = self.remembered.get(&key) {
            return Ok(Rc::clone(entries));
        }
        let mut entries = TreeEntries::new();
        for tree in &key.1 {
            self.add_entries(folder, tree, &mut entries).with_context(|| format!("tree {tree}"))?;
        }
        if self.remembered_bytes > MAX_REMEMBERED_BYTES {
            (self.remembered, self.remembered_bytes) = Default::default();
        }
        let paths = entries.keys().chain([&key.0]);
        self.remembered_bytes += paths.map(|path| path.len() + OVERHEAD_BYTES).sum::<usize>();
        Ok(Rc::clone(self.remembered.entry(key).or_insert(Rc::new(entries))))
    }

    fn add_entries(&mut self, folder: &[u8], tree: &str, entries: &mut TreeEntries) -> Result<()> {
        self.git.send(&format!("{tree}\n"))?;
        let header = self.git.next_line()?.unwrap_or_default();
        let [id, "tree", size] = header.split(' ').collect::<Vec<_>>()[..] else {
            bail!("the push lacks it")
        };
        let (id_bytes, mut left): (_, usize) = (id.len() / 2, size.parse()?);
        let (mut unread, mut path) = (Vec::new(), folder.to_vec());
        while left > 0 {
            let (start, count) = (unread.len(), left.min(MAX_ENTRY_BYTES));
            unread.resize(start + count, 0);
            self.git.output.read_exact(&mut unread[start..])?;
            left -= count;

            let mut rest = &unread[..];
            while let Some((text, id)) = next_entry(&mut rest, id_bytes) {
                let space = text.iter().position(|byte| *byte == b' ').context("an entry has no mode")?;
                let (mode, name) = (&text[..space], &text[space + 1..]);
                // A checkout would write this below a folder, unseen by the comparison.
                ensure!(!name.contains(&b'/'), "an entry has a slash in its name");
                path.truncate(folder.len());
                path.extend_from_slice(&composed(name));
                if self.leads_to_lock(&path) {
                    let alike = entries.entry(path.clone()).or_default();
                    ensure!(alike.len() < MAX_SPELLINGS, "many entries have one name");
                    alike.push(TreeEntry::parse(mode, id)?);
                }
            }
            unread.drain(..unread.len() - rest.len());
            ensure!(unread.len() < MAX_ENTRY_BYTES, "an entry is too long");
        }
        ensure!(unread.is_empty(), "an entry is cut off");
        // A line break follows the object.
        Ok(self.git.output.read_exact(&mut [0])?)
    }

    /// This is asked of every entry, and the first test settles nearly all.
    fn leads_to_lock(&self, path: &Vec<u8>) -> bool {
        let next = self.locked.range::<Vec<u8>, _>(path..).next();
        next.is_some_and(|(next, _)| next.starts_with(path) && (next == path || self.has_lock_below(path)))
    }
}

/// An entry is `MODE NAME`, a NUL byte, and the id. Returns `None` if `bytes` hold only a part of one.
fn next_entry<'a>(bytes: &mut &'a [u8], id_bytes: usize) -> Option<(&'a [u8], &'a [u8])> {
    let end = bytes.find_byte(0)?;
    let entry = bytes.split_off(..end + 1 + id_bytes)?;
    Some((&entry[..end], &entry[end + 1..]))
}
