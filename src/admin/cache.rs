//! `cache`: removing packs from the cache.

use crate::config::Config;
use crate::service::packs::Store;
use anyhow::{Context, Result};
use rustix::process::{Uid, geteuid};
use rustix::thread::set_thread_uid;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Remove the packs that have expired; for cron, where only CGI or SSH serves
    Expire,
    /// Remove all packs, as after purging a secret from a repository
    Clear,
}

pub fn run(command: Command, config: &Config) -> Result<()> {
    let tidy = match command {
        Command::Expire => Store::sweep,
        Command::Clear => Store::clear,
    };
    let place = Store::place(&config.cache);
    for user in Store::users(&config.cache).with_context(|| format!("cannot read {}", place.display()))? {
        // With that user's rights alone, since that user decides what is in the folder.
        let as_user = || {
            if user != geteuid().as_raw() {
                set_thread_uid(Uid::from_raw(user)).context("run this as that user, or as root")?;
            }
            anyhow::Ok(tidy(&Store::open(&config.cache)?)?)
        };
        let result = std::thread::scope(|scope| scope.spawn(as_user).join());
        result
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            .with_context(|| format!("cannot tidy the packs of user {user} in {}", place.display()))?;
    }
    Ok(())
}
