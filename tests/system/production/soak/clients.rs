//! Real git clients: honest ones, ones that vanish, and ones that ask for what they may not have.

use std::net::SocketAddr;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use rustix::process::{Pid, Signal, kill_process_group};

use super::ledger::{self, Ledger, Promise, Push};
use super::relay;
use super::world::{BATTERED, CLONE_SIZE, Door, PURGED, REPOS, SPARED};
use crate::harness::{DEADLINE, Output, Process, Sandbox, holds_within};

#[derive(Clone, Copy)]
enum Errand {
    Clone(Mishap),
    Push(Mishap),
    Upload(Mishap),
    Lock(Mishap),
    Trespass,
}

#[derive(Clone, Copy)]
enum Mishap {
    None,
    Cut,
    Killed,
}

/// A login and a command that must fail, with what git says when the gate is well.
const TRESPASSES: [(&str, &str, &str); 7] = [
    ("", "git ls-remote $URL", "could not read Username"),
    ("wendy:wrong@", "git push $URL main:refs/forbidden/password", "Authentication failed"),
    ("alice:wrong@", "git clone --bare $URL copy", "Authentication failed"),
    ("bob:bobpw@", "git clone --bare $URL copy", "not found"),
    ("bob:bobpw@", "git push $URL main:refs/forbidden/banned", "not found"),
    ("rita:ritapw@", "git push $URL main:refs/forbidden/reader", "403"),
    ("wendy:wendypw@", "git push --force $URL main~:main", "[remote rejected]"),
];

pub struct Client<'a> {
    sandbox: &'a Sandbox,
    doors: &'a [Door],
    ledger: &'a Ledger,
    folder: String,
    main: String,
    rng: Rng,
    pushes: usize,
}

impl<'a> Client<'a> {
    pub fn new(sandbox: &'a Sandbox, doors: &'a [Door], ledger: &'a Ledger, number: usize, rng: Rng) -> Self {
        let folder = format!("client-{number}");
        let main = sandbox.sh(&format!("git clone -q --bare seed {folder}; git -C {folder} rev-parse main"));
        Self { sandbox, doors, ledger, folder, main, rng, pushes: 0 }
    }

    pub fn play_a_round(&mut self, has_ended: impl Fn() -> bool) {
        let mishaps = [Mishap::None, Mishap::None, Mishap::Cut, Mishap::Killed];
        let mut errands = [
            &mishaps.map(Errand::Clone)[..],
            &mishaps.map(Errand::Push),
            &mishaps.map(Errand::Upload),
            &mishaps.map(Errand::Lock),
            &[Errand::Trespass; 3],
        ]
        .concat();
        self.rng.shuffle(&mut errands);
        for errand in errands.into_iter().take_while(|_| !has_ended()) {
            match errand {
                Errand::Clone(mishap) => self.clone_one(mishap),
                Errand::Push(mishap) => self.push_one(mishap),
                Errand::Upload(mishap) => self.upload_one(mishap),
                Errand::Lock(mishap) => self.lock_one(mishap),
                Errand::Trespass => self.trespass(),
            }
        }
    }

    fn clone_one(&mut self, mishap: Mishap) {
        let repo = self.rng.choice(REPOS).unwrap();
        let (version, depth) =
            (self.rng.choice([0, 2]).unwrap(), self.rng.choice(["", "--depth=1"]).unwrap());
        let script =
            format!("git -c protocol.version={version} clone -q --bare --template= {depth} $URL copy");
        if self.attempt(mishap, repo, &script, CLONE_SIZE).is_some() {
            let copy =
                self.run("git -C copy fsck --connectivity-only >&2; git -C copy rev-parse main", "").finish();
            let is_right = copy.status.success() && copy.success() == self.main;
            self.ledger.require(is_right, || format!("a clone of {repo} is wrong: {}", copy.text()));
            self.ledger.count(ledger::CLONED);
        }
        self.run("rm -rf copy", "").finish();
    }

    fn push_one(&mut self, mishap: Mishap) {
        let repo = self.rng.choice([SPARED, BATTERED, PURGED]).unwrap();
        // Above 1 MiB git sends a probe and then chunks.
        let size = if self.rng.u8(..10) == 0 { 1_200_000 } else { self.rng.usize(1..60_000) };
        let commit = format!(
            r"blob=$(head -c {size} /dev/urandom | git hash-object -w --stdin)
            git commit-tree -p main -m pushed $(printf '100644 blob %s\tdata\n' $blob | git mktree)"
        );
        let id = self.run(&commit, "").finish().success();
        self.pushes += 1;
        // Outside refs/heads, so that clones stay the same size.
        let name = format!("refs/soak/{}/{}", self.folder, self.pushes);
        if self.attempt(mishap, repo, &format!("git push -q $URL {id}:{name}"), size).is_none() {
            return;
        }
        self.ledger.acknowledged.lock().unwrap().pushes.push(Push { repo, entry: format!("{id} {name}") });
        self.ledger.count(ledger::PUSHED);
        if let Some(listing) = self.attempt(Mishap::None, repo, &format!("git ls-remote $URL {name}"), 0) {
            self.ledger.require(listing.contains(&id), || format!("{name} was not listed after its push"));
        }
    }

    fn upload_one(&mut self, mishap: Mishap) {
        let (repo, size) = (self.rng.choice([SPARED, BATTERED]).unwrap(), self.rng.usize(1..300_000));
        let make = format!("head -c {size} /dev/urandom >object; sha256sum <object | cut -c-64");
        let oid = self.run(&make, "").finish().success();
        let script = format!("curl -fsS -T object $URL/info/lfs/objects/{oid}/{size}/git-receive-pack");
        if self.attempt(mishap, repo, &script, size).is_some() {
            self.ledger.acknowledged.lock().unwrap().promises.push((repo, Promise::Stored { oid }));
            self.ledger.count(ledger::UPLOADED);
        }
    }

