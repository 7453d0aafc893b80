//! The part of git's configuration that the gate acts on.

use super::config_files::{CONDITION, ConfigEntry, ConfigFiles, ConfigQuery, boolean, expand, number};
use super::maintenance::{self, MaintenanceSettings};
use super::{GitCommand, program, recognised};
use crate::base::Lifetime;
use crate::base::log::{sanitize_line, warn_once};
use crate::base::memo::{Loaded, Memo};
use crate::config::Config;
use crate::request::failure::Failure;
use crate::request::route::Service;
use crate::request::variables::Variables;
use anyhow::{Context, Result};
use bstr::{BString, ByteSlice};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// This is git-http-backend's default for `http.maxRequestBuffer`.
const MAX_REQUEST: u64 = 10 << 20;
/// This is git's default for `uploadpack.keepAlive`.
const KEEP_ALIVE: Duration = Duration::from_secs(5);

const KEYS: [&str; 15] = [
    "core.fsync",
    "core.fsyncmethod",
    "http.getanyfile",
    "http.uploadpack",
    "http.receivepack",
    "http.uploadarchive",
    "http.maxrequestbuffer",
    "safe.directory",
    "core.repositoryformatversion",
    "uploadpack.packobjectshook",
    "uploadpack.keepalive",
    "transfer.advertisesid",
    "receive.advertisepushoptions",
    "receive.shallowupdate",
    "init.defaultbranch",
];

pub(super) fn is_wanted(key: &[u8]) -> bool {
    key.starts_with(b"extensions.")
        || maintenance::is_wanted(key)
        || KEYS.iter().any(|known| known.as_bytes() == key)
}

#[derive(Debug, Default)]
pub struct Settings {
    pub program: PathBuf,
    get_any_file: Option<bool>,
    upload_pack: Option<bool>,
    receive_pack: Option<bool>,
    upload_archive: Option<bool>,
    /// The body of a fetch or archive request may have this many bytes.
    pub max_request: u64,
    safe_directories: Vec<PathBuf>,
    /// The repository has a format that some gits refuse.
    pub has_extensions: bool,
    pub uses_reftable: bool,
    pub uses_sha256: bool,
    pub has_precious_objects: bool,
    /// `uploadpack.packObjectsHook` must see each fetch.
    pub has_pack_objects_hook: bool,
    /// A client that waits for a pack may hear nothing for this long.
    pub keep_alive: Option<Duration>,
    /// Each reply names the process that made it.
    pub advertises_session: bool,
    pub advertises_push_options: bool,
    /// A push from a shallow clone may make the repository shallow.
    pub takes_shallow_updates: bool,
    pub maintenance: MaintenanceSettings,
    fsync: Option<BString>,
    has_fsync_method: bool,
    pub default_branch: Option<BString>,
    /// An `includeIf` may give other settings to a repository with the same file.
    pub has_conditions: bool,
    /// This names a repository extension or a variable of git's whose effect the gate does not
    /// know.
    pub unrecognised: Option<String>,
}

impl Settings {
    /// Returns `None` if the gate knows all the places that git reads.
    pub fn why_nothing_is_cached(&self) -> Option<String> {
        let setting = self.unrecognised.as_ref()?;
        Some(format!("nothing is cached where {setting} is set, since the gate does not know its effect"))
    }

    /// Whether refs are in git's usual files, which [`crate::repository::refs`] can read.
    pub fn has_ref_files(&self) -> bool {
        !self.uses_reftable && self.unrecognised.is_none()
    }

    /// Whether anything may be cached. If not, the log says why, once.
    pub fn allow_caching(&self) -> bool {
        self.why_nothing_is_cached().map(warn_once).is_none()
    }

    /// Returns the `http.*` key for a service, or for the dumb protocol, if it is set.
    pub fn enables(&self, service: Option<Service>) -> Option<bool> {
        match service {
            None => self.get_any_file,
            Some(Service::UploadPack) => self.upload_pack,
            Some(Service::ReceivePack) => self.receive_pack,
            Some(Service::UploadArchive) => self.upload_archive,
        }
    }

    /// Whether changes must be on the disk before they are reported. Only `core.fsync = none` says no.
    pub fn is_durable(&self) -> bool {
        self.fsync.as_ref().is_none_or(|components| components.trim() != b"none")
    }

    /// Makes `git` sync the objects and refs that it writes, unless the site has its own `core.fsync`.
    pub fn make_durable(&self, git: GitCommand) -> GitCommand {
        if self.fsync.is_some() {
            return git;
        }
        let git = git.default_config("core.fsync", "objects,derived-metadata,reference");
        if self.has_fsync_method { git } else { git.default_config("core.fsyncMethod", "batch") }
    }

