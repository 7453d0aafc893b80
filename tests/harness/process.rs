//! A child process whose output is collected and which ends with its owner.

use std::io::{Read, Write};
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use super::wait::{DEADLINE, holds_within, wait_until};

pub struct Process {
    name: String,
    child: Child,
    stdin: Option<ChildStdin>,
    stdout: Capture,
    stderr: Capture,
}

impl Process {
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let mut process = Self::spawn_unread(command);
        process.start_reading();
        process
    }

    /// Leaves stdout to fill up until [`Self::start_reading`].
    #[track_caller]
    pub fn spawn_unread(command: &mut Command) -> Self {
        let name = format!("{:?} {:?}", command.get_program(), command.get_args().collect::<Vec<_>>());
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = spawned.unwrap_or_else(|error| {
            panic!("cannot start {name}: {error}; only tests/system may use what tests/run installs")
        });
        let stderr = Capture::of(child.stderr.take().unwrap());
        Self { name, stdin: child.stdin.take(), child, stdout: Capture::default(), stderr }
    }

    pub fn start_reading(&mut self) {
        self.stdout = Capture::of(self.child.stdout.take().unwrap());
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Writes to stdin and leaves it open. Says whether the process took all of it.
    #[track_caller]
    pub fn feed(&mut self, bytes: &[u8]) -> bool {
        let (mut stdin, bytes) = (self.stdin.take().unwrap(), bytes.to_vec());
        let writer = thread::spawn(move || (stdin.write_all(&bytes).is_ok(), stdin));
        wait_until(&format!("{} reads its input", self.name), || writer.is_finished());
        let (taken, stdin) = writer.join().unwrap();
        self.stdin = Some(stdin);
        taken
    }

    pub fn close_stdin(&mut self) {
        self.stdin = None;
    }

    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn signal(&mut self, signal: Signal) {
        if self.is_running() {
            kill_process(Pid::from_child(&self.child), signal).unwrap();
        }
    }

    /// Waits for a server to become `ready`, and shows why if it exits instead.
    #[track_caller]
    pub fn wait_for(&mut self, what: &str, mut ready: impl FnMut(&Self) -> bool) {
        let settled =
            holds_within(DEADLINE, || ready(self) || (!self.is_running() && self.stderr.has_ended()));
        assert!(settled && ready(self), "{} did not {what}:\n{}", self.name, self.stderr());
    }

    /// Waits until the process has exited and nothing holds its stdout or stderr open.
    #[track_caller]
    pub fn finish(&mut self) -> Output {
        let ended = holds_within(DEADLINE, || {
            self.stdout.has_ended() && self.stderr.has_ended() && !self.is_running()
        });
        assert!(ended, "{} did not end:\n{}", self.name, self.stderr());
        Output {
            name: self.name.clone(),
            status: self.child.wait().unwrap(),
            stdout: self.stdout.bytes(),
            stderr: self.stderr(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.signal(Signal::TERM);
        if !holds_within(Duration::from_secs(15), || !self.is_running()) {
            self.signal(Signal::KILL);
            self.child.wait().unwrap();
            assert!(thread::panicking(), "{} did not end on SIGTERM", self.name);
        }
    }
}

pub struct Output {
    name: String,
    pub status: ExitStatus,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Output {
    /// Asserts success, and returns stdout without its final newline.
    #[track_caller]
    pub fn success(&self) -> String {
        assert!(self.status.success(), "{}: {}\n{}", self.name, self.status, self.text());
        String::from_utf8_lossy(&self.stdout).trim_end().to_owned()
    }

    /// Asserts failure, and returns all that was printed.
    #[track_caller]
    pub fn failure(&self) -> String {
        assert!(!self.status.success(), "{} succeeded:\n{}", self.name, self.text());
        self.text()
    }

    pub fn text(&self) -> String {
        format!("{}{}", String::from_utf8_lossy(&self.stdout), self.stderr)
    }
}

#[derive(Default)]
struct Capture {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: Option<JoinHandle<()>>,
}

impl Capture {
    fn of(mut pipe: impl Read + Send + 'static) -> Self {
        let bytes = Arc::<Mutex<Vec<u8>>>::default();
        let sink = Arc::clone(&bytes);
        let reader = thread::spawn(move || {
            let mut buffer = [0; 65536];
            while let Ok(count @ 1..) = pipe.read(&mut buffer) {
                sink.lock().unwrap().extend_from_slice(&buffer[..count]);
            }
        });
        Self { bytes, reader: Some(reader) }
    }

    fn has_ended(&self) -> bool {
        self.reader.as_ref().is_none_or(JoinHandle::is_finished)
    }

    fn bytes(&self) -> Vec<u8> {
        self.bytes.lock().unwrap().clone()
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes.lock().unwrap()).into_owned()
    }
}
