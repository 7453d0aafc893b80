//! Edits the token file. Lines that a change is not about stay as they are.

use super::conditions::SelfServiceConditions;
use super::refusal::ChangeRefused;
use crate::audit::Event;
use crate::base::edit;
use crate::base::pattern::Pattern;
use crate::base::stamp::SourceFiles;
use crate::base::text::{self, is_invisible};
use crate::identity::tokens::{self, Token, TokenFile};
use crate::request::failure::FailureKind;
use anyhow::Result;
use bstr::ByteSlice;
use serde_json::Value;
use std::path::Path;
use std::time::SystemTime;

const MAX_LABEL_CHARS: usize = 100;

pub fn parse_pattern(text: &str) -> Result<(String, Pattern), String> {
    let pattern = Pattern::repository(text)?;
    if pattern.has_user() {
        return Err("write the user's name in place of {owner}".into());
    }
    Ok((text.into(), pattern))
}

pub fn parse_label(text: &str) -> Result<String, String> {
    if text.chars().count() > MAX_LABEL_CHARS {
        return Err(format!("a label may have {MAX_LABEL_CHARS} characters"));
    }
    if text.contains(|c| is_invisible(c) || matches!(c, '\u{2028}' | '\u{2029}')) {
        return Err("a label is one line, with no invisible characters".into());
    }
    if text.contains(tokens::PREFIX) {
        return Err("a label is not kept secret, so it may hold no token".into());
    }
    Ok(text.trim().into())
}

/// Takes an id or a whole token, since one that has leaked may be pasted whole, and returns the id.
pub fn id_in(text: &str) -> &[u8] {
    let id = tokens::public_part(text.as_bytes());
    id.strip_prefix(tokens::PREFIX.as_bytes()).unwrap_or(id)
}

pub fn read(file: &Path) -> Result<Vec<Token>> {
    Ok(parse(&text::read(file, &mut SourceFiles::default())?, file)?.iter().cloned().collect())
}

/// Adds `token`. If its user is at their limit, their expired tokens are dropped, and returned.
pub fn add(file: &Path, token: &Token, conditions: Option<SelfServiceConditions>) -> Result<Vec<Token>> {
    let mut dropped = Vec::new();
    edit::rewrite(file, |old| {
        let limit = conditions.map(SelfServiceConditions::confirm).transpose()?;
        let all = parse(old, file)?;
        let is_own =
            |other: &&Token| conditions.is_some_and(|it| it.user.owns(&other.user, Some(&other.claims)));
        let own: Vec<&Token> = all.iter().filter(is_own).collect();
        if let Some(limit) = limit.filter(|limit| own.len() >= *limit) {
            dropped.extend(own.iter().copied().filter(|own| own.has_expired(SystemTime::now())).cloned());
            if own.len() - dropped.len() >= limit {
                return Err(ChangeRefused::new(
                    FailureKind::Conflict,
                    format!("you have {limit} tokens already; revoke one first"),
                )
                .into());
            }
        }
        let mut lines = lines_without(old, &dropped);
        let header = tokens::HEADERS[token.oldest_header_index()].as_bytes();
        let is_too_old = |line: &[u8]| {
            tokens::header_index(&line.to_str_lossy()).unwrap_or(0) < token.oldest_header_index()
        };
        match lines.iter_mut().find(|line| text::entries(line).next().is_some()) {
            None => lines.push(header),
            // The older version stays for as long as it can, so that the older release can read it.
            Some(first) if is_too_old(first) => *first = header,
            Some(_) => {}
        }
        Ok(join_lines(lines.into_iter().chain([token.to_string().as_bytes()])))
    })?;
    Ok(dropped)
}

/// Removes the chosen tokens, and returns them.
pub fn revoke(file: &Path, is_chosen: impl Fn(&Token) -> bool) -> Result<Vec<Token>> {
    let mut chosen = Vec::new();
    if !matches!(file.try_exists(), Ok(false)) {
        edit::rewrite(file, |old| {
            chosen.extend(parse(old, file)?.iter().filter(|token| is_chosen(token)).cloned());
            Ok(join_lines(lines_without(old, &chosen).into_iter()))
        })?;
    }
    Ok(chosen)
}

