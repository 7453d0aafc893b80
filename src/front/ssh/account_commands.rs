//! The commands with which users manage their own account and repositories over SSH.
//! Their grammar has no place for a user, a file or a configuration.

use super::password;
use crate::account::{OwnAccount, OwnKey, TokenRequest, keys, tokens};
use crate::base::listing::Format;
use crate::base::log::{sanitize_line, to_stderr};
use crate::base::synonyms;
use crate::identity::Caller;
use crate::identity::keys::MAX_KEY_TEXT_BYTES;
use crate::repository::properties::Properties;
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::verdict::catalog::{Catalog, ListedRepository};
use clap::{Parser, Subcommand};
use std::io::Read;
use zeroize::Zeroizing;

const MAX_LINE_BYTES: usize = 8 << 10;

/// What this key can do besides fetching and pushing
#[derive(Debug, PartialEq, Eq, Parser)]
#[command(name = "ssh HOST", no_binary_name = true)]
pub enum Command {
    #[command(flatten)]
    Account(AccountCommand),
    /// Change a repository in which you may force every ref
    #[command(subcommand)]
    Repo(RepoCommand),
}

#[derive(Debug, PartialEq, Eq, Subcommand)]
pub enum RepoCommand {
    /// Change its description or its default branch
    Set {
        repo: String,
        #[command(flatten)]
        properties: Properties,
    },
}

#[derive(Debug, PartialEq, Eq, Subcommand)]
pub enum AccountCommand {
    /// Print the repositories that you may read, and your rights
    Info(Format),
    /// Create, list and revoke your tokens
    #[command(subcommand)]
    Token(TokenCommand),
    /// Add, list and remove your SSH keys
    #[command(subcommand)]
    Key(KeyCommand),
    /// Set your password to the line on stdin
    Passwd,
}

#[derive(Debug, PartialEq, Eq, Subcommand)]
pub enum TokenCommand {
    /// Make a token and print it; it cannot be shown again
    Create {
        /// Allow no pushes
        #[arg(long)]
        read_only: bool,
        /// Allow only the repositories that match; may be repeated, or a list with commas
        #[arg(long, value_name = "PATTERN", value_delimiter = ',')]
        repo: Vec<String>,
        /// Stop working after this long or on this date, such as 30d or 2031-01-01 [default: as long as the site allows]
        #[arg(long, value_name = "TIME")]
        expires: Option<String>,
        /// Say what it is for, in `token list`
        #[arg(long, value_name = "TEXT")]
        label: Option<String>,
    },
    /// Print each token's id, user, expiry, access, repositories and label
    List(Format),
    /// Remove a token
    Revoke { id: String },
}

#[derive(Debug, PartialEq, Eq, Subcommand)]
pub enum KeyCommand {
    /// Add the public key on stdin
    Add,
    /// Print each key's fingerprint, user, type and comment
    List(Format),
    /// Remove a key
    Remove { fingerprint: String },
}

/// This says why a line that starts with one of these commands is not run.
#[derive(Debug, PartialEq, Eq)]
pub enum NotRun {
    Help(String),
    UsageError(String),
}

/// Returns `None` if the line starts with another word. Quotes work as in a shell, but nothing is
/// expanded.
pub fn parse(line: &[u8]) -> Option<Result<Command, NotRun>> {
    let first = line.split(u8::is_ascii_whitespace).next()?;
    if !matches!(first, b"info" | b"token" | b"key" | b"passwd" | b"repo" | b"help") {
        return None;
    }
    let is_valid = |text: &&str| text.len() <= MAX_LINE_BYTES && !text.contains(char::is_control);
    let Some(words) = str::from_utf8(line).ok().filter(is_valid).and_then(shlex::split) else {
        let text = "a command is one line of UTF-8, of 8 KiB at most, with every quote closed";
        return Some(Err(NotRun::UsageError(text.into())));
    };
    Some(synonyms::parse(&words).map_err(|error| {
        let text = error.to_string();
        match error.use_stderr() {
            // The usual message would repeat a password, which would then be logged.
            true if first == b"passwd" => {
                NotRun::UsageError("`passwd` takes no arguments, and reads stdin".into())
            }
            true => NotRun::UsageError(text.trim_start_matches("error: ").trim_end().into()),
            false => NotRun::Help(text),
        }
    }))
}

