//! A repository's page. It has the commands to type and an `overview`. The pages below it are cgit's.

use super::cgit::{self, Obstacle};
use super::display_time::DisplayTime;
use super::frame::{self, Frame};
use super::links::{self, Links};
use super::lookup::ReadableRepository;
use super::overview::{self, Overview, ReadmeBody};
use super::repository_info;
use super::visit::Visit;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::verdict::{RefCoverage, Rights};
use askama::Template;

/// What the list and the page say about a repository.
pub struct RepositoryRow {
    pub name: String,
    pub link: String,
    pub clone_url: String,
    pub description: String,
    /// This is `None` if the repository is empty.
    pub changed: Option<DisplayTime>,
    pub rights: &'static str,
    pub is_archived: bool,
}

#[derive(Template)]
#[template(path = "repository.html")]
struct RepositoryPage<'a> {
    frame: &'a Frame,
    row: RepositoryRow,
    /// This says why cgit is not shown, on a site that has it.
    obstacle: Option<&'a str>,
    has_cgit: bool,
    ssh_url: Option<String>,
    /// This is `None` if git could not read the repository.
    overview: Option<Overview>,
    may_push: bool,
    has_rules: bool,
    /// The first push should go to this branch.
    branch: Option<String>,
}

impl RepositoryRow {
    pub fn new(links: &Links, name: &[u8], path: &[u8], repository: &Repository, rights: Rights) -> Self {
        Self {
            name: repository_info::display_name(name, repository),
            link: links.repository(path),
            clone_url: links.clone_url(path),
            description: repository_info::description(&repository.common),
            changed: repository_info::last_change(repository).map(DisplayTime::new),
            rights: describe_rights(rights),
            is_archived: rights.is_archived,
        }
    }
}

fn describe_rights(Rights { write, force, .. }: Rights) -> &'static str {
    match (write, force) {
        (RefCoverage::None, _) => "You may read",
        (RefCoverage::Some, RefCoverage::None) => "You may read, and push some refs",
        (RefCoverage::Some, _) => "You may read, and force-push some refs",
        (RefCoverage::All, RefCoverage::None) => "You may read and push",
        (RefCoverage::All, RefCoverage::Some) => "You may read, push, and force-push some refs",
        (RefCoverage::All, RefCoverage::All) => "You may read, push and force-push",
    }
}

pub fn show(visit: &Visit, found: &ReadableRepository, exchange: &mut Exchange) -> Result<(), Failure> {
    let (case, links) = (found.allowed.case(), &visit.frame.links);
    if case.target.moved_from.is_some() {
        // The old name may be given to another repository one day, so this is not a permanent redirect.
        return frame::redirect(302, &new_link(visit, found), exchange);
    }
    let (has_cgit, obstacle) = match cgit::prepare(visit, found) {
        Ok(_) if found.rest.is_empty() && visit.query.fields().next().is_none() => (true, None),
        Ok(cgit) => return cgit.run(exchange),
        Err(Obstacle::Off | Obstacle::NoBranch) => (false, None),
        Err(Obstacle::Unsupported(cause)) => {
            exchange.log(format!("cgit is not run: {cause}"));
            (false, Some("Its code cannot be browsed here; the server’s log has the cause."))
        }
    };
    if !found.rest.is_empty() {
        return Err(Failure::new(FailureKind::NotFound, "the repository has no such page"));
    }
    let rights = Rights::of(case).ok_or_else(Failure::not_found)?;
    let row = RepositoryRow::new(links, &case.target.name, found.path, found.repository, rights);
    let overview = match overview::read(visit, found, has_cgit.then_some(&row.link), exchange) {
        Ok(overview) => Some(overview),
        Err(failure) if failure.kind == FailureKind::Internal => {
            exchange.log(format!("warning: the page lacks refs and README: {}", failure.into_cause()));
            None
        }
        Err(failure) => return Err(failure),
    };
    let is_plain = |name: &String| name.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c));
    let page = RepositoryPage {
        frame: &visit.frame,
        row,
        obstacle,
        has_cgit,
        ssh_url: visit.config.ssh.url.as_deref().map(|url| links::ssh_clone_url(url, found.path)),
        overview,
        may_push: rights.may_push(),
        has_rules: case.rules.is_some(),
        branch: repository_info::head_branch(found.repository).map(|name| name.to_string()).filter(is_plain),
    };
    frame::send(&page, 200, exchange)
}

/// Links to the same page under the repository's new name.
fn new_link(visit: &Visit, found: &ReadableRepository) -> String {
    let name = found.allowed.case().target.name.as_slice();
    let has_suffix = found.repository.common.extension().is_some_and(|extension| extension == "git");
    let path = [name, if has_suffix { &b".git/"[..] } else { b"/" }, found.rest].concat();
    let query = visit.query.encode();
    visit.frame.links.to(path) + if query.is_empty() { "" } else { "?" } + &query
}
