//! One request, parsed once into types, and the way back to its client.
//!
//! Every front describes a request as CGI [`variables`] and provides a [`client::Client`] for its
//! bytes. [`Request::parse`] turns the variables into an action and a [`Location`], by the table in
//! [`route`]. [`exchange`] wraps the client for reading the [`body`] and writing the reply, and
//! [`failure`] is the error type of the whole request path.

pub mod body;
pub mod client;
pub mod exchange;
pub mod failure;
pub mod file_part;
pub mod form;
pub mod gitolite;
pub mod public_url;
mod range;
pub mod route;
pub mod variables;

pub use public_url::escape_path;

use crate::base::log::sanitize_line;
use crate::config::Config;
use bstr::{BString, ByteSlice};
use failure::{Failure, FailureKind};
use form::Form;
use route::{Action, Lfs, PUSH_ENDING};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use variables::{Variables, as_path};

pub struct Request<'a> {
    pub id: String,
    pub variables: &'a Variables,
    pub action: Action,
    pub location: Location,
    /// This is the end of the path, after the repository.
    pub resource: BString,
}

/// Where a request says that its repository is.
#[derive(Debug)]
pub struct Location {
    /// This is the folder of all repositories. A server that sends only `PATH_TRANSLATED` may not
    /// reveal it.
    pub root: Option<PathBuf>,
    /// This is the path as the client spelt it, with the root in front.
    pub path: PathBuf,
    /// Whether repositories are served without a `git-daemon-export-ok` file.
    pub export_all: bool,
    /// Whether the client may have added the `.git` at the end of `path`, as git-lfs does.
    pub may_have_added_suffix: bool,
}

impl Location {
    fn new(root: Option<PathBuf>, path: &[u8], variables: &Variables, config: &Config) -> Self {
        let export_all = exports_all(variables, config);
        // The root itself keeps a slash, so that no suffix can be added to its own name.
        let path = match root.as_ref().filter(|root| *root == as_path(path)) {
            Some(root) => root.join(""),
            None => as_path(path.trim_end_with(|c| c == '/')).to_owned(),
        };
        Self { root, path, export_all, may_have_added_suffix: false }
    }

    /// `path` must lead from `root` with no `.` or `..` in it.
    pub fn under(root: &Path, path: &Path, variables: &Variables, config: &Config) -> Self {
        Self::new(Some(root.into()), root.join(path).as_os_str().as_bytes(), variables, config)
    }

    /// Returns the location of the repository that the rules call `name`, under the same root.
    pub fn beside(&self, name: &[u8]) -> Option<Self> {
        let path = self.root.as_ref()?.join(as_path(name));
        Some(Self {
            root: self.root.clone(),
            path,
            export_all: self.export_all,
            may_have_added_suffix: false,
        })
    }
}

impl<'a> Request<'a> {
    pub fn parse(id: String, variables: &'a Variables, config: &Config) -> Result<Self, Failure> {
        if !variables.fit_in_environment() {
            return Err(Failure::fatal(
                FailureKind::BadRequest,
                "the request holds a NUL byte or a malformed variable",
            ));
        }
        let method = variables
            .get("REQUEST_METHOD")
            .ok_or_else(|| Failure::fatal(FailureKind::Internal, "No REQUEST_METHOD from server"))?;
        let (root, path) = full_path(variables, config)?;
        let query = variables.get("QUERY_STRING").unwrap_or_default();

        // The route must lie wholly in what the client sent, or the root's parent would be served.
        let root_length =
            root.as_ref().map_or(0, |root| root.as_os_str().as_bytes().trim_end_with(|c| c == '/').len());
        let route = route::find(&path[root_length..], method, query)
            .ok_or_else(|| {
                Failure::new(FailureKind::NotFound, "this is not a git URL; clone it with git")
                    .logging(format_args!("Request not supported: '{}'", sanitize_line(&path)))
            })?
            .map_err(|wrong_method| match variables.get("SERVER_PROTOCOL") {
                // HTTP/1.0 has no status 405.
                None | Some(b"HTTP/1.0" | b"HTTP/0.9") => {
                    Failure::new(FailureKind::BadRequest, wrong_method.text)
                }
                Some(_) => wrong_method,
            })?;
        let mut location =
            Location::new(root, &path[..root_length + route.repository.len()], variables, config);
        // What a web server may guard goes only under the repository's own spelling, which its rules know.
        location.may_have_added_suffix = matches!(route.action, Action::Lfs(Lfs::Batch | Lfs::Locks))
            && !route.resource.ends_with_str(PUSH_ENDING);
        Ok(Self { id, variables, action: route.action, location, resource: route.resource.into() })
    }

    /// Makes a request for the repository that an SSH client or an administrator calls `name`.
    pub fn named(
        id: String,
        action: Action,
        name: &[u8],
        variables: &'a Variables,
        config: &Config,
    ) -> Result<Self, Failure> {
        let root = root(variables, config).ok_or_else(no_root)?;
        let path = under(&root, &[b"/", name.strip_prefix(b"/").unwrap_or(name)].concat())?;
        let location = Location::new(Some(root), &path, variables, config);
        Ok(Self { id, variables, action, location, resource: BString::default() })
    }

