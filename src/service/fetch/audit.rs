//! A fetch's entry in the audit log. Only the reply shows whether a request ended in a pack.

use crate::audit::Event;
use crate::git::pktline::DATA_BAND;
use crate::job::Job;
use crate::request::exchange::{Exchange, ReplyWatcher};
use crate::request::failure::Failure;
use crate::request::route::{Action, Dumb, Service};

/// These are the four digits of a packet's length, its band, and the byte after that.
const HEAD_BYTES: usize = 6;

/// Runs `serve`, and records it if it sent objects or an archive.
pub fn record_if_sent(
    job: &Job,
    exchange: &mut Exchange,
    serve: impl FnOnce(&mut Exchange) -> Result<(), Failure>,
) -> Result<(), Failure> {
    if job.config.audit.is_none() {
        return serve(exchange);
    }
    let action = &job.request.action;
    if matches!(action, Action::Rpc(service) | Action::Session(service) if *service != Service::ReceivePack) {
        let is_archive =
            matches!(action, Action::Rpc(Service::UploadArchive) | Action::Session(Service::UploadArchive));
        exchange.watcher = Some(Box::new(PackDetector { is_archive, ..PackDetector::default() }));
    }
    let result = serve(exchange);

    let mut event = Event::routine("fetch").with("service", action.label());
    if matches!(action, Action::Dumb(Dumb::Pack | Dumb::LooseObject)) && exchange.outcome.sent > 0 {
        event = event.with("file", &job.request.resource);
    } else if !exchange.watcher.take().is_some_and(|watcher| watcher.has_found()) {
        return result;
    }
    let event = event.with_json("bytes", exchange.outcome.sent);
    job.audit(if result.is_ok() { event } else { event.result("cut") }, exchange);
    result
}

/// Follows the packets of a reply up to the start of a pack or an archive.
#[derive(Default)]
struct PackDetector {
    is_archive: bool,
    /// This collects the first [`HEAD_BYTES`] of each packet.
    head: Vec<u8>,
    bytes_to_skip: usize,
    has_found: bool,
}

impl ReplyWatcher for PackDetector {
    fn see(&mut self, mut bytes: &[u8]) {
        while !self.has_found {
            let skipped = self.bytes_to_skip.min(bytes.len());
            self.bytes_to_skip -= skipped;
            let Some((byte, rest)) = bytes[skipped..].split_first() else { return };
            bytes = rest;
            self.head.push(*byte);
            let Some(digits) = self.head.get(..4) else { continue };
            let length = str::from_utf8(digits).ok().and_then(|text| usize::from_str_radix(text, 16).ok());
            let Some(length) = length else {
                // This is a pack that comes without packets.
                self.has_found = true;
                return;
            };
            if self.head.len() >= length.min(HEAD_BYTES) {
                // With `sideband-all`, the lines before a pack are on the data band too. None starts with `P`.
                self.has_found =
                    matches!(self.head[4..], [DATA_BAND, first] if self.is_archive || first == b'P');
                self.bytes_to_skip = length.saturating_sub(self.head.len());
                self.head.clear();
            }
        }
    }

    fn has_found(&self) -> bool {
        self.has_found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pack_is_found_however_the_reply_is_cut_up() {
        for (reply, has_pack) in [
            ("0008NAK\nPACK", true),
            ("000dpackfile\n0007\x02..0009\x01PACK", true),
            ("0008ACK\n00000008\x01tar", true),
            ("0015\x01acknowledgments\n0009\x01NAK\n0005\x010000", false),
            ("000e\x01packfile\n0009\x01PACK", true),
            ("000da \x01 PACK\n000100040000", false),
        ] {
            for size in 1..=reply.len() {
                let mut start =
                    PackDetector { is_archive: reply.ends_with("tar"), ..PackDetector::default() };
                reply.as_bytes().chunks(size).for_each(|piece| start.see(piece));
                assert_eq!(start.has_found(), has_pack, "{reply:?} in pieces of {size}");
            }
        }
    }
}
