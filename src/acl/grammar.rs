//! The grammar of one line, wherever it stands. A line that could be meant in two ways is a mistake.

use super::error::StatementError;
use super::limit::LimitKind;
use super::statement::{BuiltInGroup, Keyword, Meaning, Statement, Verb, Who};
use super::words::{self, Word};
use crate::base::pattern::Pattern;
use crate::base::text::{composed, nearest};
use crate::config::Size;
use crate::identity::groups;

/// A line that starts with a keyword.
pub(super) struct Tokens<'a> {
    pub keyword: Keyword,
    pub arguments: Vec<Word<'a>>,
}

impl<'a> Tokens<'a> {
    /// Returns `None` for a blank line or a comment.
    pub fn split(line: &'a str) -> Result<Option<Self>, StatementError> {
        let mut words = words::split(line)?;
        if words.is_empty() {
            return Ok(None);
        }
        let first = words.remove(0);
        if let Some(keyword) = Keyword::named(first.text).filter(|_| !first.quoted) {
            return Ok(Some(Self { keyword, arguments: words }));
        }
        // `clone` is no typo for `gone`.
        Err(
            match nearest(first.text, Keyword::names())
                .filter(|_| Keyword::from_synonym(first.text).is_none())
            {
                Some(likely) => {
                    StatementError::Misspelt { what: "statement", word: first.text.into(), likely }
                }
                None => StatementError::UnknownKeyword(first.text.into()),
            },
        )
    }

    pub fn parse(&self) -> Result<Statement, StatementError> {
        let words = &self.arguments[..];
        match self.keyword {
            Keyword::Rule(verb) => rule(verb, words),
            Keyword::Limit => limit(words),
            Keyword::Moved => moved(words),
            Keyword::Group => group(words),
            Keyword::Repo => repo(words),
        }
    }
}

/// Parses a line by itself. Returns `None` unless it holds a well-formed statement.
pub(super) fn well_formed(line: &str) -> Option<(Tokens<'_>, Statement)> {
    let tokens = Tokens::split(line).ok()??;
    let statement = tokens.parse().ok()?;
    Some((tokens, statement))
}

impl Statement {
    /// Returns what each of its arguments stands for, in the order of the line. The place of `on` or
    /// `by` holds `None`, whether or not the line goes on that far.
    pub fn meanings(&self) -> Vec<Option<Meaning>> {
        fn each<T: Clone>(list: &[T], meaning: fn(T) -> Meaning) -> impl Iterator<Item = Option<Meaning>> {
            list.iter().cloned().map(meaning).map(Some)
        }
        match self {
            Self::Group { name, members } => [Some(Meaning::NewGroup(name.clone()))]
                .into_iter()
                .chain(each(members, Meaning::Who))
                .collect(),
            Self::Repo(patterns) => each(patterns, Meaning::Repository).collect(),
            Self::Rule { verb: Verb::Protect, who, refs } => {
                each(refs, Meaning::Ref).chain([None]).chain(each(who, Meaning::Who)).collect()
            }
            Self::Rule { who, refs, .. } => {
                each(who, Meaning::Who).chain([None]).chain(each(refs, Meaning::Ref)).collect()
            }
            Self::Limit(..) => Vec::new(),
            Self::Moved { to, .. } => vec![Some(Meaning::Repository(to.clone()))],
        }
    }
}

fn wrong_form(form: &str) -> StatementError {
    StatementError::WrongForm(form.into())
}

fn group(words: &[Word]) -> Result<Statement, StatementError> {
    let (name, members) = words.split_first().ok_or_else(|| wrong_form("`group NAME WHO...`"))?;
    let name = groups::key(name.text.trim_start_matches('@').trim_matches('"'));
    if name.ends_with(':') {
        return Err(wrong_form("`group NAME WHO...`, with no colon"));
    }
    if BuiltInGroup::named(&name).is_some() {
        return Err(format!("`@{name}` is built in; give the group another name").into());
    }
    let member = |word| match who(word)? {
        Who::BuiltIn(BuiltInGroup::Owner) => Err("`@owner` cannot be in a group; name it in the rule".into()),
        member => Ok(member),
    };
    Ok(Statement::Group { name, members: members.iter().map(member).collect::<Result<_, StatementError>>()? })
}

fn repo(words: &[Word]) -> Result<Statement, StatementError> {
    if words.is_empty() {
        return Err(wrong_form("`repo PATTERN...`"));
    }
    Ok(Statement::Repo(words.iter().map(|word| Pattern::repository(word.text)).collect::<Result<_, _>>()?))
}

fn moved(words: &[Word]) -> Result<Statement, StatementError> {
    let [name] = words else { return Err(wrong_form("`moved NAME`, with the repository's new name")) };
    let to = Pattern::repository(name.text)?;
    to.literal().ok_or("`moved` takes one repository's name, with no wildcard")?;
    Ok(Statement::Moved { written: name.text.into(), to })
}

