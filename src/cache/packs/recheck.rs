//! Has git check a cached pack once, after a pack file that it may have been copied from has been touched.
//!
//! `stat` cannot tell a damaged file that was restored in place from a sound one that a push has freshened. The
//! cached pack must go after the first, and should stay after the second.

use super::PackCache;
use super::sender::PackSender;
use super::store::{BuildLock, CachedPack};
use crate::git::process::{Process, ProcessEvent};
use crate::job::run::{Queue, Work, cannot_run};
use crate::request::failure::Failure;
use std::process::Stdio;

/// Whether every object in `pack` can be inflated and matches its checksum. Other requests for the pack wait for
/// the holder of `lock` meanwhile.
pub fn is_intact(
    cache: &PackCache,
    pack: &CachedPack,
    lock: &mut BuildLock,
    sender: &mut PackSender,
) -> Result<bool, Failure> {
    let _slot = Queue::of(cache.job, Work::Pack).wait_unless(|| {
        lock.heartbeat();
        sender.exchange.is_gone()
    })?;
    // With `-n`, git writes nothing and resolves no delta.
    let mut command = cache.git().subcommand(["unpack-objects", "-n", "-q"]);
    command.stdin(pack.file.try_clone().map_err(cannot_run)?).stdout(Stdio::null());
    let mut git = Process::spawn(&mut command).map_err(cannot_run)?;
    loop {
        cache.check_time()?;
        if let ProcessEvent::Exited(exit) = git.next(&mut [], false).map_err(cannot_run)? {
            return Ok(exit.status.success());
        }
        if !git.is_stopped() {
            lock.heartbeat();
        }
        sender.idle()?;
    }
}
