//! The names of a repository's refs. A git for each of a thousand repositories would take seconds, so
//! git's usual store is read directly.

use crate::base::stamp::{open_regular, read_bounded};
use crate::base::text::composed;
use crate::git::process;
use crate::git::settings::Settings;
use crate::repository::Repository;
use anyhow::{Result, ensure};
use bstr::io::BufReadExt;
use bstr::{BString, ByteSlice};
use std::io::{BufReader, ErrorKind, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

const MAX_REFS: usize = 200_000;
const MAX_PACKED: u64 = 64 << 20;
const MAX_HEAD: u64 = 8192;

pub struct RefList {
    /// Sorted, as rules see them: a ref in a namespace is here by its inner name too.
    pub names: Vec<BString>,
    /// The branch that `HEAD` names, whether or not it exists.
    pub head: Option<BString>,
}

impl RefList {
    pub fn read(repository: &Repository, settings: &Settings) -> Result<Self> {
        let is_usual = !settings.uses_reftable && settings.unrecognised.is_none();
        let Self { names, head } =
            if is_usual { from_files(repository)? } else { from_git(repository, settings)? };
        let spelt = |name: &[u8]| BString::from(composed(name).into_owned());
        let mut all: Vec<BString> = names
            .iter()
            .flat_map(|name| std::iter::successors(Some(&name[..]), inner_name))
            .map(spelt)
            .collect();
        all.sort();
        all.dedup();
        Ok(Self { names: all, head: head.map(|head| spelt(&head)) })
    }

    pub fn has(&self, name: &[u8]) -> bool {
        self.names.binary_search_by(|own| own.as_slice().cmp(name)).is_ok()
    }

    /// Without `refs/heads/`.
    pub fn branches(&self) -> impl Iterator<Item = &str> {
        self.names.iter().filter_map(|name| name.strip_prefix(b"refs/heads/")?.to_str().ok())
    }

    pub fn head_branch(&self) -> Option<&str> {
        self.head.as_ref()?.strip_prefix(b"refs/heads/")?.to_str().ok()
    }
}

fn inner_name<'a>(name: &&'a [u8]) -> Option<&'a [u8]> {
    Some(name.strip_prefix(b"refs/namespaces/")?.split_once_str("/")?.1)
}

fn from_files(repository: &Repository) -> Result<RefList> {
    let mut names = packed(&repository.common.join("packed-refs"))?;
    let mut unvisited = vec![PathBuf::from("refs")];
    while let Some(folder) = unvisited.pop() {
        let entries = match std::fs::read_dir(repository.common.join(&folder)) {
            // Git removes a folder with its last ref.
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let path = folder.join(entry.file_name());
            if entry.file_type()?.is_dir() {
                unvisited.push(path);
            } else if path.extension().is_none_or(|extension| extension != "lock") {
                names.push(path.as_os_str().as_bytes().into());
            }
            ensure!(names.len() + unvisited.len() <= MAX_REFS, "there are more than {MAX_REFS}");
        }
    }
    let head = read_bounded(&repository.dir.join("HEAD"), MAX_HEAD).unwrap_or_default();
    Ok(RefList { names, head: head.strip_prefix(b"ref:").map(|name| name.trim().into()) })
}

fn packed(file: &Path) -> Result<Vec<BString>> {
    let (file, metadata) = match open_regular(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        opened => opened?,
    };
    let mut names = Vec::new();
    BufReader::new(file.take(MAX_PACKED)).for_byte_line(|line| {
        if let Some((_, name)) = line.split_once_str(" ").filter(|_| !line.starts_with(b"#")) {
            names.push(name.into());
        }
        Ok(names.len() <= MAX_REFS)
    })?;
    ensure!(names.len() <= MAX_REFS && metadata.len() <= MAX_PACKED, "there are more than {MAX_REFS}");
    Ok(names)
}

fn from_git(repository: &Repository, settings: &Settings) -> Result<RefList> {
    let git = |arguments: &[&str]| {
        process::output(Command::new(&settings.program).env("GIT_DIR", &repository.dir).args(arguments))
    };
    let mut list = RefList { names: Vec::new(), head: None };
    for line in git(&["for-each-ref", "--format=%(HEAD)%(refname)"])?.lines() {
        let Some((mark, name)) = line.split_first() else { continue };
        if *mark == b'*' {
            list.head = Some(name.into());
        }
        list.names.push(name.into());
    }
    if list.head.is_none() {
        list.head = git(&["symbolic-ref", "HEAD"]).ok().map(|name| name.trim().into());
    }
    Ok(list)
}
