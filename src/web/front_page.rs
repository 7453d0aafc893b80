//! The list of repositories that the visitor may read.

use super::frame::{self, Frame};
use super::repository_info;
use super::repository_page::RepositoryRow;
use super::visit::Visit;
use crate::base::text::case_folded;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::{self, form};
use crate::verdict::catalog::ListedRepository;
use askama::Template;
use std::os::unix::ffi::OsStrExt;

const ROWS_PER_PAGE: usize = 50;
/// A longer search is cut off.
const MAX_SEARCH_CHARS: usize = 200;

#[derive(Template)]
#[template(path = "front.html")]
struct FrontPage<'a> {
    frame: &'a Frame,
    search: &'a str,
    rows: Vec<RepositoryRow>,
    /// This is `None` if all rows fit on one page.
    pager: Option<Pager>,
    has_rules: bool,
    exports_all: bool,
}

struct Pager {
    /// Rows are counted from 1.
    first: usize,
    last: usize,
    total: usize,
    previous: Option<String>,
    next: Option<String>,
}

pub fn show(visit: &Visit, exchange: &mut Exchange) -> Result<(), Failure> {
    let Visit { config, frame, .. } = visit;
    let search: String = visit.query.text("q").chars().take(MAX_SEARCH_CHARS).collect();
    let slot = visit.wait_for_slot(exchange)?;
    let words: Vec<String> = search.split_whitespace().map(case_folded).collect();
    let all = visit.catalog.readable_if(visit.caller, |listed| matches(listed, &words))?;

    let pages = all.len().div_ceil(ROWS_PER_PAGE).max(1);
    let number = visit.query.text("page").parse().unwrap_or(1).clamp(1, pages);
    let skipped = (number - 1) * ROWS_PER_PAGE;
    let row = |ListedRepository { name, path, repository, rights }: &ListedRepository| {
        RepositoryRow::new(&frame.links, name, path.as_os_str().as_bytes(), repository, *rights)
    };
    let rows: Vec<RepositoryRow> = all.iter().skip(skipped).take(ROWS_PER_PAGE).map(row).collect();
    drop(slot);

    let link = |number: usize| {
        let number = number.to_string();
        let fields = [("q", search.as_bytes()), ("page", number.as_bytes())];
        let query = form::encode(fields.into_iter().filter(|(_, value)| !value.is_empty()));
        format!("{}?{query}", frame.links.front())
    };
    let pager = (pages > 1).then(|| Pager {
        first: skipped + 1,
        last: skipped + rows.len(),
        total: all.len(),
        previous: (number > 1).then(|| link(number - 1)),
        next: (number < pages).then(|| link(number + 1)),
    });
    let (has_rules, exports_all) = (config.acl.is_some(), request::exports_all(visit.variables, config));
    frame::send(&FrontPage { frame, search: &search, rows, pager, has_rules, exports_all }, 200, exchange)
}

/// Whether each word is in the name or in the description.
fn matches(listed: &ListedRepository, words: &[String]) -> bool {
    if words.is_empty() {
        return true;
    }
    let name = case_folded(&repository_info::display_name(&listed.name, &listed.repository));
    let mut missing = words.iter().filter(|word| !name.contains(*word)).peekable();
    if missing.peek().is_none() {
        return true;
    }
    let description = case_folded(&repository_info::description(&listed.repository.common));
    missing.all(|word| description.contains(word))
}
