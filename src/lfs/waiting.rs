//! Objects that come before their repository: git-lfs uploads ahead of the push that creates it.
//!
//! They wait in a hidden folder under the root, apart for each user and name, so that nobody else can read
//! them or add to them. That user's next push to that name takes them in.

use super::store::{Sharing, Store, cannot_store, find_room_in, touch};
use crate::acl::Measure;
use crate::base::folder::entries;
use crate::base::lock::DirLock;
use crate::base::scratch;
use crate::config::Size;
use crate::job::Job;
use crate::job::limits::roughly;
use crate::repository::Repository;
use crate::repository::usage::{Amount, Usage};
use crate::request::failure::{Failure, FailureKind};
use crate::request::variables::as_path;
use rustix::fs::{Access, access};
use sha2::{Digest, Sha256};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Its name ends in the version of its layout: `USER-REPOSITORY/lfs/objects/…`, with both names hashed.
const AREA: &str = ".git-http-gate.uploads-1";
/// Since the last batch or upload.
const LIFETIME: Duration = Duration::from_secs(24 * 3600);
// For one user. `limits.push_size` bounds the bytes.
const MAX_REPOSITORIES: usize = 16;
const MAX_OBJECTS: u64 = 100_000;

/// One user's objects for one name.
pub struct Waiting {
    /// Holds the area. Whoever changes the area locks this folder.
    base: PathBuf,
    /// How the names of all this user's folders start.
    user: String,
    home: PathBuf,
}

fn hashed(name: &[u8]) -> String {
    hex::encode(&Sha256::digest(name)[..16])
}

/// The folders that may hold an area with objects for this request's repository, the nearest first.
fn bases(job: &Job) -> Vec<PathBuf> {
    // Only the central rules can let anyone create.
    let root =
        job.request.location.root.as_ref().filter(|_| job.config.lfs.enabled && job.config.acl.is_some());
    let target = job.allowed.case().target;
    let Some(root) = root.and_then(|root| root.canonicalize().ok()).filter(|_| target.is_under_root) else {
        return Vec::new();
    };
    as_path(&target.name).ancestors().skip(1).map(|folder| root.iter().chain(folder).collect()).collect()
}

impl Waiting {
    /// As near to the root as the gate may write without leaving the file system of `destination`.
    pub fn before(job: &Job, destination: &Path) -> Result<Self, Failure> {
        let device = |folder: &Path| fs::metadata(folder).ok().map(|metadata| metadata.dev());
        let wanted = destination.ancestors().find_map(device);
        let is_fit = |folder: &PathBuf| device(folder) == wanted && access(folder, Access::WRITE_OK).is_ok();
        let base = bases(job).into_iter().filter(|folder| folder.is_dir()).take_while(is_fit).last();
        let cause = || format!("cannot write to the folder that would hold {}", destination.display());
        Ok(Self::at(job, base.ok_or_else(|| Failure::internal("the repository cannot be created", cause()))?))
    }

    fn at(job: &Job, base: PathBuf) -> Self {
        let case = job.allowed.case();
        let user = format!("{}-", hashed(&case.caller.composed_name().unwrap_or_default()));
        let home = base.join(AREA).join(format!("{user}{}", hashed(&case.target.name)));
        Self { base, user, home }
    }

    pub fn base(&self) -> &Path {
        &self.base
    }

    pub fn home(&self) -> &Path {
        &self.home
    }

    pub fn store(&self) -> io::Result<Store> {
        Ok(Store::new(&self.base, &self.home, Sharing::like(&self.base)?))
    }

    /// Starts their time again, if there are any.
    pub fn renew(&self) {
        let _ = touch(&clock(&self.home));
    }

    /// They do not expire while the result is held, however long an upload takes.
    pub fn keep(&self) -> Option<File> {
        File::open(clock(&self.home)).ok().filter(|folder| folder.try_lock_shared().is_ok())
    }

    /// Checks the bounds on all that this user has waiting. The area stays as it is while the result is held.
    pub fn find_room(&self, coming: Amount, max_bytes: Size) -> Result<DirLock, Failure> {
        let lock = DirLock::acquire(&self.base).map_err(cannot_store)?;
        if coming.files == 0 {
            return Ok(lock);
        }
        let (others, held) = self.survey().map_err(cannot_store)?;
        let total = held.plus(coming);
        let excess = if others >= MAX_REPOSITORIES {
            format!("uploads of yours already wait for {MAX_REPOSITORIES} other new repositories")
        } else if total.files > MAX_OBJECTS {
            format!("more than {MAX_OBJECTS} uploads of yours would wait for a first push")
        } else if total.bytes > max_bytes.0 {
            let total = roughly(total.bytes);
            format!(
                "{total} would wait for a first push, more than the limit of {max_bytes} (limits.push_size)"
            )
        } else {
            return Ok(lock);
        };
        Err(Failure::fatal(
            FailureKind::TooLarge,
            format_args!("{excess}; create the repository with a smaller push first"),
        ))
    }

