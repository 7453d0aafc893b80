//! How the time for one v2 `ls-refs` grows when an input grows tenfold.

use std::fs;
use std::path::Path;
use std::time::Instant;

use crate::client::Load;
use crate::harness::{Request, Sandbox, pkt};
use crate::report::{Report, median};
use crate::stage::{CACHE_OFF, Side, Stage, run};

/// What a site of one size is asked, and how it is configured.
struct Case {
    config: &'static str,
    /// Their right answers are all the same.
    requests: Vec<Request>,
}

#[derive(Clone, Copy)]
enum Server {
    Cached,
    Uncached,
    Cgi(Side),
}

const GATE: [Server; 2] = [Server::Cached, Server::Cgi(Side::Gate)];

/// Git's own work grows with the refs, so git-http-backend is the measure.
const GATE_AND_GIT: [Server; 4] =
    [Server::Cached, Server::Uncached, Server::Cgi(Side::Gate), Server::Cgi(Side::Peer)];

/// Requests go to all the repositories in turn.
pub fn repositories(stage: &Stage, report: &mut Report) {
    let model = stage.sandbox.repo("model.git");
    model
        .sh("git -c gc.writeCommitGraph=false -c repack.writeBitmaps=false gc -q && rm -r info objects/info");
    compare(stage, report, "repositories", 1_000, &GATE, |count| {
        let names: Vec<_> = (0..count).map(|number| format!("many/{number}.git")).collect();
        for path in names.iter().map(|name| stage.sandbox.root().join(name)).filter(|path| !path.exists()) {
            copy_folder(&stage.sandbox, &model.path, &path);
        }
        Case { config: "", requests: names.iter().map(|name| Request::ls_refs(name)).collect() }
    });
}

/// The last user logs in, and reads by right of the last group. Hashes are cheap, or they would hide all else.
pub fn users(stage: &Stage, report: &mut Report) {
    let sandbox = &stage.sandbox;
    sandbox.repo("users.git");
    let entry = sandbox.sh("htpasswd -nbBC 4 '' secret");
    compare(stage, report, "users", 1_000, &GATE, |count| {
        sandbox.write("htpasswd", lines(count, |number| format!("user-{number}{entry}")));
        sandbox.write("groups", lines(count, |number| format!("team-{}: user-{number}", number / 10)));
        sandbox.write("acl", format!("repo users\nread @team-{}\n", (count - 1) / 10));
        Case {
            config: "acl = 'acl'\nauth.htpasswd = 'htpasswd'\nauth.groups = 'groups'\n",
            requests: vec![Request::ls_refs("users.git").login(&format!("user-{}", count - 1), "secret")],
        }
    });
}

/// Half the blocks name a repository and half have a pattern. Only the last one applies.
pub fn acl_blocks(stage: &Stage, report: &mut Report) {
    stage.sandbox.repo("rules.git");
    compare(stage, report, "ACL blocks", 1_000, &GATE, |count| {
        let blocks = lines(count - 1, |number| {
            let name = if number % 2 == 0 { "app" } else { "**" };
            format!("repo team-{number}/{name}\n  read @authenticated\n  write user-{number}\n  protect main")
        });
        stage.sandbox.write("acl", blocks + "repo rules\n  read @anyone\n");
        Case { config: "acl = 'acl'\n", requests: vec![Request::ls_refs("rules.git")] }
    });
}

pub fn packed_refs(stage: &Stage, report: &mut Report) {
    refs(stage, report, "packed", |repo, id, count| {
        let header = "# pack-refs with: peeled fully-peeled sorted \n".to_owned();
        stage.sandbox.write(
            repo.join("packed-refs"),
            header + &lines(count, |number| format!("{id} {}", ref_name(number))),
        );
    });
}

pub fn loose_refs(stage: &Stage, report: &mut Report) {
    refs(stage, report, "loose", |repo, id, count| {
        for path in (0..count).map(|number| repo.join(ref_name(number))).filter(|path| !path.exists()) {
            stage.sandbox.write(path, format!("{id}\n"));
        }
    });
}

fn refs(stage: &Stage, report: &mut Report, kind: &str, write: impl Fn(&Path, &str, usize)) {
    let repo = stage.sandbox.repo(&format!("{kind}.git"));
    compare(stage, report, &format!("{kind} refs"), 10_000, &GATE_AND_GIT, |count| {
        write(&repo.path, &repo.id("main"), count);
        let request = Request::ls_refs(&repo.name);
        assert_eq!(pkt::payloads(&stage.right_answer(&request)).len(), count + 3, "these, HEAD, main and v1");
        Case { config: "", requests: vec![request] }
    });
}

fn ref_name(number: usize) -> String {
    format!("refs/changes/{:03}/{number:06}", number / 1000)
}

fn compare(
    stage: &Stage,
    report: &mut Report,
    input: &str,
    small: usize,
    servers: &[Server],
    prepare: impl Fn(usize) -> Case,
) {
    let small = stage.scale.of(small);
    let times = [small, small * 10].map(|count| {
        let case = prepare(count);
        run(&mut stage.sandbox.script("sync -f ."));
        servers.iter().map(|&server| seconds_each(stage, server, &case)).collect::<Vec<_>>()
    });
    for (index, server) in servers.iter().enumerate() {
        let name = match server {
            Server::Cached => "FastCGI",
            Server::Uncached => "FastCGI, cache off",
            Server::Cgi(Side::Gate) => "CGI",
            Server::Cgi(Side::Peer) => "git-http-backend, CGI",
        };
        report.growth(&format!("{small} {input}"), name, [times[0][index], times[1][index]]);
    }
}

/// One request at a time.
fn seconds_each(stage: &Stage, server: Server, case: &Case) -> f64 {
    let expected = stage.right_answer(&case.requests[0]);
    let window = stage.scale.window;
    let Server::Cgi(side) = server else {
        let site = stage.gate(&format!(
            "{}{}",
            case.config,
            if matches!(server, Server::Uncached) { CACHE_OFF } else { "" }
        ));
        let load = Load::new(&case.requests, expected);
        load.warm_up(site.address);
        return 1.0 / load.rate(site.address, 1, window);
    };
    stage.sandbox.configure(case.config);
    let (start, mut samples) = (Instant::now(), vec![]);
    while samples.is_empty() || start.elapsed() < window {
        samples.push(stage.time_cgi(side, &case.requests[samples.len() % case.requests.len()], &expected));
    }
    median(&samples)
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

pub fn copy_folder(sandbox: &Sandbox, from: &Path, to: &Path) {
    sandbox.make_folder(to);
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_dir() {
            copy_folder(sandbox, &entry.path(), &to.join(entry.file_name()));
        } else {
            sandbox.write(to.join(entry.file_name()), fs::read(entry.path()).unwrap());
        }
    }
}
