//! Objects that arrive before their repository, because git-lfs uploads ahead of the push that
//! creates it.
//!
//! They wait in a hidden staging area under the root, with a folder for each user and repository
//! name, so that nobody else can read them or add to them. That user's next push to that name moves
//! them in.

use super::store::{ObjectStore, SharedMode, cannot_store, reserve_space_in, touch};
use crate::acl::LimitKind;
use crate::base::durable::sync;
use crate::base::folder::entries;
use crate::base::lock::{DirLock, FileLock, mark_in_use};
use crate::base::scratch;
use crate::config::Size;
use crate::job::Job;
use crate::job::limits::human_size;
use crate::repository::Repository;
use crate::repository::running_total;
use crate::repository::usage::{Amount, Usage};
use crate::request::failure::{Failure, FailureKind};
use crate::request::variables::as_path;
use rustix::fs::{Access, access};
use sha2::{Digest, Sha256};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// The name ends in the version of the layout, which is `USER-REPOSITORY/lfs/objects/…` with both
/// names hashed.
const STAGING_AREA: &str = ".git-http-gate.uploads-1";
/// A staging folder expires this long after its last batch or upload.
const LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// For a purge, an upload is under way until this long after the folder's last batch or upload.
const PAUSE_BEFORE_PUSH: Duration = Duration::from_secs(3600);
// These limits are for each user. `limits.push_size` bounds the bytes.
const MAX_REPOSITORIES: usize = 16;
const MAX_OBJECTS: u64 = 100_000;

/// This holds one user's objects for one repository name.
pub struct StagingFolder {
    /// This folder holds the staging area. Whoever changes the area locks it.
    base: PathBuf,
    /// The names of all this user's staging folders start with this.
    user_prefix: String,
    path: PathBuf,
}

fn hashed(name: &[u8]) -> String {
    hex::encode(&Sha256::digest(name)[..16])
}

/// Returns the folders that may hold a staging area for this request's repository, the nearest
/// first.
fn possible_bases(job: &Job) -> Vec<PathBuf> {
    // Only the central rules can let anyone create.
    let root =
        job.request.location.root.as_ref().filter(|_| job.config.lfs.enabled && job.config.acl.is_some());
    let target = job.allowed.case().target;
    let Some(root) = root.and_then(|root| root.canonicalize().ok()).filter(|_| target.is_under_root) else {
        return Vec::new();
    };
    bases_below(&root, &target.name)
}

fn bases_below(root: &Path, name: &[u8]) -> Vec<PathBuf> {
    as_path(name).ancestors().skip(1).map(|folder| root.iter().chain(folder).collect()).collect()
}

impl StagingFolder {
    /// Chooses a place as near to the root as the gate may write, without leaving the file system
    /// of `destination`.
    pub fn for_destination(job: &Job, destination: &Path) -> Result<Self, Failure> {
        let device = |folder: &Path| fs::metadata(folder).ok().map(|metadata| metadata.dev());
        let wanted = destination.ancestors().find_map(device);
        let is_usable =
            |folder: &PathBuf| device(folder) == wanted && access(folder, Access::WRITE_OK).is_ok();
        let base =
            possible_bases(job).into_iter().filter(|folder| folder.is_dir()).take_while(is_usable).last();
        let cause = || format!("cannot write to the folder that would hold {}", destination.display());
        Ok(Self::at(job, base.ok_or_else(|| Failure::internal("the repository cannot be created", cause()))?))
    }

    fn at(job: &Job, base: PathBuf) -> Self {
        let case = job.allowed.case();
        let user_prefix = format!("{}-", hashed(&case.caller.composed_name().unwrap_or_default()));
        let path = base.join(STAGING_AREA).join(format!("{user_prefix}{}", hashed(&case.target.name)));
        Self { base, user_prefix, path }
    }

