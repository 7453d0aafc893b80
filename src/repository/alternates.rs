//! `objects/info/alternates`: the other object folders that a repository borrows from.
//!
//! Git passes over a file that it cannot read, and over folders that are nested too deeply. Here those are
//! errors, because each caller must know all that git might read, also when it runs as another user.

use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::request::variables::as_path;
use anyhow::{Context, Result, ensure};
use bstr::ByteSlice;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

/// This path starts at an object folder.
pub const FILE: &str = "info/alternates";
/// Git follows alternates this many steps from a repository's own object folder.
pub const MAX_DEPTH: usize = 6;
/// This is more than a network of forks has.
pub const MAX_FOLDERS: usize = 64;

#[derive(Debug, PartialEq, Eq)]
pub struct ObjectFolder {
    /// This path is canonical.
    pub path: PathBuf,
    /// The repository's own folder has depth 0.
    pub depth: usize,
}

/// Returns the paths that the object folder `objects` lists. A relative one starts at that folder.
pub fn read(objects: &Path) -> Result<Vec<PathBuf>> {
    let file = objects.join(FILE);
    let paths = match read_bounded(&file, MAX_FILE) {
        Err(error) if is_missing(&error) => return Ok(Vec::new()),
        Err(error) => Err(error.into()),
        Ok(text) => parse(&text),
    };
    paths.with_context(|| format!("cannot read {}", file.display()))
}

/// Returns `objects` itself, and then each folder that git reaches from it. One that does not exist is left out.
pub fn object_folders(objects: &Path) -> Result<Vec<ObjectFolder>> {
    let mut found: Vec<ObjectFolder> = Vec::new();
    let mut unvisited = vec![(objects.to_owned(), 0)];
    while let Some((path, depth)) = unvisited.pop() {
        let path = match path.canonicalize() {
            Err(error) if depth > 0 && is_missing(&error) => continue,
            real => real.with_context(|| format!("cannot read {}", path.display()))?,
        };
        if found.iter().any(|known| known.path == path) {
            continue;
        }
        ensure!(
            depth <= MAX_DEPTH && found.len() < MAX_FOLDERS,
            "{} has too many alternates, or they are nested too deeply",
            objects.display()
        );
        // Git goes depth first, which decides how deep a folder counts as.
        unvisited.extend(read(&path)?.into_iter().rev().map(|line| (path.join(line), depth + 1)));
        found.push(ObjectFolder { path, depth });
    }
    Ok(found)
}

/// Returns the git directory that `object_folder` seems to belong to. A damaged `HEAD` is enough for that.
pub fn owning_repository(object_folder: &Path) -> Option<&Path> {
    object_folder.parent().filter(|folder| folder.join("HEAD").exists())
}

fn is_missing(error: &std::io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

fn parse(text: &[u8]) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for (line, number) in text.split_str("\n").zip(1..).filter(|(line, _)| !line.starts_with(b"#")) {
        let unquoted = gix_quote::ansi_c::undo(line.as_bstr()).ok();
        let whole = unquoted.filter(|(path, length)| *length == line.len() && !path.contains(&0));
        let (path, _) = whole.with_context(|| format!("line {number} is not one path"))?;
        if !path.is_empty() {
            paths.push(as_path(&path).to_owned());
        }
    }
    Ok(paths)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;

    #[test]
    fn quotes_are_undone_and_comments_left_out() {
        let paths = parse(b"# no\n\n../a\n\"/b\\tc\\303\\251\"\n d\r\n\"\"\n\"#e\"").unwrap();
        assert_eq!(paths, ["../a", "/b\tc\u{e9}", " d\r", "#e"].map(PathBuf::from));
    }

    #[test]
    fn a_line_that_git_might_read_otherwise_is_an_error() {
        for text in ["\"/a", "\"/a\nb\"", "\"/a\" /b", "\"/a\\q\"", "/a\0b", "\"/a\\000\""] {
            assert_eq!(parse(text.as_bytes()).unwrap_err().to_string(), "line 1 is not one path");
        }
    }

    #[test]
    fn a_chain_is_followed_as_far_as_git_follows_it_and_each_folder_counts_once() {
        let top = tempfile::tempdir().unwrap();
        let folder = |number: usize| top.path().join(number.to_string());
        for number in 0..=MAX_DEPTH + 1 {
            fs::create_dir_all(folder(number).join("info")).unwrap();
            fs::write(folder(number).join(FILE), format!("../{}\n../1\n", number + 1)).unwrap();
        }
        let depths: Vec<_> = object_folders(&folder(1)).unwrap().iter().map(|found| found.depth).collect();
        assert_eq!(depths, Vec::from_iter(0..=MAX_DEPTH));
        assert!(object_folders(&folder(0)).unwrap_err().to_string().contains("nested too deeply"));
    }
}
