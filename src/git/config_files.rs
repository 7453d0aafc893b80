//! Collecting git's configuration from every level. Starting `git config` would cost more than the
//! rest of a request, so plain files are read here, and git is asked about everything else.

use super::{GitCommand, process};
use crate::base::Lifetime;
use crate::base::memo::Memo;
use crate::base::stamp::SourceFiles;
use crate::request::variables::{Variables, as_path};
use bstr::{BString, ByteSlice};
use gix_config::parse::{EventRef, Events};
use std::convert::Infallible;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

/// An entry with this key stands for an `includeIf` whose file may hold wanted keys.
pub const CONDITION: &str = "includeif";

pub struct ConfigEntry {
    /// This is `section.name` or `section.subsection.name`, in lower case but for the subsection.
    pub key: BString,
    /// A key with no `=` has no value.
    pub value: Option<BString>,
    /// Whether it comes from the repository, which may not vouch for itself.
    pub local: bool,
}

pub struct ConfigQuery<'a> {
    pub program: &'a Path,
    pub variables: &'a Variables,
    /// These are the git directory and the common directory.
    pub repository: Option<(&'a Path, &'a Path)>,
    /// This picks the keys of interest.
    pub wanted: fn(&[u8]) -> bool,
}

pub struct ConfigFiles {
    lifetime: Lifetime,
    /// This remembers where each git keeps its system file.
    system_files: Memo<PathBuf, Option<PathBuf>>,
}

impl ConfigFiles {
    pub fn new(lifetime: Lifetime) -> Self {
        Self { lifetime, system_files: Memo::default() }
    }

    /// Returns the wanted entries, in the order in which git reads them.
    pub fn entries(
        &self,
        query: &ConfigQuery,
        sources: &mut SourceFiles,
    ) -> anyhow::Result<Vec<ConfigEntry>> {
        let system = self.system_file(query, sources);
        let local = query.repository.map(|(_, common)| common.join("config"));
        let files = system.iter().flatten().cloned().chain(global_files(query.variables));
        let files = files.map(|file| (file, false)).chain(local.map(|file| (file, true)));
        // Every file is looked at, even after one that is not plain, so that all of them are
        // watched.
        let read: Vec<_> = files.map(|(file, local)| read(&file, local, query, sources)).collect();

        let in_environment = ["GIT_CONFIG_COUNT", "GIT_CONFIG_PARAMETERS"];
        let is_plain = system.is_some() && in_environment.iter().all(|v| query.variables.get(v).is_none());
        match read.into_iter().collect::<Option<Vec<_>>>() {
            Some(entries) if is_plain => Ok(entries.into_iter().flatten().collect()),
            _ => ask_git(query, sources),
        }
    }

    /// Returns `None` if the file's place is not known, and `Some(None)` if there is no file that
    /// matters.
    fn system_file(&self, query: &ConfigQuery, sources: &mut SourceFiles) -> Option<Option<PathBuf>> {
        let ConfigQuery { program, variables, .. } = query;
        if variables.get("GIT_CONFIG_NOSYSTEM").is_some_and(|v| boolean(Some(v)) == Some(true)) {
            return Some(None);
        }
        if let Some(file) = variables.get("GIT_CONFIG_SYSTEM") {
            return Some(Some(as_path(file).into()));
        }
        // The place is compiled into git. It is only guessed where asking would be paid by each request.
        let file = match self.lifetime {
            Lifetime::Resident => {
                let asked = self.system_files.get(program.to_path_buf(), |sources| {
                    sources.watch(program);
                    Ok::<_, Infallible>(ask_for_system_file(query))
                });
                asked.ok().and_then(|file| Option::clone(&file)).map(Some)
            }
            Lifetime::OneRequest => {
                let under = |folders: &[&str]| folders.iter().any(|folder| program.starts_with(folder));
                let mut has_no_wanted_keys =
                    |file| read(Path::new(file), false, query, sources).is_some_and(|e| e.is_empty());
                if under(&["/usr/bin", "/bin", "/usr/lib/git-core", "/usr/libexec/git-core"]) {
                    Some(Some("/etc/gitconfig".into()))
                } else {
                    let from_source = under(&["/usr/local/bin", "/usr/local/libexec/git-core"]);
                    (from_source
                        && has_no_wanted_keys("/usr/local/etc/gitconfig")
                        && has_no_wanted_keys("/etc/gitconfig"))
                    .then_some(None)
                }
            }
        };
        if file.is_none() {
            sources.distrust();
        }
        file
    }
}

