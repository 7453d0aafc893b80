//! Recognising a git directory as git does.

use super::ref_file::Value;
use crate::base::stamp::read_bounded;
use crate::request::failure::{Failure, FailureKind};
use crate::request::variables::{Variables, as_path};
use bstr::ByteSlice;
use rustix::fs::{Access, access};
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub const EXPORT_MARKER: &str = "git-daemon-export-ok";
pub const RENAMED: &str = "the repository was renamed while this request was under way; try again";
/// `commondir` and a gitfile each hold one path.
const MAX_PATH_FILE_BYTES: u64 = 8192;

#[derive(Clone, Debug)]
pub struct Repository {
    /// This is the git directory, by its canonical path.
    pub dir: PathBuf,
    /// This holds objects, refs and configuration. It differs from `dir` in a linked work tree.
    pub common: PathBuf,
    /// These own the git directory, and the gitfile if one led here.
    owners: [u32; 2],
    /// These were the device and inode of `dir` when it was found.
    inode: (u64, u64),
}

impl Repository {
    /// Tries the places that git tries for `path`, in git's order.
    pub(super) fn find(path: &Path) -> Option<Self> {
        let path = path.as_os_str().as_bytes();
        // At the root itself, adding `.git` would name a neighbour of the root.
        let suffixes =
            if path.ends_with(b"/") { &[".git", ""][..] } else { &["/.git", "", ".git/.git", ".git"] };
        suffixes.iter().find_map(|suffix| Self::at(as_path(&[path, suffix.as_bytes()].concat())))
    }

    /// Finds the repository whose work tree or git directory is `folder`.
    pub(super) fn in_or_at(folder: &Path) -> Option<Self> {
        Self::at(&folder.join(".git")).or_else(|| Self::at(folder))
    }

    /// Does the same for a path that has no links in it, which saves most of the system calls.
    pub(super) fn in_or_at_canonical(folder: PathBuf) -> Option<Self> {
        if folder.join(".git").symlink_metadata().is_ok() {
            return Self::in_or_at(&folder);
        }
        if !is_head(&folder.join("HEAD")) {
            return None;
        }
        let metadata = fs::metadata(&folder).ok()?;
        Self::with_head(folder, &metadata, metadata.uid())
    }

    /// Finds the git directory at `path`, or the one that a gitfile there points to.
    pub fn at(path: &Path) -> Option<Self> {
        let metadata = fs::metadata(path).ok()?;
        if metadata.is_dir() {
            return Self::in_directory(path, &metadata, metadata.uid());
        }
        let dir = path.parent()?.join(read_path_file(path, "gitdir: ")?);
        Self::in_directory(&dir, &fs::metadata(&dir).ok()?, metadata.uid())
    }

    fn in_directory(dir: &Path, metadata: &Metadata, gitfile_owner: u32) -> Option<Self> {
        if !is_head(&dir.join("HEAD")) {
            return None;
        }
        Self::with_head(dir.canonicalize().ok()?, metadata, gitfile_owner)
    }

    /// `dir` is canonical, and has a valid `HEAD`.
    fn with_head(dir: PathBuf, metadata: &Metadata, gitfile_owner: u32) -> Option<Self> {
        let common = match read_path_file(&dir.join("commondir"), "") {
            Some(common) => dir.join(common).canonicalize().ok()?,
            None => dir.clone(),
        };
        let has = |name| access(common.join(name), Access::EXEC_OK).is_ok();
        let (owners, inode) = ([metadata.uid(), gitfile_owner], (metadata.dev(), metadata.ino()));
        (has("objects") && has("refs")).then_some(Self { dir, common, owners, inode })
    }

    /// Fails if its path now leads to nothing, or to another repository. A verdict holds only for the
    /// repository that was found, so a request asks this after each wait, and before it reports a change.
    pub fn ensure_not_renamed(&self) -> Result<(), Failure> {
        if fs::metadata(&self.dir).is_ok_and(|now| (now.dev(), now.ino()) == self.inode) {
            return Ok(());
        }
        Err(Failure::fatal(FailureKind::Conflict, RENAMED))
    }

    pub fn object_folder(&self) -> PathBuf {
        self.common.join("objects")
    }

    pub fn is_linked_work_tree(&self) -> bool {
        self.dir != self.common
    }

    pub fn has_work_tree(&self) -> bool {
        self.common.ends_with(".git") || self.common.join("worktrees").exists()
    }

    pub fn has_index(&self) -> bool {
        self.common.join("index").exists()
    }

    pub fn is_marked_for_export(&self) -> bool {
        self.dir.join(EXPORT_MARKER).exists()
    }

    /// Whether git would doubt its ownership.
    pub fn is_foreign(&self, variables: &Variables) -> bool {
        // Git's own switch, with which someone who is not root can see what a refusal looks like.
        if variables.get("GIT_TEST_ASSUME_DIFFERENT_OWNER") == Some(b"1") {
            return true;
        }
        let us = rustix::process::geteuid();
        let through_sudo = || variables.get("SUDO_UID")?.to_str().ok()?.parse().ok();
        self.owners
            .iter()
            .any(|&owner| owner != us.as_raw() && !(us.is_root() && through_sudo() == Some(owner)))
    }
}

fn read_path_file(file: &Path, prefix: &str) -> Option<PathBuf> {
    let text = read_bounded(file, MAX_PATH_FILE_BYTES).ok()?;
    let path = text.strip_prefix(prefix.as_bytes())?.trim_end_with(|c| c == '\n' || c == '\r');
    Some(as_path(path).to_owned())
}

fn is_head(file: &Path) -> bool {
    let is_readable_and_valid = match Value::read_content(file) {
        Ok(Value::Symbolic(target)) => target.starts_with(b"refs/"),
        Ok(Value::Id(_)) => true,
        // A lack of descriptors must end in a 503 further on, not in "repository not found".
        Err(error) => matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) && file.is_file(),
    };
    is_readable_and_valid || fs::read_link(file).is_ok_and(|target| target.starts_with("refs"))
}
