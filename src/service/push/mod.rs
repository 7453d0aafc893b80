//! A push: read its commands, judge them, and only then let git have the pack.
//!
//! [`receive`] reads the [`commands`], runs [`check_and_apply`], writes the [`audit`] entry and sends the
//! [`report`]. The checks come in two groups:
//!
//! - The commands alone are enough for [`ref_rules`] and the site's [`policy`]. They come before receive-pack.
//! - Rewinds, locked files and sizes show only in the objects. The [`guard`] checks those as git's
//!   `pre-receive` hook, while git still holds the objects apart. It also keeps the tips that the push would
//!   lose, until their [`expiry`].
//!
//! A push to a name that has no repository goes into a hidden one, which [`create`] names at the end.

mod audit;
mod body;
pub mod commands;
mod content;
mod create;
mod error;
mod expiry;
pub mod guard;
mod missing_head;
pub mod pack_end;
mod policy;
mod receive_pack;
mod ref_rules;
mod report;
mod symrefs;

pub(super) use ref_rules::ref_names;

use super::fetch;
use crate::base::log::sanitize_line;
use crate::git::reachability::reachable;
use crate::job::Job;
use crate::job::run::{Queue, Work, cannot_run, report_on_side_band};
use crate::lfs::EarlyUploads;
use crate::repository::Repository;
use crate::repository::activity::PushUnderWay;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::Service::ReceivePack;
use crate::upkeep;
use crate::verdict::Destination;
use audit::PushAudit;
use body::PushBody;
use commands::Commands;
use content::ContentChecks;
use create::NewRepository;
use error::PushError;
use guard::{Guard, KeepRequest};
use receive_pack::ReceivePackProcess;
use ref_rules::MustFastForward;
use report::{Rejection, StatusReport};
use rustix::fs::{Access, access};
use std::borrow::Cow;
use std::io::ErrorKind;
use std::time::{Duration, Instant};

pub fn advertise(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    match job.repository() {
        Some(repository) => fetch::advertise(job, repository, ReceivePack, None, exchange),
        None => {
            fetch::prepare_advertisement(job, ReceivePack, exchange);
            exchange.write(&create::advertisement(job))
        }
    }
}

pub fn answer_post(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    job.request.expect_content_type(&ReceivePack.content_type("request"))?;
    receive(job, None, exchange)
}

/// Over SSH, the two requests of HTTP follow each other on one connection.
pub fn ssh_session(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    let start = Instant::now();
    advertise(job, exchange)?;
    exchange.flush()?;
    exchange.expect_stream();
    receive(job, Some(start), exchange)
}

fn receive(job: &Job, ssh_start: Option<Instant>, exchange: &mut Exchange) -> Result<(), Failure> {
    let slot = Queue::of(job, Work::Push).wait(exchange)?;
    exchange.prepare(ReceivePack.head("result"), Vec::new());
    let (commands, mut body) = PushBody::read_commands(job, exchange)?;
    // Before a large push, git asks with no commands whether it needs a login.
    if commands.updates.is_empty() {
        return body.finish();
    }

    let ssh_age = ssh_start.map(|start| start.elapsed());
    let mut audit = PushAudit::new(job, &commands);
    let outcome = match audit.prepare() {
        Ok(()) => check_and_apply(job, &commands, ssh_age, &mut body),
        Err(failure) => Err(PushError::Failed(failure)),
    };
    if let Err(failure) = audit.record(&outcome, body.exchange()) {
        return Err(say_refs_may_have_moved(failure, &commands, body.exchange()));
    }

    let mut rejection = match outcome {
        Ok(report) => {
            let notices = [notice_of_rename(job), missing_head::notice(job, &commands)].concat();
            let released = report.release(&notices, body.exchange());
            expiry::run(job, body.exchange());
            start_upkeep(job, body.exchange());
            return released;
        }
        Err(error) => as_rejection(error, job, &commands, &mut body)?,
    };
    drop(slot);
    if let Some(too_large) = body.discard_rest() {
        rejection = Rejection::of_all(too_large.kind, too_large.text);
    }
    rejection.message.extend(notice_of_rename(job));
    rejection.send(&commands, exchange)
}

