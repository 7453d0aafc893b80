//! Turns an HTTP request into the variables that a web server would set.

use crate::request::variables::Variables;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HOST, TRANSFER_ENCODING};
use hyper::http::request::Parts;
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use std::net::{IpAddr, SocketAddr};

#[derive(Clone, Copy)]
pub struct ConnectionAddresses {
    pub server: SocketAddr,
    pub peer: SocketAddr,
}

pub fn add_request(
    head: &Parts,
    addresses: ConnectionAddresses,
    proxies: &[IpNet],
    variables: &mut Variables,
) {
    let is_proxy = |address: &IpAddr| proxies.iter().any(|network| network.contains(address));
    let mut address = addresses.peer.ip().to_canonical();
    let is_forwarded = is_proxy(&address);
    // Each proxy adds its peer at the end. Whatever stands before the first untrusted address may
    // be made up.
    let lists = head.headers.get_all("x-forwarded-for").iter().rev();
    for hop in lists.flat_map(|list| list.to_str().unwrap_or("?").rsplit(',')) {
        match hop.trim().parse::<IpAddr>() {
            Ok(hop) if is_proxy(&address) => address = hop.to_canonical(),
            _ => break,
        }
    }

    for (name, value) in &head.headers {
        let variable = name.as_str().to_ascii_uppercase().replace('-', "_");
        // `Git_Protocol` must not pass for `Git-Protocol`.
        let is_plain = name.as_str().bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        if [CONTENT_LENGTH, CONTENT_TYPE].contains(name) {
            variables.set(variable, value.as_bytes());
        } else if is_plain && (is_forwarded || !name.as_str().starts_with("x-forwarded-")) {
            variables.set(format!("HTTP_{variable}"), value.as_bytes());
        }
    }
    if head.headers.contains_key(TRANSFER_ENCODING) {
        variables.set("CONTENT_LENGTH", "");
    }
    if variables.get("HTTP_X_FORWARDED_PROTO") == Some(b"https") {
        variables.set("HTTPS", "on");
    }
    let host = head
        .headers
        .get(HOST)
        .and_then(|host| host.to_str().ok()?.parse::<hyper::http::uri::Authority>().ok());
    variables.set("PATH_INFO", percent_decode_str(head.uri.path()).collect::<Vec<u8>>());
    for (name, value) in [
        ("GATEWAY_INTERFACE", "CGI/1.1".into()),
        ("SERVER_SOFTWARE", concat!("git-http-gate/", env!("CARGO_PKG_VERSION")).into()),
        ("SERVER_PROTOCOL", format!("{:?}", head.version)),
        ("SERVER_NAME", host.map_or(addresses.server.ip().to_string(), |host| host.host().into())),
        ("SERVER_PORT", addresses.server.port().to_string()),
        ("REQUEST_METHOD", head.method.to_string()),
        ("REQUEST_URI", head.uri.path_and_query().map(ToString::to_string).unwrap_or_default()),
        ("SCRIPT_NAME", String::new()),
        ("QUERY_STRING", head.uri.query().unwrap_or_default().into()),
        ("REMOTE_ADDR", address.to_string()),
        ("REMOTE_PORT", addresses.peer.port().to_string()),
    ] {
        variables.set(name, value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Describes a request from `peer` to a server that trusts the proxies in 192.0.2.0/24.
    fn variables_of(peer: &str, headers: &[(&str, &str)]) -> Variables {
        let request = hyper::Request::get("/");
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let (head, ()) = request.body(()).unwrap().into_parts();
        let addresses =
            ConnectionAddresses { server: "127.0.0.1:80".parse().unwrap(), peer: peer.parse().unwrap() };
        let mut variables = Variables::default();
        add_request(&head, addresses, &["192.0.2.0/24".parse().unwrap()], &mut variables);
        variables
    }

    #[test]
    fn the_client_is_the_last_address_that_is_not_a_trusted_proxy() {
        let variables = variables_of("192.0.2.1:1", &[("X-Forwarded-For", "::1, 203.0.113.7, 192.0.2.2")]);
        assert_eq!(variables.get("REMOTE_ADDR").unwrap(), b"203.0.113.7");
    }

    #[test]
    fn forwarding_headers_from_anyone_else_are_ignored() {
        let headers = [("X-Forwarded-For", "::1"), ("X-Forwarded-Proto", "https")];
        let variables = variables_of("203.0.113.7:1", &headers);
        assert_eq!(variables.get("REMOTE_ADDR").unwrap(), b"203.0.113.7");
        assert_eq!(variables.get("HTTPS"), None);
    }

    #[test]
    fn a_header_with_an_underscore_does_not_pass_for_one_with_a_hyphen() {
        let headers = [("Git-Protocol", "version=2"), ("Git_Protocol", "version=1")];
        assert_eq!(variables_of("203.0.113.7:1", &headers).get("HTTP_GIT_PROTOCOL").unwrap(), b"version=2");
    }
}
