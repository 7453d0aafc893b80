//! `token create`, `token list` and `token revoke`.

use super::accounts::check_user;
use super::auth_file;
use crate::base::edit;
use crate::base::pattern::Pattern;
use crate::base::stamp::Sources;
use crate::base::text::{self, composed};
use crate::config::Config;
use crate::identity::Scope;
use crate::identity::tokens::{self, Token, TokenFile};
use anyhow::{Result, ensure};
use bstr::ByteSlice;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, SystemTime};

const CENTURY: Duration = Duration::from_secs(100 * 366 * 24 * 3600);

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a token and print it; it cannot be shown again
    Create {
        user: String,
        /// Allow no pushes
        #[arg(long)]
        read_only: bool,
        /// Allow only the repositories that match; may be repeated
        #[arg(long, value_name = "PATTERN", value_parser = parse_pattern)]
        repo: Vec<(String, Pattern)>,
        /// Stop working after this long, such as 90d or 12h
        #[arg(long, value_name = "TIME", value_parser = parse_lifetime)]
        expires: Option<Duration>,
    },
    /// Print each token's id, user, expiry, access and repositories
    List,
    /// Remove a token
    Revoke {
        /// Its id, as `token list` shows it
        id: String,
    },
}

fn parse_pattern(text: &str) -> Result<(String, Pattern), String> {
    let pattern = Pattern::repository(text)?;
    if pattern.has_owner() {
        Err("write the user's name in place of {owner}".into())
    } else {
        Ok((text.into(), pattern))
    }
}

fn parse_lifetime(text: &str) -> Result<Duration, &'static str> {
    let time =
        humantime::parse_duration(text).ok().filter(|time| (Duration::from_secs(1)..=CENTURY).contains(time));
    time.ok_or("write a time from 1s to 100y, such as 90d")
}

pub fn run(command: Command, config: &Config, out: &mut impl Write) -> Result<()> {
    let file = auth_file(config, &config.auth.tokens, "tokens")?;
    match command {
        Command::Create { user, read_only, repo, expires } => {
            check_user(user.as_bytes(), config)?;
            let expires = expires.map(|time| SystemTime::now() + time);
            let (token, secret) =
                Token::create(user.as_bytes(), expires, Scope { read_only, repositories: repo });
            edit::rewrite(file, |old| {
                parse(old, file)?;
                let header = text::entries(old).next().is_none().then_some(tokens::HEADER.as_bytes());
                Ok(joined(old.lines().chain(header).chain([token.to_string().as_bytes()])))
            })?;
            Ok(writeln!(out, "{}", *secret)?)
        }
        Command::List => {
            for token in parse(&text::read(file, &mut Sources::default())?, file)?.iter() {
                let state = if token.has_expired(SystemTime::now()) { " (expired)" } else { "" };
                writeln!(out, "{} {}{state}", token.id, token.terms())?;
            }
            Ok(())
        }
        Command::Revoke { id } => {
            // A token that has leaked may be pasted whole.
            let id = tokens::public_part(id.as_bytes());
            let id = id.strip_prefix(tokens::PREFIX.as_bytes()).unwrap_or(id);
            let is_there = file.exists() && revoke(file, |token| token.id.as_bytes() == id)?;
            ensure!(is_there, "there is no token with the id {:?}; see `token list`", id.as_bstr());
            Ok(())
        }
    }
}

pub fn revoke_all_of(user: &[u8], config: &Config) -> Result<()> {
    let file = config.auth.tokens.as_deref().filter(|file| file.exists());
    file.map_or(Ok(()), |file| revoke(file, |token| composed(&token.user) == composed(user)).map(drop))
}

/// Returns whether any token was chosen.
fn revoke(file: &Path, is_chosen: impl Fn(&Token) -> bool) -> Result<bool> {
    let mut any = false;
    edit::rewrite(file, |old| {
        let tokens = parse(old, file)?;
        let ids: Vec<_> =
            tokens.iter().filter(|token| is_chosen(token)).map(|token| token.id.as_bytes()).collect();
        any = !ids.is_empty();
        Ok(joined(old.lines().filter(|line| line.fields().next().is_none_or(|id| !ids.contains(&id)))))
    })?;
    Ok(any)
}

fn parse(bytes: &[u8], file: &Path) -> Result<TokenFile> {
    TokenFile::parse(bytes).map_err(|mistake| mistake.in_file(file))
}

fn joined<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    lines.flat_map(|line| [line, b"\n"].concat()).collect()
}
