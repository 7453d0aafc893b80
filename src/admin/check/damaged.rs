//! Folders under the root that look like repositories, but that neither git nor the gate takes for one.

use super::Report;
use crate::repository::MAX_FOLDERS;
use std::collections::HashSet;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// `repositories` holds the path from `root` of each sound repository.
pub fn check(root: &Path, repositories: &HashSet<&Path>, report: &mut Report) {
    let mut unvisited = vec![PathBuf::new()];
    for _ in 0..MAX_FOLDERS {
        let Some(path) = unvisited.pop() else { break };
        if repositories.contains(path.as_path()) {
            continue;
        }
        let folder = root.join(&path);
        if let Some(finding) = describe_damage(&folder.join(".git")).or_else(|| describe_damage(&folder)) {
            report.warn(finding);
            continue;
        }
        match std::fs::read_dir(&folder) {
            Ok(entries) => {
                let folders =
                    entries.flatten().filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
                let names =
                    folders.map(|entry| entry.file_name()).filter(|name| !name.as_bytes().starts_with(b"."));
                unvisited.extend(names.take(MAX_FOLDERS - unvisited.len()).map(|name| path.join(name)));
            }
            Err(_) if path == Path::new("lost+found") => {}
            Err(error) => report.warn(format_args!(
                "{}: {error}; if it holds repositories, give it to the gate's user with `chown -R`",
                folder.display()
            )),
        }
    }
}

/// Says what is wrong with `folder`, if it has most of a git directory.
pub fn describe_damage(folder: &Path) -> Option<String> {
    let has = |name: &&str| folder.join(name).symlink_metadata().is_ok();
    let marks = ["HEAD", "objects", "refs", "config"].into_iter().filter(has).count();
    if marks < 3 {
        return None;
    }
    let place = folder.display();
    let (cause, remedy) = match ["refs", "objects", "HEAD"].into_iter().find(|name| !has(name)) {
        Some("refs") => {
            ("it has lost refs/, as copies do that skip empty folders", format!("run `mkdir {place}/refs`"))
        }
        Some("objects") => ("it has lost objects/", "restore it from a backup".into()),
        Some(_) => ("it has lost HEAD", format!("run `echo ref: refs/heads/main >{place}/HEAD`")),
        None => (
            "its HEAD, objects/ or refs/ cannot be read",
            "give it to the gate's user with `chown -R`, and see that HEAD holds `ref: refs/heads/BRANCH`"
                .into(),
        ),
    };
    Some(format!("{place} is not served: {cause}; {remedy}"))
}
