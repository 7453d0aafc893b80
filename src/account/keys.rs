//! Edits the key folder.

use super::conditions::SelfServiceConditions;
use super::refusal::ChangeRefused;
use super::user::User;
use crate::audit::Event;
use crate::base::log::sanitize_line;
use crate::base::owner::Owner;
use crate::base::{edit, sharing};
use crate::config::Config;
use crate::identity::claims::WebServerClaims;
use crate::identity::keys::{self, KeyFolder, PublicKey, StoredKey};
use crate::identity::ldap::Directories;
use crate::repository::usual_owner;
use crate::request::failure::FailureKind;
use anyhow::{Context, Result, anyhow, ensure};
use bstr::ByteSlice;
use serde_json::Value;
use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
use std::path::Path;

/// Public keys are no secret, and the account that sshd asks for them must be able to read them.
const KEY_FILE_MODE: u32 = 0o644;

/// A key that is to be added.
pub struct NewKey<'a> {
    pub user: &'a User,
    pub key: &'a PublicKey,
    pub claims: &'a WebServerClaims,
    /// This is `None` when an administrator adds the key.
    pub conditions: Option<SelfServiceConditions<'a>>,
}

/// Returns false if the user had the key already.
pub fn add(folder: &Path, new: NewKey, config: &Config) -> Result<bool> {
    let NewKey { user, key, claims, conditions } = new;
    let taken = |place: String| ChangeRefused {
        detail: format!(": {place}"),
        ..ChangeRefused::new(FailureKind::Conflict, "this key belongs to another user")
    };
    let owners =
        Directories::default().key_owners(config, key).map_err(|failure| anyhow!(failure.into_cause()))?;
    if let Some(other) = owners.iter().find(|owner| !user.has_name(owner.as_bytes())) {
        return Err(taken(format!("{} has it in the directory", sanitize_line(other))).into());
    }
    make_folder(folder, config).with_context(|| format!("cannot make {}", folder.display()))?;

    let mut is_new = true;
    // Every new key goes directly into the folder, whose lock thus keeps two users from adding one key.
    let file = folder.join(keys::file_name(&user.name));
    let is_own = |stored: &&StoredKey| user.owns(&stored.user, stored.claims.as_ref());
    ensure!(!file.is_symlink(), "{} is a link, which is not written through; replace it", file.display());
    edit::replace(&file, KEY_FILE_MODE, |old| {
        let limit = conditions.map(SelfServiceConditions::confirm).transpose()?;
        let all = KeyFolder::read(folder)?;
        if let Some(other) = all.holding(key).find(|stored| !is_own(stored)) {
            let which = if user.has_name(&other.user) { "another " } else { "" };
            return Err(
                taken(format!("{which}{} has it in {}", sanitize_line(&other.user), other.place())).into()
            );
        }
        is_new = all.holding(key).next().is_none();
        let count = all.keys.iter().filter(is_own).count();
        if let Some(limit) = limit.filter(|limit| is_new && count >= *limit) {
            return Err(ChangeRefused::new(
                FailureKind::Conflict,
                format!("you have {limit} keys already; remove one first"),
            )
            .into());
        }
        let mut lines: Vec<Vec<u8>> = old.lines().map(Into::into).collect();
        if is_new {
            lines.push(keys::header(claims).into());
            lines.push(key.to_string().into());
        }
        let text = join_lines(lines.iter().map(Vec::as_slice));
        // A private key in the file spoils all of it.
        let mut after = KeyFolder::default();
        after.add_file(&user.name, Path::new(""), text.as_deref().unwrap_or_default());
        if is_new && after.holding(key).next().is_none() {
            let text = format!("the file {} has a mistake, which `check` shows", keys::file_name(&user.name));
            return Err(ChangeRefused::new(FailureKind::Conflict, text).into());
        }
        Ok(text)
    })?;
    Ok(is_new)
}

