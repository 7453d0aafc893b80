//! What a front must provide: the two directions of one request's transport.

use super::file_part::{FilePart, SendError};
use std::io;
use std::time::Duration;

/// A reply's status and headers.
#[derive(Clone, Debug)]
pub struct Head {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
}

impl Head {
    pub fn new(status: u16) -> Self {
        Self { status, headers: Vec::with_capacity(6) }
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub fn uncacheable(self) -> Self {
        self.with("Expires", "Fri, 01 Jan 1980 00:00:00 GMT")
            .with("Pragma", "no-cache")
            .with("Cache-Control", "no-cache, max-age=0, must-revalidate")
    }

    /// Returns the head as a CGI or FastCGI program writes it.
    pub fn to_cgi(&self) -> Vec<u8> {
        let mut text = String::with_capacity(256);
        if self.status != 200 {
            let status = hyper::StatusCode::from_u16(self.status).ok();
            let reason = status.and_then(|status| status.canonical_reason()).unwrap_or("Error");
            text += &format!("Status: {} {reason}\r\n", self.status);
        }
        for (name, value) in &self.headers {
            text.extend([name, ": ", value, "\r\n"]);
        }
        (text + "\r\n").into_bytes()
    }
}

/// One request's transport. A `timeout` is the longest time for which the client may make no
/// progress.
pub trait Client {
    /// Reads from the request's body, and returns 0 at its end. A body that is cut off is an error.
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize>;

    /// Starts the reply. The head may be held back until the next [`Self::flush`].
    fn start(&mut self, head: &Head) -> io::Result<()>;

    /// Adds to the reply's body, which may be held back until the next [`Self::flush`].
    fn write(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()>;

    /// Adds a part of a file to the body. A front with many clients overrides this, to hold less of
    /// it in memory.
    fn write_file(&mut self, mut part: FilePart, timeout: Duration) -> Result<(), SendError> {
        let mut piece = Vec::new();
        while !part.is_empty() {
            piece.clear();
            part.move_into(&mut piece, 64 << 10)?;
            self.write(&piece, timeout).map_err(|_| SendError::Client)?;
        }
        Ok(())
    }

    fn flush(&mut self, timeout: Duration) -> io::Result<()>;

    /// Whether nobody is waiting for the reply any more. This never blocks.
    fn is_gone(&mut self) -> bool;

    /// Writes a line to the log of the web server, if there is one.
    fn log(&mut self, line: &str);

    /// Whether the reply goes to this process's stdout as it is, so that git can write it there.
    fn writes_to_stdout(&self) -> bool {
        false
    }
}
