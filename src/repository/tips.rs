//! Asking git where refs point, whatever it stores them in.

use crate::git::GitCommand;
use crate::git::process::for_each_line;
use crate::request::variables::as_path;
use anyhow::Result;
use bstr::{BString, ByteSlice};
use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

/// With more refs than this, git is asked for all of them.
const MAX_REFS_AS_ARGUMENTS: usize = 100;

#[derive(Clone, Debug)]
pub struct Tip {
    /// This is the ref that holds the id. A symbolic ref leads to it.
    pub holder: BString,
    pub id: String,
}

/// Returns the tip of each of these full names. One that leads to no ref, or to a missing object, has none.
pub fn current<'a>(
    git: &dyn Fn() -> GitCommand,
    names: impl IntoIterator<Item = &'a [u8]>,
) -> Result<HashMap<BString, Tip>> {
    let (names, mut tips): (HashSet<&[u8]>, _) = (names.into_iter().collect(), HashMap::new());
    if names.is_empty() {
        return Ok(tips);
    }
    let mut list = git().subcommand(["for-each-ref", "--format=%(refname) %(objectname) %(symref)", "--"]);
    if names.len() <= MAX_REFS_AS_ARGUMENTS {
        list.args(names.iter().map(|name| as_path(name)));
    }
    for_each_line(&mut list, b"", |line| {
        if let [name, id, target] = line.split_str(" ").collect::<Vec<_>>()[..]
            && names.contains(name)
        {
            let holder = if target.is_empty() { name } else { target }.into();
            tips.insert(name.into(), Tip { holder, id: id.to_str_lossy().into() });
        }
        ControlFlow::Continue(())
    })?;

    let types = types(git, tips.values().map(|tip| tip.id.as_str()))?;
    tips.retain(|_, tip| types.contains_key(&tip.id));
    Ok(tips)
}

/// Maps each of `ids` that the repository has, in its full length, to its type.
pub fn types<'a>(
    git: &dyn Fn() -> GitCommand,
    ids: impl IntoIterator<Item = &'a str>,
) -> Result<HashMap<String, String>> {
    let input: String = ids.into_iter().flat_map(|id| [id, "\n"]).collect();
    let mut types = HashMap::new();
    if input.is_empty() {
        return Ok(types);
    }
    let words = ["cat-file", "--buffer", "--batch-check=%(objectname) %(objecttype)"];
    for_each_line(&mut git().without_replacements().subcommand(words), input.as_bytes(), |line| {
        if let Some((id, kind @ ("commit" | "tag" | "tree" | "blob"))) = line.to_str_lossy().split_once(' ') {
            types.insert(id.into(), kind.into());
        }
        ControlFlow::Continue(())
    })?;
    Ok(types)
}
