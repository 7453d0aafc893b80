//! The socket that `fastcgi` or `serve` listens on.

use crate::base::os;
use anyhow::{Context, Result, bail, ensure};
use ipnet::IpNet;
use rustix::fs::Mode;
use rustix::net::{self, Shutdown, SocketFlags, sockopt};
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

/// The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;
/// A thread waits this long for a connection before it checks whether the process is stopping.
pub const ACCEPT_TIMEOUT: Duration = Duration::from_millis(250);

pub struct Listener {
    socket: OwnedFd,
    origin: Origin,
    /// This is set if another process may be serving the same socket.
    is_shared: AtomicBool,
}

enum Origin {
    /// Its owner keeps it open for the next process.
    Inherited,
    Tcp,
    /// The number is the inode of the socket's file.
    Unix(PathBuf, u64),
}

/// Parses an address or a network, as `--allow` takes it.
pub fn parse_network(text: &str) -> Result<IpNet, String> {
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| format!("{text:?} is not an address or a network such as 192.0.2.0/24"))
}

pub fn bind_tcp(address: &str) -> Result<TcpListener> {
    let listener = TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    net::listen(&listener, BACKLOG)?;
    Ok(listener)
}

/// Returns whether a web server or spawn-fcgi has put a listening socket on fd 0.
pub fn is_on_stdin() -> bool {
    sockopt::socket_acceptconn(io::stdin()).unwrap_or(false)
}

impl Listener {
    fn new(socket: OwnedFd, origin: Origin) -> Result<Self> {
        sockopt::set_socket_timeout(&socket, sockopt::Timeout::Recv, Some(ACCEPT_TIMEOUT))?;
        Ok(Self { socket, origin, is_shared: AtomicBool::new(false) })
    }

    /// Takes the socket of an old process, which was started with the same `--listen`.
    pub fn handed_over(socket: OwnedFd, address: Option<&str>) -> Result<Self> {
        let origin = match address.map(|address| address.strip_prefix("unix:")) {
            Some(Some(path)) => {
                let file = fs::metadata(path).with_context(|| format!("the socket {path}"))?;
                Origin::Unix(path.into(), file.ino())
            }
            Some(None) => Origin::Tcp,
            None => Origin::Inherited,
        };
        let listener = Self::new(socket, origin)?;
        listener.share();
        Ok(listener)
    }

    /// Takes the socket from systemd, or the one on fd 0.
    pub fn inherited() -> Result<Self> {
        let socket = match os::activated_socket() {
            Some(socket) => socket,
            None if is_on_stdin() => io::stdin().as_fd().try_clone_to_owned()?,
            None => bail!("no socket to listen on; give --listen unix:PATH or --listen HOST:PORT"),
        };
        let is_listening = sockopt::socket_acceptconn(&socket).unwrap_or(false);
        ensure!(is_listening, "the socket from systemd is not listening; set Accept=no in its unit");
        rustix::io::ioctl_fionbio(&socket, false)?;
        Self::new(socket, Origin::Inherited)
    }

    pub fn tcp(address: &str) -> Result<Self> {
        Self::new(bind_tcp(address)?.into(), Origin::Tcp)
    }

    /// Call this before any thread starts.
    pub fn unix(path: &Path, mode: u32, group: Option<&str>) -> Result<Self> {
        let cannot = || format!("cannot listen on {}", path.display());
        let group =
            group.map(|name| os::group_id(name).with_context(|| format!("there is no group {name:?}")));
        let group = group.transpose()?;
        if let Ok(old) = fs::symlink_metadata(path) {
            ensure!(old.file_type().is_socket(), "{}: it exists and is not a socket", cannot());
            let is_stale =
                UnixStream::connect(path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused);
            ensure!(is_stale, "{}: another process listens there", cannot());
            fs::remove_file(path).with_context(cannot)?;
        }
        // The socket is private from its first moment.
        let umask = rustix::process::umask(Mode::from_raw_mode(0o177));
        let socket = UnixListener::bind(path);
        rustix::process::umask(umask);
        let socket = socket.with_context(cannot)?.into();
        let listener = Self::new(socket, Origin::Unix(path.into(), fs::metadata(path)?.ino()))?;
        std::os::unix::fs::chown(path, None, group).context("cannot set the socket's group")?;
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        Ok(listener)
    }

    /// Returns `None` for a unix socket.
    pub fn address(&self) -> Option<SocketAddr> {
        net::getsockname(&self.socket).ok()?.try_into().ok()
    }

    /// Describes the socket for the log.
    pub fn name(&self) -> String {
        match (&self.origin, self.address()) {
            (_, Some(address)) => address.to_string(),
            (Origin::Unix(path, _), _) => format!("unix:{}", path.display()),
            _ => "an inherited socket".into(),
        }
    }

    /// Returns a connection, and the peer's address unless it came by a unix socket. Fails with
    /// `WouldBlock` after [`ACCEPT_TIMEOUT`].
    pub fn accept(&self) -> io::Result<(OwnedFd, Option<IpAddr>)> {
        let (socket, peer) = net::acceptfrom_with(&self.socket, SocketFlags::CLOEXEC)?;
        let peer = peer.and_then(|peer| SocketAddr::try_from(peer).ok());
        if peer.is_some() {
            sockopt::set_tcp_nodelay(&socket, true)?;
        }
        Ok((socket, peer.map(|peer| peer.ip().to_canonical())))
    }

    pub fn duplicate(&self) -> io::Result<OwnedFd> {
        self.socket.try_clone()
    }

    /// Leaves the socket as it is when this is dropped.
    pub fn share(&self) {
        self.is_shared.store(true, SeqCst);
    }

    /// Makes new connections fail at once, so that the web server turns to another gate.
    pub fn close(&self) {
        match &self.origin {
            Origin::Inherited => {}
            Origin::Tcp => drop(net::shutdown(&self.socket, Shutdown::Read)),
            // A successor may have put its own socket there.
            Origin::Unix(path, inode) if fs::metadata(path).is_ok_and(|now| now.ino() == *inode) => {
                drop(fs::remove_file(path));
            }
            Origin::Unix(..) => {}
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if !self.is_shared.load(SeqCst) {
            self.close();
        }
    }
}