    pub fn base(&self) -> &Path {
        &self.base
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn store(&self) -> io::Result<ObjectStore> {
        Ok(ObjectStore::new(&self.base, &self.path, SharedMode::like(&self.base)?))
    }

    /// Postpones the expiry of this folder, if it exists.
    pub fn renew(&self) {
        let _ = touch(&last_use_marker(&self.path));
    }

    /// Does the same, but first waits for whoever may be removing the folder. What is in it afterwards stays.
    pub fn renew_under_lock(&self) {
        let _lock = DirLock::acquire(&self.base);
        self.renew();
    }

    /// While the result is held, this machine does not let the folder expire, however long an upload takes.
    /// Another machine that shares it over NFS goes by the time alone.
    pub fn mark_in_use(&self) -> Option<File> {
        File::open(last_use_marker(&self.path)).ok().filter(|folder| mark_in_use(folder).is_ok())
    }

    /// Checks the limits on all of this user's staged objects. The area cannot change while the
    /// result is held.
    pub fn reserve_space(&self, incoming: Amount, max_bytes: Size) -> Result<DirLock, Failure> {
        let lock = DirLock::acquire(&self.base).map_err(cannot_store)?;
        if incoming.files == 0 {
            return Ok(lock);
        }
        let folders = self.folders_of_user().map_err(cannot_store)?;
        let total_by = |measure: fn(&Path) -> io::Result<Amount>| {
            let total = folders.iter().try_fold(incoming, |sum, folder| Ok(sum.plus(measure(folder)?)));
            total.map_err(cannot_store)
        };
        let mut total = total_by(|folder| {
            running_total::recent(folder).map_or_else(|| Usage::lock(folder)?.upper_bound(), Ok)
        })?;
        if total.files > MAX_OBJECTS || total.bytes > max_bytes.0 {
            total = total_by(|folder| Usage::lock(folder)?.total())?;
        }
        let others = folders.iter().filter(|folder| **folder != self.path).count();
        let excess = if others >= MAX_REPOSITORIES {
            format!("uploads of yours already wait for {MAX_REPOSITORIES} other new repositories")
        } else if total.files > MAX_OBJECTS {
            format!("more than {MAX_OBJECTS} uploads of yours would wait for a first push")
        } else if total.bytes > max_bytes.0 {
            let total = human_size(total.bytes);
            format!(
                "{total} would wait for a first push, more than the limit of {max_bytes} (limits.push_size)"
            )
        } else {
            return running_total::add(&self.path, incoming).map(|()| lock).map_err(cannot_store);
        };
        Err(Failure::fatal(
            FailureKind::TooLarge,
            format_args!("{excess}; create the repository with a smaller push first"),
        ))
    }

    fn remove(&self, _lock: DirLock) {
        // Whatever cannot be removed now expires later.
        let _ = fs::remove_dir_all(&self.path);
        let _ = fs::remove_dir(self.base.join(STAGING_AREA));
    }

    fn folders_of_user(&self) -> io::Result<Vec<PathBuf>> {
        let mut folders = Vec::new();
        for entry in entries(&self.base.join(STAGING_AREA))? {
            let entry = entry?;
            if entry.file_name().as_encoded_bytes().starts_with(self.user_prefix.as_bytes()) {
                folders.push(entry.path());
            }
        }
        Ok(folders)
    }
}

/// Returns the folder whose modification time tells when a staging folder was last used.
fn last_use_marker(path: &Path) -> PathBuf {
    path.join("lfs")
}

/// Whatever cannot be removed now is tried again by the next batch or push.
pub fn remove_expired(job: &Job) {
    for base in possible_bases(job) {
        let area = base.join(STAGING_AREA);
        let Some(_lock) = area.exists().then(|| DirLock::try_acquire(&base)).flatten() else { continue };
        for entry in entries(&area).into_iter().flatten().flatten() {
            if is_unused_for(&entry.path(), LIFETIME) {
                let _ = fs::remove_dir_all(entry.path());
                scratch::sweep(&base);
            }
        }
        let _ = fs::remove_dir(area);
    }
}

fn is_unused_for(path: &Path, time: Duration) -> bool {
    let Ok(folder) = File::open(last_use_marker(path)).or_else(|_| File::open(path)) else { return false };
    let age =
        folder.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|time| time.elapsed().ok());
    age.is_some_and(|age| age > time) && FileLock::acquire(folder, Duration::ZERO).is_ok()
}

/// This is some user's staging folder, as a purge sees it.
pub(super) struct AnyonesUploads {
    base: PathBuf,
    path: PathBuf,
}

/// Returns every user's staging folder for the repository `name`.
pub(super) fn for_name(root: &Path, name: &[u8]) -> io::Result<Vec<AnyonesUploads>> {
    let (suffix, mut found) = (format!("-{}", hashed(name)), Vec::new());
    for base in bases_below(root, name).into_iter().filter(|base| base.is_dir()) {
        for entry in entries(&base.join(STAGING_AREA))? {
            let entry = entry?;
            if entry.file_name().as_encoded_bytes().ends_with(suffix.as_bytes()) {
                found.push(AnyonesUploads { base: base.clone(), path: entry.path() });
            }
        }
    }
    Ok(found)
}

