//! Telling from `stat` alone that a file has not changed.

use rustix::fs::{AtFlags, CWD, FileType, statat};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Two changes within one tick of the file system's clock can leave the same stamp. Linux ticks at
/// least every 10 ms; the rest is room for a file server's clock.
const FINE_TICK: Duration = Duration::from_millis(100);
/// Some file systems keep only whole seconds, or only even ones.
const COARSE_TICK: Duration = Duration::from_millis(2100);

/// What `stat` says of a path. The change time cannot be set by any program, so it also shows an
/// edit that keeps size and modification time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stamp {
    Absent(i32),
    Present { device: u64, inode: u64, size: u64, mode: u32, changed: Duration },
}

impl Stamp {
    pub fn of(path: &Path) -> Self {
        Self::at(CWD, path, AtFlags::empty())
    }

    pub fn at(dir: impl AsFd, name: impl rustix::path::Arg, flags: AtFlags) -> Self {
        // The widths of these fields differ between architectures.
        #[allow(clippy::unnecessary_cast)]
        match statat(dir, name, flags) {
            Ok(stat) => Self::Present {
                device: stat.st_dev as u64,
                inode: stat.st_ino as u64,
                size: stat.st_size as u64,
                mode: stat.st_mode,
                changed: Duration::new(stat.st_ctime.max(0) as u64, stat.st_ctime_nsec as u32),
            },
            Err(error) => Self::Absent(error.raw_os_error()),
        }
    }

    pub fn file_type(&self) -> Option<FileType> {
        match self {
            Self::Absent(_) => None,
            Self::Present { mode, .. } => Some(FileType::from_raw_mode(*mode)),
        }
    }

    /// Whether any change after `moment` is sure to give another stamp.
    pub fn settled_by(&self, moment: SystemTime) -> bool {
        let Self::Present { changed, .. } = *self else { return true };
        let tick = if changed.subsec_nanos() == 0 { COARSE_TICK } else { FINE_TICK };
        moment.duration_since(UNIX_EPOCH).is_ok_and(|now| changed.saturating_add(tick) < now)
    }
}

/// The files that a value was made from.
#[derive(Debug)]
pub struct SourceFiles {
    started: SystemTime,
    stamps: Vec<(PathBuf, Stamp)>,
    reliable: bool,
}

impl Default for SourceFiles {
    fn default() -> Self {
        Self { started: SystemTime::now(), stamps: Vec::new(), reliable: true }
    }
}

impl SourceFiles {
    /// Notes that the value depends on `path`, or on its absence.
    pub fn watch(&mut self, path: &Path) -> Stamp {
        let stamp = Stamp::of(path);
        self.reliable &= stamp.settled_by(self.started);
        self.stamps.push((path.to_owned(), stamp));
        stamp
    }

    /// Watches and reads `path`.
    pub fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        match self.watch(path) {
            Stamp::Absent(code) => Err(io::Error::from_raw_os_error(code)),
            Stamp::Present { .. } => read_bounded(path, MAX_FILE),
        }
    }

    /// Notes that the value depends on something that cannot be watched.
    pub fn distrust(&mut self) {
        self.reliable = false;
    }

    /// Returns the stamps, if a change of any source is sure to show in them.
    pub fn stamps(&self) -> Option<&[(PathBuf, Stamp)]> {
        self.reliable.then_some(&self.stamps)
    }

    pub fn are_unchanged(&self) -> bool {
        self.stamps().is_some_and(|all| all.iter().all(|(path, stamp)| Stamp::of(path) == *stamp))
    }
}

/// No larger file is read whole. This is room for 500,000 users at 130 bytes a line.
pub const MAX_FILE: u64 = 64 << 20;

/// Opens a regular file. Anything else is refused, since a FIFO would block for ever.
pub fn open_regular(path: &Path) -> io::Result<(File, std::fs::Metadata)> {
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_file() { Ok((file, metadata)) } else { Err(io::Error::other("not a regular file")) }
}

/// Reads a regular file of at most `limit` bytes.
pub fn read_bounded(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let (mut file, metadata) = open_regular(path)?;
    let mut bytes = Vec::new();
    if metadata.len() <= limit {
        // Asking for one byte more shows the end without a second call, unless the file has changed.
        bytes = vec![0; metadata.len() as usize + 1];
        let count = file.read(&mut bytes)?;
        bytes.truncate(count);
        if count as u64 != metadata.len() {
            file.take(limit + 1 - count as u64).read_to_end(&mut bytes)?;
        }
    }
    if metadata.len().max(bytes.len() as u64) > limit {
        return Err(io::Error::other(format!("larger than the limit of {limit} bytes")));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changed_at(changed: Duration) -> Stamp {
        Stamp::Present { device: 1, inode: 1, size: 1, mode: 0, changed }
    }

    #[test]
    fn a_stamp_settles_one_tick_after_the_change() {
        let at = |ms| UNIX_EPOCH + Duration::from_millis(ms);
        let fine = changed_at(Duration::from_millis(5_001));
        assert!(!fine.settled_by(at(4_000)), "a change in the future");
        assert!(!fine.settled_by(at(5_050)));
        assert!(fine.settled_by(at(5_200)));
        let coarse = changed_at(Duration::from_secs(5));
        assert!(!coarse.settled_by(at(6_900)));
        assert!(coarse.settled_by(at(7_200)));
    }
}
