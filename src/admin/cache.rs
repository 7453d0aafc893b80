//! `cache`: removing packs from the cache.

use crate::base::owner::Owner;
use crate::cache::packs::PackStore;
use crate::config::{Cache, Config};
use anyhow::{Context, Result, ensure};
use rustix::process::geteuid;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

/// This is the `CACHE_DIRECTORY` of the systemd service. A terminal or a timer does not have that
/// variable.
const SERVICE_FOLDER: &str = "/var/cache/git-http-gate";

#[derive(Clone, Copy, PartialEq, Eq, clap::Subcommand)]
pub enum Command {
    /// Remove the packs that have expired; for a timer or cron
    Expire,
    /// Remove all packs, as after purging a secret from a repository
    Clear,
}

/// If one store cannot be cleaned, the others still are.
pub fn run(command: Command, config: &Config, out: &mut impl Write) -> Result<()> {
    let mut failures = Vec::new();
    for cache in cache_folders(&config.cache) {
        let parent_folder = PackStore::parent_folder(&cache);
        match clean_all(command, &cache) {
            Err(errors) => failures.extend(errors),
            Ok(_) if command == Command::Expire => {}
            Ok(0) => writeln!(out, "no packs are kept in {}", parent_folder.display())?,
            Ok(_) => writeln!(out, "removed the packs in {}", parent_folder.display())?,
        }
    }
    ensure!(failures.is_empty(), failures.join("\n"));
    Ok(())
}

/// Returns the cache's settings once for each folder in which gates with this configuration keep
/// packs.
fn cache_folders(config: &Cache) -> Vec<Cache> {
    let mut cache_folders = vec![config.clone()];
    if config.dir.is_none() && PackStore::parent_folder(config) != Path::new(SERVICE_FOLDER) {
        let service = Cache { dir: Some(SERVICE_FOLDER.into()), ..config.clone() };
        // Whoever cannot look into the folder is not the service's user.
        let is_closed = |error: io::Error| error.kind() == ErrorKind::PermissionDenied;
        if Path::new(SERVICE_FOLDER).exists() && !PackStore::users(&service).is_err_and(is_closed) {
            cache_folders.push(service);
        }
    }
    cache_folders
}

/// Returns how many users have a store there, or all that went wrong.
fn clean_all(command: Command, cache: &Cache) -> Result<usize, Vec<String>> {
    let parent_folder = PackStore::parent_folder(cache);
    let parent_folder = parent_folder.display();
    let users =
        PackStore::users(cache).map_err(|error| vec![format!("cannot read {parent_folder}: {error}")])?;
    let mut failures = Vec::new();
    for user in &users {
        if let Err(error) = clean(command, cache, *user) {
            failures
                .push(format!("cannot tidy the packs of user {} in {parent_folder}: {error:#}", user.uid));
        }
    }
    if failures.is_empty() { Ok(users.len()) } else { Err(failures) }
}

fn clean(command: Command, cache: &Cache, user: Owner) -> Result<()> {
    let work = || {
        let store = PackStore::open(cache)?;
        if command == Command::Expire { store.sweep() } else { store.clear() }
    };
    if user.uid == geteuid().as_raw() {
        return Ok(work()?);
    }
    // Act with that user's rights alone, since that user decides what is in the folder.
    Ok(user.run_as(work).context("run this as that user, or as root")??)
}
