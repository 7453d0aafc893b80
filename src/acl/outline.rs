//! An ACL file line by line, with each name as it was written and what the parser took it for. `check` and
//! the other commands need this for their messages. A request needs only the [`Acl`](super::Acl).

use super::grammar::{self, Tokens};
use super::parse::{self, Parsed};
use super::statement::{BuiltInGroup, Keyword, Meaning, Statement, Verb, Who};
use super::words::{Word, quoted};
use super::{AclKind, LimitKind, correction};
use crate::base::pattern::Pattern;
use crate::base::stamp::SourceFiles;
use crate::base::text::{self, LineError};
use crate::config::Size;
use std::path::{Path, PathBuf};

/// Advice repeats a whole line only if it has no more arguments than this.
const MAX_REPEATED_WORDS: usize = 10;

pub struct Outline {
    pub file: PathBuf,
    pub mistakes: Vec<LineError>,
    pub group_lines: Vec<Line>,
    pub blocks: Vec<Block>,
}

#[derive(Default)]
pub struct Block {
    /// This is `None` in a repository's own file, and if the line cannot be read.
    pub repo_line: Option<Line>,
    pub lines: Vec<Line>,
}

pub struct Line {
    pub number: usize,
    pub keyword: Keyword,
    /// The words after the keyword, with their quotes.
    arguments: Vec<String>,
    pub names: Vec<Name>,
    pub limit: Option<(LimitKind, Size)>,
}

/// A user, a group, a repository or a ref, at one place in a line.
pub struct Name {
    argument_index: usize,
    pub text: String,
    pub meaning: Meaning,
}

impl Outline {
    pub fn load(file: &Path, place: AclKind) -> anyhow::Result<Self> {
        Ok(Self::parse(file, &text::read(file, &mut SourceFiles::default())?, place))
    }

    /// A line with a mistake counts as what it probably means, or not at all.
    pub fn parse(file: &Path, bytes: &[u8], place: AclKind) -> Self {
        let (mut group_lines, mut blocks) = (Vec::new(), Vec::new());
        if place == AclKind::InRepository {
            blocks.push(Block::default());
        }
        let (_, mistakes) = parse::read(bytes, place, |number, parsed| {
            let line = match parsed {
                Parsed::Valid(tokens, statement) => Some(Line::new(number, tokens, statement)),
                Parsed::Invalid(text) => Line::corrected(number, text),
            };
            let starts_block = match &line {
                Some(line) => line.is(Keyword::Repo),
                None => matches!(parsed, Parsed::Invalid(text) if correction::starts_block(text)),
            };
            match (line, blocks.last_mut()) {
                _ if starts_block && place == AclKind::InRepository => {}
                (repo_line, _) if starts_block => blocks.push(Block { repo_line, lines: Vec::new() }),
                (Some(line), _) if line.is(Keyword::Group) => group_lines.push(line),
                (Some(line), Some(block)) => block.lines.push(line),
                _ => {}
            }
        });
        Self { file: file.into(), mistakes, group_lines, blocks }
    }

    /// Returns every line, the `group` lines first.
    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        let in_blocks = self.blocks.iter().flat_map(|block| block.repo_line.iter().chain(&block.lines));
        self.group_lines.iter().chain(in_blocks)
    }

    pub fn repo_lines(&self) -> impl Iterator<Item = &Line> {
        self.blocks.iter().flat_map(|block| &block.repo_line)
    }

    /// Returns each place that names a group which is not built in, with that group's key.
    pub fn group_uses(&self) -> impl Iterator<Item = (&Line, &Name, &str)> {
        let names = self.lines().flat_map(|line| line.names.iter().map(move |name| (line, name)));
        names.filter_map(|(line, name)| match &name.meaning {
            Meaning::Who(Who::Group(key)) => Some((line, name, key.as_str())),
            _ => None,
        })
    }

    /// Returns each `group` line, with the name and the key of the group that it defines.
    pub fn group_definitions(&self) -> impl Iterator<Item = (&Line, &Name, &str)> {
        self.group_lines.iter().filter_map(|line| match line.names.first()? {
            name @ Name { meaning: Meaning::NewGroup(key), .. } => Some((line, name, key.as_str())),
            _ => None,
        })
    }

    /// Returns `FILE:LINE`.
    pub fn place(&self, line: &Line) -> String {
        format!("{}:{}", self.file.display(), line.number)
    }
}

impl Block {
    pub fn all(&self, keyword: impl Into<Keyword>) -> impl Iterator<Item = &Line> {
        let keyword = keyword.into();
        self.lines.iter().filter(move |line| line.keyword == keyword)
    }

    pub fn has(&self, keyword: impl Into<Keyword>) -> bool {
        self.all(keyword).next().is_some()
    }
}

