//! Git's packet lines: four hex digits of length, which count themselves, then the payload.

use crate::base::log::sanitize_line;
use std::io::{self, ErrorKind, Read};

pub const FLUSH: &[u8] = b"0000";
/// Git's largest packet is 65,520 bytes with its length.
pub const MAX_PAYLOAD: usize = 65_516;

/// On the side band, the first byte of each payload names its channel.
pub const DATA_BAND: u8 = 1;
pub const MESSAGE_BAND: u8 = 2;
pub const ERROR_BAND: u8 = 3;

#[derive(Debug, PartialEq, Eq)]
pub enum Packet<'a> {
    Flush,
    /// This is protocol v2's delimiter, or its end of response.
    Marker,
    Data(&'a [u8]),
}

/// The wording is git's, so that the log reads the same.
pub fn protocol_error(cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("protocol error: {cause}"))
}

/// Returns the length of the whole packet that starts with `digits`.
fn whole_length(digits: &[u8; 4]) -> io::Result<usize> {
    let mut bytes = [0; 2];
    hex::decode_to_slice(digits, &mut bytes)
        .map_err(|_| protocol_error(format_args!("bad line length character: {}", sanitize_line(digits))))?;
    match usize::from(u16::from_be_bytes(bytes)) {
        0..=2 => Ok(4),
        length if length == 3 || length > MAX_PAYLOAD + 4 => {
            Err(protocol_error(format_args!("bad line length {length}")))
        }
        length => Ok(length),
    }
}

/// Returns the first packet of `bytes` and what follows it, or `None` if the packet is incomplete.
pub fn split(bytes: &[u8]) -> io::Result<Option<(Packet<'_>, &[u8])>> {
    let Some(digits) = bytes.first_chunk() else { return Ok(None) };
    let Some((whole, rest)) = bytes.split_at_checked(whole_length(digits)?) else { return Ok(None) };
    Ok(Some((classify(whole), rest)))
}

/// Reads one packet, and appends all of its bytes to `raw`.
pub fn read<'a>(source: &mut impl Read, raw: &'a mut Vec<u8>) -> io::Result<Packet<'a>> {
    let (start, mut digits) = (raw.len(), [0; 4]);
    source.read_exact(&mut digits)?;
    raw.extend(digits);
    raw.resize(start + whole_length(&digits)?, 0);
    source.read_exact(&mut raw[start + 4..])?;
    Ok(classify(&raw[start..]))
}

fn classify(whole: &[u8]) -> Packet<'_> {
    match whole {
        b"0000" => Packet::Flush,
        b"0001" | b"0002" => Packet::Marker,
        _ => Packet::Data(&whole[4..]),
    }
}

/// Joins `parts` into one packet, and cuts off what does not fit.
pub fn packet(parts: &[&[u8]]) -> Vec<u8> {
    let payload = parts.concat();
    let payload = &payload[..payload.len().min(MAX_PAYLOAD)];
    [format!("{:04x}", payload.len() + 4).as_bytes(), payload].concat()
}

/// Puts `bytes` on one channel of the side band, in as many packets as it takes.
pub fn on_band(band: u8, bytes: &[u8]) -> Vec<u8> {
    bytes.chunks(MAX_PAYLOAD - 1).flat_map(|chunk| packet(&[&[band], chunk])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_are_split_where_their_lengths_say() {
        assert_eq!(split(b"0006ab0000").unwrap(), Some((Packet::Data(b"ab"), FLUSH)));
        assert_eq!(split(b"0001").unwrap(), Some((Packet::Marker, &b""[..])));
        assert_eq!(split(b"0006a").unwrap(), None);
        for wrong in ["0003", "fff1", "+004", "00 5"] {
            assert!(split(wrong.as_bytes()).is_err(), "{wrong}");
        }
    }
}
