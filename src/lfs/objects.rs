//! The objects that one request can reach, and the limits on adding to them. HTTP and SSH share
//! this.

use super::early_uploads::{self, StagingFolder};
use super::store::{ObjectStore, Oid, UnsyncedFolders, cannot_store, reserve_space_in};
use crate::acl::LimitKind;
use crate::base::lock::DirLock;
use crate::base::scratch::ScratchDir;
use crate::job::Job;
use crate::job::limits::human_size;
use crate::repository::Repository;
use crate::repository::usage::{Amount, Usage};
use crate::request::failure::{Failure, FailureKind};
use crate::verdict::Destination;
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// A smaller object is received before its room is checked, which saves it a turn at the lock.
const WORTH_AN_EARLY_CHECK: u64 = 1 << 20;

pub struct ObjectAccess<'a> {
    job: &'a Job<'a>,
    store: ObjectStore,
    location: ObjectLocation<'a>,
}

enum ObjectLocation<'a> {
    Repository(&'a Repository),
    /// The repository does not exist yet.
    Staging(StagingFolder),
}

/// While this is held, no other upload can take the space that was found.
#[derive(Default)]
struct SpaceReservation {
    _in_staging_area: Option<DirLock>,
    _in_repository: Option<Usage>,
}

impl<'a> ObjectAccess<'a> {
    pub fn of(job: &'a Job) -> Result<Self, Failure> {
        let (store, location) = match &job.allowed.destination {
            Destination::Existing(repository) => {
                (ObjectStore::of(repository), ObjectLocation::Repository(repository))
            }
            Destination::New(destination) => {
                let staging = StagingFolder::for_destination(job, destination)?;
                (staging.store(), ObjectLocation::Staging(staging))
            }
        };
        Ok(Self { job, store: store.map_err(cannot_store)?, location })
    }

    /// Keeps the caller's own early uploads for another day, and removes everyone's expired ones.
    pub fn refresh_early_uploads(&self) {
        if let ObjectLocation::Staging(staging) = &self.location {
            staging.renew_under_lock();
        }
        early_uploads::remove_expired(self.job);
    }

    pub fn open(&self, oid: &Oid) -> Result<Option<(File, u64)>, Failure> {
        let object = self.store.open(oid);
        self.job.ensure_not_renamed()?;
        object
    }

    pub fn size_of(&self, oid: &Oid) -> Result<Option<u64>, Failure> {
        Ok(self.open(oid)?.map(|(_, size)| size))
    }

    /// Returns whether a pusher may be told that the object is here, once `unsynced` has been synced. If so, no
    /// purge removes it before the push has had its time. One that cannot be kept so has to be uploaded again.
    pub fn keep_for_push(
        &self,
        oid: &Oid,
        size: u64,
        unsynced: &mut UnsyncedFolders,
    ) -> Result<bool, Failure> {
        let is_kept = self.size_of(oid)? == Some(size) && self.store.renew(oid);
        if is_kept {
            unsynced.add(&self.store, oid);
        }
        Ok(is_kept)
    }

    pub fn sync(&self, unsynced: UnsyncedFolders) -> Result<(), Failure> {
        unsynced.sync().map_err(cannot_store)?;
        self.job.ensure_not_renamed()
    }

    pub fn check_size(&self, size: u64) -> Result<(), Failure> {
        let limit = self.job.push_limit();
        if size > limit.size.0 {
            let size = human_size(size);
            return Err(Failure::fatal(
                FailureKind::TooLarge,
                format_args!("the object is larger than {limit}; it has {size}"),
            ));
        }
        Ok(())
    }

    /// Lets a client know beforehand that its objects will not fit. Each is checked again when it
    /// arrives.
    pub fn check_space(&self, incoming: Amount) -> Result<(), Failure> {
        self.reserve_space(incoming).map(drop)
    }

    /// Stores an object. It gets its name only when it is complete, verified and on the disk.
    pub fn put(&self, oid: &Oid, size: u64, body: impl Read) -> Result<(), Failure> {
        self.check_size(size)?;
        let incoming = || match self.size_of(oid)? {
            Some(stored) if stored == size => Ok::<_, Failure>(Amount::default()),
            _ => Ok(Amount::of_file(size)),
        };
        if size >= WORTH_AN_EARLY_CHECK {
            self.check_space(incoming()?)?;
        }
        let (scratch, _in_use) = match &self.location {
            ObjectLocation::Repository(_) => (self.store.scratch(), None),
            ObjectLocation::Staging(staging) => (ScratchDir::new(staging.base()), staging.mark_in_use()),
        };
        let pending = self.store.receive(scratch.map_err(cannot_store)?, oid, size, body)?;
        let reservation = self.reserve_space(incoming()?)?;
        let committed = self.store.commit(&pending, oid);
        if let ObjectLocation::Staging(staging) = &self.location {
            staging.renew();
        }
        // Other uploads need not wait for the disk.
        drop(reservation);
        self.job.ensure_not_renamed()?;
        self.sync(committed.map_err(cannot_store)?)
    }

    fn reserve_space(&self, incoming: Amount) -> Result<SpaceReservation, Failure> {
        match &self.location {
            ObjectLocation::Repository(repository) => Ok(SpaceReservation {
                _in_repository: self.reserve_within_repo_limit(&repository.common, incoming)?,
                ..SpaceReservation::default()
            }),
            ObjectLocation::Staging(staging) => {
                let lock = staging.reserve_space(incoming, self.job.config.limits.push_size)?;
                Ok(SpaceReservation {
                    _in_staging_area: Some(lock),
                    _in_repository: self.reserve_within_repo_limit(staging.path(), incoming)?,
                })
            }
        }
    }

    fn reserve_within_repo_limit(&self, folder: &Path, incoming: Amount) -> Result<Option<Usage>, Failure> {
        self.job.limit(LimitKind::Repo).map_or(Ok(None), |limit| reserve_space_in(folder, incoming, limit))
    }
}
