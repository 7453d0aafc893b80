//! A repository's page: cgit's where it can be had, else the description and the commands to type.

use super::cgit::{self, Obstacle};
use super::frame::{self, Frame};
use super::links::Links;
use super::lookup::Found;
use super::moment::Moment;
use super::{Visit, facts};
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::verdict::{Refs, Rights};
use askama::Template;
use bstr::ByteSlice;
use std::os::unix::ffi::OsStrExt;

/// What the list and the page say of a repository.
pub struct Row {
    pub name: String,
    pub link: String,
    pub clone_url: String,
    pub description: String,
    /// `None` if it is empty.
    pub changed: Option<Moment>,
    pub rights: &'static str,
}

#[derive(Template)]
#[template(path = "repository.html")]
struct RepositoryPage<'a> {
    frame: &'a Frame,
    row: Row,
    /// Why there is no cgit here, on a site that has it.
    obstacle: Option<&'a str>,
    may_push: bool,
    has_rules: bool,
    /// Where the first push should go.
    branch: Option<String>,
}

impl Row {
    pub fn new(links: &Links, name: &[u8], path: &[u8], repository: &Repository, rights: Rights) -> Self {
        Self {
            name: shown_name(name, repository),
            link: links.repository(path),
            clone_url: links.clone_url(path),
            description: facts::description(&repository.common),
            changed: facts::last_change(repository).map(Moment::new),
            rights: in_words(rights),
        }
    }
}

fn in_words(Rights { write, force }: Rights) -> &'static str {
    match (write, force) {
        (Refs::None, _) => "You may read",
        (Refs::Some, Refs::None) => "You may read, and push some refs",
        (Refs::Some, _) => "You may read, and force-push some refs",
        (Refs::All, Refs::None) => "You may read and push",
        (Refs::All, Refs::Some) => "You may read, push, and force-push some refs",
        (Refs::All, Refs::All) => "You may read, push and force-push",
    }
}

/// The root itself has no name in the rules, so it goes by its folder's.
pub fn shown_name(name: &[u8], repository: &Repository) -> String {
    if !name.is_empty() {
        return name.to_str_lossy().into_owned();
    }
    let folder = repository.common.iter().rfind(|segment| *segment != ".git").unwrap_or_default();
    folder.as_bytes().to_str_lossy().trim_end_matches(".git").into()
}

pub fn show(visit: &Visit, found: &Found, exchange: &mut Exchange) -> Result<(), Failure> {
    let (case, links) = (found.allowed.case(), &visit.frame.links);
    if case.target.moved_from.is_some() {
        // The old name may be given to another repository one day, so this is not a permanent redirect.
        return frame::redirect(302, &new_link(visit, found), exchange);
    }
    let obstacle = match cgit::prepare(visit, found) {
        Ok(cgit) => return cgit.run(exchange),
        Err(Obstacle::Off | Obstacle::NoBranch) => None,
        Err(Obstacle::Unfit(cause)) => {
            exchange.log(format!("cgit is not run: {cause}"));
            Some("Its code cannot be browsed here; the server’s log has the cause.")
        }
    };
    if !found.rest.is_empty() {
        return Err(Failure::new(FailureKind::NotFound, "the repository has no such page"));
    }
    let rights = Rights::of(case).ok_or_else(Failure::not_found)?;
    let is_plain = |name: &String| name.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c));
    let page = RepositoryPage {
        frame: &visit.frame,
        row: Row::new(links, &case.target.name, found.path, found.repository, rights),
        obstacle,
        may_push: rights.may_push(),
        has_rules: case.rules.is_some(),
        branch: facts::head_branch(found.repository).map(|name| name.to_string()).filter(is_plain),
    };
    frame::send(&page, 200, exchange)
}

/// The same page under the repository's new name.
fn new_link(visit: &Visit, found: &Found) -> String {
    let name = found.allowed.case().target.name.as_slice();
    let has_suffix = found.repository.common.extension().is_some_and(|extension| extension == "git");
    let path = [name, if has_suffix { &b".git/"[..] } else { b"/" }, found.rest].concat();
    let query = visit.query.encode();
    visit.frame.links.to(path) + if query.is_empty() { "" } else { "?" } + &query
}
