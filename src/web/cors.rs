//! The headers with which git's own routes tell a browser which other sites' scripts may use them,
//! and that no reply of theirs is a page.

use crate::config::Web;
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::variables::Variables;

const ALLOWED_METHODS: &str = "GET, HEAD, POST, PUT";
const ALLOWED_HEADERS: &str =
    "Accept, Authorization, Content-Encoding, Content-Type, Git-Protocol, Range, User-Agent";
/// A browser may rely on the answer to a preflight request for this long.
const PREFLIGHT_MAX_AGE_SECONDS: u32 = 600;

fn listed_origin<'a>(variables: &Variables, web: &'a Web) -> Option<&'a str> {
    let origin = variables.get("HTTP_ORIGIN")?;
    web.cors_origins.iter().map(String::as_str).find(|listed| listed.as_bytes() == origin)
}

/// `Access-Control-Allow-Credentials` is never sent. A script brings a token of its own, and cannot use
/// the login that the browser keeps for the pages.
pub fn set_headers(variables: &Variables, web: &Web, exchange: &mut Exchange) {
    super::headers::for_content(exchange);
    if web.cors_origins.is_empty() {
        return;
    }
    exchange.set_header("Vary", "Origin");
    if let Some(origin) = listed_origin(variables, web) {
        exchange.set_header("Access-Control-Allow-Origin", origin);
        exchange.set_header("Access-Control-Expose-Headers", "Retry-After, WWW-Authenticate");
    }
}

pub fn is_preflight(variables: &Variables) -> bool {
    variables.get("REQUEST_METHOD") == Some(b"OPTIONS")
        && variables.non_empty("HTTP_ACCESS_CONTROL_REQUEST_METHOD").is_some()
}

/// A preflight request has no credentials, so the answer is the same for every repository.
pub fn answer_preflight(variables: &Variables, web: &Web, exchange: &mut Exchange) -> Result<(), Failure> {
    set_headers(variables, web, exchange);
    if listed_origin(variables, web).is_none() {
        return Err(Failure::forbidden("this origin is not in web.cors_origins"));
    }
    let head = Head::new(200)
        .with("Access-Control-Allow-Methods", ALLOWED_METHODS)
        .with("Access-Control-Allow-Headers", ALLOWED_HEADERS)
        .with("Access-Control-Max-Age", PREFLIGHT_MAX_AGE_SECONDS);
    exchange.reply(head, "text/plain; charset=utf-8", b"")
}
