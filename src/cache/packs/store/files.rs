//! How the store's files are named and opened, and when they expire.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::time::{Duration, SystemTime};

pub const FORMAT: &[u8] = b"git-http-gate pack cache 1\n";
pub const PENDING_SUFFIX: &str = "draft";
pub const BUILD_LOCK_SUFFIX: &str = "turn";
/// With a sweep every few minutes, nothing stays for an hour.
const MAX_AGE: Duration = Duration::from_secs(50 * 60);

pub fn open_options() -> fs::OpenOptions {
    let mut options = File::options();
    options.read(true).mode(0o600).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    options
}

pub fn is_ours(metadata: &Metadata) -> bool {
    metadata.uid() == rustix::process::geteuid().as_raw()
}

pub fn is_expired(metadata: &Metadata) -> bool {
    !is_within(metadata.modified(), MAX_AGE)
}

/// Returns whether `time` is within `limit` of now, in either direction, since a clock can be set back.
pub fn is_within(time: io::Result<SystemTime>, limit: Duration) -> bool {
    time.is_ok_and(|time| time.elapsed().unwrap_or_else(|ahead| ahead.duration()) < limit)
}
