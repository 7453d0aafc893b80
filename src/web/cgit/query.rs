//! Filters what cgit is asked. Only pages and parameters that are known to stay inside one
//! repository pass.

use crate::request::failure::{Failure, FailureKind};
use crate::request::form::{self, Form};
use bstr::ByteSlice;
use std::borrow::Cow;

/// These views take a file's path. The index, the cache and the clone routes are in neither list.
const FILE_VIEWS: [&str; 12] =
    ["about", "atom", "blame", "blob", "commit", "diff", "log", "patch", "plain", "rawdiff", "stats", "tree"];
const OTHER_VIEWS: [&str; 4] = ["refs", "snapshot", "summary", "tag"];

/// Each names a revision.
const REVISION_PARAMETERS: [&str; 3] = ["h", "id", "id2"];
/// `url`, `r` and `p` are left out, because they choose the repository and the page.
const OTHER_PARAMETERS: [&str; 12] =
    ["all", "context", "dt", "follow", "ignorews", "ofs", "path", "period", "q", "qt", "showmsg", "ss"];

/// A search is a basic regular expression.
const SPECIAL_IN_SEARCH: &[u8] = br"\[.*^$";

pub struct Query<'a> {
    pub view: &'static str,
    /// This is what follows the view in the path.
    pub file: &'a [u8],
    parameters: Vec<(&'static str, Cow<'a, [u8]>)>,
}

/// Whether `path` could lead to a file in one of cgit's views.
pub fn names_a_file(path: &[u8]) -> bool {
    path.split_str("/").skip(2).any(|segment| FILE_VIEWS.iter().any(|view| view.as_bytes() == segment))
}

/// cgit hands a revision to git's parser of arguments, where `--output=FILE` would write that file.
/// `:FILE` would show what is staged in a checkout.
pub fn is_safe_revision(name: &[u8]) -> bool {
    !name.starts_with(b"-") && !name.starts_with(b":")
}

impl<'a> Query<'a> {
    /// `rest` is the path below the repository, with no slash in front.
    pub fn new(rest: &'a [u8], form: &'a Form) -> Result<Self, Failure> {
        let (view, file) = rest.split_once_str("/").unwrap_or((rest, b""));
        let view = if view.is_empty() { b"summary" } else { view };
        let view = (FILE_VIEWS.into_iter().chain(OTHER_VIEWS))
            .find(|known| known.as_bytes() == view)
            .ok_or_else(|| Failure::new(FailureKind::NotFound, "the repository has no such page"))?;

        // A snapshot's revision is in the name of its file.
        let archives =
            [file, form.get("path").unwrap_or_default()].into_iter().filter(|_| view == "snapshot");
        if !REVISION_PARAMETERS.iter().filter_map(|name| form.get(name)).chain(archives).all(is_safe_revision)
        {
            return Err(Failure::new(
                FailureKind::BadRequest,
                "a revision cannot start with a dash or a colon",
            ));
        }
        let names = REVISION_PARAMETERS.into_iter().chain(OTHER_PARAMETERS);
        let parameters: Vec<_> = names.filter_map(|name| Some((name, Cow::from(form.get(name)?)))).collect();
        // cgit would stop reading there, and so act on another value than the one that was checked.
        if parameters.iter().any(|(_, value)| value.contains(&0)) {
            return Err(Failure::new(FailureKind::BadRequest, "the query holds a NUL byte"));
        }
        Ok(Self { view, file, parameters })
    }

    fn get(&self, wanted: &str) -> Option<&[u8]> {
        self.parameters.iter().find(|(name, _)| *name == wanted).map(|(_, value)| &**value)
    }

    /// Returns the file that the page is about, as the path names it and as the query does.
    pub fn paths(&self) -> [&[u8]; 2] {
        [self.file, self.get("path").unwrap_or_default()]
    }

    /// Escapes a search of the log so that it matches literally. Returns whether that changed it.
    pub fn search_literally(&mut self) -> bool {
        let is_search =
            self.view == "log" && matches!(self.get("qt"), Some(b"grep" | b"author" | b"committer"));
        let Some((_, text)) = self.parameters.iter_mut().find(|(name, _)| *name == "q" && is_search) else {
            return false;
        };
        let mut escaped = Vec::new();
        for byte in text.iter() {
            escaped.extend(SPECIAL_IN_SEARCH.contains(byte).then_some(b'\\'));
            escaped.push(*byte);
        }
        std::mem::replace(text, escaped.into()) != *text
    }

    /// The branch is always named, so that cgit never picks one by itself. A snapshot has it in its name.
    pub fn encode(&self, branch: &[u8]) -> String {
        let lacks_branch = self.view != "snapshot" && self.get("h").is_none();
        let parameters = self.parameters.iter().map(|(name, value)| (*name, &**value));
        form::encode(parameters.chain(lacks_branch.then_some(("h", branch))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the query that cgit would get.
    fn filtered(rest: &str, query: &str) -> Result<String, FailureKind> {
        let form = Form::parse(query.as_bytes());
        Query::new(rest.as_bytes(), &form).map(|query| query.encode(b"main")).map_err(|failure| failure.kind)
    }

    #[test]
    fn parameters_that_choose_another_repository_are_dropped() {
        assert_eq!(filtered("log/", "url=secret&r=secret&p=objects&ofs=50").unwrap(), "ofs=50&h=main");
    }

    #[test]
    fn cgits_clone_routes_do_not_exist() {
        for rest in ["objects/info/packs", "info/refs", "HEAD", "ls_cache"] {
            assert_eq!(filtered(rest, ""), Err(FailureKind::NotFound), "{rest}");
        }
    }

    #[test]
    fn a_revision_that_git_would_take_for_an_option_or_the_index_is_refused() {
        for (rest, query) in [("log", "h=--output=x"), ("blob", "id=:staged"), ("snapshot/--x.zip", "")] {
            assert_eq!(filtered(rest, query), Err(FailureKind::BadRequest), "{rest}?{query}");
        }
    }
}
