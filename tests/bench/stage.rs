//! What all rows share: the sizes, the repository, and the two sides.

use std::cell::OnceCell;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use crate::harness::{Front, Git, Request, Sandbox, Site, SiteBuilder};
use crate::history::Project;

pub const CACHE_OFF: &str = "cache.enabled = false\n";

/// Names the git to measure, such as `2.47`, in place of the newest.
const GIT_VERSION: &str = "BENCH_GIT";

pub const STOPWATCH: &str = "--stopwatch";

pub struct Scale {
    /// How often each side is measured. The median counts.
    pub rounds: usize,
    /// How long a stream of requests lasts in one round.
    pub window: Duration,
    /// By how much the full inputs are divided.
    divisor: usize,
}

impl Scale {
    pub const FULL: Self = Self { rounds: 5, window: Duration::from_millis(1500), divisor: 1 };
    pub const TINY: Self = Self { rounds: 1, window: Duration::from_millis(50), divisor: 100 };

    pub fn of(&self, full: usize) -> usize {
        full.div_ceil(self.divisor)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Peer,
    Gate,
}

/// One value for each side.
#[derive(Default)]
pub struct Both<T> {
    pub peer: T,
    pub gate: T,
}

impl<T> Both<T> {
    pub fn of(&self, side: Side) -> &T {
        if side == Side::Peer { &self.peer } else { &self.gate }
    }
}

pub struct Stage {
    pub sandbox: Sandbox,
    pub scale: Scale,
    project: OnceCell<Project>,
}

impl Stage {
    pub fn new(scale: Scale) -> Self {
        let version = std::env::var(GIT_VERSION).map(|version| format!("git {version}"));
        let git = Git::all().iter().find(|git| !version.as_ref().is_ok_and(|it| *it != format!("{git:?}")));
        let sandbox =
            Sandbox::with_git(git.unwrap_or_else(|| panic!("{GIT_VERSION} is none of {:?}", Git::all())));
        // The file that the linker wrote lies in small pieces in the page cache, and starts slower than
        // an installed program, such as the peer.
        sandbox.sh("cp $GATE $GATE.new && mv -f $GATE.new $GATE");
        Self { sandbox, scale, project: OnceCell::new() }
    }

    pub fn project(&self) -> &Project {
        self.project.get_or_init(|| Project::generate(&self.sandbox, &self.scale))
    }

    pub fn project_if_made(&self) -> Option<&Project> {
        self.project.get()
    }

    /// nginx with the shipped recipe. As on a real site, git's system configuration is looked for.
    pub fn nginx(&self) -> SiteBuilder<'_> {
        self.sandbox.site(Front::Nginx).env("GIT_CONFIG_NOSYSTEM", "0")
    }

    pub fn peer(&self) -> SiteBuilder<'_> {
        self.nginx().original()
    }

    /// A new gate, so one with an empty cache.
    pub fn gate(&self, config: &str) -> Site<'_> {
        self.sandbox.configure(config);
        self.empty_the_cache();
        let site = self.nginx().start();
        settle();
        site
    }

    pub fn empty_the_cache(&self) {
        run(&mut self.sandbox.script("rm -rf ../packs/*/* ../tmp/git-http-gate-packs-*/*"));
    }

    pub fn sites(&self, config: &str) -> Both<Site<'_>> {
        Both { peer: self.peer().start(), gate: self.gate(config) }
    }

    /// The body that git-http-backend answers with.
    pub fn right_answer(&self, request: &Request) -> Vec<u8> {
        let reply = self.sandbox.original_cgi(request);
        assert!(reply.expect(200).ends_with("0000"), "{reply:?}");
        reply.body
    }

    /// Seconds from starting a CGI program to its end. The request has no body, or one that fits a pipe.
    pub fn time_cgi(&self, side: Side, request: &Request, expected: &[u8]) -> f64 {
        let programs = Both { peer: self.sandbox.git.http_backend(), gate: self.sandbox.gate_program() };
        let mut command = self.sandbox.cgi_command(Path::new("/proc/self/exe"), request);
        command.arg(STOPWATCH).arg(programs.of(side));
        command.env_remove("GIT_CONFIG_NOSYSTEM").env_remove("GIT_EXEC_PATH");
        let (body, mut feed) = std::io::pipe().unwrap();
        std::io::Write::write_all(&mut feed, &request.body).unwrap();
        drop(feed);

        let output = command.stdin(body).output().unwrap();
        let reply =
            crate::harness::Reply::from_cgi(&output.stdout, String::from_utf8_lossy(&output.stderr).into());
        assert!(output.status.success() && reply.status == 200 && reply.body == expected, "{reply:?}");
        reply.stderr.trim().parse().unwrap()
    }
}

/// Runs `program`, and prints how long that took. This is a process of its own because a fork of the
/// benchmark, which changing the user needs, takes longer than the program.
pub fn stopwatch(program: &str) {
    let (seconds, status) = timed(|| Command::new(program).status().unwrap());
    assert!(status.success(), "{status}");
    eprintln!("{seconds}");
}

/// Measures the sides in turn, and swaps their order each round, so that drift hits both alike.
pub fn alternate(rounds: usize, mut measure: impl FnMut(Side) -> f64) -> Both<Vec<f64>> {
    let mut samples = Both::<Vec<f64>>::default();
    for round in 0..rounds {
        for side in if round % 2 == 0 { [Side::Peer, Side::Gate] } else { [Side::Gate, Side::Peer] } {
            let value = measure(side);
            if side == Side::Peer { &mut samples.peer } else { &mut samples.gate }.push(value);
        }
    }
    samples
}

pub fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

/// Runs a command that must succeed. Unlike the harness, this neither polls nor has a deadline.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = command.stdin(Stdio::null()).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).trim_end().to_owned()
}

/// The gate does not trust a file that changed a moment ago.
pub fn settle() {
    thread::sleep(Duration::from_millis(250));
}
