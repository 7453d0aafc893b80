//! What `check` has found.

use crate::base::text::LineError;
use anyhow::Result;
use std::collections::HashSet;
use std::fmt::{self, Display};
use std::io::Write;
use std::path::Path;

/// One message lists no more names than this.
const MAX_LISTED: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Ok,
    Note,
    Warning,
    Problem,
}

pub struct Finding {
    pub level: Level,
    pub text: String,
}

#[derive(Default)]
pub struct Report {
    pub findings: Vec<Finding>,
    /// Whether a mistake of the configuration kept the rest from being checked.
    pub is_incomplete: bool,
}

impl Report {
    fn push(&mut self, level: Level, text: impl Display) {
        self.findings.push(Finding { level, text: format!("{text:#}").replace(char::is_control, " ") });
    }

    pub fn ok(&mut self, text: impl Display) {
        self.push(Level::Ok, text);
    }

    /// Reports something that cannot be judged from here.
    pub fn note(&mut self, text: impl Display) {
        self.push(Level::Note, text);
    }

    /// Reports something that works, but probably not as it was meant. The exit status stays 0.
    pub fn warn(&mut self, text: impl Display) {
        self.push(Level::Warning, text);
    }

    /// Reports something that makes requests fail.
    pub fn problem(&mut self, text: impl Display) {
        self.push(Level::Problem, text);
    }

    pub fn mistakes(&mut self, file: &Path, mistakes: &[LineError]) {
        for LineError { line, message } in mistakes {
            self.problem(format_args!("{}:{line}: {message}", file.display()));
        }
    }

    pub fn add(&mut self, result: Result<String>) {
        match result {
            Ok(text) => self.ok(text),
            Err(error) => self.problem(error),
        }
    }

    /// Returns what the findings so far are about, such as `FILE:LINE`.
    pub fn places(&self) -> HashSet<String> {
        self.findings.iter().filter_map(|finding| Some(finding.text.split_once(": ")?.0.into())).collect()
    }

    pub fn has_problems(&self) -> bool {
        self.findings.iter().any(|finding| finding.level == Level::Problem)
    }

    pub fn print(&self, out: &mut impl Write) -> std::io::Result<()> {
        self.findings.iter().try_for_each(|finding| writeln!(out, "{finding}"))
    }
}

impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = match self.level {
            Level::Ok => "ok",
            Level::Note => "note",
            Level::Warning => "warning",
            Level::Problem => "problem",
        };
        write!(f, "{level}: {}", self.text)
    }
}

/// Joins the first few items with commas, and counts the others.
pub fn join_first_few(items: &[String]) -> String {
    match items.split_at_checked(MAX_LISTED) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(", "), rest.len()),
        _ => items.join(", "),
    }
}
