//! The size limits that `limit file|push|repo SIZE` sets.

use crate::config::Size;
use std::fmt;
use std::path::Path;

/// What a limit bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LimitKind {
    /// One git object, uncompressed.
    File,
    /// One push as git packs it, or one LFS object.
    Push,
    /// All git and LFS objects of a repository.
    Repo,
}

impl LimitKind {
    pub const ALL: [Self; 3] = [Self::File, Self::Push, Self::Repo];

    pub fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Push => "push",
            Self::Repo => "repo",
        }
    }
}

/// One `limit` line.
#[derive(Debug)]
pub(super) struct LimitLine {
    pub(super) line: usize,
    pub(super) limit_kind: LimitKind,
    pub(super) size: Size,
}

/// A limit that applies to a repository.
#[derive(Clone, Copy, Debug)]
pub struct Limit<'a> {
    file: &'a Path,
    line: usize,
    pub limit_kind: LimitKind,
    pub size: Size,
}

impl LimitLine {
    pub(super) fn in_file<'a>(&self, file: &'a Path) -> Limit<'a> {
        Limit { file, line: self.line, limit_kind: self.limit_kind, size: self.size }
    }
}

/// Writes `FILE:LINE`.
impl fmt::Display for Limit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.line)
    }
}
