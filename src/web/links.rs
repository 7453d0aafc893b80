//! The site's addresses, as its visitor sees them.

use super::route::{ACCOUNT, LOGIN};
use crate::config::Config;
use crate::request::public_url;
use crate::request::variables::Variables;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

/// What stays is safe in a shell's command line too.
const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~')
    .remove(b'+')
    .remove(b'@');
const IN_ORIGIN: &AsciiSet = &IN_PATH.remove(b':').remove(b'[').remove(b']');

/// Stands for the name of a repository that is the root itself, whose own URL shows the front page.
pub const TOP: &[u8] = b"-/top";

#[derive(Clone)]
pub struct Links {
    /// As in `https://example.com:8443`.
    pub origin: String,
    /// The root's path: empty, or with a slash in front and none behind.
    pub prefix: String,
}

pub fn encoded(path: &[u8]) -> String {
    percent_encode(path, IN_PATH).to_string()
}

impl Links {
    pub fn new(variables: &Variables, config: &Config) -> Self {
        let root = public_url::root_url(variables, config).unwrap_or_else(|| {
            format!("http://localhost{}", encoded(variables.get("SCRIPT_NAME").unwrap_or_default()))
        });
        let host = root.find("://").map_or(0, |at| at + "://".len());
        let (origin, path) = root.split_at(root[host..].find('/').map_or(root.len(), |at| host + at));
        // A link that starts with `//` or `/\` would lead to another host.
        let path = encoded(&percent_decode_str(path).collect::<Vec<u8>>());
        let prefix = path.split('/').filter(|segment| !segment.is_empty()).flat_map(|segment| ["/", segment]);
        Self { origin: percent_encode(origin.as_bytes(), IN_ORIGIN).to_string(), prefix: prefix.collect() }
    }

    /// The host, and the port if there is one.
    pub fn host(&self) -> &str {
        self.origin.split_once("://").map_or(&self.origin, |(_, host)| host)
    }

    pub fn is_tls(&self) -> bool {
        self.origin.starts_with("https://")
    }

    /// A link to `path` below the root. It names no host, so it holds under each name that the site has.
    pub fn to(&self, path: impl AsRef<[u8]>) -> String {
        format!("{}/{}", self.prefix, encoded(path.as_ref()))
    }

    pub fn front(&self) -> String {
        self.to("")
    }

    pub fn login(&self) -> String {
        format!("{}?{LOGIN}", self.front())
    }

    pub fn account(&self) -> String {
        self.to(ACCOUNT)
    }

    /// The page of the repository at `path` below the root.
    pub fn repository(&self, path: &[u8]) -> String {
        self.to(if path.is_empty() { TOP } else { path }) + "/"
    }

    pub fn clone_url(&self, path: impl AsRef<[u8]>) -> String {
        format!("{}{}", self.origin, self.to(path))
    }
}
