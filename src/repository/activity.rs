//! Keeping pushes apart from the commands that take objects or a whole repository away.
//!
//! Each push holds a shared lock on an empty file in the git directory, which the first push makes. The gits
//! on either side inherit their lock, since they run on if the gate is killed. Dropping it releases it for all.

use super::Repository;
use crate::base::lock::{FileLock, cannot_make_file, give_to};
use crate::git::GitCommand;
use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::time::Duration;

pub const LOCK_FILE: &str = "git-http-gate.pushes";
const WAIT_FOR_PUSHES: Duration = Duration::from_secs(60);

/// While this is held, nobody can get a [`NoPushes`].
pub struct PushUnderWay {
    lock: Option<FileLock>,
}

/// While this is held, no push through the gate is under way, and new ones wait.
pub struct NoPushes {
    lock: FileLock,
}

impl PushUnderWay {
    /// Fails with `TimedOut` if pushes are held off for longer than `timeout`.
    pub fn begin(repository: &Repository, timeout: Duration) -> io::Result<Self> {
        match open(repository, false) {
            // A site may let the gate write to `objects` and `refs` alone. It then gets no `NoPushes` either.
            Err(error) if cannot_make_file(&error) => Ok(Self { lock: None }),
            file => Ok(Self { lock: Some(FileLock::acquire_shared(file?, timeout)?) }),
        }
    }

    pub fn pass_to(&self, git: &mut GitCommand) -> io::Result<()> {
        self.lock.iter().try_for_each(|lock| pass_lock(lock, git))
    }
}

impl NoPushes {
    /// Waits for a moment without a push. Fails with `TimedOut` if none comes within a minute.
    pub fn wait_for(repository: &Repository) -> io::Result<Self> {
        Ok(Self { lock: FileLock::acquire(open(repository, true)?, WAIT_FOR_PUSHES)? })
    }

    pub fn pass_to(&self, git: &mut GitCommand) -> io::Result<()> {
        pass_lock(&self.lock, git)
    }
}

fn pass_lock(lock: &FileLock, git: &mut GitCommand) -> io::Result<()> {
    git.pass_on(lock.file().try_clone()?.into());
    Ok(())
}

fn open(repository: &Repository, for_writing: bool) -> io::Result<File> {
    let path = repository.common.join(LOCK_FILE);
    let mut options = File::options();
    options.read(true).write(for_writing).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    match options.open(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        opened => return opened,
    }
    match options.clone().write(true).create_new(true).open(&path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => options.open(&path),
        made => {
            // Whoever may add objects may lock it. Some file systems have no modes, and shut nobody out.
            let (file, objects) = (made?, repository.object_folder().metadata()?);
            give_to(&file, objects.uid(), objects.gid());
            let _ = file.set_permissions(Permissions::from_mode(objects.mode() & 0o666));
            Ok(file)
        }
    }
}
