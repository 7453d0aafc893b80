//! Sending a pack to one client, framed as upload-pack would have.

use super::tap::Framing;
use crate::git::pktline::{self, DATA_BAND, ERROR_BAND, FLUSH, MESSAGE_BAND};
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

/// Of a packet with its header. A client that does not read costs a few times this in memory.
const PACKET: usize = 32 << 10;
const HEADER: usize = 5;
/// Upload-pack's words when it gets no pack, which people search for.
pub const ABORTED: &str = "aborting due to possible repository corruption on the remote side.";

pub struct Delivery<'a, 'e> {
    pub exchange: &'a mut Exchange<'e>,
    /// What upload-pack said before the pack, until anything is sent.
    opening: Vec<u8>,
    framing: Framing,
    keep_alive: Option<Duration>,
    last_sent: Instant,
    buffer: Vec<u8>,
}

impl<'a, 'e> Delivery<'a, 'e> {
    pub fn new(
        exchange: &'a mut Exchange<'e>,
        opening: Vec<u8>,
        framing: Framing,
        keep_alive: Option<Duration>,
    ) -> Self {
        Self { exchange, opening, framing, keep_alive, last_sent: Instant::now(), buffer: Vec::new() }
    }

    fn open(&mut self) -> Result<(), Failure> {
        self.last_sent = Instant::now();
        if self.opening.is_empty() { Ok(()) } else { self.exchange.write(&std::mem::take(&mut self.opening)) }
    }

    pub fn send_file(&mut self, file: &File, range: Range<u64>) -> Result<(), Failure> {
        self.send(range.end - range.start, |piece, offset| {
            let read = file.read_exact_at(piece, range.start + offset);
            read.map_err(|error| Failure::internal("the cache cannot be read", error))
        })
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.send(bytes.len() as u64, |piece, offset| {
            piece.copy_from_slice(&bytes[offset as usize..][..piece.len()]);
            Ok(())
        })
    }

    /// `fill` gets room for a piece, and that piece's offset in the `length` bytes.
    fn send(
        &mut self,
        length: u64,
        fill: impl Fn(&mut [u8], u64) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let (header, room) = match self.framing {
            Framing::Raw => (0, PACKET),
            Framing::Band(room) => (HEADER, room.min(PACKET - HEADER)),
        };
        for offset in (0..length).step_by(room) {
            self.open()?;
            let size = header + (length - offset).min(room as u64) as usize;
            self.buffer.resize(size, 0);
            if header > 0 {
                let _ = write!(&mut self.buffer[..4], "{size:04x}");
                self.buffer[4] = DATA_BAND;
            }
            fill(&mut self.buffer[header..], offset)?;
            self.exchange.write(&self.buffer)?;
            self.exchange.flush()?;
        }
        Ok(())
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
