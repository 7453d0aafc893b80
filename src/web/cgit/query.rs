//! What cgit is asked. Only pages and parameters that are known to stay inside one repository pass.

use crate::request::failure::{Failure, FailureKind};
use crate::request::form::{self, Form};
use bstr::ByteSlice;
use std::borrow::Cow;

/// Those that take a file's path. Left out altogether are the index, the cache and the clone routes.
const FILE_VIEWS: [&str; 12] =
    ["about", "atom", "blame", "blob", "commit", "diff", "log", "patch", "plain", "rawdiff", "stats", "tree"];
const OTHER_VIEWS: [&str; 4] = ["refs", "snapshot", "summary", "tag"];

/// Each names a revision.
const REVISIONS: [&str; 3] = ["h", "id", "id2"];
/// Left out are `url`, `r` and `p`, which choose the repository and the page.
const OTHER_PARAMETERS: [&str; 12] =
    ["all", "context", "dt", "follow", "ignorews", "ofs", "path", "period", "q", "qt", "showmsg", "ss"];

/// A search is a basic regular expression.
const SPECIAL_IN_SEARCH: &[u8] = br"\[.*^$";

pub struct Query<'a> {
    pub view: &'static str,
    /// What follows the view in the path.
    pub file: &'a [u8],
    parameters: Vec<(&'static str, Cow<'a, [u8]>)>,
}

/// Whether `path` could lead to a file in one of cgit's views.
pub fn names_a_file(path: &[u8]) -> bool {
    path.split_str("/").skip(2).any(|segment| FILE_VIEWS.iter().any(|view| view.as_bytes() == segment))
}

/// cgit hands a revision to git's parser of arguments, where `--output=FILE` would write that file.
/// `:FILE` would show what is staged in a checkout.
pub fn is_fit_revision(name: &[u8]) -> bool {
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
        if !REVISIONS.iter().filter_map(|name| form.get(name)).chain(archives).all(is_fit_revision) {
            return Err(Failure::new(
                FailureKind::BadRequest,
                "a revision cannot start with a dash or a colon",
            ));
        }
        let names = REVISIONS.into_iter().chain(OTHER_PARAMETERS);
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

    /// The file that the page is about, which the query may name too.
    pub fn paths(&self) -> [&[u8]; 2] {
        [self.file, self.get("path").unwrap_or_default()]
    }

    /// Makes a search of the log one for its very text. Returns whether that is another search.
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
