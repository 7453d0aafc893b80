//! Stdin and stdout as one request's transport, with a bound on every wait.

use crate::base::os::STOP_SIGNALS;
use crate::base::wait::{self, TICK};
use rustix::event::PollFlags;
use rustix::io::{Errno, ioctl_fionbio};
use rustix::stdio::{stdin, stdout};
use std::io::{self, ErrorKind};
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Output is collected until there is this much.
const WRITE_BUFFER_BYTES: usize = 16 << 10;
/// A write of this much does not block once `poll` has said that there is room.
const ATOMIC_WRITE_BYTES: usize = libc::PIPE_BUF;

pub struct Stdio {
    output: Vec<u8>,
    /// Web servers and sshd signal when the client has left.
    is_signalled: Arc<AtomicBool>,
}

impl Stdio {
    pub fn new() -> Self {
        let is_signalled = Arc::default();
        for signal in STOP_SIGNALS.into_iter().chain([libc::SIGHUP]) {
            // This fails only for signals that cannot be caught.
            let _ = signal_hook::flag::register(signal, Arc::clone(&is_signalled));
        }
        Self { output: Vec::new(), is_signalled }
    }

    pub fn is_gone(&self) -> bool {
        self.is_signalled.load(Ordering::Relaxed) || wait::hung_up(stdout())
    }

    /// Waits until `fd` is ready. A ready one is used even after a signal, since a push may have
    /// arrived whole.
    fn wait(&self, fd: BorrowedFd, events: PollFlags, timeout: Duration) -> io::Result<()> {
        let start = Instant::now();
        loop {
            match wait::ready(fd, events, TICK.min(timeout)) {
                Err(_) if self.is_signalled.load(Ordering::Relaxed) => {
                    return Err(ErrorKind::ConnectionAborted.into());
                }
                Err(error) if error.kind() == ErrorKind::TimedOut && start.elapsed() < timeout => {}
                result => return result,
            }
        }
    }

    pub fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        loop {
            self.wait(stdin(), PollFlags::IN, timeout)?;
            match rustix::io::read(stdin(), &mut *buffer) {
                Err(Errno::INTR | Errno::AGAIN) => {}
                result => return Ok(result?),
            }
        }
    }

    pub fn buffer_output(&mut self, bytes: &[u8]) {
        self.output.extend(bytes);
    }

    pub fn write(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        self.buffer_output(bytes);
        if self.output.len() < WRITE_BUFFER_BYTES { Ok(()) } else { self.flush(timeout) }
    }

    pub fn flush(&mut self, timeout: Duration) -> io::Result<()> {
        // The descriptor is shared with git and perhaps a shell, so it is left as it was found.
        let may_block = self.output.len() > ATOMIC_WRITE_BYTES;
        if may_block {
            ioctl_fionbio(stdout(), true)?;
        }
        let result = self.send(timeout);
        self.output.clear();
        if may_block {
            ioctl_fionbio(stdout(), false)?;
        }
        result
    }

    fn send(&self, timeout: Duration) -> io::Result<()> {
        let mut rest = &self.output[..];
        while !rest.is_empty() {
            self.wait(stdout(), PollFlags::OUT, timeout)?;
            match rustix::io::write(stdout(), rest) {
                Err(Errno::INTR | Errno::AGAIN) => {}
                written => rest = &rest[written?..],
            }
        }
        Ok(())
    }
}
