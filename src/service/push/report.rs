//! The status report of a push: git's own, or ours in its place.

use super::commands::{Commands, MAX_COMMAND_BYTES, RefusedUpdate};
use crate::git::pktline::{self, DATA_BAND, FLUSH, MESSAGE_BAND, Packet};
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use std::collections::HashMap;

/// A refused push, none of whose refs has moved.
pub struct Rejection {
    /// A client that asked for no report gets this instead.
    kind: FailureKind,
    /// The key is the update's index.
    reasons: HashMap<usize, String>,
    /// The other updates get this reason.
    general: String,
    /// Git shows this after `remote:`.
    pub message: Vec<u8>,
}

impl Rejection {
    pub fn of_all(kind: FailureKind, reason: String) -> Self {
        Self { kind, reasons: HashMap::new(), general: reason, message: Vec::new() }
    }

    /// Rejects every ref with the failure's text, and logs its cause.
    pub fn of_failure(failure: Failure, exchange: &mut Exchange) -> Self {
        exchange.log(failure.log.as_deref().unwrap_or_default());
        Self::of_all(failure.kind, failure.text)
    }

    /// Gives each of `refused` its own reason, and logs those.
    pub fn of_some(commands: &Commands, refused: Vec<RefusedUpdate>, exchange: &mut Exchange) -> Self {
        /// A mirror push may have every one of its refs refused.
        const MAX_LOGGED_REFUSALS: usize = 20;
        for RefusedUpdate { index, failure } in refused.iter().take(MAX_LOGGED_REFUSALS) {
            let (name, cause) =
                (&commands.updates[*index].name, failure.log.as_ref().unwrap_or(&failure.text));
            exchange.log(format!("push to {name:?} refused: {cause}"));
        }
        let reasons = refused.into_iter().map(|one| (one.index, one.failure.text)).collect();
        Self {
            reasons,
            ..Self::of_all(FailureKind::Forbidden, "another ref of this push was refused".into())
        }
    }

    /// Returns the reason for the update with this index.
    pub fn reason(&self, index: usize) -> &str {
        self.reasons.get(&index).unwrap_or(&self.general)
    }

    pub fn send(self, commands: &Commands, exchange: &mut Exchange) -> Result<(), Failure> {
        if !commands.wants_report() {
            let first = self.reasons.into_iter().min().map(|(_, reason)| reason);
            return Err(Failure::new(self.kind, first.unwrap_or(self.general)));
        }
        let mut report = pktline::packet(&[b"unpack ok\n"]);
        for (index, update) in commands.updates.iter().enumerate() {
            let reason = self.reason(index);
            report.extend(pktline::packet(&[b"ng ", &update.name, b" ", reason.as_bytes(), b"\n"]));
        }
        report.extend(FLUSH);
        if commands.has_side_band() {
            let bands = [pktline::on_band(MESSAGE_BAND, &self.message), pktline::on_band(DATA_BAND, &report)];
            report = [&bands[0], &bands[1], FLUSH].concat();
        }
        exchange.write(&report)
    }
}

/// Git's output on its way to the client. While the gate may still have the last word, the report is
/// held back; messages and keep-alives never are.
pub struct StatusReport {
    is_held: bool,
    has_side_band: bool,
    /// This is the start of a packet whose end has not come yet.
    partial: Vec<u8>,
    held: Vec<u8>,
    has_begun: bool,
    is_whole: bool,
}

impl StatusReport {
    pub fn new(commands: &Commands, is_held: bool) -> Self {
        let has_side_band = commands.has_side_band();
        Self {
            is_held,
            has_side_band,
            partial: Vec::new(),
            held: Vec::new(),
            has_begun: false,
            is_whole: false,
        }
    }

    /// Returns the part of `output` that goes to the client now. It is whole packets, so that one
    /// of ours can follow.
    pub fn filter(&mut self, output: &[u8]) -> Result<Vec<u8>, Failure> {
        self.partial.extend(output);
        let (mut onward, mut rest) = (Vec::new(), &self.partial[..]);
        while let Some((packet, after)) =
            pktline::split(rest).map_err(|error| Failure::internal("git failed", error))?
        {
            let is_report =
                !self.has_side_band || matches!(packet, Packet::Flush | Packet::Data([DATA_BAND, _, ..]));
            self.has_begun |= is_report;
            let destination = if is_report && self.is_held { &mut self.held } else { &mut onward };
            destination.extend(&rest[..rest.len() - after.len()]);
            self.is_whole = packet == Packet::Flush;
            rest = after;
        }
        self.partial = rest.to_vec();
        if self.held.len() > 2 * MAX_COMMAND_BYTES {
            return Err(Failure::internal("git failed", "the status report is too large"));
        }
        Ok(onward)
    }

    /// Git begins its report once it has moved the refs, and before it runs `post-receive`.
    pub fn has_begun(&self) -> bool {
        self.has_begun
    }

    /// Whether git has said all that the client waits for.
    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// Returns the lines of a report that is held, without their line ends.
    pub fn lines(&self) -> Vec<Vec<u8>> {
        let unwrapped: Vec<u8>;
        let mut report = &self.held[..];
        if self.has_side_band {
            unwrapped = payloads(report).flat_map(|payload| payload.iter().skip(1).copied()).collect();
            report = &unwrapped;
        }
        payloads(report).map(|line| line.strip_suffix(b"\n").unwrap_or(line).to_vec()).collect()
    }

    /// Lets git's report stand. If it was held, `message` is shown before it.
    pub fn release(self, message: &[u8], exchange: &mut Exchange) -> Result<(), Failure> {
        if self.is_held && self.has_side_band && !message.is_empty() {
            exchange.write(&pktline::on_band(MESSAGE_BAND, message))?;
        }
        exchange.write(&self.held)
    }
}

/// Returns the payloads of the packets up to the first flush.
fn payloads(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (Packet::Data(payload), rest) = pktline::split(bytes).ok()?? else { return None };
        bytes = rest;
        Some(payload)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(capabilities: &str, is_held: bool) -> StatusReport {
        let line = format!("{0} {0} refs/a\0{capabilities}", "1".repeat(40));
        let bytes = [&pktline::packet(&[line.as_bytes()]), FLUSH].concat();
        StatusReport::new(&Commands::read(&mut &bytes[..]).unwrap(), is_held)
    }

    #[test]
    fn a_held_report_lets_messages_and_keep_alives_pass() {
        let mut report = report("side-band-64k", true);
        let passed = report.filter(b"0007\x02hi0005\x010017\x01000eunpack ok\n00000000").unwrap();
        assert_eq!(passed, b"0007\x02hi0005\x01");
        assert_eq!(report.lines(), [b"unpack ok"]);
        assert!(report.is_whole());
    }

    #[test]
    fn only_whole_packets_are_passed_on() {
        let mut report = report("", false);
        assert_eq!(report.filter(b"000eunpack").unwrap(), b"");
        assert_eq!(report.filter(b" ok\n00").unwrap(), b"000eunpack ok\n");
        assert!(!report.is_whole());
    }
}
