//! The files of a repository, in an order in which they can be copied while it is in use.
//!
//! Git and git-lfs store an object before any ref leads to it. So the refs come first here, and the objects
//! that are listed afterwards include all that those refs need.

use super::links;
use crate::base::folder::entries;
use crate::repository::{alternates, objects};
use anyhow::{Context, Result, ensure};
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

pub const OBJECTS: &str = "objects";
pub const LFS_OBJECTS: &str = "lfs/objects";
pub const TABLE_LIST: &str = "reftable/tables.list";

/// Git packs a ref before it removes its file. A tip is kept before its ref loses it, so kept tips come later.
const FIRST: [&str; 4] = ["refs", "packed-refs", TABLE_LIST, "reftable"];
/// The copy must be sound without the original, so a link among these is replaced by what it leads to.
const FOLLOWED: [&str; 9] =
    ["HEAD", "config", "refs", "packed-refs", "reftable", "logs", "shallow", "lfs", crate::acl::LOCAL_FILE];
/// These say where another repository is, or that a process is at work in this one.
const LEFT_OUT: [&str; 2] = ["commondir", "gc.pid"];
/// The gate's temporary files start with this, and so does what a backup notes in a copy.
const TEMPORARY: &[u8] = b".git-http-gate";
/// This also ends a loop of links.
const MAX_DEPTH: usize = 200;

/// A file, a folder, or a link that stays a link.
pub struct Item<'a> {
    /// This is its path in the copy.
    pub name: &'a Path,
    /// This path has no link in it, unless the item is one.
    pub source: &'a Path,
    pub metadata: &'a Metadata,
}

pub type Visit<'a> = &'a mut dyn FnMut(&Item) -> Result<()>;

/// Visits all that belongs in a copy of `git_dir`, each folder before what is in it.
pub fn of_repository(git_dir: &Path, visit: Visit) -> Result<()> {
    let is_followed = |name: &Path| FOLLOWED.iter().any(|followed| name.starts_with(followed));
    let mut walk = Walk { is_followed: &is_followed, visit };
    for name in FIRST {
        walk.tree(name.as_ref(), &git_dir.join(name), &|name| name == Path::new(TABLE_LIST))?;
    }
    let has_own_turn = |name: &Path| {
        FIRST.iter().chain(&LEFT_OUT).chain(&[OBJECTS, LFS_OBJECTS]).any(|other| name == Path::new(other))
    };
    walk.tree("".as_ref(), git_dir, &has_own_turn)?;
    of_lfs(git_dir, visit)?;
    of_objects(git_dir, visit)
}

/// Visits the LFS objects alone.
pub fn of_lfs(git_dir: &Path, visit: Visit) -> Result<()> {
    let Some((lfs, _)) = resolve(&git_dir.join("lfs"), true)? else { return Ok(()) };
    of_tree(LFS_OBJECTS.as_ref(), &lfs.join("objects"), visit)
}

/// Visits `source` and all that is below it, under `name`. Links are followed.
pub fn of_tree(name: &Path, source: &Path, visit: Visit) -> Result<()> {
    Walk { is_followed: &|_| true, visit }.tree(name, source, &|_| false)
}

/// Visits a deleted repository just as it lies in the trash, from where it can only go back to its old path.
pub fn of_trashed(folder: &Path, visit: Visit) -> Result<()> {
    Walk { is_followed: &|_| false, visit }.tree("".as_ref(), folder, &|_| false)
}

/// Visits git's objects. Borrowed ones are named as if they were the repository's own.
fn of_objects(git_dir: &Path, visit: Visit) -> Result<()> {
    let (own, metadata) = resolve(&git_dir.join(OBJECTS), true)?.context("it has lost objects/")?;
    visit(&Item { name: OBJECTS.as_ref(), source: &own, metadata: &metadata })?;
    for folder in alternates::object_folders(&own)? {
        if folder.depth > 0 {
            links::ensure_may_lead(&own.join(alternates::FILE), &folder.path)?;
        }
        // Git uses one bitmap, and complains of a second.
        let bitmap = (folder.depth == 0).then_some("bitmap");
        let mut last_part = (PathBuf::new(), PathBuf::new());
        let mut visit_file = |part: &Path, file: &Path| {
            let name = Path::new(OBJECTS).join(part);
            if last_part.0 != part {
                let Some((source, metadata)) = resolve(&folder.path.join(part), true)? else { return Ok(()) };
                visit(&Item { name: &name, source: &source, metadata: &metadata })?;
                last_part = (part.into(), source);
            }
            let (name, source) = (name.join(file), last_part.1.join(file));
            match file.extension() {
                None => of_tree(&name, &source, visit),
                // Git sees a pack once it has an index, so that comes last.
                Some(extension) if extension == "idx" => {
                    let mut parts =
                        ["pack", "rev", "mtimes", "promisor"].into_iter().chain(bitmap).chain(["idx"]);
                    parts.try_for_each(|end| {
                        of_tree(&name.with_extension(end), &source.with_extension(end), visit)
                    })
                }
                Some(_) => Ok(()),
            }
        };
        objects::for_each_file(&folder.path, |part, file| {
            visit_file(part.as_ref(), file.as_ref()).map_err(io::Error::other)
        })?;
    }
    Ok(())
}

struct Walk<'a> {
    is_followed: &'a dyn Fn(&Path) -> bool,
    visit: Visit<'a>,
}

impl Walk<'_> {
    fn tree(&mut self, name: &Path, source: &Path, is_skipped: &dyn Fn(&Path) -> bool) -> Result<()> {
        let Some((source, metadata)) = resolve(source, (self.is_followed)(name))? else { return Ok(()) };
        if metadata.is_file() || metadata.is_dir() || metadata.is_symlink() {
            (self.visit)(&Item { name, source: &source, metadata: &metadata })?;
        }
        if !metadata.is_dir() {
            return Ok(());
        }
        ensure!(name.iter().count() < MAX_DEPTH, "{} is nested too deeply", source.display());
        let cannot_read = || format!("cannot read {}", source.display());
        let listing = match entries(&source) {
            // The ref `a` has just taken the place of `a/b`.
            Err(error) if error.kind() == ErrorKind::NotADirectory => return Ok(()),
            listing => listing.with_context(cannot_read)?,
        };
        for entry in listing {
            let entry = entry.with_context(cannot_read)?;
            let name = name.join(entry.file_name());
            // A hook may come with a lock file of its package manager.
            let is_lock = name.extension().is_some_and(|end| end == "lock") && !name.starts_with("hooks");
            if !is_lock && !entry.file_name().as_bytes().starts_with(TEMPORARY) && !is_skipped(&name) {
                self.tree(&name, &entry.path(), is_skipped)?;
            }
        }
        Ok(())
    }
}

/// Returns `None` if there is nothing at `path`, as when git has just removed it.
fn resolve(path: &Path, follows_link: bool) -> Result<Option<(PathBuf, Metadata)>> {
    let metadata = match path.symlink_metadata() {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        metadata => metadata.with_context(|| format!("cannot read {}", path.display()))?,
    };
    if metadata.is_symlink() && follows_link && !is_symbolic_ref(&fs::read_link(path)?) {
        return resolve(&links::follow(path)?, false);
    }
    Ok(Some((path.into(), metadata)))
}

/// To git, a link into `refs/` is a symbolic ref. One that stays a link must not lead out of the copy.
fn is_symbolic_ref(target: &Path) -> bool {
    target.starts_with("refs") && target.iter().all(|part| part != "..")
}
