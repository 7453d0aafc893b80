//! Protects the account page from cross-site request forgery. The browser sends its login with any
//! form, also one that someone else put before the visitor.
//!
//! Checking the origin is not enough, because a README that cgit renders may hold a form too. So
//! the page also has a random token, in a cookie and in each form's `stamp` field, which no other
//! page can read.

use super::visit::Visit;
use crate::base::os;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::form::Form;
use crate::request::route::is_lower_hex;
use bstr::ByteSlice;
use subtle::ConstantTimeEq;

const COOKIE: &str = "git-http-gate-form";
const TOKEN_BYTES: usize = 16;

pub fn check_origin(visit: &Visit) -> Result<(), Failure> {
    let get = |name| visit.variables.non_empty(name);
    // A browser says where a request comes from only to https and localhost. Elsewhere it sends `Origin`.
    let is_ours = match (get("HTTP_SEC_FETCH_SITE"), get("HTTP_ORIGIN")) {
        (Some(site), _) => site == b"same-origin",
        (None, Some(origin)) => origin.eq_ignore_ascii_case(visit.frame.links.origin.as_bytes()),
        (None, None) => true,
    };
    if is_ours {
        return Ok(());
    }
    let refusal = Failure::forbidden("the form was sent from another site, so nothing was changed");
    Err(refusal.logging("a form came from another origin; if it was this site's own, set `url`"))
}

/// Whether the form has the same token as the browser's cookie.
pub fn has_valid_token(visit: &Visit, form: &Form) -> bool {
    cookie_token(visit).zip(form.get("stamp")).is_some_and(|(kept, sent)| kept.as_bytes().ct_eq(sent).into())
}

/// Returns the token for the page's forms. An existing one is reused, since the page may be open
/// twice.
pub fn token(visit: &Visit, exchange: &mut Exchange) -> String {
    cookie_token(visit).map_or_else(|| new_token(visit, exchange), String::from)
}

/// Sets a new token, which makes all earlier forms stale.
pub fn new_token(visit: &Visit, exchange: &mut Exchange) -> String {
    let (links, token) = (&visit.frame.links, hex::encode(os::random::<TOKEN_BYTES>()));
    let (path, secure) = (links.account(), if links.is_tls() { "; Secure" } else { "" });
    exchange
        .set_header("Set-Cookie", format!("{COOKIE}={token}; Path={path}; HttpOnly; SameSite=Lax{secure}"));
    token
}

fn cookie_token<'a>(visit: &'a Visit) -> Option<&'a str> {
    let mut cookies = visit.variables.get("HTTP_COOKIE")?.split_str(";");
    let value =
        cookies.find_map(|cookie| cookie.trim().strip_prefix(COOKIE.as_bytes())?.strip_prefix(b"="))?;
    value.to_str().ok().filter(|_| value.len() == 2 * TOKEN_BYTES && is_lower_hex(value))
}
