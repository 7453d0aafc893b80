//! The backup's own folder. Nothing in it is changed in place, and what the site has lost is only moved.
//!
//! | Path | Holds |
//! |---|---|
//! | `git-http-gate.backup` | The format's version |
//! | `repos` | The repositories, as they lie under the root |
//! | `files`, `config.toml` | See [`super::settings`] |
//! | `gone/TIME` | Earlier copies that hold something which the site no longer has |
//! | `draft` | The copy that is being made |

use super::draft::{self, Draft};
use super::links;
use super::progress::Progress;
use super::survey::Survey;
use crate::base::durable;
use crate::base::folder::entries;
use crate::base::lock::DirLock;
use crate::base::owner::Owner;
use crate::base::stamp::read_bounded;
use crate::repository::Repository;
use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{CWD, RenameFlags, renameat_with, syncfs};
use rustix::io::Errno;
use std::collections::HashSet;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, fchown, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

pub const REPOSITORIES: &str = "repos";
const MARKER: &str = "git-http-gate.backup";
const HEADER: &[u8] = b"git-http-gate-backup 1\n";
const GONE: &str = "gone";
const DRAFT: &str = "draft";

/// What becomes of an earlier copy when a new one takes its place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Earlier {
    Remove,
    SetAside,
}

/// Makes the folder if it is missing, gives a new one to `owner`, and returns its canonical path.
pub fn prepare(named: &Path, root: &Path, owner: Option<Owner>) -> Result<PathBuf> {
    let named: PathBuf = std::path::absolute(named)?.components().collect();
    let path = match (named.canonicalize(), named.parent(), named.file_name()) {
        // A missing parent may be a disk that is not mounted.
        (Err(_), Some(parent), Some(name)) => parent.canonicalize().map(|parent| parent.join(name)),
        (path, ..) => path,
    };
    let path = path.with_context(|| format!("cannot make {}", named.display()))?;
    let (shown, root_shown) = (path.display(), root.display());
    ensure!(!path.starts_with(root), "{shown} is inside the root {root_shown}, where it would be served");
    ensure!(!root.starts_with(&path), "{shown} holds the root {root_shown}; choose another folder");

    let new_owner =
        owner.filter(|owner| owner.uid != 0 && !path.metadata().is_ok_and(|found| found.uid() == owner.uid));
    // Whoever made a link on the way could have root give away any empty folder.
    ensure!(new_owner.is_none() || path == named, "name the folder by its real path, {shown}");
    match DirBuilder::new().mode(0o700).create(&path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        made => made.with_context(|| format!("cannot make {shown}"))?,
    }
    if let Some(owner) = new_owner {
        let folder = links::open_real(&path).with_context(|| format!("cannot open {shown}"))?;
        ensure!(
            !is_backup(&path)?,
            "{shown} is another account's backup, that of user {}, and this run acts as user {}; name that account with `--as`",
            path.metadata()?.uid(),
            owner.uid
        );
        fchown(folder, Some(owner.uid), Some(owner.gid))
            .with_context(|| format!("cannot give {shown} away"))?;
    }
    Ok(path)
}

/// Returns false for an empty folder, and fails for one that holds anything but a backup.
fn is_backup(path: &Path) -> Result<bool> {
    let shown = path.display();
    match read_bounded(&path.join(MARKER), 1024) {
        Ok(text) if text == HEADER => return Ok(true),
        Ok(_) => bail!("{shown} is a backup in a format that this release does not know"),
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(error).with_context(|| format!("cannot read {shown}")),
    }
    for entry in fs::read_dir(path)? {
        let name = entry?.file_name();
        // Another run may be just ahead of us, or may have been killed there.
        let is_ours = name == MARKER || name.as_bytes().starts_with(b".git-http-gate.");
        ensure!(
            is_ours || name == "lost+found",
            "{shown} is neither empty nor a backup; choose another folder"
        );
    }
    Ok(false)
}

pub struct BackupFolder {
    lock: DirLock,
    /// This run sets things aside here.
    gone: PathBuf,
    pub progress: Progress,
}

