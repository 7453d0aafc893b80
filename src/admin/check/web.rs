//! Checks the settings of the pages for browsers, and cgit.

use super::{CheckedSite, Report};
use crate::base::stamp::Stamp;
use crate::git::program;
use crate::request;
use crate::web::cgit::{self, SiteCgitrc};

pub fn check(CheckedSite { config, variables, .. }: CheckedSite, report: &mut Report) {
    let web = &config.web;
    if crate::web::is_on(variables, config) {
        report.ok("pages for browsers");
    } else if web.cgit.is_some() || !web.cors_origins.is_empty() {
        report.warn(
            "web.cgit and web.cors_origins have no effect without `web.enabled = true` or `serve --web`",
        );
    }
    let Some(program) = &web.cgit else { return };
    if !program::is_runnable(program, Stamp::of(program)) {
        return report.problem(format_args!(
            "web.cgit: {} cannot be run; install cgit (`apt install cgit`), or mend the path",
            program.display()
        ));
    }
    report.ok(format_args!("cgit {}", program.display()));
    for name in [cgit::STYLESHEET, cgit::LOGO] {
        if cgit::packaged_file(program, name).is_none() {
            report.warn(format_args!("cgit's {name} was not found; put it beside {}", program.display()));
        }
    }
    let Some(file) = &web.cgit_config else { return };
    match SiteCgitrc::read(file, request::root(variables, config).as_deref()) {
        Ok(looks) => {
            for (line, reason) in looks.ignored {
                report.warn(format_args!("{}:{line}: the line is ignored: {reason}", file.display()));
            }
        }
        Err(error) => report.problem(error.context("web.cgit_config")),
    }
}
