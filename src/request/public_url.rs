//! The URLs under which the client reached us: from the `url` key, or else rebuilt from the request. A
//! client that lies about them misleads only itself.

use super::variables::Variables;
use crate::config::Config;
use bstr::ByteSlice;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

/// The characters that stay as they are need no quoting in a shell's command line either.
pub const ESCAPED_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~')
    .remove(b'+')
    .remove(b'@');

/// Percent-encodes `path` for use in a URL.
pub fn escape_path(path: impl AsRef<[u8]>) -> String {
    percent_encode(path.as_ref(), ESCAPED_IN_PATH).to_string()
}

/// Returns this request's URL, without its query.
pub fn own_url(variables: &Variables, config: &Config) -> Option<String> {
    match config.public_url() {
        Some(url) => Some(format!("{url}{}", escape_path(variables.get("PATH_INFO").unwrap_or_default()))),
        None => Some(requested_origin(variables)? + &requested_path(variables)),
    }
}

/// Returns the root's URL, with no slash at its end.
pub fn root_url(variables: &Variables, config: &Config) -> Option<String> {
    if let Some(url) = config.public_url() {
        return Some(url.into());
    }
    // nginx's stock SCRIPT_NAME is the whole path, and Apache's is not public after a rewrite.
    let path: Vec<u8> = percent_decode_str(&requested_path(variables)).collect();
    let prefix = path.strip_suffix(variables.get("PATH_INFO").unwrap_or_default());
    let prefix = prefix.or(variables.get("SCRIPT_NAME")).unwrap_or_default();
    Some(requested_origin(variables)? + escape_path(prefix).trim_end_matches('/'))
}

fn requested_path(variables: &Variables) -> String {
    let uri = text(variables, "REQUEST_URI").filter(|uri| uri.starts_with('/'));
    match uri.and_then(|uri| uri.split('?').next()) {
        Some(path) => path.into(),
        None => ["SCRIPT_NAME", "PATH_INFO"]
            .map(|name| escape_path(variables.get(name).unwrap_or_default()))
            .concat(),
    }
}

fn text<'a>(variables: &'a Variables, name: &str) -> Option<&'a str> {
    variables.non_empty(name)?.to_str().ok()
}

fn requested_origin(variables: &Variables) -> Option<String> {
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
    let software = text("SERVER_SOFTWARE").unwrap_or_default();
    // uWSGI gives its own name to a request from nginx, whose stock parameters have a scheme.
    let is_nginx =
        software.starts_with("nginx") || (software.starts_with("uWSGI") && text("REQUEST_SCHEME").is_some());
    let is_direct = forwarded.is_none() && text("HTTP_X_FORWARDED_FOR").is_none();
    let lacks_port = !has_port && is_direct && (is_nginx || text("HTTP_HOST").is_none());
    Some(match text("SERVER_PORT").filter(|port| lacks_port && *port != usual_port) {
        Some(port) => format!("{scheme}://{host}:{port}"),
        None => format!("{scheme}://{host}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn root(extra: &[(&str, &str)]) -> String {
        let usual =
            [("HTTP_HOST", "example.test"), ("REQUEST_URI", "/git/a%20b/HEAD?x"), ("PATH_INFO", "/a b/HEAD")];
        root_url(&Variables::of(&[&usual, extra].concat()), &Config::default()).unwrap()
    }

    #[test]
    fn the_root_is_what_comes_before_the_path_info() {
        assert_eq!(root(&[]), "http://example.test/git");
        assert_eq!(root(&[("HTTP_X_FORWARDED_PROTO", "https, http")]), "https://example.test/git");
    }

    #[test]
    fn the_port_that_nginx_strips_is_put_back_unless_a_proxy_is_in_front() {
        let [nginx, port] = [("SERVER_SOFTWARE", "nginx/1.22"), ("SERVER_PORT", "8080")];
        assert_eq!(root(&[nginx, port]), "http://example.test:8080/git");
        assert_eq!(root(&[nginx, port, ("HTTP_X_FORWARDED_FOR", "192.0.2.1")]), "http://example.test/git");
    }
}
