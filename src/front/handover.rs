//! Passes the listening sockets to a new process, so that an upgrade loses no request.
//!
//! The old process starts the program again, with one end of a channel as its stdin, and sends the
//! sockets through it. The new one answers with its process id once it is serving. Until then
//! nothing has changed.
//!
//! The two ends may be of different releases, so this exchange must stay as it is.

use crate::base::{os, wait};
use anyhow::{Context, Result, ensure};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage,
    SendFlags, recvmsg, sendmsg,
};
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixStream};
use std::process::Command;
use std::time::Duration;

/// This variable tells the new process that its stdin is the channel.
const HANDOVER_VARIABLE: &str = "LISTEN_GIT_HTTP_GATE";
/// The new process must be serving within this time.
const START_TIMEOUT: Duration = Duration::from_secs(30);
/// This has room for the main socket and the metrics socket.
const CONTROL_MESSAGE_BYTES: usize = rustix::cmsg_space!(ScmRights(2));

/// A process gets this besides its main socket. It is empty unless there was a hand-over.
#[derive(Default)]
pub struct HandedOver {
    pub metrics: Option<OwnedFd>,
    pub predecessor: Option<Predecessor>,
}

/// This is the channel to the process that this one replaces.
pub struct Predecessor(UnixStream);

/// Receives the main socket and the rest, if an old process is handing over. Call this before any
/// thread starts.
pub fn receive() -> Result<(Option<OwnedFd>, HandedOver)> {
    if std::env::var_os(HANDOVER_VARIABLE).is_none() {
        return Ok((None, HandedOver::default()));
    }
    // systemd sees a process end only if it is that process's parent, as it is of every orphan.
    os::continue_as_orphan()?;
    let channel = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;

    let mut space = [MaybeUninit::uninit(); CONTROL_MESSAGE_BYTES];
    let mut messages = RecvAncillaryBuffer::new(&mut space);
    channel
        .set_read_timeout(Some(START_TIMEOUT))
        .with_context(|| format!("{HANDOVER_VARIABLE} is set; unset it"))?;
    recvmsg(&channel, &mut [IoSliceMut::new(&mut [0])], &mut messages, RecvFlags::CMSG_CLOEXEC)?;
    let mut sockets = Vec::new();
    for message in messages.drain() {
        if let RecvAncillaryMessage::ScmRights(received) = message {
            sockets.extend(received);
        }
    }
    let mut sockets = sockets.into_iter();
    let main = sockets.next().context("the old process sent no socket")?;
    Ok((Some(main), HandedOver { metrics: sockets.next(), predecessor: Some(Predecessor(channel)) }))
}

impl Predecessor {
    /// Tells the old process that this one is serving.
    pub fn report_ready(&self) -> io::Result<()> {
        (&self.0).write_all(&std::process::id().to_be_bytes())
    }

    pub fn has_ended(&self) -> bool {
        wait::hung_up(&self.0)
    }
}

/// Returns once the new process is serving. Keep the channel open until this process ends.
pub fn start_successor(main: BorrowedFd, metrics: Option<BorrowedFd>) -> Result<UnixStream> {
    let systemd = std::env::var_os("NOTIFY_SOCKET");
    let is_service = std::env::var("SYSTEMD_EXEC_PID").is_ok_and(|id| id == std::process::id().to_string());
    ensure!(systemd.is_some() || !is_service, "systemd would kill it; add NotifyAccess=main to the unit");

    let (mut channel, theirs) = UnixStream::pair()?;
    let sockets: Vec<_> = [main].into_iter().chain(metrics).collect();
    let mut space = [MaybeUninit::uninit(); CONTROL_MESSAGE_BYTES];
    let mut messages = SendAncillaryBuffer::new(&mut space);
    messages.push(SendAncillaryMessage::ScmRights(&sockets));
    sendmsg(&channel, &[IoSlice::new(&[1])], &mut messages, SendFlags::NOSIGNAL)?;

    // The program is started by its name, since /proc/self/exe is the old file.
    let mut arguments = std::env::args_os();
    let program = arguments.next().unwrap_or_default();
    let mut child = Command::new(&program)
        .args(with_subcommand(arguments.collect()))
        .env(HANDOVER_VARIABLE, "1")
        .stdin(OwnedFd::from(theirs))
        .spawn()
        .with_context(|| format!("cannot run {}", program.display()))?;

    let mut id = [0; 4];
    channel.set_read_timeout(Some(START_TIMEOUT))?;
    let answer = channel.read_exact(&mut id);
    // The child has left the work to an orphan, unless it is a program that knows no hand-over.
    let _ = child.kill();
    child.wait()?;
    answer.map_err(|error| match error.kind() {
        io::ErrorKind::WouldBlock => {
            anyhow::anyhow!("it was not ready in {} seconds", START_TIMEOUT.as_secs())
        }
        _ => anyhow::anyhow!("it ended; the lines above say why"),
    })?;

    let id = u32::from_be_bytes(id);
    tracing::info!("handed over to process {id}");
    if let Some(Err(error)) = systemd.map(|socket| notify(&socket, &format!("MAINPID={id}"))) {
        tracing::error!("cannot tell systemd of the new process: {error}");
    }
    Ok(channel)
}

/// A gate that found its socket on stdin may have been started without a command.
fn with_subcommand(mut arguments: Vec<OsString>) -> Vec<OsString> {
    if !arguments.iter().any(|argument| argument == "fastcgi" || argument == "serve") {
        arguments.push("fastcgi".into());
    }
    arguments
}

fn notify(socket: &OsStr, message: &str) -> io::Result<()> {
    let address = match socket.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(socket)?,
    };
    let sender = UnixDatagram::unbound()?;
    sender.set_write_timeout(Some(START_TIMEOUT))?;
    sender.send_to_addr(message.as_bytes(), &address).map(drop)
}
