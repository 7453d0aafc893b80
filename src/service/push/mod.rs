//! A push: read its commands, judge them, and only then let git have the pack.

pub mod commands;
mod content;
mod create;
mod entry;
pub mod guard;
pub mod pack_end;
mod policy;
mod receiver;
mod report;
mod rewinds;
mod site_hooks;
mod symrefs;
mod upload;

use super::fetch;
use crate::base::log::sanitize_line;
use crate::git::reachability::reachable;
use crate::job::Job;
use crate::job::run::{Queue, Work, break_off};
use crate::lfs::EarlyUploads;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::route::Service::ReceivePack;
use crate::verdict::{Change, Destination, RefNames};
use commands::Commands;
use content::Checks;
use create::Staging;
use entry::Entry;
use guard::Guard;
use receiver::Receiver;
use report::{Rejection, Report};
use rustix::fs::{Access, access};
use std::borrow::Cow;
use std::time::{Duration, Instant};
use symrefs::Symrefs;
use upload::Upload;

/// Why a push did not go through.
enum Stop {
    /// The pusher is told in git's status report.
    Rejected(Rejection),
    Failed(Failure),
    /// The request failed while git was reading it. Git may have moved refs all the same, if what was
    /// missing came after the pack.
    BrokeOff(Failure),
    /// Git had all of the push, and ended without saying what became of it.
    Unsettled(Failure),
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

pub fn advertise(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    match &job.allowed.destination {
        Destination::Existing(repository) => fetch::advertise(job, repository, ReceivePack, None, exchange),
        Destination::New(_) => {
            fetch::prepare_advertisement(job, ReceivePack, exchange);
            exchange.write(&create::advertisement(job))
        }
    }
}

/// Over SSH, the two requests of HTTP follow each other on one connection.
pub fn session(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    let start = Instant::now();
    advertise(job, exchange)?;
    exchange.flush()?;
    exchange.expect_stream();
    take(job, Some(start), exchange)
}

pub fn receive(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    job.request.expect_content_type(&ReceivePack.content_type("request"))?;
    take(job, None, exchange)
}

/// `session` is when the advertisement was made, if that was on this connection.
fn take(job: &Job, session: Option<Instant>, exchange: &mut Exchange) -> Result<(), Failure> {
    let slot = Queue::of(job, Work::Push).wait(exchange)?;
    exchange.prepare(ReceivePack.head("result"), Vec::new());
    let (commands, mut upload) = Upload::begin(job, exchange)?;
    // Before a large push, git asks with no commands whether it needs a login.
    if commands.updates.is_empty() {
        return upload.finish();
    }
    let (mut entry, age) = (Entry::new(job, &commands), session.map(|start| start.elapsed()));
    let outcome = entry.open().map_err(Stop::Failed).and_then(|()| attempt(job, &commands, age, &mut upload));
    if let Err(failure) = entry.close(&outcome, upload.exchange()) {
        return Err(leave_unsettled(failure, &commands, upload.exchange()));
    }
    let mut rejection = match outcome {
        Ok(report) => return report.release(&notice_of_move(job), upload.exchange()),
        Err(Stop::Rejected(rejection)) => rejection,
        // A new repository is dropped whole, so its push is simply refused, if that can still be said.
        Err(Stop::Unsettled(failure))
            if matches!(job.allowed.destination, Destination::Existing(_)) || upload.is_answered() =>
        {
            return Err(leave_unsettled(failure, &commands, upload.exchange()));
        }
        // Git drops the body of a failed POST, so only a report can tell the pusher why.
        Err(Stop::Failed(failure) | Stop::BrokeOff(failure) | Stop::Unsettled(failure))
            if failure.kind.belongs_in_push_report() && !upload.is_answered() =>
        {
            upload.exchange().log(failure.log.as_deref().unwrap_or_default());
            Rejection::of_all(failure.kind, failure.text)
        }
        Err(Stop::Failed(failure) | Stop::BrokeOff(failure) | Stop::Unsettled(failure)) => {
            return Err(failure);
        }
    };
    drop(slot);
    if let Some(too_large) = upload.discard() {
        rejection = Rejection::of_all(too_large.kind, too_large.text);
    }
    rejection.message.extend(notice_of_move(job));
    rejection.send(&commands, exchange)
}

/// Empty unless the pusher has used a name that the repository no longer has.
fn notice_of_move(job: &Job) -> Vec<u8> {
    let target = job.allowed.case().target;
    let Some(old) = &target.moved_from else { return Vec::new() };
    let (old, new) = (sanitize_line(old), sanitize_line(&target.name));
    format!("{old} has moved to {new}; point to it with `git remote set-url`\n").into()
}

/// Without a last word on the side band, `git push` would wait for ever for the rest of the reply.
fn leave_unsettled(failure: Failure, commands: &Commands, exchange: &mut Exchange) -> Failure {
    let failure = Failure { text: format!("{}; some refs may have moved", failure.text), ..failure };
    if commands.has_side_band() && exchange.flush().is_ok() { break_off(failure, exchange) } else { failure }
}

/// Returns git's report, which is still to be released.
fn attempt(
    job: &Job,
    commands: &Commands,
    session: Option<Duration>,
    upload: &mut Upload,
) -> Result<Report, Stop> {
    job.check_in_place()?;
    upload.check_declared_size()?;
    let forward_only = judge(job, commands, upload.exchange())?;
    policy::consult(job, commands, upload.exchange())?;

    let mut staging = None;
    let repository = match &job.allowed.destination {
        Destination::Existing(repository) => repository,
        Destination::New(path) => &staging.insert(Staging::new(job, path, commands)?).repository,
    };
    let objects = repository.object_folder();
    if access(&objects, Access::WRITE_OK).is_err() {
        let advice = "give the repository to the user that runs the gate";
        upload.exchange().log(format!("hint: {} is not writable; {advice}", objects.display()));
    }
    let early_uploads = EarlyUploads::of(job);
    match job.allowed.destination {
        // A push that only deletes needs no objects, and no limit may stop it.
        Destination::Existing(_) if !commands.has_pack() => {}
        Destination::Existing(_) => {
            early_uploads.give_to(repository).map_err(|failure| early_uploads.give_up(failure))?
        }
        Destination::New(_) => {
            early_uploads.lend_to(repository).map_err(|failure| early_uploads.give_up(failure))?
        }
    }

    let mut git = job.git_in(repository).without_replacements();
    let checks = Checks::of(job, repository, commands);
    let needs_checks = checks.as_ref().map_or(Ok(false), Checks::are_needed)?;
    let mut guard = None;
    if needs_checks || !forward_only.is_empty() {
        let (installed, guarded) = Guard::install(job, repository, commands, forward_only, git)?;
        (guard, git) = (Some(installed), guarded);
    }
    let mut unchecked = checks;
    if let Some(guard) = &guard
        && let Some(checks) = unchecked.take()
    {
        guard.add(&checks)?;
    }
    // While the push is on its way, a lock may be taken or the repository renamed.
    let found = repository.clone();
    upload.before_end(move || {
        unchecked.iter().try_for_each(Checks::confirm_needless)?;
        found.check_in_place()
    });
    // Two gits share one conversation, and the second would find the first one's nonce stale.
    if let Some(age) = session.filter(|_| commands.is_signed) {
        git = git.config("receive.certNonceSlop", (age.as_secs() + 5).to_string());
    }
    // Git's clean-up runs on after the push, and would lose its files when the repository takes its name.
    if matches!(job.allowed.destination, Destination::New(_)) {
        git = git.config("receive.autogc", "false");
    }
    let mut command = git.stateless_rpc(ReceivePack);
    command.arg(&repository.dir);

    let has_last_word = guard.is_some()
        || matches!(job.allowed.destination, Destination::New(_))
        || job.config.audit.is_some()
        || job.allowed.case().target.moved_from.is_some();
    let mut report = Report::new(commands, has_last_word);
    let raw = if guard.is_some() {
        commands_for_guard(job, repository, commands)?
    } else {
        Cow::from(&commands.raw)
    };
    Receiver::start(job, command)?.run(job, repository, commands, &raw, upload, &mut report)?;
    if let Some(rejection) = guard.and_then(|guard| guard.rejection(commands, upload.exchange())) {
        return Err(Stop::Rejected(rejection));
    }
    if let Some(Err(failure)) = staging.map(|staging| staging.publish(job)) {
        upload.exchange().log(failure.log.as_deref().unwrap_or_default());
        return Err(Stop::Rejected(Rejection::of_all(failure.kind, failure.text)));
    }
    // An upload that ended meanwhile joins the new repository too.
    if let Destination::New(path) = &job.allowed.destination
        && let Some(Err(failure)) = Repository::at(path).map(|made| early_uploads.give_to(&made))
    {
        upload.exchange().log(failure.log.as_deref().unwrap_or_default());
    }
    Ok(report)
}

/// With `receive.shallowUpdate`, git shows its hooks the history as cut off wherever the client's is, and
/// decides only later which cuts to store. It needs none at a commit that a ref leads to. Those are left
/// out here, so that git cannot store them and the guard sees the history that git will keep.
fn commands_for_guard<'a>(
    job: &Job,
    at: &Repository,
    commands: &'a Commands,
) -> Result<Cow<'a, [u8]>, Failure> {
    if !job.allowed.settings.takes_shallow_updates {
        return Ok(Cow::from(&commands.raw));
    }
    let complete = reachable(|| job.git_in(at).without_replacements(), commands.shallow_commits())
        .map_err(|error| Failure::internal("the server cannot check this shallow push", error))?;
    Ok(commands.raw_without_shallows(&complete).into())
}

