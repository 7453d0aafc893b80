//! A strong digest of any value that can be hashed.

use sha2::{Digest as _, Sha256};
use std::hash::{Hash, Hasher};

pub type Digest = [u8; 32];

/// Another build of the program may give another digest for the same value.
pub fn digest(value: impl Hash) -> Digest {
    let mut hasher = Sha256Hasher(Sha256::new());
    value.hash(&mut hasher);
    hasher.0.finalize().into()
}

struct Sha256Hasher(Sha256);

impl Hasher for Sha256Hasher {
    fn write(&mut self, bytes: &[u8]) {
        // Each piece is framed, since paths hash their segments with nothing between them.
        self.0.update((bytes.len() as u32).to_le_bytes());
        self.0.update(bytes);
    }

    fn finish(&self) -> u64 {
        self.0.clone().finalize().iter().fold(0, |short, byte| short << 8 | u64::from(*byte))
    }
}