    /// Whether `safe.directory` covers this canonical path.
    pub fn calls_safe(&self, dir: &Path) -> bool {
        let real = |path: &Path| path.is_absolute().then(|| path.canonicalize().ok()).flatten();
        self.safe_directories.iter().any(|safe| match safe.parent().filter(|_| safe.ends_with("*")) {
            Some(folder) => safe == Path::new("*") || real(folder).is_some_and(|f| dir.starts_with(f)),
            None => real(safe).is_some_and(|safe| safe == dir),
        })
    }

    fn apply(&mut self, ConfigEntry { key, value, local }: ConfigEntry, variables: &Variables) -> Result<()> {
        let text = value.as_deref().map_or(&[][..], Vec::as_slice);
        let bad = |kind| format!("bad {kind} config value '{}' for '{key}'", sanitize_line(text));
        let flag = || boolean(value.as_ref().map(|_| text)).with_context(|| bad("boolean"));
        match key.to_str().unwrap_or_default() {
            "http.getanyfile" => self.get_any_file = Some(flag()?),
            "http.uploadpack" => self.upload_pack = Some(flag()?),
            "http.receivepack" => self.receive_pack = Some(flag()?),
            "http.uploadarchive" => self.upload_archive = Some(flag()?),
            "http.maxrequestbuffer" => {
                self.max_request = number(text).with_context(|| bad("numeric") + ": invalid unit")?
            }
            "safe.directory" if local => {}
            "safe.directory" if text.is_empty() => self.safe_directories.clear(),
            "safe.directory" => self.safe_directories.extend(expand(text, &self.program, variables)),
            "core.repositoryformatversion" => self.has_extensions |= text != b"0",
            "uploadpack.packobjectshook" => self.has_pack_objects_hook = true,
            "uploadpack.keepalive" => {
                self.keep_alive = number(text).filter(|seconds| *seconds > 0).map(Duration::from_secs)
            }
            "transfer.advertisesid" => self.advertises_session = flag().unwrap_or(true),
            "receive.advertisepushoptions" => self.advertises_push_options = flag().unwrap_or(false),
            "receive.shallowupdate" => self.takes_shallow_updates = flag().unwrap_or(false),
            "core.fsync" => self.fsync = Some(text.into()),
            "core.fsyncmethod" => self.has_fsync_method = true,
            "init.defaultbranch" => self.default_branch = value,
            CONDITION => self.has_conditions = true,
            _ if maintenance::is_wanted(&key) => self.maintenance.set(key, value),
            extension if local => {
                self.has_extensions = true;
                self.uses_reftable |= extension == "extensions.refstorage" && text != b"files";
                self.uses_sha256 |= extension == "extensions.objectformat" && text == b"sha256";
                self.has_precious_objects |=
                    extension == "extensions.preciousobjects" && flag().unwrap_or(true);
                if !recognised::is_known_extension(extension, text) {
                    self.unrecognised = Some(format!("{} = {}", sanitize_line(&key), sanitize_line(text)));
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// Settings depend on the repository, the configured git, and the variables that steer it.
type Key = (Option<PathBuf>, Option<PathBuf>, Vec<u8>);

pub struct SettingsCache {
    files: ConfigFiles,
    known: Memo<Key, Settings>,
}

impl SettingsCache {
    pub fn new(lifetime: Lifetime) -> Self {
        Self { files: ConfigFiles::new(lifetime), known: Memo::default() }
    }

    /// `repository` is a git directory and its common directory.
    pub fn get(
        &self,
        repository: Option<(&Path, &Path)>,
        variables: &Variables,
        config: &Config,
    ) -> Result<Arc<Loaded<Settings>>, Failure> {
        let key = (repository.map(|(dir, _)| dir.to_owned()), config.git.clone(), variables.cache_key());
        self.known.get(key, |sources| {
            let program = program::find(config, variables, sources)
                .map_err(|error| Failure::internal("the server cannot run git", error))?;
            let query = ConfigQuery { program: &program, variables, repository, wanted: is_wanted };
            let unusable = |error| Failure::internal("git's configuration cannot be read", error);
            let entries = self.files.entries(&query, sources).map_err(unusable)?;

            let mut settings = Settings {
                program,
                max_request: MAX_REQUEST,
                keep_alive: Some(KEEP_ALIVE),
                ..Settings::default()
            };
            entries.into_iter().try_for_each(|entry| settings.apply(entry, variables)).map_err(unusable)?;
            settings.unrecognised = settings.unrecognised.or_else(|| recognised::unknown_variable(variables));
            if let Some(text) = variables.get("GIT_HTTP_MAX_REQUEST_BUFFER") {
                settings.max_request = number(text)
                    .ok_or_else(|| Failure::misconfigured("failed to parse GIT_HTTP_MAX_REQUEST_BUFFER"))?;
            }
            Ok(settings)
        })
    }
}
