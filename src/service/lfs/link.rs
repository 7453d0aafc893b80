//! The links of a batch reply.

use crate::config::Config;
use crate::request::public_url::own_url;
use crate::request::variables::Variables;
use std::net::IpAddr;

/// The URL of `info/lfs/objects`, from a request for `info/lfs/objects/batch`.
pub fn objects_url(variables: &Variables, config: &Config) -> Option<String> {
    own_url(variables, config)?.strip_suffix("/batch").map(String::from)
}

/// The same URL with the repository spelt as its folder is, without the `.git` that git-lfs has added.
pub fn without_added_suffix(objects_url: String) -> String {
    match objects_url.strip_suffix(".git/info/lfs/objects") {
        Some(repository) => format!("{repository}/info/lfs/objects"),
        None => objects_url,
    }
}

/// Whether a link may carry credentials. A plain one that we worked out ourselves may not, unless it
/// stays on this machine: the client may have come through a TLS proxy that did not say so.
pub fn may_carry_credentials(url: &str, config: &Config) -> bool {
    let is_loopback = |host: &str| {
        host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    };
    let is_local = || url.parse::<hyper::Uri>().is_ok_and(|url| url.host().is_some_and(is_loopback));
    config.public_url().is_some() || url.starts_with("https://") || is_local()
}
