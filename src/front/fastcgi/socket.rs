//! A socket that is buffered both ways, with a bound on every wait.

use crate::base::wait;
use crate::request::file_part::{FilePart, SendError};
use rustix::event::{PollFd, PollFlags};
use rustix::io::{Errno, ioctl_fionbio};
use rustix::net::sockopt::{set_socket_send_buffer_size, socket_domain};
use rustix::net::{AddressFamily, RecvFlags, SendFlags, recv, send};
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

/// This holds a whole ordinary request, and is all that an idle connection costs.
const READ_BUFFER_BYTES: usize = 4096;
/// This much of a file may be on its way, so that a web server seldom waits. It costs no memory,
/// since the kernel only points to the file's pages.
const SENDFILE_BUFFER_BYTES: usize = 512 << 10;

pub struct Socket {
    fd: OwnedFd,
    input: Vec<u8>,
    consumed: usize,
    pub output: Vec<u8>,
    is_ready_for_files: bool,
}

fn receive(fd: &OwnedFd, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
    loop {
        match recv(fd, &mut *buffer, RecvFlags::DONTWAIT) {
            Ok((0, _)) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok((count, _)) => return Ok(count),
            Err(Errno::AGAIN | Errno::INTR) => {
                wait::ready(fd, PollFlags::IN, deadline.saturating_duration_since(Instant::now()))?;
            }
            Err(error) => return Err(error.into()),
        }
    }
}

fn prepare_for_files(fd: &OwnedFd) -> io::Result<()> {
    // TCP sizes its window by itself.
    if socket_domain(fd)? == AddressFamily::UNIX {
        set_socket_send_buffer_size(fd, SENDFILE_BUFFER_BYTES)?;
    }
    // `sendfile` has no flag like `MSG_DONTWAIT`, so the socket itself must not block.
    Ok(ioctl_fionbio(fd, true)?)
}

impl Socket {
    pub fn new(fd: OwnedFd) -> Self {
        Self { fd, input: Vec::new(), consumed: 0, output: Vec::new(), is_ready_for_files: false }
    }

    /// Returns the next `count` bytes, which stay until they are consumed. A time-out loses
    /// nothing.
    pub fn peek(&mut self, count: usize, deadline: Instant) -> io::Result<&[u8]> {
        while self.input.len() - self.consumed < count {
            self.input.drain(..std::mem::take(&mut self.consumed));
            let buffered = self.input.len();
            self.input.resize(count.max(READ_BUFFER_BYTES), 0);
            let received = receive(&self.fd, &mut self.input[buffered..], deadline);
            self.input.truncate(buffered + received.as_ref().unwrap_or(&0));
            received?;
        }
        Ok(&self.input[self.consumed..][..count])
    }

    pub fn consume(&mut self, count: usize) {
        self.consumed += count;
    }

    /// Reads at least one byte. The connection's end is an error.
    pub fn read(&mut self, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
        let count = buffer.len().min(self.input.len() - self.consumed);
        if count == 0 {
            return receive(&self.fd, buffer, deadline);
        }
        buffer[..count].copy_from_slice(&self.input[self.consumed..][..count]);
        self.consume(count);
        Ok(count)
    }

    pub fn flush(&mut self, timeout: Duration) -> io::Result<()> {
        let mut rest = &self.output[..];
        let result = loop {
            if rest.is_empty() {
                break Ok(());
            }
            match send(&self.fd, rest, SendFlags::DONTWAIT | SendFlags::NOSIGNAL) {
                Ok(count) => rest = &rest[count..],
                Err(Errno::AGAIN | Errno::INTR) => match wait::ready(&self.fd, PollFlags::OUT, timeout) {
                    Ok(()) => {}
                    failed => break failed,
                },
                Err(error) => break Err(error.into()),
            }
        };
        self.output.clear();
        result
    }

    /// Sends the output and then `part`, which is one record's content at most.
    pub fn flush_with_file(&mut self, mut part: FilePart, timeout: Duration) -> Result<(), SendError> {
        self.flush(timeout).map_err(|_| SendError::Client)?;
        self.is_ready_for_files = self.is_ready_for_files || prepare_for_files(&self.fd).is_ok();
        while self.is_ready_for_files && !part.is_empty() {
            match part.move_to_socket(&self.fd) {
                Ok(1..) => {}
                Err(Errno::AGAIN | Errno::INTR) => {
                    wait::ready(&self.fd, PollFlags::OUT, timeout).map_err(|_| SendError::Client)?;
                }
                // A copy works on every file system, and shows at which end the fault lies.
                _ => break,
            }
        }
        part.move_into(&mut self.output, usize::MAX)?;
        self.flush(timeout).map_err(|_| SendError::Client)
    }

    /// Returns whether the peer has closed, even if it left bytes to read.
    pub fn is_closed(&self) -> bool {
        wait::any_ready(&mut [PollFd::new(&self.fd, PollFlags::RDHUP)], Duration::ZERO).unwrap_or(true)
    }
}
