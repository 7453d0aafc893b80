//! How a check of a password, a token or a key can end without a caller.

use crate::request::failure::Failure;

/// The reason why credentials were not accepted.
pub enum Denial {
    /// They are wrong. The text goes to the log and never to the caller.
    Wrong(String),
    /// They are right, but do not count for now. That is no guess, so it is not held against the caller.
    Suspended(&'static str),
    /// They could not be checked.
    Failed(Failure),
}

impl From<Failure> for Denial {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

pub fn wrong<T>(cause: impl Into<String>) -> Result<T, Denial> {
    Err(Denial::Wrong(cause.into()))
}
