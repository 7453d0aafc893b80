//! A running git, or another program: its pipes, and an end that leaves nothing behind.

use crate::base::metrics::{GaugeGuard, RUNNING_GITS};
use crate::base::spool::Spool;
use crate::base::wait::{self, TICK};
use anyhow::{Context, bail, ensure};
use bstr::ByteSlice;
use rustix::event::{PollFd, PollFlags};
use rustix::io::ioctl_fionbio;
use rustix::process::{
    Pid, PidfdFlags, Signal, WaitId, WaitIdOptions, kill_process_group, pidfd_open, test_kill_process_group,
    waitid,
};
use std::io::{self, ErrorKind, Read, Write};
use std::ops::ControlFlow;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// This is a pipe's capacity, and so the most that one read or write moves.
pub const CHUNK: usize = 64 << 10;
/// Only this much of the end of stderr is kept.
const MAX_STDERR_BYTES: usize = 16 << 10;
/// Git has this long between SIGTERM, on which it removes its lock files, and SIGKILL.
const TERM_GRACE_TIME: Duration = Duration::from_millis(500);
/// Kernels before 5.3 cannot signal a child's end to `poll`, so there we look this often.
const TICK_WITHOUT_PIDFD: Duration = Duration::from_millis(5);
/// These bound the commands that should answer at once, such as those of [`output`].
const QUERY_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_OUTPUT_BYTES: usize = 64 << 20;

/// Dropping one that still runs stops it and all of its children.
pub struct Process {
    child: Child,
    pidfd: Option<OwnedFd>,
    status: Option<ExitStatus>,
    /// Only this much more is read once it has ended, since a daemon that it left could write for
    /// ever.
    bytes_left_after_exit: usize,
    stderr: Vec<u8>,
    /// [`Self::take_new_stderr`] has not yet given out this many bytes at the end of `stderr`.
    new_stderr_bytes: usize,
    started: Instant,
    _counted: GaugeGuard,
}

pub enum ProcessEvent {
    /// This many bytes of stdout were read.
    Output(usize),
    Quiet,
    Exited(Exit),
}

#[derive(Clone, Debug)]
pub struct Exit {
    pub status: ExitStatus,
    pub stderr: Vec<u8>,
}

