//! Tells a refused change from a failed one, inside an `anyhow::Error`.

use crate::request::failure::FailureKind;
use std::fmt;

/// The error for a change that may not be made, as opposed to one that failed.
#[derive(Debug)]
pub struct ChangeRefused {
    pub(super) kind: FailureKind,
    /// This is shown to whoever asked.
    pub(super) text: String,
    /// Only an administrator is shown this too.
    pub(super) detail: String,
}

impl ChangeRefused {
    pub(super) fn new(kind: FailureKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into(), detail: String::new() }
    }
}

impl fmt::Display for ChangeRefused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.text, self.detail)
    }
}

impl std::error::Error for ChangeRefused {}
