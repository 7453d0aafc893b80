//! Waiting, always with a bound.

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use std::io;
use std::os::fd::AsFd;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A waiting request looks this often whether its client is still there. With the 500 ms that git
/// gets to end by itself, an abandoned request is gone within a second.
pub const TICK: Duration = Duration::from_millis(100);

/// Locks `mutex`. No update in this crate leaves its data half done, so poisoning is ignored.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits for a notification, or for one [`TICK`].
pub fn notified<'a, T>(signal: &Condvar, guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
    signal.wait_timeout(guard, TICK).unwrap_or_else(PoisonError::into_inner).0
}

/// Waits until one of `fds` is ready. A signal counts as a time-out.
pub fn any_ready(fds: &mut [PollFd<'_>], limit: Duration) -> io::Result<bool> {
    let limit = Timespec::try_from(limit).map_err(io::Error::other)?;
    match poll(fds, Some(&limit)) {
        Ok(count) => Ok(count > 0),
        Err(rustix::io::Errno::INTR) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// Waits until `fd` is ready or closed. Fails with `TimedOut` after `limit`.
pub fn ready(fd: impl AsFd, events: PollFlags, limit: Duration) -> io::Result<()> {
    let start = Instant::now();
    while !any_ready(&mut [PollFd::new(&fd, events)], limit.saturating_sub(start.elapsed()))? {
        if start.elapsed() >= limit {
            return Err(io::ErrorKind::TimedOut.into());
        }
    }
    Ok(())
}

/// Whether the other end of a pipe or socket is closed.
pub fn hung_up(fd: impl AsFd) -> bool {
    any_ready(&mut [PollFd::new(&fd, PollFlags::empty())], Duration::ZERO).unwrap_or(true)
}

/// Calls `attempt` until it gives a value, for at most `limit`: soon at first, then every few milliseconds.
pub fn retry<T>(limit: Duration, mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let result = attempt();
        if result.is_some() || start.elapsed() >= limit {
            return result;
        }
        std::thread::sleep((start.elapsed() / 2).clamp(Duration::from_micros(250), Duration::from_millis(5)));
    }
}
