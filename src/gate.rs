//! One whole request, whichever front it came through.

use crate::acl::Acls;
use crate::audit::AuditLog;
use crate::base::memo::Loaded;
use crate::base::{Lifetime, log, metrics, os};
use crate::config::{self, Config, Configs};
use crate::identity::web_server::{Trust, UNKNOWN_SERVER_WARNING};
use crate::identity::{self, Caller, Logins, Via};
use crate::repository::Repositories;
use crate::request::Request;
use crate::request::client::Client;
use crate::request::exchange::{Dialect, Exchange, Outcome};
use crate::request::failure::{Failure, FailureKind};
use crate::request::gitolite;
use crate::request::route::Action;
use crate::request::variables::{Variables, as_path};
use crate::service::Services;
use crate::verdict::catalog::Catalog;
use crate::verdict::{self, Case};
use crate::web::{self, Arrival, Pages, Trace};
use bstr::{BString, ByteSlice};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

const OUTSIDE_ROOT: &str = "hint: a symbolic link leads outside the root, where no rule can name a repository; \
                            replace the link by a bind mount, or move the folder. `check` names the link";

pub struct Gate {
    /// From `--config`.
    config_file: Option<PathBuf>,
    configs: Configs,
    pub logins: Logins,
    pub repositories: Repositories,
    pub acls: Acls,
    pub services: Services,
    pages: Pages,
}

/// Who asked for what, and what became of it.
#[derive(Default)]
pub struct Record {
    pub id: String,
    pub user: Option<BString>,
    via: Option<Via>,
    pub repository: Option<BString>,
    /// Whether the verdict on a git request was no.
    is_refused: bool,
    pub service: Option<&'static str>,
    pub outcome: Outcome,
    /// No login would help.
    is_outside_root: bool,
}

impl Gate {
    pub fn new(lifetime: Lifetime, config_file: Option<PathBuf>) -> Self {
        Self {
            config_file,
            configs: Configs::default(),
            logins: Logins::new(lifetime),
            repositories: Repositories::new(lifetime),
            acls: Acls::default(),
            services: Services::new(lifetime),
            pages: Pages::default(),
        }
    }

    pub fn config(&self, variables: &Variables) -> anyhow::Result<Arc<Loaded<Config>>> {
        self.configs.get(self.config_file(variables))
    }

    /// The file that the command line or the environment names.
    pub fn config_file<'a>(&'a self, variables: &'a Variables) -> Option<&'a Path> {
        self.config_file.as_deref().or(variables.get(config::VARIABLE).map(as_path))
    }

    /// Answers an HTTP request.
    pub fn handle(&self, variables: &Variables, client: &mut dyn Client) -> Record {
        self.conduct(variables, client, |config, exchange, record| {
            gitolite::refuse_its_site(variables, config)?;
            if web::is_on(variables, config)
                && let Some(route) = web::route(variables, config, exchange)
            {
                let catalog = self.catalog(config, variables);
                let arrival = Arrival { id: &record.id, logins: &self.logins, catalog };
                let mut trace = Trace::default();
                let result = self.pages.answer(route, &arrival, exchange, &mut trace);
                record.note_page(trace);
                return result;
            }
            self.answer(&Request::parse(record.id.clone(), variables, config)?, config, exchange, record)
        })
    }

    /// Answers a request that the front cannot let through.
    pub fn refuse(&self, variables: &Variables, client: &mut dyn Client, failure: Failure) -> Record {
        self.conduct(variables, client, |_, _, _| Err(failure))
    }

