//! A part of a file on its way to a client.

use rustix::fs::sendfile;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;

/// What is still to be sent. The file's own position is not used, so several parts may share it.
pub struct FilePart<'a> {
    file: &'a File,
    range: Range<u64>,
}

/// Says at which end the sending of a file failed.
pub enum SendError {
    File(io::Error),
    Client,
}

impl<'a> FilePart<'a> {
    pub fn new(file: &'a File, range: Range<u64>) -> Self {
        Self { file, range }
    }

    pub fn length(&self) -> u64 {
        self.range.end.saturating_sub(self.range.start)
    }

    pub fn is_empty(&self) -> bool {
        self.range.is_empty()
    }

    /// Splits off the first `limit` bytes, or as many as there are.
    pub fn take_front(&mut self, limit: usize) -> Self {
        let start = self.range.start;
        self.range.start += self.length().min(limit as u64);
        Self::new(self.file, start..self.range.start)
    }

    /// Moves the first `limit` bytes to the end of `buffer`.
    pub fn move_into(&mut self, buffer: &mut Vec<u8>, limit: usize) -> Result<(), SendError> {
        let (front, filled) = (self.take_front(limit), buffer.len());
        buffer.resize(filled + front.length() as usize, 0);
        let read = self.file.read_exact_at(&mut buffer[filled..], front.range.start);
        read.inspect_err(|_| buffer.truncate(filled)).map_err(SendError::File)
    }

    /// Has the kernel move as much as `socket` takes, with no copy in this process. Returns how much that was.
    pub fn move_to_socket(&mut self, socket: impl AsFd) -> rustix::io::Result<usize> {
        let count = usize::try_from(self.length()).unwrap_or(usize::MAX);
        sendfile(socket, self.file, Some(&mut self.range.start), count)
    }
}
