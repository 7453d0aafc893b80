//! The start of a push: which refs it wants to change. Whatever git could read in another way than
//! this parser is an error.

use crate::base::log::sanitize_line;
use crate::git::pktline::{self, Packet, protocol_error};
use crate::request::failure::{Failure, FailureKind};
use crate::verdict::Change;
use bstr::{BString, ByteSlice};
use std::collections::{BTreeSet, HashSet};
use std::io::{self, ErrorKind, Read};
use std::ops::Range;

/// This bounds all that comes before the pack. It is room for 200,000 refs at 160 bytes each.
pub const MAX_COMMAND_BYTES: usize = 32 << 20;

const SIGNATURES: [&str; 4] = ["PGP SIGNATURE", "PGP MESSAGE", "SIGNED MESSAGE", "SSH SIGNATURE"];

#[derive(Debug, Default)]
pub struct Commands {
    /// All of this was read from these bytes, which git gets too.
    pub raw: Vec<u8>,
    pub updates: Vec<Update>,
    pub is_signed: bool,
    capabilities: BString,
    /// The client's history is cut off at these commits. Each comes with the place of its packet in
    /// `raw`.
    shallows: Vec<(String, Range<usize>)>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Update {
    /// Both ids are hex digits, in lower case.
    pub old: String,
    pub new: String,
    pub name: BString,
}

/// One update that the gate refuses.
pub struct RefusedUpdate {
    /// This is its place in [`Commands::updates`].
    pub index: usize,
    pub failure: Failure,
}

impl Update {
    /// An update of an existing ref passes for a fast-forward until its objects show otherwise. Git
    /// holds the ref to `old`, so a false `old` changes nothing.
    pub fn change(&self) -> Change {
        let is_zero = |id: &str| id.bytes().all(|digit| digit == b'0');
        match (is_zero(&self.old), is_zero(&self.new)) {
            (_, true) => Change::Delete,
            (true, false) => Change::Create,
            (false, false) => Change::FastForward,
        }
    }

    fn parse(line: &[u8], digits: usize) -> io::Result<Self> {
        let id = |field: &[u8]| {
            (field.len() == digits && field.iter().all(u8::is_ascii_hexdigit))
                .then(|| sanitize_line(field).to_lowercase())
        };
        let mut fields = line.splitn_str(3, " ");
        match (fields.next().and_then(id), fields.next().and_then(id), fields.next()) {
            (Some(old), Some(new), Some(name)) => Ok(Self { old, new, name: name.into() }),
            _ => Err(protocol_error(format_args!("expected old/new/ref, got '{}'", sanitize_line(line)))),
        }
    }
}

/// Returns the next line, or `None` at a flush.
fn next_line(source: &mut impl Read, raw: &mut Vec<u8>) -> io::Result<Option<Vec<u8>>> {
    if raw.len() > MAX_COMMAND_BYTES {
        let cause =
            format!("the list of refs is larger than {} MiB; push fewer at a time", MAX_COMMAND_BYTES >> 20);
        return Err(io::Error::new(ErrorKind::FileTooLarge, cause));
    }
    match pktline::read(source, raw)? {
        Packet::Flush => Ok(None),
        Packet::Marker => Err(protocol_error("a push has no delimiter packets")),
        Packet::Data(line) => Ok(Some(line.to_vec())),
    }
}

impl Commands {
    /// Reads up to the pack, and no further.
    pub fn read(source: &mut impl Read) -> io::Result<Self> {
        let mut commands = Self::default();
        while let Some(line) = next_line(source, &mut commands.raw)? {
            let packet = commands.raw.len() - line.len() - 4..commands.raw.len();
            let line = line.strip_suffix(b"\n").unwrap_or(&line);
            if let Some(id) = line.strip_prefix(b"shallow ").filter(|id| !id.contains(&0)) {
                if id.iter().all(u8::is_ascii_hexdigit) {
                    commands.shallows.push((sanitize_line(id), packet));
                }
                continue;
            }
            let (line, capabilities) = line.split_once_str("\0").unwrap_or((line, b""));
            // Git would let a later line switch on what changes the meaning of the rest.
            if commands.is_signed
                || capabilities.contains(&0)
                || !(commands.updates.is_empty() || capabilities.is_empty())
            {
                return Err(protocol_error(
                    "capabilities and a certificate may come with the first command only",
                ));
            }
            if commands.updates.is_empty() {
                commands.capabilities = capabilities.into();
            }
            if line == b"push-cert" && commands.updates.is_empty() {
                commands.read_certificate(source)?;
            } else {
                commands.updates.push(Update::parse(line, commands.id_digits())?);
            }
        }
        if !commands.updates.is_empty() && commands.capability("push-options").is_some() {
            while next_line(source, &mut commands.raw)?.is_some() {}
        }
        Ok(commands)
    }

