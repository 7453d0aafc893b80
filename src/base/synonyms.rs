//! Parsing a command line, with a hint for someone who has typed another program's word for a command.

use clap::error::{ContextKind, ContextValue};
use std::ffi::OsStr;

/// The words of each list mean the same.
const SYNONYMS: [&[&str]; 6] = [
    &["add", "create", "new", "make", "init"],
    &["remove", "delete", "revoke", "clear", "rm", "del", "drop"],
    &["list", "ls", "show"],
    &["rename", "move", "mv"],
    &["set", "edit", "change", "update", "config"],
    &["restore", "undo", "undelete"],
];

pub fn parse<P: clap::Parser>(words: &[impl AsRef<OsStr>]) -> Result<P, clap::Error> {
    P::try_parse_from(words.iter().map(AsRef::as_ref)).map_err(|mut error| {
        if let Some(ContextValue::String(typed)) = error.get(ContextKind::InvalidSubcommand)
            && let Some(meant) = meant(typed, &P::command(), words)
        {
            error.insert(ContextKind::SuggestedSubcommand, ContextValue::String(meant));
        }
        error
    })
}

/// Returns the command that `typed` stands for, with the words that lead to it.
fn meant(typed: &str, mut command: &clap::Command, words: &[impl AsRef<OsStr>]) -> Option<String> {
    let mut path = Vec::new();
    for word in words.iter().take_while(|word| word.as_ref() != typed) {
        if let Some(inner) = command.find_subcommand(word.as_ref()) {
            path.push(inner.get_name());
            command = inner;
        }
    }
    let synonyms = SYNONYMS.into_iter().find(|list| list.contains(&typed))?;
    path.push(synonyms.iter().find(|word| command.find_subcommand(word).is_some())?);
    Some(path.join(" "))
}
