//! An ACL file line by line, with each name as it was written. `check` reviews this; requests need less.

use super::limit::LimitLine;
use super::parse::{self, Word};
use super::{Measure, Place, mend};
use crate::base::pattern::Pattern;
use crate::base::text::{self, Mistake};
use crate::config::Size;
use crate::identity::groups;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

/// The words of a line that a message repeats whole.
const SHORT_LINE: usize = 10;

pub struct Outline {
    pub file: PathBuf,
    pub mistakes: Vec<Mistake>,
    /// The `group` lines.
    pub groups: Vec<Line>,
    pub blocks: Vec<Block>,
}

#[derive(Default)]
pub struct Block {
    /// `None` in a repository's own file, and if the line cannot be read.
    pub head: Option<Line>,
    pub lines: Vec<Line>,
}

pub struct Line {
    pub number: usize,
    pub keyword: &'static str,
    /// After the keyword, with their quotes.
    words: Vec<String>,
    pub names: Vec<Name>,
}

pub struct Name {
    /// Among the words of its line.
    at: usize,
    pub text: String,
    pub kind: Kind,
}

pub enum Kind {
    User,
    /// By its [`groups::key`], as is the next.
    Group(String),
    NewGroup(String),
    /// `@anyone`, `@authenticated` or `@owner`.
    BuiltIn(String),
    Repository(Pattern),
    Ref(Pattern),
}

impl Outline {
    /// A line with a mistake counts as what it probably means, or not at all.
    pub fn read(file: &Path, bytes: &[u8], place: Place) -> Self {
        let (_, mistakes) = parse::read(bytes, place);
        let wrong: HashSet<usize> = mistakes.iter().map(|mistake| mistake.line).collect();
        let mut outline = Self { file: file.into(), mistakes, groups: Vec::new(), blocks: Vec::new() };
        if place == Place::InRepository {
            outline.blocks.push(Block::default());
        }
        for (number, written) in (1..).zip(text::as_text(bytes).0.lines()) {
            let line = match wrong.contains(&number) {
                true => mend::line(written).and_then(|mended| Line::read(number, &mended)),
                false => Line::read(number, written),
            };
            let is_head = match &line {
                Some(line) => line.keyword == "repo",
                None => wrong.contains(&number) && mend::starts_block(written),
            };
            match (line, outline.blocks.last_mut()) {
                (_, _) if is_head && place == Place::InRepository => {}
                (head, _) if is_head => outline.blocks.push(Block { head, lines: Vec::new() }),
                (Some(line), _) if line.keyword == "group" => outline.groups.push(line),
                (Some(line), Some(block)) => block.lines.push(line),
                _ => {}
            }
        }
        outline
    }

    /// Each line, the `group` lines first.
    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        self.groups.iter().chain(self.blocks.iter().flat_map(|block| block.head.iter().chain(&block.lines)))
    }

    /// `FILE:LINE`
    pub fn place(&self, line: &Line) -> String {
        format!("{}:{}", self.file.display(), line.number)
    }
}

impl Block {
    pub fn all(&self, keyword: &'static str) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(move |line| line.keyword == keyword)
    }

    pub fn has(&self, keyword: &'static str) -> bool {
        self.all(keyword).next().is_some()
    }
}

impl Line {
    fn read(number: usize, text: &str) -> Option<Self> {
        let words = parse::words(text).ok()?;
        let (first, words) = words.split_first()?;
        let keyword = parse::keywords().find(|keyword| first.is(keyword))?;
        let turn = words.iter().position(|word| word.is("on") || word.is("by")).unwrap_or(words.len());
        let mut names = Vec::new();
        for (at, word) in words.iter().enumerate() {
            let kind = match keyword {
                "limit" => continue,
                "repo" | "moved" => Kind::Repository(Pattern::repository(word.text).ok()?),
                "group" if at == 0 => Kind::NewGroup(group_key(word)),
                "group" => who(word),
                _ if at == turn => continue,
                _ if (keyword == "protect") == (at < turn) => Kind::Ref(Pattern::reference(word.text).ok()?),
                _ => who(word),
            };
            names.push(Name { at, text: word.text.into(), kind });
        }
        let written = |word: &Word| if word.quoted { format!("\"{}\"", word.text) } else { word.text.into() };
        Some(Self { number, keyword, words: words.iter().map(written).collect(), names })
    }

    /// The patterns of a `repo` line, the name after `moved`, or a statement's refs.
    pub fn patterns(&self) -> impl Iterator<Item = (&Name, &Pattern)> {
        self.names.iter().filter_map(|name| match &name.kind {
            Kind::Repository(pattern) | Kind::Ref(pattern) => Some((name, pattern)),
            _ => None,
        })
    }

    /// Whether it lets somebody read, at least.
    pub fn is_grant(&self) -> bool {
        self.keyword == "read" || self.lets_push()
    }

    pub fn lets_push(&self) -> bool {
        matches!(self.keyword, "write" | "force")
    }

    /// One of its names, with its quotes.
    pub fn as_typed(&self, name: &Name) -> &str {
        &self.words[name.at]
    }

    pub fn names_built_in(&self, group: &str) -> bool {
        self.names.iter().any(|name| matches!(&name.kind, Kind::BuiltIn(own) if own == group))
    }

    pub fn limit(&self) -> Option<(Measure, Size)> {
        let words: Vec<&str> = self.words.iter().map(String::as_str).collect();
        let limit = LimitLine::parse(self.number, &words).ok().filter(|_| self.keyword == "limit")?;
        Some((limit.measure, limit.size))
    }

    /// The advice to write this line with `new` in place of `name`.
    pub fn advice(&self, name: &Name, new: &str) -> String {
        self.advice_as_typed(name, &quoted(new))
    }

    /// The same for text that has the quotes it needs.
    pub fn advice_as_typed(&self, name: &Name, new: &str) -> String {
        if self.words.len() > SHORT_LINE {
            return format!("write `{new}` in its place");
        }
        let mut words = self.words.clone();
        words[name.at] = new.into();
        format!("write `{} {}`", self.keyword, words.join(" "))
    }
}

fn group_key(word: &Word) -> String {
    groups::key(word.text.trim_start_matches('@').trim_matches('"'))
}

fn who(word: &Word) -> Kind {
    if !word.text.starts_with('@') {
        return Kind::User;
    }
    let key = group_key(word);
    if parse::BUILT_IN_GROUPS.contains(&key.as_str()) { Kind::BuiltIn(key) } else { Kind::Group(key) }
}

/// A name, or `@` and a name, as it must be written.
pub fn quoted(name: &str) -> String {
    if !name.contains(|c: char| c.is_whitespace() || ",;#".contains(c)) && name != "on" && name != "by" {
        return name.into();
    }
    match name.strip_prefix('@') {
        Some(group) => format!("@\"{group}\""),
        None => format!("\"{name}\""),
    }
}