    /// Checks that a POST holds what its route takes.
    pub fn expect_content_type(&self, expected: &str) -> Result<(), Failure> {
        match self.variables.get("CONTENT_TYPE").unwrap_or_default() {
            actual if actual == expected.as_bytes() => Ok(()),
            actual => Err(Failure::wrong_content_type(expected, actual)),
        }
    }

    /// The method is empty over SSH.
    pub fn method(&self) -> &[u8] {
        self.variables.get("REQUEST_METHOD").unwrap_or_default()
    }

    /// Returns the URL by which the client reached us, without the query.
    pub fn url(&self, config: &Config) -> Option<String> {
        public_url::own_url(self.variables, config)
    }

    pub fn query(&self) -> Form {
        Form::parse(self.variables.get("QUERY_STRING").unwrap_or_default())
    }

    pub fn authorization(&self) -> Option<&[u8]> {
        self.variables.authorization()
    }

    pub fn is_gzipped(&self) -> bool {
        matches!(self.variables.get("HTTP_CONTENT_ENCODING"), Some(b"gzip" | b"x-gzip"))
    }

    /// See [`range::wanted`].
    pub fn wanted_range(&self, tag: &str, size: u64) -> Option<Range<u64>> {
        range::wanted(self.variables, tag, size)
    }

    /// Returns what `GIT_NAMESPACE` puts before the name of each ref.
    pub fn namespace(&self) -> Vec<u8> {
        let levels = self.variables.get("GIT_NAMESPACE").unwrap_or_default().split_str("/");
        levels
            .filter(|level| !level.is_empty())
            .flat_map(|l| [b"refs/namespaces/", l, b"/"].concat())
            .collect()
    }

    /// The web server may name a temporary folder for each request.
    pub fn temporary_folder(&self) -> PathBuf {
        self.variables.path("TMPDIR").map_or_else(std::env::temp_dir, Into::into)
    }

    /// Returns the value for git's `GIT_PROTOCOL`.
    pub fn protocol(&self) -> Option<&[u8]> {
        self.variables.get("GIT_PROTOCOL").or_else(|| self.variables.get("HTTP_GIT_PROTOCOL"))
    }

    pub fn speaks_v2(&self) -> bool {
        self.protocol().is_some_and(|offers| offers.split_str(":").any(|offer| offer == b"version=2"))
    }

    pub fn is_ssh(&self) -> bool {
        matches!(
            self.action,
            Action::Session(_) | Action::Set(_) | Action::Lfs(Lfs::Transfer(_) | Lfs::Authenticate(_))
        )
    }

    pub fn ends_as_push(&self) -> bool {
        self.resource.ends_with_str(PUSH_ENDING)
    }
}

/// Returns the folder of all repositories, if the server or the configuration names one.
pub fn root(variables: &Variables, config: &Config) -> Option<PathBuf> {
    let (named, configured) = (variables.path("GIT_PROJECT_ROOT"), config.root.as_deref());
    if variables.may_be_from_client("GIT_PROJECT_ROOT") { configured.or(named) } else { named.or(configured) }
        .map(Into::into)
}

pub fn no_root() -> Failure {
    Failure::misconfigured("no folder of repositories: set `root` in the configuration")
}

/// Whether repositories are served without a `git-daemon-export-ok` file.
pub fn exports_all(variables: &Variables, config: &Config) -> bool {
    let is_named = variables.get("GIT_HTTP_EXPORT_ALL").is_some();
    match config.export_all {
        Some(false) => is_named && !variables.may_be_from_client("GIT_HTTP_EXPORT_ALL"),
        Some(true) => true,
        None => is_named,
    }
}

/// Returns the root, and the requested path in the file system.
fn full_path(variables: &Variables, config: &Config) -> Result<(Option<PathBuf>, Vec<u8>), Failure> {
    let path_info = variables.non_empty("PATH_INFO");
    if let Some(root) = root(variables, config) {
        let path_info = path_info.ok_or_else(|| {
            Failure::fatal(FailureKind::Internal, "GIT_PROJECT_ROOT is set but PATH_INFO is not")
        })?;
        let path = under(&root, path_info)?;
        return Ok((Some(root), path));
    }
    let translated = variables.non_empty("PATH_TRANSLATED").ok_or_else(|| {
        Failure::fatal(FailureKind::Internal, "No GIT_PROJECT_ROOT or PATH_TRANSLATED from server")
    })?;
    match path_info.and_then(|path_info| Some((translated.strip_suffix(path_info)?, path_info))) {
        Some((root, path_info)) if !root.is_empty() => {
            Ok((Some(as_path(root).into()), under(as_path(root), path_info)?))
        }
        _ => Ok((None, translated.into())),
    }
}

fn under(root: &Path, path_info: &[u8]) -> Result<Vec<u8>, Failure> {
    if !route::is_direct(path_info) {
        return Err(Failure::fatal(
            FailureKind::BadRequest,
            format_args!("'{}': aliased", sanitize_line(path_info)),
        ));
    }
    let root = root.as_os_str().as_bytes();
    Ok([root.strip_suffix(b"/").unwrap_or(root), path_info].concat())
}