    fn lock_one(&mut self, mishap: Mishap) {
        let repo = self.rng.choice([SPARED, BATTERED]).unwrap();
        let script = format!(r#"curl -fsS --json '{{"path":"{}"}}' $URL/info/lfs/locks"#, self.rng.u64(..));
        let reply = self.attempt(mishap, repo, &script, 0).unwrap_or_default();
        let Ok(reply) = serde_json::from_str::<serde_json::Value>(&reply) else { return };
        let id = reply["lock"]["id"].as_str().unwrap().to_owned();
        self.ledger.count(ledger::LOCKED);

        let unlock = format!(r#"curl -fsS --json '{{"force":true}}' $URL/info/lfs/locks/{id}/unlock"#);
        let promise = if self.rng.bool() {
            Some(Promise::Locked { id })
        } else {
            self.attempt(mishap, repo, &unlock, 0).map(|_| Promise::Unlocked { id })
        };
        self.ledger.acknowledged.lock().unwrap().promises.extend(promise.map(|promise| (repo, promise)));
    }

    fn trespass(&mut self) {
        let (login, script, refusal) = self.rng.choice(TRESPASSES).unwrap();
        let repo = self.rng.choice([SPARED, BATTERED]).unwrap();
        let (door, was_disturbed) = (self.door_to(repo), self.watch());
        let output = self.finish(self.run(script, &url(login, door.address, door, repo)), &was_disturbed);
        let was_refused = output.stderr.contains(refusal);
        let is_right = !output.status.success() && (was_refused || was_disturbed());
        self.ledger.require(is_right, || format!("{login} `{script}` was not refused: {}", output.text()));
        self.ledger.count(if was_refused {
            ledger::REFUSED
        } else {
            "clients: forbidden requests failed in an outage"
        });
    }

    /// Runs an allowed command that moves about `size` bytes. Gives its output if it succeeded.
    fn attempt(&mut self, mishap: Mishap, repo: &str, script: &str, size: usize) -> Option<String> {
        let (door, was_disturbed) = (self.door_to(repo), self.watch());
        let login = self.rng.choice(["wendy:wendypw@", "alice:alicepw@"]).unwrap();
        let (budget, life) = (self.rng.usize(1..size + 4000), Duration::from_millis(self.rng.u64(..250)));
        let start = |address| self.run(script, &url(login, address, door, repo));
        let finish = |client| self.finish(client, &was_disturbed);
        let (output, dropped) = match mishap {
            Mishap::None => (finish(start(door.address)), None),
            Mishap::Cut => {
                let (output, was_cut) = relay::cutting(door.address, budget, |relay| finish(start(relay)));
                (output, was_cut.then_some(ledger::CUT))
            }
            Mishap::Killed => {
                let output = kill_after(life, start(door.address));
                let was_killed = output.status.signal().is_some();
                (output, was_killed.then_some(ledger::KILLED))
            }
        };
        match dropped {
            Some(how) => self.ledger.count(how),
            None if output.status.success() => {}
            None if was_disturbed() => self.ledger.count("clients: allowed requests failed in an outage"),
            None => self.ledger.require(false, || {
                format!("{login} `{script}` on {repo} failed though nothing was wrong: {}", output.text())
            }),
        }
        // Git takes a reply that is cut before its content type for that of an empty, dumb repository.
        if dropped == Some(ledger::CUT) && output.stderr.contains("cloned an empty repository") {
            self.ledger.count("clients: took a reply cut in its head for an empty repository");
            return None;
        }
        output.status.success().then(|| output.success())
    }

    /// nginx passes off the reply of a killed gate as whole, and `git push` then waits for ever for the
    /// rest. Outside an outage, a client that hangs fails the soak.
    fn finish(&self, mut client: Process, was_disturbed: &impl Fn() -> bool) -> Output {
        let mut ends_within = |limit| holds_within(limit, || !client.is_running());
        // Outages are frequent, so only one in the client's first seconds is an excuse.
        if ends_within(Duration::from_secs(3)) || !was_disturbed() || ends_within(DEADLINE / 2) {
            return client.finish();
        }
        self.ledger.count("clients: hung after an outage, and were killed");
        kill_after(Duration::ZERO, client)
    }

    fn door_to(&mut self, repo: &str) -> Door {
        let doors: Vec<_> =
            self.doors.iter().filter(|door| door.is_steady || ![SPARED, PURGED].contains(&repo)).collect();
        *self.rng.choice(doors).unwrap()
    }

    fn watch(&self) -> impl Fn() -> bool + use<'a> {
        self.ledger.outage.watch()
    }

    fn run(&self, script: &str, url: &str) -> Process {
        let mut command = self.sandbox.script(&format!("cd {}; {script}", self.folder));
        Process::spawn(command.env("URL", url).process_group(0))
    }
}

fn url(login: &str, address: SocketAddr, door: Door, repo: &str) -> String {
    format!("http://{login}{address}{}/{repo}", door.prefix)
}

pub fn kill_after(life: Duration, mut client: Process) -> Output {
    thread::sleep(life);
    // The leader is not reaped yet, so the group is still ours even if it has ended.
    let _ = kill_process_group(Pid::from_raw(client.id() as i32).unwrap(), Signal::KILL);
    client.finish()
}
