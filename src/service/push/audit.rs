//! A push's entry in the audit log. It says what git did, which need not be what the client asked for.

use super::commands::{Commands, Update};
use super::error::PushError;
use super::report::StatusReport;
use crate::audit::{AuditLog, Event, text};
use crate::git::process;
use crate::job::Job;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::variables::as_path;
use crate::verdict::Destination;
use bstr::ByteSlice;
use serde_json::Value;
use std::collections::HashMap;

/// No more refs that did not move are listed. Those that did are all listed.
const MAX_REFUSED_REFS_LISTED: usize = 1000;
/// With more refs than this, git is asked for all refs and not just those of the push.
const MAX_REFS_AS_ARGUMENTS: usize = 100;

pub struct PushAudit<'a> {
    job: &'a Job<'a>,
    commands: &'a Commands,
    audit_log: AuditLog<'a>,
    /// These are the refs before the push. They are needed because git may end without a report,
    /// and because it does not check the old id that the client names when it deletes a ref and has
    /// no such object.
    before: Option<RefIds>,
}

/// Maps each ref, by its name inside the namespace, to its id.
struct RefIds(HashMap<Vec<u8>, String>);

#[derive(Clone, Copy)]
struct RefResult<'a> {
    name: &'a [u8],
    old: &'a [u8],
    new: &'a [u8],
    status: Status<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status<'a> {
    Moved,
    Refused(&'a [u8]),
    Unknown,
}

impl<'a> PushAudit<'a> {
    pub fn new(job: &'a Job<'a>, commands: &'a Commands) -> Self {
        Self { job, commands, audit_log: job.audit_log(), before: None }
    }

    /// Call this before git can move a ref.
    pub fn prepare(&mut self) -> Result<(), Failure> {
        if !self.audit_log.is_on() {
            return Ok(());
        }
        self.audit_log.reserve(2 * self.commands.raw.len() as u64).map_err(unwritable)?;
        self.before = self.read_ref_ids();
        Ok(())
    }

    /// Fails if a push that git has taken cannot be recorded. Its pusher must then not hear of success.
    pub fn record(
        &self,
        outcome: &Result<StatusReport, PushError>,
        exchange: &mut Exchange,
    ) -> Result<(), Failure> {
        if !self.audit_log.is_on() {
            return Ok(());
        }
        let report_lines = outcome.as_ref().map(StatusReport::lines).unwrap_or_default();
        let mut lines = self.results(outcome, &report_lines);
        let after = lines.iter().any(|line| line.status == Status::Unknown).then(|| self.read_ref_ids());
        let cause = match outcome {
            Err(PushError::RequestBroke(failure)) => &failure.text,
            _ => "the ref has not moved",
        };
        for line in &mut lines {
            self.correct_by_refs(line, after.as_ref().and_then(Option::as_ref), cause);
        }

        let has_moved = lines.iter().any(|line| line.status == Status::Moved);
        let is_new = has_moved && matches!(self.job.allowed.destination, Destination::New(_));
        let creation = is_new.then(|| Event::new("repository").with("action", "create"));
        let recorded =
            creation.into_iter().chain([event(&lines)]).try_for_each(|one| self.audit_log.record(one));
        match recorded {
            Err(error) if has_moved => {
                for RefResult { name, old, new, .. } in
                    lines.iter().filter(|line| line.status == Status::Moved)
                {
                    exchange.log(bstr::join(" ", [b"not in the audit log:", *old, new, name]));
                }
                Err(unwritable(error))
            }
            Err(error) => {
                exchange.log(format!("warning: {error:#}"));
                Ok(())
            }
            Ok(()) => Ok(()),
        }
    }

    fn results<'b>(
        &'b self,
        outcome: &'b Result<StatusReport, PushError>,
        report_lines: &'b [Vec<u8>],
    ) -> Vec<RefResult<'b>> {
        let updates = &self.commands.updates;
        let all = |status| updates.iter().map(|update| RefResult::of(update, status)).collect();
        match outcome {
            Ok(_) => results_from_report(updates, report_lines),
            Err(PushError::Rejected(rejection)) => {
                let refused = |(index, update)| {
                    RefResult::of(update, Status::Refused(rejection.reason(index).as_bytes()))
                };
                updates.iter().enumerate().map(refused).collect()
            }
            // Git would have begun its report before anything could fail after a ref had moved.
            Err(PushError::Failed(failure)) if self.commands.wants_report() || self.before.is_none() => {
                all(Status::Refused(failure.text.as_bytes()))
            }
            Err(_) => all(Status::Unknown),
        }
    }

    /// Puts what the refs show in the place of what the client claimed, or git left unsaid. `cause` is
    /// the reason for a ref that has stayed where it was.
    fn correct_by_refs<'b>(&'b self, line: &mut RefResult<'b>, after: Option<&RefIds>, cause: &'b str) {
        let before = self.before.as_ref().map(|ids| ids.of(line.name, line.new.len()));
        if let (Status::Unknown, Some(after)) = (line.status, after) {
            let now = after.of(line.name, line.new.len());
            if now == before.unwrap_or(line.old) {
                line.status = Status::Refused(cause.as_bytes());
            } else if now == line.new {
                line.status = Status::Moved;
            }
        }
        if line.status == Status::Moved && line.new.iter().all(|digit| *digit == b'0') {
            line.old = before.unwrap_or(line.old);
        }
    }

    /// Returns `None` if git cannot tell.
    fn read_ref_ids(&self) -> Option<RefIds> {
        let created;
        let repository = match &self.job.allowed.destination {
            Destination::Existing(repository) => *repository,
            Destination::New(path) => match Repository::at(path) {
                Some(repository) => {
                    created = repository;
                    &created
                }
                None => return Some(RefIds(HashMap::new())),
            },
        };
        let (namespace, updates) = (self.job.request.namespace(), &self.commands.updates);
        let mut git = self.job.git_in(repository).subcommand([
            "for-each-ref",
            "--format=%(objectname) %(refname)",
            "--",
        ]);
        if updates.len() <= MAX_REFS_AS_ARGUMENTS && self.commands.invalid_updates().is_empty() {
            for update in updates {
                git.arg(as_path(&[&namespace[..], &update.name].concat()));
            }
        }
        let listing = process::output(&mut git).ok()?;
        let pair = |line: &[u8]| {
            let (id, name) = line.split_once_str(" ")?;
            Some((name.strip_prefix(&namespace[..])?.to_vec(), id.to_str_lossy().into_owned()))
        };
        Some(RefIds(listing.lines().filter_map(pair).collect()))
    }
}