/// Creates the key folder if it is missing. With self-service, the gate must be able to write to
/// it.
fn make_folder(folder: &Path, config: &Config) -> std::io::Result<()> {
    match fs::create_dir(folder) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(()),
        made => made?,
    }
    let parent = folder.parent().unwrap_or(folder);
    let writer = config.root.as_deref().filter(|_| config.auth.self_service).and_then(usual_owner);
    let finish = || {
        fs::set_permissions(folder, Permissions::from_mode(folder.metadata()?.mode() | 0o755))?;
        sharing::inherit_folder(folder);
        crate::base::durable::sync(parent)
    };
    match Owner::for_root(parent) {
        Some(owner) => {
            lchown(folder, Some(owner.uid), Some(owner.gid)).and_then(|()| owner.run_as(finish)?)
        }
        None => {
            finish()?;
            let group = sharing::group_of(parent);
            writer.map_or(Ok(()), |to| lchown(folder, Some(to.uid), group.or(Some(to.gid))))
        }
    }
}

/// Removes each of `found` from its file, and a file that is then empty. Returns those that were still there.
pub fn remove(found: &[&StoredKey]) -> Result<Vec<StoredKey>> {
    let mut removed = Vec::new();
    for (user, file) in found.iter().map(|stored| (&stored.user, &stored.file)).collect::<BTreeSet<_>>() {
        edit::replace(file, KEY_FILE_MODE, |old| {
            let mut now = KeyFolder::default();
            now.add_file(user, file, old);
            now.keys.retain(|stored| found.iter().any(|chosen| chosen.key == stored.key));
            let stays = |number: &usize| !now.keys.iter().any(|stored| stored.lines.contains(number));
            let text =
                join_lines(old.lines().enumerate().filter(|(number, _)| stays(number)).map(|(_, line)| line));
            removed.append(&mut now.keys);
            Ok(text)
        })?;
    }
    Ok(removed)
}

/// Removes the files of each user who is chosen, whatever they hold. Returns the keys that they held.
pub fn remove_users(folder: &Path, is_chosen: impl Fn(&[u8]) -> bool) -> Result<Vec<StoredKey>> {
    if matches!(folder.try_exists(), Ok(false)) {
        return Ok(Vec::new());
    }
    // No key may be added between the search and the removal.
    let lock = edit::lock(folder)?;
    let mut held = KeyFolder::read(folder)?.keys;
    held.retain(|stored| is_chosen(&stored.user));
    for (_, file) in keys::files(folder)?.iter().filter(|(user, _)| is_chosen(user)) {
        let subfolder_lock = file.parent().filter(|parent| *parent != folder).map(edit::lock).transpose()?;
        let removed = subfolder_lock.as_ref().unwrap_or(&lock).remove(file.file_name().unwrap_or_default());
        removed.with_context(|| format!("cannot remove {}", file.display()))?;
    }
    Ok(held)
}

/// Builds the audit log's entry. `action` is `add` or `remove`.
pub fn event(action: &str, user: &[u8], key: &PublicKey) -> Event {
    Event::new("key").with("action", action).with("account", user).with("key", key.fingerprint())
}

/// Formats a key for `key list`.
pub fn as_line(user: &[u8], key: &PublicKey, is_in_directory: bool) -> String {
    let place = if is_in_directory { " (in the directory)" } else { "" };
    format!("{} {} {}{place} {}", key.fingerprint(), sanitize_line(user), key.kind(), key.comment)
        .trim_end()
        .into()
}

pub fn as_json(user: &[u8], key: &PublicKey, is_in_directory: bool) -> Value {
    serde_json::json!({
        "fingerprint": key.fingerprint(),
        "user": user.to_str_lossy(),
        "type": key.kind(),
        "comment": key.comment,
        "source": if is_in_directory { "directory" } else { "folder" },
    })
}

/// Returns `None` if only white space is left, so that the file is removed.
fn join_lines<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Option<Vec<u8>> {
    let text: Vec<u8> = lines.flat_map(|line| [line, b"\n"].concat()).collect();
    Some(text).filter(|text| !text.trim().is_empty())
}
