//! `user add`, `user remove` and `user list`.

use super::{auth_file, token};
use crate::base::stamp::Sources;
use crate::base::text::{self, composed};
use crate::base::{edit, log};
use crate::config::Config;
use crate::identity::credentials::MAX_LENGTH;
use crate::identity::htpasswd::{Htpasswd, split};
use crate::identity::{hash, tokens};
use anyhow::{Context, Result, ensure};
use bstr::ByteSlice;
use std::io::{BufRead, Read, Write};
use zeroize::Zeroizing;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a user, or give one a new password
    Add {
        name: String,
        /// Read the password from the first line of stdin, not from the terminal
        #[arg(long)]
        password_stdin: bool,
    },
    /// Remove a user, and revoke their tokens
    Remove { name: String },
    /// Print each user's name
    List,
}

pub fn run(command: Command, config: &Config, out: &mut impl Write) -> Result<()> {
    let file = auth_file(config, &config.auth.htpasswd, "htpasswd")?;
    match command {
        Command::Add { name, password_stdin } => {
            check_name(&name)?;
            let hash = hash::create(&read_password(password_stdin)?)?;
            edit::rewrite(file, |old| Ok(replace(old, &name, Some(&hash)).0))
        }
        Command::Remove { name } => {
            edit::rewrite(file, |old| {
                let (new, was_there) = replace(old, &name, None);
                ensure!(was_there, "there is no user {name:?} in {}", file.display());
                Ok(new)
            })?;
            // They would come back to life for a later user of that name.
            token::revoke_all_of(name.as_bytes(), config)
                .context("the user is removed, but their tokens are not")
        }
        Command::List => {
            let users = Htpasswd::parse(&text::read(file, &mut Sources::default())?);
            let is_first = |line, name| users.get(name).is_some_and(|first| first.line == line);
            // A line with no colon may be a misplaced password.
            for entry in
                users.entries.iter().filter(|entry| entry.hash.is_some() && is_first(entry.line, &entry.name))
            {
                writeln!(out, "{}", log::plain(&entry.name))?;
            }
            Ok(())
        }
    }
}

fn check_name(name: &str) -> Result<()> {
    let is_fit =
        !name.is_empty() && name.trim() == name && !name.contains(|c: char| c == ':' || c.is_control());
    ensure!(
        is_fit,
        "a name cannot be empty, hold a colon or a control character, or start or end with a space"
    );
    let is_reserved = name == "-" || name.starts_with(['#', '\u{feff}']) || name.starts_with(tokens::PREFIX);
    ensure!(!is_reserved, "a name cannot be `-`, or start with `#` or `{}`", tokens::PREFIX);
    ensure!(name.len() <= MAX_LENGTH, "the name is longer than {MAX_LENGTH} bytes");
    Ok(())
}

fn read_password(from_stdin: bool) -> Result<Zeroizing<Vec<u8>>> {
    let mut password = Zeroizing::new(Vec::with_capacity(2 * MAX_LENGTH));
    if from_stdin {
        std::io::stdin().lock().take(MAX_LENGTH as u64 + 3).read_until(b'\n', &mut password)?;
        password.pop_if(|last| *last == b'\n');
        password.pop_if(|last| *last == b'\r');
    } else {
        let ask = |prompt| {
            let answer = rpassword::prompt_password(prompt).map(Zeroizing::new);
            answer.context("cannot ask for the password; without a terminal, use --password-stdin")
        };
        password.extend(ask("Password: ")?.as_bytes());
        ensure!(ask("Again: ")?.as_bytes() == &password[..], "the passwords differ");
    }
    ensure!(!password.is_empty(), "the password is empty");
    ensure!(password.len() <= MAX_LENGTH, "the password is longer than {MAX_LENGTH} bytes");
    ensure!(!password.contains(&0), "the password holds a NUL byte");
    ensure!(
        !password.starts_with(tokens::PREFIX.as_bytes()),
        "a password cannot start with `{}`",
        tokens::PREFIX
    );
    Ok(password)
}

/// The file with `hash` for `name`, or without that user; and whether they were in it. Later entries of
/// the name go too, or they would take the first one's place.
fn replace(old: &[u8], name: &str, mut hash: Option<&str>) -> (Vec<u8>, bool) {
    let (mut new, mut was_there) = (Vec::new(), false);
    for line in ByteSlice::lines(old) {
        let (owner, rest) = split(line.trim_ascii());
        if composed(owner) != composed(name.as_bytes()) || owner.starts_with(b"#") {
            new.extend([line, b"\n"].concat());
            continue;
        }
        was_there = true;
        if let Some(hash) = hash.take() {
            let comment = rest.and_then(|rest| split(rest).1);
            new.extend(bstr::join(":", [owner, hash.as_bytes()].into_iter().chain(comment)));
            new.push(b'\n');
        }
    }
    new.extend(hash.iter().flat_map(|hash| format!("{name}:{hash}\n").into_bytes()));
    (new, was_there)
}