/// Replaces each token for which `change` returns a new one. Returns the new ones.
pub fn change(file: &Path, change: impl Fn(&Token) -> Option<Token>) -> Result<Vec<Token>> {
    let mut changed = Vec::new();
    edit::rewrite(file, |old| {
        changed.extend(parse(old, file)?.iter().filter_map(change));
        let lines: Vec<String> = changed.iter().map(Token::to_string).collect();
        Ok(join_lines(lines_without(old, &changed).into_iter().chain(lines.iter().map(String::as_bytes))))
    })?;
    Ok(changed)
}

/// Builds the audit log's entry. `action` is `create`, `change` or `revoke`.
pub fn event(action: &str, token: &Token) -> Event {
    let event =
        Event::new("token").with("action", action).with("account", &token.user).with("token", &token.id);
    event.with_json("terms", terms_as_json(token))
}

/// Includes everything about a token that may be shown.
pub fn as_json(token: &Token) -> Value {
    let mut json = terms_as_json(token);
    json["id"] = token.id.as_str().into();
    json["user"] = token.user.to_str_lossy().into();
    json["expired"] = token.has_expired(SystemTime::now()).into();
    json
}

fn terms_as_json(token: &Token) -> Value {
    serde_json::json!({
        "expires": token.expiry(),
        "access": token.access(),
        "repositories": token.scope.repositories.iter().map(|(text, _)| text).collect::<Vec<_>>(),
        "label": token.label,
        "groups": token.claims.groups,
    })
}

/// Formats a token for `token list`.
pub fn as_line(token: &Token) -> String {
    let state = if token.has_expired(SystemTime::now()) { " (expired)" } else { "" };
    let label = if token.label.is_empty() {
        String::new()
    } else {
        format!(" # {}", crate::base::log::sanitize_line(&token.label))
    };
    format!("{} {}{state}{label}", token.id, token.terms())
}

/// Tells whoever made a token when it expires.
pub fn expiry_notice(token: &Token) -> String {
    match token.expiry() {
        Some(time) => format!("the token {} expires on {time}", token.id),
        None => format!("the token {} never expires", token.id),
    }
}

fn parse(bytes: &[u8], file: &Path) -> Result<TokenFile> {
    TokenFile::parse(bytes).map_err(|mistake| mistake.in_file(file))
}

fn lines_without<'a>(text: &'a [u8], tokens: &[Token]) -> Vec<&'a [u8]> {
    let is_listed = |id: &[u8]| tokens.iter().any(|token| token.id.as_bytes() == id);
    text.lines().filter(|line| !line.fields().next().is_some_and(is_listed)).collect()
}

fn join_lines<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    lines.flat_map(|line| [line, b"\n"].concat()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::Scope;

    #[test]
    fn a_label_is_one_short_line_with_no_token_in_it() {
        assert_eq!(parse_label(" my laptop ").unwrap(), "my laptop");
        for label in ["a\nb", "a\u{2028}b", "see gitgate_0123", &"x".repeat(MAX_LABEL_CHARS + 1)] {
            assert!(parse_label(label).is_err(), "{label}");
        }
    }

    #[test]
    fn adding_and_revoking_keep_comments_and_other_tokens() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("tokens");
        std::fs::write(&file, "# ours\n").unwrap();
        let [alice, bob] =
            ["alice", "bob"].map(|user| Token::create(user.as_bytes(), None, Scope::default()).0);
        add(&file, &alice, None).unwrap();
        add(&file, &bob, None).unwrap();
        assert_eq!(revoke(&file, |token| token.user == "alice").unwrap().len(), 1);
        assert_eq!(std::fs::read_to_string(&file).unwrap(), format!("# ours\n{}\n{bob}\n", tokens::HEADER));
    }
}
