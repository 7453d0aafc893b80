//! Git's own replies, kept for as long as nothing that they depend on has changed.
//!
//! A reply is filed under the request, and marked with the stamps that its sources had before git
//! started. No change gives a file an earlier stamp back, so a reply during which something changed
//! has a mark that no later request can match.

mod contents;
mod reply;
mod shelf;

use super::job::Job;
use super::stream::{Run, Work};
use crate::base::memo::Memo;
use crate::base::metrics::{CACHE_HITS, CACHE_MISSES};
use crate::config;
use crate::git::process::Ending;
use crate::repository::Repository;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use sha2::{Digest as _, Sha256};
use shelf::{Place, Shelf};
use std::hash::{Hash, Hasher};
use std::path::PathBuf;
use std::sync::Arc;

type Digest = [u8; 32];

/// With these, git reads or writes in places that are not watched.
const UNWATCHED: [&str; 7] = [
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_COMMON_DIR",
    "GIT_GRAFT_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_SHALLOW_FILE",
    "GIT_TRACE",
    "GIT_TRACE_PACKET",
];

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

#[derive(Clone, Copy)]
pub struct Key {
    request: Digest,
    sources: Digest,
}

#[derive(Default)]
pub struct Cache {
    contents: Memo<PathBuf, Digest>,
    shelf: Arc<Shelf>,
}

/// Where replies go that are too large for memory.
pub fn folder(config: &config::Cache) -> PathBuf {
    // Not /tmp, which is often memory.
    let named = || ["CACHE_DIRECTORY", "TMPDIR"].into_iter().find_map(std::env::var_os).map(PathBuf::from);
    config.dir.clone().or_else(named).unwrap_or_else(|| "/var/tmp".into())
}

impl Cache {
    /// `None` if the reply must come from a git of its own.
    pub fn key(&self, job: &Job, at: &Repository, question: Question) -> Option<Key> {
        let (settings, variables) = (job.allowed.settings, job.request.variables);
        let is_personal =
            settings.advertises_session || (question.work == Work::Pack && settings.hooks_packs);
        if !job.config.cache.enabled
            || is_personal
            || UNWATCHED.iter().any(|name| variables.get(name).is_some())
        {
            return None;
        }
        let settings = settings.sources.stamps()?;
        let contents = match question.depends {
            Depends::OnSettings => None,
            Depends::OnContents => {
                let watch = |sources: &mut _| {
                    contents::watch(at, sources).and_then(|()| sources.stamps().map(digest)).ok_or(())
                };
                Some(**self.contents.get(at.dir.clone(), watch).ok()?)
            }
        };
        let request = digest((&at.dir, question.body, job.request.protocol(), variables.steering_git()));
        Some(Key { request, sources: digest((settings, contents)) })
    }

    /// Sends the reply for `key`: a kept one, one that is being made, or a new one from `run`.
    pub fn answer(
        &self,
        key: Key,
        config: &config::Cache,
        run: impl FnOnce() -> Result<Run, Failure>,
        exchange: &mut Exchange,
    ) -> Result<Ending, Failure> {
        let place = self.shelf.look_up(key, config);
        if matches!(place, Place::Taken(_)) { &CACHE_HITS } else { &CACHE_MISSES }.add(1);
        match place {
            Place::Taken(reader) => reader.send_to(exchange),
            Place::Unusable => run()?.pour_into(exchange),
            Place::New(writer, reader) => {
                writer.start(run());
                reader.send_to(exchange)
            }
        }
    }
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
