//! Runs cgit for one page. Its configuration is written for that run, and names the one repository
//! that the verdict allowed, so that nothing in a request can lead it to another.
//!
//! Start with [`prepare`], which asks `obstacles` whether cgit may show the repository, and then
//! [`Cgit::run`]. `query` filters the request, `cgitrc` filters the site's settings, and `relay`
//! passes the reply on. `package` finds cgit's stylesheet and logo.

mod cgitrc;
mod obstacles;
mod package;
mod query;
mod relay;

pub use cgitrc::SiteCgitrc;
pub(super) use obstacles::Obstacle;
pub use package::{LOGO, STYLESHEET, packaged_file};
pub(super) use query::{is_safe_revision, names_a_file};

use super::frame::{self, Frame};
use super::links::ROOT_REPOSITORY;
use super::lookup::ReadableRepository;
use super::repository_info;
use super::visit::Visit;
use crate::audit::{AuditLog, Event};
use crate::base::os;
use crate::base::spool::Spool;
use crate::git::GitCommand;
use crate::git::drivers::Drivers;
use crate::git::process::{CHUNK, Process, ProcessEvent};
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use askama::Template;
use bstr::{BString, ByteSlice};
use percent_encoding::percent_decode_str;
use query::Query;
use relay::Relay;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, Stdio};

/// The site's cgitrc may change these.
const DEFAULT_SETTINGS: &str = "\
max-blob-size=4096
footer=/dev/null
mimetype.gif=image/gif
mimetype.jpeg=image/jpeg
mimetype.jpg=image/jpeg
mimetype.png=image/png
mimetype.svg=image/svg+xml
mimetype.webp=image/webp
";

/// The site's cgitrc cannot change these. cgit's cache is keyed on the URL alone, and the gate
/// serves clones itself.
const FIXED_SETTINGS: &str = "\
cache-size=0
embedded=1
enable-html-serving=0
enable-http-clone=0
";

/// Without this, a pushed `README.rst` could include any file of the server, or any URL.
const DOCUTILS_SETTINGS: &str = "[general]\nfile_insertion_enabled: no\n";

/// cgit and its filters get only these variables of the server's environment.
const INHERITED_VARIABLES: [&str; 6] = ["PATH", "LANG", "LC_ALL", "LC_CTYPE", "TMPDIR", "TZ"];

/// This marks where `cgit.html` leaves room for cgit's part.
const CONTENT_MARKER: &str = "<!--cgit-->";

#[derive(Template)]
#[template(path = "cgit.html")]
struct CgitPage<'a> {
    frame: &'a Frame,
    title: String,
    /// This links to the repository's page.
    link: String,
    stylesheet: Option<&'a str>,
}

/// A repository that cgit can safely show.
pub(super) struct Cgit<'a> {
    visit: &'a Visit<'a>,
    found: &'a ReadableRepository<'a>,
    program: &'a Path,
    branch: BString,
}

pub(super) fn prepare<'a>(visit: &'a Visit, found: &'a ReadableRepository) -> Result<Cgit<'a>, Obstacle> {
    let program = visit.config.web.cgit.as_deref().ok_or(Obstacle::Off)?;
    obstacles::check(visit, found)?;
    let branch =
        repository_info::first_branch(found.repository, is_safe_revision).ok_or(Obstacle::NoBranch)?;
    Ok(Cgit { visit, found, program, branch })
}

