//! The hooks that `git receive-pack` would run without the guard, and the settings that route them
//! through it.

use super::files::PRE_RECEIVE;
use crate::git::config_files::{boolean, expand, number};
use crate::git::process::Query;
use crate::job::Job;
use crate::repository::Repository;
use anyhow::Context;
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const KEYS: &str = r"^(core\.hookspath|gc\.auto|maintenance\.auto|hook\..*)$";

#[derive(Default)]
pub struct SiteHooks {
    /// The hook files are here.
    pub folder: PathBuf,
    /// Git 2.54 and later take these hooks from their configuration. The key is the hook's name.
    configured: BTreeMap<BString, ConfiguredHook>,
    is_pre_receive_disabled: bool,
    /// Whether the site sets `maintenance.auto`.
    decides_maintenance: bool,
    is_gc_disabled: bool,
}

#[derive(Default)]
struct ConfiguredHook {
    command: Option<BString>,
    events: Vec<BString>,
}

impl SiteHooks {
    /// Git is asked, since a wrapper around it may add settings that no file shows.
    ///
    /// `git rev-parse --git-path hooks` would not do: it starts a relative `core.hooksPath` at the work
    /// tree, and receive-pack starts it at the git directory.
    pub fn ask(job: &Job, repository: &Repository) -> anyhow::Result<Query> {
        Query::start(&mut job.git_in(repository).read_config(["--null", "--get-regexp", KEYS]))
    }

    /// `query` comes from [`Self::ask`].
    pub fn from_answer(query: Query, job: &Job, repository: &Repository) -> anyhow::Result<Self> {
        let listing = query.optional_output()?.unwrap_or_default();

        let (mut hooks, mut hooks_path) = (Self::default(), None);
        for entry in listing.split_str("\0") {
            let (key, value) = entry.split_once_str("\n").map_or((entry, None), |(k, v)| (k, Some(v)));
            match key {
                b"core.hookspath" => hooks_path = value,
                b"gc.auto" => hooks.is_gc_disabled = value.and_then(number).is_none_or(|count| count == 0),
                b"maintenance.auto" => hooks.decides_maintenance = true,
                b"hook.pre-receive.enabled" => hooks.is_pre_receive_disabled = boolean(value) == Some(false),
                _ => hooks.add_configured(key, value.unwrap_or_default()),
            }
        }
        hooks.folder = repository.dir.join(folder(job, repository, hooks_path)?);
        Ok(hooks)
    }

    fn add_configured(&mut self, key: &[u8], value: &[u8]) {
        let Some((name, field)) = key.strip_prefix(b"hook.").and_then(|key| key.rsplit_once_str(".")) else {
            return;
        };
        let hook = self.configured.entry(name.into()).or_default();
        match field {
            b"command" => hook.command = Some(value.into()),
            b"event" if value.is_empty() => hook.events.clear(),
            b"event" => hook.events.push(value.into()),
            _ => {}
        }
    }

    /// Lists each configured hook's name and shell command.
    pub fn commands(&self) -> impl Iterator<Item = (&BString, &BString)> {
        self.configured.iter().filter_map(|(name, hook)| Some((name, hook.command.as_ref()?)))
    }

    /// Returns a configuration file with which git takes its hook files from `folder`. In place of
    /// each of [`Self::commands`], git then runs the program that `replacement` names for its number.
    pub fn redirected(&self, folder: &Path, replacement: impl Fn(usize) -> PathBuf) -> Vec<u8> {
        // A push that fails before `pre-receive` leaves this file in force. It then gets no gc, which
        // would miss the site's `pre-auto-gc`.
        let mut text = format!("[core]\nhooksPath = {}\n[gc]\nauto = 0\n", folder.display()).into_bytes();
        // Git 2.55 would take that to mean no maintenance after any push.
        if !self.decides_maintenance && !self.is_gc_disabled {
            text.extend(b"[maintenance]\nauto = true\n");
        }
        for (number, (name, _)) in self.commands().enumerate() {
            text.extend(section(name));
            text.extend(format!("command = {}\n", replacement(number).display()).as_bytes());
        }
        if self.is_pre_receive_disabled {
            text.extend(self.with_only_the_guard_enabled());
        }
        text
    }

    /// Git promises that no hook of a disabled event runs, and the guard must.
    fn with_only_the_guard_enabled(&self) -> Vec<u8> {
        let mut text = [section(PRE_RECEIVE.as_bytes()), b"enabled = true\n".into()].concat();
        for (name, hook) in &self.configured {
            if hook.events.iter().any(|event| event == PRE_RECEIVE) {
                text.extend(section(name));
                text.extend(b"event =\n");
                for event in hook.events.iter().filter(|event| *event != PRE_RECEIVE) {
                    text.extend([&b"event = "[..], &quoted(event), b"\n"].concat());
                }
            }
        }
        text
    }
}

/// Returns the folder of the hook files, which may be relative to the git directory.
fn folder(job: &Job, repository: &Repository, hooks_path: Option<&[u8]>) -> anyhow::Result<PathBuf> {
    let variables = job.request.variables;
    match hooks_path {
        None => Ok(variables.path("GIT_COMMON_DIR").unwrap_or(&repository.common).join("hooks")),
        // Git puts a slash and the hook's name after it.
        Some(b"") => Ok("/".into()),
        Some(path) => expand(path, &job.allowed.settings.program, variables)
            .with_context(|| format!("git cannot expand core.hooksPath = {:?}", path.as_bstr())),
    }
}

fn section(hook: &[u8]) -> Vec<u8> {
    [&b"[hook "[..], &quoted(hook), b"]\n"].concat()
}

fn quoted(text: &[u8]) -> Vec<u8> {
    [&b"\""[..], &text.replace("\\", "\\\\").replace("\"", "\\\"").replace("\n", "\\n"), b"\""].concat()
}