pub fn answer(
    parsed: Result<AccountCommand, NotRun>,
    catalog: Catalog,
    caller: &Caller,
    request_id: &str,
    exchange: &mut Exchange,
) -> Result<(), Failure> {
    let account = || OwnAccount::of(catalog.config, catalog.variables, request_id, caller);
    let mut out = Zeroizing::new(Vec::new());
    match parsed {
        Ok(AccountCommand::Info(format)) => {
            let listed = catalog.readable(caller)?;
            format
                .print(&listed, ListedRepository::as_line, ListedRepository::as_json, &mut *out)
                .map_err(unprintable)?;
        }
        Ok(AccountCommand::Token(command)) => token(command, &account()?, &mut out)?,
        Ok(AccountCommand::Key(command)) => key(command, &account()?, exchange, &mut out)?,
        Ok(AccountCommand::Passwd) => {
            let account = account()?;
            account.check_own_password()?;
            account.set_password(&password::read(exchange)?)?;
            to_stderr(&format!("changed the password of {}", sanitize_line(account.user())));
        }
        Err(NotRun::Help(text)) => out.extend(text.as_bytes()),
        Err(NotRun::UsageError(text)) => return Err(Failure::new(FailureKind::BadRequest, text)),
    }
    exchange.reply(Head::new(200), "text/plain", &out)
}

fn token(command: TokenCommand, account: &OwnAccount, out: &mut Vec<u8>) -> Result<(), Failure> {
    match command {
        TokenCommand::Create { read_only, repo, expires, label } => {
            let (token, secret) = account.create_token(TokenRequest {
                label: label.as_deref().unwrap_or_default(),
                read_only,
                repositories: &repo.iter().map(|pattern| pattern.trim()).collect::<Vec<_>>(),
                lifetime: expires.as_deref(),
            })?;
            out.extend(secret.as_bytes());
            out.push(b'\n');
            to_stderr(&tokens::expiry_notice(&token));
            Ok(())
        }
        TokenCommand::List(format) => {
            format.print(&account.tokens()?, tokens::as_line, tokens::as_json, out).map_err(unprintable)
        }
        TokenCommand::Revoke { id } => account.revoke_token(&id),
    }
}

fn key(
    command: KeyCommand,
    account: &OwnAccount,
    exchange: &mut Exchange,
    out: &mut Vec<u8>,
) -> Result<(), Failure> {
    let user = account.user();
    match command {
        KeyCommand::Add => {
            // The text is wiped afterwards, since the user may send a private key by mistake.
            let mut text = Zeroizing::new(Vec::new());
            exchange.expect_stream();
            let read = exchange.by_ref().take(MAX_KEY_TEXT_BYTES as u64 + 1).read_to_end(&mut text);
            exchange.end_body();
            read.map_err(|error| Failure::unreadable_body(&error))?;
            let key = account.add_key(&text)?;
            to_stderr(&format!("added the key {} for {}", key.fingerprint(), sanitize_line(user)));
            Ok(())
        }
        KeyCommand::List(format) => {
            let as_line = |own: &OwnKey| keys::as_line(user, &own.key, own.is_in_directory);
            let as_json = |own: &OwnKey| keys::as_json(user, &own.key, own.is_in_directory);
            format.print(&account.keys()?, as_line, as_json, out).map_err(unprintable)
        }
        KeyCommand::Remove { fingerprint } => account.remove_key(&fingerprint),
    }
}

fn unprintable(error: std::io::Error) -> Failure {
    Failure::internal("the list cannot be printed", error)
}
