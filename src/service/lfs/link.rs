//! The URL under which the client reached us, rebuilt for the links of a batch reply. A client that
//! lies about it misleads only itself.

use crate::config::Lfs;
use crate::request::variables::Variables;
use bstr::ByteSlice;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use std::net::IpAddr;

const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');

/// The URL of `info/lfs/objects`, from a request for `info/lfs/objects/batch`.
pub fn objects_url(variables: &Variables, settings: &Lfs) -> Option<String> {
    let encoded = |name| percent_encode(variables.get(name).unwrap_or_default(), IN_PATH).to_string();
    let url = match &settings.url {
        Some(url) => format!("{}{}", url.trim_end_matches('/'), encoded("PATH_INFO")),
        None => {
            let uri = text(variables, "REQUEST_URI").filter(|uri| uri.starts_with('/'));
            let path = uri.and_then(|uri| uri.split('?').next()).map(String::from);
            origin(variables)? + &path.unwrap_or_else(|| encoded("SCRIPT_NAME") + &encoded("PATH_INFO"))
        }
    };
    url.strip_suffix("/batch").map(String::from)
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
pub fn may_carry_credentials(url: &str, settings: &Lfs) -> bool {
    let is_loopback = |host: &str| {
        host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    };
    let is_local = || url.parse::<hyper::Uri>().is_ok_and(|url| url.host().is_some_and(is_loopback));
    settings.url.is_some() || url.starts_with("https://") || is_local()
}

fn text<'a>(variables: &'a Variables, name: &str) -> Option<&'a str> {
    variables.filled(name)?.to_str().ok()
}

/// The scheme, host and port.
fn origin(variables: &Variables) -> Option<String> {
    let text = |name| text(variables, name);
    // Of a chain of proxies, the first is the one that the client spoke to.
    let forwarded = text("HTTP_X_FORWARDED_PROTO").and_then(|list| list.split(',').next()).map(str::trim);
    let is = |value: Option<&str>, wanted| value.is_some_and(|value| value.eq_ignore_ascii_case(wanted));
    let is_tls = is(text("HTTPS"), "on") || is(text("REQUEST_SCHEME"), "https") || is(forwarded, "https");
    let (scheme, usual_port) = if is_tls { ("https", "443") } else { ("http", "80") };

    let host = text("HTTP_HOST").or(text("SERVER_NAME"))?;
    let has_port = host.contains(':') && !host.ends_with(']');
    // A Host header without a port means the usual one, but Debian's nginx strips the port from it.
    // Behind a proxy, the server's own port says nothing of the client's.
    let is_nginx = text("SERVER_SOFTWARE").is_some_and(|name| name.starts_with("nginx"));
    let is_direct = forwarded.is_none() && text("HTTP_X_FORWARDED_FOR").is_none();
    let lacks_port = !has_port && is_direct && (is_nginx || text("HTTP_HOST").is_none());
    Some(match text("SERVER_PORT").filter(|port| lacks_port && *port != usual_port) {
        Some(port) => format!("{scheme}://{host}:{port}"),
        None => format!("{scheme}://{host}"),
    })
}
