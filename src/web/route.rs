//! Finds the page that a path, a method and a query ask for.

use super::assets::Asset;
use super::links::{ACCOUNT_PATH, LOGIN_QUERY};
use super::{cgit, cors};
use crate::request::form::Form;
use crate::request::route;
use crate::request::variables::Variables;
use bstr::ByteSlice;

pub enum Route<'a> {
    Preflight,
    Asset(Asset),
    Page(Page<'a>),
}

/// Paths are below the root, with no slash in front.
pub enum Page<'a> {
    Front,
    Login,
    Account,
    /// The path is a repository's name, perhaps followed by one of cgit's pages.
    Repository(&'a [u8]),
    /// The path is a repository's name, perhaps followed by a Go package.
    GoImport(&'a [u8]),
}

/// Returns `None` for a request of git's, and for one that nothing answers.
pub fn find(variables: &Variables) -> Option<Route<'_>> {
    let get = |name| variables.get(name).unwrap_or_default();
    let (method, query, path) = (get("REQUEST_METHOD"), get("QUERY_STRING"), get("PATH_INFO"));
    let is_read = matches!(method, b"GET" | b"HEAD");
    if let Some(git_route) = route::find(path, method, query) {
        // A repository may hold a file that is called `HEAD` or `info/refs`.
        let is_file = is_read && wants_html(variables) && cgit::names_a_file(path);
        if !is_file || git_route.is_ok_and(|found| found.action.service().is_some()) {
            return cors::is_preflight(variables).then_some(Route::Preflight);
        }
    }
    // Git is told that the web server sends no `PATH_INFO`. A browser has left out the last slash.
    if path.is_empty() && !wants_html(variables) {
        return None;
    }
    let path = path.strip_prefix(b"/").unwrap_or(path);
    if path == ACCOUNT_PATH.as_bytes() {
        return Some(Route::Page(Page::Account));
    }
    if !is_read {
        return None;
    }
    if let Some(asset) = Asset::at(path) {
        return Some(Route::Asset(asset));
    }
    let query = Form::parse(query);
    Some(Route::Page(match path {
        _ if query.get("go-get") == Some(b"1") => Page::GoImport(path),
        [] if query.get(LOGIN_QUERY).is_some() => Page::Login,
        [] => Page::Front,
        _ => Page::Repository(path),
    }))
}

/// Whether a person in a browser asks, and not a program.
pub fn wants_html(variables: &Variables) -> bool {
    variables.get("HTTP_ACCEPT").is_some_and(|types| types.contains_str("text/html"))
}
