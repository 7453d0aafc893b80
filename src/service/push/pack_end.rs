//! Finding where a pack ends. Over SSH nothing else marks the end of a push: many clients keep the
//! connection open and wait for the answer.

use crate::git::pktline::protocol_error;
use flate2::{Decompress, FlushDecompress, Status};
use std::io;

const HEADER_BYTES: usize = 12;
const OFFSET_DELTA: u8 = 6;
const ID_DELTA: u8 = 7;

#[derive(Clone, Copy, PartialEq, Eq)]
enum NextField {
    Header(usize),
    Kind,
    /// More bytes of an object's size follow. This holds the object's kind.
    Size(u8),
    BaseOffset,
    BaseId(usize),
    Data,
    Checksum(usize),
    Nothing,
}

pub struct PackEnd {
    next_field: NextField,
    id_bytes: usize,
    objects_left: u32,
    inflater: Decompress,
    discarded: Box<[u8]>,
}

impl PackEnd {
    pub fn new(id_bytes: usize) -> Self {
        let (inflater, discarded) = (Decompress::new(true), vec![0; 64 << 10].into());
        Self { next_field: NextField::Header(0), id_bytes, objects_left: 0, inflater, discarded }
    }

    pub fn is_reached(&self) -> bool {
        self.next_field == NextField::Nothing
    }

    /// Follows the pack through `bytes`. Returns how many of them belong to it.
    pub fn advance(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut used = 0;
        while used < bytes.len() && !self.is_reached() {
            used += if self.next_field == NextField::Data {
                self.inflate(&bytes[used..])?
            } else {
                self.step(bytes[used])?
            };
        }
        Ok(used)
    }

    fn next_object(&mut self) -> NextField {
        match self.objects_left.checked_sub(1) {
            Some(left) => {
                self.objects_left = left;
                NextField::Kind
            }
            None => NextField::Checksum(self.id_bytes),
        }
    }

    fn step(&mut self, byte: u8) -> io::Result<usize> {
        let continues = byte & 0x80 != 0;
        let after_size = |kind| match kind {
            _ if continues => NextField::Size(kind),
            OFFSET_DELTA => NextField::BaseOffset,
            ID_DELTA => NextField::BaseId(self.id_bytes),
            _ => NextField::Data,
        };
        self.next_field = match self.next_field {
            NextField::Header(at @ ..4) if byte != b"PACK"[at] => {
                return Err(protocol_error("a pack was expected"));
            }
            // The count is the header's last four bytes, which push the others out.
            NextField::Header(at) => {
                self.objects_left = self.objects_left << 8 | u32::from(byte);
                if at + 1 < HEADER_BYTES { NextField::Header(at + 1) } else { self.next_object() }
            }
            NextField::Kind => after_size(byte >> 4 & 7),
            NextField::Size(kind) => after_size(kind),
            NextField::BaseOffset if continues => NextField::BaseOffset,
            NextField::BaseOffset | NextField::BaseId(..=1) | NextField::Data => NextField::Data,
            NextField::BaseId(left) => NextField::BaseId(left - 1),
            NextField::Checksum(..=1) | NextField::Nothing => NextField::Nothing,
            NextField::Checksum(left) => NextField::Checksum(left - 1),
        };
        Ok(1)
    }

    fn inflate(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let before = self.inflater.total_in();
        let status = self.inflater.decompress(bytes, &mut self.discarded, FlushDecompress::None);
        let used = (self.inflater.total_in() - before) as usize;
        match status {
            Ok(Status::Ok) => {}
            Ok(Status::StreamEnd) => {
                self.inflater.reset(true);
                self.next_field = self.next_object();
            }
            Ok(Status::BufError) | Err(_) => return Err(protocol_error("the pack is corrupt")),
        }
        Ok(used)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use flate2::{Compression, write::ZlibEncoder};
    use std::io::Write;

    /// It holds a blob, a delta against an offset and a delta against an id.
    fn pack() -> Vec<u8> {
        let mut pack = b"PACK\0\0\0\x02\0\0\0\x03".to_vec();
        for header in [&b"\xb4\x01"[..], b"\x64\x81\x05", &[&[0x74][..], &[0xff; 20]].concat()] {
            let mut object = ZlibEncoder::new(header.to_vec(), Compression::fast());
            object.write_all(b"content").unwrap();
            pack.extend(object.finish().unwrap());
        }
        [pack, vec![0; 20]].concat()
    }

    #[test]
    fn the_end_is_found_however_the_pack_is_cut_up() {
        let bytes = [pack(), b"more".into()].concat();
        for size in 1..bytes.len() {
            let mut end = PackEnd::new(20);
            let used: usize = bytes.chunks(size).map(|piece| end.advance(piece).unwrap()).sum();
            assert_eq!((used, end.is_reached()), (pack().len(), true), "in pieces of {size}");
        }
    }

    #[test]
    fn anything_but_a_pack_is_an_error() {
        assert!(PackEnd::new(20).advance(b"0000").is_err());
        assert!(PackEnd::new(20).advance(&[&pack()[..14], b"no zlib"].concat()).is_err());
    }
}
