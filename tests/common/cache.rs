//! A git that counts its runs and stops or fails on demand, and the requests to send it.

use std::fs;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use crate::harness::*;

/// Stands between the gate and the real git. Only what the cache can save is counted and steered: runs of
/// pack-objects, and those of upload-pack that do not leave the pack to the gate.
const WRAPPER: &str = r#"
case " $* ${GIT_CONFIG_PARAMETERS-}" in
*' upload-pack '*'order() {'*) exec git "$@" ;;
*' pack-objects '*'--window=0'*) echo $$ >>"$SANDBOX/copies" ;;
*' upload-pack '* | *' pack-objects '*) ;;
*) exec git "$@" ;;
esac
echo $$ >>"$SANDBOX/runs"
[ -s "$SANDBOX/stand-in" ] || exec git "$@"
. "$SANDBOX/stand-in"
"#;

/// Works out the whole reply, and holds back all but its first 100 kB, or first half, until released.
const HOLD: &str = r#"
ulimit -S -f unlimited
reply="$SANDBOX/reply-$$"
git "$@" >"$reply" || exit
first=$(($(wc -c <"$reply") / 2))
[ $first -lt 100000 ] || first=100000
head -c $first "$reply"
echo $$ >>"$SANDBOX/held"
while [ ! -e "$SANDBOX/released" ]; do sleep 0.05; done
[ ! -s "$SANDBOX/released" ] || exit 128
exec tail -c +$((first + 1)) "$reply"
"#;

pub struct WatchedGit<'a>(pub &'a Sandbox);

impl<'a> WatchedGit<'a> {
    /// Configures the gate to use it, with further `settings`.
    pub fn install(sandbox: &'a Sandbox, settings: &str) -> Self {
        sandbox.write_script("watched-git", WRAPPER);
        // With one thread, git makes the same pack each time.
        sandbox.write("home/.gitconfig", "[pack]\nthreads = 1\n");
        for file in ["runs", "copies", "held"] {
            sandbox.write(file, "");
        }
        let git = Self(sandbox);
        git.configure(settings);
        git
    }

    pub fn configure(&self, settings: &str) {
        self.0.configure(&format!("git = 'watched-git'\n{settings}\n"));
    }

    pub fn runs(&self) -> usize {
        self.process_ids().len()
    }

    /// How many of the runs copied from a neighbouring commit's pack.
    pub fn copies(&self) -> usize {
        self.0.read("copies").lines().count()
    }

    pub fn process_ids(&self) -> Vec<u32> {
        self.0.read("runs").lines().map(|id| id.parse().unwrap()).collect()
    }

    /// How often git ran during `work`.
    pub fn runs_in(&self, work: impl FnOnce()) -> usize {
        let before = self.runs();
        work();
        self.runs() - before
    }

    /// From now on this script runs in git's place. An empty one brings git back.
    pub fn stand_in(&self, script: &str) {
        fs::rename(self.0.write("next-stand-in", script), self.0.path("stand-in")).unwrap();
    }

    /// From now on each git stops midway through its reply.
    pub fn hold(&self) {
        self.stand_in(HOLD);
    }

    #[track_caller]
    pub fn wait_until_held(&self, count: usize) {
        wait_until("git has stopped midway", || self.0.read("held").lines().count() >= count);
    }

    /// Later gits run freely, while those that are held stay so.
    pub fn stop_holding(&self) {
        self.stand_in("");
    }

    pub fn release(&self) {
        self.stop_holding();
        self.0.write("released", "");
    }
}

/// Waits until the gate trusts what was last written, which takes it 100 ms.
pub fn settle() {
    thread::sleep(Duration::from_millis(130));
}

/// A repository whose `main` adds `size` bytes that do not compress.
pub fn heavy_repo<'a>(sandbox: &'a Sandbox, name: &str, size: usize) -> Repo<'a> {
    let repo = sandbox.repo(name);
    repo.sh(&format!(
        r"git config core.compression 0
        blob=$(head -c {size} /dev/urandom | git hash-object -w --stdin)
        tree=$(printf '100644 blob %s\tdata\n' $blob | git mktree)
        git update-ref refs/heads/main $(git commit-tree -p main -m heavy $tree)"
    ));
    repo
}

/// A protocol v2 request for a pack.
pub fn fetch(repo: &Repo, want: &str, arguments: &[&str]) -> Request {
    let want = format!("want {want}");
    let arguments = [&["no-progress", "ofs-delta", &want], arguments, &["done"]].concat();
    Request::rpc(&repo.name, "git-upload-pack", pkt::command("fetch", &arguments)).v2()
}

