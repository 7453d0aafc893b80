//! `push.policy`: a program of the site's that sees a push's commands before git does.

use super::commands::Commands;
use super::error::PushError;
use super::report::Rejection;
use crate::base::log::sanitize_line;
use crate::git::process::Process;
use crate::job::Job;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::verdict::Destination;
use bstr::ByteSlice;
use std::process::{Command, Stdio};

/// This much of the program's stdout is kept, and as much of its stderr.
const MAX_MESSAGE_BYTES: usize = 16 << 10;
/// The message's first line stands after each ref, and is cut off at this length.
const MAX_REASON_BYTES: usize = 200;

pub fn run(job: &Job, commands: &Commands, exchange: &mut Exchange) -> Result<(), PushError> {
    let Some((program, arguments)) = job.config.push.policy.as_ref().and_then(|words| words.split_first())
    else {
        return Ok(());
    };
    let mut command = Command::new(program);
    command.env_clear().envs(job.environment());
    match job.allowed.destination {
        Destination::Existing(repository) => command.current_dir(&repository.dir).env("GIT_DIR", "."),
        Destination::New(_) => command.current_dir("/").env_remove("GIT_DIR"),
    };
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut lines = Vec::new();
    for update in &commands.updates {
        lines
            .extend([update.old.as_bytes(), b" ", update.new.as_bytes(), b" ", &update.name, b"\n"].concat());
    }

    let limit = job.config.push.policy_time;
    let failed =
        |what: &str, cause: String| Failure::internal(what, format_args!("{}: {cause}", program.display()));
    let answer = Process::spawn(&mut command)
        .and_then(|mut policy| policy.communicate(&lines, MAX_MESSAGE_BYTES, limit.0));
    let (mut message, exit) =
        answer.map_err(|error| failed("the push policy cannot be run", error.to_string()))?.ok_or_else(
            || failed("the push policy timed out", format!("no answer in {limit} (push.policy_time)")),
        )?;
    if matches!(exit.status.code(), None | Some(0)) {
        exchange.log(&exit.stderr);
        return match exit.status.success() {
            true => Ok(()),
            false => Err(failed("the push policy crashed", exit.status.to_string()).into()),
        };
    }

    message.extend(exit.stderr);
    let first = message.lines().map(<[u8]>::trim_ascii).find(|line| !line.is_empty());
    let reason = first.map_or("refused by the push policy".into(), |line| {
        sanitize_line(&line[..line.len().min(MAX_REASON_BYTES)])
    });
    exchange.log(format!("push refused by the policy: {reason}"));
    let mut rejection = Rejection::of_all(FailureKind::Forbidden, reason);
    rejection.message = message;
    Err(PushError::Rejected(rejection))
}
