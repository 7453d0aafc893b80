//! `explain`: the verdicts that requests would get, with the lines that decide them.

use super::accounts::check_user;
use super::gate_user;
use crate::acl::{LimitKind, Rule};
use crate::base::log::{sanitize_line, to_stderr};
use crate::gate::Gate;
use crate::request::failure::Failure;
use crate::request::route::{Action, Service};
use crate::request::variables::Variables;
use crate::request::{self, Request};
use crate::verdict::{Case, Change, Refusal, judge};
use anyhow::{Context, Result, anyhow};
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;

const FETCH: Action = Action::Rpc(Service::UploadPack);
const PUSH: Action = Action::Rpc(Service::ReceivePack);

#[derive(clap::Args)]
pub struct Options {
    /// A user's name, or - for an anonymous caller
    user: OsString,
    /// The repository's name under the root
    repo: OsString,
    /// A branch, or a full name such as refs/tags/v1
    #[arg(name = "REF")]
    reference: Option<OsString>,
    /// The groups that the web server would send for the user, with commas between them
    #[arg(long, value_name = "LIST")]
    groups: Option<String>,
    #[command(flatten)]
    gate_user: gate_user::AccountOption,
}

pub fn run(gate: &Gate, options: &Options, out: &mut impl Write) -> Result<()> {
    let account = options.gate_user.find(gate)?;
    let answers = gate_user::run_as(account.as_ref(), |variables| answers(gate, options, variables.clone()))?;
    if let Some(account) = &account {
        to_stderr(&format!("answering {account}"));
    }
    for line in answers? {
        writeln!(out, "{}", sanitize_line(line))?;
    }
    Ok(())
}

fn answers(gate: &Gate, options: &Options, mut variables: Variables) -> Result<Vec<String>> {
    let (name, reference) = (options.repo.as_bytes(), options.reference.as_deref().map(OsStrExt::as_bytes));
    if options.user != "-" {
        variables = variables.with_user(options.user.as_bytes(), "explain");
    }
    let config = gate.config(&variables)?;
    // Listing the root takes more rights than a request needs, so it is only entered.
    if let Some(root) = request::root(&variables, &config) {
        std::fs::metadata(root.join("./"))
            .with_context(|| format!("cannot enter the root {}", root.display()))?;
    }
    if let Some(list) = &options.groups {
        let variable = config.auth.groups_variable.as_deref();
        let advice = "the gate takes no groups from the web server; write `groups_variable = \"REMOTE_GROUPS\"` under [auth]";
        variables.set(variable.context(advice)?, list.as_str());
        variables.set("REQUEST_METHOD", "GET");
    }
    // Only the web server knows whether it exports all repositories, so assume that it does.
    let may_be_exported = config.export_all.is_none();
    let mut exporting = variables.clone();
    if may_be_exported {
        exporting.set("GIT_HTTP_EXPORT_ALL", "1");
    }
    let explain = || {
        let request = Request::named(String::new(), PUSH, name, &exporting, &config)?;
        gate.with_case(&request, &config, |case| lines(gate, case, &request, reference))
    };
    explain().map_err(|failure| anyhow!(failure.into_cause()))
}

fn lines(
    gate: &Gate,
    case: Case,
    request: &Request,
    reference: Option<&[u8]>,
) -> Result<Vec<String>, Failure> {
    let target = case.target;
    let state = match &target.repository {
        Some(repository) => repository.dir.display().to_string(),
        None => "does not exist".into(),
    };
    let mut lines = vec![format!("repository: {} ({state})", target.name)];
    lines.push(answer("read", judge(case, &FETCH).map(|allowed| allowed.rule)));
    let action = if target.repository.is_some() { "push" } else { "create" };
    lines.push(answer(action, judge(case, &PUSH).map(|allowed| allowed.rule)));

    if let Some(reference) = reference {
        let prefix = if reference.starts_with(b"refs/") { "" } else { "refs/heads/" };
        let reference = [prefix.as_bytes(), reference].concat();
        lines.push(format!("ref: {}", sanitize_line(&reference)));
        // A tag is never updated, only made or moved.
        let unforced =
            if reference.starts_with(b"refs/tags/") { Change::Create } else { Change::FastForward };
        for (action, change) in [("update", unforced), ("force", Change::Rewind)] {
            lines.push(match judge(case, &PUSH) {
                Ok(allowed) => answer(
                    action,
                    allowed.judge_ref(&gate.services.ref_names(&allowed, request, &reference)?, change),
                ),
                Err(refusal) => answer(action, Err(refusal)),
            });
        }
    }
    lines.extend(LimitKind::ALL.into_iter().filter_map(|measure| limit(case, measure)));
    lines.extend(notes(case).into_iter().map(|note| format!("note: {note}")));
    Ok(lines)
}

fn limit(case: Case, measure: LimitKind) -> Option<String> {
    let (limit, ceiling) = (case.rules?.limit(measure)?, case.config.limits.push_size);
    if measure == LimitKind::Push && limit.size.0 > ceiling.0 {
        return Some(format!("limit push: {ceiling}, set by limits.push_size, which {limit} cannot raise"));
    }
    Some(format!("limit {}: {}, set by {limit}", measure.name(), limit.size))
}

/// Returns what matters to the answers, yet is in no ACL.
fn notes(Case { config, target, caller, .. }: Case) -> Vec<String> {
    let mut notes = Vec::new();
    for (service, key) in [(Service::UploadPack, "uploadpack"), (Service::ReceivePack, "receivepack")] {
        if target.settings.as_ref().is_ok_and(|settings| settings.enables(Some(service)) == Some(false)) {
            notes.push(format!("http.{key} is false in git's configuration"));
        }
    }
    if let Some(Err(error)) = caller.name().map(|name| check_user(name, config)) {
        notes.push(format!("{error:#}"));
    }
    let is_unmarked = target.repository.as_ref().is_some_and(|found| !found.is_marked_for_export());
    if is_unmarked && config.export_all.is_none() {
        notes.push("this takes it that the server exports all repositories, as `serve` does".into());
    }
    notes
}

fn answer(action: &str, verdict: Result<Option<Rule>, Refusal>) -> String {
    match verdict {
        Ok(Some(rule)) => format!("{action}: yes, granted by {rule}"),
        Ok(None) => format!("{action}: yes, as no ACL applies"),
        Err(Refusal { failure, rule }) => {
            let place = rule.map(|rule| format!(" ({rule})")).unwrap_or_default();
            format!("{action}: no, {}{place}", failure.into_cause().replace('\n', "; "))
        }
    }
}
