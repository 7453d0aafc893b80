//! `init FOLDER`: a site that lies in one folder, for `serve`.

use super::changes::{Access, Changes};
use super::existing::first_entry;
use super::site::{Layout, Site, fill, in_command};
use crate::base::owner::Owner;
use crate::config::INIT_FILE;
use anyhow::{Context, Result, bail, ensure};
use rustix::process::geteuid;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const PRIVATE_FILE: Access = Access { owner: None, mode: 0o600 };
const PRIVATE_FOLDER: Access = Access { owner: None, mode: 0o700 };

/// Returns the text to print.
pub fn make(site: &Site, folder: &Path) -> Result<String> {
    let (config, absolute) = (folder.join(INIT_FILE), std::path::absolute(folder)?);
    ensure!(!config.exists(), "nothing was changed, since there is a site already: {}", config.display());
    if let Some(entry) = first_entry(folder).with_context(|| format!("cannot use {}", folder.display()))? {
        bail!(
            "nothing was changed, since {} is not empty: it holds {}. Name a new folder or, if an init was cut \
             short there, empty this one",
            folder.display(),
            entry.display()
        );
    }
    let hash = site.ask_password()?;

    let layout = Layout {
        config_folder: &absolute,
        root: "repos",
        cache: "cache",
        data: "",
        log: "",
        ssh_url: None,
        settings: PRIVATE_FILE,
        files: PRIVATE_FILE,
        folders: PRIVATE_FOLDER,
    };
    let write = || {
        let made = Changes::all_or_none(|changes| {
            // Whoever may write to the folder can replace the rules. Only its owner can close it, though,
            // and a container's volume is root's.
            let is_anothers = absolute.metadata().is_ok_and(|it| it.uid() != geteuid().as_raw());
            if !is_anothers {
                changes.claim_folder(&absolute, PRIVATE_FOLDER)?;
            }
            site.write(&hash, &layout, changes)
        })?;
        site.record(&absolute);
        anyhow::Ok(made)
    };
    let mut report = match Owner::for_root(folder) {
        Some(owner) => owner.run_as(write)??,
        None if geteuid().is_root() => {
            write()? + "All of it is root's. Give it to the account that will serve it, with `chown -R`.\n"
        }
        None => write()?,
    };
    let values = [
        ("config", &*in_command(&config.to_string_lossy())),
        ("user", &site.user_in_command()),
        ("url", site.url.unwrap_or("http://127.0.0.1:8080")),
    ];
    report += &fill(include_str!("templates/next-in-folder.txt"), &values);
    Ok(report)
}
