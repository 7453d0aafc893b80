//! A thread that removes expired packs while no request comes, under `fastcgi` and `serve`.

use super::store::PackStore;
use super::warning_if_due;
use crate::base::wait::lock;
use crate::config;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// Each site that a process serves may name a folder of its own. Further ones are swept by requests alone.
const MAX_FOLDERS: usize = 1024;

static FOLDERS: Mutex<BTreeMap<PathBuf, config::Cache>> = Mutex::new(BTreeMap::new());

/// Has the store of `config` swept for as long as this process lives. Warns if a new store's folder
/// is one that requests will refuse.
pub fn sweep_in_background(config: &config::Cache) {
    let mut folders = lock(&FOLDERS);
    let has_thread = !folders.is_empty() || std::thread::Builder::new().spawn(sweep_forever).is_ok();
    let has_room = has_thread && folders.len() < MAX_FOLDERS;
    let is_new = has_room && folders.insert(PackStore::parent_folder(config), config.clone()).is_none();
    drop(folders);
    if is_new
        && config.enabled
        && let Err(error) = PackStore::check_parent_folder(config)
        && let Some(line) = warning_if_due(config, &error.to_string())
    {
        tracing::warn!("{line}");
    }
}

fn sweep_forever() {
    loop {
        let folders = lock(&FOLDERS).clone();
        for config in folders.values() {
            // Requests report what is wrong with a folder.
            if PackStore::exists(config) {
                let _ = PackStore::open(config).and_then(|store| store.sweep_if_due());
            }
        }
        std::thread::sleep(SWEEP_INTERVAL);
    }
}
