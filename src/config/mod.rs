//! The configuration file, read into checked values.
//!
//! Start with [`Config`], whose fields are the file's keys, and [`Configs`], which loads it.
//! `units`, `ldap_url` and `web` parse parts of it, and `conflicts` finds values that cannot work.
//! `diagnose` turns the parser's errors into advice, with what `keys` knows about each key.

mod conflicts;
mod diagnose;
mod keys;
pub mod ldap_url;
mod units;
mod web;

use crate::base::memo::{Loaded, Memo};
use crate::base::slots::QueueLimits;
use crate::base::stamp::{SourceFiles, Stamp};
use crate::base::text::{self, FileErrors};
use anyhow::Context;
pub use diagnose::ParsedConfig;
use ldap_url::LdapUrl;
use serde::Deserialize;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
pub use units::{Size, Time};
pub use web::Web;

pub const DEFAULT_PATH: &str = "/etc/git-http-gate/config.toml";
/// `init` gives its configuration this name, and starts it with [`INIT_MARK`].
pub const INIT_FILE: &str = "config.toml";
pub const INIT_MARK: &str = "# Made by `git-http-gate init`.";
pub const VARIABLE: &str = "GIT_HTTP_GATE_CONFIG";

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The file that this came from, if any.
    #[serde(skip)]
    pub file: Option<PathBuf>,
    pub root: Option<PathBuf>,
    pub export_all: Option<bool>,
    pub trust_root: bool,
    pub git: Option<PathBuf>,
    pub acl: Option<PathBuf>,
    /// Read it through [`Self::public_url`].
    url: Option<String>,
    pub audit: Option<PathBuf>,
    pub auth: Auth,
    pub limits: Limits,
    pub push: Push,
    pub cache: Cache,
    pub lfs: Lfs,
    pub ssh: Ssh,
    pub upkeep: Upkeep,
    pub web: Web,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Auth {
    pub realm: Option<String>,
    pub htpasswd: Option<PathBuf>,
    pub groups: Option<PathBuf>,
    pub tokens: Option<PathBuf>,
    /// The variable in which the web server lists the groups of the user it vouches for.
    pub groups_variable: Option<String>,
    pub trust_remote_user: bool,
    /// The realms and domains that are taken off the names which the web server sends.
    pub domains: Vec<String>,
    /// Whether people manage their own tokens and keys.
    pub self_service: bool,
    token_time: Option<Time>,
    pub ldap: Option<Ldap>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Eq, Hash)]
