//! The bound on how many passwords are hashed at once.

use super::hash::Hash;
use crate::base::slots::{Slot, Slots};
use crate::base::{Lifetime, wait};
use crate::config::Limits;
use crate::request::failure::Failure;
use std::num::NonZeroUsize;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

/// With `hash::MAX_MEMORY` each, logins take 1 GiB at the very most, and 76 MiB with our own hashes.
const AT_ONCE: NonZeroUsize = NonZeroUsize::new(4).unwrap();

pub struct Hashing {
    lifetime: Lifetime,
    slots: Slots,
}

/// The right to hash, until dropped.
#[derive(Default)]
pub struct Turn {
    _in_process: Option<Slot>,
    _on_machine: Option<UnixDatagram>,
}

impl Hashing {
    pub fn new(lifetime: Lifetime) -> Self {
        Self { lifetime, slots: Slots::default() }
    }

    pub fn slot(&self, hash: &Hash, limits: &Limits) -> Result<Turn, Failure> {
        let turn = match self.lifetime {
            Lifetime::Resident => (self.slots.take(limits.bounds(AT_ONCE), || false))
                .map(|slot| Turn { _in_process: Some(slot), ..Turn::default() }),
            Lifetime::OneRequest if hash.is_memory_hard() => {
                wait::retry(limits.queue_time.0, turn_on_machine)
            }
            Lifetime::OneRequest => Some(Turn::default()),
        };
        turn.ok_or_else(|| Failure::busy("the bound on concurrent password checks"))
    }
}

/// CGI processes share nothing but the kernel. An abstract socket's name can be held by one of them at
/// a time, needs no writable folder, and is freed however its holder ends.
fn turn_on_machine() -> Option<Turn> {
    let user = rustix::process::geteuid().as_raw();
    (0..AT_ONCE.get()).find_map(|number| {
        let name = SocketAddr::from_abstract_name(format!("git-http-gate-hashing-{user}-{number}"));
        match name.and_then(|name| UnixDatagram::bind_addr(&name)) {
            Err(error) if error.kind() == std::io::ErrorKind::AddrInUse => None,
            // Where a security policy forbids such sockets, the web server's bound is the only one.
            socket => Some(Turn { _on_machine: socket.ok(), ..Turn::default() }),
        }
    })
}
