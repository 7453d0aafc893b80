//! What the last upkeep left in a repository. Without it, whatever git cannot pack would be due for ever.
//!
//! It holds nothing that cannot be worked out again, so one that cannot be read counts as none.

use crate::base::lock::DirLock;
use crate::base::sharing;
use crate::base::stamp::read_bounded;
use crate::repository::Repository;
use serde::{Deserialize, Serialize};
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

const FILE: &str = "git-http-gate.upkeep";
const VERSION: u32 = 1;
const MAX_BYTES: u64 = 64 << 10;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Record {
    version: u32,
    pub baseline: Baseline,
    pub failure: Option<Failure>,
}

/// The counts from which growth is measured.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Baseline {
    /// The counts hold only while this is the largest pack. If it is not, somebody else has repacked.
    pub largest_pack: Option<String>,
    pub objects_at_gc: u64,
    pub loose_objects: u64,
    pub packs: u64,
    #[serde(default)]
    pub loose_refs: u64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Failure {
    /// This is in seconds since 1970.
    pub time: u64,
    pub cause: String,
}

impl Record {
    pub fn new(baseline: Baseline, failure: Option<Failure>) -> Self {
        Self { version: VERSION, baseline, failure }
    }

    pub fn read(repository: &Repository) -> Option<Self> {
        let text = read_bounded(&folder(repository).join(FILE), MAX_BYTES).ok()?;
        serde_json::from_slice(&text).ok().filter(|record: &Self| record.version == VERSION)
    }

    pub fn write(&self, repository: &Repository) -> io::Result<()> {
        let folder = folder(repository);
        match fs::create_dir(&folder) {
            Ok(()) => sharing::inherit_folder(&folder),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            Err(error) => return Err(error),
        }
        let mode = Permissions::from_mode(folder.metadata()?.permissions().mode() & 0o666);
        let text = serde_json::to_string(self)? + "\n";
        DirLock::acquire(&folder)?.replace(FILE, text.as_bytes(), |file| file.set_permissions(mode))
    }
}

fn folder(repository: &Repository) -> PathBuf {
    repository.object_folder().join("info")
}
