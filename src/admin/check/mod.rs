//! `check`: everything that would make a request fail, found before one does.
//!
//! Each file of this folder looks at one part of a [`Site`], and adds its findings to the [`Report`].

mod git;
mod logins;
mod report;
mod repositories;
mod rules;
mod services;
mod web;

use crate::config::Config;
use crate::gate::Gate;
use crate::request::variables::Variables;
use anyhow::Result;
use report::Report;
use std::io::Write;
use std::process::ExitCode;

/// What is being checked.
#[derive(Clone, Copy)]
struct Site<'a> {
    gate: &'a Gate,
    config: &'a Config,
    variables: &'a Variables,
}

pub fn run(gate: &Gate, out: &mut impl Write) -> Result<ExitCode> {
    let variables = Variables::inherited();
    let mut report = Report::default();
    match gate.config(&variables) {
        Ok(config) => everything(Site { gate, config: &config, variables: &variables }, &mut report),
        Err(error) => report.problem(error),
    }
    report.print(out)?;
    Ok(if report.problems() == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn everything(site: Site, report: &mut Report) {
    match &site.config.file {
        Some(file) => report.ok(format_args!("configuration {}", file.display())),
        None => report.ok("no configuration file; acting as git-http-backend"),
    }
    git::check(site, report);
    let before = report.problems();
    logins::check(site, report);
    let rules = match site.gate.logins.identify(site.variables, site.config) {
        Ok(anonymous) => rules::check(site, &anonymous, report),
        Err(_) if report.problems() > before => None,
        Err(failure) => {
            report.problem(failure.into_cause());
            None
        }
    };
    repositories::check(site, rules.as_ref(), report);
    services::check(site, report);
    web::check(site, report);
    if rustix::process::geteuid().is_root() {
        report.warn(
            "permissions were tested as root; run this as the gate's user too, as in `sudo -u www-data`",
        );
    }
}