fn global_files(variables: &Variables) -> Vec<PathBuf> {
    if let Some(file) = variables.get("GIT_CONFIG_GLOBAL") {
        return vec![as_path(file).into()];
    }
    let home = variables.path("HOME");
    let xdg = variables.path("XDG_CONFIG_HOME").map(Path::to_owned).or(home.map(|h| h.join(".config")));
    xdg.map(|xdg| xdg.join("git/config")).into_iter().chain(home.map(|h| h.join(".gitconfig"))).collect()
}

/// Returns `None` if the file is more than a plain list of settings, or cannot be read.
fn read(
    file: &Path,
    local: bool,
    query: &ConfigQuery,
    sources: &mut SourceFiles,
) -> Option<Vec<ConfigEntry>> {
    if file == Path::new("/dev/null") {
        return Some(Vec::new());
    }
    if file.is_relative() {
        sources.distrust();
        return None;
    }
    let bytes = match sources.read(file) {
        Ok(bytes) => bytes,
        Err(error) => {
            return matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory).then(Vec::new);
        }
    };
    plain_entries(&bytes, local, query.wanted)
}

/// Returns `None` if `bytes` are more than a plain list of settings.
pub(super) fn plain_entries(
    bytes: &[u8],
    local: bool,
    wanted: fn(&[u8]) -> bool,
) -> Option<Vec<ConfigEntry>> {
    let (mut entries, mut section, mut is_wanted, mut has_value) = (Vec::new(), Vec::new(), false, false);
    for event in Events::from_bytes(bytes, None).ok()?.iter() {
        match event {
            EventRef::SectionHeader { name, subsection_name, .. } => {
                section = name.to_ascii_lowercase();
                if section.starts_with(b"include") {
                    return None;
                }
                if let Some(subsection) = subsection_name {
                    section.push(b'.');
                    section.extend_from_slice(subsection);
                }
                section.push(b'.');
            }
            EventRef::SectionValueName(name) => {
                let key = [&section[..], &name.to_ascii_lowercase()].concat();
                if key == b"extensions.worktreeconfig" {
                    return None;
                }
                (is_wanted, has_value) = (wanted(&key), false);
                entries.extend(is_wanted.then(|| ConfigEntry { key: key.into(), value: None, local }));
            }
            EventRef::KeyValueSeparator => has_value = true,
            EventRef::Value(value) if is_wanted && has_value => {
                entries.last_mut()?.value = Some(gix_config::value::normalize(value).into_owned());
            }
            EventRef::ValueNotDone(_) if is_wanted => return None,
            _ => {}
        }
    }
    Some(entries)
}

fn git(program: &Path, variables: &Variables) -> GitCommand {
    GitCommand::new(program, variables.iter()).at_root()
}

fn ask_for_system_file(query: &ConfigQuery) -> Option<PathBuf> {
    // Before 2.42, git reveals the path only to an editor.
    let git = || git(query.program, query.variables);
    let by_variable = process::output(&mut git().subcommand(["var", "GIT_CONFIG_SYSTEM"]));
    let by_editor =
        |_| process::output(git().read_config(["--system", "--edit"]).env("GIT_EDITOR", "/bin/echo"));
    let line = by_variable.or_else(by_editor).ok()?;
    Some(as_path(line.strip_suffix(b"\n")?).to_owned()).filter(|file| file.is_absolute())
}

fn ask_git(query: &ConfigQuery, sources: &mut SourceFiles) -> anyhow::Result<Vec<ConfigEntry>> {
    let mut git = git(query.program, query.variables);
    if let Some((dir, _)) = query.repository {
        git = git.for_repository(dir);
        sources.watch(&dir.join("config.worktree"));
    }
    let listing =
        process::output(&mut git.read_config(["--list", "--show-scope", "--show-origin", "--null"]))?;
    let mut fields = listing.split_str("\0");
    let mut entries = Vec::new();
    while let (Some(scope), Some(origin), Some(entry)) = (fields.next(), fields.next(), fields.next()) {
        let (key, value) = entry.split_once_str("\n").map_or((entry, None), |(k, v)| (k, Some(v)));
        if key.starts_with(b"include") && key.ends_with(b".path") {
            let file = watch_include(key, value.unwrap_or_default(), origin, query, sources);
            let has_no_wanted_keys = |file: PathBuf| {
                read(&file, false, query, &mut SourceFiles::default()).is_some_and(|found| found.is_empty())
            };
            if key.starts_with(b"includeif.") && !file.is_some_and(has_no_wanted_keys) {
                entries.push(ConfigEntry { key: CONDITION.into(), value: None, local: false });
            }
        } else if (query.wanted)(key) {
            let local = matches!(scope, b"local" | b"worktree");
            entries.push(ConfigEntry { key: key.into(), value: value.map(Into::into), local });
        }
    }
    Ok(entries)
}

