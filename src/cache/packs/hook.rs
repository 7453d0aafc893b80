//! The `uploadpack.packObjectsHook` by which the gate takes over from upload-pack, and its output.
//!
//! The hook builds no pack. It prints a marker and what it was asked for, and upload-pack sends
//! that on as if it were the pack. The gate takes it out of the reply, and puts the pack in its
//! place. So a client that reads slowly ties up no process.

use super::request::{FILTER, KNOWN_ARGUMENTS};
use crate::base::log::sanitize_line;
use crate::base::os;
use crate::git::command::config_in_environment;
use crate::git::pktline::{self, DATA_BAND, MESSAGE_BAND, Packet};
use bstr::ByteSlice;
use std::process::Command;

/// Git starts the hook with this shell.
pub const SHELL: &str = "/bin/sh";
/// The hook says this on stderr, followed by the argument, before it leaves a pack to git.
const UNKNOWN_ARGUMENT: &str = "git upload-pack passes an argument that the gate does not know: ";
const HOOK_NOT_RUN: &str = "git did not run the gate's uploadpack.packObjectsHook";
/// A packet of `side-band`, as opposed to `side-band-64k`, holds this much data.
const SMALL_PACKET_BYTES: usize = 995;
/// The marker is padded to more than a small packet, so that its first packet shows which side band
/// the client asked for.
const PADDING_BYTES: usize = 1000;
/// This allows over a million objects that the client wants or has.
const MAX_REQUEST_BYTES: usize = 64 << 20;

/// This says how the client expects the pack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Raw,
    /// The pack goes on the side band, with at most this much data in a packet.
    Band(usize),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    /// These bytes are for the client.
    Reply(Vec<u8>),
    /// The hook printed this after its marker.
    Request(Vec<u8>, Framing),
}

pub struct PackHook {
    /// The marker is random, so that no content of a repository can pass for it.
    marker: String,
    unread: Vec<u8>,
    request: Option<(Vec<u8>, Framing)>,
    /// The output is no longer in packets, so it is passed on as it is.
    is_opaque: bool,
    /// This says why git has sent a pack by itself, if it has.
    pub bypass_reason: Option<String>,
}

#[derive(Debug)]
pub struct TooLarge;

impl PackHook {
    pub fn new() -> Self {
        // Upload-pack takes the hook's output for a pack only if it starts like one.
        let marker = format!("PACK-{}", hex::encode(os::random::<12>()));
        Self { marker, unread: Vec::new(), request: None, is_opaque: false, bypass_reason: None }
    }

    /// Gives `upload_pack` the hook. If any argument is not known here, the hook runs git as usual.
    pub fn install(&self, upload_pack: &mut Command) {
        let known = KNOWN_ARGUMENTS.map(|argument| format!("\"{argument}\"")).join("|");
        // Upload-pack writes the whole request before it reads, so the hook must read it all before
        // it writes. `tail` does, and a request that it cuts is still long enough to be refused.
        let hook = format!(
            r#"order() {{ for word; do case $word in {known}|{FILTER}*) ;; *) echo "{UNKNOWN_ARGUMENT}${{word%%=*}}" >&2; exec "$@" ;; esac; done; printf "%s%{PADDING_BYTES}s" {} ""; printf "%s\000" "$@"; PATH=$PATH:/usr/bin:/bin; exec tail -c {}; }}; order"#,
            self.marker,
            2 * MAX_REQUEST_BYTES
        );
        // This is not passed with `-c`, so that a hook which a wrapper around git sets with `-c`
        // still wins.
        config_in_environment(upload_pack, "uploadpack.packobjectshook", &hook);
    }

    pub fn is_opaque(&self) -> bool {
        self.is_opaque
    }

