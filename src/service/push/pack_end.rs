//! Finding where a pack ends. Over SSH nothing else marks the end of a push: many clients keep the
//! connection open and wait for the answer.

use crate::git::pktline::protocol_error;
use flate2::{Decompress, FlushDecompress, Status};
use std::io;

const HEADER: usize = 12;
const OFFSET_DELTA: u8 = 6;
const ID_DELTA: u8 = 7;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Expect {
    Header(usize),
    Kind,
    /// More of an object's size, with the object's kind.
    Size(u8),
    BaseOffset,
    BaseId(usize),
    Data,
    Checksum(usize),
    Nothing,
}

pub struct PackEnd {
    expect: Expect,
    id_bytes: usize,
    objects_left: u32,
    inflater: Decompress,
    waste: Box<[u8]>,
}

impl PackEnd {
    pub fn new(id_bytes: usize) -> Self {
        let (inflater, waste) = (Decompress::new(true), vec![0; 64 << 10].into());
        Self { expect: Expect::Header(0), id_bytes, objects_left: 0, inflater, waste }
    }

    pub fn is_reached(&self) -> bool {
        self.expect == Expect::Nothing
    }

    /// Follows the pack through `bytes`. Returns how many of them belong to it.
    pub fn advance(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut used = 0;
        while used < bytes.len() && !self.is_reached() {
            used += if self.expect == Expect::Data {
                self.inflate(&bytes[used..])?
            } else {
                self.step(bytes[used])?
            };
        }
        Ok(used)
    }

    fn next_object(&mut self) -> Expect {
        match self.objects_left.checked_sub(1) {
            Some(left) => {
                self.objects_left = left;
                Expect::Kind
            }
            None => Expect::Checksum(self.id_bytes),
        }
    }

    fn step(&mut self, byte: u8) -> io::Result<usize> {
        let continues = byte & 0x80 != 0;
        let after_size = |kind| match kind {
            _ if continues => Expect::Size(kind),
            OFFSET_DELTA => Expect::BaseOffset,
            ID_DELTA => Expect::BaseId(self.id_bytes),
            _ => Expect::Data,
        };
        self.expect = match self.expect {
            Expect::Header(at @ ..4) if byte != b"PACK"[at] => {
                return Err(protocol_error("a pack was expected"));
            }
            // The count is the header's last four bytes, which push the others out.
            Expect::Header(at) => {
                self.objects_left = self.objects_left << 8 | u32::from(byte);
                if at + 1 < HEADER { Expect::Header(at + 1) } else { self.next_object() }
            }
            Expect::Kind => after_size(byte >> 4 & 7),
            Expect::Size(kind) => after_size(kind),
            Expect::BaseOffset if continues => Expect::BaseOffset,
            Expect::BaseOffset | Expect::BaseId(..=1) | Expect::Data => Expect::Data,
            Expect::BaseId(left) => Expect::BaseId(left - 1),
            Expect::Checksum(..=1) | Expect::Nothing => Expect::Nothing,
            Expect::Checksum(left) => Expect::Checksum(left - 1),
        };
        Ok(1)
    }

    fn inflate(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let before = self.inflater.total_in();
        let status = self.inflater.decompress(bytes, &mut self.waste, FlushDecompress::None);
        let used = (self.inflater.total_in() - before) as usize;
        match status {
            Ok(Status::Ok) => {}
            Ok(Status::StreamEnd) => {
                self.inflater.reset(true);
                self.expect = self.next_object();
            }
            Ok(Status::BufError) | Err(_) => return Err(protocol_error("the pack is corrupt")),
        }
        Ok(used)
    }
}
