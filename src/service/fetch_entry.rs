//! A fetch's entry in the audit log. Only the reply shows whether a request ended in a pack.

use super::job::Job;
use super::stream::{Run, Work, conclude};
use crate::audit::Event;
use crate::git::pktline::DATA_BAND;
use crate::repository::Repository;
use crate::request::exchange::{Exchange, Watcher};
use crate::request::failure::Failure;
use crate::request::route::{Action, Dumb, Service};
use std::io::Write;
use std::process::Stdio;

/// Runs `serve`, and records it if it sent objects or an archive.
pub fn around(
    job: &Job,
    exchange: &mut Exchange,
    serve: impl FnOnce(&mut Exchange) -> Result<(), Failure>,
) -> Result<(), Failure> {
    if job.config.audit.is_none() {
        return serve(exchange);
    }
    let action = &job.request.action;
    if matches!(action, Action::Call(service) | Action::Session(service) if *service != Service::ReceivePack)
    {
        exchange.watcher = Some(Box::new(PackStart::default()));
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

/// An SSH session whose output passes through the gate, where otherwise git would take the gate's place.
pub fn session(job: &Job, at: &Repository, service: Service, exchange: &mut Exchange) -> Result<(), Failure> {
    let mut command = job.git(at);
    command.arg(service.name()).arg(".").stdin(Stdio::inherit()).stdout(Stdio::piped());
    exchange.prepare(service.head("result"), Vec::new());
    let ending = Run::new(job, Work::Pack, command).pour_into(exchange)?;
    let _ = std::io::stderr().write_all(&ending.stderr);
    conclude(&ending, exchange)
}

/// Follows the packets of a reply up to the first data on the side band, or to a pack that comes bare.
#[derive(Default)]
struct PackStart {
    /// Of the packet that is arriving: its length and its first byte.
    head: Vec<u8>,
    /// What is left of that packet.
    skip: usize,
    has_found: bool,
}

impl Watcher for PackStart {
    fn see(&mut self, mut bytes: &[u8]) {
        while !self.has_found {
            let skipped = self.skip.min(bytes.len());
            self.skip -= skipped;
            let Some((byte, rest)) = bytes[skipped..].split_first() else { return };
            bytes = rest;
            self.head.push(*byte);
            let Some(digits) = self.head.get(..4) else { continue };
            let length = str::from_utf8(digits).ok().and_then(|text| usize::from_str_radix(text, 16).ok());
            match (length, self.head.get(4)) {
                (None, _) | (_, Some(&DATA_BAND)) => self.has_found = true,
                (Some(0..=4), _) => self.head.clear(),
                (Some(length), Some(_)) => {
                    self.skip = length - self.head.len();
                    self.head.clear();
                }
                (Some(_), None) => {}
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
            ("000da \x01 PACK\n000100040000", false),
        ] {
            for size in 1..=reply.len() {
                let mut start = PackStart::default();
                reply.as_bytes().chunks(size).for_each(|piece| start.see(piece));
                assert_eq!(start.has_found(), has_pack, "{reply:?} in pieces of {size}");
            }
        }
    }
}
