//! The configuration file, read into checked values.

pub mod ldap_url;
mod units;

use crate::base::memo::{Loaded, Memo};
use crate::base::slots::Bounds;
use crate::base::stamp::{Sources, Stamp};
use crate::base::text::{self, Mistake};
use anyhow::{Context, ensure};
use ldap_url::LdapUrl;
use serde::Deserialize;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
pub use units::{Size, Time};

pub const DEFAULT_PATH: &str = "/etc/git-http-gate/config.toml";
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
    pub auth: Auth,
    pub limits: Limits,
    pub push: Push,
    pub cache: Cache,
    pub lfs: Lfs,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Auth {
    pub realm: Option<String>,
    pub htpasswd: Option<PathBuf>,
    pub groups: Option<PathBuf>,
    pub tokens: Option<PathBuf>,
    pub trust_remote_user: bool,
    pub ldap: Option<Ldap>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Eq, Hash)]
#[serde(deny_unknown_fields)]
pub struct Ldap {
    pub url: LdapUrl,
    pub bind_dn: Option<String>,
    pub bind_password_file: Option<PathBuf>,
    pub group_base: Option<String>,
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
    pub queue: usize,
    pub queue_time: Time,
    pub idle_time: Time,
    pub run_time: Time,
    pub failed_logins: NonZeroUsize,
    pub failed_login_time: Time,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Push {
    /// A program and its arguments.
    pub policy: Option<Vec<PathBuf>>,
    pub policy_time: Time,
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
            queue: 512,
            queue_time: Time::seconds::<30>(),
            // A client says nothing while it compresses a large push, which can take minutes.
            idle_time: Time::seconds::<600>(),
            run_time: Time::seconds::<{ 12 * 3600 }>(),
            failed_logins: count(10),
            failed_login_time: Time::seconds::<300>(),
        }
    }
}

impl Default for Push {
    fn default() -> Self {
        Self { policy: None, policy_time: Time::seconds::<30>() }
    }
}

impl Default for Cache {
    fn default() -> Self {
        Self { enabled: true, size: Size(1 << 30), dir: None, login_time: Time::seconds::<60>() }
    }
}

impl Limits {
    /// The bounds for a kind of work of which `running` may go on at once.
    pub fn bounds(&self, running: NonZeroUsize) -> Bounds {
        Bounds { running: running.get(), waiting: self.queue, patience: self.queue_time.0 }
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
}

impl Config {
    fn load(path: &Path, sources: &mut Sources) -> anyhow::Result<Self> {
        let bytes = text::read(path, sources)?;
        let mut config = Self::parse(&bytes).map_err(|mistake| mistake.in_file(path))?;
        config.validate().with_context(|| path.display().to_string())?;
        config.anchor(&std::path::absolute(path)?);
        Ok(config)
    }

    fn parse(bytes: &[u8]) -> Result<Self, Mistake> {
        // The parser's full message quotes the line, which might hold a misplaced password.
        toml::from_str(text::utf8(bytes)?).map_err(|error| Mistake {
            line: text::line_at(bytes, error.span().map_or(0, |span| span.start)),
            message: error.message().trim().replace('\n', "; "),
        })
    }

    fn validate(&self) -> anyhow::Result<()> {
        let unquotable = |c: char| c.is_control() || c == '"' || c == '\\';
        ensure!(
            !self.auth.realm().contains(unquotable),
            "auth.realm cannot hold quotes, backslashes or control characters"
        );
        ensure!(
            self.root.as_ref().is_none_or(|root| !root.as_os_str().is_empty()),
            "root is empty; name a folder, or write \".\" for this file's own"
        );
        ensure!(
            self.push.policy.as_ref().is_none_or(|policy| !policy.is_empty()),
            "push.policy is empty; name a program or remove the key"
        );
        let is_web = |url: &String| url.starts_with("http://") || url.starts_with("https://");
        ensure!(self.lfs.url.as_ref().is_none_or(is_web), "lfs.url must start with https:// or http://");
        if let Some(ldap) = &self.auth.ldap {
            ensure!(
                ldap.bind_dn.is_some() == ldap.bind_password_file.is_some(),
                "auth.ldap needs both bind_dn and bind_password_file, or neither"
            );
            ensure!(!(ldap.starttls && ldap.url.tls), "auth.ldap.starttls needs an ldap:// URL");
            ensure!(
                ldap.ca_file.is_none() || ldap.starttls || ldap.url.tls,
                "auth.ldap.ca_file has no effect without TLS; use ldaps:// or set starttls = true"
            );
        }
        Ok(())
    }

    /// Makes relative paths start at the folder of `file`.
    fn anchor(&mut self, file: &Path) {
        let folder = file.parent().unwrap_or(file);
        let Auth { htpasswd, groups, tokens, ldap, .. } = &mut self.auth;
        let mut paths = vec![&mut self.root, &mut self.git, &mut self.acl, &mut self.cache.dir];
        paths.extend([htpasswd, groups, tokens]);
        paths.extend(ldap.iter_mut().flat_map(|ldap| [&mut ldap.bind_password_file, &mut ldap.ca_file]));
        let policy = self.push.policy.iter_mut().flatten().take(1);
        for path in paths.into_iter().flatten().chain(policy) {
            *path = folder.join(&path);
        }
        self.file = Some(file.to_owned());
    }
}

/// The configurations in use: one for each site.
#[derive(Default)]
pub struct Configs(Memo<Option<PathBuf>, Config>);

impl Configs {
    /// The file `named`, else the default file if there is one, else the defaults.
    pub fn get(&self, named: Option<&Path>) -> anyhow::Result<Arc<Loaded<Config>>> {
        self.0.get(named.map(Path::to_owned), |sources| match named {
            Some(path) if path.as_os_str().is_empty() => anyhow::bail!("{VARIABLE} is set but empty"),
            Some(path) => Config::load(path, sources),
            None => {
                let path = Path::new(DEFAULT_PATH);
                // A file that we may not look at, or a link to a missing one, is not "no file".
                if sources.watch(path) == Stamp::Absent(libc::ENOENT) && !path.is_symlink() {
                    return Ok(Config::default());
                }
                Config::load(path, sources)
            }
        })
    }
}
