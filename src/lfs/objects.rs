//! The objects that one request reaches, and the limits on adding to them. HTTP and SSH both come here.

use super::store::{Oid, Store, cannot_store, find_room_in};
use super::waiting::{self, Waiting};
use crate::acl::Measure;
use crate::base::lock::DirLock;
use crate::base::scratch::Scratch;
use crate::job::Job;
use crate::job::limits::roughly;
use crate::repository::Repository;
use crate::repository::usage::{Amount, Usage};
use crate::request::failure::{Failure, FailureKind};
use crate::verdict::Destination;
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub struct Objects<'a> {
    job: &'a Job<'a>,
    store: Store,
    home: Home<'a>,
}

enum Home<'a> {
    Repository(&'a Repository),
    /// The repository is yet to be made.
    Waiting(Waiting),
}

/// While it is held, nobody else takes the room that was found.
#[derive(Default)]
struct Room {
    _among_waiting: Option<DirLock>,
    _in_repository: Option<Usage>,
}

impl<'a> Objects<'a> {
    pub fn of(job: &'a Job) -> Result<Self, Failure> {
        let (store, home) = match &job.allowed.destination {
            Destination::Existing(repository) => (Store::of(repository), Home::Repository(repository)),
            Destination::New(destination) => {
                let waiting = Waiting::before(job, destination)?;
                (waiting.store(), Home::Waiting(waiting))
            }
        };
        Ok(Self { job, store: store.map_err(cannot_store)?, home })
    }

    /// Keeps the caller's own early uploads for another day, and removes those that have had their time.
    pub fn tend_waiting(&self) {
        if let Home::Waiting(waiting) = &self.home {
            waiting.renew();
        }
        waiting::remove_expired(self.job);
    }

    pub fn open(&self, oid: &Oid) -> Result<Option<(File, u64)>, Failure> {
        let object = self.store.open(oid);
        self.job.check_in_place()?;
        object
    }

    pub fn size_of(&self, oid: &Oid) -> Result<Option<u64>, Failure> {
        Ok(self.open(oid)?.map(|(_, size)| size))
    }

    pub fn check_size(&self, size: u64) -> Result<(), Failure> {
        let limit = self.job.push_limit();
        if size > limit.size.0 {
            let size = roughly(size);
            return Err(Failure::fatal(
                FailureKind::TooLarge,
                format_args!("the object is larger than {limit}; it has {size}"),
            ));
        }
        Ok(())
    }

    /// Tells a client beforehand. Each object is checked again when it is there.
    pub fn check_room(&self, coming: Amount) -> Result<(), Failure> {
        self.find_room(coming).map(drop)
    }

    /// The object gets its name only when it is whole, right and on the disk.
    pub fn put(&self, oid: &Oid, size: u64, body: impl Read) -> Result<(), Failure> {
        self.check_size(size)?;
        let coming = || match self.size_of(oid)? {
            Some(stored) if stored == size => Ok::<_, Failure>(Amount::default()),
            _ => Ok(Amount::of_file(size)),
        };
        self.check_room(coming()?)?;
        let (scratch, _in_use) = match &self.home {
            Home::Repository(_) => (self.store.scratch(), None),
            Home::Waiting(waiting) => (Scratch::new(waiting.base()), waiting.keep()),
        };
        let draft = self.store.receive(scratch.map_err(cannot_store)?, oid, size, body)?;
        let _room = self.find_room(coming()?)?;
        let committed = self.store.commit(draft, oid);
        self.job.check_in_place()?;
        committed.map_err(cannot_store)?;
        if let Home::Waiting(waiting) = &self.home {
            waiting.renew();
        }
        Ok(())
    }

    fn find_room(&self, coming: Amount) -> Result<Room, Failure> {
        match &self.home {
            Home::Repository(repository) => {
                Ok(Room { _in_repository: self.within_limit(&repository.common, coming)?, ..Room::default() })
            }
            Home::Waiting(waiting) => {
                let lock = waiting.find_room(coming, self.job.config.limits.push_size)?;
                Ok(Room {
                    _among_waiting: Some(lock),
                    _in_repository: self.within_limit(waiting.home(), coming)?,
                })
            }
        }
    }

    fn within_limit(&self, folder: &Path, coming: Amount) -> Result<Option<Usage>, Failure> {
        self.job.limit(Measure::Repo).map_or(Ok(None), |limit| find_room_in(folder, coming, limit))
    }
}