    /// Answers the request that `parse` makes from an id and the configuration.
    pub fn handle_with<'a>(
        &self,
        variables: &'a Variables,
        client: &mut dyn Client,
        parse: impl FnOnce(String, &Config) -> Result<Request<'a>, Failure>,
    ) -> Record {
        self.conduct(variables, client, |config, exchange, record| {
            self.answer(&parse(record.id.clone(), config)?, config, exchange, record)
        })
    }

    /// Answers a request that is about the caller, and about no one repository.
    pub fn handle_for_caller(
        &self,
        variables: &Variables,
        client: &mut dyn Client,
        answer: impl FnOnce(Catalog, &Caller, &str, &mut Exchange) -> Result<(), Failure>,
    ) -> Record {
        self.conduct(variables, client, |config, exchange, record| {
            let caller = self.logins.identify(variables, config)?;
            record.note_caller(&caller);
            answer(self.catalog(config, variables), &caller, &record.id, exchange)
        })
    }

    /// What comes before and after each answer.
    fn conduct(
        &self,
        variables: &Variables,
        client: &mut dyn Client,
        answer: impl FnOnce(&Config, &mut Exchange, &mut Record) -> Result<(), Failure>,
    ) -> Record {
        let start = Instant::now();
        let mut record = Record { id: hex::encode(os::random::<8>()), ..Record::default() };
        let mut exchange = Exchange::new(client);
        let result = exchange.expect_body(variables).and_then(|()| {
            let config = self.config(variables).map_err(Failure::misconfigured)?;
            exchange.timeout = config.limits.idle_time.0;
            let result = answer(&config, &mut exchange, &mut record);
            let result = result.map_err(|failure| identity::advise_pusher(failure, variables));
            if let (Err(failure), Some(_)) = (&result, &config.audit) {
                record.audit(failure, &config, variables, &mut exchange);
            }
            if record.user.is_none() && !record.is_outside_root {
                let is_challenged =
                    result.as_ref().is_err_and(|failure| failure.kind == FailureKind::Unauthorized);
                exchange.log(identity::hints(variables, &config, is_challenged).unwrap_or_default());
            }
            result
        });
        record.outcome = exchange.finish(result);
        record.publish(variables, start);
        record
    }

    fn answer(
        &self,
        request: &Request,
        config: &Config,
        exchange: &mut Exchange,
        record: &mut Record,
    ) -> Result<(), Failure> {
        record.service = Some(request.action.label());
        if matches!(request.action, Action::Lfs(_)) {
            exchange.dialect = Dialect::Lfs;
        }
        self.with_case(request, config, |case| {
            record.note_caller(case.caller);
            record.repository = Some(case.target.name.clone());
            if config.acl.is_some() && case.target.repository.is_some() && !case.target.is_under_root {
                record.is_outside_root = true;
                exchange.log(OUTSIDE_ROOT);
            }
            if record.via == Some(Via::WebServer)
                && (config.auth.has_logins() || case.rules.is_some())
                && Trust::of(request.variables, config) == Trust::UnknownServer
                && log::is_first_time(UNKNOWN_SERVER_WARNING)
            {
                exchange.log(UNKNOWN_SERVER_WARNING);
            }
            let allowed = verdict::judge(case, &request.action).inspect_err(|_| record.is_refused = true)?;
            self.services.serve(&allowed, request, exchange)
        })
    }

    /// Gathers all that a verdict on `request` depends on.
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

impl Record {
    fn note_caller(&mut self, caller: &Caller) {
        self.user = caller.name().map(Into::into);
        self.via = caller.name().map(|_| caller.via.clone());
    }

    fn note_page(&mut self, Trace { caller, repository, is_refused }: Trace) {
        if let Some(caller) = &caller {
            self.note_caller(caller);
        }
        (self.service, self.repository, self.is_refused) = (Some("page"), repository, is_refused);
    }

    fn audit(&self, failure: &Failure, config: &Config, variables: &Variables, exchange: &mut Exchange) {
        let user = self.user.as_ref().map(|user| user.as_bytes());
        let mut audit_log =
            AuditLog::of_request(config, variables, &self.id).by_name(user, self.via.as_ref());
        if let Some(name) = &self.repository {
            audit_log = audit_log.about(name);
        }
        if let Err(error) = audit_log.record_failure(failure, self.is_refused, variables) {
            exchange.log(format!("warning: {error:#}"));
        }
    }

    /// To the log and the metrics of a resident front.
    fn publish(&self, variables: &Variables, start: Instant) {
        let Outcome { status, received, sent, notes, broken, .. } = &self.outcome;
        let (service, status, time) = (self.service.unwrap_or("-"), status.unwrap_or(500), start.elapsed());
        metrics::record_request(service, status, time);
        metrics::RECEIVED_BYTES.add(*received);
        metrics::SENT_BYTES.add(*sent);
        let text = |bytes: Option<&[u8]>| bytes.map_or("-".into(), crate::base::log::sanitize_line);
        tracing::info!(
            id = self.id,
            address = text(variables.filled("REMOTE_ADDR")),
            user = text(self.user.as_ref().map(|user| user.as_bytes())),
            repository = text(self.repository.as_ref().map(|name| name.as_bytes())),
            service,
            status,
            bytes = sent,
            received,
            ms = time.as_micros() as f64 / 1000.0,
            cut = broken.then_some(true),
            note = (!notes.is_empty()).then(|| notes.join(" | ")),
            "request"
        );
    }
}
