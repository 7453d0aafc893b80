//! Calls to the operating system that have no safe wrapper. All of the crate's `unsafe` is here.

use rustix::fs::{Mode, OFlags};
use rustix::io::{Errno, FdFlags, fcntl_setfd};
use rustix::process::{Pid, WaitOptions, wait};
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};
use std::ffi::CString;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

// This links the unwinder statically. Loading it from libgcc_s would be a twentieth of a CGI
// request.
#[cfg(target_env = "gnu")]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}

/// These signals ask us to stop. mod_fastcgi uses SIGUSR1.
pub const STOP_SIGNALS: [i32; 3] = [SIGTERM, SIGINT, SIGUSR1];

/// Container engines usually wait ten seconds before they kill.
const ORPHAN_GRACE_TIME: Duration = Duration::from_secs(5);

pub const DESCRIPTORS: &str = "/proc/self/fd";

pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("every supported kernel has getrandom");
    bytes
}

/// Forks, and returns in the child alone. The parent stands in for it: it passes stop signals on,
/// reaps whatever ends, and exits as the child does. Call this before any thread starts.
pub fn fork_and_supervise() -> io::Result<()> {
    // SAFETY: the process has one thread, so the child may do all that the parent could.
    let child = match unsafe { libc::fork() } {
        -1 => return Err(io::Error::last_os_error()),
        0 => return Ok(rustix::process::setsid().map(drop)?),
        child => child,
    };
    for signal in STOP_SIGNALS {
        // SAFETY: the handler calls nothing but `kill`, which is async-signal-safe.
        unsafe {
            signal_hook::low_level::register(signal, move || {
                libc::kill(child, signal);
            })?;
        }
    }
    loop {
        match wait(WaitOptions::empty()) {
            Ok(Some((pid, status))) if Some(pid) == Pid::from_raw(child) => {
                if rustix::process::getpid().is_init() {
                    stop_orphans();
                }
                std::process::exit(status.exit_status().unwrap_or(1));
            }
            Ok(_) | Err(Errno::INTR) => {}
            Err(_) => std::process::exit(1),
        }
    }
}

/// When process 1 ends, the kernel kills all that is left in its container, and a git that is killed
/// leaves its lock files. So they first get SIGTERM, and some time.
fn stop_orphans() {
    // SAFETY: `kill` touches no memory. From process 1, -1 means all others in its namespace.
    unsafe { libc::kill(-1, SIGTERM) };
    let all_have_ended = || loop {
        match wait(WaitOptions::NOHANG) {
            Ok(Some(_)) => {}
            Ok(None) => return None,
            Err(_) => return Some(()),
        }
    };
    super::wait::retry(ORPHAN_GRACE_TIME, all_have_ended);
}

/// Forks, and returns in the child alone, whose parent ends at once. Call this before any thread starts.
pub fn continue_as_orphan() -> io::Result<()> {
    // SAFETY: the process has one thread, so the child may do all that the parent could.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        0 => Ok(()),
        _ => std::process::exit(0),
    }
}

/// Returns the socket that systemd passed to this process, the first time that it is asked for.
pub fn activated_socket() -> Option<OwnedFd> {
    const FIRST: i32 = 3;
    static TAKEN: AtomicBool = AtomicBool::new(false);
    let number = |name| std::env::var(name).ok()?.parse::<u32>().ok();
    if number("LISTEN_PID")? != std::process::id() || number("LISTEN_FDS")? == 0 {
        return None;
    }
    // SAFETY: `fcntl` fails harmlessly on a closed descriptor. An open one was handed to this very
    // process, as the variables say, and `TAKEN` gives it a single owner.
    unsafe {
        let open = libc::fcntl(FIRST, libc::F_SETFD, libc::FD_CLOEXEC) == 0;
        (open && !TAKEN.swap(true, Ordering::SeqCst)).then(|| OwnedFd::from_raw_fd(FIRST))
    }
}

/// Opens this very program, so that a child can run it even after an upgrade has replaced its file.
pub fn open_own_program() -> io::Result<OwnedFd> {
    Ok(rustix::fs::open("/proc/self/exe", OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?)
}

/// Lets the program that `command` starts, and no other, inherit `fd`. Returns a path by which that
/// program and its children reach the file, whatever becomes of its name.
pub fn pass_on(command: &mut Command, fd: OwnedFd) -> PathBuf {
    let path = format!("{DESCRIPTORS}/{}", fd.as_raw_fd()).into();
    // SAFETY: between fork and exec the closure makes one system call and allocates nothing.
    unsafe {
        command.pre_exec(move || Ok(fcntl_setfd(&fd, FdFlags::empty())?));
    }
    path
}

/// Returns the id of the group with this name or number. Call this before any thread starts.
pub fn group_id(name: &str) -> Option<u32> {
    name.parse().ok().or_else(|| {
        let name = CString::new(name).ok()?;
        // SAFETY: the result is null or a static record, which no other thread can overwrite.
        unsafe { libc::getgrnam(name.as_ptr()).as_ref().map(|group| group.gr_gid) }
    })
}
