//! The cache's files, which any number of processes share.
//!
//! | Name | Holds |
//! |---|---|
//! | `KEY.pack` | A pack as git wrote it |
//! | `KEY.seal` | Its length and checksum, and the repository's inventory at the time |
//! | `KEY.turn` | Nothing; whoever is making that pack has it locked |
//! | `RANDOM.draft` | A file that is being written |
//! | `ledger`, `swept` | See [`ledger`] |
//! | Any other | A note of the caller's |
//!
//! Seals and notes start with [`FORMAT`] and end in a checksum. A file's modification time is when it was
//! made, and its access time when it was last used. Whoever uses one holds a shared lock on it.

mod draft;
mod folder;
mod ledger;
mod turn;

pub use draft::Draft;
pub use turn::{Claim, Turn};

use crate::base::owner::Owner;
use crate::base::stamp::MAX_FILE;
use crate::config;
use std::fs::{self, File, FileTimes, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

const FORMAT: &[u8] = b"git-http-gate pack cache 1\n";
/// With a sweep every few minutes, nothing stays for an hour.
const MAX_AGE: Duration = Duration::from_secs(50 * 60);

#[derive(Clone)]
pub struct Store {
    folder: PathBuf,
    size: u64,
}

/// A whole pack. It is not evicted while this lives.
pub struct Pack {
    pub file: File,
    pub length: u64,
}

impl Store {
    /// Makes the folder if need be, and refuses one that is not private.
    pub fn open(config: &config::Cache) -> io::Result<Self> {
        Ok(Self { folder: folder::prepare(config)?, size: config.size.0 })
    }

    /// The folder that holds the store's own.
    pub fn place(config: &config::Cache) -> PathBuf {
        folder::place(config)
    }

    /// Whether this user has a store yet.
    pub fn exists(config: &config::Cache) -> bool {
        folder::place(config).join(folder::name(rustix::process::geteuid().as_raw())).exists()
    }

    /// Those who have a store.
    pub fn users(config: &config::Cache) -> io::Result<Vec<Owner>> {
        folder::users(config)
    }

    /// Whether [`Self::place`] is closed to others, whoever owns it. It need not exist.
    pub fn check_place(config: &config::Cache) -> io::Result<()> {
        fs::metadata(folder::place(config)).map_or(Ok(()), |place| folder::check_closed(&place, config))
    }

    /// Whether a file can be kept.
    pub fn try_out(&self) -> io::Result<()> {
        Draft::new(self)?.append(FORMAT)
    }

    pub fn pack_path(&self, key: &str) -> PathBuf {
        self.folder.join(format!("{key}.pack"))
    }

    /// The pack under `key`, if `is_current` accepts what it was sealed with and every byte is intact.
    pub fn pack(&self, key: &str, is_current: impl FnOnce(&[u8]) -> bool) -> Option<Pack> {
        let seal = self.note(&format!("{key}.seal"))?;
        let (length, rest) = seal.split_first_chunk()?;
        let (checksum, inventory) = rest.split_first_chunk()?;
        let (length, checksum) = (u64::from_le_bytes(*length), u32::from_le_bytes(*checksum));
        let file = self.take(&format!("{key}.pack"))?;
        let is_sound = is_current(inventory) && checksum_of(&file, length).ok()? == checksum;
        is_sound.then_some(Pack { file, length })
    }

    /// Puts `draft` where [`Self::pack`] finds it.
    pub fn keep_pack(&self, key: &str, draft: &mut Draft, inventory: &[u8]) -> io::Result<()> {
        let seal = [&draft.length().to_le_bytes()[..], &draft.checksum().to_le_bytes(), inventory].concat();
        self.keep_note(&format!("{key}.seal"), &seal)?;
        draft.publish(&format!("{key}.pack"))
    }

    pub fn note(&self, name: &str) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        self.take(name)?.take(MAX_FILE).read_to_end(&mut bytes).ok()?;
        let (content, checksum) = bytes.split_last_chunk()?;
        let note = content.strip_prefix(FORMAT)?;
        (crc32fast::hash(content) == u32::from_le_bytes(*checksum)).then(|| note.to_vec())
    }

    pub fn keep_note(&self, name: &str, note: &[u8]) -> io::Result<()> {
        let mut bytes = [FORMAT, note].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        let mut draft = Draft::new(self)?;
        draft.append(&bytes)?;
        draft.publish(name)
    }

    /// Opens a file of ours that has not expired, and marks it as in use.
    fn take(&self, name: &str) -> Option<File> {
        let file = options().open(self.folder.join(name)).ok()?;
        file.try_lock_shared().ok()?;
        let metadata = file.metadata().ok()?;
        if !metadata.is_file() || !is_ours(&metadata) || is_expired(&metadata) {
            return None;
        }
        let _ = file.set_times(FileTimes::new().set_accessed(SystemTime::now()));
        Some(file)
    }
}

fn options() -> fs::OpenOptions {
    let mut options = File::options();
    options.read(true).mode(0o600).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    options
}

fn is_ours(metadata: &Metadata) -> bool {
    metadata.uid() == rustix::process::geteuid().as_raw()
}

fn is_expired(metadata: &Metadata) -> bool {
    !is_within(metadata.modified(), MAX_AGE)
}

/// Before or after now, since a clock can be set back.
fn is_within(time: io::Result<SystemTime>, limit: Duration) -> bool {
    time.is_ok_and(|time| time.elapsed().unwrap_or_else(|ahead| ahead.duration()) < limit)
}

fn checksum_of(file: &File, length: u64) -> io::Result<u32> {
    const PIECE: usize = 32 << 10;
    let (mut checksum, mut buffer) = (crc32fast::Hasher::new(), vec![0; PIECE]);
    for offset in (0..length).step_by(PIECE) {
        let piece = &mut buffer[..(length - offset).min(PIECE as u64) as usize];
        file.read_exact_at(piece, offset)?;
        checksum.update(piece);
    }
    Ok(checksum.finalize())
}
