//! Reading a whole file into an [`Acl`]. This checks what the grammar of one line cannot: whether each
//! statement may stand where it does.

use super::error::StatementError;
use super::grammar::Tokens;
use super::limit::LimitLine;
use super::statement::{BuiltInGroup, Keyword, Statement, Verb, Who};
use super::{Acl, AclKind, Block, RuleLine, correction};
use crate::base::pattern::Pattern;
use crate::base::text::{LineError, as_text, ldap_normalized};
use std::collections::HashSet;

/// Later mistakes get no corrected line, because a request pays for working one out too.
const MAX_CORRECTIONS: usize = 1000;

/// What [`read`] found on a line that is neither blank nor a comment.
pub(super) enum Parsed<'a> {
    Valid(&'a Tokens<'a>, &'a Statement),
    /// This holds the text of a line with a mistake.
    Invalid(&'a str),
}

/// Returns the rules in `text`, or its first mistake.
pub fn parse(text: &str, acl_kind: AclKind) -> Result<Acl, LineError> {
    let (acl, mistakes) = read(text.as_bytes(), acl_kind, |_, _| {});
    mistakes.into_iter().next().map_or(Ok(acl), Err)
}

/// Returns the rules and all mistakes, in order. If there is a mistake, the rules must not be used.
/// `visit` sees each line with its number.
pub(super) fn read(
    bytes: &[u8],
    acl_kind: AclKind,
    mut visit: impl FnMut(usize, Parsed),
) -> (Acl, Vec<LineError>) {
    let (text, mut mistakes) = as_text(bytes);
    let mut parser = Parser::new(acl_kind);
    for (line, text) in (1..).zip(text.lines()) {
        parser.line = line;
        let Err(error) = parser.add_line(text, |parsed| visit(line, parsed)) else { continue };
        visit(line, Parsed::Invalid(text));
        let message = if mistakes.len() < MAX_CORRECTIONS
            && let Some(corrected) = correction::line(text)
        {
            // The lines below are judged as if this one were right.
            let _ = parser.add_line(&corrected, |_| {});
            error.with_correction(&corrected)
        } else if let Some(cause) = correction::misplaced_refs(text) {
            cause.into()
        } else {
            if correction::starts_block(text) && acl_kind == AclKind::Central {
                // The block's statements are not to blame for a `repo` line that cannot be read.
                parser.open_block(Pattern::repository("{owner}").into_iter().collect());
            }
            error.to_string()
        };
        mistakes.push(LineError { line, message });
    }
    mistakes.sort_by_key(|mistake| mistake.line);
    let Acl { undefined_groups, groups, .. } = &mut parser.acl;
    undefined_groups.retain(|(_, group)| !groups.contains(group));
    (parser.acl, mistakes)
}

struct Parser {
    acl: Acl,
    acl_kind: AclKind,
    line: usize,
    used_groups: HashSet<String>,
}

impl Parser {
    fn new(acl_kind: AclKind) -> Self {
        let mut parser = Self { acl: Acl::default(), acl_kind, line: 0, used_groups: HashSet::new() };
        if acl_kind == AclKind::InRepository {
            parser.open_block(Vec::new());
        }
        parser
    }

    fn add_line(&mut self, text: &str, on_valid: impl FnOnce(Parsed)) -> Result<(), StatementError> {
        let Some(tokens) = Tokens::split(text)? else { return Ok(()) };
        self.check_keyword(&tokens)?;
        let statement = tokens.parse()?;
        self.check_statement(tokens.keyword, &statement)?;
        if let Statement::Moved { written, to } = &statement {
            self.acl.add_move(self.line, written, to)?;
        }
        on_valid(Parsed::Valid(&tokens, &statement));
        self.store(statement);
        Ok(())
    }

    /// A misplaced `repo` or `moved` is reported before a mistake in its pattern.
    fn check_keyword(&self, tokens: &Tokens) -> Result<(), &'static str> {
        match (tokens.keyword, &tokens.arguments[..], self.acl_kind) {
            (Keyword::Repo, _, AclKind::InRepository) => {
                Err("a repository's own file takes no `repo` line; remove it")
            }
            (Keyword::Moved, [_], AclKind::InRepository) => {
                Err("`moved` has no meaning inside a repository; move it to the central file")
            }
            (Keyword::Moved, [_], _) if self.acl.blocks.is_empty() => {
                Err("`moved` needs a `repo` line above it")
            }
            _ => Ok(()),
        }
    }

    fn check_statement(&self, keyword: Keyword, statement: &Statement) -> Result<(), String> {
        if matches!(keyword, Keyword::Group | Keyword::Repo) {
            return Ok(());
        }
        let block = self.acl.blocks.last().ok_or_else(|| {
            format!("`{keyword}` needs a `repo` line above it, such as `repo **` for all repositories")
        })?;
        let Statement::Rule { verb, who, .. } = statement else { return Ok(()) };
        if who.contains(&Who::BuiltIn(BuiltInGroup::Owner))
            && !block.repositories.iter().any(Pattern::has_user)
        {
            let example = "as in `repo users/{owner}/*`";
            return Err(format!(
                "`@owner` needs an {{owner}} segment in the `repo` line above it, {example}"
            ));
        }
        if *verb == Verb::Create && self.acl_kind == AclKind::InRepository {
            return Err("`create` has no meaning inside a repository; move it to the central file".into());
        }
        Ok(())
    }

    fn store(&mut self, statement: Statement) {
        if let Statement::Group { members: names, .. } | Statement::Rule { who: names, .. } = &statement {
            names.iter().for_each(|who| self.note_name(who));
        }
        let line = self.line;
        match (statement, self.acl.blocks.last_mut()) {
            (Statement::Group { name, members }, _) => {
                for member in members {
                    self.acl.memberships.entry(member).or_default().push(name.clone());
                }
                self.acl.groups.insert(name);
            }
            (Statement::Repo(repositories), _) => self.open_block(repositories),
            (Statement::Rule { verb, who, refs }, Some(block)) => {
                block.rules.push(RuleLine { line, verb, who, refs })
            }
            (Statement::Limit(limit_kind, size), Some(block)) => {
                block.limits.push(LimitLine { line, limit_kind, size })
            }
            // A move is stored as it is checked, and a statement outside a block has been refused.
            (Statement::Moved { .. }, _) | (_, None) => {}
        }
    }

    fn open_block(&mut self, repositories: Vec<Pattern>) {
        self.acl.blocks.push(Block { line: self.line, repositories, ..Block::default() });
    }

    /// Keeps a user's unusual spelling, for `deny`, and the line on which a group is first used.
    fn note_name(&mut self, who: &Who) {
        match who {
            Who::User(name)
                if !name.iter().all(|byte| byte.is_ascii_graphic() && !byte.is_ascii_uppercase()) =>
            {
                self.acl.spellings.entry(ldap_normalized(name)).or_default().insert(name.clone());
            }
            Who::Group(group) if self.used_groups.insert(group.clone()) => {
                self.acl.undefined_groups.push((self.line, group.clone()));
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mistakes(text: &str, acl_kind: AclKind) -> Vec<String> {
        let (_, mistakes) = read(text.as_bytes(), acl_kind, |_, _| {});
        mistakes.iter().map(|LineError { line, message }| format!("{line}: {message}")).collect()
    }

    #[test]
    fn a_well_formed_statement_in_the_wrong_place_is_a_mistake() {
        for (text, acl_kind, start) in [
            ("read bob", AclKind::Central, "1: `read` needs a `repo` line"),
            ("limit file 1MiB", AclKind::Central, "1: `limit` needs a `repo` line"),
            ("repo a/*\nread @owner", AclKind::Central, "2: `@owner` needs an {owner} segment"),
            ("repo a/*\nmoved b", AclKind::Central, "2: the `repo` line above `moved` must have no wildcard"),
            (
                "repo a\nmoved b\nrepo a\nmoved c",
                AclKind::Central,
                "4: line 2 says that `a` has moved elsewhere",
            ),
            ("repo a", AclKind::InRepository, "1: a repository's own file takes no `repo` line"),
            ("create bob", AclKind::InRepository, "1: `create` has no meaning inside a repository"),
            ("moved b", AclKind::InRepository, "1: `moved` has no meaning inside a repository"),
        ] {
            let found = mistakes(text, acl_kind);
            assert!(matches!(&found[..], [only] if only.starts_with(start)), "{text}: {found:?}");
        }
    }

    #[test]
    fn each_kind_of_mistake_ends_in_the_corrected_line() {
        assert_eq!(
            mistakes("wrte bob\nRW+ = bob\nprotect main @devs\nread a, b", AclKind::InRepository),
            [
                "1: unknown statement `wrte`; did you mean `write`? Then write `write bob`",
                "2: `=` is not a name; separate words by spaces alone, or quote the name; write `force bob`",
                "3: write `protect REF... [by WHO...]`, here `protect main by @devs`",
                "4: `a,` is not a name; separate words by spaces alone, or quote the name; write `read a b`",
            ]
        );
        for word in ["fetch", "clone"] {
            assert_eq!(
                mistakes(&format!("{word} bob"), AclKind::InRepository),
                [format!("1: unknown statement `{word}`; write `read bob`")]
            );
        }
    }

    #[test]
    fn a_file_is_refused_even_if_its_mistake_could_be_corrected() {
        assert_eq!(parse("repo a\nwrte bob", AclKind::Central).unwrap_err().line, 2);
    }

    #[test]
    fn a_broken_repo_line_is_not_blamed_on_the_statements_below() {
        assert_eq!(mistakes("repo a?\nread @owner", AclKind::Central).len(), 1);
    }
}
