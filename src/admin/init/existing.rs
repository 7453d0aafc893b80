//! Looks for what the system's site would overwrite, take over or change.
//!
//! A gate that runs with no configuration file counts too: it would obey the new file at once, and
//! refuse all of its users.

use super::programs;
use crate::base::folder::entries;
use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::base::text;
use anyhow::{Context, Result, bail};
use bstr::ByteSlice;
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

const WEB_SERVER_FOLDERS: [&str; 5] =
    ["/etc/apache2", "/etc/httpd", "/etc/lighttpd", "/etc/nginx", "/etc/caddy"];
/// This also ends a circle of links.
const MAX_WEB_SERVER_FILES: usize = 10_000;
/// A line with one of these only leads to the socket, which is looked at by itself.
const SOCKET_MENTIONS: [&str; 3] = ["git-http-gate.sock", "/fastcgi.conf", "/proxy-fcgi.conf"];
const SOCKET_SIGNS: [&str; 2] =
    ["/etc/systemd/system/sockets.target.wants/git-http-gate.socket", "/run/git-http-gate.sock"];

/// What `init` is about to make.
pub struct Wanted<'a> {
    pub account: &'a str,
    /// The comment by which an account that `init` has made is known.
    pub account_comment: &'a str,
    pub root: &'a str,
    pub other_folders: &'a [&'a str],
    pub files: &'a [&'a str],
}

struct Obstacle {
    description: String,
    /// The command that removes it, if `init` can have made it.
    removal: Option<String>,
}

/// Fails with a list of all that is in the way.
pub fn refuse(wanted: &Wanted) -> Result<()> {
    let mut found = Vec::new();
    let mut add = |description, removal| found.push(Obstacle { description, removal });
    let has_socket = SOCKET_SIGNS.iter().any(|path| is_there(path));
    if has_socket {
        add("git-http-gate.socket is enabled, or has been started".into(), None);
    } else if let Some(id) = gate_without_own_config() {
        add(format!("a gate is running, as process {id}"), None);
    }
    if let Some(place) = web_server_that_starts_the_gate() {
        add(format!("a web server uses the gate, at {place}"), None);
    }
    for file in wanted.files.iter().filter(|file| is_there(file)) {
        add(format!("{file} exists"), Some(format!("rm {file}")));
    }
    let content = |folder: &str| first_entry(folder.as_ref()).with_context(|| format!("cannot use {folder}"));
    for folder in [wanted.root].iter().chain(wanted.other_folders) {
        if let Some(entry) = content(folder)? {
            add(
                format!("{folder} holds {}", entry.display()),
                Some(format!("find {folder} -mindepth 1 -delete")),
            );
        }
    }
    let name = wanted.account;
    let account = programs::run("getent", &["passwd", name]).ok();
    if account.is_some() {
        add(format!("the account {name} exists, and init takes over none"), Some(format!("userdel {name}")));
    } else if programs::run("getent", &["group", name]).is_ok() {
        add(format!("the group {name} exists, and init takes over none"), None);
    }
    if found.is_empty() {
        return Ok(());
    }

    let list: String = found.iter().map(|obstacle| format!("\n  {}", obstacle.description)).collect();
    // A run makes the account first and enables the socket last.
    let is_of_init = account.is_some_and(|entry| entry.split(':').nth(4) == Some(wanted.account_comment));
    let advice = if is_of_init && !has_socket && content(wanted.root)?.is_none() {
        let removals = found.iter().flat_map(|obstacle| &obstacle.removal);
        "An earlier init seems to have been cut short. If so, remove what it left, and run it again:"
            .to_owned()
            + &removals.map(|command| format!("\n  {command}")).collect::<String>()
    } else {
        "To change a site, use `edit config`. `init FOLDER` makes a separate one.".into()
    };
    bail!("nothing was changed, since this machine has a site or a part of one:{list}\n{advice}")
}

/// Returns the first name in `folder`. A missing folder, or a new file system, counts as empty.
pub fn first_entry(folder: &Path) -> io::Result<Option<OsString>> {
    let names = entries(folder)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
    // A hidden file, such as a lock, tells the reader least.
    let is_hidden = |name: &OsString| name.as_encoded_bytes().starts_with(b".");
    Ok(names
        .into_iter()
        .filter(|name| name != "lost+found")
        .min_by_key(|name| (is_hidden(name), name.clone())))
}

fn is_there(path: &str) -> bool {
    Path::new(path).symlink_metadata().is_ok()
}

/// Returns the id of a `serve` or `fastcgi` process that was given no `--config`.
fn gate_without_own_config() -> Option<String> {
    entries("/proc".as_ref()).ok()?.flatten().find_map(|process| {
        let command = std::fs::read(process.path().join("cmdline")).ok()?;
        let words: Vec<&[u8]> = command.split_str("\0").collect();
        let is_server = words.first()?.ends_with(b"git-http-gate")
            && words.get(1).is_some_and(|word| [&b"serve"[..], b"fastcgi"].contains(word));
        let has_config = words.iter().any(|word| word.starts_with(b"--config"));
        (is_server && !has_config).then(|| process.file_name().to_string_lossy().into_owned())
    })
}

/// Returns `FILE:LINE` of a line that names the gate, as a CGI set-up must.
fn web_server_that_starts_the_gate() -> Option<String> {
    let mut unread = Vec::from(WEB_SERVER_FOLDERS.map(PathBuf::from));
    for _ in 0..MAX_WEB_SERVER_FILES {
        let path = unread.pop()?;
        if path.is_dir() {
            unread.extend(entries(&path).into_iter().flatten().flatten().map(|entry| entry.path()));
            continue;
        }
        let Ok(bytes) = read_bounded(&path, MAX_FILE) else { continue };
        let names_gate = |line: &[u8]| {
            line.contains_str("git-http-gate") && !SOCKET_MENTIONS.iter().any(|word| line.contains_str(word))
        };
        if let Some((number, _)) = text::entries(&bytes).find(|(_, line)| names_gate(line)) {
            return Some(format!("{}:{number}", path.display()));
        }
    }
    None
}
