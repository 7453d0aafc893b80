//! What every new site has: a configuration, rules, and a first user.

use super::changes::{Access, Changes};
use crate::account::htpasswd;
use crate::acl::outline::Outline;
use crate::acl::{self, AclKind};
use crate::admin::{record, user};
use crate::config::{Config, Configs, INIT_FILE};
use crate::identity::hash;
use anyhow::{Result, ensure};
use std::path::Path;

/// The choices of the command line, checked.
pub struct Site<'a> {
    user: &'a str,
    /// It has no slash at its end.
    pub url: Option<&'a str>,
    password_stdin: bool,
}

/// Where the parts of a site go. Relative paths start at `config_folder`.
pub struct Layout<'a> {
    pub config_folder: &'a Path,
    pub root: &'a str,
    pub cache: &'a str,
    /// This and `log` are put before the names of files, so each is empty or ends with a slash.
    pub data: &'a str,
    pub log: &'a str,
    pub ssh_url: Option<String>,
    /// For the configuration and the rules, which the gate only reads.
    pub settings: Access,
    /// For the files and the folders that the gate writes to.
    pub files: Access,
    pub folders: Access,
}

impl<'a> Site<'a> {
    pub fn new(user: &'a str, url: Option<&'a str>, password_stdin: bool) -> Result<Self> {
        user::check_name(user)?;
        let site = Self { user, url: url.map(|url| url.trim_end_matches('/')), password_stdin };

        // A name such as `@anyone` would open the site to others.
        let rules = Outline::parse("acl".as_ref(), site.rules().as_bytes(), AclKind::Central);
        let named = rules.lines().flat_map(|line| line.users()).map(|name| name.text.as_str());
        ensure!(
            rules.mistakes.is_empty() && named.eq([user]),
            "the access rules would not read {user:?} as one user's name; choose another"
        );
        ensure!(
            Config::read(INIT_FILE.as_ref(), url_line(site.url, "").as_bytes())?.mistakes.is_empty(),
            "--url must start with https:// or http://, and hold no login, space or query; write it like \
             https://git.example.com/git"
        );
        Ok(site)
    }

    /// Returns the URL's host, without a port.
    pub fn host(&self) -> Option<&str> {
        let authority = self.url?.split('/').nth(2)?;
        let host_and_port = authority.rsplit_once(':').filter(|_| !authority.ends_with(']'));
        Some(host_and_port.map_or(authority, |(host, _)| host))
    }

    /// Returns the user's name as one word of a shell's command.
    pub fn user_in_command(&self) -> String {
        in_command(self.user)
    }

    /// Asks for the password, and returns its hash. Call this before any change, since the
    /// administrator may give up at the prompt.
    pub fn ask_password(&self) -> Result<String> {
        hash::create(&user::read_password(self.password_stdin)?)
    }

    /// The configuration comes last, so a site that has one is whole.
    pub fn write(&self, hash: &str, layout: &Layout, changes: &mut Changes) -> Result<()> {
        let Layout { config_folder, root, cache, data, log, .. } = *layout;
        let data_folder = config_folder.join(data);
        for folder in [config_folder.join(root), config_folder.join(cache)] {
            changes.claim_folder(&folder, layout.folders)?;
        }
        // The data folder was another account's until now. Claiming would follow a link that it has put here.
        changes.make_folder(&data_folder.join("keys"), layout.folders)?;
        changes.make_file(&data_folder.join("htpasswd"), &format!("{}:{hash}\n", self.user), layout.files)?;
        changes.make_file(&data_folder.join("tokens"), "", layout.files)?;
        changes.make_file(&config_folder.join("acl"), &self.rules(), layout.settings)?;

        let url = url_line(self.url, "https://git.example.com/git");
        let ssh_url = url_line(layout.ssh_url.as_deref(), "git@git.example.com");
        let values = [
            ("root", root),
            ("cache", cache),
            ("data", data),
            ("log", log),
            ("url", &url),
            ("ssh_url", &ssh_url),
        ];
        let config = fill(include_str!("templates/config.toml"), &values);
        changes.make_file(&config_folder.join(INIT_FILE), &config, layout.settings)
    }

    /// Starts the audit log of the finished site with its first user.
    pub fn record(&self, config_folder: &Path) {
        if let Ok(config) = Configs::default().get(Some(&config_folder.join(INIT_FILE))) {
            record(&config, None, htpasswd::event("add", self.user).with_json("password", true));
        }
    }

    fn rules(&self) -> String {
        fill(include_str!("templates/acl"), &[("user", &acl::quoted(self.user))])
    }
}

/// Returns the line that sets `url`, or else a comment that shows how to.
fn url_line(url: Option<&str>, example: &str) -> String {
    match url {
        // A JSON string is a TOML string too.
        Some(url) => format!("url = {}", serde_json::Value::from(url)),
        None => format!("# url = \"{example}\""),
    }
}

pub fn in_command(word: &str) -> String {
    shlex::try_quote(word).map_or(word.into(), Into::into)
}

/// Replaces each `{NAME}` in `template` by its value. Braces in a value stay as they are.
pub fn fill(template: &str, values: &[(&str, &str)]) -> String {
    let mut pieces = template.split('{');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let filled = piece.split_once('}').and_then(|(name, rest)| {
            values.iter().find(|(known, _)| *known == name).map(|(_, value)| [value, rest])
        });
        text.extend(filled.unwrap_or(["{", piece]));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_has_no_port_and_no_path() {
        for (url, host) in [
            ("https://git.example.com/git/", "git.example.com"),
            ("http://example.com:8080", "example.com"),
            ("https://[2001:db8::1]/a:b", "[2001:db8::1]"),
            ("https://[2001:db8::1]:8443/git", "[2001:db8::1]"),
        ] {
            assert_eq!(Site::new("alice", Some(url), true).unwrap().host(), Some(host));
        }
    }

    #[test]
    fn a_link_in_the_data_folder_changes_no_other_folder() {
        let (top, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        std::os::unix::fs::symlink(other.path(), top.path().join("keys")).unwrap();
        let permissions = || other.path().metadata().unwrap().permissions();
        let (before, access) = (permissions(), Access { owner: None, mode: 0o711 });
        let layout = Layout {
            config_folder: top.path(),
            root: "repos",
            cache: "cache",
            data: "",
            log: "",
            ssh_url: None,
            settings: access,
            files: access,
            folders: access,
        };
        let site = Site::new("alice", None, true).unwrap();
        Changes::all_or_none(|changes| site.write("hash", &layout, changes)).unwrap();
        assert_eq!(permissions(), before);
    }

    #[test]
    fn a_value_is_not_filled_in_turn() {
        assert_eq!(fill("{a} {b} {c}", &[("a", "{b}"), ("b", "2")]), "{b} 2 {c}");
    }
}