impl Process {
    /// The caller chooses stdin and stdout; stderr is collected.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let child = command.stderr(Stdio::piped()).process_group(0).spawn()?;
        let process = Self {
            pidfd: pidfd_open(Pid::from_child(&child), PidfdFlags::empty()).ok(),
            child,
            status: None,
            bytes_left_after_exit: 16 * CHUNK,
            stderr: Vec::new(),
            new_stderr_bytes: 0,
            started: Instant::now(),
            _counted: RUNNING_GITS.count(),
        };
        let Child { stdin, stdout, stderr, .. } = &process.child;
        let pipes = [
            stdin.as_ref().map(AsFd::as_fd),
            stdout.as_ref().map(AsFd::as_fd),
            stderr.as_ref().map(AsFd::as_fd),
        ];
        pipes.into_iter().flatten().try_for_each(|pipe| ioctl_fionbio(pipe, true))?;
        Ok(process)
    }

    /// Starts a process that will get a long input. Stdin is a socket, which wakes its writer once
    /// it is mostly empty; a pipe would do so for each page that git takes.
    pub fn spawn_to_feed(mut command: Command) -> io::Result<Self> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_nonblocking(true)?;
        let mut process = Self::spawn(command.stdin(OwnedFd::from(theirs)).stdout(Stdio::piped()))?;
        process.child.stdin = Some(OwnedFd::from(ours).into());
        Ok(process)
    }

    /// Starts a process whose input is all there, and whose output is read as it comes.
    pub fn spawn_with_input(command: &mut Command, input: &[u8]) -> io::Result<Self> {
        let mut spool = Spool::default();
        spool.add(input);
        Self::spawn(command.stdin(spool.into_file()?).stdout(Stdio::piped()))
    }

    /// Returns what has come on stderr since the last call.
    pub fn take_new_stderr(&mut self) -> Vec<u8> {
        self.stderr[self.stderr.len().saturating_sub(std::mem::take(&mut self.new_stderr_bytes))..].to_vec()
    }

    /// Starts a shell that stops this process and its children if the gate is killed. Dropping it ends only itself.
    pub fn start_watchdog(&self) -> io::Result<Self> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", &format!("read -r line; kill -s TERM -- -{}", self.child.id())]);
        Self::spawn(shell.env_clear().stdin(Stdio::piped()).stdout(Stdio::null()))
    }

    pub fn age(&self) -> Duration {
        self.started.elapsed()
    }

    /// Whether a signal such as SIGSTOP holds it.
    pub fn is_stopped(&self) -> bool {
        let options = WaitIdOptions::STOPPED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        self.status.is_none()
            && matches!(waitid(WaitId::Pid(Pid::from_child(&self.child)), options), Ok(Some(_)))
    }

    /// Writes what fits from the front of `input`. All of it counts as written if nobody reads any more.
    pub fn offer(&mut self, input: &mut &[u8]) {
        match self.child.stdin.as_mut().map(|stdin| stdin.write(input)) {
            Some(Ok(count)) => *input = &input[count..],
            Some(Err(error)) if is_transient(&error) => {}
            _ => {
                self.close_stdin();
                *input = &[];
            }
        }
    }

    pub fn close_stdin(&mut self) {
        self.child.stdin = None;
    }

    /// Waits up to one [`TICK`] for output or the end, or, if `has_input`, for room in stdin.
    pub fn next(&mut self, buffer: &mut [u8], has_input: bool) -> io::Result<ProcessEvent> {
        if self.status.is_none() && self.wait(has_input)? {
            self.status = self.child.try_wait()?;
        }
        let mut errors = [0; 4096];
        for _ in 0..CHUNK / errors.len() {
            let count = read_pipe(&mut self.child.stderr, &mut errors);
            self.stderr.extend(&errors[..count]);
            self.new_stderr_bytes += count;
            self.stderr.drain(..self.stderr.len().saturating_sub(MAX_STDERR_BYTES));
            if count < errors.len() {
                break;
            }
        }
        Ok(match (read_pipe(&mut self.child.stdout, buffer), self.status) {
            (0, None) => ProcessEvent::Quiet,
            (count, None) => ProcessEvent::Output(count),
            (count @ 1.., Some(_)) if self.bytes_left_after_exit > 0 => {
                self.bytes_left_after_exit = self.bytes_left_after_exit.saturating_sub(count);
                ProcessEvent::Output(count)
            }
            (_, Some(status)) => ProcessEvent::Exited(Exit { status, stderr: self.stderr.clone() }),
        })
    }

    /// Returns whether the process may have ended.
    fn wait(&self, has_input: bool) -> io::Result<bool> {
        let Child { stdin, stdout, stderr, .. } = &self.child;
        let mut fds = Vec::with_capacity(4);
        fds.extend(self.pidfd.iter().map(|fd| PollFd::new(fd, PollFlags::IN)));
        fds.extend(stdout.iter().map(|fd| PollFd::new(fd, PollFlags::IN)));
        fds.extend(stderr.iter().map(|fd| PollFd::new(fd, PollFlags::IN)));
        fds.extend(stdin.iter().filter(|_| has_input).map(|fd| PollFd::new(fd, PollFlags::OUT)));
        wait::any_ready(&mut fds, if self.pidfd.is_some() { TICK } else { TICK_WITHOUT_PIDFD })?;
        Ok(self.pidfd.is_none() || !fds[0].revents().is_empty())
    }

    /// Feeds `input` and collects stdout, up to `max_output` bytes. Returns `None` if that takes
    /// longer than `limit`.
    pub fn communicate(
        &mut self,
        mut input: &[u8],
        max_output: usize,
        limit: Duration,
    ) -> io::Result<Option<(Vec<u8>, Exit)>> {
        let (start, mut output, mut buffer) = (Instant::now(), Vec::new(), vec![0; CHUNK]);
        while start.elapsed() < limit {
            self.offer(&mut input);
            if input.is_empty() {
                self.close_stdin();
            }
            match self.next(&mut buffer, true)? {
                ProcessEvent::Output(count) => output.extend(&buffer[..count.min(max_output - output.len())]),
                ProcessEvent::Quiet => {}
                ProcessEvent::Exited(exit) => return Ok(Some((output, exit))),
            }
        }
        Ok(None)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // What a hook left running after a proper end is meant to stay.
        if self.status.is_some_and(|status| status.signal().is_none()) {
            return;
        }
        let group = Pid::from_child(&self.child);
        let _ = kill_process_group(group, Signal::TERM);
        (self.child.stdin, self.child.stdout, self.child.stderr) = (None, None, None);
        let mut is_over =
            || !matches!(self.child.try_wait(), Ok(None)) && test_kill_process_group(group).is_err();
        if wait::retry(TERM_GRACE_TIME, || is_over().then_some(())).is_none() {
            let _ = kill_process_group(group, Signal::KILL);
            let _ = self.child.wait();
        }
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Reads what is there, and closes the pipe at its end.
fn read_pipe(pipe: &mut Option<impl Read>, buffer: &mut [u8]) -> usize {
    match pipe.as_mut().map(|pipe| pipe.read(buffer)) {
        Some(Ok(count @ 1..)) => return count,
        Some(Err(error)) if is_transient(&error) => {}
        _ => *pipe = None,
    }
    0
}

/// A quick command that has been started, so that other work can be done while it runs.
pub struct Query(Process);

impl Query {
    pub fn start(command: &mut Command) -> anyhow::Result<Self> {
        let process = Process::spawn(command.stdin(Stdio::null()).stdout(Stdio::piped()));
        process.context("cannot run git").map(Self)
    }

    /// Returns its stdout, or `None` if it exits with 1. That is how git says that it has found nothing.
    pub fn optional_output(self) -> anyhow::Result<Option<Vec<u8>>> {
        let (output, exit) = self.finish()?;
        match exit.status.code() {
            Some(0) => Ok(Some(output)),
            Some(1) => Ok(None),
            _ => bail!("{}", exit.cause()),
        }
    }

    fn finish(mut self) -> anyhow::Result<(Vec<u8>, Exit)> {
        let answer = self.0.communicate(&[], MAX_OUTPUT_BYTES, QUERY_TIMEOUT)?;
        let (output, exit) = answer.with_context(|| format!("git gave no answer in {QUERY_TIMEOUT:?}"))?;
        ensure!(output.len() < MAX_OUTPUT_BYTES, "git's answer is larger than {MAX_OUTPUT_BYTES} bytes");
        Ok((output, exit))
    }
}

/// Runs a quick command that must succeed, and returns its stdout.
pub fn output(command: &mut Command) -> anyhow::Result<Vec<u8>> {
    match Query::start(command)?.finish()? {
        (output, exit) if exit.status.success() => Ok(output),
        (_, exit) => bail!("{}", exit.cause()),
    }
}

/// See [`Query::optional_output`].
pub fn optional_output(command: &mut Command) -> anyhow::Result<Option<Vec<u8>>> {
    Query::start(command)?.optional_output()
}

/// Passes each line of a command's stdout to `visit`, and stops the command once that returns `Break`.
pub fn for_each_line(
    command: &mut Command,
    input: &[u8],
    mut visit: impl FnMut(&[u8]) -> ControlFlow<()>,
) -> anyhow::Result<()> {
    let mut git = Process::spawn_with_input(command, input).context("cannot run git")?;
    let (mut buffer, mut unread) = (vec![0; CHUNK], Vec::new());
    while git.age() < QUERY_TIMEOUT {
        match git.next(&mut buffer, false)? {
            ProcessEvent::Output(count) => unread.extend(&buffer[..count]),
            ProcessEvent::Quiet => continue,
            ProcessEvent::Exited(exit) if exit.status.success() => return Ok(()),
            ProcessEvent::Exited(exit) => bail!("{}", exit.cause()),
        }
        let whole = unread.rfind_byte(b'\n').map_or(0, |end| end + 1);
        if unread[..whole].lines().try_for_each(&mut visit).is_break() {
            return Ok(());
        }
        unread.drain(..whole);
        ensure!(unread.len() < MAX_OUTPUT_BYTES, "git wrote a line of more than {MAX_OUTPUT_BYTES} bytes");
    }
    bail!("git gave no answer in {QUERY_TIMEOUT:?}")
}

impl Exit {
    /// Says in one line why the process failed, by git's own `fatal:` message if there is one.
    pub fn cause(&self) -> String {
        let fatal = self.stderr.lines().filter_map(|line| line.strip_prefix(b"fatal: ")).next_back();
        match fatal.or(self.stderr.trim().lines().next_back()) {
            Some(line) if self.status.signal().is_none() => line.to_str_lossy().into_owned(),
            _ => format!("git ended with {}", self.status),
        }
    }

    /// Works like [`Self::cause`], for a git whose own last word is only that another git has failed.
    pub fn first_cause(&self) -> String {
        let first = self.stderr.lines().find_map(|line| line.strip_prefix(b"fatal: "));
        first.map_or_else(|| self.cause(), |line| line.to_str_lossy().into_owned())
    }
}
