//! What upload-pack asks of `git pack-objects`, once it has checked a request.

use bstr::{BStr, BString, ByteSlice};
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// Those whose effect on a pack is known.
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
    OFFSETS,
    TAGS,
];
pub const FILTER: &str = "--filter=";
pub const OFFSETS: &str = "--delta-base-offset";
pub const TAGS: &str = "--include-tag";
const PROGRESS: &str = "--progress";
const QUIET: &str = "--quiet";
const THIN: &str = "--thin";

pub struct Order {
    /// Those after `git`.
    arguments: Vec<BString>,
    pub input: Vec<u8>,
}

/// The objects that an order names, in no particular order and each once.
#[derive(Default, Hash)]
pub struct Revisions<'a> {
    /// Commits whose parents are left out.
    pub shallows: BTreeSet<&'a [u8]>,
    pub wants: BTreeSet<&'a [u8]>,
    pub haves: BTreeSet<&'a [u8]>,
}

impl Order {
    /// `text` is the arguments, each ended by a NUL, and then the input.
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

    /// A sparse filter may name its patterns by a branch, which moves. Git decodes `%` in a combined one.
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

    /// The object that it asks for, unless there are several.
    pub fn only_want(&self) -> Option<&[u8]> {
        let wants = self.revisions().wants;
        wants.first().copied().filter(|_| wants.len() == 1)
    }

    /// All that bears on the pack, and nothing else in which clients differ.
    pub fn essence(&self) -> (Vec<&BStr>, Revisions<'_>) {
        let revisions = self.revisions();
        let matters = |argument: &&BStr| match argument.to_str() {
            Ok(PROGRESS | QUIET) => false,
            Ok(THIN) => !revisions.haves.is_empty(),
            _ => true,
        };
        (self.arguments.iter().map(|argument| argument.as_bstr()).filter(matters).collect(), revisions)
    }
}
