//! Limits how many passwords are hashed at once, since a hash can take much memory.

use super::hash::Hash;
use crate::base::slots::{Slot, Slots};
use crate::base::{Lifetime, wait};
use crate::config::Limits;
use crate::request::failure::Failure;
use std::num::NonZeroUsize;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

/// With `hash::MAX_MEMORY_BYTES` each, logins take 1 GiB at most, and 76 MiB with the gate's own hashes.
const MAX_CONCURRENT_HASHES: NonZeroUsize = NonZeroUsize::new(4).unwrap();

pub struct HashLimit {
    lifetime: Lifetime,
    slots: Slots,
}

/// Its holder may compute one hash. Dropping it lets the next login in.
#[derive(Default)]
pub struct HashPermit {
    _in_process: Option<Slot>,
    _on_machine: Option<UnixDatagram>,
}

impl HashLimit {
    pub fn new(lifetime: Lifetime) -> Self {
        Self { lifetime, slots: Slots::default() }
    }

    pub fn acquire(&self, hash: &Hash, limits: &Limits) -> Result<HashPermit, Failure> {
        let permit = match self.lifetime {
            Lifetime::Resident => (self.slots.take(limits.bounds(MAX_CONCURRENT_HASHES), || false))
                .map(|slot| HashPermit { _in_process: Some(slot), ..HashPermit::default() }),
            Lifetime::OneRequest if hash.is_memory_hard() => {
                wait::retry(limits.queue_time.0, try_machine_wide_permit)
            }
            Lifetime::OneRequest => Some(HashPermit::default()),
        };
        permit.ok_or_else(|| Failure::busy("the bound on concurrent password checks"))
    }
}

/// CGI processes share nothing but the kernel. An abstract socket's name can be held by one of them at
/// a time, needs no writable folder, and is freed however its holder ends.
fn try_machine_wide_permit() -> Option<HashPermit> {
    let user = rustix::process::geteuid().as_raw();
    (0..MAX_CONCURRENT_HASHES.get()).find_map(|number| {
        let name = SocketAddr::from_abstract_name(format!("git-http-gate-hashing-{user}-{number}"));
        match name.and_then(|name| UnixDatagram::bind_addr(&name)) {
            Err(error) if error.kind() == std::io::ErrorKind::AddrInUse => None,
            // Where a security policy forbids such sockets, only the web server limits the logins.
            socket => Some(HashPermit { _on_machine: socket.ok(), ..HashPermit::default() }),
        }
    })
}
