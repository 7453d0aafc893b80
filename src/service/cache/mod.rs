//! Git's own replies, kept for as long as nothing that they depend on has changed.
//!
//! A reply is filed under the request, and marked with the stamps that its sources had before git
//! started. No change gives a file an earlier stamp back, so a reply during which something changed
//! has a mark that no later request can match.

mod contents;
mod disk;
mod reply;
mod shelf;

pub use disk::folder;

use super::job::Job;
use super::stream::{Run, Work};
use crate::base::metrics::{CACHE_HITS, CACHE_MISSES};
use crate::base::stamp::{Sources, Stamp};
use crate::config;
use crate::git::process::Ending;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use contents::Contents;
use sha2::{Digest as _, Sha256};
use shelf::{Label, Place, Shelf};
use std::hash::{Hash, Hasher};
use std::path::PathBuf;
use std::sync::Arc;

type Digest = [u8; 32];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Depends {
    OnSettings,
    /// And on the settings.
    OnContents,
}

/// A request to `git upload-pack`.
#[derive(Clone, Copy)]
pub struct Question {
    pub work: Work,
    pub depends: Depends,
    /// `None` for an advertisement.
    pub body: Option<Digest>,
}

pub struct Key<'a> {
    label: Label,
    work: Work,
    settings: &'a [(PathBuf, Stamp)],
}

#[derive(Default)]
pub struct Cache {
    contents: Contents,
    shelf: Arc<Shelf>,
}

impl Cache {
    /// `None` if the reply must come from a git of its own.
    pub fn key<'a>(&self, job: &Job<'a>, at: &Repository, question: Question) -> Option<Key<'a>> {
        let (settings, variables) = (job.allowed.settings, job.request.variables);
        let is_personal =
            settings.advertises_session || (question.work == Work::Pack && settings.hooks_packs);
        if !job.config.cache.enabled || is_personal || !settings.allow_caching() {
            return None;
        }
        let settings = settings.sources.stamps()?;
        let contents = match question.depends {
            Depends::OnSettings => None,
            Depends::OnContents => Some(self.contents.digest(at)?),
        };
        let request = digest((&at.dir, question.body, job.request.protocol(), variables.steering_git()));
        let label = Label { request, sources: digest((settings, contents)) };
        Some(Key { label, work: question.work, settings })
    }

    /// Sends the reply for `key`: a kept one, one that is being made, or a new one from `run`.
    pub fn answer(
        &self,
        key: Key,
        config: &config::Cache,
        run: impl FnOnce() -> Result<Run, Failure>,
        exchange: &mut Exchange,
    ) -> Result<Ending, Failure> {
        let place = self.shelf.look_up(key.label, key.work == Work::Pack, config);
        if matches!(place, Place::Taken(_)) { &CACHE_HITS } else { &CACHE_MISSES }.add(1);
        match place {
            Place::Taken(reader) => reader.send_to(exchange),
            Place::Unusable => run()?.pour_into(exchange),
            Place::New(writer, reader) => {
                writer.start(around_missing(key.settings), run());
                reader.send_to(exchange)
            }
        }
    }
}

/// The one stamp that can come back is that of a missing file. If a file comes and goes while git runs,
/// only the nearest folder above it shows that.
fn around_missing(stamps: &[(PathBuf, Stamp)]) -> Sources {
    let mut folders = Sources::default();
    for (path, _) in stamps.iter().filter(|(_, stamp)| stamp.file_type().is_none()) {
        path.ancestors().skip(1).find(|folder| folders.watch(folder).file_type().is_some());
    }
    folders
}

fn digest(value: impl Hash) -> Digest {
    struct Strong(Sha256);

    impl Hasher for Strong {
        fn write(&mut self, bytes: &[u8]) {
            // Each piece is framed, since paths hash their segments with nothing between them.
            self.0.update((bytes.len() as u32).to_le_bytes());
            self.0.update(bytes);
        }

        fn finish(&self) -> u64 {
            self.0.clone().finalize().iter().fold(0, |short, byte| short << 8 | u64::from(*byte))
        }
    }

    let mut hasher = Strong(Sha256::new());
    value.hash(&mut hasher);
    hasher.0.finalize().into()
}
