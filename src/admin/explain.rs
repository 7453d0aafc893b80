//! `explain`: the verdicts that requests would get, with the lines that decide them.

use super::accounts::check_user;
use crate::acl::Rule;
use crate::base::log::plain;
use crate::gate::Gate;
use crate::request::Request;
use crate::request::failure::Failure;
use crate::request::route::{Action, Service};
use crate::request::variables::Variables;
use crate::verdict::{Case, Change, Refusal, judge};
use anyhow::{Result, anyhow};
use std::io::Write;

const FETCH: Action = Action::Call(Service::UploadPack);
const PUSH: Action = Action::Call(Service::ReceivePack);

pub fn run(
    gate: &Gate,
    user: &[u8],
    name: &[u8],
    reference: Option<&[u8]>,
    out: &mut impl Write,
) -> Result<()> {
    let mut variables = Variables::inherited();
    if user != b"-" {
        variables = variables.with_user(user, "explain");
    }
    let config = gate.config(&variables)?;
    // Only the web server knows whether it sets this.
    let may_be_exported = config.export_all.is_none();
    let mut exporting = variables.clone();
    if may_be_exported {
        exporting.set("GIT_HTTP_EXPORT_ALL", "1");
    }
    let explain = || {
        let request = Request::named(String::new(), PUSH, name, &exporting, &config)?;
        gate.with_case(&request, &config, |case| lines(gate, case, &request, reference))
    };
    for line in explain().map_err(|failure| anyhow!(failure.into_cause()))? {
        writeln!(out, "{}", plain(line))?;
    }
    Ok(())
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
        lines.push(format!("ref: {}", plain(&reference)));
        // A tag is never updated, only made or moved.
        let gentle = if reference.starts_with(b"refs/tags/") { Change::Create } else { Change::FastForward };
        for (action, change) in [("update", gentle), ("force", Change::Rewind)] {
            lines.push(match judge(case, &PUSH) {
                Ok(allowed) => answer(
                    action,
                    allowed.judge_ref(&gate.services.ref_names(&allowed, request, &reference)?, change),
                ),
                Err(refusal) => answer(action, Err(refusal)),
            });
        }
    }
    lines.extend(notes(case).into_iter().map(|note| format!("note: {note}")));
    Ok(lines)
}

/// What matters to the answers, yet is in no ACL.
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
