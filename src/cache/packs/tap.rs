//! Taking over from `git upload-pack` at the moment when it would have a pack made.
//!
//! Its `uploadpack.packObjectsHook` makes no pack here. The hook prints a greeting and what it was asked
//! for, and upload-pack sends that on as if it were the pack. The gate takes it out of the reply, and puts
//! the pack in its place. So a client that reads slowly ties up no process.

use super::order::{FILTER, KNOWN_ARGUMENTS};
use crate::base::log::sanitize_line;
use crate::base::os;
use crate::git::command::config_in_environment;
use crate::git::pktline::{self, DATA_BAND, MESSAGE_BAND, Packet};
use bstr::ByteSlice;
use std::process::Command;

/// Git starts the hook with it.
pub const SHELL: &str = "/bin/sh";
/// The hook says this on stderr, followed by the argument, before it leaves a pack to git.
const UNKNOWN_ARGUMENT: &str = "git upload-pack passes an argument that the gate does not know: ";
const HOOK_NOT_RUN: &str = "git did not run the gate's uploadpack.packObjectsHook";
/// The data in a packet of the first `side-band`, before `side-band-64k`.
const SMALL_PACKET: usize = 995;
/// The greeting is padded to more than that, so that its first packet shows which the client asked for.
const PADDING: usize = 1000;
/// Over a million objects that the client wants or has.
const MAX_ORDER: usize = 64 << 20;

/// How the client expects the pack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Raw,
    /// On the side band, with at most this much data in a packet.
    Band(usize),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    /// For the client.
    Reply(Vec<u8>),
    /// What the hook printed after its greeting.
    Order(Vec<u8>, Framing),
}

pub struct Tap {
    /// Random, so that no content of a repository can pass for it.
    greeting: String,
    unread: Vec<u8>,
    order: Option<(Vec<u8>, Framing)>,
    /// The output is no longer in packets, so it is passed on as it is.
    is_opaque: bool,
    /// Why git has sent a pack by itself, if it has.
    pub bypass_reason: Option<String>,
}

#[derive(Debug)]
pub struct TooLarge;

impl Tap {
    pub fn new() -> Self {
        // Upload-pack takes for the pack only what starts like one.
        let greeting = format!("PACK-{}", hex::encode(os::random::<12>()));
        Self { greeting, unread: Vec::new(), order: None, is_opaque: false, bypass_reason: None }
    }

    /// Gives `upload_pack` the hook. That leaves to git an order with any argument that is not known here.
    pub fn install(&self, upload_pack: &mut Command) {
        let known = KNOWN_ARGUMENTS.map(|argument| format!("\"{argument}\"")).join("|");
        // Upload-pack writes the whole order before it reads, so the hook must read it all before it
        // writes. `tail` does, and an order that it cuts is still long enough to be refused.
        let hook = format!(
            r#"order() {{ for word; do case $word in {known}|{FILTER}*) ;; *) echo "{UNKNOWN_ARGUMENT}${{word%%=*}}" >&2; exec "$@" ;; esac; done; printf "%s%{PADDING}s" {} ""; printf "%s\000" "$@"; PATH=$PATH:/usr/bin:/bin; exec tail -c {}; }}; order"#,
            self.greeting,
            2 * MAX_ORDER
        );
        // Not an argument, so that a hook which a wrapper around git sets with `-c` still wins.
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
        if self.order.as_ref().is_some_and(|(text, _)| text.len() > MAX_ORDER) {
            return Err(TooLarge);
        }
        Ok(pieces)
    }

    /// At the end of the output: a packet that was cut short.
    pub fn into_rest(self) -> Vec<u8> {
        if self.order.is_some() { Vec::new() } else { self.unread }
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
        if let Some((text, Framing::Raw)) = &mut self.order {
            text.extend(bytes);
            // An empty line ends the input of pack-objects, and no flush packet follows.
            if text.ends_with(b"\n\n") {
                self.end_order(pieces);
            }
            return Some(bytes.len());
        }
        let greeting = self.greeting.as_bytes();
        if bytes.starts_with(greeting) {
            self.order = Some((Vec::new(), Framing::Raw));
            return Some(greeting.len());
        }
        if greeting.starts_with(bytes) {
            return None;
        }
        let Ok(split) = pktline::split(bytes) else {
            self.is_opaque = true;
            self.notice_pack(bytes);
            return Some(0);
        };
        let (packet, rest) = split?;
        let length = bytes.len() - rest.len();
        match (packet, &mut self.order) {
            (Packet::Data([DATA_BAND, data @ ..]), Some((text, _))) => text.extend(data),
            (Packet::Flush, Some(_)) => self.end_order(pieces),
            (Packet::Data([DATA_BAND, data @ ..]), None) if data.starts_with(greeting) => {
                let room = if data.len() > SMALL_PACKET { pktline::MAX_PAYLOAD - 1 } else { SMALL_PACKET };
                self.order = Some((data[greeting.len()..].to_vec(), Framing::Band(room)));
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

    fn end_order(&mut self, pieces: &mut Vec<Piece>) {
        if let Some((text, framing)) = self.order.take() {
            pieces.push(Piece::Order(text.trim_start().to_vec(), framing));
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

    const ORDER: &[u8] = b"git\0pack-objects\0abc\n--not\n\n";

    /// Feeds the output that `output` makes of the hook's, a byte at a time.
    fn tapped(output: impl Fn(&[u8]) -> Vec<u8>) -> (Vec<u8>, Vec<Piece>) {
        let mut tap = Tap::new();
        let printed = [tap.greeting.as_bytes(), &[b' '; PADDING], ORDER].concat();
        let (mut reply, mut orders) = (Vec::new(), Vec::new());
        for byte in output(&printed) {
            for piece in tap.feed(&[byte]).unwrap() {
                match piece {
                    Piece::Reply(bytes) => reply.extend(bytes),
                    order => orders.push(order),
                }
            }
        }
        ([reply, tap.into_rest()].concat(), orders)
    }

    #[test]
    fn an_order_is_found_in_each_framing_wherever_the_output_is_cut() {
        let in_packets = |printed: &[u8], size| -> Vec<u8> {
            let packets = printed.chunks(size).flat_map(|data| pktline::on_band(DATA_BAND, data));
            [b"0008NAK\n".to_vec(), packets.collect(), b"0000".to_vec()].concat()
        };
        let expected = |framing| (b"0008NAK\n".to_vec(), vec![Piece::Order(ORDER.into(), framing)]);
        assert_eq!(tapped(|printed| in_packets(printed, 65515)), expected(Framing::Band(65515)));
        assert_eq!(tapped(|printed| in_packets(printed, 995)), expected(Framing::Band(995)));
        assert_eq!(tapped(|printed| [b"0008NAK\n", printed].concat()), expected(Framing::Raw));
    }

    #[test]
    fn all_else_passes_unchanged() {
        for output in [&b"0008NAK\nPACK\0\0\0\x020000"[..], b"0009\x01PACK0000", b"0008NAK\n00ffcut"] {
            assert_eq!(tapped(|_| output.to_vec()), (output.to_vec(), Vec::new()));
        }
    }
}
