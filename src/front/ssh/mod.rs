//! SSH, where the gate is the forced command of an `authorized_keys` line.
//!
//! Start at [`run`]. The client's command line is either a git or LFS [`command`], or one of the
//! [`account_commands`]. [`environment`] decides which of the session's variables to trust, by what
//! [`sshd_config`] says that a client can set.

pub mod account_commands;
pub mod command;
mod environment;
mod password;
pub mod sshd_config;

use super::stdio::Stdio;
use crate::base::log::{sanitize_line, to_stderr};
use crate::base::syslog;
use crate::config::Limits;
use crate::gate::{Gate, RequestRecord};
use crate::identity::tokens;
use crate::request::Request;
use crate::request::client::{Client, Head};
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Lfs};
use crate::request::variables::Variables;
use account_commands::{Command as Typed, RepoCommand};
use bstr::ByteSlice;
use command::Command;
use std::io;
use std::process::ExitCode;
use std::time::Duration;

/// `key` is the fingerprint of a key that `authorized-keys` found.
pub fn run(gate: &Gate, user: &[u8], key: Option<String>) -> ExitCode {
    let mut variables = environment::variables().with_user(user, "SSH").with_key(key);
    let connection =
        variables.get("SSH_CONNECTION").and_then(|text| text.fields().next()).map(<[u8]>::to_vec);
    if let Some(address) = connection {
        variables.set("REMOTE_ADDR", address);
    }
    // sshd passes this on if it has `AcceptEnv GIT_PROTOCOL`.
    if let Some(protocol) = std::env::var_os("GIT_PROTOCOL") {
        variables.set("GIT_PROTOCOL", protocol.into_encoded_bytes());
    }

    let mut client = SshClient { stdio: Stdio::new(), is_refusal: false, user: sanitize_line(user) };
    if let Err(failure) = environment::check(gate, &variables) {
        to_stderr(&format!("git-http-gate: {}", failure.text));
        client.log(&failure.into_cause());
        return ExitCode::FAILURE;
    }
    let record = answer(gate, user, &variables, &mut client);
    finish_session(&record, &mut client)
}

fn answer(gate: &Gate, user: &[u8], variables: &Variables, client: &mut SshClient) -> RequestRecord {
    let line = variables.get("SSH_ORIGINAL_COMMAND").unwrap_or_default();
    let parsed = match account_commands::parse(line) {
        None => return answer_git(gate, user, line, variables, client),
        Some(Ok(Typed::Repo(RepoCommand::Set { repo, properties }))) => {
            return gate.handle_ssh(variables, client, |id, config| {
                Request::named(id, Action::Set(properties), repo.as_bytes(), variables, config)
            });
        }
        Some(Ok(Typed::Account(command))) => Ok(command),
        Some(Err(not_run)) => Err(not_run),
    };
    gate.handle_for_caller(variables, client, |catalog, caller, id, exchange| {
        account_commands::answer(parsed, catalog, caller, id, exchange)
    })
}

fn answer_git(
    gate: &Gate,
    user: &[u8],
    line: &[u8],
    variables: &Variables,
    client: &mut SshClient,
) -> RequestRecord {
    gate.handle_ssh(variables, client, |id, config| {
        let (action, path) = match command::parse(line).ok_or_else(|| not_offered(user))? {
            Command::Git { service, path } => (Action::Session(service), path),
            Command::LfsTransfer { direction, path } => (Action::Lfs(Lfs::Transfer(direction)), path),
            Command::LfsAuthenticate { direction, path } => (Action::Lfs(Lfs::Authenticate(direction)), path),
        };
        Request::named(id, action, &path, variables, config)
    })
}

fn finish_session(record: &RequestRecord, client: &mut SshClient) -> ExitCode {
    let is_sent = client.flush(Limits::default().idle_time.0).is_ok();
    if let Some(text) = &record.outcome.refusal {
        to_stderr(&format!("git-http-gate: {text}"));
        // SSH has no access log that would show the refusal. Its text is cut where it may repeat a
        // token that was typed.
        if record.outcome.log_lines.is_empty() {
            let harmless = text.split(tokens::PREFIX).next().unwrap_or_default();
            client.log(&sanitize_line(harmless.lines().next().unwrap_or_default()));
        }
    }
    if is_sent && record.outcome.refusal.is_none() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn not_offered(user: &[u8]) -> Failure {
    let offered = "git-upload-pack, git-receive-pack, git-upload-archive and git-lfs-transfer";
    Failure::new(
        FailureKind::BadRequest,
        format!(
            "hello, {}; this key gives no shell, only {offered} with one path, and what `help` lists",
            sanitize_line(user)
        ),
    )
}

struct SshClient {
    stdio: Stdio,
    /// A refusal's text belongs on stderr, where git shows it.
    is_refusal: bool,
    user: String,
}

impl Client for SshClient {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        self.stdio.read(buffer, timeout)
    }

    fn start(&mut self, head: &Head) -> io::Result<()> {
        self.is_refusal = head.status != 200;
        Ok(())
    }

    fn write(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        if self.is_refusal { Ok(()) } else { self.stdio.write(bytes, timeout) }
    }

    fn flush(&mut self, timeout: Duration) -> io::Result<()> {
        self.stdio.flush(timeout)
    }

    fn is_gone(&mut self) -> bool {
        self.stdio.is_gone()
    }

    /// Logs to syslog, because stderr goes to the client, who must see no path of the server.
    fn log(&mut self, line: &str) {
        syslog::send(&format!("user={:?} {line}", self.user));
    }
}
