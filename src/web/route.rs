//! From a path, a method and a query to the page that is asked for.

use super::assets::Asset;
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
    /// A repository's name, and perhaps one of cgit's pages below it.
    Repository(&'a [u8]),
    /// A repository's name, and perhaps a package's below it.
    GoImport(&'a [u8]),
}

pub const ACCOUNT: &str = "-/account";
/// The login is asked for at the root, because a browser sends it unasked only below the folder at which
/// it was asked for it.
pub const LOGIN: &str = "login";

/// `None` for a request of git's, and for one that nothing answers.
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
    if path == ACCOUNT.as_bytes() {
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
        [] if query.get(LOGIN).is_some() => Page::Login,
        [] => Page::Front,
        _ => Page::Repository(path),
    }))
}

/// Whether a person in a browser asks, and not a program.
pub fn wants_html(variables: &Variables) -> bool {
    variables.get("HTTP_ACCEPT").is_some_and(|types| types.contains_str("text/html"))
}