impl Line {
    fn new(number: usize, Tokens { keyword, arguments }: &Tokens, statement: &Statement) -> Self {
        let meanings = arguments.iter().zip(statement.meanings()).enumerate();
        let names = meanings.filter_map(|(argument_index, (word, meaning))| {
            Some(Name { argument_index, text: word.text.into(), meaning: meaning? })
        });
        Self {
            number,
            keyword: *keyword,
            arguments: arguments.iter().map(Word::as_typed).collect(),
            names: names.collect(),
            limit: if let Statement::Limit(limit_kind, size) = *statement {
                Some((limit_kind, size))
            } else {
                None
            },
        }
    }

    fn corrected(number: usize, text: &str) -> Option<Self> {
        let corrected = correction::line(text)?;
        let (tokens, statement) = grammar::well_formed(&corrected)?;
        Some(Self::new(number, &tokens, &statement))
    }

    pub fn is(&self, keyword: impl Into<Keyword>) -> bool {
        self.keyword == keyword.into()
    }

    /// Returns the patterns of a `repo` line, the name after `moved`, or a rule's refs.
    pub fn patterns(&self) -> impl Iterator<Item = (&Name, &Pattern)> {
        self.names.iter().filter_map(|name| match &name.meaning {
            Meaning::Repository(pattern) | Meaning::Ref(pattern) => Some((name, pattern)),
            _ => None,
        })
    }

    /// Returns the users and groups that a rule names, or the members in a `group` line.
    pub fn who(&self) -> impl Iterator<Item = (&Name, &Who)> {
        self.names.iter().filter_map(|name| match &name.meaning {
            Meaning::Who(who) => Some((name, who)),
            _ => None,
        })
    }

    pub fn users(&self) -> impl Iterator<Item = &Name> {
        self.who().filter(|(_, who)| matches!(who, Who::User(_))).map(|(name, _)| name)
    }

    pub fn names_built_in(&self, group: BuiltInGroup) -> bool {
        self.who().any(|(_, who)| *who == Who::BuiltIn(group))
    }

    pub fn lets_read(&self) -> bool {
        self.is(Verb::Read) || self.lets_push()
    }

    pub fn lets_push(&self) -> bool {
        self.is(Verb::Write) || self.is(Verb::Force)
    }

    /// Returns one of its names, with its quotes.
    pub fn as_typed(&self, name: &Name) -> &str {
        &self.arguments[name.argument_index]
    }

    /// Returns a word such as `to` that was taken for a name, though it stands where `on` or `by` would.
    pub fn preposition(&self) -> Option<&Name> {
        let is_rule = matches!(self.keyword, Keyword::Rule(_));
        let has_separator = self.arguments.iter().any(|word| word == "on" || word == "by");
        let inner =
            self.names.get(1..self.names.len().saturating_sub(1)).filter(|_| is_rule && !has_separator)?;
        inner.iter().find(|name| correction::PREPOSITIONS.contains(&self.as_typed(name)))
    }

    /// Returns the size in a `limit` line, if it is a number without a unit.
    pub fn bare_number(&self) -> Option<u64> {
        let [_, size] = &self.arguments[..] else { return None };
        size.parse().ok().filter(|_| self.limit.is_some())
    }

    /// Returns the advice to write this line with `new` in place of `name`.
    pub fn advice(&self, name: &Name, new: &str) -> String {
        self.advice_as_typed(name, &quoted(new))
    }

    /// As [`Self::advice`], for text that already has the quotes it needs.
    pub fn advice_as_typed(&self, name: &Name, new: &str) -> String {
        if self.arguments.len() > MAX_REPEATED_WORDS {
            return format!("write `{new}` in its place");
        }
        let mut words = self.arguments.clone();
        words[name.argument_index] = new.into();
        format!("write `{} {}`", self.keyword, words.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outline(text: &str) -> Outline {
        Outline::parse("acl".as_ref(), text.as_bytes(), AclKind::Central)
    }

    #[test]
    fn advice_replaces_one_name_and_keeps_the_rest_as_typed() {
        let outline = outline("repo a\nprotect main next by \"Al B\" bbo");
        let line = &outline.blocks[0].lines[0];
        assert_eq!(Vec::from_iter(line.patterns().map(|(name, _)| &name.text)), ["main", "next"]);
        let typo = line.users().last().unwrap();
        assert_eq!(line.advice(typo, "Bo B"), "write `protect main next by \"Al B\" \"Bo B\"`");
    }

    #[test]
    fn a_wrong_line_counts_as_its_correction_or_not_at_all() {
        let outline = outline("repo a\nwrte bob\nnonsense\nrepo b?\ndeny eve");
        let keywords = |block: &Block| Vec::from_iter(block.lines.iter().map(|line| line.keyword.name()));
        assert_eq!(Vec::from_iter(outline.blocks.iter().map(keywords)), [["write"], ["deny"]]);
        assert_eq!(outline.mistakes.len(), 3);
    }
}
