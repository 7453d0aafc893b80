//! One allowed request, and the environment of the programs that it starts.

pub mod limits;
pub mod run;

use crate::audit::{AuditLog, Event};
use crate::base::Lifetime;
use crate::base::log::sanitize_line;
use crate::config::Config;
use crate::git::process::Exit;
use crate::identity::Proof;
use crate::repository::Repository;
use crate::request::Request;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::route::Service;
use crate::verdict::{Allowed, Destination};
use bstr::ByteSlice;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;

pub struct Job<'a> {
    pub queues: &'a run::Queues,
    pub lifetime: Lifetime,
    pub allowed: &'a Allowed<'a>,
    pub request: &'a Request<'a>,
    pub config: &'a Config,
}

impl Job<'_> {
    /// The audit log, for this caller and this repository.
    pub fn audit_log(&self) -> AuditLog<'_> {
        let (request, case) = (self.request, self.allowed.case());
        AuditLog::of_request(self.config, request.variables, &request.id)
            .by(case.caller)
            .about(&case.target.name)
    }

    /// For what goes on even if it cannot be recorded. The server's log then has the cause.
    pub fn audit(&self, event: Event, exchange: &mut Exchange) {
        if let Err(error) = self.audit_log().record(event) {
            exchange.log(format!("warning: {error:#}"));
        }
    }

    pub fn existing_repository(&self) -> Result<&Repository, Failure> {
        self.check_in_place()?;
        self.repository().ok_or_else(Failure::not_found)
    }

    /// `None` if it is yet to be made.
    pub fn repository(&self) -> Option<&Repository> {
        match self.allowed.destination {
            Destination::Existing(repository) => Some(repository),
            Destination::New(_) => None,
        }
    }

    /// See [`Repository::check_in_place`].
    pub fn check_in_place(&self) -> Result<(), Failure> {
        self.repository().map_or(Ok(()), Repository::check_in_place)
    }

    /// `program`, with the variables that hooks are promised.
    pub fn command(&self, program: &Path) -> Command {
        let (variables, case) = (self.request.variables, self.allowed.case());
        let mut command = Command::new(program);
        command.env_clear().envs(variables.iter());
        // Sites copy the header under names of their own, so it is looked for by its value.
        if let Some(secret) = variables.authorization().filter(|_| self.config.auth.has_logins()) {
            for (name, _) in variables.iter().filter(|(_, value)| value.as_bytes() == secret) {
                command.env_remove(name);
            }
            // Yaws passes the password on by itself too.
            command.env_remove("AUTH_PASSWORD");
        }
        let user = case.caller.name();
        if user.is_none() && variables.filled("REMOTE_USER").is_some() {
            command.env_remove("REMOTE_USER");
        }

        let address = variables.filled("REMOTE_ADDR");
        let transport = if self.request.is_ssh() { "ssh" } else { "http" }.as_bytes();
        let committer = user.unwrap_or(b"anonymous");
        let email = [committer, b"@", transport, b".", address.unwrap_or(b"(none)")].concat();
        let is_checked = case.caller.proof == Proof::Checked;
        let unless_set = |name, value| (name, variables.get(name).filter(|_| !is_checked).or(Some(value)));
        for (name, value) in [
            ("REMOTE_USER", user),
            ("AUTH_TYPE", is_checked.then_some(&b"Basic"[..])),
            ("GIT_PROTOCOL", self.request.protocol()),
            unless_set("GIT_COMMITTER_NAME", committer),
            unless_set("GIT_COMMITTER_EMAIL", &email),
            ("GIT_HTTP_GATE_USER", Some(user.unwrap_or_default())),
            ("GIT_HTTP_GATE_REPO", Some(&case.target.name)),
            ("GIT_HTTP_GATE_PROTOCOL", Some(transport)),
            ("GIT_HTTP_GATE_REMOTE_ADDR", Some(address.unwrap_or_default())),
            ("GIT_HTTP_GATE_REQUEST_ID", Some(self.request.id.as_bytes())),
        ] {
            command.envs(value.map(|value| (name, OsStr::from_bytes(value))));
        }
        command
    }

    /// Git, in `repository`.
    pub fn git(&self, repository: &Repository) -> Command {
        let mut command = self.command(&self.allowed.settings.program);
        command.current_dir(&repository.dir).env("GIT_DIR", ".");
        // The verdict has accepted the owner. Git would ask again.
        if repository.is_foreign(self.request.variables) {
            command
                .arg("-c")
                .arg(OsString::from_iter([OsStr::new("safe.directory="), repository.dir.as_os_str()]));
        }
        command
    }

    /// Why git failed, with no path of the server in it.
    pub fn public_cause(&self, repository: &Repository, exit: &Exit) -> String {
        let mut cause = exit.cause().into_bytes();
        for folder in [&repository.dir, &repository.common].into_iter().chain(&self.request.location.root) {
            cause = cause.replace(folder.as_os_str().as_bytes(), "/");
        }
        let is_path = |word: &[u8]| word.trim_start_with(|c| "'\"(".contains(c)).starts_with(b"/");
        sanitize_line(bstr::join(
            " ",
            cause.split_str(" ").map(|word| if is_path(word) { b"<path>" } else { word }),
        ))
    }
}

/// The arguments with which git serves one request of `service`.
pub fn stateless(service: Service) -> Vec<&'static str> {
    let option = (service != Service::UploadArchive).then_some("--stateless-rpc");
    [service.name()].into_iter().chain(option).collect()
}
