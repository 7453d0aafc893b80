//! Expiring packs while no request comes, in a process that stays.

use super::store::Store;
use super::warning_if_due;
use crate::base::wait::lock;
use crate::config;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

const ROUND: Duration = Duration::from_secs(60);
/// Each site that a process serves may name a folder of its own. Further ones are swept by requests alone.
const MAX_FOLDERS: usize = 1024;

static FOLDERS: Mutex<BTreeMap<PathBuf, config::Cache>> = Mutex::new(BTreeMap::new());

/// Has the store of `config` swept for as long as this process lives, and warns of a new one that
/// will be refused.
pub fn look_after(config: &config::Cache) {
    let mut folders = lock(&FOLDERS);
    let is_tended = !folders.is_empty() || std::thread::Builder::new().spawn(go_round).is_ok();
    let has_room = is_tended && folders.len() < MAX_FOLDERS;
    let is_new = has_room && folders.insert(Store::place(config), config.clone()).is_none();
    drop(folders);
    if is_new
        && config.enabled
        && let Err(error) = Store::check_place(config)
        && let Some(line) = warning_if_due(config, &error.to_string())
    {
        tracing::warn!("{line}");
    }
}

fn go_round() {
    loop {
        let folders = lock(&FOLDERS).clone();
        for config in folders.values() {
            // Requests report what is wrong with a folder.
            if Store::exists(config) {
                let _ = Store::open(config).and_then(|store| store.sweep_if_due());
            }
        }
        std::thread::sleep(ROUND);
    }
}