impl Cgit<'_> {
    pub fn run(&self, exchange: &mut Exchange) -> Result<(), Failure> {
        let mut query = Query::new(self.found.rest, &self.visit.query)?;
        let cgitrc = match &self.visit.config.web.cgit_config {
            Some(file) => {
                SiteCgitrc::read(file, Some(&self.visit.root()?)).map_err(Failure::misconfigured)?
            }
            None => SiteCgitrc::default(),
        };
        if query.view == "about" && !query.paths().iter().all(|path| cgitrc.may_convert(path)) {
            query.view = "plain";
        }
        let mut result = self.relay(&query, &cgitrc, exchange);
        // cgit dies of a search that is no regular expression, such as `[WIP`.
        let has_died = result.as_ref().is_err_and(|failure| failure.kind == FailureKind::Internal);
        if has_died && !exchange.has_started() && query.search_literally() {
            result = self.relay(&query, &cgitrc, exchange);
        }
        if query.view == "snapshot" && exchange.outcome.status == Some(200) {
            self.audit_archive(&query, result.is_ok(), exchange);
        }
        result
    }

    fn audit_archive(&self, query: &Query, is_whole: bool, exchange: &mut Exchange) {
        let Visit { config, variables, id, caller, .. } = self.visit;
        let name = &self.found.allowed.case().target.name;
        let entry = Event::routine("fetch").with("service", "page").with("file", query.file);
        let entry = entry.with_json("bytes", exchange.outcome.sent);
        let audit_log = AuditLog::of_request(config, variables, id).by(caller).about(name);
        if let Err(error) = audit_log.record(if is_whole { entry } else { entry.result("cut") }) {
            exchange.log(format!("warning: {error:#}"));
        }
    }

    fn relay(&self, query: &Query, cgitrc: &SiteCgitrc, exchange: &mut Exchange) -> Result<(), Failure> {
        let Visit { config, frame, .. } = self.visit;
        let title = match (query.view, query.file) {
            ("summary", _) => self.name(),
            (view, b"") => format!("{view} · {}", self.name()),
            (_, file) => format!("{} · {}", file.as_bstr(), self.name()),
        };
        let link = frame.links.repository(self.found.path);
        let page = frame::render(&CgitPage { frame, title, link, stylesheet: cgitrc.stylesheet.as_deref() })?;

        // An archive takes as long as a clone does.
        let (limit, key) = match query.view {
            "snapshot" => (config.limits.run_time, "limits.run_time"),
            _ => self.visit.time_limit(),
        };
        let _slot = self.visit.wait_for_slot(exchange)?;
        let cannot_run = |error: io::Error| Failure::cannot_start("cgit", &error);
        self.found.repository.ensure_not_renamed()?;
        let mut command = self.command(query, cgitrc).map_err(cannot_run)?;
        self.drivers(query)?.disable(&mut command);
        let mut cgit = Process::spawn(&mut command).map_err(cannot_run)?;
        let file_name = query.file.rsplit_str("/").next().unwrap_or_default();
        let clone_url = frame.links.clone_url(self.found.path);
        let mut relay =
            Relay::new(exchange, page.split_once(CONTENT_MARKER).unwrap_or_default(), file_name, &clone_url);
        let mut buffer = vec![0; CHUNK];
        while cgit.age() < limit.0 {
            match cgit.next(&mut buffer, false).map_err(cannot_run)? {
                ProcessEvent::Output(count) => relay.accept(&buffer[..count])?,
                ProcessEvent::Quiet if relay.exchange.is_gone() => return Err(Failure::client_gone()),
                ProcessEvent::Quiet => {}
                ProcessEvent::Exited(exit) => {
                    relay.exchange.log(&exit.stderr);
                    if !exit.status.success() {
                        return Err(Failure::internal("cgit failed", format_args!("cgit: {}", exit.status)));
                    }
                    return relay.finish();
                }
            }
        }
        Err(Failure::fatal(FailureKind::TimeLimit, format_args!("cgit ran for longer than {limit} ({key})")))
    }

    /// Lists the drivers that must be turned off. Only two views use any, so the others are spared
    /// a process.
    fn drivers(&self, query: &Query) -> Result<Drivers, Failure> {
        if !matches!(query.view, "snapshot" | "blame") {
            return Ok(Drivers::default());
        }
        let git = GitCommand::new(&self.found.allowed.settings.program, self.visit.variables.iter());
        Drivers::ask(git.for_repository(&self.found.repository.dir))
            .map_err(|error| Failure::internal("git's configuration cannot be read", error))
    }

    fn name(&self) -> String {
        repository_info::display_name(&self.found.allowed.case().target.name, self.found.repository)
    }

    /// Returns the name by which cgit knows the repository.
    fn url(&self) -> &[u8] {
        if self.found.path.is_empty() { ROOT_REPOSITORY } else { self.found.path }
    }

    fn command(&self, query: &Query, cgitrc: &SiteCgitrc) -> io::Result<Command> {
        let (variables, links) = (self.visit.variables, &self.visit.frame.links);
        let mut configuration = Spool::default();
        configuration.add(&self.configuration(cgitrc));
        let path = bstr::join("/", [b"", self.url(), query.view.as_bytes(), query.file]);

        let mut command = Command::new(self.program);
        command.env_clear().current_dir(&self.found.repository.dir);
        for name in INHERITED_VARIABLES {
            command.envs(variables.get(name).map(|value| (name, OsStr::from_bytes(value))));
        }
        if query.view == "about" {
            let mut settings = Spool::default();
            settings.add(DOCUTILS_SETTINGS.as_bytes());
            let file = os::pass_on(&mut command, settings.into_file()?.into());
            command.env("DOCUTILSCONFIG", file);
        }
        command
            .env("CGIT_CONFIG", "/proc/self/fd/0")
            .env("REQUEST_METHOD", "GET")
            .env("PATH_INFO", OsStr::from_bytes(&path))
            .env("QUERY_STRING", query.encode(&self.branch))
            .env("HTTP_HOST", links.host())
            .env("HTTPS", if links.is_tls() { "on" } else { "off" })
            .stdin(configuration.into_file()?)
            .stdout(Stdio::piped());
        Ok(command)
    }

    fn configuration(&self, cgitrc: &SiteCgitrc) -> Vec<u8> {
        let (links, repository) = (&self.visit.frame.links, self.found.repository);
        let line =
            |key: &str, value: &[u8]| [key.as_bytes(), b"=", &value.replace("\n", " "), b"\n"].concat();
        let mut lines = vec![DEFAULT_SETTINGS.into(), line("logo", links.to(format!("-/{LOGO}")).as_bytes())];
        lines.extend(cgitrc.settings.iter().map(|(key, value)| line(key, value)));
        lines.extend([
            FIXED_SETTINGS.into(),
            line("logo-link", links.front().as_bytes()),
            // cgit encodes this itself.
            line("virtual-root", &percent_decode_str(&links.front()).collect::<Vec<u8>>()),
            line("repo.url", self.url()),
            line("repo.path", repository.dir.as_os_str().as_bytes()),
            line("repo.name", self.name().as_bytes()),
            line("repo.desc", repository_info::description(&repository.common).as_bytes()),
            line("repo.defbranch", &self.branch),
            line("repo.clone-url", links.clone_url(self.found.path).as_bytes()),
        ]);
        lines.concat()
    }
}
