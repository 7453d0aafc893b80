//! What one line of an ACL file can say.

use super::limit::LimitKind;
use crate::base::pattern::Pattern;
use crate::config::Size;
use std::fmt;

/// Other programs' words, gitolite's and Subversion's among them, for each keyword.
const SYNONYMS: [(Keyword, &[&str]); 9] = [
    (Keyword::Rule(Verb::Read), &["r", "ro", "clone", "fetch", "pull", "readonly", "read-only"]),
    (Keyword::Rule(Verb::Write), &["w", "rw", "rwc", "push", "allow", "readwrite", "read-write"]),
    (Keyword::Rule(Verb::Force), &["rw+", "rw+c", "rw+d", "rw+cd", "admin"]),
    (Keyword::Rule(Verb::Create), &["c"]),
    (Keyword::Rule(Verb::Deny), &["-", "block", "ban"]),
    (Keyword::Rule(Verb::Protect), &["protected", "lock"]),
    (Keyword::Rule(Verb::Archived), &["archive"]),
    (Keyword::Repo, &["repository", "repositories"]),
    (Keyword::Moved, &["renamed"]),
];

pub(super) enum Statement {
    /// `group NAME WHO...`, with the name as its [key](crate::identity::groups::key).
    Group { name: String, members: Vec<Who> },
    /// `repo PATTERN...` opens a block.
    Repo(Vec<Pattern>),
    /// A list that the line does not have is empty.
    Rule { verb: Verb, who: Vec<Who>, refs: Vec<Pattern> },
    /// `limit file|push|repo SIZE`
    Limit(LimitKind, Size),
    /// `moved NAME`. The pattern has no wildcard.
    Moved { written: String, to: Pattern },
}

/// The first word of a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keyword {
    Rule(Verb),
    Limit,
    Moved,
    Group,
    Repo,
}

/// The keyword of a statement that grants a right or takes one away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Read,
    Write,
    Force,
    Create,
    Protect,
    Deny,
    Archived,
    Gone,
}

/// A user or a group that a statement names.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Who {
    /// The name is [`composed`](crate::base::text::composed).
    User(Vec<u8>),
    /// The name is the group's [key](crate::identity::groups::key).
    Group(String),
    BuiltIn(BuiltInGroup),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BuiltInGroup {
    Anyone,
    Authenticated,
    Owner,
}

/// What one word after the keyword stands for.
pub enum Meaning {
    Who(Who),
    /// The key of the group that a `group` line defines.
    NewGroup(String),
    Repository(Pattern),
    Ref(Pattern),
}

impl Keyword {
    /// Messages list the keywords in this order.
    const ALL: [Self; 12] = [
        Self::Rule(Verb::Read),
        Self::Rule(Verb::Write),
        Self::Rule(Verb::Force),
        Self::Rule(Verb::Create),
        Self::Rule(Verb::Protect),
        Self::Rule(Verb::Deny),
        Self::Rule(Verb::Archived),
        Self::Rule(Verb::Gone),
        Self::Limit,
        Self::Moved,
        Self::Group,
        Self::Repo,
    ];

    pub(super) fn names() -> [&'static str; 12] {
        Self::ALL.map(Self::name)
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|keyword| keyword.name() == name)
    }

    pub(super) fn from_synonym(word: &str) -> Option<Self> {
        let word = word.to_lowercase();
        SYNONYMS.iter().find(|(_, others)| others.contains(&word.as_str())).map(|(keyword, _)| *keyword)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Rule(Verb::Read) => "read",
            Self::Rule(Verb::Write) => "write",
            Self::Rule(Verb::Force) => "force",
            Self::Rule(Verb::Create) => "create",
            Self::Rule(Verb::Protect) => "protect",
            Self::Rule(Verb::Deny) => "deny",
            Self::Rule(Verb::Archived) => "archived",
            Self::Rule(Verb::Gone) => "gone",
            Self::Limit => "limit",
            Self::Moved => "moved",
            Self::Group => "group",
            Self::Repo => "repo",
        }
    }
}

impl From<Verb> for Keyword {
    fn from(verb: Verb) -> Self {
        Self::Rule(verb)
    }
}

impl fmt::Display for Keyword {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl BuiltInGroup {
    const ALL: [Self; 3] = [Self::Anyone, Self::Authenticated, Self::Owner];

    pub fn names<'a>() -> [&'a str; 3] {
        Self::ALL.map(Self::name)
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|group| group.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Anyone => "anyone",
            Self::Authenticated => "authenticated",
            Self::Owner => "owner",
        }
    }

    /// Returns the group that is meant by another program's name for everybody.
    pub fn from_synonym(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "*" | "all" | "everyone" | "everybody" | "valid-user" | "$authenticated" => {
                Some(Self::Authenticated)
            }
            "anonymous" | "$anonymous" | "anybody" | "public" => Some(Self::Anyone),
            _ => None,
        }
    }
}

/// Writes the name without its `@`.
impl fmt::Display for BuiltInGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
