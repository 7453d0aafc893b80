//! A repository that is pushed to while jobs fetch from it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use crate::client::{Client, encode};
use crate::harness::{Front, Request, Site, pkt, process_table};
use crate::polling::discovery;
use crate::report::{Report, Target};
use crate::stage::{Both, Side, Stage, alternate, run, timed};
use crate::transfers::objects_in;

const JOBS: usize = 16;
const ROUNDS: usize = 3;
const AGENTS: [&str; 4] = ["2.34.1", "2.39.5", "2.47.3", "2.56.0"];
const CONFIG: &str = "root = 'git'\ncache.dir = 'packs'\nupkeep.enabled = true\n";
const ROOM: usize = 8 << 20;

fn fetch(name: &str, want: &str, depth: &[&str], agent: &str) -> Request {
    let want = format!("want {want}");
    let arguments =
        [&["thin-pack", "no-progress", "include-tag", "ofs-delta"], depth, &[&want, "done"]].concat();
    let body = [pkt::line(format!("agent=git/{agent}\n")), pkt::command("fetch", &arguments)].concat();
    Request::rpc(name, "git-upload-pack", body).v2()
}

/// Depth-1 fetches of these revisions, from four versions of git in turn.
fn jobs(stage: &Stage, revision: impl Fn(usize) -> String) -> Vec<Request> {
    let name = stage.project().name;
    let job = |number| {
        let commit = stage.sandbox.sh(&format!("git -C $ROOT/{name} rev-parse {}", revision(number)));
        fetch(name, &commit, &["deepen 1"], AGENTS[number % AGENTS.len()])
    };
    (0..JOBS).map(job).collect()
}

/// The seconds that `serve` takes for all jobs, from a cold cache, with a push before each. It returns
/// its time and the reply, whose pack must have as many objects on both sides, and 10% more bytes at most.
fn measure(
    stage: &Stage,
    jobs: &[Request],
    serve: impl Fn(Side, &Request) -> (f64, Vec<u8>),
) -> Both<Vec<f64>> {
    let in_project = |script: &str| {
        run(&mut stage.sandbox.script(&format!("cd $ROOT/{}; {script}", stage.project().name)))
    };
    // All pushes go through a gate, so that upkeep runs whenever it is due.
    let (for_pushes, name) = (stage.nginx().start(), stage.project().name);
    let commit = "$(git commit-tree -p main -m $(date +%N) 'main^{tree}')";
    let push = format!("cd pusher; git push -qf $URL/{name} {commit}:refs/heads/busy");
    in_project("git config http.receivepack true; git clone -q --bare --shared . $HOME/pusher");
    let mut peers = vec![None; jobs.len()];
    let samples = alternate(stage.scale.rounds.min(ROUNDS), |side| {
        stage.empty_the_cache();
        let time = |(job, peers): (&Request, &mut Option<(u32, usize)>)| {
            run(&mut for_pushes.script(&push));
            let (seconds, reply) = serve(side, job);
            let (objects, bytes) = *peers.get_or_insert((objects_in(&reply), reply.len()));
            assert!(objects_in(&reply) == objects && reply.len() <= bytes + bytes / 10);
            seconds
        };
        jobs.iter().zip(&mut peers).map(time).sum()
    });
    in_project("git update-ref -d refs/heads/busy; git prune; rm -rf $HOME/pusher");
    samples
}

fn over_http(stage: &Stage, sites: &Both<Site>, jobs: &[Request]) -> Both<Vec<f64>> {
    let opening =
        [discovery(stage.project().name), Request::ls_refs(stage.project().name)].map(|r| encode(&r));
    measure(stage, jobs, |side, job| {
        let (mut client, job) = (Client::new(sites.of(side).address, ROOM), encode(job));
        let (seconds, ()) =
            timed(|| opening.iter().chain([&job]).for_each(|request| _ = client.call(request)));
        (seconds, client.body().to_vec())
    })
}