    fn remove(&self, _lock: DirLock) {
        // What is left expires.
        let _ = fs::remove_dir_all(&self.home);
        let _ = fs::remove_dir(self.base.join(AREA));
    }

    /// For how many other names this user has objects waiting, and how much for all names.
    fn survey(&self) -> io::Result<(usize, Amount)> {
        let (mut others, mut held) = (0, Amount::default());
        for entry in entries(&self.base.join(AREA))? {
            let entry = entry?;
            if entry.file_name().as_encoded_bytes().starts_with(self.user.as_bytes()) {
                others += usize::from(entry.path() != self.home);
                held = held.plus(Usage::hold(&entry.path())?.total()?);
            }
        }
        Ok((others, held))
    }
}

/// The folder whose modification time tells when `home` was last used.
fn clock(home: &Path) -> PathBuf {
    home.join("lfs")
}

/// Whatever cannot be removed now is tried again by the next batch or push.
pub fn remove_expired(job: &Job) {
    for base in bases(job) {
        let area = base.join(AREA);
        let Some(_lock) = area.exists().then(|| DirLock::try_acquire(&base)).flatten() else { continue };
        for entry in entries(&area).into_iter().flatten().flatten() {
            if has_expired(&entry.path()) {
                let _ = fs::remove_dir_all(entry.path());
                scratch::sweep(&base);
            }
        }
        let _ = fs::remove_dir(area);
    }
}

fn has_expired(home: &Path) -> bool {
    let Ok(clock) = File::open(clock(home)).or_else(|_| File::open(home)) else { return false };
    let age =
        clock.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|time| time.elapsed().ok());
    age.is_some_and(|age| age > LIFETIME) && clock.try_lock().is_ok()
}

/// What a pusher uploaded while the repository was not there. Someone else may have created it since.
pub struct EarlyUploads {
    own: Vec<Waiting>,
    /// `limit repo`.
    limit: Option<Size>,
}

impl EarlyUploads {
    pub fn of(job: &Job) -> Self {
        let all = bases(job).into_iter().map(|base| Waiting::at(job, base));
        let own: Vec<_> = all.filter(|waiting| waiting.home.exists()).collect();
        own.iter().for_each(Waiting::renew);
        remove_expired(job);
        Self { own, limit: job.limit(Measure::Repo) }
    }

    /// They go on waiting as well, in case `repository` comes to nothing.
    pub fn lend_to(&self, repository: &Repository) -> Result<(), Failure> {
        for waiting in &self.own {
            let _lock = DirLock::acquire(&waiting.base).map_err(cannot_store)?;
            self.add(waiting, repository)?;
        }
        Ok(())
    }

    /// Those for which the repository has no room go on waiting.
    pub fn give_to(&self, repository: &Repository) -> Result<(), Failure> {
        for waiting in &self.own {
            let lock = DirLock::acquire(&waiting.base).map_err(cannot_store)?;
            self.add(waiting, repository)?;
            waiting.remove(lock);
        }
        Ok(())
    }

    /// For a push that `failure` stops. Uploads that do not fit would stop each later push too, so they go,
    /// and git-lfs offers again those that are still wanted.
    pub fn give_up(&self, failure: Failure) -> Failure {
        if failure.kind != FailureKind::TooLarge {
            return failure;
        }
        for waiting in &self.own {
            if let Ok(lock) = DirLock::acquire(&waiting.base) {
                waiting.remove(lock);
            }
        }
        let text = format!("{}; your LFS uploads from before it was created were dropped", failure.text);
        Failure { text, ..failure }
    }

    /// The caller has the lock, so that no further object joins those that wait.
    fn add(&self, waiting: &Waiting, repository: &Repository) -> Result<(), Failure> {
        let (from, to) =
            (waiting.store().map_err(cannot_store)?, Store::of(repository).map_err(cannot_store)?);
        let _room = match self.limit {
            Some(limit) => {
                find_room_in(&repository.common, to.lacks_of(&from).map_err(cannot_store)?, limit)?
            }
            None => None,
        };
        to.add_all(&from).map_err(cannot_store)
    }
}
