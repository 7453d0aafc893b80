//! What is being copied, and how much has been.

use crate::admin::progress::StatusLine;
use crate::job::limits::human_size;
use std::cell::{Cell, RefCell};

#[derive(Default)]
pub struct Progress {
    step: RefCell<String>,
    bytes: Cell<u64>,
    status: StatusLine,
}

impl Progress {
    pub fn start(&self, step: String) {
        self.step.replace(step);
        self.add(0);
    }

    pub fn add(&self, bytes: u64) {
        self.bytes.set(self.bytes() + bytes);
        self.status.show(|| format!("{} copied; {}", human_size(self.bytes()), self.step.borrow()));
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.get()
    }

    pub fn say(&self, line: &str) {
        self.status.say(line);
    }
}