/// A space may stand between the number and its unit.
fn limit(words: &[Word]) -> Result<Statement, StatementError> {
    const FORMS: &str = "`limit file SIZE`, `limit push SIZE` or `limit repo SIZE`";
    let words: Vec<&str> = words.iter().map(|word| word.text).collect();
    let (&name, size) = words.split_first().ok_or_else(|| wrong_form(FORMS))?;
    let Some(limit_kind) = LimitKind::ALL.into_iter().find(|limit_kind| limit_kind.name() == name) else {
        return Err(match nearest(name, LimitKind::ALL.map(LimitKind::name)) {
            Some(likely) => StatementError::Misspelt { what: "limit", word: name.into(), likely },
            None => format!("unknown limit `{name}`; write {FORMS}").into(),
        });
    };
    let is_one_size = match size {
        [] => return Err(wrong_form(&format!("`limit {name} SIZE`, such as `limit {name} 100MiB`"))),
        [_] => true,
        [_, unit] => unit.chars().all(char::is_alphabetic),
        _ => false,
    };
    let written = size.join(" ");
    match parse_size::parse_size(&written) {
        Ok(bytes) if is_one_size => Ok(Statement::Limit(limit_kind, Size(bytes))),
        _ => Err(format!("`{written}` is not a size; write it like `limit {name} 100MiB`").into()),
    }
}

fn rule(verb: Verb, words: &[Word]) -> Result<Statement, StatementError> {
    let keyword = Keyword::Rule(verb);
    let form = match verb {
        Verb::Read | Verb::Create | Verb::Deny => "WHO...",
        Verb::Write | Verb::Force => "WHO... [on REF...]",
        Verb::Protect => "REF... [by WHO...]",
        Verb::Archived | Verb::Gone if words.is_empty() => {
            return Ok(Statement::Rule { verb, who: Vec::new(), refs: Vec::new() });
        }
        Verb::Archived | Verb::Gone => return Err(format!("`{keyword}` stands alone on its line").into()),
    };
    let wrong = || wrong_form(&format!("`{keyword} {form}`"));
    let (names, refs) = match (verb, words.iter().position(Word::is_separator).map(|at| words.split_at(at))) {
        _ if words.is_empty() => return Err(wrong()),
        (Verb::Protect, None) => (&[][..], words),
        (_, None) => (words, &[][..]),
        (Verb::Protect, Some((refs @ [_, ..], [by, names @ ..]))) if by.is("by") && !names.is_empty() => {
            (names, refs)
        }
        (Verb::Write | Verb::Force, Some((names @ [_, ..], [on, refs @ ..])))
            if on.is("on") && !refs.is_empty() =>
        {
            (names, refs)
        }
        _ => return Err(wrong()),
    };
    let is_group = |word: &Word| !word.quoted && word.text.starts_with('@');
    if names.iter().chain(refs).any(Word::is_separator) || refs.iter().any(is_group) {
        return Err(wrong());
    }
    let who = names.iter().map(who).collect::<Result<_, _>>()?;
    let refs: Vec<_> = refs.iter().map(|word| Pattern::reference(word.text)).collect::<Result<_, _>>()?;
    // It would guard a user's refs against that user alone.
    if verb == Verb::Protect && refs.iter().any(Pattern::has_user) {
        return Err("`protect` holds for every pusher, so it takes no {user}; write `*` in its place".into());
    }
    Ok(Statement::Rule { verb, who, refs })
}

fn who(word: &Word) -> Result<Who, StatementError> {
    let Some(group) = word.text.strip_prefix('@') else {
        if !word.quoted && word.text.contains('*') {
            let advice = "for everybody write @authenticated or @anyone, and before refs write `on`";
            return Err(format!("`{}` is not a user; {advice}", word.text).into());
        }
        return Ok(Who::User(composed(word.text.as_bytes()).into_owned()));
    };
    let key = groups::key(group.trim_matches('"'));
    if key.is_empty() {
        return Err("`@` needs a group's name right after it".into());
    }
    Ok(BuiltInGroup::named(&key).map_or(Who::Group(key), Who::BuiltIn))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rule_of(line: &str) -> (Vec<Who>, Vec<Pattern>) {
        let Some((_, Statement::Rule { who, refs, .. })) = well_formed(line) else {
            panic!("{line} is no rule")
        };
        (who, refs)
    }

    #[test]
    fn write_names_users_first_and_protect_names_refs_first() {
        let expected = (vec![Who::User("bob".into())], vec![Pattern::reference("main").unwrap()]);
        assert_eq!(rule_of("write bob on main"), expected);
        assert_eq!(rule_of("protect main by bob"), expected);
    }

    #[test]
    fn case_matters_in_a_user_but_not_in_a_group() {
        let expected =
            [Who::User("Bob".into()), Who::Group("devs".into()), Who::BuiltIn(BuiltInGroup::Anyone)];
        assert_eq!(rule_of("read Bob @Devs @ANYONE").0, expected);
    }

    #[test]
    fn a_separator_in_quotes_is_a_user() {
        assert_eq!(rule_of("write a \"on\""), (vec![Who::User("a".into()), Who::User("on".into())], vec![]));
    }

    #[test]
    fn a_line_that_could_be_meant_in_two_ways_is_refused() {
        for line in [
            "write",
            "write bob on",
            "write on main",
            "write bob by main",
            "write bob on main on next",
            "write bob topic/*",
            "read bob on main",
            "protect main @devs",
            "protect personal/{user}/**",
            "archived bob",
            "group anyone bob",
            "group devs @owner",
            "moved team/*",
            "\"read\" bob",
        ] {
            assert!(well_formed(line).is_none(), "{line}");
        }
    }

    #[test]
    fn a_limit_has_one_size_whose_unit_may_stand_apart() {
        for line in ["limit push 2KiB", "limit push 2 KiB"] {
            assert!(
                matches!(well_formed(line), Some((_, Statement::Limit(LimitKind::Push, Size(2048))))),
                "{line}"
            );
        }
        assert!(well_formed("limit push 2 048").is_none());
    }
}
