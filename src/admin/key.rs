//! `key add`, `key list`, `key remove` and `authorized-keys`.

use super::accounts::{check_user, find_all_spellings, find_person, find_user};
use super::{config_path, record};
use crate::account::keys::{self, NewKey};
use crate::audit::AuditLog;
use crate::base::listing::Format;
use crate::base::log::{sanitize_line, to_stderr};
use crate::base::{os, syslog};
use crate::config::Config;
use crate::gate::Gate;
use crate::identity::claims::WebServerClaims;
use crate::identity::keys::{KeyFolder, MAX_KEY_TEXT_BYTES, PublicKey};
use crate::request::failure::FailureKind;
use crate::request::variables::Variables;
use anyhow::{Context, Result, anyhow, ensure};
use bstr::{BString, ByteSlice};
use std::fs::File;
use std::io::{IsTerminal, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use zeroize::Zeroizing;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Let a public key log in as a user
    Add {
        user: String,
        /// The .pub file [default: stdin]
        file: Option<PathBuf>,
    },
    /// Print each key's fingerprint, user, type and comment
    List {
        /// Print only this user's, and those that the directory has for them
        user: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Remove a key
    Remove {
        /// As `key list` shows it
        fingerprint: String,
    },
}

pub fn run(command: Command, config: &Config, out: &mut impl Write) -> Result<()> {
    match command {
        Command::Add { user, file } => add(user.as_bytes(), file.as_deref(), config),
        Command::List { user, format } => {
            let listed = list(user.as_deref(), config)?;
            Ok(format.print(
                &listed,
                |(user, key, is_in_directory)| keys::as_line(user, key, *is_in_directory),
                |(user, key, is_in_directory)| keys::as_json(user, key, *is_in_directory),
                out,
            )?)
        }
        Command::Remove { fingerprint } => {
            let all = KeyFolder::read(folder(config)?)?;
            let chosen: Vec<_> =
                all.keys.iter().filter(|stored| stored.key.has_fingerprint(&fingerprint)).collect();
            let removed = keys::remove(&chosen)?;
            ensure!(
                !removed.is_empty(),
                "the key folder has no key {:?}; see `key list`",
                sanitize_line(&fingerprint)
            );
            for stored in removed {
                record(config, None, keys::event("remove", &stored.user, &stored.key));
                to_stderr(&format!(
                    "removed the key {} of {}",
                    stored.key.fingerprint(),
                    sanitize_line(&stored.user)
                ));
            }
            Ok(())
        }
    }
}

fn folder(config: &Config) -> Result<&Path> {
    let advice =
        || format!("ssh.keys is not set; add `keys = \"keys\"` under [ssh] in {}", config_path(config));
    config.ssh.keys.as_deref().with_context(advice)
}

fn add(user: &[u8], file: Option<&Path>, config: &Config) -> Result<()> {
    let folder = folder(config)?;
    ensure!(!user.iter().any(u8::is_ascii_control), "a name cannot hold a control character");
    check_user(user, config)?;
    let source: Box<dyn Read> = match file.filter(|file| *file != Path::new("-")) {
        Some(file) => Box::new(File::open(file).with_context(|| format!("cannot read {}", file.display()))?),
        None => {
            if std::io::stdin().is_terminal() {
                to_stderr("Paste the public key, then press Enter and Ctrl-D.");
            }
            Box::new(std::io::stdin())
        }
    };
    // The text is wiped, since somebody may paste a private key by mistake.
    let mut text = Zeroizing::new(Vec::new());
    source.take(MAX_KEY_TEXT_BYTES as u64 + 1).read_to_end(&mut text).context("cannot read the key")?;
    let key = PublicKey::parse(&text).map_err(|cause| anyhow!(cause))?;

    let (fingerprint, name) = (key.fingerprint(), sanitize_line(user));
    let owner = find_user(user, config)?;
    let claims = WebServerClaims { entry: owner.entry(config), ..WebServerClaims::default() };
    if keys::add(folder, NewKey { user: &owner, key: &key, claims: &claims, conditions: None }, config)? {
        record(config, None, keys::event("add", user, &key));
        to_stderr(&format!("added the key {fingerprint} for {name}"));
    } else {
        to_stderr(&format!("{name} has the key {fingerprint} already"));
    }
    Ok(())
}

/// Returns each key with its user, and whether it comes from the directory.
fn list(user: Option<&str>, config: &Config) -> Result<Vec<(BString, PublicKey, bool)>> {
    let stored = match (user, &config.ssh.keys) {
        (Some(_), None) if config.key_attribute().is_some() => KeyFolder::default(),
        (Some(name), _) => {
            let (folder, user) = (folder(config)?, find_all_spellings(name.as_bytes(), config));
            KeyFolder::read_where(folder, |name| user.has_name(name))?
        }
        (None, _) => KeyFolder::read(folder(config)?)?,
    };
    for mistake in &stored.mistakes {
        to_stderr(&format!("warning: {}", sanitize_line(mistake)));
    }
    let mut listed: Vec<_> = stored.keys.into_iter().map(|stored| (stored.user, stored.key, false)).collect();
    if let Some(user) = user.filter(|_| config.key_attribute().is_some())
        && let Some(person) = find_person(user.as_bytes(), config)?
    {
        listed.extend(person.keys.iter().map(|key| (person.name.as_str().into(), key.clone(), true)));
    }
    Ok(listed)
}

/// Prints for sshd the line of the one user whom the key lets in, or nothing. sshd may throw stderr
/// away, so the cause of each failure goes to syslog too.
pub fn authorize(gate: &Gate, kind: &str, base64: &str, out: &mut impl Write) -> Result<()> {
    let printed = gate.config(&Variables::inherited()).and_then(|config| {
        if config.key_attribute().is_none() {
            folder(&config)?;
        }
        // Clients offer each key that they have, so one that we would never store is not worth
        // logging.
        let Ok(key) = PublicKey::from_parts(kind, base64, "") else { return Ok(()) };
        let Some(user) = admitted_user(gate, &key, &config)? else { return Ok(()) };
        print_line(&user, &key, &config, out)
    });
    printed.inspect_err(|error| syslog::send(&sanitize_line(format!("fatal: {error:#}"))))
}

fn admitted_user(gate: &Gate, key: &PublicKey, config: &Config) -> Result<Option<BString>> {
    let (user, failure) = match gate.logins.key_owner(key, config) {
        Ok(None) => return Ok(None),
        Ok(Some(user)) => match gate.logins.admit_key(&user, key, config) {
            Ok(()) => return Ok(Some(user)),
            Err(failure) => (Some(user), failure),
        },
        Err(failure) => (None, failure),
    };
    let user = user.as_ref().map(|user| user.as_bytes());
    let audit_log = AuditLog::of_request(config, &Variables::inherited(), &hex::encode(os::random::<8>()));
    if let Err(error) = audit_log.record_refused_key(user, key.fingerprint(), &failure) {
        syslog::send(&sanitize_line(format!("warning: {error:#}")));
    }
    let (is_refusal, cause) = (failure.kind == FailureKind::Forbidden, failure.into_cause());
    ensure!(is_refusal, cause);
    syslog::send(&format!("user={:?} {}", sanitize_line(user.unwrap_or(b"-")), sanitize_line(&cause)));
    to_stderr(&format!("git-http-gate: {}", sanitize_line(cause)));
    Ok(None)
}

fn print_line(user: &[u8], key: &PublicKey, config: &Config, out: &mut impl Write) -> Result<()> {
    let program = std::env::current_exe().context("cannot find this program's path")?;
    let mut words = vec![program.as_os_str().as_bytes()];
    if let Some(file) = &config.file {
        words.extend([b"--config", file.as_os_str().as_bytes()]);
    }
    words.extend([b"ssh", &b"--key"[..], key.fingerprint().as_bytes(), b"--", user]);
    let command = bstr::join(" ", words.into_iter().map(shell_quote));
    ensure!(!command.iter().any(u8::is_ascii_control), "a name or a path holds a control character");
    // Of all that sshd could take for an escape, it undoes only `\"`.
    let command = command.replace("\"", "\\\"");
    Ok(out
        .write_all(&[b"restrict,command=\"", &command[..], b"\" ", key.words().as_bytes(), b"\n"].concat())?)
}

/// sshd runs the command with the account's shell. A backslash is kept away from a double quote, where
/// sshd would act on it.
fn shell_quote(word: &[u8]) -> Vec<u8> {
    if word.iter().all(|byte| byte.is_ascii_alphanumeric() || b"/.:-_+".contains(byte)) {
        return word.into();
    }
    [b"'", &word.replace("'", "'\\''").replace("\"", "''\"")[..], b"'"].concat()
}