/// Removes every user's uploads for `name`, which would otherwise join the next repository of that name.
pub fn discard_early_uploads(root: &Path, name: &[u8]) -> io::Result<()> {
    for_name(root, name)?.iter().try_for_each(|uploads| uploads.remove(&DirLock::acquire(&uploads.base)?))
}

impl AnyonesUploads {
    pub fn amount(&self) -> io::Result<Amount> {
        Amount::below(&self.path.join("lfs/objects"))
    }

    /// If an upload may be under way, returns when the folder expires by itself.
    pub fn awaited_until(&self) -> Option<SystemTime> {
        let last_use = fs::metadata(last_use_marker(&self.path)).and_then(|marker| marker.modified());
        (!is_unused_for(&self.path, PAUSE_BEFORE_PUSH))
            .then(|| last_use.unwrap_or_else(|_| SystemTime::now()) + LIFETIME)
    }

    /// Returns what [`Self::awaited_until`] does.
    pub fn remove_unless_awaited(self) -> io::Result<Option<SystemTime>> {
        let lock = DirLock::acquire(&self.base)?;
        let awaited_until = self.awaited_until();
        if awaited_until.is_none() {
            self.remove(&lock)?;
        }
        Ok(awaited_until)
    }

    fn remove(&self, base: &DirLock) -> io::Result<()> {
        let area = base.path().join(STAGING_AREA);
        fs::remove_dir_all(&self.path)?;
        sync(if fs::remove_dir(&area).is_ok() { base.path() } else { &area })
    }
}

/// These are the objects that a pusher uploaded while the repository did not exist. Someone else
/// may have created it since.
pub struct EarlyUploads {
    folders: Vec<StagingFolder>,
    /// This is the ACL's `limit repo`.
    limit: Option<Size>,
}

impl EarlyUploads {
    pub fn of(job: &Job) -> Self {
        let all = possible_bases(job).into_iter().map(|base| StagingFolder::at(job, base));
        let folders: Vec<_> = all.filter(|staging| staging.path.exists()).collect();
        folders.iter().for_each(StagingFolder::renew);
        remove_expired(job);
        Self { folders, limit: job.limit(LimitKind::Repo) }
    }

    /// Adds the objects to `repository`, but keeps them staged too, in case its creation fails.
    pub fn copy_into(&self, repository: &Repository) -> Result<(), Failure> {
        for staging in &self.folders {
            let _lock = DirLock::acquire(&staging.base).map_err(cannot_store)?;
            self.add(staging, repository)?;
        }
        Ok(())
    }

    /// Moves the objects into `repository`. Those for which it has no room stay staged.
    pub fn move_into(&self, repository: &Repository) -> Result<(), Failure> {
        for staging in &self.folders {
            let lock = DirLock::acquire(&staging.base).map_err(cannot_store)?;
            self.add(staging, repository)?;
            staging.remove(lock);
        }
        Ok(())
    }

    /// Discards the objects if `failure` says that they do not fit, since they would stop each
    /// later push too. git-lfs offers again those that are still wanted.
    pub fn discard_if_too_large(&self, failure: Failure) -> Failure {
        if failure.kind != FailureKind::TooLarge {
            return failure;
        }
        for staging in &self.folders {
            if let Ok(lock) = DirLock::acquire(&staging.base) {
                staging.remove(lock);
            }
        }
        let text = format!("{}; your LFS uploads from before it was created were dropped", failure.text);
        Failure { text, ..failure }
    }

    /// The caller holds the area's lock, so that no further object is staged meanwhile.
    fn add(&self, staging: &StagingFolder, repository: &Repository) -> Result<(), Failure> {
        let (from, to) =
            (staging.store().map_err(cannot_store)?, ObjectStore::of(repository).map_err(cannot_store)?);
        let _room = match self.limit {
            Some(limit) => reserve_space_in(
                &repository.common,
                to.amount_missing_from(&from).map_err(cannot_store)?,
                limit,
            )?,
            None => None,
        };
        to.add_all(&from).map_err(cannot_store)
    }
}
