//! Rules such as `write dave to main`, which are well-formed but take a preposition for a name.

use super::Report;
use super::logins::LoginSources;
use crate::acl::outline::{Line, Name, Outline};
use crate::acl::{Keyword, Verb};

/// Returns the line's preposition, unless a user has that name. The line's other names mean little then.
pub fn find<'a>(line: &'a Line, logins: &LoginSources) -> Option<&'a Name> {
    line.preposition().filter(|word| !logins.users().any(|user| user == word.text.as_bytes()))
}

pub fn check(outline: &Outline, logins: &LoginSources, report: &mut Report) {
    for (line, word) in outline.lines().filter_map(|line| Some((line, find(line, logins)?))) {
        let (taken_for, advice) = match line.keyword {
            Keyword::Rule(Verb::Write | Verb::Force) => {
                ("a user, so this grants all refs", line.advice_as_typed(word, "on"))
            }
            Keyword::Rule(Verb::Protect) => {
                ("a branch", line.advice_as_typed(word, "by") + " if only they may push")
            }
            _ => ("a user", "name repositories in the `repo` line above, and only users here".into()),
        };
        report.warn(format_args!(
            "{}: `{}` is taken for {taken_for}; {advice}",
            outline.place(line),
            word.text
        ));
    }
}
