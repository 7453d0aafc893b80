//! Values that are kept for as long as the files they were made from stay the same.

use super::stamp::SourceFiles;
use super::wait::lock;
use lru::LruCache;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::{Arc, Mutex};

/// One memo holds no more entries than this. The largest has one for each repository, at about 1
/// KiB.
const CAPACITY: usize = 16_384;

#[derive(Debug)]
pub struct Loaded<V> {
    value: V,
    pub sources: SourceFiles,
}

impl<V> Deref for Loaded<V> {
    type Target = V;

    fn deref(&self) -> &V {
        &self.value
    }
}

pub struct Memo<K: Hash + Eq, V>(Mutex<LruCache<K, Arc<Loaded<V>>>>);

impl<K: Hash + Eq, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(Mutex::new(LruCache::unbounded()))
    }
}

impl<K: Hash + Eq, V> Memo<K, V> {
    /// Returns the kept value if its sources are unchanged, and otherwise calls `load`. Errors are
    /// not kept.
    pub fn get<E>(
        &self,
        key: K,
        load: impl FnOnce(&mut SourceFiles) -> Result<V, E>,
    ) -> Result<Arc<Loaded<V>>, E> {
        let known = lock(&self.0).get(&key).cloned();
        if let Some(known) = known.filter(|known| known.sources.are_unchanged()) {
            return Ok(known);
        }
        let mut sources = SourceFiles::default();
        let value = load(&mut sources)?;
        let loaded = Arc::new(Loaded { value, sources });
        let mut entries = lock(&self.0);
        entries.put(key, Arc::clone(&loaded));
        if entries.len() > CAPACITY {
            entries.pop_lru();
        }
        Ok(loaded)
    }
}
