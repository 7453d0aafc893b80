//! The pages that `web.enabled` turns on. They ask for the same verdict as git's routes do.
//!
//! Start with [`Pages::answer`]. `route` tells which page is asked for, `lookup` finds the
//! repository in its path, and a [`Visit`] carries the request to `front_page`, `repository_page`,
//! `account`, `go` or `cgit`. All pages share `frame` (with the HTML in `templates/`), `links`,
//! `headers` and `assets`. `overview` reads a repository's refs and README, which `markdown` renders.
//! `csrf` protects the account page's forms, and `cors` answers other sites' scripts on git's own
//! routes.

mod account;
mod assets;
pub mod cgit;
mod cors;
mod csrf;
mod display_time;
mod frame;
mod front_page;
mod go;
mod headers;
mod links;
mod lookup;
pub mod markdown;
mod overview;
mod repository_info;
mod repository_page;
mod route;
mod visit;

pub use visit::PageLogFields;

use crate::base::slots::Slots;
use crate::config::Config;
use crate::identity::Logins;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::form::Form;
use crate::request::variables::Variables;
use crate::verdict::catalog::Catalog;
use frame::Frame;
use links::Links;
use route::{Page, Route};
use visit::Visit;

/// With the value 1, this does what `web.enabled` does, so a site needs no configuration file for pages.
pub const VARIABLE: &str = "GIT_HTTP_GATE_WEB";

/// The state that all requests for pages share.
#[derive(Default)]
pub struct Pages {
    slots: Slots,
}

/// A request that may be for a page, and where to look up its answer.
pub struct PageContext<'a> {
    pub id: &'a str,
    pub logins: &'a Logins,
    pub catalog: Catalog<'a>,
}

pub fn is_on(variables: &Variables, config: &Config) -> bool {
    config.web.enabled || variables.get(VARIABLE) == Some(b"1")
}

/// Returns `None` if the request is git's, and then sets the headers that a browser needs on its
/// reply.
pub fn route<'a>(variables: &'a Variables, config: &Config, exchange: &mut Exchange) -> Option<Route<'a>> {
    let found = route::find(variables);
    if found.is_none() {
        cors::set_headers(variables, &config.web, exchange);
    }
    found
}

impl Pages {
    pub fn answer(
        &self,
        route: Route,
        context: &PageContext,
        exchange: &mut Exchange,
        log_fields: &mut PageLogFields,
    ) -> Result<(), Failure> {
        let Catalog { config, variables, .. } = context.catalog;
        match route {
            Route::Preflight => cors::answer_preflight(variables, &config.web, exchange),
            Route::Asset(asset) => {
                headers::for_own_page(exchange);
                asset.serve(&config.web, exchange)
            }
            Route::Page(page) => self.show(page, context, exchange, log_fields),
        }
    }

    fn show(
        &self,
        page: Page,
        PageContext { id, logins, catalog }: &PageContext,
        exchange: &mut Exchange,
        log_fields: &mut PageLogFields,
    ) -> Result<(), Failure> {
        let Catalog { config, variables, .. } = *catalog;
        let (links, is_browser) = (Links::new(variables, config), route::wants_html(variables));
        headers::for_own_page(exchange);
        if is_browser {
            Frame::new(links.clone(), config, None).use_for_failures(exchange);
        }
        if !variables.fit_in_environment() {
            return Err(Failure::fatal(
                FailureKind::BadRequest,
                "the request holds a NUL byte or a malformed variable",
            ));
        }
        let caller = logins.identify(variables, config)?;
        // Pages act for nobody whose name is a bare claim.
        let caller = &caller.without_unproven_name();
        log_fields.caller = Some(caller.clone());
        let frame = Frame::new(links, config, Some(caller));
        if is_browser {
            frame.use_for_failures(exchange);
        }

        let query = Form::parse(variables.get("QUERY_STRING").unwrap_or_default());
        let visit =
            &Visit { id, config, variables, catalog, logins, caller, query, frame, slots: &self.slots };
        let result = match page {
            Page::Front => front_page::show(visit, exchange),
            Page::Login => log_in(visit, exchange),
            Page::Account => account::answer(visit, exchange),
            Page::Repository(path) => {
                lookup::find(visit, path, log_fields, |found| repository_page::show(visit, &found, exchange))
            }
            Page::GoImport(path) => {
                lookup::find_module(visit, path, log_fields, |found| go::show(visit, &found, exchange))
            }
        };
        match result {
            // A challenge would make the browser ask for a password that nobody has.
            Err(failure)
                if failure.kind == FailureKind::Unauthorized
                    && is_browser
                    && config.web.login_url.is_some() =>
            {
                Err(Failure::new(FailureKind::Forbidden, "you are not logged in"))
            }
            result => result,
        }
    }
}

fn log_in(visit: &Visit, exchange: &mut Exchange) -> Result<(), Failure> {
    match &visit.config.web.login_url {
        _ if !visit.frame.offers_login => frame::redirect(303, &visit.frame.links.front(), exchange),
        Some(url) => frame::redirect(303, url, exchange),
        None => Err(Failure::challenge(visit.config.auth.realm(), "authentication required")),
    }
}
