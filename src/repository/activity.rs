//! Keeping pushes apart from the commands that take objects or a whole repository away.
//!
//! Each push holds a shared lock on an empty file in the git directory, which the first push makes. The gits
//! on either side inherit their lock, since they run on if the gate is killed. Dropping it releases it for all.

use super::Repository;
use crate::base::lock::{FileLock, Interest, cannot_make_file, open_lock_file};
use crate::git::GitCommand;
use std::fs::File;
use std::io;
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
            file => Ok(Self { lock: Some(FileLock::ask_for_shared(file?, timeout)?) }),
        }
    }

    pub fn pass_to(&self, git: &mut GitCommand) -> io::Result<()> {
        self.lock.iter().try_for_each(|lock| pass_lock(lock, git))
    }
}

impl NoPushes {
    /// Waits for a moment without a push. Fails with `TimedOut` if none comes within a minute.
    pub fn wait_for(repository: &Repository) -> io::Result<Self> {
        Ok(Self { lock: FileLock::ask_for(open(repository, true)?, WAIT_FOR_PUSHES)? })
    }

    /// Returns `None` if a push is under way. The [`Interest`] tells the caller when to make way for one.
    pub fn until_asked(repository: &Repository) -> Option<(Self, Interest)> {
        let file = open(repository, true).ok()?;
        let interest = Interest::watch(repository.common.join(LOCK_FILE));
        Some((Self { lock: FileLock::acquire(file, Duration::ZERO).ok()? }, interest))
    }

    pub fn pass_to(&self, git: &mut GitCommand) -> io::Result<()> {
        pass_lock(&self.lock, git)
    }
}

fn pass_lock(lock: &FileLock, git: &mut GitCommand) -> io::Result<()> {
    git.pass_on(lock.file().try_clone()?.into());
    Ok(())
}

/// Whoever may add objects may lock it.
fn open(repository: &Repository, for_writing: bool) -> io::Result<File> {
    open_lock_file(&repository.common.join(LOCK_FILE), for_writing, &repository.object_folder())
}
