//! One line on the terminal that says what is being copied.

use crate::base::log::{sanitize_line, to_stderr};
use crate::job::limits::human_size;
use std::cell::{Cell, RefCell};
use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_millis(100);
/// A line that wraps cannot be written over.
const MAX_CHARACTERS: usize = 79;

#[derive(Default)]
pub struct Progress {
    step: RefCell<String>,
    bytes: Cell<u64>,
    /// This is `None` while no line is on the screen.
    shown_at: Cell<Option<Instant>>,
}

impl Progress {
    pub fn start(&self, step: String) {
        self.step.replace(step);
        self.add(0);
    }

    pub fn add(&self, bytes: u64) {
        self.bytes.set(self.bytes() + bytes);
        if self.shown_at.get().is_none_or(|time| time.elapsed() > INTERVAL) && stderr().is_terminal() {
            let line = sanitize_line(format!("{} copied; {}", human_size(self.bytes()), self.step.borrow()));
            write_over(&String::from_iter(line.chars().take(MAX_CHARACTERS)));
            self.shown_at.set(Some(Instant::now()));
        }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.get()
    }

    /// Prints a line that stays, also where there is no terminal.
    pub fn say(&self, line: &str) {
        self.clear();
        to_stderr(&sanitize_line(line));
    }

    fn clear(&self) {
        if self.shown_at.take().is_some() {
            write_over("");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}

fn write_over(line: &str) {
    let _ = stderr().write_all(format!("\r\x1b[K{line}").as_bytes());
}
