//! What the gate remembers of a request, for its log line, its metrics and the audit log.

use crate::audit::AuditLog;
use crate::base::log::sanitize_line;
use crate::base::metrics;
use crate::config::Config;
use crate::identity::{Caller, Via};
use crate::request::exchange::{Exchange, Outcome};
use crate::request::failure::Failure;
use crate::request::variables::Variables;
use crate::web::PageLogFields;
use bstr::{BString, ByteSlice};
use std::time::Instant;

/// Who asked for what, and what became of it.
#[derive(Default)]
pub struct RequestRecord {
    pub id: String,
    pub user: Option<BString>,
    pub(super) via: Option<Via>,
    pub repository: Option<BString>,
    pub(super) is_refused_by_verdict: bool,
    pub service: Option<&'static str>,
    pub outcome: Outcome,
    pub(super) is_outside_root: bool,
}

impl RequestRecord {
    pub(super) fn set_caller(&mut self, caller: &Caller) {
        self.user = caller.name().map(Into::into);
        self.via = caller.name().map(|_| caller.via.clone());
    }

    pub(super) fn set_page(&mut self, PageLogFields { caller, repository, is_refused }: PageLogFields) {
        if let Some(caller) = &caller {
            self.set_caller(caller);
        }
        (self.service, self.repository, self.is_refused_by_verdict) = (Some("page"), repository, is_refused);
    }

    pub(super) fn audit_failure(
        &self,
        failure: &Failure,
        config: &Config,
        variables: &Variables,
        exchange: &mut Exchange,
    ) {
        let user = self.user.as_ref().map(|user| user.as_bytes());
        let mut audit_log =
            AuditLog::of_request(config, variables, &self.id).by_name(user, self.via.as_ref());
        if let Some(name) = &self.repository {
            audit_log = audit_log.about(name);
        }
        if let Err(error) = audit_log.record_failure(failure, self.is_refused_by_verdict, variables) {
            exchange.log(format!("warning: {error:#}"));
        }
    }

    /// Only `fastcgi` and `serve` have a log and metrics of their own. Elsewhere this has no effect.
    pub(super) fn log_and_count(&self, variables: &Variables, start: Instant) {
        let Outcome { status, received, sent, log_lines, broken, .. } = &self.outcome;
        let (service, status, time) = (self.service.unwrap_or("-"), status.unwrap_or(500), start.elapsed());
        metrics::record_request(service, status, time);
        metrics::RECEIVED_BYTES.add(*received);
        metrics::SENT_BYTES.add(*sent);
        let text = |bytes: Option<&[u8]>| bytes.map_or("-".into(), sanitize_line);
        tracing::info!(
            id = self.id,
            address = text(variables.non_empty("REMOTE_ADDR")),
            user = text(self.user.as_ref().map(|user| user.as_bytes())),
            repository = text(self.repository.as_ref().map(|name| name.as_bytes())),
            service,
            status,
            bytes = sent,
            received,
            ms = time.as_micros() as f64 / 1000.0,
            cut = broken.then_some(true),
            note = (!log_lines.is_empty()).then(|| log_lines.join(" | ")),
            "request"
        );
    }
}
