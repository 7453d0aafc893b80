//! The names of a repository's refs. A git for each of a thousand repositories would take seconds, so
//! git's usual store is read directly.

use crate::base::stamp::MAX_FILE;
use crate::base::text::composed;
use crate::git::settings::Settings;
use crate::git::{GitCommand, process};
use crate::repository::{Repository, refs};
use anyhow::{Result, ensure};
use bstr::{BString, ByteSlice};

const MAX_REFS: usize = 200_000;

pub struct RefList {
    /// The names are sorted. As for the rules, a ref in a namespace also counts under its inner
    /// name.
    pub names: Vec<BString>,
    /// The branch that `HEAD` names, whether or not it exists.
    pub head: Option<BString>,
}

impl RefList {
    pub fn read(repository: &Repository, settings: &Settings) -> Result<Self> {
        let Self { names, head } =
            if settings.has_ref_files() { from_files(repository)? } else { from_git(repository, settings)? };
        let normalised = |name: &[u8]| BString::from(composed(name).into_owned());
        let mut all: Vec<BString> = names
            .iter()
            .flat_map(|name| std::iter::successors(Some(&name[..]), inner_name))
            .map(normalised)
            .collect();
        all.sort();
        all.dedup();
        Ok(Self { names: all, head: head.map(|head| normalised(&head)) })
    }

    pub fn has(&self, name: &[u8]) -> bool {
        self.names.binary_search_by(|own| own.as_slice().cmp(name)).is_ok()
    }

    /// Returns the names of the branches, without `refs/heads/`.
    pub fn branches(&self) -> impl Iterator<Item = &str> {
        self.names.iter().filter_map(|name| name.strip_prefix(b"refs/heads/")?.to_str().ok())
    }

    pub fn head_branch(&self) -> Option<&str> {
        self.head.as_ref()?.strip_prefix(b"refs/heads/")?.to_str().ok()
    }
}

fn inner_name<'a>(name: &&'a [u8]) -> Option<&'a [u8]> {
    Some(name.strip_prefix(b"refs/namespaces/")?.split_once_str("/")?.1)
}

fn from_files(repository: &Repository) -> Result<RefList> {
    let mut names: Vec<_> =
        refs::loose(repository, "refs/", MAX_REFS)?.refs.into_iter().map(|one| one.name).collect();
    for packed in refs::packed(repository, "refs/", MAX_FILE)? {
        names.push(packed?.name);
        ensure!(names.len() <= MAX_REFS, "there are more than {MAX_REFS}");
    }
    Ok(RefList { names, head: refs::head(repository)? })
}

fn from_git(repository: &Repository, settings: &Settings) -> Result<RefList> {
    let git = |arguments: &[&str]| {
        process::output(
            &mut GitCommand::inheriting(&settings.program)
                .for_repository(&repository.dir)
                .subcommand(arguments),
        )
    };
    let mut list = RefList { names: Vec::new(), head: None };
    for line in git(&["for-each-ref", "--format=%(HEAD)%(refname)"])?.lines() {
        let Some((mark, name)) = line.split_first() else { continue };
        if *mark == b'*' {
            list.head = Some(name.into());
        }
        list.names.push(name.into());
    }
    if list.head.is_none() {
        list.head = git(&["symbolic-ref", "HEAD"]).ok().map(|name| name.trim().into());
    }
    Ok(list)
}
