//! Remembers the result of a login for a short time, so that repeating it costs no hash or search.

use crate::base::os;
use crate::base::wait::lock;
use hmac::{Hmac, KeyInit, Mac};
use lru::LruCache;
use sha2::Sha256;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

const MAX_ENTRIES: usize = 16_384;

/// It holds no password, only an HMAC under a key that exists in this process alone.
pub struct LoginCache<V>(Mutex<LruCache<[u8; 32], (Instant, V)>>);

impl<V> Default for LoginCache<V> {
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

/// `ttl` is how long an entry stays valid. With `None`, nothing is remembered.
impl<V: Clone> LoginCache<V> {
    pub fn get(&self, key: &[&[u8]], ttl: Option<Duration>) -> Option<V> {
        let (ttl, key) = (ttl?, digest(key));
        lock(&self.0).get(&key).filter(|(since, _)| since.elapsed() < ttl).map(|(_, value)| value.clone())
    }

    pub fn put(&self, key: &[&[u8]], ttl: Option<Duration>, value: V) {
        let Some(key) = ttl.map(|_| digest(key)) else { return };
        let mut entries = lock(&self.0);
        entries.put(key, (Instant::now(), value));
        if entries.len() > MAX_ENTRIES {
            entries.pop_lru();
        }
    }
}
