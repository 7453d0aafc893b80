//! Loopback ports for servers that cannot pick their own.

use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::OwnedFd;

use rustix::net::{self, AddressFamily, SocketFlags, SocketType};

/// A socket that is bound but never listens. While it lives the kernel offers its port to nobody
/// else, yet a server that sets `SO_REUSEADDR`, as they all do, can listen there.
pub struct Port {
    pub address: SocketAddr,
    _reservation: OwnedFd,
}

impl Port {
    pub fn reserve() -> Self {
        let socket =
            net::socket_with(AddressFamily::INET, SocketType::STREAM, SocketFlags::CLOEXEC, None).unwrap();
        net::bind(&socket, &SocketAddr::from((Ipv4Addr::LOCALHOST, 0))).unwrap();
        net::sockopt::set_socket_reuseaddr(&socket, true).unwrap();
        let address = net::getsockname(&socket).unwrap().try_into().unwrap();
        Self { address, _reservation: socket }
    }
}
