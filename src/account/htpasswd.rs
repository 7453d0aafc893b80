//! Changing one user's entry in the htpasswd file.

use super::conditions::SelfServiceConditions;
use super::refusal::ChangeRefused;
use crate::audit::Event;
use crate::base::edit;
use crate::base::text::composed;
use crate::identity::credentials::MAX_CREDENTIAL_BYTES;
use crate::identity::hash::{self, Hash};
use crate::identity::htpasswd::{Htpasswd, split};
use crate::identity::tokens;
use crate::request::failure::FailureKind;
use anyhow::{Result, ensure};
use bstr::ByteSlice;
use rustix::fs::{Access, access};
use std::path::Path;

/// Returns the audit log's event for an account. `action` is `add`, `change` or `remove`.
pub fn event(action: &str, name: impl AsRef<[u8]>) -> Event {
    Event::new("user").with("action", action).with("account", name)
}

/// Refuses a password with which nobody could log in.
pub fn check_password(password: &[u8]) -> Result<()> {
    ensure!(!password.is_empty(), "the password is empty");
    ensure!(
        password.len() <= MAX_CREDENTIAL_BYTES,
        "the password is longer than {MAX_CREDENTIAL_BYTES} bytes"
    );
    ensure!(!password.contains(&0), "the password holds a NUL byte");
    ensure!(
        !password.starts_with(tokens::PREFIX.as_bytes()),
        "a password cannot start with `{}`",
        tokens::PREFIX
    );
    Ok(())
}

/// Whether this process may replace `file`.
pub fn is_writable(file: &Path) -> bool {
    let Ok(file) = file.canonicalize() else { return false };
    file.parent().is_some_and(|folder| access(folder, Access::WRITE_OK).is_ok()) && !edit::is_anothers(&file)
}

/// Sets the password of a user who asks for that, unless their entry has lost `old_hash` meanwhile: the
/// administrator may have locked it, or given the name to somebody else.
pub(super) fn set_own_password(
    file: &Path,
    old_hash: &[u8],
    password: &[u8],
    conditions: SelfServiceConditions,
) -> Result<()> {
    // A web server may check the same file, and none of them knows argon2.
    let is_argon2 = matches!(Hash::parse(old_hash), Ok(Hash::Argon2(_)));
    ensure!(
        is_argon2 || password.len() <= hash::MAX_BCRYPT_BYTES,
        ChangeRefused::new(
            FailureKind::BadRequest,
            format!("the password is longer than {} bytes", hash::MAX_BCRYPT_BYTES)
        )
    );
    edit::rewrite(file, |old| {
        conditions.confirm()?;
        let (users, name) = (Htpasswd::parse(old), &conditions.user.name);
        ensure!(
            users.get(name).and_then(|entry| entry.hash.as_ref()).is_some_and(|hash| hash == old_hash),
            ChangeRefused::new(FailureKind::Conflict, "your account has just been changed; try again")
        );
        // Under the lock, however many requests there are take the memory of one hash.
        let hash = if is_argon2 { hash::create(password) } else { hash::create_bcrypt(password) }?;
        Ok(replace(old, name, Some(&hash)).0)
    })
}

/// Sets the user's hash, or with `None` removes the user. Returns whether they were in the file.
pub fn set_hash(file: &Path, name: &str, hash: Option<&str>) -> Result<bool> {
    let mut was_there = false;
    edit::rewrite(file, |old| {
        let new;
        (new, was_there) = replace(old, name.as_bytes(), hash);
        Ok(new)
    })?;
    Ok(was_there)
}

/// Returns the file with `hash` for `name`, or without that user, and whether they were in it.
/// Later entries of the name go too, or they would take the first one's place.
fn replace(old: &[u8], name: &[u8], mut hash: Option<&str>) -> (Vec<u8>, bool) {
    let (mut new, mut was_there) = (Vec::new(), false);
    for line in ByteSlice::lines(old) {
        let (owner, rest) = split(line.trim_ascii());
        if composed(owner) != composed(name) || owner.starts_with(b"#") {
            new.extend([line, b"\n"].concat());
            continue;
        }
        was_there = true;
        if let Some(hash) = hash.take() {
            let comment = rest.and_then(|rest| split(rest).1);
            new.extend(bstr::join(":", [owner, hash.as_bytes()].into_iter().chain(comment)));
            new.push(b'\n');
        }
    }
    new.extend(hash.iter().flat_map(|hash| [name, b":", hash.as_bytes(), b"\n"].concat()));
    (new, was_there)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_hash_keeps_the_comment_and_drops_later_entries_of_the_name() {
        let changed = replace(b"bob:a:Bob\n#bob:b\nal:c\nbob:d", b"bob", Some("new"));
        assert_eq!(changed, (b"bob:new:Bob\n#bob:b\nal:c\n".into(), true));
    }

    #[test]
    fn removing_a_user_leaves_no_entry_of_the_name() {
        assert_eq!(replace(b"bob:a\nbobby:b\nbob:c\n", b"bob", None), (b"bobby:b\n".into(), true));
    }
}