    /// A signed push has its commands between the certificate's header and its signature.
    fn read_certificate(&mut self, source: &mut impl Read) -> io::Result<()> {
        let malformed = || protocol_error("malformed push certificate");
        let mut text = Vec::new();
        loop {
            match next_line(source, &mut self.raw)?.filter(|line| !line.contains(&0)).ok_or_else(malformed)? {
                line if line == b"push-cert-end\n" => break,
                line => text.extend(line),
            }
        }
        let (_, body) = text.split_once_str("\n\n").ok_or_else(malformed)?;
        let (lines, signature) = body.split_once_str("\n-----BEGIN ").ok_or_else(malformed)?;
        let is_known = SIGNATURES.iter().any(|kind| signature.starts_with(format!("{kind}-----").as_bytes()));
        // Git takes the last signature, and would read an earlier one as commands.
        if !is_known || signature.contains_str("-----BEGIN ") {
            return Err(malformed());
        }
        let digits = self.id_digits();
        self.updates =
            lines.split_str("\n").map(|line| Update::parse(line, digits)).collect::<Result<_, _>>()?;
        self.is_signed = true;
        Ok(())
    }

    pub fn shallow_commits(&self) -> impl Iterator<Item = &str> {
        self.shallows.iter().map(|(id, _)| id.as_str())
    }

    /// Returns the bytes for git, without the lines that call any of `complete` shallow.
    pub fn raw_without_shallows(&self, complete: &BTreeSet<String>) -> Vec<u8> {
        let (mut kept, mut position) = (Vec::new(), 0);
        for (_, packet) in self.shallows.iter().filter(|(id, _)| complete.contains(id)) {
            kept.extend(&self.raw[position..packet.start]);
            position = packet.end;
        }
        kept.extend(&self.raw[position..]);
        kept
    }

    /// Returns the value of a capability, which is empty if it has none.
    fn capability(&self, name: &str) -> Option<&[u8]> {
        self.capabilities.fields_with(|c| " \t\n\r".contains(c)).find_map(|word| {
            let (key, value) = word.split_once_str("=").unwrap_or((word, b""));
            (key == name.as_bytes()).then_some(value)
        })
    }

    pub fn uses_sha256(&self) -> bool {
        self.capability("object-format") == Some(b"sha256")
    }

    pub fn id_digits(&self) -> usize {
        if self.uses_sha256() { 64 } else { 40 }
    }

    pub fn has_side_band(&self) -> bool {
        self.capability("side-band-64k").is_some()
    }

    pub fn wants_report(&self) -> bool {
        self.capability("report-status").or(self.capability("report-status-v2")).is_some()
    }

    pub fn has_pack(&self) -> bool {
        self.updates.iter().any(|update| update.change() != Change::Delete)
    }

    /// Refuses the updates that no rule or policy should have to make sense of.
    pub fn invalid_updates<'a>(&'a self) -> Vec<RefusedUpdate> {
        let mut seen = HashSet::new();
        let mut fault = |name| match () {
            () if !is_ref_name(name) => Some("funny refname"),
            () if !seen.insert(name) => Some("named twice in one push"),
            () => None,
        };
        let refusal = |(index, update): (usize, &'a Update)| {
            Some(RefusedUpdate { index, failure: Failure::new(FailureKind::Forbidden, fault(&update.name)?) })
        };
        self.updates.iter().enumerate().filter_map(refusal).collect()
    }
}

/// Applies the rules of `git check-ref-format`. The name must also lie under `refs/` and fit in a
/// path.
fn is_ref_name(name: &[u8]) -> bool {
    let is_fit = |part: &[u8]| !part.is_empty() && !part.starts_with(b".") && !part.ends_with(b".lock");
    name.starts_with(b"refs/")
        && name.len() <= 4096
        && name.split_str("/").all(is_fit)
        && !name.iter().any(|byte| byte.is_ascii_control() || b" ~^:?*[\\".contains(byte))
        && !(name.contains_str("..") || name.contains_str("@{") || name.ends_with(b"."))
}

#[cfg(test)]
mod tests {
    use super::*;