/// All names of the ref that a client would call `name`.
pub(super) fn ref_names(job: &Job, name: &[u8]) -> Result<RefNames, Failure> {
    Symrefs::of(job)?.names(job, name, true)
}

/// Applies the ref rules. Returns the updates that are allowed only if they turn out to be
/// fast-forwards, each by its number and with the refusal for the other case.
fn judge(job: &Job, commands: &Commands, exchange: &mut Exchange) -> Result<Vec<(usize, Failure)>, Stop> {
    let is_read_by_others =
        job.config.push.policy.is_some() || matches!(job.allowed.destination, Destination::New(_));
    let mut refused =
        if is_read_by_others || job.allowed.has_ref_rules() { commands.oddities() } else { Vec::new() };
    let mut forward_only = Vec::new();
    if refused.is_empty() && job.allowed.has_ref_rules() {
        let symrefs = Symrefs::of(job)?;
        for (number, update) in commands.updates.iter().enumerate() {
            let names = symrefs.names(job, &update.name, update.change() == Change::Create)?;
            match job.allowed.judge_ref(&names, update.change()) {
                Err(refusal) => refused.push((number, refusal.into())),
                Ok(_) if update.change() == Change::FastForward => {
                    forward_only.extend(
                        job.allowed.judge_ref(&names, Change::Rewind).err().map(|r| (number, r.into())),
                    );
                }
                Ok(_) => {}
            }
        }
    }
    if refused.is_empty() {
        Ok(forward_only)
    } else {
        Err(Stop::Rejected(Rejection::of_some(commands, refused, exchange)))
    }
}
