//! One line on the terminal that says what a long command is doing.

use crate::base::log::{sanitize_line, to_stderr};
use std::cell::Cell;
use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_millis(100);
/// A line that wraps cannot be written over.
const MAX_CHARACTERS: usize = 79;

#[derive(Default)]
pub struct StatusLine {
    /// This is `None` while no line is on the screen.
    shown_at: Cell<Option<Instant>>,
}

impl StatusLine {
    /// This may be called at any rate.
    pub fn show(&self, line: impl FnOnce() -> String) {
        if self.shown_at.get().is_none_or(|time| time.elapsed() > INTERVAL) && stderr().is_terminal() {
            write_over(&String::from_iter(sanitize_line(line()).chars().take(MAX_CHARACTERS)));
            self.shown_at.set(Some(Instant::now()));
        }
    }

    /// Prints a line that stays, also where there is no terminal.
    pub fn say(&self, line: &str) {
        self.clear();
        to_stderr(&sanitize_line(line));
    }

    pub fn clear(&self) {
        if self.shown_at.take().is_some() {
            write_over("");
        }
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        self.clear();
    }
}

fn write_over(line: &str) {
    let _ = stderr().write_all(format!("\r\x1b[K{line}").as_bytes());
}
