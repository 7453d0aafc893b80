//! `user add`, `user remove` and `user list`.

use super::accounts::read_htpasswd;
use super::{auth_file, record, stale_credentials};
use crate::account::htpasswd::{check_password, event, set_hash};
use crate::base::listing::Format;
use crate::base::log::{sanitize_line, to_stderr};
use crate::base::stamp::SourceFiles;
use crate::base::text;
use crate::config::Config;
use crate::identity::credentials::MAX_CREDENTIAL_BYTES;
use crate::identity::htpasswd::{Htpasswd, HtpasswdEntry, NO_PASSWORD};
use crate::identity::{hash, tokens};
use anyhow::{Context, Result, ensure};
use bstr::ByteSlice;
use std::io::Write;
use zeroize::Zeroizing;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a user, or give one a new password
    Add {
        name: String,
        /// Read the password from the first line of stdin, not from the terminal
        #[arg(long)]
        password_stdin: bool,
        /// Make an account for tokens and keys alone
        #[arg(long, conflicts_with = "password_stdin")]
        no_password: bool,
        /// Let a new account keep the tokens and keys that are stored under its name
        #[arg(long)]
        same_person: bool,
    },
    /// End a user's password, tokens and keys, and show what still names them
    Remove { name: String },
    /// Print each user's name
    List(Format),
}

pub fn run(command: Command, config: &Config, out: &mut impl Write) -> Result<()> {
    match command {
        Command::Add { name, password_stdin, no_password, same_person } => {
            let file = auth_file(config, &config.auth.htpasswd, "htpasswd")?;
            check_name(&name)?;
            let hash =
                if no_password { NO_PASSWORD.into() } else { hash::create(&read_password(password_stdin)?)? };
            let is_new =
                !file.exists() || read_htpasswd(config)?.is_none_or(|it| it.get(name.as_bytes()).is_none());
            if is_new && !same_person {
                stale_credentials::remove(&name, config).with_context(|| {
                    format!("{name} is not added, as an earlier {name}'s tokens or keys may be left")
                })?;
            }
            let (action, done) = match (set_hash(file, &name, Some(&hash))?, no_password) {
                (false, false) => ("add", format!("added {name}")),
                (false, true) => ("add", format!("added {name}, for tokens and keys alone")),
                (true, false) => ("change", format!("changed the password of {name}")),
                (true, true) => {
                    ("change", format!("removed the password of {name}; their tokens and keys stay"))
                }
            };
            record(config, None, event(action, &name).with_json("password", !no_password));
            to_stderr(&done);
            Ok(())
        }
        Command::Remove { name } => super::remove_user::run(&name, config, out),
        Command::List(format) => {
            let file = auth_file(config, &config.auth.htpasswd, "htpasswd")?;
            let users = Htpasswd::parse(&text::read(file, &mut SourceFiles::default())?);
            let is_first =
                |entry: &HtpasswdEntry| users.get(&entry.name).is_some_and(|first| first.line == entry.line);
            // A line with no colon may be a misplaced password.
            let listed: Vec<_> =
                users.entries.iter().filter(|entry| entry.hash.is_some() && is_first(entry)).collect();
            let as_json = |entry: &&HtpasswdEntry| {
                serde_json::json!({
                    "name": entry.name.to_str_lossy(),
                    "locked": entry.is_locked(),
                    "password": !entry.has_no_password(),
                })
            };
            Ok(format.print(&listed, |entry| sanitize_line(&entry.name), as_json, out)?)
        }
    }
}

pub(super) fn check_name(name: &str) -> Result<()> {
    let is_fit =
        !name.is_empty() && name.trim() == name && !name.contains(|c: char| c == ':' || c.is_control());
    ensure!(
        is_fit,
        "a name cannot be empty, hold a colon or a control character, or start or end with a space"
    );
    let is_reserved = name == "-" || name.starts_with(['#', '\u{feff}']) || name.starts_with(tokens::PREFIX);
    ensure!(!is_reserved, "a name cannot be `-`, or start with `#` or `{}`", tokens::PREFIX);
    ensure!(name.len() <= MAX_CREDENTIAL_BYTES, "the name is longer than {MAX_CREDENTIAL_BYTES} bytes");
    Ok(())
}

pub(super) fn read_password(from_stdin: bool) -> Result<Zeroizing<Vec<u8>>> {
    let password = super::password::read("Password: ", from_stdin)?;
    check_password(&password)?;
    Ok(password)
}
