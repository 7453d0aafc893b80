//! Sends a pack to one client, framed as upload-pack would have framed it.

use super::hook::Framing;
use crate::git::pktline::{self, DATA_BAND, ERROR_BAND, FLUSH, MESSAGE_BAND};
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::file_part::FilePart;
use std::fs::File;
use std::ops::Range;
use std::time::{Duration, Instant};

/// A side-band packet starts with four digits of length and one byte for the band.
const BAND_HEADER_BYTES: u64 = 5;
/// These are upload-pack's own words when it gets no pack, which people search for.
pub const ABORTED: &str = "aborting due to possible repository corruption on the remote side.";

pub struct PackSender<'a, 'e> {
    pub exchange: &'a mut Exchange<'e>,
    /// This is what upload-pack wrote before the pack. It goes out with the first bytes that are
    /// sent.
    preamble: Vec<u8>,
    framing: Framing,
    keep_alive: Option<Duration>,
    last_sent: Instant,
}

impl<'a, 'e> PackSender<'a, 'e> {
    pub fn new(
        exchange: &'a mut Exchange<'e>,
        preamble: Vec<u8>,
        framing: Framing,
        keep_alive: Option<Duration>,
    ) -> Self {
        Self { exchange, preamble, framing, keep_alive, last_sent: Instant::now() }
    }

    fn begin_write(&mut self) -> Result<(), Failure> {
        self.last_sent = Instant::now();
        if self.preamble.is_empty() {
            Ok(())
        } else {
            self.exchange.write(&std::mem::take(&mut self.preamble))
        }
    }

    pub fn send_file(&mut self, file: &File, range: Range<u64>) -> Result<(), Failure> {
        let mut rest = FilePart::new(file, range);
        while !rest.is_empty() {
            self.begin_write()?;
            let data = match self.framing {
                Framing::Raw => rest.take_front(usize::MAX),
                Framing::Band(max_data_bytes) => {
                    let data = rest.take_front(max_data_bytes);
                    let length = format!("{:04x}", BAND_HEADER_BYTES + data.length());
                    self.exchange.write(&[length.as_bytes(), &[DATA_BAND]].concat())?;
                    data
                }
            };
            self.exchange.write_file(data)?;
        }
        self.exchange.flush()
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        if self.framing != Framing::Raw {
            return self.send_on_band(DATA_BAND, bytes);
        }
        self.begin_write()?;
        self.exchange.write(bytes)?;
        self.exchange.flush()
    }

    /// Sends what git wrote to stderr: progress, warnings and errors.
    pub fn send_progress(&mut self, text: &[u8]) -> Result<(), Failure> {
        self.send_on_band(MESSAGE_BAND, text)
    }

    fn send_on_band(&mut self, band: u8, text: &[u8]) -> Result<(), Failure> {
        let Framing::Band(max_data_bytes) = self.framing else { return Ok(()) };
        for piece in text.chunks(max_data_bytes) {
            self.begin_write()?;
            self.exchange.write(&pktline::on_band(band, piece))?;
            self.exchange.flush()?;
        }
        Ok(())
    }

    /// Keeps the connection alive, and fails if the client has gone. Call it while there is nothing
    /// to send.
    pub fn idle(&mut self) -> Result<(), Failure> {
        if self.exchange.is_gone() {
            return Err(Failure::client_gone());
        }
        let is_due = self.keep_alive.is_some_and(|interval| self.last_sent.elapsed() >= interval);
        if is_due && self.framing != Framing::Raw {
            self.begin_write()?;
            self.exchange.write(&pktline::packet(&[&[DATA_BAND]]))?;
            self.exchange.flush()?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<(), Failure> {
        self.begin_write()?;
        if self.framing == Framing::Raw { Ok(()) } else { self.exchange.write(FLUSH) }
    }

    pub fn abort(mut self) -> Result<(), Failure> {
        self.begin_write()?;
        self.send_on_band(ERROR_BAND, ABORTED.as_bytes())
    }
}
