//! The account that the gate runs as. Root passes every permission and fails git's ownership check, so
//! what root sees says little about what a request gets.

use crate::base::Lifetime;
use crate::base::log::to_stderr;
use crate::base::owner::Owner;
use crate::base::stamp::SourceFiles;
use crate::base::text;
use crate::config::{self, Config};
use crate::gate::Gate;
use crate::git::process;
use crate::repository::{self, Repositories};
use crate::request::{self, Location, variables::Variables};
use anyhow::{Context, Result, ensure};
use rustix::process::geteuid;
use std::fmt;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;
use std::process::Command;

#[derive(clap::Args, Default)]
pub struct AccountOption {
    /// For root: the account that the gate runs as [default: the owner of the repositories]
    #[arg(long = "as", value_name = "ACCOUNT", global = true)]
    account: Option<String>,
}

pub struct GateUser {
    name: String,
    owner: Owner,
    groups: Vec<u32>,
    home: String,
    is_guessed: bool,
}

impl AccountOption {
    /// Returns the account to act as, or `None` if this process is to stay who it is.
    pub fn find(&self, gate: &Gate) -> Result<Option<GateUser>> {
        let Some(name) = &self.account else { return Ok(GateUser::guess(gate)) };
        let user = GateUser::named(name).with_context(|| format!("this machine has no account {name:?}"))?;
        if user.owner.uid == geteuid().as_raw() {
            return Ok(None);
        }
        ensure!(geteuid().is_root(), "only root can act as {name}; put `sudo` before the command");
        Ok(Some(user))
    }

    /// Returns the account for a command that makes files under the root. Those must not be root's,
    /// even where the repositories' owner may not be the one who runs the gate.
    pub fn find_owner(&self, gate: &Gate, config: &Config) -> Result<Option<GateUser>> {
        if self.account.is_some() {
            return self.find(gate);
        }
        let root = request::root(&Variables::inherited(), config);
        Ok(root.as_deref().and_then(repository::usual_owner).map(GateUser::guessed))
    }
}

impl GateUser {
    /// Returns the owner of most repositories, or else of their folder. Where the gate may serve
    /// another's repositories, their owner tells nothing.
    fn guess(gate: &Gate) -> Option<Self> {
        if !geteuid().is_root() {
            return None;
        }
        let variables = Variables::inherited();
        let config = corrected_config(gate, &variables).unwrap_or_default();
        let root = request::root(&variables, &config).filter(|_| !config.trust_root)?;
        match repository::main_owner(&root) {
            Some((_, path)) if is_safe_directory(&root, &path, &config) => None,
            Some((owner, _)) => Some(Self::guessed(owner)),
            None => Owner::for_root(&root).map(Self::guessed),
        }
    }

    fn guessed(owner: Owner) -> Self {
        let name = owner.uid.to_string();
        // A container's user often has no entry in the user database.
        let nameless = || Self {
            name: name.clone(),
            owner,
            groups: vec![owner.gid],
            home: "/".into(),
            is_guessed: true,
        };
        Self { is_guessed: true, ..Self::named(&name).unwrap_or_else(nameless) }
    }

    /// Looks an account up by its name or its number.
    fn named(name: &str) -> Option<Self> {
        let ask = |program: &str, arguments: &[&str]| {
            String::from_utf8(process::output(Command::new(program).args(arguments)).ok()?).ok()
        };
        let entry = ask("getent", &["--", "passwd", name])?;
        let [name, _, uid, gid, _, home, ..] = entry.split(':').collect::<Vec<_>>()[..] else { return None };
        let owner = Owner { uid: uid.parse().ok()?, gid: gid.parse().ok()? };
        let groups =
            ask("id", &["-G", "--", name])?.split_whitespace().filter_map(|id| id.parse().ok()).collect();
        Some(Self { name: name.into(), owner, groups, home: home.into(), is_guessed: false })
    }
}

impl fmt::Display for GateUser {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "as {}", self.name)?;
        if self.is_guessed {
            f.write_str(
                ", who owns the repositories; if the gate runs as another account, add `--as ACCOUNT`",
            )?;
        }
        Ok(())
    }
}

/// Whether the system's `safe.directory` names another's repository, at `path` under `root`.
fn is_safe_directory(root: &Path, path: &Path, config: &Config) -> bool {
    // Root's own settings are not the gate's, and git trusts whoever has called `sudo`.
    let mut variables = Variables::inherited();
    variables.set("GIT_CONFIG_GLOBAL", "/dev/null");
    variables.set("SUDO_UID", "0");
    let location = Location::under(root, path, &variables, config);
    let target = Repositories::new(Lifetime::OneRequest).resolve(&location, &variables, config);
    target.check_owner(config, &variables).is_ok()
}

/// A mistake in the configuration must not change which account `check` acts as.
fn corrected_config(gate: &Gate, variables: &Variables) -> Option<Config> {
    let sources = &mut SourceFiles::default();
    let file = config::locate(gate.config_file(variables), sources).ok()??;
    Config::read(file, &text::read(file, sources).ok()?).ok()?.config
}

/// Runs `work` with `user`'s rights, and with the variables that show git their configuration.
pub fn run_as<T: Send>(user: Option<&GateUser>, work: impl FnOnce(&Variables) -> T + Send) -> Result<T> {
    let mut variables = Variables::inherited();
    let Some(user) = user else { return Ok(work(&variables)) };
    variables.set("HOME", user.home.as_str());
    variables.set("XDG_CONFIG_HOME", format!("{}/.config", user.home));
    let result = user.owner.run_with_groups(&user.groups, || work(&variables));
    result.with_context(|| format!("cannot act as {}", user.name))
}

/// Runs `command`, and gives the gate's group each file of logins that it made as root's alone.
pub fn share_new_files_after(gate: &Gate, command: impl FnOnce(&Config) -> Result<()>) -> Result<()> {
    let config = gate.config(&Variables::inherited())?;
    let files = [&config.auth.htpasswd, &config.auth.tokens].into_iter().flatten();
    let missing: Vec<_> = files.filter(|file| !file.exists()).collect();
    let result = command(&config);
    let is_roots = |file: &Path| file.metadata().is_ok_and(|file| (file.uid(), file.gid()) == (0, 0));
    for file in missing.into_iter().filter(|file| is_roots(file)) {
        if GateUser::guess(gate).is_none_or(|user| chown(file, None, Some(user.owner.gid)).is_err()) {
            to_stderr(&format!(
                "warning: only root can read {0}; give it the gate's group, as with `chgrp www-data {0}`",
                file.display()
            ));
        }
    }
    result
}