/// Returns git's status report. It is held back if the gate has anything to do before the pusher hears it.
fn check_and_apply(
    job: &Job,
    commands: &Commands,
    ssh_age: Option<Duration>,
    body: &mut PushBody,
) -> Result<StatusReport, PushError> {
    job.ensure_not_renamed()?;
    body.check_declared_size()?;
    let must_fast_forward = ref_rules::apply(job, commands, body.exchange())?;
    policy::run(job, commands, body.exchange())?;

    let path = match &job.allowed.destination {
        Destination::New(path) => path,
        Destination::Existing(repository) => {
            let under_way = begin_push(job, repository)?;
            let early_uploads = EarlyUploads::of(job);
            // A push that only deletes needs no objects, and no limit may stop it.
            if commands.has_pack() {
                early_uploads
                    .move_into(repository)
                    .map_err(|failure| early_uploads.discard_if_too_large(failure))?;
            }
            return run_git(job, repository, Some(&under_way), commands, must_fast_forward, ssh_age, body);
        }
    };

    let new = NewRepository::init(job, path, commands)?;
    let early_uploads = EarlyUploads::of(job);
    early_uploads
        .copy_into(&new.repository)
        .map_err(|failure| early_uploads.discard_if_too_large(failure))?;
    let report = run_git(job, &new.repository, None, commands, must_fast_forward, ssh_age, body)?;
    if let Err(failure) = new.publish(job) {
        return Err(PushError::Rejected(Rejection::of_failure(failure, body.exchange())));
    }
    // An LFS upload that ended meanwhile joins the new repository too.
    if let Some(Err(failure)) = Repository::at(path).map(|made| early_uploads.move_into(&made)) {
        body.exchange().log(failure.log.as_deref().unwrap_or_default());
    }
    Ok(report)
}

fn start_upkeep(job: &Job, exchange: &mut Exchange) {
    if !job.config.upkeep.enabled {
        return;
    }
    // The pusher gets the result first. If they have left, this is still worth doing.
    let _ = exchange.flush();
    let repository = match &job.allowed.destination {
        Destination::Existing(repository) => Some((*repository).clone()),
        Destination::New(path) => Repository::at(path),
    };
    if let Some(Err(error)) = repository.map(|repository| upkeep::start_if_due(job, &repository)) {
        exchange.log(format!("warning: cannot start upkeep: {error:#}"));
    }
}

/// Waits while `repo purge` or `repo delete` is at work in `repository`. Upkeep makes way at once.
fn begin_push(job: &Job, repository: &Repository) -> Result<PushUnderWay, Failure> {
    let under_way = PushUnderWay::begin(repository, job.config.limits.queue_time.0).map_err(|error| {
        match error.kind() {
            ErrorKind::TimedOut => Failure::fatal(
                FailureKind::Conflict,
                "the repository is being purged or cleaned up; push again later",
            ),
            _ => Failure::internal("the repository cannot be locked", error),
        }
    })?;
    repository.ensure_not_renamed()?;
    Ok(under_way)
}

