//! Copying the configuration and the files that it names.
//!
//! Each lies unchanged under `files`, by its whole path. `config.toml` is the configuration with its paths
//! turned to those copies, so that a standby can use it.

use super::contents;
use super::folder::{BackupFolder, Earlier, REPOSITORIES};
use crate::base::folder::entries;
use crate::base::stamp::SourceFiles;
use crate::base::text;
use crate::config::Config;
use anyhow::{Context, Result, ensure};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use toml::de::DeTable;

const FILES: &str = "files";
const STANDBY_CONFIG: &str = "config.toml";
/// The next run would overwrite what a standby added to the copy of the log.
const STANDBY_AUDIT: &str = "standby-audit.jsonl";

/// Returns each key that names a file or folder which a standby needs, with that path.
fn named_files(config: &Config) -> Vec<(&'static str, &Path)> {
    let ldap = config.auth.ldap.as_ref();
    let keys = [
        ("acl", config.acl.as_deref()),
        ("auth.htpasswd", config.auth.htpasswd.as_deref()),
        ("auth.groups", config.auth.groups.as_deref()),
        ("auth.tokens", config.auth.tokens.as_deref()),
        ("auth.ldap.bind_password_file", ldap.and_then(|ldap| ldap.bind_password_file.as_deref())),
        ("auth.ldap.ca_file", ldap.and_then(|ldap| ldap.ca_file.as_deref())),
        ("ssh.keys", config.ssh.keys.as_deref()),
        ("web.cgit_config", config.web.cgit_config.as_deref()),
        ("push.policy", config.push.policy.iter().flatten().next().map(PathBuf::as_path)),
    ];
    keys.into_iter().filter_map(|(key, path)| Some((key, path?))).collect()
}

pub fn copy(config: &Config, folder: &BackupFolder) -> Result<()> {
    let Some(file) = &config.file else { return Ok(()) };
    let mut paths: Vec<PathBuf> = named_files(config).into_iter().map(|(_, path)| path.into()).collect();
    paths.push(file.clone());
    if let Some(log) = &config.audit {
        paths.push(log.clone());
        paths.extend(rotated_logs(log)?);
    }

    let (draft, mut earlier) = (folder.draft(FILES.as_ref())?, Earlier::Remove);
    for path in &paths {
        let name = name_in_files(path);
        let parent = match path.parent().unwrap_or(path).canonicalize() {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            parent => Some(parent.with_context(|| format!("cannot read {}", path.display()))?),
        };
        if let Some(parent) = parent {
            let source = parent.join(path.file_name().unwrap_or_default());
            ensure!(!folder.path().starts_with(&source), "the backup is inside {}", source.display());
            let is_log = config.audit.as_ref().is_some_and(|log| is_log_or_rotated(path, log));
            contents::of_tree(&name, &source, &mut |item| draft.add(item, is_log).map(drop))?;
        }
        if !draft.path().join(&name).exists() && draft.earlier().join(&name).exists() {
            earlier = Earlier::SetAside;
        }
    }
    let standby = for_standby(
        config,
        &text::read(&draft.path().join(name_in_files(file)), &mut SourceFiles::default())?,
    )?;
    folder.put_in_place(draft, FILES.as_ref(), earlier)?;
    folder.write(STANDBY_CONFIG, standby.as_bytes())
}

fn is_log_or_rotated(path: &Path, log: &Path) -> bool {
    path.as_os_str().as_bytes().starts_with(log.as_os_str().as_bytes())
}

fn rotated_logs(log: &Path) -> Result<Vec<PathBuf>> {
    let (folder, mut found) = (log.parent().unwrap_or(log), Vec::new());
    for entry in entries(folder).with_context(|| format!("cannot read {}", folder.display()))? {
        let entry = entry?;
        if entry.file_type()?.is_file() && is_log_or_rotated(&entry.path(), log) {
            found.push(entry.path());
        }
    }
    Ok(found)
}

/// Turns an absolute path into one that stays inside `files`.
fn name_in_files(path: &Path) -> PathBuf {
    let mut name = PathBuf::new();
    for part in path.components() {
        match part {
            Component::Normal(part) => name.push(part),
            Component::ParentDir => drop(name.pop()),
            _ => {}
        }
    }
    name
}

/// Changes the paths in the text of `config`, and leaves all else as it was written.
fn for_standby(config: &Config, text: &[u8]) -> Result<String> {
    let text = str::from_utf8(text)?;
    let table = DeTable::parse(text)?;
    let span_of = |key: &str| {
        let mut parts = key.split('.');
        let first = table.get_ref().get(parts.next()?)?;
        let value = parts.try_fold(first, |value, part| value.get_ref().get(part))?;
        // Of a command, the path is the first word.
        Some(value.get_ref().get(0).unwrap_or(value).span())
    };
    let copies =
        named_files(config).into_iter().map(|(key, path)| (key, Path::new(FILES).join(name_in_files(path))));
    // These are not copied, and a relative path would now start at another folder.
    let unchanged = [("git", &config.git), ("cache.dir", &config.cache.dir), ("web.cgit", &config.web.cgit)];
    let paths = copies
        .chain([("root", REPOSITORIES.into()), ("audit", STANDBY_AUDIT.into())])
        .chain(unchanged.into_iter().filter_map(|(key, path)| Some((key, path.clone()?))));
    let mut changes: Vec<_> = paths.filter_map(|(key, path)| Some((span_of(key)?, path))).collect();
    changes.sort_by_key(|(span, _)| span.start);

    let mut changed = text.to_owned();
    for (span, path) in changes.into_iter().rev() {
        // A JSON string is also one of TOML's.
        changed.replace_range(span, &serde_json::to_string(&path)?);
    }
    if span_of("root").is_none() {
        changed.insert_str(0, &format!("root = \"{REPOSITORIES}\"\n"));
    }
    Ok(changed)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn standby(text: &str) -> String {
        let config = Config::read("/etc/gate/config.toml".as_ref(), text.as_bytes()).unwrap().config.unwrap();
        for_standby(&config, text.as_bytes()).unwrap()
    }

    #[test]
    fn paths_are_turned_to_the_copies_in_every_way_of_writing_them() {
        let text = "root = '/srv/git' # all\npush = { policy = ['../policy', 'acl'] }\ngit = 'bin/git'\n\
                    [auth]\nrealm = 'users'\nhtpasswd = \"users\"\n";
        let expected = "root = \"repos\" # all\npush = { policy = [\"files/etc/policy\", 'acl'] }\n\
                        git = \"/etc/gate/bin/git\"\n[auth]\nrealm = 'users'\nhtpasswd = \"files/etc/gate/users\"\n";
        assert_eq!(standby(text), expected);
    }

    #[test]
    fn a_root_that_came_from_the_environment_is_added() {
        assert_eq!(standby("[lfs]\nenabled = true\n"), "root = \"repos\"\n[lfs]\nenabled = true\n");
    }
}
