//! FastCGI's records, and the name-value pairs in them.

pub const HEADER_BYTES: usize = 8;
const VERSION: u8 = 1;
/// This is the largest content that needs no padding.
pub const MAX_CONTENT_BYTES: usize = 65_528;

pub const BEGIN_REQUEST: u8 = 1;
pub const ABORT_REQUEST: u8 = 2;
pub const END_REQUEST: u8 = 3;
pub const PARAMS: u8 = 4;
pub const STDIN: u8 = 5;
pub const STDOUT: u8 = 6;
pub const STDERR: u8 = 7;
pub const GET_VALUES: u8 = 9;
pub const GET_VALUES_RESULT: u8 = 10;
pub const UNKNOWN_TYPE: u8 = 11;

/// An `END_REQUEST` record says with this how the request ended.
#[derive(Clone, Copy)]
pub enum ProtocolStatus {
    Complete = 0,
    CannotMultiplex = 1,
    UnknownRole = 3,
}

#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub kind: u8,
    /// This is 0 in a management record.
    pub request: u16,
    pub length: usize,
    pub padding: usize,
}

impl Header {
    /// Returns `None` if this is not FastCGI.
    pub fn parse(bytes: [u8; HEADER_BYTES]) -> Option<Self> {
        let [version, kind, id_high, id_low, high, low, padding, _] = bytes;
        let (request, length) = (u16::from_be_bytes([id_high, id_low]), u16::from_be_bytes([high, low]));
        (version == VERSION).then_some(Self { kind, request, length: length.into(), padding: padding.into() })
    }
}

/// Appends the start of a record, for content of at most [`MAX_CONTENT_BYTES`].
pub fn put_header(out: &mut Vec<u8>, kind: u8, request: u16, length: usize) {
    let ([id_high, id_low], [high, low]) = (request.to_be_bytes(), (length as u16).to_be_bytes());
    out.extend([VERSION, kind, id_high, id_low, high, low, 0, 0]);
}

/// Appends one record. Empty content ends a stream.
pub fn put(out: &mut Vec<u8>, kind: u8, request: u16, content: &[u8]) {
    put_header(out, kind, request, content.len());
    out.extend(content);
}

/// Appends `bytes` to a stream, in as many records as it takes.
pub fn put_stream(out: &mut Vec<u8>, kind: u8, request: u16, bytes: &[u8]) {
    bytes.chunks(MAX_CONTENT_BYTES).for_each(|chunk| put(out, kind, request, chunk));
}

pub fn put_end(out: &mut Vec<u8>, request: u16, status: ProtocolStatus) {
    put(out, END_REQUEST, request, &[0, 0, 0, 0, status as u8, 0, 0, 0]);
}

/// Calls `each` with every name and value. Returns `None` if a length runs past the end.
pub fn pairs<'a>(mut bytes: &'a [u8], mut each: impl FnMut(&'a [u8], &'a [u8])) -> Option<()> {
    while !bytes.is_empty() {
        let (name_length, value_length) = (take_length(&mut bytes)?, take_length(&mut bytes)?);
        each(bytes.split_off(..name_length)?, bytes.split_off(..value_length)?);
    }
    Some(())
}

/// A length takes one byte, or four if the first has its top bit set.
fn take_length(bytes: &mut &[u8]) -> Option<usize> {
    let size = if bytes.first()? & 0x80 == 0 { 1 } else { 4 };
    let length = bytes.split_off(..size)?.iter().fold(0, |length, byte| length << 8 | usize::from(*byte));
    Some(length & 0x7fff_ffff)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_holds_its_numbers_with_the_high_byte_first() {
        let header = Header::parse([1, STDIN, 1, 2, 3, 4, 5, 0]).unwrap();
        assert_eq!((header.kind, header.request, header.length, header.padding), (STDIN, 0x102, 0x304, 5));
    }

    #[test]
    fn an_http_request_is_not_taken_for_a_record() {
        assert!(Header::parse(*b"GET / HT").is_none());
    }

    #[test]
    fn a_long_write_is_split_and_an_empty_one_does_not_end_the_stream() {
        let mut out = Vec::new();
        put_stream(&mut out, STDOUT, 1, b"");
        assert!(out.is_empty());
        put_stream(&mut out, STDOUT, 1, &vec![b'x'; MAX_CONTENT_BYTES + 1]);
        assert_eq!(out[..HEADER_BYTES], [1, STDOUT, 0, 1, 0xff, 0xf8, 0, 0]);
        assert_eq!(out[HEADER_BYTES + MAX_CONTENT_BYTES..], [1, STDOUT, 0, 1, 0, 1, 0, 0, b'x']);
    }

    #[test]
    fn a_pair_has_lengths_of_one_byte_or_four() {
        let mut found = Vec::new();
        pairs(b"\x01\x00A\x01\x80\0\0\x02Bcd", |name, value| found.push([name, value].join(&b'='))).unwrap();
        assert_eq!(found, [&b"A="[..], b"B=cd"]);
    }

    #[test]
    fn a_length_that_runs_past_the_end_is_an_error() {
        for bytes in [&b"\x01"[..], b"\x01\x02Ab", b"\x01\x80\0", b"\xff\xff\xff\xff\x00A"] {
            assert_eq!(pairs(bytes, |_, _| {}), None, "{}", bytes.escape_ascii());
        }
    }
}