    /// Takes more of upload-pack's output, and returns what is complete now.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<Vec<Piece>, TooLarge> {
        let mut unread = std::mem::take(&mut self.unread);
        unread.extend(bytes);
        let (mut rest, mut pieces) = (&unread[..], Vec::new());
        while let Some(length) = self.take_one(rest, &mut pieces) {
            rest = &rest[length..];
        }
        self.unread = rest.to_vec();
        if self.request.as_ref().is_some_and(|(text, _)| text.len() > MAX_REQUEST_BYTES) {
            return Err(TooLarge);
        }
        Ok(pieces)
    }

    /// Returns the last packet, if the output ended in the middle of one.
    pub fn into_rest(self) -> Vec<u8> {
        if self.request.is_some() { Vec::new() } else { self.unread }
    }

    /// Returns how much of `bytes` it has dealt with, or `None` if it needs more.
    fn take_one(&mut self, bytes: &[u8], pieces: &mut Vec<Piece>) -> Option<usize> {
        if bytes.is_empty() {
            return None;
        }
        if self.is_opaque {
            pass_on(bytes, pieces);
            return Some(bytes.len());
        }
        if let Some((text, Framing::Raw)) = &mut self.request {
            text.extend(bytes);
            // An empty line ends the input of pack-objects, and no flush packet follows.
            if text.ends_with(b"\n\n") {
                self.end_request(pieces);
            }
            return Some(bytes.len());
        }
        let marker = self.marker.as_bytes();
        if bytes.starts_with(marker) {
            self.request = Some((Vec::new(), Framing::Raw));
            return Some(marker.len());
        }
        if marker.starts_with(bytes) {
            return None;
        }
        let Ok(split) = pktline::split(bytes) else {
            self.is_opaque = true;
            self.notice_pack(bytes);
            return Some(0);
        };
        let (packet, rest) = split?;
        let length = bytes.len() - rest.len();
        match (packet, &mut self.request) {
            (Packet::Data([DATA_BAND, data @ ..]), Some((text, _))) => text.extend(data),
            (Packet::Flush, Some(_)) => self.end_request(pieces),
            (Packet::Data([DATA_BAND, data @ ..]), None) if data.starts_with(marker) => {
                let max_data_bytes = if data.len() > SMALL_PACKET_BYTES {
                    pktline::MAX_PAYLOAD - 1
                } else {
                    SMALL_PACKET_BYTES
                };
                self.request = Some((data[marker.len()..].to_vec(), Framing::Band(max_data_bytes)));
            }
            (Packet::Data([MESSAGE_BAND, text @ ..]), None)
                if text.starts_with(UNKNOWN_ARGUMENT.as_bytes()) =>
            {
                let (reason, progress) = text.split_once_str("\n").unwrap_or((text, b""));
                self.bypass_reason = Some(sanitize_line(reason));
                pass_on(&pktline::on_band(MESSAGE_BAND, progress), pieces);
            }
            (Packet::Data([DATA_BAND, data @ ..]), None) => {
                self.notice_pack(data);
                pass_on(&bytes[..length], pieces);
            }
            _ => pass_on(&bytes[..length], pieces),
        }
        Some(length)
    }

    fn notice_pack(&mut self, data: &[u8]) {
        if data.starts_with(b"PACK") {
            self.bypass_reason.get_or_insert_with(|| HOOK_NOT_RUN.into());
        }
    }

    fn end_request(&mut self, pieces: &mut Vec<Piece>) {
        if let Some((text, framing)) = self.request.take() {
            pieces.push(Piece::Request(text.trim_start().to_vec(), framing));
        }
    }
}

fn pass_on(bytes: &[u8], pieces: &mut Vec<Piece>) {
    match pieces.last_mut() {
        Some(Piece::Reply(reply)) => reply.extend(bytes),
        _ => pieces.push(Piece::Reply(bytes.to_vec())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUEST: &[u8] = b"git\0pack-objects\0abc\n--not\n\n";

    /// Feeds the output that `output` makes of the hook's, a byte at a time.
    fn split_output(output: impl Fn(&[u8]) -> Vec<u8>) -> (Vec<u8>, Vec<Piece>) {
        let mut hook = PackHook::new();
        let printed = [hook.marker.as_bytes(), &[b' '; PADDING_BYTES], REQUEST].concat();
        let (mut reply, mut requests) = (Vec::new(), Vec::new());
        for byte in output(&printed) {
            for piece in hook.feed(&[byte]).unwrap() {
                match piece {
                    Piece::Reply(bytes) => reply.extend(bytes),
                    request => requests.push(request),
                }
            }
        }
        ([reply, hook.into_rest()].concat(), requests)
    }

    #[test]
    fn a_request_is_found_in_each_framing_wherever_the_output_is_cut() {
        let in_packets = |printed: &[u8], size| -> Vec<u8> {
            let packets = printed.chunks(size).flat_map(|data| pktline::on_band(DATA_BAND, data));
            [b"0008NAK\n".to_vec(), packets.collect(), b"0000".to_vec()].concat()
        };
        let expected = |framing| (b"0008NAK\n".to_vec(), vec![Piece::Request(REQUEST.into(), framing)]);
        assert_eq!(split_output(|printed| in_packets(printed, 65515)), expected(Framing::Band(65515)));
        assert_eq!(split_output(|printed| in_packets(printed, 995)), expected(Framing::Band(995)));
        assert_eq!(split_output(|printed| [b"0008NAK\n", printed].concat()), expected(Framing::Raw));
    }

    #[test]
    fn all_else_passes_unchanged() {
        for output in [&b"0008NAK\nPACK\0\0\0\x020000"[..], b"0009\x01PACK0000", b"0008NAK\n00ffcut"] {
            assert_eq!(split_output(|_| output.to_vec()), (output.to_vec(), Vec::new()));
        }
    }
}
