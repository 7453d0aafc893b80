//! An HTTP request as the variables that a web server would set.

use crate::request::variables::Variables;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HOST, TRANSFER_ENCODING};
use hyper::http::request::Parts;
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use std::net::{IpAddr, SocketAddr};

#[derive(Clone, Copy)]
pub struct Ends {
    pub server: SocketAddr,
    pub peer: SocketAddr,
}

pub fn describe(head: &Parts, ends: Ends, proxies: &[IpNet], variables: &mut Variables) {
    let is_proxy = |address: &IpAddr| proxies.iter().any(|network| network.contains(address));
    let mut address = ends.peer.ip().to_canonical();
    let is_forwarded = is_proxy(&address);
    // Each proxy adds its peer at the end. What stands before the first stranger is the stranger's word.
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
        ("SERVER_NAME", host.map_or(ends.server.ip().to_string(), |host| host.host().into())),
        ("SERVER_PORT", ends.server.port().to_string()),
        ("REQUEST_METHOD", head.method.to_string()),
        ("REQUEST_URI", head.uri.path_and_query().map(ToString::to_string).unwrap_or_default()),
        ("SCRIPT_NAME", String::new()),
        ("QUERY_STRING", head.uri.query().unwrap_or_default().into()),
        ("REMOTE_ADDR", address.to_string()),
        ("REMOTE_PORT", ends.peer.port().to_string()),
    ] {
        variables.set(name, value);
    }
}
