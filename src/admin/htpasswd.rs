//! Changing one user's entry in the htpasswd file.

use crate::audit::Event;
use crate::base::edit;
use crate::base::text::composed;
use crate::identity::htpasswd::split;
use anyhow::Result;
use bstr::ByteSlice;
use std::path::Path;

/// `action` is `add`, `change` or `remove`.
pub fn event(action: &str, name: &str) -> Event {
    Event::new("user").with("action", action).with("account", name)
}

/// With `None`, removes the user. Returns whether they were in the file.
pub fn set_hash(file: &Path, name: &str, hash: Option<&str>) -> Result<bool> {
    let mut was_there = false;
    edit::rewrite(file, |old| {
        let new;
        (new, was_there) = replace(old, name, hash);
        Ok(new)
    })?;
    Ok(was_there)
}

/// The file with `hash` for `name`, or without that user; and whether they were in it. Later entries of
/// the name go too, or they would take the first one's place.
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