fn behind<'a>(stage: &'a Stage, front: Front, config: &str) -> Both<Site<'a>> {
    stage.sandbox.configure(config);
    Both { peer: stage.sandbox.site(front).original().start(), gate: stage.sandbox.site(front).start() }
}

pub fn one_commit(stage: &Stage, report: &mut Report) {
    let samples = over_http(stage, &stage.sites(CONFIG), &jobs(stage, |_| "main".into()));
    report.target("busy, one commit", &samples, Target::Speedup(7.0));
}

pub fn under_cgi(stage: &Stage, report: &mut Report) {
    let jobs = jobs(stage, |_| "main".into());
    let samples = over_http(stage, &behind(stage, Front::ApacheCgi, CONFIG), &jobs);
    report.target("busy, one commit, Apache CGI", &samples, Target::Speedup(5.0));
}

/// What sshd starts, without sshd: the key exchange and the cipher are the same for both sides.
pub fn over_ssh(stage: &Stage, report: &mut Report) {
    let (sandbox, name) = (&stage.sandbox, stage.project().name);
    sandbox.configure(CONFIG);
    sandbox.write(format!("git/{name}/git-daemon-export-ok"), "");
    let samples = measure(stage, &jobs(stage, |_| "main".into()), |side, job| {
        let original = format!("git-upload-pack '{name}'");
        let mut command = match side {
            Side::Peer => sandbox.command("git-shell"),
            Side::Gate => sandbox.gate_command(&[]),
        };
        command.args(if side == Side::Peer { ["-c", &original] } else { ["ssh", "alice"] });
        command
            .env("SSH_ORIGINAL_COMMAND", &original)
            .env("GIT_PROTOCOL", "version=2")
            .current_dir(sandbox.root());
        let mut reply = Vec::with_capacity(ROOM);
        let (seconds, ()) = timed(|| {
            let mut session = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
            let requests = [&Request::ls_refs(name).body[..], &job.body].concat();
            session.stdin.take().unwrap().write_all(&requests).unwrap();
            session.stdout.take().unwrap().read_to_end(&mut reply).unwrap();
            assert!(session.wait().unwrap().success());
        });
        (seconds, reply)
    });
    report.target("busy, one commit, SSH beside git-shell", &samples, Target::Speedup(5.0));
}

pub fn own_commits(stage: &Stage, report: &mut Report) {
    let jobs = jobs(stage, |number| format!("main~{}", JOBS - 1 - number));
    report.target(
        "busy, each job its own commit",
        &over_http(stage, &stage.sites(CONFIG), &jobs),
        Target::Speedup(3.0),
    );
}

pub fn never_hits(stage: &Stage, report: &mut Report) {
    let (project, sites) = (stage.project(), stage.sites(CONFIG));
    let step = stage.scale.of(1500);
    let far_apart = &jobs(stage, |number| format!("main~{}", number * step))[..4];
    let samples = over_http(stage, &sites, far_apart);
    report.target("never a hit: depth 1 of 4 commits far apart", &samples, Target::Speedup(0.97));

    let clone = encode(&fetch(project.name, &project.tip, &[], AGENTS[0]));
    let samples = alternate(stage.scale.rounds * 2, |side| {
        stage.empty_the_cache();
        let mut client = Client::new(sites.of(side).address, project.pack_bytes * 9 / 8);
        let (seconds, ()) = timed(|| _ = client.call(&clone));
        assert!(objects_in(client.body()) as usize >= project.objects / 2);
        seconds
    });
    report.target("never a hit: a full clone's pack", &samples, Target::Speedup(0.97));
}

