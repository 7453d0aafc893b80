//! What cgit is asked. Only pages and parameters that are known to stay inside one repository pass.

use crate::request::failure::Failure;
use crate::request::form::{self, Form};
use bstr::ByteSlice;

/// Those that take a file's path. Left out altogether are the index, the cache and the clone routes.
const FILE_VIEWS: [&str; 12] =
    ["about", "atom", "blame", "blob", "commit", "diff", "log", "patch", "plain", "rawdiff", "stats", "tree"];
const OTHER_VIEWS: [&str; 4] = ["refs", "snapshot", "summary", "tag"];

/// Each names a revision.
const REVISIONS: [&str; 3] = ["h", "id", "id2"];
/// Left out are `url`, `r` and `p`, which choose the repository and the page.
const OTHER_PARAMETERS: [&str; 12] =
    ["all", "context", "dt", "follow", "ignorews", "ofs", "path", "period", "q", "qt", "showmsg", "ss"];

pub struct Query<'a> {
    pub view: &'static str,
    /// What follows the view in the path.
    pub file: &'a [u8],
    parameters: Vec<(&'static str, &'a [u8])>,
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
            .ok_or_else(|| Failure::new(404, "the repository has no such page"))?;

        // A snapshot's revision is in the name of its file.
        let archives =
            [file, form.get("path").unwrap_or_default()].into_iter().filter(|_| view == "snapshot");
        if !REVISIONS.iter().filter_map(|name| form.get(name)).chain(archives).all(is_fit_revision) {
            return Err(Failure::new(400, "a revision cannot start with a dash or a colon"));
        }
        let names = REVISIONS.into_iter().chain(OTHER_PARAMETERS);
        Ok(Self { view, file, parameters: names.filter_map(|name| Some((name, form.get(name)?))).collect() })
    }

    /// The branch is always named, so that cgit never picks one by itself. A snapshot has it in its name.
    pub fn encode(&self, branch: &[u8]) -> String {
        let lacks_branch = self.view != "snapshot" && self.parameters.iter().all(|(name, _)| *name != "h");
        form::encode(self.parameters.iter().copied().chain(lacks_branch.then_some(("h", branch))))
    }
}
