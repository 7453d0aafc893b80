//! Git's pkt-line framing.

pub const FLUSH: &[u8] = b"0000";
pub const DELIMITER: &[u8] = b"0001";

pub fn line(data: impl AsRef<[u8]>) -> Vec<u8> {
    let data = data.as_ref();
    [format!("{:04x}", data.len() + 4).as_bytes(), data].concat()
}

/// The body of a protocol v2 request.
pub fn command(name: &str, arguments: &[&str]) -> Vec<u8> {
    let mut body = [line(format!("command={name}\n")), DELIMITER.into()].concat();
    body.extend(arguments.iter().flat_map(|argument| line(format!("{argument}\n"))));
    body.extend(FLUSH);
    body
}

/// The data of each packet that has any. Panics on broken framing.
#[track_caller]
pub fn payloads(mut stream: &[u8]) -> Vec<&[u8]> {
    let mut payloads = Vec::new();
    while !stream.is_empty() {
        let length =
            stream.get(..4).and_then(|hex| usize::from_str_radix(str::from_utf8(hex).ok()?, 16).ok());
        let Some((packet, rest)) = length.and_then(|length| stream.split_at_checked(length.max(4))) else {
            panic!("not a packet: {}", stream[..stream.len().min(200)].escape_ascii());
        };
        payloads.extend(Some(&packet[4..]).filter(|data| !data.is_empty()));
        stream = rest;
    }
    payloads
}

/// All that was sent on one side band: 1 is data, 2 progress, 3 a fatal error.
#[track_caller]
pub fn band(stream: &[u8], number: u8) -> Vec<u8> {
    payloads(stream).iter().filter_map(|data| data.strip_prefix(&[number])).collect::<Vec<_>>().concat()
}
