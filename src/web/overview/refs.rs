//! The newest branches and tags. `git upload-pack` lists them, so hidden refs and namespaces are
//! treated as in a fetch.

use super::reader::Reader;
use crate::base::text::is_invisible;
use crate::git::pktline::{self, FLUSH, Packet};
use crate::request::failure::Failure;
use crate::request::form;
use crate::web::cgit::is_safe_revision;
use crate::web::display_time::DisplayTime;
use bstr::{BString, ByteSlice};
use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::{Duration, UNIX_EPOCH};

/// This many branches are shown, and as many tags.
const MAX_SHOWN: usize = 10;
/// This is enough for some 100,000 refs.
const MAX_LISTING_BYTES: usize = 16 << 20;
/// Names and subjects are cut here.
const MAX_TEXT_CHARS: usize = 100;

pub struct Refs {
    pub branches: RefList,
    pub tags: RefList,
    /// The README comes from this one.
    pub shown: Option<RefRow>,
}

pub struct RefList {
    pub newest: Vec<RefRow>,
    /// This many more were listed.
    pub omitted: usize,
    /// Whether git had still more to list.
    pub is_cut: bool,
}

#[derive(Clone)]
pub struct RefRow {
    /// This has no `refs/heads/` or `refs/tags/` in front.
    name: BString,
    /// For an annotated tag, this is what it points to.
    pub id: String,
    /// Whether a clone checks it out.
    pub is_default: bool,
    /// This is `None` for a tag of a tree or a file.
    commit: Option<Commit>,
}

#[derive(Clone)]
struct Commit {
    seconds: u32,
    subject: String,
}

/// One line of upload-pack's listing.
struct Listed<'a> {
    name: &'a [u8],
    id: &'a str,
    target: Option<&'a [u8]>,
}

impl RefRow {
    pub fn name(&self) -> String {
        shortened(&self.name)
    }

    pub fn subject(&self) -> &str {
        self.commit.as_ref().map_or("", |commit| &commit.subject)
    }

    pub fn time(&self) -> Option<DisplayTime> {
        Some(DisplayTime::new(UNIX_EPOCH + Duration::from_secs(self.commit.as_ref()?.seconds.into())))
    }

    pub fn cgit_query(&self) -> String {
        let revision =
            if is_safe_revision(&self.name) { ("h", &**self.name) } else { ("id", self.id.as_bytes()) };
        form::encode([revision])
    }
}

pub fn read(reader: &mut Reader) -> Result<Refs, Failure> {
    let format = if reader.uses_sha256() { "object-format=sha256" } else { "object-format=sha1" };
    let packets = |lines: &[&str]| -> Vec<u8> {
        lines.iter().flat_map(|line| pktline::packet(&[line.as_bytes(), b"\n"])).collect()
    };
    let arguments = ["symrefs", "peel", "ref-prefix HEAD", "ref-prefix refs/heads/", "ref-prefix refs/tags/"];
    let request =
        [&packets(&["command=ls-refs", format]), &b"0001"[..], &packets(&arguments), FLUSH].concat();
    let listing = reader.git(&["upload-pack", "--stateless-rpc", "."], &request, MAX_LISTING_BYTES)?;
    let listed = parse_listing(&listing.bytes);
    let commits = read_commits(reader, &listed)?;

    let head = listed.iter().find(|one| one.name == b"HEAD");
    let is_default = |one: &Listed| head.is_some_and(|head| head.target == Some(one.name));
    let row = |one: &Listed, prefix: &str| RefRow {
        name: one.name[prefix.len()..].into(),
        id: one.id.into(),
        is_default: is_default(one),
        commit: commits.get(one.id).cloned(),
    };
    let list = |prefix: &str| {
        let mut all: Vec<_> = listed.iter().filter(|one| one.name.starts_with_str(prefix)).collect();
        all.sort_by_cached_key(|one| {
            Reverse((is_default(one), commits.get(one.id).map(|commit| commit.seconds), one.name))
        });
        let newest: Vec<_> = all.iter().take(MAX_SHOWN).map(|one| row(one, prefix)).collect();
        RefList { omitted: all.len() - newest.len(), newest, is_cut: listing.is_cut }
    };
    let (branches, tags) = (list("refs/heads/"), list("refs/tags/"));
    let detached = head.filter(|head| head.target.is_none()).map(|head| row(head, ""));
    let shown = detached.or_else(|| branches.newest.first().cloned());
    Ok(Refs { branches, tags, shown })
}

/// A packet that was cut ends the list.
fn parse_listing(mut bytes: &[u8]) -> Vec<Listed<'_>> {
    let mut listed = Vec::new();
    while let Ok(Some((Packet::Data(line), rest))) = pktline::split(bytes) {
        listed.extend(parse_line(line));
        bytes = rest;
    }
    listed
}

fn parse_line(line: &[u8]) -> Option<Listed<'_>> {
    let mut words = line.strip_suffix(b"\n").unwrap_or(line).split_str(" ");
    let (mut id, name, mut target) = (words.next()?, words.next()?, None);
    for word in words {
        id = word.strip_prefix(b"peeled:").unwrap_or(id);
        target = word.strip_prefix(b"symref-target:").or(target);
    }
    id.iter().all(u8::is_ascii_hexdigit).then_some(Listed { name, id: id.to_str().ok()?, target })
}

/// Git writes the newest first, so a cut loses only those that would not be shown.
fn read_commits(reader: &mut Reader, listed: &[Listed]) -> Result<HashMap<String, Commit>, Failure> {
    if listed.is_empty() {
        return Ok(HashMap::new());
    }
    let ids: String = listed.iter().flat_map(|one| [one.id, "\n"]).collect();
    let format = format!("--format=%H %ct %<({MAX_TEXT_CHARS},trunc)%s");
    let words = [
        "rev-list",
        "--no-walk",
        "--no-commit-header",
        "--encoding=UTF-8",
        &format,
        "--ignore-missing",
        "--stdin",
    ];
    let output = reader.git(&words, ids.as_bytes(), MAX_LISTING_BYTES)?;
    let parse = |line: &[u8]| {
        let (id, rest) = line.split_once_str(" ")?;
        let (seconds, subject) = rest.split_once_str(" ")?;
        let commit =
            Commit { seconds: seconds.to_str().ok()?.parse().ok()?, subject: shortened(subject.trim()) };
        Some((id.to_str().ok()?.to_owned(), commit))
    };
    Ok(output.bytes.lines().filter_map(parse).collect())
}

fn shortened(text: &[u8]) -> String {
    let mut chars = text.chars().filter(|c| !is_invisible(*c));
    let start: String = chars.by_ref().take(MAX_TEXT_CHARS).collect();
    if chars.next().is_some() { start + "…" } else { start }
}
