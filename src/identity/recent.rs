//! Logins that succeeded a moment ago.

use crate::base::os;
use crate::base::wait::lock;
use hmac::{Hmac, KeyInit, Mac};
use lru::LruCache;
use sha2::Sha256;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

const CAPACITY: usize = 16_384;

/// Holds no password: only a digest under a key that exists in this process alone.
pub struct Recent<V>(Mutex<LruCache<[u8; 32], (Instant, V)>>);

impl<V> Default for Recent<V> {
    fn default() -> Self {
        Self(Mutex::new(LruCache::unbounded()))
    }
}

fn digest(parts: &[&[u8]]) -> [u8; 32] {
    static KEYED: LazyLock<Hmac<Sha256>> = LazyLock::new(|| Hmac::new(&os::random::<64>().into()));
    let mut mac = KEYED.clone();
    for part in parts {
        mac.update(&part.len().to_le_bytes());
        mac.update(part);
    }
    mac.finalize().into_bytes().into()
}

/// `keep` is how long an entry counts; with `None`, nothing is remembered.
impl<V: Clone> Recent<V> {
    pub fn get(&self, key: &[&[u8]], keep: Option<Duration>) -> Option<V> {
        let (keep, key) = (keep?, digest(key));
        lock(&self.0).get(&key).filter(|(since, _)| since.elapsed() < keep).map(|(_, value)| value.clone())
    }

    pub fn put(&self, key: &[&[u8]], keep: Option<Duration>, value: V) {
        let Some(key) = keep.map(|_| digest(key)) else { return };
        let mut entries = lock(&self.0);
        entries.put(key, (Instant::now(), value));
        if entries.len() > CAPACITY {
            entries.pop_lru();
        }
    }
}
