//! At most how much a repository holds, so that a stream of LFS uploads need not count its files for each.
//!
//! The total starts from a count, and each upload adds to it before it is stored. It may be too high, so nothing
//! is refused without a new count. It lasts only for a second, because it misses what is written around the
//! gate. That also spares it a sync: it has expired before a machine has restarted.
//!
//! Each caller holds a lock that keeps other uploads out of the folder.

use super::usage::Amount;
use crate::base::stamp::read_bounded;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// After the header comes `time-of-the-count bytes files`. The numbers have a fixed width, so that the file
/// can be overwritten in place.
const FILE: &str = "git-http-gate.total";
const HEADER: &str = "git-http-gate-total 1\n";
const MAX_FILE_BYTES: u64 = 1024;
const LIFETIME: Duration = Duration::from_secs(1);

/// Returns `None` if it is time to count again.
pub fn recent(folder: &Path) -> Option<Amount> {
    let (counted, amount) = read(folder)?;
    counted.elapsed().is_ok_and(|age| age < LIFETIME).then_some(amount)
}

/// Adds to the total even if it has expired, which another machine's clock may not show yet.
pub fn add(folder: &Path, incoming: Amount) -> io::Result<()> {
    match read(folder) {
        Some((counted, amount)) => set(folder, counted, amount.plus(incoming)),
        None => remove(folder),
    }
}

/// A total that cannot be written is removed, which costs only time.
pub fn set(folder: &Path, counted: SystemTime, Amount { bytes, files }: Amount) -> io::Result<()> {
    let micros = counted.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
    let write = || {
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
        let mut file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .custom_flags(flags)
            .open(folder.join(FILE))?;
        if file.metadata()?.len() == 0 {
            file.set_permissions(Permissions::from_mode(fs::metadata(folder)?.permissions().mode() & 0o666))?;
        }
        file.write_all(format!("{HEADER}{micros:020} {bytes:020} {files:020}\n").as_bytes())
    };
    write().or_else(|_| remove(folder))
}

pub fn remove(folder: &Path) -> io::Result<()> {
    let file = folder.join(FILE);
    if file.try_exists()? { fs::remove_file(file) } else { Ok(()) }
}

fn read(folder: &Path) -> Option<(SystemTime, Amount)> {
    let text = String::from_utf8(read_bounded(&folder.join(FILE), MAX_FILE_BYTES).ok()?).ok()?;
    let numbers = text.strip_prefix(HEADER)?.strip_suffix('\n')?.split(' ').map(|it| it.parse().ok());
    let [micros, bytes, files] = numbers.collect::<Option<Vec<u64>>>()?[..] else { return None };
    Some((UNIX_EPOCH + Duration::from_micros(micros), Amount { bytes, files }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_total_from_long_ago_or_from_the_future_is_added_to_but_not_trusted() {
        let (folder, hour) = (tempfile::tempdir().unwrap(), Duration::from_secs(3600));
        for counted in [SystemTime::now() - hour, SystemTime::now() + hour] {
            set(folder.path(), counted, Amount::of_file(5)).unwrap();
            add(folder.path(), Amount::of_file(2)).unwrap();
            assert_eq!(read(folder.path()).unwrap().1, Amount { bytes: 7, files: 2 });
            assert_eq!(recent(folder.path()), None);
        }
    }
}
