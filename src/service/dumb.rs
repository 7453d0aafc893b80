//! The dumb protocol: a repository's files, and the listings that `git update-server-info` would write.

use crate::base::log::sanitize_line;
use crate::base::spool::Spool;
use crate::base::stamp::open_regular;
use crate::git::process;
use crate::job::Job;
use crate::job::run::{Queue, QueuedGit, Sink, Work, cannot_run, check_exit};
use crate::repository::{Repository, objects};
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::file_part::FilePart;
use crate::request::route::{Dumb, Service};
use crate::request::variables::as_path;
use bstr::ByteSlice;
use httpdate::fmt_http_date;
use std::os::unix::ffi::OsStrExt;
use std::process::Stdio;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const TEXT: &str = "text/plain";
const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
/// This is room for two million refs at 128 bytes each.
const MAX_LISTING_BYTES: u64 = 256 << 20;

pub fn serve(job: &Job, repository: &Repository, kind: Dumb, exchange: &mut Exchange) -> Result<(), Failure> {
    // Files of a repository that git would refuse to open could mean anything.
    if job.allowed.settings.has_extensions {
        let _slot = Queue::of(job, Work::Listing).wait(exchange)?;
        process::output(
            job.git_in(repository)
                .stateless_rpc(Service::UploadPack)
                .args(["--advertise-refs", "."])
                .env("GIT_PROTOCOL", "version=2"),
        )
        .map_err(|error| Failure::internal("git cannot open the repository", error))?;
    }
    let uncacheable = Head::new(200).uncacheable();
    match kind {
        Dumb::Head => {
            let _slot = Queue::of(job, Work::Listing).wait(exchange)?;
            let text = head(job, repository).map_err(|error| Failure::internal("git failed", error))?;
            exchange.reply(Head::new(200), TEXT, &text)
        }
        Dumb::Refs => refs(job, repository, exchange),
        Dumb::Packs => exchange.reply(uncacheable, "text/plain; charset=utf-8", &packs(repository)?),
        Dumb::Alternates => file(job, repository, uncacheable, TEXT, exchange),
        Dumb::LooseObject => {
            file(job, repository, immutable_head(job), "application/x-git-loose-object", exchange)
        }
        Dumb::Pack => {
            file(job, repository, immutable_head(job), "application/x-git-packed-objects", exchange)
        }
        Dumb::PackIndex => {
            file(job, repository, immutable_head(job), "application/x-git-packed-objects-toc", exchange)
        }
    }
}

/// Starts the reply for a file that is named after its content, and so never changes. A shared
/// cache may keep only what anyone could fetch.
fn immutable_head(job: &Job) -> Head {
    let is_known = job.allowed.case().caller.name().is_some() || job.request.authorization().is_some();
    let (now, audience) = (SystemTime::now(), if is_known { "private" } else { "public" });
    Head::new(200)
        .with("Date", fmt_http_date(now))
        .with("Expires", fmt_http_date(now + YEAR))
        .with("Cache-Control", format_args!("{audience}, max-age={}", YEAR.as_secs()))
}

fn file(
    job: &Job,
    repository: &Repository,
    head: Head,
    kind: &str,
    exchange: &mut Exchange,
) -> Result<(), Failure> {
    let name = &job.request.resource;
    let (file, metadata) = open_regular(&repository.common.join(as_path(name))).map_err(|error| {
        let cause = error.to_string();
        let cause = cause.split(" (os error").next().unwrap_or_default();
        let line = format!("Cannot open '{}': {cause}", sanitize_line(name));
        // A client takes a 404 to mean that the object is in a pack.
        match error.raw_os_error() {
            Some(libc::EMFILE | libc::ENFILE) => {
                Failure::unavailable("the server is short of resources", line)
            }
            _ => Failure::new(FailureKind::NotFound, "no such file").logging(line),
        }
    })?;
    // The date format ends with the year 9999, and starts with 1970.
    let modified = metadata.modified().unwrap_or(UNIX_EPOCH).clamp(UNIX_EPOCH, UNIX_EPOCH + YEAR * 8000);
    let head = head.with("Content-Length", metadata.len()).with("Content-Type", kind);
    let head = head.with("Last-Modified", fmt_http_date(modified));
    exchange.reply_from(head, FilePart::new(&file, 0..metadata.len()))
}

/// Returns the text of `HEAD`, which is empty if it leads to no commit.
fn head(job: &Job, repository: &Repository) -> anyhow::Result<Vec<u8>> {
    let namespace = job.request.namespace();
    let name = [&namespace[..], b"HEAD"].concat();
    let ask = |words: &[&str]| {
        process::optional_output(job.git_in(repository).subcommand(words).arg(as_path(&name)))
    };
    if ask(&["show-ref", "--verify", "--quiet"])?.is_none() {
        return Ok(Vec::new());
    }
    Ok(match ask(&["symbolic-ref", "--quiet"])? {
        Some(target) => target.strip_prefix(&namespace[..]).map(|name| [b"ref: ", name].concat()),
        None => ask(&["show-ref", "--verify", "--hash"])?,
    }
    .unwrap_or_default())
}

/// The newest comes first, since a client is most likely to find there what it lacks.
fn packs(repository: &Repository) -> Result<Vec<u8>, Failure> {
    let names = objects::packs_newest_first(repository)
        .map_err(|error| Failure::internal("the packs cannot be listed", error))?;
    Ok(names.iter().flat_map(|name| [b"P ", name.as_bytes(), b"\n"].concat()).chain(*b"\n").collect())
}

fn refs(job: &Job, repository: &Repository, exchange: &mut Exchange) -> Result<(), Failure> {
    let mut command = job.git_in(repository).subcommand(["show-ref", "--dereference"]);
    // A ref to a missing object is left out, not fatal.
    command.env("GIT_REF_PARANOIA", "0");
    command.stdin(Stdio::null()).stdout(Stdio::piped());
    let mut listing =
        Listing { exchange, namespace: job.request.namespace(), line: Vec::new(), text: Spool::default() };
    let exit = QueuedGit::new(job, Work::Listing, command).stream_to(&mut listing)?;
    let text = listing.text;
    // Git exits with 1 if there are no refs.
    if exit.status.code() != Some(1) {
        check_exit(&exit, exchange)?;
    }
    let length = text.length();
    let head = Head::new(200).uncacheable().with("Content-Length", length).with("Content-Type", TEXT);
    exchange.reply_from(head, FilePart::new(&text.into_file().map_err(cannot_run)?, 0..length))
}

/// Turns the lines of `git show-ref` into those of `info/refs`.
struct Listing<'a, 'b> {
    exchange: &'a mut Exchange<'b>,
    namespace: Vec<u8>,
    line: Vec<u8>,
    text: Spool,
}

impl Sink for Listing<'_, '_> {
    fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        for piece in bytes.lines_with_terminator() {
            self.line.extend(piece);
            if piece.ends_with(b"\n") {
                let (id, name) = self.line.split_once_str(" ").unwrap_or_default();
                // A namespace keeps its own HEAD among the refs.
                let name = name.strip_prefix(&self.namespace[..]).filter(|name| name.starts_with(b"refs/"));
                if let Some(name) = name {
                    self.text.add(&[id, b"\t", name].concat());
                }
                self.line.clear();
            }
        }
        if self.text.length() + self.line.len() as u64 > MAX_LISTING_BYTES {
            return Err(Failure::fatal(
                FailureKind::Internal,
                "there are too many refs for the dumb protocol",
            ));
        }
        Ok(())
    }

    fn is_gone(&mut self) -> bool {
        self.exchange.is_gone()
    }
}
