//! Symbolic links that lead to folders of repositories outside the root, where no rule can name them.

use super::{CheckedSite, Report};
use crate::repository::{self, MAX_FOLDERS};
use crate::request;
use std::path::PathBuf;

/// Only this many folders behind a link are searched for a repository.
const FOLDERS_BEHIND_LINK: usize = 1000;

pub fn check(site: CheckedSite, report: &mut Report) {
    let root = request::root(site.variables, site.config).and_then(|root| root.canonicalize().ok());
    let (Some(root), Some(_)) = (root, &site.config.acl) else { return };
    let mut unvisited: Vec<PathBuf> = vec![root.clone()];
    for _ in 0..MAX_FOLDERS {
        let Some(folder) = unvisited.pop() else { break };
        for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
            let (path, Ok(kind)) = (entry.path(), entry.file_type()) else { continue };
            let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
            // A link to one repository is reported with the repositories.
            if kind.is_file() || is_hidden || !repository::survey(&path, 1, 1).is_empty() {
                continue;
            }
            if kind.is_dir() {
                unvisited.push(path);
            } else if let Ok(real) = path.canonicalize()
                && !real.starts_with(&root)
                && !repository::survey(&real, 1, FOLDERS_BEHIND_LINK).is_empty()
            {
                let (link, real) = (path.display(), real.display());
                report.problem(format_args!(
                    "{link} is a symbolic link to {real}, outside the root, where no rule can name a \
                     repository; replace it by a bind mount: `rm {link}; mkdir {link}; mount --bind {real} {link}`"
                ));
            }
        }
    }
}