/// Returns the included file, if that is known.
fn watch_include(
    key: &[u8],
    path: &[u8],
    origin: &[u8],
    query: &ConfigQuery,
    sources: &mut SourceFiles,
) -> Option<PathBuf> {
    if let Some((dir, _)) = query.repository.filter(|_| key.starts_with(b"includeif.onbranch:")) {
        sources.watch(&dir.join("HEAD"));
        sources.watch(&dir.join("reftable/tables.list"));
    }
    let folder = origin.strip_prefix(b"file:").and_then(|file| as_path(file).parent());
    let path =
        expand(path, query.program, query.variables).map(|path| folder.unwrap_or(Path::new("")).join(path));
    let path = path.filter(|path| path.is_absolute());
    match &path {
        Some(path) => drop(sources.watch(path)),
        None => sources.distrust(),
    }
    path
}

/// Expands a path from git's configuration, or returns `None` if it leads nowhere. Git is asked
/// about the rare forms, such as `~user/` and `%(prefix)/`.
pub fn expand(path: &[u8], program: &Path, variables: &Variables) -> Option<PathBuf> {
    if let Some(rest) = path.strip_prefix(b"~/") {
        return Some(as_path(&[variables.get("HOME")?, b"/", rest].concat()).into());
    }
    if !["~", "%(", ":("].iter().any(|start| path.starts_with(start.as_bytes())) {
        return Some(as_path(path).into());
    }
    let git = git(program, variables).config("gate.path", as_path(path));
    let line = process::output(&mut git.read_config(["--type=path", "gate.path"])).ok()?;
    Some(as_path(line.strip_suffix(b"\n")?).into())
}

pub fn boolean(value: Option<&[u8]>) -> Option<bool> {
    let Some(value) = value else { return Some(true) };
    match value.to_ascii_lowercase().as_slice() {
        b"true" | b"yes" | b"on" => Some(true),
        b"false" | b"no" | b"off" | b"" => Some(false),
        _ => number(value.strip_prefix(b"-").unwrap_or(value)).map(|number| number != 0),
    }
}

/// Parses a number as C writes it, perhaps followed by `k`, `m` or `g`.
pub fn number(value: &[u8]) -> Option<u64> {
    let text = value.to_str().ok()?.trim_start().to_ascii_lowercase();
    let unit = |(unit, shift)| Some((text.strip_suffix(unit)?, shift));
    let (digits, shift) = [('k', 10), ('m', 20), ('g', 30)].into_iter().find_map(unit).unwrap_or((&text, 0));
    let (digits, radix) = match digits.strip_prefix("0x") {
        Some(digits) => (digits, 16),
        None => (digits, if digits.starts_with('0') { 8 } else { 10 }),
    };
    u64::from_str_radix(digits, radix).ok()?.checked_mul(1 << shift)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn booleans_and_numbers_are_read_as_git_reads_them() {
        let ask = |kind: &str, value: &str| {
            let git = GitCommand::inheriting("git").at_root().config("test.key", value);
            let line = process::output(&mut git.read_config([kind, "test.key"])).ok()?;
            Some(line.trim().to_str_lossy().into_owned())
        };
        for text in ["0", "12", "010", "0x1f", "3k", "1G", " 7", "1kb", "", "Yes", "off", "maybe"] {
            assert_eq!(number(text.as_bytes()).map(|n| n.to_string()), ask("--int", text), "{text}");
            assert_eq!(boolean(Some(text.as_bytes())).map(|b| b.to_string()), ask("--bool", text), "{text}");
        }
    }

    #[test]
    fn a_file_with_an_include_or_a_continued_line_is_left_to_git() {
        let count = |text: &str| plain_entries(text.as_bytes(), true, |_| true).map(|entries| entries.len());
        assert_eq!(count("[HTTP]\nuploadPack\nreceivePack = no\n"), Some(2));
        assert_eq!(count("[include]\npath = other\n"), None);
        assert_eq!(count("[http]\nuploadPack = fal\\\nse\n"), None);
    }
}
