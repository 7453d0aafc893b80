//! `check` finds what would make a request fail or a rule miss, before a request does.
//!
//! Start with `check_all`. Each file that it calls looks at one part of a [`CheckedSite`], and adds
//! its findings to the [`Report`]. `rules` reads the ACL files and hands them to `groups`, `users`,
//! `patterns`, `prepositions`, `protect_by`, `overruled` and `limits`. For those, `name_index` matches
//! patterns against many names, and `dictionary` finds the word that a typo stands for.

mod audit_and_keys;
mod cache;
mod credentials;
mod damaged;
mod dictionary;
mod directory;
mod git;
mod gitolite;
mod groups;
mod limits;
mod links;
mod logins;
mod name_index;
mod objects;
mod outlines;
mod overruled;
mod patterns;
mod policy;
mod prepositions;
mod protect_by;
mod ref_list;
mod report;
mod repositories;
mod rules;
mod settings;
mod sshd;
mod systemd;
mod upkeep;
mod users;
mod web;
mod writable_folders;

pub use damaged::describe_damage;
pub use report::{Finding, Level, Report};

use super::gate_user::{self, GateUser};
use crate::base::stamp::SourceFiles;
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
    /// Also test that every ref has its objects, which reads all of them
    #[arg(long)]
    objects: bool,
    #[command(flatten)]
    user: gate_user::AccountOption,
}

/// Text that is checked as if it were in use, with the name by which messages call its file.
#[derive(Clone, Copy)]
pub enum DraftFile<'a> {
    None,
    Config(&'a Path, &'a [u8]),
    Acl(&'a Path, &'a [u8]),
}

#[derive(Clone, Copy)]
struct CheckedSite<'a> {
    gate: &'a Gate,
    config: &'a Config,
    variables: &'a Variables,
    tests_objects: bool,
}

pub fn run(gate: &Gate, options: &Options, out: &mut impl Write) -> Result<ExitCode> {
    // The file is read with the caller's own rights, since it is not the gate's yet.
    let bytes =
        options.acl.as_deref().map(|file| text::read(file, &mut SourceFiles::default())).transpose()?;
    let draft = options.acl.as_deref().zip(bytes.as_deref());
    let draft = draft.map_or(DraftFile::None, |(file, bytes)| DraftFile::Acl(file, bytes));
    let report = report_on(gate, draft, options.user.find(gate)?.as_ref(), options.objects)?;
    report.print(out)?;
    Ok(if report.has_problems() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

pub fn run_checks(gate: &Gate, draft: DraftFile, user: Option<&GateUser>) -> Result<Report> {
    report_on(gate, draft, user, false)
}

fn report_on(gate: &Gate, draft: DraftFile, user: Option<&GateUser>, tests_objects: bool) -> Result<Report> {
    let mut report = Report::default();
    if let Some(user) = user {
        report.note(format_args!("checking {user}"));
    }
    gate_user::run_as(user, |variables| {
        let text = if let DraftFile::Config(file, text) = draft { Some((file, text)) } else { None };
        match settings::read(gate.config_file(variables), text, &mut report) {
            Ok(Some(config)) => return check_all(gate, config, variables, draft, tests_objects, &mut report),
            Ok(None) => {}
            Err(error) => report.problem(error),
        }
        report.is_incomplete = true;
    })?;
    Ok(report)
}

fn check_all(
    gate: &Gate,
    mut config: Config,
    variables: &Variables,
    draft: DraftFile,
    tests_objects: bool,
    report: &mut Report,
) {
    let mut rules = None;
    if let DraftFile::Acl(file, text) = draft {
        config.acl = Some(file.into());
        rules = Some(text);
    }
    let site = CheckedSite { gate, config: &config, variables, tests_objects };
    settings::check(site.config, report);
    git::check(site, report);
    let logins = logins::check(site.config, report);
    let served = repositories::check(site, report);
    rules::check(site, rules, &logins, served.as_deref(), report);
    policy::check(site, report);
    cache::check(site, report);
    audit_and_keys::check(site, report);
    credentials::check(site.config, &logins, report);
    writable_folders::check(site, served.as_deref().unwrap_or_default(), report);
    sshd::check(report);
    links::check(site, report);
    web::check(site, report);
    if rustix::process::geteuid().is_root() {
        report.warn("permissions were tested as root; name the gate's user, as in `check --as www-data`");
    }
}
