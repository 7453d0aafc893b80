//! Having git make a pack, for one client and for the store.
//!
//! A thread of its own writes the pack to the store as fast as git makes it, and the client is sent what
//! is there. So those who wait for the pack never depend on this client's pace.

use super::delivery::Delivery;
use super::inventory::Inventory;
use super::neighbour::Neighbours;
use super::order::Order;
use super::sources::Sources;
use super::store::{Draft, Turn};
use super::{PackCache, TOO_LARGE, too_large_note};
use crate::base::slots::Slot;
use crate::base::wait::{lock, notified};
use crate::git::process::{CHUNK, Event, Exit, Process};
use crate::job::run::{Queue, Work, cannot_run};
use crate::request::failure::Failure;
use std::fs::File;
use std::process::Command;
use std::sync::{Arc, Condvar, Mutex};

/// Git writes a pack in small pieces. This much is stored at once, unless git pauses.
const BATCH: usize = 2 * CHUNK;
/// Of progress that a slow client has not been sent yet. More is dropped.
const MAX_MESSAGES: usize = 16 << 10;

/// Where a pack is to be kept, and the right to make it.
pub struct Entry {
    pub key: String,
    pub sources: Sources,
    pub turn: Turn,
}

/// What the two threads tell each other.
#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    file: Option<Arc<File>>,
    length: u64,
    messages: Vec<u8>,
    is_over: bool,
    is_client_gone: bool,
}

pub struct Maker<'a> {
    pub cache: &'a PackCache<'a>,
    entry: Entry,
    shared: &'a Shared,
    slot: Slot,
}

/// The draft goes with each, since it must count against the store's size until it has been sent.
enum Outcome {
    /// With the ending of a git that failed.
    Over(Draft, Option<Exit>),
    /// The store takes no more. These bytes come next, and then what the git still has.
    Overflow(Draft, Vec<u8>, Box<Process>, Slot),
}

/// Returns the ending of a git that failed, as does [`without_keeping`].
pub fn and_keep(
    cache: &PackCache,
    order: &Order,
    mut entry: Entry,
    delivery: &mut Delivery,
) -> Result<Option<Exit>, Failure> {
    let slot = Queue::of(cache.job, Work::Pack).wait_unless(|| {
        entry.turn.show_life();
        delivery.exchange.is_gone()
    })?;
    let draft = Draft::new(&cache.store).inspect_err(|error| cache.report(error));
    let inventory = Inventory::of(cache.repository);
    if inventory.is_none() {
        cache.bypass(
            "the repository has too many files of objects, or they cannot be listed; run `git gc` in it",
        );
    }
    let (Ok(draft), Some(inventory)) = (draft, inventory) else {
        drop(entry);
        return pour(cache, &mut start(cache, order)?, delivery);
    };

    let shared = &Shared::default();
    let maker = Maker { cache, entry, shared, slot };
    let (sent, outcome) = std::thread::scope(|scope| {
        let making = std::thread::Builder::new().spawn_scoped(scope, move || {
            let _over = Over(shared);
            maker.make(order, draft, &inventory)
        });
        let making = making.map_err(cannot_run)?;
        let sent = follow(shared, delivery);
        lock(&shared.state).is_client_gone = true;
        Ok::<_, Failure>((sent, making.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))))
    })?;
    sent?;
    match outcome? {
        Outcome::Over(_draft, failed) => Ok(failed),
        Outcome::Overflow(draft, bytes, mut git, _slot) => {
            lock(&shared.state).file = None;
            drop(draft);
            delivery.send_bytes(&bytes)?;
            pour(cache, &mut git, delivery)
        }
    }
}

pub fn without_keeping(
    cache: &PackCache,
    order: &Order,
    delivery: &mut Delivery,
) -> Result<Option<Exit>, Failure> {
    let _slot = Queue::of(cache.job, Work::Pack).wait(delivery.exchange)?;
    pour(cache, &mut start(cache, order)?, delivery)
}

fn start(cache: &PackCache, order: &Order) -> Result<Process, Failure> {
    Process::spawn_with_input(&mut cache.git().subcommand(order.arguments()), &order.input)
        .map_err(cannot_run)
}

/// Straight from git to the client.
fn pour(cache: &PackCache, git: &mut Process, delivery: &mut Delivery) -> Result<Option<Exit>, Failure> {
    let mut buffer = vec![0; CHUNK];
    loop {
        cache.check_time()?;
        let event = git.next(&mut buffer, false).map_err(cannot_run)?;
        delivery.say(&git.take_new_stderr())?;
        match event {
            Event::Output(count) => delivery.send_bytes(&buffer[..count])?,
            Event::Quiet => delivery.idle()?,
            Event::Exited(exit) => return Ok(Some(exit).filter(|exit| !exit.status.success())),
        }
    }
}

/// Sends what the maker stores, until it is done.
fn follow(shared: &Shared, delivery: &mut Delivery) -> Result<(), Failure> {
    let mut position = 0;
    loop {
        let mut state = lock(&shared.state);
        if state.length == position && state.messages.is_empty() && !state.is_over {
            state = notified(&shared.changed, state);
        }
        let messages = std::mem::take(&mut state.messages);
        let (file, length, is_over) = (state.file.clone(), state.length, state.is_over);
        drop(state);

        delivery.say(&messages)?;
        match file {
            Some(file) if length > position => delivery.send_file(&file, position..length)?,
            _ if !is_over => delivery.idle()?,
            _ => {}
        }
        position = length;
        if is_over {
            return Ok(());
        }
    }
}

