//! The arguments and input that upload-pack gives `git pack-objects` once it has checked a fetch.

use bstr::{BStr, BString, ByteSlice};
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// We know how each of these affects a pack. With any other argument, the hook leaves the pack to
/// git.
pub const KNOWN_ARGUMENTS: [&str; 12] = [
    "git",
    "--shallow-file",
    "",
    "pack-objects",
    "--revs",
    "--stdout",
    "--shallow",
    THIN,
    PROGRESS,
    QUIET,
    DELTA_BASE_OFFSET,
    INCLUDE_TAG,
];
pub const FILTER: &str = "--filter=";
pub const DELTA_BASE_OFFSET: &str = "--delta-base-offset";
pub const INCLUDE_TAG: &str = "--include-tag";
const PROGRESS: &str = "--progress";
const QUIET: &str = "--quiet";
const THIN: &str = "--thin";

pub struct PackObjectsRequest {
    /// These are the arguments after `git`.
    arguments: Vec<BString>,
    pub input: Vec<u8>,
}

/// These are the object ids in a request's input, sorted and without repeats.
#[derive(Default, Hash)]
pub struct Revisions<'a> {
    /// The parents of these commits are left out.
    pub shallows: BTreeSet<&'a [u8]>,
    pub wants: BTreeSet<&'a [u8]>,
    pub haves: BTreeSet<&'a [u8]>,
}

impl PackObjectsRequest {
    /// Parses what the hook prints: the arguments, each ended by a NUL, and then the input.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (arguments, input) = text.strip_prefix(b"git\0")?.rsplit_once_str("\0")?;
        let arguments: Vec<BString> = arguments.split_str("\0").map(Into::into).collect();
        let is_known = |argument: &BString| {
            argument.starts_with(FILTER.as_bytes()) || KNOWN_ARGUMENTS.iter().any(|known| argument == known)
        };
        let is_whole = input.ends_with(b"\n\n");
        (is_whole && arguments.iter().all(is_known)).then(|| Self { arguments, input: input.to_vec() })
    }

    pub fn to_text(&self) -> Vec<u8> {
        [b"git\0", &bstr::join("\0", &self.arguments)[..], b"\0", &self.input].concat()
    }

    pub fn arguments(&self) -> impl Iterator<Item = &OsStr> {
        self.arguments.iter().map(|argument| OsStr::from_bytes(argument))
    }

    pub fn has(&self, flag: &str) -> bool {
        self.arguments.iter().any(|argument| argument == flag)
    }

    pub fn filter(&self) -> Option<&[u8]> {
        self.arguments.iter().find_map(|argument| argument.strip_prefix(FILTER.as_bytes()))
    }

    /// A sparse filter may name its patterns by a branch, which moves. Git decodes `%` in a
    /// combined filter, so that could hide a sparse one.
    pub fn depends_on_refs(&self) -> bool {
        self.filter().is_some_and(|filter| filter.contains_str("sparse") || filter.contains(&b'%'))
    }

    pub fn revisions(&self) -> Revisions<'_> {
        let (mut revisions, mut is_negated) = (Revisions::default(), false);
        for line in self.input.lines().filter(|line| !line.is_empty()) {
            if line == b"--not" {
                is_negated = true;
            } else if let Some(commit) = line.strip_prefix(b"--shallow ") {
                revisions.shallows.insert(commit);
            } else if is_negated {
                revisions.haves.insert(line);
            } else {
                revisions.wants.insert(line);
            }
        }
        revisions
    }

    /// Returns the wanted object if there is exactly one.
    pub fn only_want(&self) -> Option<&[u8]> {
        let wants = self.revisions().wants;
        wants.first().copied().filter(|_| wants.len() == 1)
    }

    /// Returns all that affects the pack, and nothing else in which clients differ.
    pub fn cache_key(&self) -> (Vec<&BStr>, Revisions<'_>) {
        let revisions = self.revisions();
        let matters = |argument: &&BStr| match argument.to_str() {
            Ok(PROGRESS | QUIET) => false,
            Ok(THIN) => !revisions.haves.is_empty(),
            _ => true,
        };
        (self.arguments.iter().map(|argument| argument.as_bstr()).filter(matters).collect(), revisions)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::digest::{Digest, digest};

    fn text(flags: &[&str], input: &str) -> Vec<u8> {
        format!("{}\0{input}", [&["git", "pack-objects", "--revs"], flags].concat().join("\0")).into()
    }

    fn parsed(flags: &[&str], input: &str) -> PackObjectsRequest {
        PackObjectsRequest::parse(&text(flags, input)).unwrap()
    }

    fn key(flags: &[&str], input: &str) -> Digest {
        digest(parsed(flags, input).cache_key())
    }

    #[test]
    fn a_request_is_written_as_it_was_read() {
        let text = b"git\0--shallow-file\0\0pack-objects\0--filter=blob:none\0a\n--not\n\n";
        assert_eq!(PackObjectsRequest::parse(text).unwrap().to_text(), text);
    }

    #[test]
    fn an_unknown_argument_or_unfinished_input_is_refused() {
        assert!(PackObjectsRequest::parse(&text(&["--uri-protocol=https"], "a\n--not\n\n")).is_none());
        assert!(PackObjectsRequest::parse(&text(&[], "a\n--not\n")).is_none());
    }

    #[test]
    fn the_input_is_split_into_shallows_wants_and_haves() {
        let request = parsed(&[], "--shallow s\nw\nw\n--not\nh\n\n");
        let Revisions { shallows, wants, haves } = request.revisions();
        assert_eq!([shallows, wants, haves].map(Vec::from_iter), [[b"s"], [b"w"], [b"h"]]);
        assert_eq!(request.only_want(), Some(&b"w"[..]));
        assert_eq!(parsed(&[], "v\nw\n--not\n\n").only_want(), None);
    }

    #[test]
    fn progress_and_the_order_of_wants_do_not_change_the_key() {
        assert_eq!(key(&[PROGRESS], "a\nb\n--not\n\n"), key(&[QUIET], "b\na\na\n--not\n\n"));
    }

    #[test]
    fn thin_changes_the_key_only_if_the_client_has_something() {
        assert_eq!(key(&[THIN], "a\n--not\n\n"), key(&[], "a\n--not\n\n"));
        assert_ne!(key(&[THIN], "a\n--not\nb\n\n"), key(&[], "a\n--not\nb\n\n"));
    }

    #[test]
    fn whatever_changes_the_pack_changes_the_key() {
        let plain = key(&[], "a\nb\n--not\n\n");
        for flag in [INCLUDE_TAG, DELTA_BASE_OFFSET, "--filter=blob:none"] {
            assert_ne!(key(&[flag], "a\nb\n--not\n\n"), plain, "{flag}");
        }
        assert_ne!(key(&[], "a\n--not\nb\n\n"), plain);
        assert_ne!(key(&[], "--shallow a\na\nb\n--not\n\n"), plain);
    }

    #[test]
    fn a_sparse_filter_depends_on_refs_even_when_it_is_escaped() {
        let depends = |filter| parsed(&[filter], "a\n--not\n\n").depends_on_refs();
        assert!(depends("--filter=sparse:oid=main:patterns"));
        assert!(depends("--filter=combine:tree:1+%73parse:oid=main:patterns"));
        assert!(!depends("--filter=blob:none"));
    }
}
