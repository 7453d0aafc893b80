//! What is wrong with one line of an ACL file, and how to say so.

use super::statement::Keyword;
use std::fmt;

pub(super) enum StatementError {
    /// The words do not fit their keyword. This holds the form that they should have.
    WrongForm(String),
    /// The first word is no keyword, and is not like one.
    UnknownKeyword(String),
    /// `what` is "statement" or "limit".
    Misspelt { what: &'static str, word: String, likely: &'static str },
    /// This holds the whole message.
    Other(String),
}

impl StatementError {
    /// Returns the message, ending in the line that the author probably meant.
    pub fn with_correction(&self, line: &str) -> String {
        match self {
            Self::WrongForm(_) => format!("{self}, here `{line}`"),
            // A list of all keywords is of no use beside the right one.
            Self::UnknownKeyword(word) => format!("unknown statement `{word}`; write `{line}`"),
            Self::Misspelt { .. } => format!("{self} Then write `{line}`"),
            Self::Other(_) => format!("{self}; write `{line}`"),
        }
    }
}

impl fmt::Display for StatementError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WrongForm(form) => write!(f, "write {form}"),
            Self::UnknownKeyword(word) => {
                write!(
                    f,
                    "unknown statement `{word}`; a line starts with one of {}",
                    Keyword::names().join(", ")
                )
            }
            Self::Misspelt { what, word, likely } => {
                write!(f, "unknown {what} `{word}`; did you mean `{likely}`?")
            }
            Self::Other(message) => f.write_str(message),
        }
    }
}

impl From<String> for StatementError {
    fn from(message: String) -> Self {
        Self::Other(message)
    }
}

impl From<&str> for StatementError {
    fn from(message: &str) -> Self {
        Self::Other(message.into())
    }
}