/// Tells the client's thread of the maker's end, whatever that is.
struct Over<'a>(&'a Shared);

impl Drop for Over<'_> {
    fn drop(&mut self) {
        lock(&self.0.state).is_over = true;
        self.0.changed.notify_one();
    }
}

impl Maker<'_> {
    fn make(mut self, order: &Order, mut draft: Draft, inventory: &Inventory) -> Result<Outcome, Failure> {
        let mut neighbours = Neighbours::of(self.cache, order, &self.entry.sources);
        let key = self.entry.key.clone();
        if let Some(mut copy) = neighbours.as_mut().and_then(|neighbours| neighbours.copy(&key, &mut self)) {
            self.show(&copy);
            self.keep(order, &mut copy, inventory);
            return Ok(Outcome::Over(copy, None));
        }

        self.carry_on()?;
        let mut git = start(self.cache, order)?;
        let (mut buffer, mut filled) = (vec![0; BATCH + CHUNK], 0);
        loop {
            let event = self.hear(&mut git, &mut buffer[filled..])?;
            self.say(&git.take_new_stderr());
            if let Event::Output(count) = event {
                filled += count;
                if filled < BATCH {
                    continue;
                }
            }
            if !self.store(&mut draft, &buffer[..filled]) {
                buffer.truncate(filled);
                // A git that has ended says so again.
                return Ok(Outcome::Overflow(draft, buffer, Box::new(git), self.slot));
            }
            filled = 0;
            match event {
                Event::Exited(exit) if exit.status.success() => break,
                Event::Exited(exit) => return Ok(Outcome::Over(draft, Some(exit))),
                _ => {}
            }
        }
        if self.keep(order, &mut draft, inventory)
            && let Some(neighbours) = neighbours
        {
            neighbours.add(&self.entry.key, &draft);
        }
        Ok(Outcome::Over(draft, None))
    }

    /// What `git` does next. While it is stopped, those who wait get no sign of life, and so give up.
    fn hear(&mut self, git: &mut Process, buffer: &mut [u8]) -> Result<Event, Failure> {
        self.carry_on()?;
        let event = git.next(buffer, false).map_err(cannot_run)?;
        if !matches!(event, Event::Quiet) || !git.is_stopped() {
            self.entry.turn.show_life();
        }
        Ok(event)
    }

    /// Fails once nobody wants the pack any more, or it has taken too long.
    fn carry_on(&self) -> Result<(), Failure> {
        if lock(&self.shared.state).is_client_gone && !self.entry.turn.is_awaited() {
            return Err(Failure::client_gone());
        }
        self.cache.check_time()
    }

    /// Runs a git whose output is not for the client. `None` if it fails, or `take` does.
    pub fn consult(
        &mut self,
        command: &mut Command,
        input: &[u8],
        mut take: impl FnMut(&[u8]) -> Option<()>,
    ) -> Option<()> {
        let (mut git, mut buffer) = (Process::spawn_with_input(command, input).ok()?, vec![0; CHUNK]);
        loop {
            match self.hear(&mut git, &mut buffer).ok()? {
                Event::Output(count) => take(&buffer[..count])?,
                Event::Quiet => {}
                Event::Exited(exit) => return exit.status.success().then_some(()),
            }
        }
    }

    fn store(&self, draft: &mut Draft, bytes: &[u8]) -> bool {
        if bytes.is_empty() {
            return true;
        }
        if draft.is_too_large_with(bytes) {
            // Or each request for it would push out half of the store in vain.
            let _ = self.cache.store.keep_note(&too_large_note(&self.entry.key), &self.cache.size_mark());
            self.cache.bypass(TOO_LARGE);
            return false;
        }
        draft
            .append(bytes)
            .inspect(|()| self.show(draft))
            .inspect_err(|error| self.cache.report(error))
            .is_ok()
    }

    fn show(&self, draft: &Draft) {
        let mut state = lock(&self.shared.state);
        (state.file, state.length) = (Some(Arc::clone(draft.file())), draft.length());
        drop(state);
        self.shared.changed.notify_one();
    }

    fn say(&self, text: &[u8]) {
        if text.is_empty() {
            return;
        }
        let mut state = lock(&self.shared.state);
        state.messages.extend(text);
        let excess = state.messages.len().saturating_sub(MAX_MESSAGES);
        state.messages.drain(..excess);
        drop(state);
        self.shared.changed.notify_one();
    }

    /// A pack during which its sources changed may show either state, so it is not kept.
    fn keep(&self, order: &Order, draft: &mut Draft, inventory: &Inventory) -> bool {
        if Sources::of(self.cache, order).as_ref() != Some(&self.entry.sources) {
            self.cache.bypass("a tag or graft changed while git made it");
            return false;
        }
        let kept = self.cache.store.keep_pack(&self.entry.key, draft, &inventory.to_bytes());
        kept.inspect_err(|error| self.cache.report(error)).is_ok()
    }
}