#[serde(deny_unknown_fields)]
pub struct Ldap {
    pub url: LdapUrl,
    pub bind_dn: Option<String>,
    pub bind_password_file: Option<PathBuf>,
    pub group_base: Option<String>,
    /// The DN of the OpenLDAP password policy for users who name none.
    pub default_policy: Option<String>,
    pub follow_aliases: Option<bool>,
    /// The attribute that holds a user's public SSH keys.
    pub key_attribute: Option<String>,
    #[serde(default)]
    pub starttls: bool,
    pub ca_file: Option<PathBuf>,
    #[serde(default = "Time::seconds::<5>")]
    pub timeout: Time,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub push_size: Size,
    pub connections: NonZeroUsize,
    pub requests: NonZeroUsize,
    pub packs: NonZeroUsize,
    pub pushes: NonZeroUsize,
    pub pages: NonZeroUsize,
    pub queue: usize,
    pub queue_time: Time,
    pub idle_time: Time,
    pub run_time: Time,
    pub page_time: Time,
    pub failed_logins: NonZeroUsize,
    pub failed_login_time: Time,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Push {
    /// This is a program followed by its arguments.
    pub policy: Option<Vec<PathBuf>>,
    pub policy_time: Time,
    /// Overwritten tips, deleted refs and deleted repositories can be restored for this long.
    pub keep: Option<Time>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cache {
    pub enabled: bool,
    pub size: Size,
    pub dir: Option<PathBuf>,
    pub login_time: Time,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lfs {
    pub enabled: bool,
    pub url: Option<String>,
    pub require_objects: bool,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ssh {
    /// A folder of `USER.pub` files.
    pub keys: Option<PathBuf>,
    /// The account and host that clients connect to, as in `git@git.example.com`.
    pub url: Option<String>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Upkeep {
    /// Whether repositories are packed after pushes.
    pub enabled: bool,
}

impl Default for Limits {
    fn default() -> Self {
        let count = |count| NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN);
        Self {
            push_size: Size(16 << 30),
            connections: count(4096),
            requests: count(256),
            packs: count(32),
            pushes: count(64),
            pages: count(8),
            queue: 512,
            queue_time: Time::seconds::<30>(),
            // A client says nothing while it compresses a large push, which can take minutes.
            idle_time: Time::seconds::<600>(),
            run_time: Time::seconds::<{ 12 * 3600 }>(),
            page_time: Time::seconds::<60>(),
            failed_logins: count(10),
            failed_login_time: Time::seconds::<300>(),
        }
    }
}

impl Default for Push {
    fn default() -> Self {
        Self { policy: None, policy_time: Time::seconds::<30>(), keep: None }
    }
}

impl Default for Cache {
    fn default() -> Self {
        Self { enabled: true, size: Size(1 << 30), dir: None, login_time: Time::seconds::<60>() }
    }
}

impl Limits {
    /// Returns the bounds for a kind of work of which `running` may go on at once.
    pub fn bounds(&self, running: NonZeroUsize) -> QueueLimits {
        QueueLimits { running: running.get(), waiting: self.queue, timeout: self.queue_time.0 }
    }

    /// How long a connection may take to send a request's head, or stay open without one.
    pub fn head_time(&self) -> Duration {
        self.idle_time.0.min(Duration::from_secs(60))
    }
}

impl Auth {
    /// Whether the gate checks credentials itself.
    pub fn has_logins(&self) -> bool {
        self.htpasswd.is_some() || self.tokens.is_some() || self.ldap.is_some()
    }

    pub fn realm(&self) -> &str {
        self.realm.as_deref().unwrap_or("Git")
    }

    /// The longest life of a token that people make for themselves.
    pub fn token_time(&self) -> Time {
        self.token_time.unwrap_or(Time::seconds::<{ 90 * 24 * 3600 }>())
    }
}

impl Config {
    /// Returns the URL under which clients reach the root, with no slash at its end.
    pub fn public_url(&self) -> Option<&str> {
        self.url.as_deref().or(self.lfs.url.as_deref()).map(|url| url.trim_end_matches('/'))
    }

    /// Returns the attribute in which the directory keeps SSH keys.
    pub fn key_attribute(&self) -> Option<&str> {
        self.auth.ldap.as_ref()?.key_attribute.as_deref()
    }

    fn load(path: &Path, sources: &mut SourceFiles) -> anyhow::Result<Self> {
        let ParsedConfig { config, mistakes } = Self::read(path, &text::read(path, sources)?)?;
        FileErrors::refuse(path, mistakes)?;
        config.context("the configuration cannot be read")
    }

    /// Parses `bytes` as if they were the file at `path`.
    pub fn read(path: &Path, bytes: &[u8]) -> std::io::Result<ParsedConfig> {
        let mut reading = diagnose::read(bytes);
        if let Some(config) = &mut reading.config {
            config.resolve_relative_paths(&std::path::absolute(path)?);
        }
        Ok(reading)
    }

    /// Makes relative paths start at the folder of `file`.
    fn resolve_relative_paths(&mut self, file: &Path) {
        let folder = file.parent().unwrap_or(file);
        let Auth { htpasswd, groups, tokens, ldap, .. } = &mut self.auth;
        let mut paths = vec![&mut self.root, &mut self.git, &mut self.acl, &mut self.cache.dir];
        paths.extend([htpasswd, groups, tokens, &mut self.audit, &mut self.ssh.keys]);
        paths.extend([&mut self.web.cgit, &mut self.web.cgit_config]);
        paths.extend(ldap.iter_mut().flat_map(|ldap| [&mut ldap.bind_password_file, &mut ldap.ca_file]));
        let policy = self.push.policy.iter_mut().flatten().take(1);
        for path in paths.into_iter().flatten().chain(policy) {
            *path = folder.join(&path);
        }
        self.file = Some(file.to_owned());
    }
}

/// Returns the file `named`, or else the default file if there is one.
pub fn locate<'a>(named: Option<&'a Path>, sources: &mut SourceFiles) -> anyhow::Result<Option<&'a Path>> {
    let default = Path::new(DEFAULT_PATH);
    match named {
        Some(path) if path.as_os_str().is_empty() => {
            anyhow::bail!("{VARIABLE} is set but empty; set it to a file's path, or unset it")
        }
        Some(path) => Ok(Some(path)),
        // A file that we may not look at, or a link to a missing one, is not "no file".
        None if sources.watch(default) == Stamp::Absent(libc::ENOENT) && !default.is_symlink() => Ok(None),
        None => Ok(Some(default)),
    }
}

/// Caches the configurations in use, one for each site.
#[derive(Default)]
pub struct Configs(Memo<Option<PathBuf>, Config>);

impl Configs {
    /// Loads the file that [`locate`] finds, or else returns the defaults.
    pub fn get(&self, named: Option<&Path>) -> anyhow::Result<Arc<Loaded<Config>>> {
        self.0.get(named.map(Path::to_owned), |sources| match locate(named, sources)? {
            Some(path) => Config::load(path, sources),
            None => Ok(Config::default()),
        })
    }
}
