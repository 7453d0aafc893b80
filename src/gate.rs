//! One whole request, whichever front it came through.
//!
//! [`Gate::handle`] is the way in, and [`Gate::serve`] has the steps:
//!
//! 1. [`identity`] finds out who the caller is.
//! 2. The [`Catalog`] finds the repository that the path leads to, and the rules that apply to it.
//! 3. [`verdict::judge`] decides. Only it can make the `Allowed` that the next step needs.
//! 4. [`Services::serve`] does the fetch, the push or the LFS request.
//!
//! Any step may end the request with a [`Failure`], which [`Gate::run_request`] logs and sends.

mod record;

pub use record::RequestRecord;

use crate::acl::AclCache;
use crate::base::memo::Loaded;
use crate::base::{Lifetime, log, os};
use crate::config::{self, Config, Configs};
use crate::identity::web_server::{RemoteUserTrust, UNKNOWN_SERVER_WARNING};
use crate::identity::{self, Caller, Logins, Via};
use crate::repository::Repositories;
use crate::request::Request;
use crate::request::client::Client;
use crate::request::exchange::{Exchange, FailureFormat};
use crate::request::failure::{Failure, FailureKind};
use crate::request::gitolite;
use crate::request::route::Action;
use crate::request::variables::{Variables, as_path};
use crate::service::Services;
use crate::verdict::catalog::Catalog;
use crate::verdict::{self, Case};
use crate::web::{self, PageContext, PageLogFields, Pages};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

const OUTSIDE_ROOT_HINT: &str = "hint: a symbolic link leads outside the root, where no rule can name a repository; \
                            replace the link by a bind mount, or move the folder. `check` names the link";

/// All that requests share. Under CGI and SSH it lives for one request.
pub struct Gate {
    /// This is the file that `--config` names.
    config_file: Option<PathBuf>,
    configs: Configs,
    pub logins: Logins,
    pub repositories: Repositories,
    pub acls: AclCache,
    pub services: Services,
    pages: Pages,
}

impl Gate {
    pub fn new(lifetime: Lifetime, config_file: Option<PathBuf>) -> Self {
        Self {
            config_file,
            configs: Configs::default(),
            logins: Logins::new(lifetime),
            repositories: Repositories::new(lifetime),
            acls: AclCache::default(),
            services: Services::new(lifetime),
            pages: Pages::default(),
        }
    }

    pub fn config(&self, variables: &Variables) -> anyhow::Result<Arc<Loaded<Config>>> {
        self.configs.get(self.config_file(variables))
    }

    /// Returns the file that the command line names, or else the environment.
    pub fn config_file<'a>(&'a self, variables: &'a Variables) -> Option<&'a Path> {
        self.config_file.as_deref().or(variables.get(config::VARIABLE).map(as_path))
    }

    /// Answers an HTTP request.
    pub fn handle(&self, variables: &Variables, client: &mut dyn Client) -> RequestRecord {
        self.run_request(variables, client, |config, exchange, record| {
            gitolite::refuse_if_gitolite_site(variables, config)?;
            if web::is_on(variables, config)
                && let Some(route) = web::route(variables, config, exchange)
            {
                let catalog = self.catalog(config, variables);
                let context = PageContext { id: &record.id, logins: &self.logins, catalog };
                let mut log_fields = PageLogFields::default();
                let result = self.pages.answer(route, &context, exchange, &mut log_fields);
                record.set_page(log_fields);
                return result;
            }
            self.serve(&Request::parse(record.id.clone(), variables, config)?, config, exchange, record)
        })
    }

    /// Answers a request that the front cannot let through.
    pub fn refuse(&self, variables: &Variables, client: &mut dyn Client, failure: Failure) -> RequestRecord {
        self.run_request(variables, client, |_, _, _| Err(failure))
    }