    const OLD: &str = "1111111111111111111111111111111111111111";
    const NEW: &str = "abcdefabcdefabcdefabcdefabcdefabcdefabcd";
    const ZERO: &str = "0000000000000000000000000000000000000000";

    /// An empty line stands for a flush packet.
    fn packets(lines: &[&str]) -> Vec<u8> {
        let packet = |line: &&str| {
            if line.is_empty() { b"0000".to_vec() } else { pktline::packet(&[line.as_bytes()]) }
        };
        lines.iter().flat_map(packet).collect()
    }

    fn read(lines: &[&str]) -> io::Result<Commands> {
        Commands::read(&mut &packets(lines)[..])
    }

    #[test]
    fn reading_stops_where_the_pack_begins() {
        let bytes = [
            packets(&[&format!("{OLD} {NEW} refs/heads/a\0 push-options"), "", "option", ""]),
            b"PACK".into(),
        ]
        .concat();
        let mut rest = &bytes[..];
        let commands = Commands::read(&mut rest).unwrap();
        assert_eq!((rest, &commands.raw[..]), (&b"PACK"[..], &bytes[..bytes.len() - 4]));
    }

    #[test]
    fn zeros_tell_a_creation_and_a_deletion_from_an_update() {
        let lines =
            [format!("{ZERO} {NEW} refs/a"), format!("{OLD} {ZERO} refs/b"), format!("{OLD} {NEW} refs/c")];
        let commands = read(&[&lines[0], &lines[1], &lines[2], ""]).unwrap();
        let changes: Vec<_> = commands.updates.iter().map(Update::change).collect();
        assert_eq!(changes, [Change::Create, Change::Delete, Change::FastForward]);
        assert!(commands.has_pack() && !read(&[&lines[1], ""]).unwrap().has_pack());
    }

    #[test]
    fn capabilities_on_a_later_line_are_refused() {
        let lines = [format!("{OLD} {NEW} refs/a"), format!("{OLD} {NEW} refs/b\0 push-options")];
        assert!(read(&[&lines[0], &lines[1], ""]).unwrap_err().to_string().contains("first command only"));
    }

    #[test]
    fn an_id_must_have_the_length_of_the_announced_hash() {
        assert!(read(&[&format!("{OLD} {NEW} refs/a\0 object-format=sha256"), ""]).is_err());
        assert!(read(&[&format!("{OLD} {} refs/a", &NEW[1..]), ""]).is_err());
    }

    #[test]
    fn a_certificate_holds_the_commands_and_only_one_signature() {
        let (command, signature) = (format!("{OLD} {NEW} refs/a\n"), "-----BEGIN SSH SIGNATURE-----\n");
        let start = ["push-cert\0 report-status", "certificate version 0.1\n", "\n", &command, signature];
        let commands = read(&[&start[..], &["push-cert-end\n", ""]].concat()).unwrap();
        assert!(commands.is_signed && commands.updates[0].name == "refs/a");
        assert!(read(&[&start[..], &[&command, signature, "push-cert-end\n", ""]].concat()).is_err());
    }

    #[test]
    fn only_the_named_shallow_lines_are_left_out() {
        let lines = [format!("shallow {OLD}\n"), format!("shallow {NEW}"), format!("{OLD} {NEW} refs/a")];
        let commands = read(&[&lines[0], &lines[1], &lines[2], ""]).unwrap();
        assert_eq!(commands.raw_without_shallows(&[OLD.into()].into()), packets(&[&lines[1], &lines[2], ""]));
    }

    #[test]
    fn a_bad_name_and_a_second_mention_are_invalid() {
        let lines = ["refs/a", "refs/b..c", "refs/a"].map(|name| format!("{OLD} {NEW} {name}"));
        let invalid = read(&[&lines[0], &lines[1], &lines[2], ""]).unwrap().invalid_updates();
        let found: Vec<_> = invalid.iter().map(|one| (one.index, one.failure.text.as_str())).collect();
        assert_eq!(found, [(1, "funny refname"), (2, "named twice in one push")]);
    }

    #[test]
    fn ref_names_follow_the_rules_of_git() {
        for name in [
            "HEAD",
            "refs/",
            "refs//a",
            "refs/.a",
            "refs/a.lock",
            "refs/a.",
            "refs/a b",
            "refs/a@{1}",
            "refs/a\n",
        ] {
            assert!(!is_ref_name(name.as_bytes()), "{name:?}");
        }
        assert!(is_ref_name("refs/heads/café/v1.0@x".as_bytes()));
    }
}
