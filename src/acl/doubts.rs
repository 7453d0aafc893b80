//! Lines that are valid, but probably do not say what was meant.

use super::{Block, Files, Statement, Verb, Who};
use bstr::{BString, ByteSlice};
use std::collections::HashSet;

impl Files {
    fn statements(&self) -> impl Iterator<Item = (String, &Statement)> {
        self.all().flat_map(|acl| {
            let statements = acl.blocks.iter().flat_map(|block| &block.statements);
            statements.map(|statement| (acl.place(statement.line), statement))
        })
    }

    /// Each user that a rule names and that cannot log in, at the first such rule. It may be a ref whose
    /// `on` is missing, which makes the rule cover every ref.
    pub fn doubtful_users(&self, can_log_in: impl Fn(&[u8]) -> bool) -> Vec<String> {
        let (mut seen, mut doubts) = (HashSet::new(), Vec::new());
        for (place, statement) in self.statements() {
            for who in statement.who.iter().filter(|who| seen.insert(*who)) {
                let Who::User(name) = who else { continue };
                let advice = match statement.verb {
                    _ if matches!(&name[..], b"anyone" | b"authenticated") => "is its `@` missing?",
                    Verb::Write | Verb::Force if statement.refs.is_empty() => {
                        "is the name spelt right, or is `on` missing before a ref?"
                    }
                    _ => "is the name spelt right?",
                };
                if !can_log_in(name) {
                    doubts.push(format!("{place}: no user {:?} can log in here; {advice}", name.as_bstr()));
                }
            }
        }
        doubts
    }

    /// Git would complete `tags/v1` to a tag; here it names a branch.
    pub fn doubtful_refs(&self) -> Vec<String> {
        let mut doubts = Vec::new();
        for (place, statement) in self.statements() {
            for kind in ["heads", "tags", "remotes", "notes"] {
                let folder = format!("refs/heads/{kind}/");
                if statement.refs.iter().any(|pattern| pattern.starts_with(&folder)) {
                    doubts.push(format!("{place}: `{kind}/` means {folder}; is `refs/{kind}/` meant?"));
                }
            }
        }
        doubts
    }

    /// The blocks that take a right away, but from none of `repositories`.
    pub fn doubtful_blocks(&self, repositories: &[BString]) -> Vec<String> {
        let restricts = |block: &&Block| {
            let has = |verb| block.statements.iter().any(|statement| statement.verb == verb);
            [Verb::Protect, Verb::Deny, Verb::Archived].into_iter().any(has) && !has(Verb::Create)
        };
        let is_idle = |block: &&Block| {
            !block.repositories.iter().any(|pattern| repositories.iter().any(|name| pattern.matches(name)))
        };
        let mut doubts = Vec::new();
        for acl in self.all() {
            for block in acl.blocks.iter().filter(restricts).filter(is_idle) {
                doubts.push(format!(
                    "{}: no repository matches; is the name spelt right?",
                    acl.place(block.line)
                ));
            }
        }
        doubts
    }
}
