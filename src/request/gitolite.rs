//! Sites whose web server means to run gitolite, which alone decided there who may read and push.

use super::failure::Failure;
use super::variables::Variables;
use crate::config::Config;
use bstr::ByteSlice;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Without rules of its own, the gate would give every user every repository there.
pub fn refuse_if_gitolite_site(variables: &Variables, config: &Config) -> Result<(), Failure> {
    // gitolite sets GL_USER when it has let a request through to git-http-backend.
    if config.acl.is_some() || variables.non_empty("GL_USER").is_some() {
        return Ok(());
    }
    let is_named =
        |path: &Path| path.file_name().is_some_and(|name| name.as_bytes().contains_str("gitolite"));
    let program = variables.path("SCRIPT_FILENAME");
    // Under CGI the program's name is ours, and only gitolite's variables are left of it.
    let has_its_variables = variables.non_empty("GITOLITE_HTTP_HOME").is_some()
        && variables.get("GIT_HTTP_EXPORT_ALL").is_some()
        && !program.is_some_and(|path| path.ends_with("git-http-backend"));
    if !has_its_variables && !program.is_some_and(is_named) {
        return Ok(());
    }
    let reason = "this site is set up for gitolite, whose rules the gate does not read";
    Err(Failure::forbidden(reason).logging(format_args!(
        "{reason}; write them as an ACL, and name that file with `acl` in the configuration"
    )))
}
