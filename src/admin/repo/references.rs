//! The paths that a repository depends on: its links, its alternates, and the hooks and included files
//! of its configuration. Git skips most of them if they are missing, so a broken one would go unnoticed.

use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::git::config_files::expand;
use crate::git::{GitCommand, process};
use crate::repository::{Repository, alternates};
use crate::request::variables::{Variables, as_path};
use anyhow::{Context, Result};
use bstr::ByteSlice;
use std::fs;
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

/// This is the name of each [`Reference`] that comes from an alternates file.
pub const ALTERNATES: &str = "objects/info/alternates";
/// Linux follows no more links than this in one path.
const MAX_LINKS: usize = 40;
/// Sites keep several hooks for one event in folders such as `hooks/update.d`.
const HOOK_LEVELS: usize = 3;

pub struct Reference {
    /// Messages call the link or the setting by this name.
    pub name: String,
    /// A relative `path` starts in this folder, which is canonical.
    start: PathBuf,
    path: PathBuf,
}

/// How a path passes the edge of one folder.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Crossings {
    /// It goes in by the folder's name.
    pub enters: bool,
    /// It goes out by `..`.
    pub leaves: bool,
}

#[derive(Default)]
pub struct References {
    pub all: Vec<Reference>,
    /// The keys of `includeIf` sections that go by a repository's path.
    pub conditions: Vec<String>,
}

impl Reference {
    /// Follows the path as the kernel would. `folder` is canonical.
    pub fn crossings(&self, folder: &Path) -> Crossings {
        let (mut at, mut rest, mut links) = (self.start.clone(), self.path.clone(), 0);
        let mut crossings = Crossings::default();
        loop {
            let mut parts = rest.components();
            let Some(part) = parts.next() else { return crossings };
            let mut next = parts.as_path().to_owned();
            match part {
                Component::ParentDir => {
                    crossings.leaves |= at == folder;
                    at.pop();
                }
                Component::Normal(name) => match fs::read_link(at.join(name)) {
                    Ok(target) if links < MAX_LINKS => (next, links) = (target.join(next), links + 1),
                    _ => {
                        at.push(name);
                        crossings.enters |= at == folder;
                    }
                },
                Component::RootDir => at = "/".into(),
                Component::CurDir | Component::Prefix(_) => {}
            }
            rest = next;
        }
    }
}

impl References {
    /// Collects the repository's symbolic links and its alternates.
    pub fn in_files(repository: &Repository) -> Result<Self> {
        let (mut references, common) = (Self::default(), &repository.common);
        for inner in ["", "info", "lfs", "objects", "objects/info"] {
            references.add_links(&common.join(inner), Path::new(inner), 1)?;
        }
        references.add_links(&common.join("hooks"), Path::new("hooks"), HOOK_LEVELS)?;
        for folder in alternates::object_folders(&repository.object_folder())? {
            for path in alternates::read(&folder.path)? {
                references.add(ALTERNATES, &folder.path, path);
            }
        }
        Ok(references)
    }

    /// Adds what git's configuration names for the repository, at every level.
    pub fn add_settings(&mut self, repository: &Repository, git: &Path, variables: &Variables) -> Result<()> {
        let dir = &repository.dir;
        let command = GitCommand::new(git, variables.iter()).for_repository(dir);
        let listing = process::output(&mut command.read_config(["--list", "--show-origin", "--null"]))?;
        let mut fields = listing.split_str("\0");
        while let (Some(origin), Some(entry)) = (fields.next(), fields.next()) {
            let Some((key, value)) = entry.split_once_str("\n") else { continue };
            let key = key.to_str_lossy();
            let expanded = || expand(value, git, variables).unwrap_or_else(|| as_path(value).into());
            if key == "core.hookspath" {
                self.add(&key, dir, expanded());
                self.add_links(&dir.join(expanded()), Path::new(&*key), HOOK_LEVELS)?;
            } else if key.starts_with("hook.") && key.ends_with(".command") {
                for word in shlex::bytes::split(value).unwrap_or_default() {
                    self.add(&key, dir, as_path(&word).into());
                }
            } else if key.starts_with("include") && key.ends_with(".path") {
                let file = origin.strip_prefix(b"file:").map(as_path);
                let start = file.and_then(|file| file.parent()?.canonicalize().ok());
                self.add(&key, start.as_ref().unwrap_or(dir), expanded());
                if key.starts_with("includeif.gitdir") {
                    self.conditions.push(key.into());
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, name: &str, start: &Path, path: PathBuf) {
        self.all.push(Reference { name: name.into(), start: start.into(), path });
    }

    /// Adds the links in `folder`, which messages call `shown`, and in its folders down to
    /// `levels`.
    fn add_links(&mut self, folder: &Path, shown: &Path, levels: usize) -> Result<()> {
        let entries = match fs::read_dir(folder) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(());
            }
            entries => entries.with_context(|| format!("cannot read {}", folder.display()))?,
        };
        for entry in entries {
            let entry = entry?;
            let (name, kind) = (shown.join(entry.file_name()), entry.file_type()?);
            if kind.is_symlink() {
                self.add(&name.to_string_lossy(), &folder.canonicalize()?, entry.file_name().into());
            }
            if levels > 1 && !kind.is_file() {
                self.add_links(&entry.path(), &name, levels - 1)?;
            }
        }
        Ok(())
    }
}

/// Returns false if the repository's own configuration surely names no hook and no other file. That
/// saves a git for each of a large site's repositories.
pub fn may_have_settings(repository: &Repository) -> bool {
    let text = read_bounded(&repository.common.join("config"), MAX_FILE).ok();
    let mentions = |text: Vec<u8>| ["hook", "include", "worktree"].iter().any(|word| text.contains_str(word));
    text.is_none_or(|text| mentions(text.to_ascii_lowercase()))
}