pub fn fetch_main(repo: &Repo) -> Request {
    fetch(repo, &repo.id("main"), &[])
}

/// Requests for packs that differ, yet all hold the whole of `main`.
pub fn distinct_fetches(repo: &Repo, count: usize) -> Vec<Request> {
    let main = repo.sh("git config uploadpack.allowFilter true; git rev-parse main");
    (1..=count).map(|number| fetch(repo, &main, &[&format!("filter blob:limit={number}g")])).collect()
}

/// One request of each kind that is cached.
pub fn every_kind(repo: &Repo) -> Vec<Request> {
    let discovery = Request::discovery(&repo.name, "git-upload-pack");
    vec![
        discovery.clone().v2(),
        discovery.clone().header("Git-Protocol", "version=1"),
        discovery,
        Request::ls_refs(&repo.name),
        repo.fetch_request(),
        fetch_main(repo),
    ]
}

/// Asserts that this is what git-http-backend answers now.
#[track_caller]
pub fn assert_current(sandbox: &Sandbox, request: &Request, reply: &Reply) {
    let original = sandbox.original_cgi(request);
    assert!(original.status == 200 && !original.stderr.contains("fatal"), "{request:?}: {original:?}");
    assert!(
        reply.status == 200 && unframed(&reply.body) == unframed(&original.body),
        "{request:?}\n got {reply:?}\n not {original:?}"
    );
}

/// A reply without what depends on timing: progress, and where git cuts a pack into packets.
#[track_caller]
pub fn unframed(body: &[u8]) -> Vec<u8> {
    let pack = pkt::band(body, 1);
    if pack.is_empty() {
        return body.to_vec();
    }
    assert!(body.ends_with(pkt::FLUSH), "the reply was cut");
    let lines = pkt::payloads(body).into_iter().filter(|line| line[0] > 2);
    [lines.flat_map(pkt::line).collect(), pack].concat()
}

/// The files under `folder` whose names end so.
pub fn cached_files(sandbox: &Sandbox, folder: &str, ending: &str) -> Vec<PathBuf> {
    let found = sandbox.sh(&format!("find $SANDBOX/{folder} -ignore_readdir_race -type f -name '*{ending}'"));
    found.lines().map(Into::into).collect()
}

/// The names of the objects in a pack, sorted, as git finds them. `repo` completes a thin one.
#[track_caller]
pub fn objects_in(sandbox: &Sandbox, repo: &Repo, pack: &[u8]) -> Vec<String> {
    let folder = sandbox.make_folder(sandbox.fresh_path("unpacked"));
    sandbox.write(folder.join("received"), pack);
    let index = repo.sh(&format!(
        "git index-pack --stdin --fix-thin {0}/p.pack <{0}/received >/dev/null; git show-index <{0}/p.idx; rm -r {0}",
        folder.display()
    ));
    // What completes a thin pack comes after the objects that were sent.
    let mut entries: Vec<(u64, &str)> = (index.lines().map(|line| line.split_once(' ').unwrap()))
        .map(|(offset, rest)| (offset.parse().unwrap(), rest.split(' ').next().unwrap()))
        .collect();
    entries.sort();
    entries.truncate(u32::from_be_bytes(pack[8..12].try_into().unwrap()) as usize);
    let mut names: Vec<String> = entries.into_iter().map(|(_, name)| name.into()).collect();
    names.sort();
    names
}

/// Far more than a unix socket and a pipe hold, so a client that does not read would stall a plain relay.
pub const LARGE_PACK: usize = 3 << 20;

pub const WITH_AND_WITHOUT_CACHE: [&str; 2] = ["cache.enabled = true", "cache.enabled = false"];

#[track_caller]
pub fn assert_busy(reply: &Reply) {
    assert_contains(reply.refusal(503), "busy");
    assert!(reply.header("Retry-After").unwrap().parse::<u32>().unwrap() > 0);
}

/// Commits all of the work tree to `main`.
pub const SAVE: &str = "git add -A; git commit -qm more";

/// A repository with a work tree of 200 files, whose pack is large enough to be a base.
pub fn project<'a>(sandbox: &'a Sandbox, init_flags: &str) -> Repo<'a> {
    let repo = sandbox.empty_repo("app", init_flags);
    repo.sh(&format!(
        "git config uploadpack.allowFilter true; git config gc.auto 0; git commit -q --allow-empty -m first
        head -c 330000 /dev/urandom | base64 | split -l 29 - file-; {SAVE}; git repack -adq"
    ));
    repo
}
