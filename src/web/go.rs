//! The answer to `?go-get=1`, which tells the go command where a package's repository is.

use super::frame;
use super::lookup::ReadableRepository;
use super::visit::Visit;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use askama::Template;

#[derive(Template)]
#[template(path = "go.html")]
struct GoImport<'a> {
    module: &'a str,
    clone_url: &'a str,
}

/// Go wants the name that it asked for, so a repository that has moved keeps its old one here.
pub fn show(visit: &Visit, found: &ReadableRepository, exchange: &mut Exchange) -> Result<(), Failure> {
    let url = visit.frame.links.clone_url(found.path);
    let clone_url = url.trim_end_matches('/');
    let (_, module) = clone_url.split_once("://").unwrap_or_default();
    frame::send(&GoImport { module, clone_url }, 200, exchange)
}
