//! Deleted repositories, for as long as they can be restored.
//!
//! Each lies in `AREA/DATED-NAME/repository`, beside its [`Record`]. No server finds it: nobody can guess
//! that path, and with its `HEAD` under another name it is no repository to git.

use super::dated_name::DatedName;
use super::{MAX_FOLDERS, Repository, move_into_place};
use crate::base::folder::entries;
use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::base::{durable, sharing};
use crate::request::variables::as_path;
use anyhow::{Context, Result, ensure};
use rustix::fs::{Access, access};
use serde::{Deserialize, Serialize};
use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// The name ends in the version of the layout. It must not start like a scratch folder's, or a sweep would take it.
pub const AREA: &str = ".git-http-gate.trash-1";
const RECORD: &str = "record.json";
const REPOSITORY: &str = "repository";
/// A repository takes this name before its first file is removed, so that no part of one is ever restored.
const DOOMED: &str = "being-removed";
const HIDDEN_HEAD: &str = "HEAD.deleted";

/// Its paths lead from the root, unless they lie outside it.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Record {
    pub name: String,
    pub path: PathBuf,
    pub deleted_by: String,
    /// These symbolic links led to it.
    pub links: Vec<PathBuf>,
    /// `moved` statements led to it from these names.
    pub old_names: Vec<String>,
    /// It needs these folders of git or LFS objects, which are not its own.
    pub borrowed: Vec<PathBuf>,
}

pub struct Trashed {
    pub folder: PathBuf,
    pub record: Record,
    pub time: SystemTime,
}

/// Returns the deleted repositories under `root`, the oldest first.
pub fn all(root: &Path) -> Result<Vec<Trashed>> {
    let (mut bases, mut visited) = (vec![root.to_owned()], 0);
    while let Some(base) = bases.get(visited).filter(|_| visited < MAX_FOLDERS).cloned() {
        visited += 1;
        // The gate has put nothing into a folder that it cannot read.
        for entry in entries(&base).into_iter().flatten().flatten() {
            let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
            let is_folder = !is_hidden && entry.file_type().is_ok_and(|kind| kind.is_dir());
            if is_folder && Repository::in_or_at_canonical(entry.path()).is_none() {
                bases.push(entry.path());
            }
        }
    }
    read_areas(bases.iter().map(|base| base.join(AREA)), |_| true)
}

/// Returns the deleted repositories that had this name, the oldest first.
pub fn named(root: &Path, name: &[u8]) -> Result<Vec<Trashed>> {
    let near = read_areas(areas_above(root, name), |_| true)?;
    Ok(near.into_iter().filter(|trashed| trashed.record.name.as_bytes() == name).collect())
}

/// Returns those that are older than `keep`, in each trash that the repository `name` could go to.
pub fn expired(root: &Path, name: &[u8], keep: Duration) -> Result<Vec<Trashed>> {
    read_areas(areas_above(root, name), |entry| entry.is_older_than(keep))
}

fn areas_above(root: &Path, name: &[u8]) -> impl Iterator<Item = PathBuf> {
    as_path(name).ancestors().skip(1).map(|folder| root.join(folder).join(AREA))
}

fn read_areas(
    areas: impl Iterator<Item = PathBuf>,
    is_wanted: impl Fn(&DatedName) -> bool,
) -> Result<Vec<Trashed>> {
    let mut found = Vec::new();
    for area in areas.filter(|area| area.is_dir()) {
        let names = DatedName::all_in(&area).with_context(|| format!("cannot read {}", area.display()))?;
        for name in names.into_iter().filter(&is_wanted) {
            let folder = area.join(name.to_string());
            let cannot = || format!("cannot read {}", folder.join(RECORD).display());
            let text = match read_bounded(&folder.join(RECORD), MAX_FILE) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                text => text.with_context(cannot)?,
            };
            let record = serde_json::from_slice(&text).with_context(cannot)?;
            found.push(Trashed { folder, record, time: name.time() });
        }
    }
    found.sort_by_key(|trashed| trashed.time);
    Ok(found)
}

