//! What `check` has found.

use anyhow::Result;
use std::fmt::Display;
use std::io::Write;

#[derive(Default)]
pub struct Report {
    lines: Vec<String>,
    problems: usize,
}

impl Report {
    pub fn ok(&mut self, text: impl Display) {
        self.lines.push(format!("ok: {text}"));
    }

    /// For what works, but probably not as it was meant. The exit status stays 0.
    pub fn warn(&mut self, text: impl Display) {
        self.lines.push(format!("warning: {text}"));
    }

    /// For what makes requests fail.
    pub fn problem(&mut self, text: impl Display) {
        self.problems += 1;
        self.lines.push(format!("problem: {text:#}"));
    }

    pub fn add(&mut self, result: Result<String>) {
        match result {
            Ok(text) => self.ok(text),
            Err(error) => self.problem(error),
        }
    }

    pub fn problems(&self) -> usize {
        self.problems
    }

    pub fn print(&self, out: &mut impl Write) -> std::io::Result<()> {
        for line in &self.lines {
            writeln!(out, "{}", line.replace(char::is_control, " "))?;
        }
        Ok(())
    }
}
