//! The site's addresses, as its visitor sees them.

use crate::config::Config;
use crate::request::escape_path;
use crate::request::public_url::{self, ESCAPED_IN_PATH};
use crate::request::variables::Variables;
use percent_encoding::{AsciiSet, percent_decode_str, percent_encode};

const ESCAPED_IN_ORIGIN: &AsciiSet = &ESCAPED_IN_PATH.remove(b':').remove(b'[').remove(b']');

/// Stands for the name of a repository that is the root itself, whose own URL shows the front page.
pub const ROOT_REPOSITORY: &[u8] = b"-/top";

pub const ACCOUNT_PATH: &str = "-/account";
/// This query asks for the login. It is at the root, because a browser sends a login unasked only
/// below the folder at which it was asked for one.
pub const LOGIN_QUERY: &str = "login";

#[derive(Clone)]
pub struct Links {
    /// This is the scheme and host, as in `https://example.com:8443`.
    pub origin: String,
    /// This is the root's path. It is empty, or has a slash in front and none behind.
    pub prefix: String,
}

impl Links {
    pub fn new(variables: &Variables, config: &Config) -> Self {
        let root = public_url::root_url(variables, config).unwrap_or_else(|| {
            format!("http://localhost{}", escape_path(variables.get("SCRIPT_NAME").unwrap_or_default()))
        });
        let host = root.find("://").map_or(0, |at| at + "://".len());
        let (origin, path) = root.split_at(root[host..].find('/').map_or(root.len(), |at| host + at));
        // A link that starts with `//` or `/\` would lead to another host.
        let path = escape_path(percent_decode_str(path).collect::<Vec<u8>>());
        let prefix = path.split('/').filter(|segment| !segment.is_empty()).flat_map(|segment| ["/", segment]);
        Self {
            origin: percent_encode(origin.as_bytes(), ESCAPED_IN_ORIGIN).to_string(),
            prefix: prefix.collect(),
        }
    }

    /// Returns the host, and the port if there is one.
    pub fn host(&self) -> &str {
        self.origin.split_once("://").map_or(&self.origin, |(_, host)| host)
    }

    pub fn is_tls(&self) -> bool {
        self.origin.starts_with("https://")
    }

    /// Links to `path` below the root. The link names no host, so it works under each name that the
    /// site has.
    pub fn to(&self, path: impl AsRef<[u8]>) -> String {
        format!("{}/{}", self.prefix, escape_path(path))
    }

    pub fn front(&self) -> String {
        self.to("")
    }

    pub fn login(&self) -> String {
        format!("{}?{LOGIN_QUERY}", self.front())
    }

    pub fn account(&self) -> String {
        self.to(ACCOUNT_PATH)
    }

    /// Links to the page of the repository at `path` below the root.
    pub fn repository(&self, path: &[u8]) -> String {
        self.to(if path.is_empty() { ROOT_REPOSITORY } else { path }) + "/"
    }

    pub fn clone_url(&self, path: impl AsRef<[u8]>) -> String {
        format!("{}{}", self.origin, self.to(path))
    }
}

/// Joins `ssh.url` and a repository's path. Git's short form cannot escape a character, so it is used
/// only where a shell and the server take the path as it is.
pub fn ssh_clone_url(site: &str, path: &[u8]) -> String {
    let escaped = escape_path(path);
    let is_plain = path.first().is_some_and(u8::is_ascii_alphanumeric) && escaped.as_bytes() == path;
    match site.strip_prefix("ssh://") {
        None if is_plain => format!("{site}:{escaped}"),
        host => format!("ssh://{}/{escaped}", host.unwrap_or(site).trim_end_matches('/')),
    }
}