/// Returns the trash for the git directory `path`. It is as near to `root` as the gate may write, without
/// leaving the file system.
fn area_for(root: &Path, path: &Path) -> Result<PathBuf> {
    let device = |folder: &Path| fs::metadata(folder).ok().map(|metadata| metadata.dev());
    let is_usable = |folder: &&Path| {
        folder.starts_with(root)
            && device(folder) == device(path)
            && access(*folder, Access::WRITE_OK).is_ok()
    };
    let base = path.ancestors().skip(1).take_while(is_usable).last();
    let cause =
        || format!("{} is a mount point, or the folder that holds it is not writable", path.display());
    Ok(base.with_context(cause)?.join(AREA))
}

impl Trashed {
    /// Moves the repository that `record` describes into the trash. `root` is canonical.
    pub fn put(root: &Path, record: Record) -> Result<Self> {
        let (path, name) = (root.join(&record.path), DatedName::now());
        let area = area_for(root, &path)?;
        let trashed = Self { folder: area.join(name.to_string()), record, time: name.time() };
        let prepare = || {
            for folder in [&area, &trashed.folder] {
                match DirBuilder::new().mode(0o700).create(folder) {
                    Ok(()) => sharing::inherit_folder(folder),
                    Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                    Err(error) => return Err(error),
                }
            }
            // Half a record would stop every command that reads the trash.
            let (file, new) = (trashed.folder.join(RECORD), trashed.folder.join("new"));
            fs::write(&new, serde_json::to_vec_pretty(&trashed.record)?)?;
            fs::set_permissions(&new, Permissions::from_mode(0o644))?;
            durable::sync(&new)?;
            fs::rename(new, file)?;
            trashed.folder.ancestors().take(3).try_for_each(durable::sync)
        };
        let prepared = prepare().with_context(|| format!("cannot write to {}", area.display()));
        if let Err(error) = prepared.and_then(|()| move_into_place(&path, &trashed.git_directory())) {
            // NFS can report a failure for a rename that it has made.
            if !trashed.is_whole() {
                let _ = fs::remove_dir_all(&trashed.folder);
            }
            return Err(error);
        }
        // If this fails, the path that nobody knows still hides it.
        let _ = trashed.rename_inside("HEAD", HIDDEN_HEAD);
        Ok(trashed)
    }

    /// Whether it can be restored. It cannot once its removal has begun.
    pub fn is_whole(&self) -> bool {
        self.git_directory().exists()
    }

    /// Moves it back to where it was, and replaces nothing.
    pub fn restore(&self, root: &Path) -> Result<()> {
        let path = root.join(&self.record.path);
        let mut above = path.ancestors().skip(1).take_while(|folder| *folder != root);
        ensure!(above.all(|folder| Repository::in_or_at(folder).is_none()), "it would lie inside another");
        unless_missing(self.rename_inside(HIDDEN_HEAD, "HEAD"))?;
        move_into_place(&self.git_directory(), &path)
            .inspect_err(|_| drop(self.rename_inside("HEAD", HIDDEN_HEAD)))?;
        // What is left is only the record, which expires.
        let _ = self.remove();
        Ok(())
    }

    /// Removes it for good.
    pub fn remove(&self) -> Result<()> {
        let remove = || {
            let doomed = self.folder.join(DOOMED);
            unless_missing(fs::rename(self.git_directory(), &doomed))?;
            durable::sync(&self.folder)?;
            unless_missing(fs::remove_dir_all(doomed))?;
            unless_missing(fs::remove_file(self.folder.join(RECORD)))?;
            unless_missing(fs::remove_dir(&self.folder))?;
            self.folder.parent().map_or(Ok(()), durable::sync)
        };
        remove().with_context(|| format!("cannot remove {}", self.folder.display()))
    }

    fn git_directory(&self) -> PathBuf {
        self.folder.join(REPOSITORY)
    }

    fn rename_inside(&self, from: &str, to: &str) -> io::Result<()> {
        let folder = self.git_directory();
        fs::rename(folder.join(from), folder.join(to))?;
        durable::sync(&folder)
    }
}

/// Another process may have taken the same step, or an earlier one that was killed.
fn unless_missing(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
