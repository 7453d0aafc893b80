//! Repositories to serve, and the requests that fetch from and push to them.

use std::path::PathBuf;
use std::process::Command;

use super::message::Request;
use super::pkt;
use super::process::Process;
use super::sandbox::{Sandbox, is_root, run};
use super::wait::{DEADLINE, holds_within};

pub struct Repo<'a> {
    sandbox: &'a Sandbox,
    pub name: String,
    pub path: PathBuf,
}

impl Sandbox {
    /// A bare repository with three commits on `main` and the annotated tag `v1`.
    pub fn repo(&self, name: &str) -> Repo<'_> {
        self.empty_repo(name, "--bare").with_history()
    }

    pub fn empty_repo(&self, name: &str, init_flags: &str) -> Repo<'_> {
        self.sh(&format!("git init -q --template= {init_flags} \"$ROOT/{name}\""));
        Repo { sandbox: self, name: name.to_owned(), path: self.root().join(name) }
    }
}

impl Repo<'_> {
    pub fn with_history(self) -> Self {
        let mut stream: String = (1..=3).map(|number| commit("main", number)).collect();
        stream += "tag v1\nfrom refs/heads/main\ntagger T <t@example.test> 1700000000 +0000\ndata 0\n";
        self.import(&stream);
        self
    }

    /// Adds `topic-0` and so on, each at a commit of its own.
    pub fn with_branches(self, count: u32) -> Self {
        self.import(
            &(0..count).map(|number| commit(&format!("topic-{number}"), number + 10)).collect::<String>(),
        );
        self
    }

    /// Lets anonymous clients push.
    pub fn pushable(self) -> Self {
        self.sh("git config http.receivepack true");
        self
    }

    /// Runs a script inside the repository.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        run(self.sandbox.script(script).current_dir(&self.path)).success()
    }

    #[track_caller]
    pub fn id(&self, revision: &str) -> String {
        self.sh(&format!("git rev-parse --verify '{revision}'"))
    }

    pub fn refs(&self) -> String {
        self.sh("git for-each-ref")
    }

    pub fn hook(&self, name: &str, body: &str) {
        self.sandbox.write_script(self.path.join("hooks").join(name), body);
    }

    /// Lock files and quarantine folders, one a line.
    pub fn debris(&self) -> String {
        // Git's maintenance outlives a push. A lock that stays is listed below.
        let _ = holds_within(DEADLINE, || !self.path.join("objects/maintenance.lock").exists());
        self.sh("find . -name '*.lock' -o -name '*incoming-*' -o -name 'tmp_*'")
    }

    /// Whether git is receiving objects, or died while it was.
    pub fn has_quarantine(&self) -> bool {
        let mut entries = std::fs::read_dir(self.path.join("objects")).unwrap();
        entries.any(|entry| entry.unwrap().file_name().to_string_lossy().contains("incoming-"))
    }

    /// Makes this another user's repository. Only root can really do that; for anyone else, git and
    /// the gate pretend so when they get the variables that this returns.
    pub fn give_away(&self) -> Vec<(&'static str, &'static str)> {
        if !is_root() {
            return vec![("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")];
        }
        run(Command::new("chown").args(["-R", "0:0"]).arg(&self.path)).success();
        Vec::new()
    }

    /// A protocol v0 request for all of `main`.
    pub fn fetch_request(&self) -> Request {
        let want = pkt::line(format!("want {} side-band-64k no-progress\n", self.id("main")));
        Request::rpc(&self.name, "git-upload-pack", [want, pkt::FLUSH.into(), pkt::line("done\n")].concat())
    }

    /// A push that creates `branch`, at a child of `main` that adds `size` random bytes.
    pub fn push_request(&self, branch: &str, size: usize) -> Request {
        self.push_request_with(branch, &format!("head -c {size} /dev/urandom"))
    }

    /// The same with the output of `command`, which is stored without compression.
    pub fn push_request_with(&self, branch: &str, command: &str) -> Request {
        let scratch = self.sandbox.make_folder(self.sandbox.fresh_path("objects"));
        let new = self.sh(&format!(
            r#"export GIT_ALTERNATE_OBJECT_DIRECTORIES="$(git rev-parse --absolute-git-dir)/objects"
            export GIT_OBJECT_DIRECTORY='{}'
            blob=$({command} | git -c core.compression=0 hash-object -w --stdin)
            tree=$(printf '100644 blob %s\tdata\n' $blob | git mktree)
            commit=$(git commit-tree -p main -m pushed $tree)
            printf '%s\n' $commit $tree $blob | git -c core.compression=0 pack-objects -q --stdout >"$GIT_OBJECT_DIRECTORY/push"
            echo $commit"#,
            scratch.display()
        ));
        let format = if new.len() == 64 { "sha256" } else { "sha1" };
        let old = "0".repeat(new.len());
        let command = pkt::line(format!(
            "{old} {new} refs/heads/{branch}\0 report-status side-band-64k object-format={format}"
        ));
        let pack = std::fs::read(scratch.join("push")).unwrap();
        Request::rpc(&self.name, "git-receive-pack", [command, pkt::FLUSH.into(), pack].concat())
    }

    fn import(&self, stream: &str) {
        let mut git =
            Process::spawn(self.sandbox.script("exec git fast-import --quiet").current_dir(&self.path));
        git.feed(stream.as_bytes());
        git.close_stdin();
        git.finish().success();
    }
}

/// Dates are fixed, so that two repositories made alike hold the same objects.
fn commit(branch: &str, number: u32) -> String {
    format!(
        "commit refs/heads/{branch}\ncommitter T <t@example.test> {} +0000\n\
         data <<END\nCommit {number}\nEND\n\
         M 644 inline file\ndata <<END\nversion {number}\nEND\n",
        1_700_000_000 + number
    )
}
