//! Runs the programs of one page, within its time limit, and keeps a bounded part of their output.

use crate::base::Lifetime;
use crate::base::slots::Slot;
use crate::git::process::{CHUNK, Process, ProcessEvent};
use crate::job::Job;
use crate::job::run::{Queues, cannot_run};
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Service};
use crate::request::variables::as_path;
use crate::request::{Location, Request};
use crate::web::lookup::ReadableRepository;
use crate::web::visit::Visit;
use std::process::Command;
use std::time::{Duration, Instant};

pub struct Reader<'a, 'b> {
    visit: &'a Visit<'a>,
    found: &'a ReadableRepository<'a>,
    pub exchange: &'a mut Exchange<'b>,
    /// This is the fetch that the visitor could make.
    fetch: Request<'a>,
    started: Instant,
    _slot: Slot,
}

pub struct Output {
    pub bytes: Vec<u8>,
    /// Whether the program was stopped, because it had more to say.
    pub is_cut: bool,
}

impl<'a, 'b> Reader<'a, 'b> {
    /// Waits for a slot in the pages' queue.
    pub fn wait(
        visit: &'a Visit,
        found: &'a ReadableRepository,
        exchange: &'a mut Exchange<'b>,
    ) -> Result<Self, Failure> {
        let fetch = Request {
            id: visit.id.into(),
            variables: visit.variables,
            action: Action::Rpc(Service::UploadPack),
            location: Location::under(&visit.root()?, as_path(found.path), visit.variables, visit.config),
            resource: Default::default(),
        };
        let _slot = visit.wait_for_slot(exchange)?;
        Ok(Self { visit, found, exchange, fetch, started: Instant::now(), _slot })
    }

    pub fn uses_sha256(&self) -> bool {
        self.found.allowed.settings.uses_sha256
    }

    /// Git gets the variables that it would get for a fetch, so it hides the same refs.
    pub fn git(&mut self, words: &[&str], input: &[u8], max_bytes: usize) -> Result<Output, Failure> {
        let job = Job {
            queues: &Queues::default(),
            lifetime: Lifetime::OneRequest,
            allowed: self.found.allowed,
            request: &self.fetch,
            config: self.visit.config,
        };
        let git = job.git_in(job.existing_repository()?).without_replacements().without_lazy_fetch();
        let mut command = git.subcommand(words);
        // With no protocol allowed, even a git that is too old for `without_lazy_fetch` fetches nothing.
        command.env("GIT_PROTOCOL", "version=2").env("GIT_ALLOW_PROTOCOL", "");
        self.run(&mut command, input, max_bytes, Duration::MAX)
    }

    /// A program that fails, or outlasts `own_limit`, is an internal failure.
    pub fn run(
        &mut self,
        command: &mut Command,
        input: &[u8],
        max_bytes: usize,
        own_limit: Duration,
    ) -> Result<Output, Failure> {
        let failed = |cause: &str| Failure::internal("the repository cannot be read", cause);
        let (limit, key) = self.visit.time_limit();
        let mut process = Process::spawn_with_input(command, input).map_err(cannot_run)?;
        let (mut bytes, mut buffer) = (Vec::new(), vec![0; CHUNK]);
        while self.started.elapsed() < limit.0 {
            match process.next(&mut buffer, false).map_err(cannot_run)? {
                ProcessEvent::Output(count) => bytes.extend(&buffer[..count]),
                ProcessEvent::Quiet if self.exchange.is_gone() => return Err(Failure::client_gone()),
                ProcessEvent::Quiet if process.age() > own_limit => {
                    return Err(failed(&format!("it took longer than {own_limit:?}")));
                }
                ProcessEvent::Quiet => {}
                ProcessEvent::Exited(exit) if exit.status.success() => {
                    return Ok(Output { bytes, is_cut: false });
                }
                ProcessEvent::Exited(exit) => return Err(failed(&exit.cause())),
            }
            if bytes.len() > max_bytes {
                bytes.truncate(max_bytes);
                return Ok(Output { bytes, is_cut: true });
            }
        }
        Err(Failure::fatal(FailureKind::TimeLimit, format_args!("the page took longer than {limit} ({key})")))
    }
}
