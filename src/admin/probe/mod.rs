//! `probe` shows what a running site lets three callers do, seen from outside: one without a login,
//! one with a made-up password, and a real user. It changes nothing there.
//!
//! Start with `trials`, which chooses the requests and reads the replies. It sends them through
//! `client`, which adds a login where git would, and `curl`, which takes git's TLS settings from
//! `tls`. `report` prints the result.

mod client;
mod curl;
mod report;
mod tls;
mod trials;

use crate::base::log::sanitize_line;
use crate::gate::Gate;
use crate::repository::{self, MAX_FOLDERS};
use crate::request::{self, variables::Variables};
use anyhow::{Context, Result, bail, ensure};
use client::{Login, RepositoryClient};
use curl::Curl;
use report::{ProbeCaller, ProbeReport};
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::process::ExitCode;
use trials::Trials;

#[derive(clap::Args)]
pub struct Options {
    /// Where the repositories are, such as https://git.example.com/git
    url: String,
    /// Each as in its clone URL, such as team/app.git [default: all under the root]
    #[arg(name = "REPO")]
    repositories: Vec<OsString>,
    /// Also try as this user, whose password is asked for
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Read the password, or a token, from the first line of stdin
    #[arg(long, requires = "user")]
    password_stdin: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(gate: &Gate, options: Options, out: &mut impl Write) -> Result<ExitCode> {
    let curl = Curl::new(&options.url)?;
    let repositories = if options.repositories.is_empty() { under_root(gate)? } else { options.repositories };
    let name = options.user.as_deref();
    ensure!(name.is_none_or(|name| !name.is_empty() && !name.contains(':')), "a user's name has no colon");

    // The user goes first, to learn of objects that the others can then ask for.
    let mut callers = Vec::new();
    if let Some(name) = name {
        let login = Login::real(
            name,
            &super::password::read(&format!("Password for {name}: "), options.password_stdin)?,
        );
        callers.push((ProbeCaller::User, Some(login)));
    }
    callers.push((ProbeCaller::Anonymous, None));
    callers.push((ProbeCaller::MadeUp, Some(Login::made_up(name.unwrap_or("probe")))));

    let mut report = ProbeReport::new(name);
    let mut trials = Trials::default();
    for repository in &repositories {
        let mut client = RepositoryClient::new(&curl, repository.as_bytes());
        let mut rows = Vec::new();
        for (caller, login) in &callers {
            rows.push((*caller, trials.all(&mut client, login.as_ref())?));
        }
        report.add(sanitize_line(repository.as_bytes()), rows);
    }
    if let Some(answer) = trials.reply_instead_of_git() {
        bail!(
            "no git server answers at {}: {answer}; check the URL and the repositories' names",
            options.url
        );
    }
    if callers.iter().any(|(caller, login)| {
        *caller == ProbeCaller::MadeUp && login.as_ref().is_some_and(|login| login.was_accepted.get())
    }) {
        report.add_unchecked_name();
    }
    report.chunked = trials.chunked();
    report.print(options.json, out)?;
    Ok(if report.has_problems() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn under_root(gate: &Gate) -> Result<Vec<OsString>> {
    const ADVICE: &str = "name the repositories after the URL, or set GIT_PROJECT_ROOT to their folder";
    let variables = Variables::inherited();
    let root = request::root(&variables, &*gate.config(&variables)?).context(ADVICE)?;
    let found = repository::survey(&root, usize::MAX, MAX_FOLDERS);
    ensure!(!found.is_empty(), "no repository can be seen under {}; {ADVICE}", root.display());
    let mut names: Vec<_> = found.into_iter().map(|(path, _)| path.into_os_string()).collect();
    names.sort();
    Ok(names)
}
