//! The program's entry point. [`main`] decides whether it was started as git's hook, as a CGI or
//! FastCGI program, or with a command, and hands over to `front` or `admin`.
//!
//! The doc comments on the clap types, here and in those modules, are the text of `--help`.

use crate::admin::{
    backup, cache, check, edit, explain, gate_user, init, key, probe, repo, token, upkeep, user,
};
use crate::base::Lifetime;
use crate::base::log::to_stderr;
use crate::base::memo::Loaded;
use crate::base::synonyms;
use crate::config::Config;
use crate::front::{cgi, fastcgi, http, listen, ssh};
use crate::gate::Gate;
use crate::git::program::installed_as_backend;
use crate::lfs::smudge;
use crate::request::variables::Variables;
use crate::service::push::guard;
use crate::web::markdown;
use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

/// Serves git repositories over HTTP, with logins and access rules.
///
/// Started by a web server as a CGI program, it answers one request, as git-http-backend does.
/// Started with a listening socket on fd 0, it speaks FastCGI.
#[derive(Parser)]
#[command(name = "git-http-gate", version)]
struct Arguments {
    /// The configuration file [default: $GIT_HTTP_GATE_CONFIG, else /etc/git-http-gate/config.toml]
    #[arg(long, global = true, value_name = "FILE", display_order = 100)]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Make a whole private site, in a folder or for this machine
    Init(init::Options),
    /// Serve every repository under a folder over plain HTTP
    Serve(http::Options),
    /// Answer a web server over FastCGI
    Fastcgi(fastcgi::Options),
    /// Serve one SSH session, as the forced command of an authorized_keys line
    Ssh {
        /// The user whom the key belongs to
        #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
        user: String,
        /// Go on only while the user has this key; `authorized-keys` adds it
        #[arg(long, value_name = "FINGERPRINT")]
        key: Option<String>,
    },
    /// Test the configuration, its files, git, the repositories and the directory server
    Check(check::Options),
    /// Show what a user may do in a repository, and which lines decide
    Explain(explain::Options),
    /// Change the access rules or the configuration in an editor, and save only what is valid
    Edit(edit::Options),
    /// Add, list and remove users
    #[command(subcommand)]
    User(user::Command),
    /// Create, list and revoke access tokens
    #[command(subcommand)]
    Token(token::Command),
    /// List, create, change, rename, restore, delete and purge repositories, and show who has access
    Repo(repo::Options),
    /// Add, list and remove SSH keys
    #[command(subcommand)]
    Key(key::Command),
    /// Print the authorized_keys line for a key, as sshd's AuthorizedKeysCommand
    AuthorizedKeys {
        /// The key's type: sshd's %t
        #[arg(name = "TYPE")]
        kind: String,
        /// The key in base64: sshd's %k
        key: String,
    },
    /// Make or update a copy of the site, while it is in use
    Backup(backup::Options),
    /// Pack the repositories that need it
    Upkeep(upkeep::Options),
    /// Remove packs from the cache
    #[command(subcommand)]
    Cache(cache::Command),
    /// Show what a running site lets three callers do, and change nothing
    Probe(probe::Options),
    /// The filter that git runs to put an LFS file into an archive
    #[command(hide = true)]
    LfsSmudge,
    /// The filter that the pages run to turn a README into HTML
    #[command(hide = true)]
    RenderMarkdown(markdown::Options),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

pub fn main() -> ExitCode {
    if let Some(code) = guard::run_as_hook() {
        return code;
    }
    // Arguments do not count here: Apache makes some out of a query string.
    if cgi::is_request() {
        return cgi::run();
    }
    let Arguments { config, command } =
        synonyms::parse(&Vec::from_iter(std::env::args_os())).unwrap_or_else(|error| error.exit());
    let command = match command {
        Some(command) => command,
        None if listen::is_on_stdin() => Command::Fastcgi(fastcgi::Options::default()),
        None if installed_as_backend().is_some() => return cgi::run(),
        None => {
            to_stderr(Arguments::command().render_help().to_string().trim_end());
            return ExitCode::from(2);
        }
    };
    run(command, config).unwrap_or_else(|error| {
        // Whoever reads our output may stop early, as `head` does.
        if error.downcast_ref::<std::io::Error>().is_none_or(|error| error.kind() != ErrorKind::BrokenPipe) {
            to_stderr(&format!("git-http-gate: {error:#}"));
        }
        ExitCode::FAILURE
    })
}

fn run(command: Command, config_file: Option<PathBuf>) -> Result<ExitCode> {
    let gate = Gate::new(Lifetime::OneRequest, config_file.clone());
    let out = &mut std::io::stdout();
    match command {
        Command::Init(options) => init::run(&options, config_file.as_deref(), out)?,
        Command::Serve(options) => http::run(config_file, options)?,
        Command::Fastcgi(options) => fastcgi::run(config_file, options)?,
        Command::Ssh { user, key } => return Ok(ssh::run(&gate, user.as_bytes(), key)),
        Command::Check(options) => return check::run(&gate, &options, out),
        Command::Explain(options) => explain::run(&gate, &options, out)?,
        Command::Edit(options) => edit::run(&gate, &options)?,
        Command::User(command) => {
            gate_user::share_new_files_after(&gate, |config| user::run(command, config, out))?
        }
        Command::Token(command) => {
            gate_user::share_new_files_after(&gate, |config| token::run(command, config, out))?
        }
        Command::Repo(options) => repo::run(options, &gate, &*configuration(&gate)?, out)?,
        Command::Key(command) => key::run(command, &*configuration(&gate)?, out)?,
        Command::AuthorizedKeys { kind, key } => key::authorize(&gate, &kind, &key, out)?,
        Command::Backup(options) => backup::run(&gate, &*configuration(&gate)?, &options, out)?,
        Command::Upkeep(options) => return upkeep::run(&gate, &options, out),
        Command::Cache(command) => cache::run(command, &*configuration(&gate)?, out)?,
        Command::Probe(options) => return probe::run(&gate, options, out),
        Command::LfsSmudge => smudge::run(&mut std::io::stdin().lock(), out)?,
        Command::RenderMarkdown(options) => markdown::run(&options, std::io::stdin().lock(), out)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "git-http-gate", &mut script);
            out.write_all(&script)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn configuration(gate: &Gate) -> Result<Arc<Loaded<Config>>> {
    gate.config(&Variables::inherited())
}
