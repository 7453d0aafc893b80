//! Changing a user's tokens and keys: for an administrator's commands, and for the user themselves.

pub mod keys;
mod own;
pub mod tokens;

pub use own::{OwnAccount, OwnKey, TokenWish};

use std::fmt;

/// A change that was asked for wrongly, as opposed to one that failed.
#[derive(Debug)]
pub struct Refusal {
    status: u16,
    /// For whoever asked.
    text: String,
    /// What only an administrator is told besides.
    detail: String,
}

impl Refusal {
    fn new(status: u16, text: impl Into<String>) -> Self {
        Self { status, text: text.into(), detail: String::new() }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.text, self.detail)
    }
}

impl std::error::Error for Refusal {}
