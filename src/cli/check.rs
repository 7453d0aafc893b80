//! `check`: everything that would make a request fail, found before one does.

use super::token::{check_user_in, read_users};
use crate::acl::Files;
use crate::base::spool::nameless_file;
use crate::base::stamp::{Sources, Stamp};
use crate::base::text;
use crate::config::Config;
use crate::gate::Gate;
use crate::git::{process, program};
use crate::identity::htpasswd::Htpasswd;
use crate::identity::tokens::TokenFile;
use crate::identity::{Caller, ldap};
use crate::repository::{self, Repository};
use crate::request::route::{Action, Service};
use crate::request::variables::Variables;
use crate::request::{self, Request};
use crate::service::cache_folder;
use anyhow::{Context, Result, anyhow, ensure};
use bstr::ByteSlice;
use rustix::fs::{Access, access};
use std::fmt::Display;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::time::SystemTime;

/// The first git that takes `safe.directory` from the command line.
const OLDEST_GIT: (u32, u32) = (2, 38);
const MAX_FOLDERS: usize = 1_000_000;

struct Check<'a> {
    gate: &'a Gate,
    variables: Variables,
    lines: Vec<String>,
    problems: usize,
}

pub fn run(gate: &Gate, out: &mut impl Write) -> Result<ExitCode> {
    let mut check = Check { gate, variables: Variables::inherited(), lines: Vec::new(), problems: 0 };
    match gate.config(&check.variables) {
        Ok(config) => check.everything(&config),
        Err(error) => check.problem(error),
    }
    check.lines.iter().try_for_each(|line| writeln!(out, "{}", line.replace(char::is_control, " ")))?;
    Ok(if check.problems == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Check<'_> {
    fn warn(&mut self, text: impl Display) {
        self.lines.push(format!("warning: {text}"));
    }

    fn problem(&mut self, text: impl Display) {
        self.problems += 1;
        self.lines.push(format!("problem: {text:#}"));
    }

    fn report(&mut self, result: Result<String>) {
        match result {
            Ok(text) => self.lines.push(format!("ok: {text}")),
            Err(error) => self.problem(error),
        }
    }

    fn everything(&mut self, config: &Config) {
        let file = config.file.as_ref().map(|file| format!("configuration {}", file.display()));
        self.report(Ok(file.unwrap_or("no configuration file; acting as git-http-backend".into())));
        self.report(git(config, &self.variables));
        let before = self.problems;
        self.logins(config);
        let anonymous = self.gate.logins.identify(&self.variables, config);
        let rules = match anonymous {
            Ok(caller) => self.rules(config, &caller),
            Err(_) if self.problems > before => None,
            Err(failure) => {
                self.problem(failure.into_cause());
                None
            }
        };
        self.repositories(config, rules.as_ref());

        if let Some(policy) = config.push.policy.iter().flatten().next() {
            let is_runnable = program::is_runnable(policy, Stamp::of(policy));
            let advice =
                format!("push.policy: {} cannot be run; check its path and `chmod +x` it", policy.display());
            self.report(is_runnable.then(|| format!("push policy {}", policy.display())).context(advice));
        }
        let folder = cache_folder(&config.cache);
        if let Some(Err(error)) = config.cache.enabled.then(|| nameless_file(&folder)) {
            let text = format!(
                "packs cannot be cached in {}: {error}; set cache.dir to a writable folder",
                folder.display()
            );
            if config.cache.dir.is_some() { self.problem(text) } else { self.warn(text) }
        }
        if rustix::process::geteuid().is_root() {
            self.warn(
                "permissions were tested as root; run this as the gate's user too, as in `sudo -u www-data`",
            );
        }
    }

    /// The text of a file that holds secrets.
    fn secret_file(&mut self, file: &Path, remedy: &str) -> Option<Vec<u8>> {
        if file.metadata().is_ok_and(|metadata| metadata.mode() & 0o006 != 0) {
            self.warn(format_args!("{0} is open to all users; run `chmod o= {0}`", file.display()));
        }
        let remedy = if file.exists() { "let the gate's user read it" } else { remedy };
        text::read(file, &mut Sources::default())
            .map_err(|error| self.problem(format_args!("{error:#}; {remedy}")))
            .ok()
    }

    fn logins(&mut self, config: &Config) {
        let auth = &config.auth;
        if let Some(file) = &auth.htpasswd
            && let Some(bytes) = self.secret_file(file, "`user add` makes it")
        {
            self.users(file, &Htpasswd::parse(&bytes));
        }
        if let Some(file) = &auth.tokens
            && let Some(bytes) = self.secret_file(file, "`token create` or `touch` makes it")
        {
            self.report(TokenFile::parse(&bytes).map_err(|mistake| mistake.in_file(file)).map(|tokens| {
                let expired = tokens.iter().filter(|token| token.has_expired(SystemTime::now())).count();
                format!("{} tokens in {}, {expired} of them expired", tokens.iter().count(), file.display())
            }));
        }
        if let Some(ldap) = &auth.ldap {
            ldap.bind_password_file
                .iter()
                .for_each(|file| drop(self.secret_file(file, "put the password in it")));
            for host in &ldap.url.hosts {
                let advice =
                    |error| anyhow!("directory {host}: {error:#}; mend [auth.ldap], or start the server");
                self.report(
                    ldap::probe(ldap, host, &[]).map(|_| format!("directory {host}")).map_err(advice),
                );
            }
            if !ldap.url.tls && !ldap.starttls {
                self.warn("passwords go to the directory unencrypted; use ldaps:// or set starttls = true");
            }
        }
        if auth.trust_remote_user {
            self.warn(
                "auth.trust_remote_user is on; the web server must check every REMOTE_USER that it sends",
            );
        }
    }

    fn users(&mut self, file: &Path, users: &Htpasswd) {
        self.report(Ok(format!("{} entries in {}", users.entries.len(), file.display())));
        for entry in &users.entries {
            let (place, name) = (format!("{}:{}", file.display(), entry.line), &entry.name);
            let remedy = "set a new password with `user add`";
            match entry.parsed_hash() {
                _ if entry.hash.is_none() => {
                    self.warn(format_args!("{place}: the line has no colon, and is ignored"))
                }
                _ if users.get(name).is_some_and(|first| first.line != entry.line) => {
                    self.warn(format_args!(
                        "{place}: {name:?} has an earlier entry, which is the one that counts"
                    ));
                }
                _ if name.trim() != &name[..] || !name.is_utf8() => {
                    self.warn(format_args!("{place}: the name {name:?} ends in a space or is not UTF-8; clients will not send it so"));
                }
                Err(_) if entry.is_locked() => {}
                Err(cause) => {
                    self.problem(format_args!("{place}: {name:?} cannot log in: {cause}; {remedy}"))
                }
                Ok(hash) => (hash.weakness().into_iter()).for_each(|kind| {
                    self.warn(format_args!("{place}: {name:?} has a weak hash ({kind}); {remedy}"))
                }),
            }
        }
    }

    /// Returns the central rules, if they can be used.
    fn rules(&mut self, config: &Config, caller: &Caller) -> Option<Files> {
        let files = match self.gate.acls.load(config, None, caller) {
            Ok(files) => files,
            Err(error) => {
                self.problem(error);
                return None;
            }
        };
        config.acl.iter().for_each(|file| self.report(Ok(format!("access rules {}", file.display()))));
        // With a broken source of logins, every name would look wrong.
        if let (0, Ok(users)) = (self.problems, read_users(config)) {
            let can_log_in = |name: &[u8]| check_user_in(users.as_ref(), name, config).is_ok();
            files.doubtful_users(can_log_in).iter().for_each(|doubt| self.warn(doubt));
        }
        files.doubtful_refs().iter().for_each(|doubt| self.warn(doubt));
        let used = files.directory_groups(caller);
        let names: Vec<&str> = used.iter().map(|(_, name)| *name).collect();
        let ask = |ldap: &crate::config::Ldap| {
            ldap.url.hosts.iter().find_map(|host| ldap::probe(ldap, host, &names).ok())
        };
        let unknown =
            config.auth.ldap.as_ref().filter(|_| !names.is_empty()).and_then(ask).unwrap_or_default();
        for (place, name) in used.iter().filter(|(_, name)| unknown.iter().any(|unknown| unknown == name)) {
            self.problem(format_args!(
                "{place}: neither a file nor the directory has the group `@{name}`; mend its name"
            ));
        }
        Some(files)
    }

    fn repositories(&mut self, config: &Config, rules: Option<&Files>) {
        let Some(root) = request::root(&self.variables, config) else {
            return self
                .warn("no repository was tested; set `root` in the configuration, or GIT_PROJECT_ROOT");
        };
        if let Err(error) = std::fs::read_dir(&root) {
            return self.problem(format_args!(
                "the root {}: {error}; make it a folder that the gate's user can read",
                root.display()
            ));
        }
        let found = repository::survey(&root, usize::MAX, MAX_FOLDERS);
        self.report(Ok(format!("{} repositories under {}", found.len(), root.display())));
        let names: Vec<_> = found.iter().map(|(path, _)| repository::name_of(path)).collect();
        rules.iter().flat_map(|rules| rules.doubtful_blocks(&names)).for_each(|doubt| self.warn(doubt));
        for (path, repository) in &found {
            if let Err(error) = self.repository(config, path, repository, rules.is_some()) {
                self.problem(format_args!("{}: {error:#}", root.join(path).display()));
            }
        }
    }

    fn repository(
        &self,
        config: &Config,
        path: &Path,
        repository: &Repository,
        has_rules: bool,
    ) -> Result<()> {
        let (action, name) = (Action::Call(Service::UploadPack), path.as_os_str().as_bytes());
        let test = || {
            let request = Request::named(String::new(), action, name, &self.variables, config)?;
            if has_rules {
                self.gate.with_case(&request, config, |_| Ok(()))?;
            }
            let target = self.gate.repositories.resolve(&request.location, &self.variables, config);
            target.settings.clone()?;
            target.check_owner(config, &self.variables).map(|()| target.is_under_root)
        };
        let is_under_root = test().map_err(|failure| anyhow!(failure.into_cause()))?;
        ensure!(
            is_under_root || config.acl.is_none(),
            "it leads outside the root, where no rule can name it; move it, or bind-mount it"
        );
        for folder in ["objects", "refs"].map(|name| repository.common.join(name)) {
            // Root can write anywhere, so for root the mode has to tell.
            let is_writable =
                access(&folder, Access::WRITE_OK).is_ok() && folder.metadata()?.mode() & 0o222 != 0;
            ensure!(
                is_writable,
                "{} is not writable, so pushes will fail; give it to the gate's user with chown and `chmod u+w`",
                folder.display()
            );
        }
        Ok(())
    }
}

fn git(config: &Config, variables: &Variables) -> Result<String> {
    let program = program::find(config, variables, &mut Sources::default())?;
    let line = process::output(Command::new(&program).arg("version"))
        .with_context(|| program.display().to_string())?;
    let version = line.trim().to_str_lossy();
    let mut numbers =
        version.trim_start_matches("git version ").split('.').map_while(|part| part.parse().ok());
    let is_recent = numbers.next().zip(numbers.next()).is_some_and(|found| found >= OLDEST_GIT);
    ensure!(
        is_recent,
        "{} says {version:?}; install git {}.{} or later",
        program.display(),
        OLDEST_GIT.0,
        OLDEST_GIT.1
    );
    Ok(format!("{version} at {}", program.display()))
}