/// Runs `git receive-pack`, with the guard as its hook if the objects need checking.
fn run_git(
    job: &Job,
    repository: &Repository,
    under_way: Option<&PushUnderWay>,
    commands: &Commands,
    must_fast_forward: Vec<MustFastForward>,
    ssh_age: Option<Duration>,
    body: &mut PushBody,
) -> Result<StatusReport, PushError> {
    hint_if_unwritable(repository, body.exchange());
    let is_new = job.repository().is_none();
    let git = job.allowed.settings.make_durable(job.git_in(repository).without_replacements());
    let mut git = upkeep::prepare_receive_pack(job, git);
    under_way.iter().try_for_each(|lock| lock.pass_to(&mut git)).map_err(cannot_run)?;
    // Over SSH another git made the advertisement, and this one would find that one's nonce stale.
    if let Some(age) = ssh_age.filter(|_| commands.is_signed) {
        git = git.config("receive.certNonceSlop", (age.as_secs() + 5).to_string());
    }
    // Git's clean-up runs on after the push, and would lose its files when the repository takes its name.
    if is_new {
        git = git.config("receive.autogc", "false");
    }

    let mut content_checks = ContentChecks::of(job, repository, commands);
    let needs_content_checks = content_checks.as_ref().map_or(Ok(false), ContentChecks::are_needed)?;
    let (mut guard, mut raw_commands) = (None, Cow::from(&commands.raw));
    let keep_request = KeepRequest::of(job, commands);
    if needs_content_checks || !must_fast_forward.is_empty() || keep_request.is_some() {
        let (installed, guarded_git) = Guard::install(job, repository, commands, must_fast_forward, git)?;
        if let Some(checks) = content_checks.take() {
            installed.add_content_checks(&checks)?;
        }
        keep_request.iter().try_for_each(|request| installed.add_keep_request(request))?;
        (guard, git) = (Some(installed), guarded_git);
        if job.allowed.settings.takes_shallow_updates {
            raw_commands = without_needless_shallows(job, repository, commands)?.into();
        }
    }
    // While the pack is on its way, a file may be locked or the repository renamed.
    let judged = repository.clone();
    body.check_before_end(move || {
        content_checks.iter().try_for_each(ContentChecks::confirm_still_needless)?;
        judged.ensure_not_renamed()
    });

    let is_renamed = job.allowed.case().target.moved_from.is_some();
    let holds_report = guard.is_some() || is_new || is_renamed || job.config.audit.is_some();
    let mut report = StatusReport::new(commands, holds_report || missing_head::is_possible(job, commands));
    let ran =
        ReceivePackProcess::start(job, repository, git)?.run(commands, &raw_commands, body, &mut report);
    if let Some(guard) = &guard {
        guard.forget_unmoved_tips(job, commands, &report, body.exchange());
    }
    ran?;
    match guard.and_then(|guard| guard.rejection(commands, body.exchange())) {
        Some(rejection) => Err(PushError::Rejected(rejection)),
        None => Ok(report),
    }
}

fn hint_if_unwritable(repository: &Repository, exchange: &mut Exchange) {
    let objects = repository.object_folder();
    if access(&objects, Access::WRITE_OK).is_err() {
        let advice = "give the repository to the user that runs the gate";
        exchange.log(format!("hint: {} is not writable; {advice}", objects.display()));
    }
}

/// With `receive.shallowUpdate`, git shows its hooks the history as cut off wherever the client's is, and
/// decides only later which cuts to store. It needs none at a commit that a ref leads to. Those are left
/// out here, so that git cannot store them and the guard sees the history that git will keep.
fn without_needless_shallows(
    job: &Job,
    repository: &Repository,
    commands: &Commands,
) -> Result<Vec<u8>, Failure> {
    let complete = reachable(|| job.git_in(repository).without_replacements(), commands.shallow_commits())
        .map_err(|error| Failure::internal("the server cannot check this shallow push", error))?;
    Ok(commands.raw_without_shallows(&complete))
}

/// Git drops the body of a failed POST, so only a status report can tell the pusher why. Returns the
/// failure itself where a report would be untrue, or can no longer be sent.
fn as_rejection(
    error: PushError,
    job: &Job,
    commands: &Commands,
    body: &mut PushBody,
) -> Result<Rejection, Failure> {
    match error {
        PushError::Rejected(rejection) => Ok(rejection),
        // A new repository is dropped whole, so there no ref has moved whatever git did.
        PushError::OutcomeUnknown(failure) if job.repository().is_some() || body.has_reply_begun() => {
            Err(say_refs_may_have_moved(failure, commands, body.exchange()))
        }
        PushError::Failed(failure)
        | PushError::RequestBroke(failure)
        | PushError::OutcomeUnknown(failure) => {
            if failure.kind.belongs_in_push_report() && !body.has_reply_begun() {
                Ok(Rejection::of_failure(failure, body.exchange()))
            } else {
                Err(failure)
            }
        }
    }
}

/// Without a last word on the side band, `git push` would wait for ever for the rest of the reply.
fn say_refs_may_have_moved(failure: Failure, commands: &Commands, exchange: &mut Exchange) -> Failure {
    let failure = Failure { text: format!("{}; some refs may have moved", failure.text), ..failure };
    if commands.has_side_band() && exchange.flush().is_ok() {
        report_on_side_band(failure, exchange)
    } else {
        failure
    }
}

/// This is empty unless the pusher has used a name that the repository no longer has.
fn notice_of_rename(job: &Job) -> Vec<u8> {
    let target = job.allowed.case().target;
    let Some(old) = &target.moved_from else { return Vec::new() };
    let (old, new) = (sanitize_line(old), sanitize_line(&target.name));
    format!("{old} has moved to {new}; point to it with `git remote set-url`\n").into()
}
