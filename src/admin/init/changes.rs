//! The changes that `init` makes, each with the way to take it back.

use crate::base::durable;
use crate::base::owner::Owner;
use anyhow::{Context, Result, anyhow};
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt, chown, fchown};
use std::path::Path;

/// The owner and mode of a file or folder. The umask has no say.
#[derive(Clone, Copy)]
pub struct Access {
    /// With `None`, it belongs to whoever runs `init`.
    pub owner: Option<Owner>,
    pub mode: u32,
}

pub const PUBLIC_FOLDER: Access = Access { owner: None, mode: 0o755 };

struct Change {
    description: String,
    undo: Box<dyn FnOnce() -> Result<()>>,
}

pub struct Changes(Vec<Change>);

impl Changes {
    /// Runs `work`, and returns a line for each change. If it fails, its changes are taken back.
    pub fn all_or_none(work: impl FnOnce(&mut Self) -> Result<()>) -> Result<String> {
        let mut changes = Self(Vec::new());
        let Err(error) = work(&mut changes) else {
            return Ok(changes.0.iter().map(|change| format!("{}\n", change.description)).collect());
        };
        let mut left = String::new();
        for Change { description, undo } in changes.0.into_iter().rev() {
            if let Err(error) = undo() {
                left += &format!("\n  {description} ({error:#})");
            }
        }
        Err(match left.is_empty() {
            true => anyhow!("{error:#}\nAll changes were taken back, so you can run init again."),
            false => anyhow!("{error:#}\nBefore you run init again, take these changes back by hand:{left}"),
        })
    }

    pub fn add(&mut self, description: impl Into<String>, undo: impl FnOnce() -> Result<()> + 'static) {
        self.0.push(Change { description: description.into(), undo: Box::new(undo) });
    }

    /// Makes a file that must not exist yet.
    pub fn make_file(&mut self, path: &Path, text: &str, access: Access) -> Result<()> {
        let cannot = || format!("cannot make {}", path.display());
        let new = File::options().write(true).create_new(true).mode(0o600).open(path);
        let (mut file, made) = (new.with_context(cannot)?, path.to_owned());
        self.add(format!("made {}", path.display()), || Ok(fs::remove_file(made)?));
        file.write_all(text.as_bytes()).and_then(|()| finish(&file, path, access)).with_context(cannot)
    }

    /// Makes a file that another program includes in its configuration, and the folder for it.
    pub fn make_drop_in(&mut self, path: &Path, text: &str) -> Result<()> {
        self.make_parent(path)?;
        self.make_file(path, text, Access { owner: None, mode: 0o644 })
    }

    fn make_parent(&mut self, path: &Path) -> Result<()> {
        path.parent().map_or(Ok(()), |parent| self.make_folder(parent, PUBLIC_FOLDER))
    }

    /// Makes a folder unless it is there. Missing folders above it are made too, and anyone may read those.
    pub fn make_folder(&mut self, path: &Path, access: Access) -> Result<()> {
        if path.is_dir() {
            return Ok(());
        }
        self.make_parent(path)?;
        let cannot = || format!("cannot make {}", path.display());
        DirBuilder::new().mode(0o700).create(path).with_context(cannot)?;
        let made = path.to_owned();
        self.add(format!("made {}/", path.display()), || Ok(fs::remove_dir(made)?));
        File::open(path).and_then(|folder| finish(&folder, path, access)).with_context(cannot)
    }

    /// Makes a folder, or changes the owner and mode of the empty one that is there.
    pub fn claim_folder(&mut self, path: &Path, access: Access) -> Result<()> {
        let Ok(old) = path.metadata() else { return self.make_folder(path, access) };
        let claimed = path.to_owned();
        self.add(format!("set the owner and mode of {}/", path.display()), move || {
            chown(&claimed, Some(old.uid()), Some(old.gid()))?;
            Ok(fs::set_permissions(&claimed, old.permissions())?)
        });
        let changed = File::open(path).and_then(|folder| finish(&folder, path, access));
        changed.with_context(|| format!("cannot change {}", path.display()))
    }
}

/// Sets the owner and the mode of `file`, which is open at `path`, and puts it on the disk.
fn finish(file: &File, path: &Path, Access { owner, mode }: Access) -> std::io::Result<()> {
    if let Some(Owner { uid, gid }) = owner {
        fchown(file, Some(uid), Some(gid))?;
    }
    file.set_permissions(Permissions::from_mode(mode))?;
    durable::sync(path)?;
    // The folder above need not be readable.
    let _ = path.parent().map(durable::sync);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const PRIVATE: Access = Access { owner: None, mode: 0o700 };

    #[test]
    fn a_failure_takes_back_what_was_made_and_leaves_what_was_there() {
        let top = tempfile::tempdir().unwrap();
        fs::write(top.path().join("old"), "old").unwrap();
        let failed = Changes::all_or_none(|changes| {
            changes.make_folder(&top.path().join("a/b"), PRIVATE)?;
            changes.make_file(&top.path().join("a/b/new"), "new", PRIVATE)?;
            changes.make_file(&top.path().join("old"), "new", PRIVATE)
        });
        assert!(failed.unwrap_err().to_string().ends_with("you can run init again."));
        assert!(!top.path().join("a").exists());
        assert_eq!(fs::read(top.path().join("old")).unwrap(), b"old");
    }

    #[test]
    fn a_change_that_cannot_be_taken_back_is_named() {
        let failed = Changes::all_or_none(|changes| {
            changes.add("made one", || Err(anyhow!("it is busy")));
            changes.add("made two", || Ok(()));
            Err(anyhow!("the disk is full"))
        });
        assert!(failed.unwrap_err().to_string().ends_with("by hand:\n  made one (it is busy)"));
    }
}
