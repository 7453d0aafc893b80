//! Slows down whoever guesses passwords, without locking out others at the same address.

use super::ldap;
use crate::base::text::ldap_normalized;
use crate::base::wait::lock;
use crate::config::{Config, Limits};
use crate::request::failure::Failure;
use lru::LruCache;
use sha2::{Digest, Sha256};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Mutex;
use std::time::Instant;

/// Each entry takes about 100 bytes.
const MAX_ENTRIES: usize = 65_536;

/// Failures are counted separately for each site, account and client address.
#[derive(PartialEq, Eq, Hash)]
pub struct ThrottleKey(Option<IpAddr>, [u8; 32]);

impl ThrottleKey {
    pub fn new(address: Option<IpAddr>, name: &[u8], config: &Config) -> Self {
        // One subscriber has a whole /64.
        let network = address.map(|address| match address {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        });
        // A directory takes many spellings for one name, and each must not get guesses of its own.
        let text = ldap_normalized(ldap::account_name(name, config));
        let letters: String =
            text.chars().filter(|c| c.is_alphanumeric() || c.is_ascii_punctuation()).collect();
        let site = config.file.as_ref().map(|file| file.as_os_str().as_encoded_bytes()).unwrap_or_default();
        let digest = Sha256::new().chain_update(site).chain_update([0]).chain_update(letters);
        Self(network, digest.finalize().into())
    }
}

/// Maps each key to the time of its first recent failure and the number of failures since.
pub struct Throttle(Mutex<LruCache<ThrottleKey, (Instant, usize)>>);

impl Default for Throttle {
    fn default() -> Self {
        Self(Mutex::new(LruCache::unbounded()))
    }
}

/// Returns the failures that still count, or a refusal if there are too many.
fn recent_failures(
    record: Option<&(Instant, usize)>,
    limits: &Limits,
) -> Result<Option<(Instant, usize)>, Failure> {
    let Some(&(since, count)) = record else { return Ok(None) };
    match limits.failed_login_time.0.checked_sub(since.elapsed()) {
        Some(wait) if count >= limits.failed_logins.get() => Err(Failure::throttled(wait)),
        left => Ok(left.map(|_| (since, count))),
    }
}

impl Throttle {
    pub fn admit(&self, key: &ThrottleKey, limits: &Limits) -> Result<(), Failure> {
        recent_failures(lock(&self.0).get(key), limits).map(drop)
    }

    /// Records the result of a login. A success clears nothing, or the owner's logins would give
    /// fresh tries to a guesser at the same address.
    pub fn record_login(&self, key: ThrottleKey, has_failed: bool, limits: &Limits) -> Result<(), Failure> {
        let mut records = lock(&self.0);
        let (since, count) = recent_failures(records.get(&key), limits)?.unwrap_or((Instant::now(), 0));
        if has_failed {
            records.put(key, (since, count + 1));
            if records.len() > MAX_ENTRIES {
                records.pop_lru();
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_addresses_fills_a_fixed_room_and_does_not_free_an_active_guesser() {
        let (throttle, limits) = (Throttle::default(), Limits::default());
        let key = |number: usize| ThrottleKey(Some(Ipv6Addr::from_bits(number as u128).into()), [0; 32]);
        while throttle.record_login(key(0), true, &limits).is_ok() {}

        for number in 1..2 * MAX_ENTRIES {
            throttle.record_login(key(number), true, &limits).unwrap();
            assert!(number % 1000 != 0 || throttle.admit(&key(0), &limits).is_err());
        }

        assert_eq!(lock(&throttle.0).len(), MAX_ENTRIES);
    }
}
