//! The frame that all pages have around their content, and the page that reports a failure.

use super::links::Links;
use crate::config::Config;
use crate::identity::Caller;
use crate::request::client::Head;
use crate::request::exchange::{Exchange, HTML};
use crate::request::failure::{Failure, FailureKind};
use askama::Template;
use bstr::ByteSlice;

/// The values that `layout.html` needs.
#[derive(Clone)]
pub struct Frame {
    pub links: Links,
    pub site: String,
    pub user: Option<String>,
    /// Whether the visitor is anonymous, and could change that.
    pub offers_login: bool,
    pub offers_account: bool,
}

#[derive(Template)]
#[template(path = "failure.html")]
struct FailurePage<'a> {
    frame: &'a Frame,
    heading: &'a str,
    status: u16,
    text: String,
}

impl Frame {
    /// `caller` is `None` until the credentials have been accepted.
    pub fn new(links: Links, config: &Config, caller: Option<&Caller>) -> Self {
        let user = caller.and_then(Caller::name).map(|name| name.to_str_lossy().into_owned());
        Self {
            links,
            site: config.web.title().into(),
            offers_login: user.is_none() && (config.auth.has_logins() || config.web.login_url.is_some()),
            offers_account: user.is_some() && config.auth.self_service,
            user,
        }
    }

    /// From now on, a failure is shown as a page in this frame.
    pub fn use_for_failures(&self, exchange: &mut Exchange) {
        let frame = self.clone();
        exchange.failure_page = Some(Box::new(move |failure| {
            let heading = match failure.kind {
                FailureKind::Unauthorized => "Log in to see this page",
                FailureKind::Forbidden => "Not allowed",
                FailureKind::NotFound => "Not found",
                FailureKind::Gone => "Gone",
                FailureKind::TooManyRequests | FailureKind::Unavailable => "Try again shortly",
                kind if kind.is_server_fault() => "The server has a problem",
                _ => "That did not work",
            };
            let page = FailurePage {
                frame: &frame,
                heading,
                status: failure.kind.status(),
                text: sentence(&failure.text),
            };
            page.render().unwrap_or_default()
        }));
    }
}

/// Turns one of the gate's messages, which is worded to follow `remote:`, into a sentence.
pub fn sentence(text: &str) -> String {
    let mut rest = text.trim_end_matches('.').chars();
    let first = rest.next().into_iter().flat_map(char::to_uppercase);
    first.chain(rest).chain(['.']).collect()
}

pub fn render(page: &impl Template) -> Result<String, Failure> {
    page.render().map_err(|error| Failure::internal("the page cannot be made", error))
}

pub fn send(page: &impl Template, status: u16, exchange: &mut Exchange) -> Result<(), Failure> {
    exchange.reply(Head::new(status), HTML, render(page)?.as_bytes())
}

pub fn redirect(status: u16, link: &str, exchange: &mut Exchange) -> Result<(), Failure> {
    let head = Head::new(status).with("Location", link);
    exchange.reply(head, "text/plain; charset=utf-8", format!("{link}\n").as_bytes())
}
