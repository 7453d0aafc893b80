//! Changing one user's entry in the htpasswd file.

use crate::audit::Event;
use crate::base::edit;
use crate::base::text::composed;
use crate::identity::htpasswd::split;
use anyhow::Result;
use bstr::ByteSlice;
use std::path::Path;

/// Returns the audit log's event for an account. `action` is `add`, `change` or `remove`.
pub fn event(action: &str, name: &str) -> Event {
    Event::new("user").with("action", action).with("account", name)
}

/// Sets the user's hash, or with `None` removes the user. Returns whether they were in the file.
pub fn set_hash(file: &Path, name: &str, hash: Option<&str>) -> Result<bool> {
    let mut was_there = false;
    edit::rewrite(file, |old| {
        let new;
        (new, was_there) = replace(old, name, hash);
        Ok(new)
    })?;
    Ok(was_there)
}

/// Returns the file with `hash` for `name`, or without that user, and whether they were in it.
/// Later entries of the name go too, or they would take the first one's place.
fn replace(old: &[u8], name: &str, mut hash: Option<&str>) -> (Vec<u8>, bool) {
    let (mut new, mut was_there) = (Vec::new(), false);
    for line in ByteSlice::lines(old) {
        let (owner, rest) = split(line.trim_ascii());
        if composed(owner) != composed(name.as_bytes()) || owner.starts_with(b"#") {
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
    new.extend(hash.iter().flat_map(|hash| format!("{name}:{hash}\n").into_bytes()));
    (new, was_there)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_hash_keeps_the_comment_and_drops_later_entries_of_the_name() {
        let changed = replace(b"bob:a:Bob\n#bob:b\nal:c\nbob:d", "bob", Some("new"));
        assert_eq!(changed, (b"bob:new:Bob\n#bob:b\nal:c\n".into(), true));
    }

    #[test]
    fn removing_a_user_leaves_no_entry_of_the_name() {
        assert_eq!(replace(b"bob:a\nbobby:b\nbob:c\n", "bob", None), (b"bobby:b\n".into(), true));
    }
}