impl BackupFolder {
    pub fn open(path: &Path) -> Result<Self> {
        let (shown, is_new) = (path.display(), !is_backup(path)?);
        let lock = match DirLock::acquire_open(File::open(path)?, path, Duration::ZERO) {
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                bail!("another backup is writing to {shown}")
            }
            lock => lock.with_context(|| format!("cannot lock {shown}"))?,
        };
        let private = lock.folder().set_permissions(Permissions::from_mode(0o700));
        private.with_context(|| format!("cannot make {shown} private"))?;
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        let folder =
            Self { lock, gone: path.join(GONE).join(time.replace(':', "")), progress: Progress::default() };
        if is_new {
            folder.write(MARKER, HEADER)?;
        }
        draft::remove(&path.join(DRAFT))?;
        fs::create_dir_all(path.join(REPOSITORIES))?;
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        self.lock.path()
    }

    pub fn has_repositories(&self) -> bool {
        fs::read_dir(self.path().join(REPOSITORIES)).is_ok_and(|mut entries| entries.next().is_some())
    }

    /// Replaces a file at the top of the folder.
    pub fn write(&self, name: &str, content: &[u8]) -> Result<()> {
        let written: io::Result<()> = self.lock.replace(name, content, |_| Ok(()));
        written.with_context(|| format!("cannot write {}", self.path().join(name).display()))
    }

    pub fn draft(&self, place: &Path) -> Result<Draft<'_>> {
        Draft::new(self.path().join(DRAFT), self.path().join(place), &self.progress)
    }

    pub fn put_in_place(&self, draft: Draft, place: &Path, earlier: Earlier) -> Result<()> {
        let path = self.path().join(place);
        self.sync()?;
        if path.symlink_metadata().is_ok() {
            match earlier {
                Earlier::Remove => self.swap(draft.path(), place)?,
                Earlier::SetAside => {
                    // The swap happens there, so that a kill never leaves the earlier copy where drafts are removed.
                    let aside = self.vacant_in_gone(place);
                    move_to(draft.path(), &aside)?;
                    self.swap(&aside, place)?;
                    self.announce(place, &aside);
                }
            }
        } else {
            move_to(draft.path(), &path)?;
        }
        Ok(durable::sync(path.parent().unwrap_or(&path))?)
    }

    fn swap(&self, new: &Path, place: &Path) -> Result<()> {
        let path = self.path().join(place);
        match renameat_with(CWD, new, CWD, &path, RenameFlags::EXCHANGE) {
            Err(Errno::INVAL | Errno::NOSYS) => self.swap_in_steps(new, place),
            swapped => swapped.with_context(|| format!("cannot replace {}", path.display())),
        }
    }

    /// NFS cannot swap. A kill between these steps leaves the earlier copy whole, in `gone`.
    fn swap_in_steps(&self, new: &Path, place: &Path) -> Result<()> {
        let (path, aside) = (self.path().join(place), self.vacant_in_gone(place));
        move_to(&path, &aside)?;
        move_to(new, &path).inspect_err(|_| drop(fs::rename(&aside, &path)))?;
        move_to(&aside, new)?;
        // This ends at the first folder that is not empty.
        let _ = aside.ancestors().skip(1).try_for_each(fs::remove_dir);
        Ok(())
    }

    /// Makes `place` a link to the place `target`, which stays right when the backup is moved.
    pub fn link(&self, place: &Path, target: &Path) -> Result<()> {
        let up = place.iter().skip(2).map(|_| "..".as_ref());
        let relative = Path::new(".").join(PathBuf::from_iter(up.chain(target.iter().skip(1))));
        let path = self.path().join(place);
        if fs::read_link(&path).is_ok_and(|now| now == relative) {
            return Ok(());
        }
        let new = self.path().join(DRAFT);
        draft::remove(&new)?;
        symlink(relative, &new)?;
        move_to(&new, &path)
    }

    /// Clears `repos` of all that the site no longer has under that name.
    pub fn set_aside_all_but(&self, survey: &Survey) -> Result<()> {
        let copies: HashSet<&PathBuf> = survey.repositories.keys().chain(survey.trashed.keys()).collect();
        let places = copies.iter().copied().chain(survey.links.keys()).chain(&survey.unknown);
        let folders: HashSet<&Path> = places.flat_map(|place| place.ancestors().skip(1)).collect();
        let mut unvisited = vec![PathBuf::from(REPOSITORIES)];
        while let Some(place) = unvisited.pop() {
            let path = self.path().join(&place);
            let kind = path.symlink_metadata()?.file_type();
            let is_repository = || Repository::at(&path).is_some();
            if survey.unknown.contains(&place)
                || (kind.is_dir() && copies.contains(&place))
                || (kind.is_symlink() && survey.links.contains_key(&place))
            {
                continue;
            }
            if kind.is_symlink() {
                fs::remove_file(&path)?;
            } else if kind.is_dir() && folders.contains(place.as_path()) && !is_repository() {
                for entry in entries(&path)? {
                    unvisited.push(place.join(entry?.file_name()));
                }
            } else if place != Path::new(REPOSITORIES) || is_repository() {
                let aside = self.vacant_in_gone(&place);
                move_to(&path, &aside)?;
                self.announce(&place, &aside);
            }
        }
        Ok(())
    }

    fn vacant_in_gone(&self, place: &Path) -> PathBuf {
        let mut folder = self.gone.clone().into_os_string();
        while Path::new(&folder).join(place).symlink_metadata().is_ok() {
            folder.push("+");
        }
        Path::new(&folder).join(place)
    }

    fn announce(&self, place: &Path, aside: &Path) {
        let (place, aside) = (place.display(), aside.display());
        self.progress
            .say(&format!("note: the site no longer has all that {place} held; that copy is now {aside}"));
    }

    /// Puts all that was written on the disk. One call for the file system is quicker than one for each file.
    pub fn sync(&self) -> Result<()> {
        syncfs(self.lock.folder())
            .with_context(|| format!("cannot write {} to its disk", self.path().display()))
    }
}

fn move_to(from: &Path, to: &Path) -> Result<()> {
    let moved = fs::create_dir_all(to.parent().unwrap_or(to)).and_then(|()| fs::rename(from, to));
    moved.with_context(|| format!("cannot make {}", to.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_swap_in_steps_ends_like_one_in_one_step_and_is_undone_if_it_fails() {
        let top = tempfile::tempdir().unwrap();
        let (folder, place) = (BackupFolder::open(top.path()).unwrap(), Path::new("repos/app.git"));
        let (new, path) = (top.path().join(DRAFT), top.path().join(place));
        fs::create_dir_all(path.join("earlier")).unwrap();
        assert!(folder.swap_in_steps(&new, place).is_err() && path.join("earlier").exists());

        fs::create_dir_all(new.join("later")).unwrap();
        folder.swap_in_steps(&new, place).unwrap();
        assert!(path.join("later").exists() && new.join("earlier").exists());
        assert!(!top.path().join(GONE).exists());
    }
}
