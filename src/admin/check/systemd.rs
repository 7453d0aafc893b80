//! What the systemd unit keeps the gate from writing. `check` runs outside it, so trying would not tell.

use super::Report;
use crate::base::stamp::SourceFiles;
use crate::base::text;
use bstr::ByteSlice;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const SERVICE: &str = "git-http-gate.service";
/// `systemctl enable git-http-gate.socket` makes this link.
const ENABLED_LINK: &str = "/etc/systemd/system/sockets.target.wants/git-http-gate.socket";
/// Of two files with one name, systemd reads the one in the later of these.
const UNIT_FOLDERS: [&str; 5] = [
    "/lib/systemd/system",
    "/usr/lib/systemd/system",
    "/usr/local/lib/systemd/system",
    "/run/systemd/system",
    "/etc/systemd/system",
];
/// This stands in for a unit that is not installed yet.
const SHIPPED_UNIT: &str = include_str!("../../../contrib/systemd/git-http-gate.service");

#[derive(Default)]
struct Unit {
    /// The folders that `ProtectSystem` makes read-only. `strict` is treated as `full`, which
    /// covers less.
    read_only: &'static [&'static str],
    writable: Vec<PathBuf>,
}

impl Unit {
    fn installed() -> Self {
        let read = |file: &Path| text::read(file, &mut SourceFiles::default()).ok();
        let main = UNIT_FOLDERS.iter().rev().find_map(|folder| read(&Path::new(folder).join(SERVICE)));
        let drop_ins: BTreeMap<_, _> = UNIT_FOLDERS
            .iter()
            .flat_map(|folder| std::fs::read_dir(format!("{folder}/{SERVICE}.d")).into_iter().flatten())
            .flatten()
            .filter(|entry| entry.file_name().as_encoded_bytes().ends_with(b".conf"))
            .map(|entry| (entry.file_name(), entry.path()))
            .collect();
        let mut unit = Self::default();
        unit.apply(&main.unwrap_or(SHIPPED_UNIT.into()).to_str_lossy());
        for text in drop_ins.values().filter_map(|file| read(file)) {
            unit.apply(&text.to_str_lossy());
        }
        unit
    }

    fn apply(&mut self, text: &str) {
        for (key, value) in text.replace("\\\n", " ").lines().filter_map(|line| line.split_once('=')) {
            match (key.trim(), value.trim()) {
                ("ProtectSystem", "full" | "strict") => self.read_only = &["/usr", "/boot", "/efi", "/etc"],
                ("ProtectSystem", "yes" | "true" | "on" | "1") => self.read_only = &["/usr", "/boot", "/efi"],
                ("ProtectSystem", _) => self.read_only = &[],
                ("ReadWritePaths", "") => self.writable.clear(),
                ("ReadWritePaths", paths) => {
                    let paths = shlex::split(paths).unwrap_or_default();
                    self.writable
                        .extend(paths.iter().map(|path| resolved(path.trim_start_matches(['-', '+']))));
                }
                _ => {}
            }
        }
    }

    fn forbids(&self, folder: &Path) -> bool {
        self.read_only.iter().any(|top| folder.starts_with(top))
            && !self.writable.iter().any(|top| folder.starts_with(top))
    }
}

fn resolved(path: impl AsRef<Path>) -> PathBuf {
    path.as_ref().canonicalize().unwrap_or_else(|_| path.as_ref().into())
}

/// Returns the folder in which `file` really is, or will be.
pub fn folder_of(file: &Path) -> PathBuf {
    resolved(file).parent().unwrap_or(file).into()
}

/// Whether the unit makes this canonical path read-only.
pub fn forbids(folder: &Path) -> bool {
    Unit::installed().forbids(folder)
}

/// `places` are the folders that requests write to, each with the key of the configuration that leads there.
pub fn check(places: &[(&str, PathBuf)], report: &mut Report) {
    let unit = Unit::installed();
    for (key, folder) in places {
        let folder = resolved(folder);
        if !unit.forbids(&folder) {
            continue;
        }
        let finding = format!(
            "{key}: under {SERVICE}, ProtectSystem makes {0} read-only, so requests that write there fail; use a \
             place under /var or /srv, or run `systemctl edit {SERVICE}` and add `ReadWritePaths={0}` under [Service]",
            folder.display()
        );
        // The package installs the unit also for a site that uses only CGI.
        if Path::new(ENABLED_LINK).is_symlink() { report.problem(finding) } else { report.warn(finding) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_lines_change_what_the_shipped_unit_forbids() {
        for (drop_in, expected) in [
            ("", [true, true, false]),
            ("ReadWritePaths=/other \\\n -/etc/gate", [false, true, false]),
            ("ReadWritePaths=/etc/gate\nReadWritePaths=", [true, true, false]),
            ("#ProtectSystem=no\nReadWritePaths=/etc/ga", [true, true, false]),
            ("ProtectSystem = yes", [false, true, false]),
            ("ProtectSystem=no", [false, false, false]),
        ] {
            let mut unit = Unit::default();
            unit.apply(SHIPPED_UNIT);
            unit.apply(drop_in);
            let folders = ["/etc/gate/logs", "/usr/local/git", "/var/log"];
            assert_eq!(folders.map(|folder| unit.forbids(Path::new(folder))), expected, "{drop_in}");
        }
    }
}
