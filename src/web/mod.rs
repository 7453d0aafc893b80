//! The pages that `web.enabled` turns on. They ask the same verdict as git's routes do.

mod account;
mod assets;
pub mod cgit;
mod cors;
mod facts;
mod frame;
mod front_page;
mod go;
mod headers;
mod links;
mod lookup;
mod moment;
mod repository_page;
mod route;
mod same_site;

use crate::base::slots::{Slot, Slots};
use crate::config::Config;
use crate::identity::{Caller, Logins};
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::form::Form;
use crate::request::variables::Variables;
use crate::request::{self, Location};
use crate::verdict::Case;
use crate::verdict::catalog::Catalog;
use bstr::BString;
use frame::Frame;
use links::Links;
use route::{Page, Route};
use std::path::{Path, PathBuf};

/// With the value 1, this does what `web.enabled` does, so a site needs no configuration file for pages.
pub const VARIABLE: &str = "GIT_HTTP_GATE_WEB";

/// What visits share.
#[derive(Default)]
pub struct Pages {
    slots: Slots,
}

/// A request that may be for a page, and where to look up its answer.
pub struct Arrival<'a> {
    pub id: &'a str,
    pub logins: &'a Logins,
    pub catalog: Catalog<'a>,
}

/// Who asked for which repository, for the logs.
#[derive(Default)]
pub struct Trace {
    pub caller: Option<Caller>,
    pub repository: Option<BString>,
    /// The verdict kept the caller from a repository that exists.
    pub is_refused: bool,
}

/// A request for a page, by a caller who is known.
struct Visit<'a> {
    id: &'a str,
    config: &'a Config,
    variables: &'a Variables,
    catalog: &'a Catalog<'a>,
    caller: &'a Caller,
    query: Form,
    frame: Frame,
    slots: &'a Slots,
}

pub fn is_on(variables: &Variables, config: &Config) -> bool {
    config.web.enabled || variables.get(VARIABLE) == Some(b"1")
}

/// `None` if the request is git's. Its reply then gets the headers that a browser needs.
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
        arrival: &Arrival,
        exchange: &mut Exchange,
        trace: &mut Trace,
    ) -> Result<(), Failure> {
        let Catalog { config, variables, .. } = arrival.catalog;
        match route {
            Route::Preflight => cors::answer_preflight(variables, &config.web, exchange),
            Route::Asset(asset) => {
                headers::for_own_page(exchange);
                asset.serve(&config.web, exchange)
            }
            Route::Page(page) => self.show(page, arrival, exchange, trace),
        }
    }

    fn show(
        &self,
        page: Page,
        Arrival { id, logins, catalog }: &Arrival,
        exchange: &mut Exchange,
        trace: &mut Trace,
    ) -> Result<(), Failure> {
        let Catalog { config, variables, .. } = *catalog;
        let (links, is_browser) = (Links::new(variables, config), route::wants_html(variables));
        headers::for_own_page(exchange);
        if is_browser {
            Frame::new(links.clone(), config, None).surround_failures(exchange);
        }
        if !variables.are_passable() {
            return Err(Failure::fatal(
                FailureKind::BadRequest,
                "the request holds a NUL byte or a malformed variable",
            ));
        }
        let caller = logins.identify(variables, config)?;
        // Pages act for nobody whose name is a bare claim.
        let caller = &caller.under_rules();
        trace.caller = Some(caller.clone());
        let frame = Frame::new(links, config, Some(caller));
        if is_browser {
            frame.surround_failures(exchange);
        }

        let query = Form::parse(variables.get("QUERY_STRING").unwrap_or_default());
        let visit = &Visit { id, config, variables, catalog, caller, query, frame, slots: &self.slots };
        let result = match page {
            Page::Front => front_page::show(visit, exchange),
            Page::Login => log_in(visit, exchange),
            Page::Account => account::answer(visit, exchange),
            Page::Repository(path) => {
                lookup::find(visit, path, trace, |found| repository_page::show(visit, &found, exchange))
            }
            Page::GoImport(path) => {
                lookup::find_module(visit, path, trace, |found| go::show(visit, &found, exchange))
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

impl Visit<'_> {
    fn root(&self) -> Result<PathBuf, Failure> {
        request::root(self.variables, self.config).ok_or_else(request::no_root)
    }

    /// Gathers all that a verdict on the repository at `path` depends on. A relative one starts at the root.
    fn with_case<T>(
        &self,
        path: &Path,
        decide: impl FnOnce(Case) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let location = Location::under(&self.root()?, path, self.variables, self.config);
        let (target, files) = self.catalog.locate(&location, self.caller)?;
        self.catalog.with_case(&target, &files, self.caller, decide)
    }

    /// The right to do a page's heavy work. Pages have a queue of their own, so that no crawler holds up a
    /// clone.
    fn wait_for_slot(&self, exchange: &mut Exchange) -> Result<Slot, Failure> {
        let limits = &self.config.limits;
        match self.slots.take(limits.bounds(limits.pages), || exchange.is_gone()) {
            Some(slot) => Ok(slot),
            None if exchange.is_gone() => Err(Failure::client_gone()),
            None => Err(Failure::busy("limits.pages")),
        }
    }
}
