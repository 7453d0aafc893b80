//! `check`: everything that would make a request fail or a rule miss, found before one does.
//!
//! Each file of this folder looks at one part of a [`Site`], and adds its findings to the [`Report`].

mod cache;
mod directory;
mod git;
mod groups;
mod index;
mod links;
mod logins;
mod outlines;
mod overruled;
mod owners;
mod patterns;
mod places;
mod policy;
mod ref_list;
mod report;
mod repositories;
mod rules;
mod settings;
mod sshd;
mod strays;
mod team;
mod unit;
mod users;
mod web;
mod words;
mod writers;

pub use report::{Finding, Level, Report};

use super::gate_user::{self, GateUser};
use crate::base::stamp::Sources;
use crate::base::text;
use crate::config::Config;
use crate::gate::Gate;
use crate::request::variables::Variables;
use anyhow::Result;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Options {
    /// Check this file in place of the central access rules
    #[arg(long, value_name = "FILE")]
    acl: Option<PathBuf>,
    #[command(flatten)]
    user: gate_user::Choice,
}

/// Text that is checked as if it were in use, with the name by which messages call its file.
#[derive(Clone, Copy)]
pub enum Draft<'a> {
    None,
    Config(&'a Path, &'a [u8]),
    Acl(&'a Path, &'a [u8]),
}

/// What is being checked.
#[derive(Clone, Copy)]
struct Site<'a> {
    gate: &'a Gate,
    config: &'a Config,
    variables: &'a Variables,
}

pub fn run(gate: &Gate, options: &Options, out: &mut impl Write) -> Result<ExitCode> {
    // Read with the caller's own rights, since it is not the gate's yet.
    let bytes = options.acl.as_deref().map(|file| text::read(file, &mut Sources::default())).transpose()?;
    let draft = options.acl.as_deref().zip(bytes.as_deref());
    let draft = draft.map_or(Draft::None, |(file, bytes)| Draft::Acl(file, bytes));
    let report = review(gate, draft, options.user.find(gate)?.as_ref())?;
    report.print(out)?;
    Ok(if report.has_problems() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

pub fn review(gate: &Gate, draft: Draft, user: Option<&GateUser>) -> Result<Report> {
    let mut report = Report::default();
    if let Some(user) = user {
        report.note(format_args!("checking {user}"));
    }
    gate_user::act(user, |variables| {
        let text = if let Draft::Config(file, text) = draft { Some((file, text)) } else { None };
        match settings::read(gate.config_file(variables), text, &mut report) {
            Ok(Some(config)) => return everything(gate, config, variables, draft, &mut report),
            Ok(None) => {}
            Err(error) => report.problem(error),
        }
        report.is_cut_short = true;
    })?;
    Ok(report)
}

fn everything(gate: &Gate, mut config: Config, variables: &Variables, draft: Draft, report: &mut Report) {
    let mut rules = None;
    if let Draft::Acl(file, text) = draft {
        config.acl = Some(file.into());
        rules = Some(text);
    }
    let site = Site { gate, config: &config, variables };
    settings::check(site.config, report);
    git::check(site, report);
    let logins = logins::check(site.config, report);
    let served = repositories::check(site, report);
    rules::check(site, rules, &logins, served.as_deref(), report);
    policy::check(site, report);
    cache::check(site, report);
    team::check(site, report);
    owners::check(site.config, &logins, report);
    places::check(site, served.as_deref().unwrap_or_default(), report);
    sshd::check(report);
    links::check(site, report);
    web::check(site, report);
    if rustix::process::geteuid().is_root() {
        report.warn("permissions were tested as root; name the gate's user, as in `check --as www-data`");
    }
}