/// Whole `git push` commands. The web server vouches for the user, so that no password is hashed.
pub fn fast_forwards(stage: &Stage, report: &mut Report) {
    let sandbox = &stage.sandbox;
    sandbox.write("acl", "repo **\nwrite alice\n");
    sandbox.configure("acl = 'acl'\n");
    let site = || {
        sandbox
            .site(Front::Nginx)
            .edit_recipe(r#"REMOTE_USER "";"#, "REMOTE_USER alice; fastcgi_param AUTH_TYPE Basic;")
    };
    let sites = Both { peer: site().original().start(), gate: site().start() };
    for (count, rounds, share) in [(200, 4, 1.3), (1, 40, 1.15)] {
        let target = sandbox.empty_repo("forward.git", "--bare").with_branches(count).pushable();
        target.sh(
            "git config core.fsync none; git config receive.autogc false; git clone -q --bare . $HOME/mine",
        );
        // With `HEAD` on a missing branch, each push would also cost the warning about that.
        target.sh("git symbolic-ref HEAD refs/heads/topic-0");
        let samples = alternate(stage.scale.rounds * rounds, |side| {
            run(&mut sandbox.script(
                r#"cd mine; git for-each-ref --format='commit %(refname)%0acommitter T <t@example.test> now%0adata 0%0afrom %(objectname)%0a' |
                git fast-import --quiet --date-format=now"#,
            ));
            let push = "exec git -C mine push -q --all $URL/forward.git";
            timed(|| run(&mut sites.of(side).script(push))).0
        });
        assert_eq!(target.refs(), sandbox.sh("git -C mine for-each-ref"));
        sandbox.sh("rm -rf mine $ROOT/forward.git");
        report.target(
            &format!("`git push` of fast-forwards under `write`: {count}"),
            &samples,
            Target::Share(share),
        );
    }
}

/// Each client has seen its reply begin, and reads no further.
pub fn stalled_clients(stage: &Stage, report: &mut Report) {
    let (job, count) = (&jobs(stage, |_| "main".into())[0], stage.scale.of(1000));
    stage.sandbox.configure(CONFIG);
    let mut gate = stage.sandbox.fastcgi(&[]);
    gate.call(job).pack();
    let stall = |_| {
        let mut client = gate.connect();
        client.send(job);
        client.read_until("PACK");
        client
    };
    let clients: Vec<_> = (0..count).map(stall).collect();
    let work = format!("{count} clients that do not read a cached pack");
    report.memory_of(&format!("{work}, FastCGI"), process_table::peak_memory(gate.process.id()), 128);
    drop(clients);
    gate.process.signal(rustix::process::Signal::TERM);

    let mut site = stage.sandbox.site(Front::Serve).start();
    let request = String::from_utf8(encode(job)).unwrap().replacen("/git/", "/", 1);
    let stall = |_| {
        let mut client = TcpStream::connect(site.address).unwrap();
        client.write_all(request.as_bytes()).unwrap();
        client.read_exact(&mut [0; 1000]).unwrap();
        client
    };
    let _clients: Vec<_> = (0..count).map(stall).collect();
    thread::sleep(Duration::from_millis(500));
    report.memory_of(&format!("{work}, `serve`"), process_table::peak_memory(site.gate().id()), 128);
}

/// A whole `git ls-remote`. Means count, since a pause of the web server hits only some runs.
pub fn listings_under_cgi(stage: &Stage, report: &mut Report) {
    let script = format!("exec git ls-remote $URL/{}", stage.project().name);
    for (front, name, share) in [(Front::ApacheCgi, "Apache", 0.85), (Front::LighttpdCgi, "lighttpd", 1.0)] {
        let (sites, mut samples) = (behind(stage, front, ""), Both::<Vec<f64>>::default());
        let expected = run(&mut sites.peer.script(&script));
        for _ in 0..stage.scale.rounds {
            let calls = alternate(stage.scale.of(40), |side| {
                let (seconds, listing) = timed(|| run(&mut sites.of(side).script(&script)));
                assert_eq!(listing, expected);
                seconds
            });
            let mean = |times: &[f64]| times.iter().sum::<f64>() / times.len() as f64;
            samples.peer.push(mean(&calls.peer));
            samples.gate.push(mean(&calls.gate));
        }
        report.target(&format!("`git ls-remote`, {name} CGI"), &samples, Target::Share(share));
    }
}