impl RefIds {
    /// A ref that is not there has an id of all zeros.
    fn of(&self, name: &[u8], digits: usize) -> &[u8] {
        const ZEROS: &[u8] = &[b'0'; 64];
        self.0.get(name).map_or(&ZEROS[..digits.min(ZEROS.len())], |id| id.as_bytes())
    }
}

impl<'a> RefResult<'a> {
    fn of(update: &'a Update, status: Status<'a>) -> Self {
        Self { name: &update.name, old: update.old.as_bytes(), new: update.new.as_bytes(), status }
    }

    fn as_json(&self) -> Value {
        let mut json =
            serde_json::json!({ "name": text(self.name), "old": text(self.old), "new": text(self.new) });
        json["result"] = match self.status {
            Status::Moved => "ok".into(),
            Status::Unknown => "unknown".into(),
            Status::Refused(reason) => {
                json["reason"] = text(reason);
                "refused".into()
            }
        };
        json
    }
}

/// Git reports on the updates in their order. Going by that keeps a name with a space in it from passing
/// for another name and a reason.
fn results_from_report<'a>(updates: &'a [Update], report_lines: &'a [Vec<u8>]) -> Vec<RefResult<'a>> {
    let mut report_lines = report_lines.iter().filter(|line| !line.starts_with(b"unpack ")).peekable();
    let mut lines = Vec::new();
    for (index, update) in updates.iter().enumerate() {
        let (ok, ng) = ([b"ok ", &update.name[..]].concat(), [b"ng ", &update.name[..], b" "].concat());
        if let Some(line) = report_lines.next_if(|line| line.starts_with(&ng)) {
            lines.push(RefResult::of(update, Status::Refused(&line[ng.len()..])));
            continue;
        }
        if report_lines.peek().is_none_or(|line| **line != ok) {
            lines.push(RefResult::of(update, Status::Unknown));
            continue;
        }
        // A proc-receive hook may turn one update into several of other refs.
        let comes_again = updates.get(index + 1).is_some_and(|next| next.name == update.name);
        while report_lines.next_if(|line| **line == ok).is_some() {
            let mut line = RefResult::of(update, Status::Moved);
            while let Some(option) = report_lines.next_if(|line| line.starts_with(b"option ")) {
                line.name = option.strip_prefix(b"option refname ").unwrap_or(line.name);
                line.old = option.strip_prefix(b"option old-oid ").unwrap_or(line.old);
                line.new = option.strip_prefix(b"option new-oid ").unwrap_or(line.new);
            }
            lines.push(line);
            if comes_again {
                break;
            }
        }
    }
    lines
}

fn event(lines: &[RefResult]) -> Event {
    let moved = lines.iter().filter(|line| line.status == Status::Moved).count();
    let event = match moved {
        _ if moved == lines.len() => Event::new("push"),
        _ if lines.iter().any(|line| line.status == Status::Unknown) => Event::new("push").result("unknown"),
        0 => Event::routine("push").result("refused"),
        _ => Event::new("push").result("partial"),
    };
    let mut refused = 0_usize;
    let listed = lines.iter().filter(|line| {
        let is_refused = matches!(line.status, Status::Refused(_));
        refused += usize::from(is_refused);
        !is_refused || refused <= MAX_REFUSED_REFS_LISTED
    });
    let event = event.with_list("refs", listed.map(RefResult::as_json));
    match refused.saturating_sub(MAX_REFUSED_REFS_LISTED) {
        0 => event,
        omitted => event.with_json("refs_omitted", omitted),
    }
}

fn unwritable(error: anyhow::Error) -> Failure {
    Failure::internal("the audit log cannot be written", error)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn results(names: &[&str], report: &[&str]) -> Vec<String> {
        let update = |name: &&str| Update { old: "1".into(), new: "2".into(), name: (*name).into() };
        let updates: Vec<_> = names.iter().map(update).collect();
        let report: Vec<_> = report.iter().map(|line| line.as_bytes().to_vec()).collect();
        let shown = |result: &RefResult| {
            format!("{} {}", result.name.as_bstr(), result.as_json()["result"].as_str().unwrap())
        };
        results_from_report(&updates, &report).iter().map(shown).collect()
    }

    #[test]
    fn each_ref_gets_the_result_that_git_reported_or_none() {
        let report = ["unpack ok", "ok refs/a", "ng refs/b hook declined"];
        assert_eq!(
            results(&["refs/a", "refs/b", "refs/c"], &report),
            ["refs/a ok", "refs/b refused", "refs/c unknown"]
        );
    }

    #[test]
    fn a_proc_receive_hook_may_turn_one_update_into_several() {
        let report = ["ok refs/for/a", "option refname refs/x", "ok refs/for/a", "option refname refs/y"];
        assert_eq!(results(&["refs/for/a"], &report), ["refs/x ok", "refs/y ok"]);
    }
}
