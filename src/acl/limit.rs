//! `limit file|push|repo SIZE`.

use crate::base::text::suggestion;
use crate::config::Size;
use std::fmt;
use std::path::Path;

const FORM: &str = "write `limit file SIZE`, `limit push SIZE` or `limit repo SIZE`";

/// What a limit bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// One git object, uncompressed.
    File,
    /// One push as git packs it, or one LFS object.
    Push,
    /// All git and LFS objects of a repository.
    Repo,
}

impl Measure {
    pub const ALL: [Self; 3] = [Self::File, Self::Push, Self::Repo];

    pub fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Push => "push",
            Self::Repo => "repo",
        }
    }
}

/// One `limit` line.
#[derive(Debug)]
pub(super) struct LimitLine {
    line: usize,
    pub(super) measure: Measure,
    pub(super) size: Size,
}

/// A limit that applies to a repository.
#[derive(Clone, Copy, Debug)]
pub struct Limit<'a> {
    file: &'a Path,
    line: usize,
    pub measure: Measure,
    pub size: Size,
}

impl LimitLine {
    /// `words` are those after `limit`. A space may stand between the number and its unit.
    pub(super) fn parse(line: usize, words: &[&str]) -> Result<Self, String> {
        let [name, size @ ..] = words else { return Err(FORM.into()) };
        let Some(measure) = Measure::ALL.into_iter().find(|measure| measure.name() == *name) else {
            let advice = suggestion(name, Measure::ALL.map(Measure::name));
            let advice = if advice.is_empty() { format!("; {FORM}") } else { advice };
            return Err(format!("unknown limit `{name}`{advice}"));
        };
        let written = size.join(" ");
        let is_one_size = match size {
            [_] => true,
            [_, unit] => unit.chars().all(char::is_alphabetic),
            _ => false,
        };
        match parse_size::parse_size(&written) {
            Ok(bytes) if is_one_size => Ok(Self { line, measure, size: Size(bytes) }),
            _ if size.is_empty() => Err(format!("write `limit {name} SIZE`, such as `limit {name} 100MiB`")),
            _ => Err(format!("`{written}` is not a size; write it like `limit {name} 100MiB`")),
        }
    }

    pub(super) fn in_file<'a>(&self, file: &'a Path) -> Limit<'a> {
        Limit { file, line: self.line, measure: self.measure, size: self.size }
    }
}

/// `FILE:LINE`
impl fmt::Display for Limit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.line)
    }
}
