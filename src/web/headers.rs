//! Tells a browser what it may do with each kind of reply. None may run a script or load from
//! another host.

use crate::request::exchange::Exchange;

const CSP_HEADER: &str = "Content-Security-Policy";

const OWN_PAGE_POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; \
                        base-uri 'none'; frame-ancestors 'none'";

/// cgit draws its bars, and its filters their colours, with inline styles. A rendered README is a
/// stranger's HTML, and the sandbox keeps it from sending the visitor elsewhere. It also makes the browser
/// show the buttons that cgit has for visitors without scripts.
const CGIT_PAGE_POLICY: &str = "default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; \
                         form-action 'self'; base-uri 'none'; frame-ancestors 'none'; \
                         sandbox allow-same-origin allow-forms allow-downloads";

/// The sandbox gives a file an origin of its own, should the browser take it for a document.
const CONTENT_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; sandbox";

fn for_all(exchange: &mut Exchange) {
    exchange.set_header("X-Content-Type-Options", "nosniff");
    // Another site could otherwise embed a private file, with the login that the browser keeps.
    exchange.set_header("Cross-Origin-Resource-Policy", "same-origin");
}

/// A page that looks public now may be private in a minute, so none is stored.
pub fn for_own_page(exchange: &mut Exchange) {
    for_all(exchange);
    exchange.set_header(CSP_HEADER, OWN_PAGE_POLICY);
    exchange.set_header("Cache-Control", "private, no-store");
    exchange.set_header("Referrer-Policy", "same-origin");
}

pub fn for_cgit_page(exchange: &mut Exchange) {
    exchange.set_header(CSP_HEADER, CGIT_PAGE_POLICY);
}

/// Sets the headers for bytes that come out of a repository.
pub fn for_content(exchange: &mut Exchange) {
    for_all(exchange);
    exchange.set_header(CSP_HEADER, CONTENT_POLICY);
}

/// Lets a browser cache a stylesheet or a logo.
pub fn for_asset(exchange: &mut Exchange) {
    exchange.set_header("Cache-Control", "private, max-age=3600");
}