    /// Answers an SSH command. `parse` makes the request from its id and the configuration.
    pub fn handle_ssh<'a>(
        &self,
        variables: &'a Variables,
        client: &mut dyn Client,
        parse: impl FnOnce(String, &Config) -> Result<Request<'a>, Failure>,
    ) -> RequestRecord {
        self.run_request(variables, client, |config, exchange, record| {
            self.serve(&parse(record.id.clone(), config)?, config, exchange, record)
        })
    }

    /// Answers a request that is about the caller, and about no one repository.
    pub fn handle_for_caller(
        &self,
        variables: &Variables,
        client: &mut dyn Client,
        answer: impl FnOnce(Catalog, &Caller, &str, &mut Exchange) -> Result<(), Failure>,
    ) -> RequestRecord {
        self.run_request(variables, client, |config, exchange, record| {
            let caller = self.logins.identify(variables, config)?;
            record.set_caller(&caller);
            answer(self.catalog(config, variables), &caller, &record.id, exchange)
        })
    }

    /// Loads the configuration, runs `answer`, and then tells the client and the logs how that went.
    fn run_request(
        &self,
        variables: &Variables,
        client: &mut dyn Client,
        answer: impl FnOnce(&Config, &mut Exchange, &mut RequestRecord) -> Result<(), Failure>,
    ) -> RequestRecord {
        let start = Instant::now();
        let mut record = RequestRecord { id: hex::encode(os::random::<8>()), ..RequestRecord::default() };
        let mut exchange = Exchange::new(client);
        let result = exchange.expect_body(variables).and_then(|()| {
            let config = self.config(variables).map_err(Failure::misconfigured)?;
            exchange.timeout = config.limits.idle_time.0;
            let result = answer(&config, &mut exchange, &mut record);
            // A pusher who is refused for want of any login is told how the site can get one.
            let result = result.map_err(|failure| identity::add_push_hint(failure, variables));
            if let (Err(failure), Some(_)) = (&result, &config.audit) {
                record.audit_failure(failure, &config, variables, &mut exchange);
            }
            // Outside the root no login would help, so a hint about logins would mislead.
            if record.user.is_none() && !record.is_outside_root {
                let is_challenged =
                    result.as_ref().is_err_and(|failure| failure.kind == FailureKind::Unauthorized);
                exchange
                    .log(identity::login_setup_hint(variables, &config, is_challenged).unwrap_or_default());
            }
            result
        });
        record.outcome = exchange.finish(result);
        record.log_and_count(variables, start);
        record
    }

    /// Judges a request for a repository, and serves it if it is allowed.
    fn serve(
        &self,
        request: &Request,
        config: &Config,
        exchange: &mut Exchange,
        record: &mut RequestRecord,
    ) -> Result<(), Failure> {
        record.service = Some(request.action.label());
        if matches!(request.action, Action::Lfs(_)) {
            exchange.failure_format = FailureFormat::Lfs;
        }
        self.with_case(request, config, |case| {
            record.set_caller(case.caller);
            record.repository = Some(case.target.name.clone());
            log_setup_warnings(case, record, exchange);
            let allowed =
                verdict::judge(case, &request.action).inspect_err(|_| record.is_refused_by_verdict = true)?;
            self.services.serve(&allowed, request, exchange)
        })
    }

    /// Identifies the caller, finds the repository and its rules, and hands all that to `decide`.
    pub fn with_case<T>(
        &self,
        request: &Request,
        config: &Config,
        decide: impl FnOnce(Case) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let caller = self.logins.identify(request.variables, config)?;
        let catalog = self.catalog(config, request.variables);
        let (target, files) = catalog.locate(&request.location, &caller)?;
        catalog.with_case(&target, &files, &caller, decide)
    }

    pub fn catalog<'a>(&'a self, config: &'a Config, variables: &'a Variables) -> Catalog<'a> {
        Catalog { repositories: &self.repositories, acls: &self.acls, config, variables }
    }
}

/// Tells the administrator of two mistakes in a set-up that the verdict alone would not explain.
fn log_setup_warnings(case: Case, record: &mut RequestRecord, exchange: &mut Exchange) {
    let Case { config, variables, target, rules, .. } = case;
    if config.acl.is_some() && target.repository.is_some() && !target.is_under_root {
        record.is_outside_root = true;
        exchange.log(OUTSIDE_ROOT_HINT);
    }
    if record.via == Some(Via::WebServer)
        && (config.auth.has_logins() || rules.is_some())
        && RemoteUserTrust::of(variables, config) == RemoteUserTrust::UnknownServer
        && log::is_first_time(UNKNOWN_SERVER_WARNING)
    {
        exchange.log(UNKNOWN_SERVER_WARNING);
    }
}
