//! How much a repository's git and LFS objects take, without looking at each of them every time.
//!
//! Both stores spread their files over 256 folders. For a large repository, a tally keeps each folder's
//! sum with its change time, and only the folders that have changed are counted again.

use super::objects::is_fan_out;
use super::running_total;
use crate::base::folder::entries;
use crate::base::lock::DirLock;
use crate::base::stamp::{Stamp, read_bounded};
use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::SystemTime;

/// This file is in the git directory. After the header come lines of `folder change-time bytes
/// files`.
const TALLY: &str = "git-http-gate.sizes";
const HEADER: &str = "git-http-gate-sizes 1\n";
const MAX_TALLY: u64 = 1 << 20;
/// Fewer files are counted as quickly as a tally is written.
const WORTH_A_TALLY: u64 = 500;

const STORES: [&str; 2] = ["objects", "lfs/objects"];
/// This file marks the quarantine of a push that has been given room. Git moves no hidden file out
/// of there.
const ADMITTED: &str = ".git-http-gate-admitted";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount {
    pub bytes: u64,
    pub files: u64,
}

impl Amount {
    pub fn of_file(bytes: u64) -> Self {
        Self { bytes, files: 1 }
    }

    pub fn plus(self, other: Self) -> Self {
        Self { bytes: self.bytes.saturating_add(other.bytes), files: self.files.saturating_add(other.files) }
    }

    /// Adds up all files below `folder`, except temporary ones.
    pub fn below(folder: &Path) -> io::Result<Self> {
        let (mut amount, mut unvisited) = (Self::default(), vec![folder.to_owned()]);
        while let Some(folder) = unvisited.pop() {
            for entry in entries(&folder)? {
                let entry = entry?;
                let name = entry.file_name();
                if name.as_encoded_bytes().starts_with(b".") || name.as_encoded_bytes().starts_with(b"tmp_") {
                    continue;
                }
                match entry.metadata() {
                    Ok(metadata) if metadata.is_dir() => unvisited.push(entry.path()),
                    Ok(metadata) => amount = amount.plus(Self::of_file(metadata.len())),
                    // Git's clean-up may be at work.
                    Err(error) if error.kind() == ErrorKind::NotFound => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(amount)
    }
}

/// Maps each folder to its change time in nanoseconds, and what it held then.
type Tally = BTreeMap<String, (u128, Amount)>;

/// While it is held, nobody else is given room in the repository.
pub struct Usage(DirLock);

impl Usage {
    pub fn lock(git_directory: &Path) -> io::Result<Self> {
        DirLock::acquire(git_directory).map(Self)
    }

    pub fn total(&self) -> io::Result<Amount> {
        self.count(&self.read_tally().unwrap_or_default())
    }

    /// Returns the total or more, which takes a count only now and then.
    pub fn upper_bound(&self) -> io::Result<Amount> {
        if let Some(amount) = running_total::recent(self.0.path()) {
            return Ok(amount);
        }
        let amount = self.total()?;
        running_total::set(self.0.path(), SystemTime::now(), amount).map(|()| amount)
    }

    /// Returns what the repository would hold with `bytes` more, if that is above `limit`.
    pub fn excess(&self, bytes: u64, limit: u64) -> io::Result<Option<u64>> {
        let above = |held: Amount| Some(held.bytes.saturating_add(bytes)).filter(|total| *total > limit);
        if above(self.total()?).is_none() {
            return Ok(None);
        }
        // The tally does not show LFS objects that an administrator has removed.
        Ok(above(self.count(&Tally::new())?))
    }

    /// From now on the objects in `quarantine` count, though git has yet to move them in.
    pub fn admit(self, quarantine: &Path) -> io::Result<()> {
        running_total::remove(self.0.path())?;
        File::create(quarantine.join(ADMITTED)).map(drop)
    }

    fn count(&self, known: &Tally) -> io::Result<Amount> {
        let start = SystemTime::now();
        // Quarantines come first, so that an object that moves meanwhile may be counted twice but
        // is not missed.
        let mut total = self.admitted()?;
        let mut tally = Tally::new();
        for name in self.folders()? {
            let folder = self.0.path().join(&name);
            let stamp = Stamp::of(&folder);
            let Stamp::Present { changed, .. } = stamp else { continue };
            let amount = match known.get(&name) {
                Some((time, amount)) if *time == changed.as_nanos() => *amount,
                _ => Amount::below(&folder)?,
            };
            total = total.plus(amount);
            if stamp.settled_by(start) {
                tally.insert(name, (changed.as_nanos(), amount));
            }
        }
        // A tally that cannot be changed costs only time.
        if total.files < WORTH_A_TALLY {
            let _ = self.0.remove(TALLY);
        } else if tally != *known {
            let _ = self.write_tally(&tally);
        }
        Ok(total)
    }

    fn admitted(&self) -> io::Result<Amount> {
        let mut amount = Amount::default();
        for entry in entries(&self.0.path().join("objects"))? {
            let entry = entry?;
            if entry.file_name().to_string_lossy().contains("incoming-")
                && entry.path().join(ADMITTED).exists()
            {
                amount = amount.plus(Amount::below(&entry.path())?);
            }
        }
        Ok(amount)
    }

    fn folders(&self) -> io::Result<Vec<String>> {
        let mut folders = Vec::new();
        for store in STORES {
            for entry in entries(&self.0.path().join(store))? {
                let name = entry?.file_name().to_string_lossy().into_owned();
                if name == "pack" || is_fan_out(name.as_bytes()) {
                    folders.push(format!("{store}/{name}"));
                }
            }
        }
        Ok(folders)
    }

    /// Returns `None` if the tally is missing, damaged or of another version. Everything is then
    /// counted.
    fn read_tally(&self) -> Option<Tally> {
        let text = String::from_utf8(read_bounded(&self.0.path().join(TALLY), MAX_TALLY).ok()?).ok()?;
        let parse = |line: &str| {
            let [name, time, bytes, files] = line.split(' ').collect::<Vec<_>>()[..] else { return None };
            let amount = Amount { bytes: bytes.parse().ok()?, files: files.parse().ok()? };
            Some((name.to_owned(), (time.parse().ok()?, amount)))
        };
        text.strip_prefix(HEADER)?.lines().map(parse).collect()
    }

    fn write_tally(&self, tally: &Tally) -> io::Result<()> {
        let mut text = String::from(HEADER);
        for (name, (time, amount)) in tally {
            text += &format!("{name} {time} {} {}\n", amount.bytes, amount.files);
        }
        let mode = fs::metadata(self.0.path())?.permissions().mode() & 0o666;
        self.0.replace(TALLY, text.as_bytes(), |file| file.set_permissions(Permissions::from_mode(mode)))
    }
}
