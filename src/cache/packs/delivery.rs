//! Sending a pack to one client, framed as upload-pack would have.

use super::tap::Framing;
use crate::git::pktline::{self, DATA_BAND, ERROR_BAND, FLUSH, MESSAGE_BAND};
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::file_part::FilePart;
use std::fs::File;
use std::ops::Range;
use std::time::{Duration, Instant};

/// A packet's length and its band.
const HEADER: u64 = 5;
/// Upload-pack's words when it gets no pack, which people search for.
pub const ABORTED: &str = "aborting due to possible repository corruption on the remote side.";

pub struct Delivery<'a, 'e> {
    pub exchange: &'a mut Exchange<'e>,
    /// What upload-pack said before the pack, until anything is sent.
    opening: Vec<u8>,
    framing: Framing,
    keep_alive: Option<Duration>,
    last_sent: Instant,
}

impl<'a, 'e> Delivery<'a, 'e> {
    pub fn new(
        exchange: &'a mut Exchange<'e>,
        opening: Vec<u8>,
        framing: Framing,
        keep_alive: Option<Duration>,
    ) -> Self {
        Self { exchange, opening, framing, keep_alive, last_sent: Instant::now() }
    }

    fn open(&mut self) -> Result<(), Failure> {
        self.last_sent = Instant::now();
        if self.opening.is_empty() { Ok(()) } else { self.exchange.write(&std::mem::take(&mut self.opening)) }
    }

    pub fn send_file(&mut self, file: &File, range: Range<u64>) -> Result<(), Failure> {
        let mut rest = FilePart::new(file, range);
        while !rest.is_empty() {
            self.open()?;
            let data = match self.framing {
                Framing::Raw => rest.take_front(usize::MAX),
                Framing::Band(room) => {
                    let data = rest.take_front(room);
                    let length = format!("{:04x}", HEADER + data.length());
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
            return self.on_band(DATA_BAND, bytes);
        }
        self.open()?;
        self.exchange.write(bytes)?;
        self.exchange.flush()
    }

    /// What git wrote to stderr: progress, warnings and errors.
    pub fn say(&mut self, text: &[u8]) -> Result<(), Failure> {
        self.on_band(MESSAGE_BAND, text)
    }

    fn on_band(&mut self, band: u8, text: &[u8]) -> Result<(), Failure> {
        let Framing::Band(room) = self.framing else { return Ok(()) };
        for piece in text.chunks(room) {
            self.open()?;
            self.exchange.write(&pktline::on_band(band, piece))?;
            self.exchange.flush()?;
        }
        Ok(())
    }

    /// To be called while there is nothing to send. Keeps the connection alive, and notices its end.
    pub fn idle(&mut self) -> Result<(), Failure> {
        if self.exchange.is_gone() {
            return Err(Failure::client_gone());
        }
        let is_due = self.keep_alive.is_some_and(|interval| self.last_sent.elapsed() >= interval);
        if is_due && self.framing != Framing::Raw {
            self.open()?;
            self.exchange.write(&pktline::packet(&[&[DATA_BAND]]))?;
            self.exchange.flush()?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<(), Failure> {
        self.open()?;
        if self.framing == Framing::Raw { Ok(()) } else { self.exchange.write(FLUSH) }
    }

    pub fn abort(mut self) -> Result<(), Failure> {
        self.open()?;
        self.on_band(ERROR_BAND, ABORTED.as_bytes())
    }
}
