//! Clones and pushes.

use std::thread;

use sha1::{Digest, Sha1};

use crate::client::{Client, encode};
use crate::harness::{Request, Site, pkt, process_table};
use crate::history::generate_noise;
use crate::polling::discovery;
use crate::report::{Report, Target, median};
use crate::stage::{Both, CACHE_OFF, Stage, alternate, run, timed};

const HERD: usize = 16;

/// Rows that take many seconds a round get fewer rounds.
const SLOW_ROUNDS: usize = 3;

pub fn shallow_clones(stage: &Stage, report: &mut Report) {
    let clone = Replay::new(stage, &["deepen 1", &format!("want {}", stage.project().tip)]);
    let peer = stage.peer().start();
    let (mut cold, mut warm) = (Both::<Vec<f64>>::default(), vec![]);
    for _ in 0..stage.scale.rounds.min(SLOW_ROUNDS) {
        cold.peer.push(clone.time(&peer, HERD));
        let gate = stage.gate("");
        cold.gate.push(clone.time(&gate, HERD));
        warm.push(clone.time(&gate, HERD));
    }
    let work = format!("{HERD} depth-1 clones of {:.1} MB, server side", clone.reply_size as f64 / 1e6);
    report.target(&format!("{work}, cold cache"), &cold, Target::Speedup(5.0));
    report.target("the same, warm", &Both { peer: cold.peer, gate: warm }, Target::Speedup(20.0));
}

pub fn uncached_clone(stage: &Stage, report: &mut Report) {
    let clone = Replay::new(stage, &[&format!("want {}", stage.project().tip)]);
    let mut sites = stage.sites(CACHE_OFF);
    let samples = alternate(stage.scale.rounds * 3, |side| clone.time(sites.of(side), 1));
    report.target("a full clone with the cache off, server side", &samples, Target::Share(1.0));
    report.memory(process_table::peak_memory(sites.gate.gate().id()));
}

pub fn big_push(stage: &Stage, report: &mut Report) {
    let (sandbox, mebibytes) = (&stage.sandbox, stage.scale.of(1024));
    generate_noise(sandbox, "noise.git", mebibytes);
    let tip = run(&mut sandbox.script("sync -f . && git -C $ROOT/noise.git rev-parse main"));
    let mut sites = stage.sites("");
    let samples = alternate(stage.scale.rounds.min(SLOW_ROUNDS), |side| {
        let target = sandbox.empty_repo("target.git", "--bare").pushable();
        // The disk's speed is the same for both sides, and varies more than all the rest.
        target.sh("git config core.fsync none");
        let push = "git -C $ROOT/noise.git -c pack.window=0 push -q $URL/target.git main";
        let (seconds, _) = timed(|| run(&mut sites.of(side).script(push)));
        assert_eq!(target.id("main"), tip);
        run(&mut sandbox
            .script("git -C $ROOT/target.git fsck --connectivity-only && rm -rf $ROOT/target.git"));
        seconds
    });
    run(&mut sandbox.script("rm -rf $ROOT/noise.git"));
    report.target(&format!("`git push` of {mebibytes} MiB"), &samples, Target::Share(1.0));
    report.memory(process_table::peak_memory(sites.gate.gate().id()));
}

/// Each push brings one commit that changes one file.
pub fn durable_pushes(stage: &Stage, report: &mut Report) {
    let (sandbox, sites) = (&stage.sandbox, stage.sites(""));
    let like_the_gate =
        "git config core.fsync objects,derived-metadata,reference; git config core.fsyncMethod batch";
    for (peer, settings, goal) in [
        ("the same `core.fsync`", like_the_gate, Target::Share(1.15)),
        ("git's default", "true", Target::ShareAlone),
    ] {
        let target = sandbox.repo("durable.git").pushable();
        target.sh(&format!(
            "{settings}; git config receive.autogc false; git clone -q . $HOME/mine; sync -f ."
        ));
        let samples = alternate(stage.scale.rounds * 30, |side| {
            run(&mut sandbox.script("cd mine; date +%N >>file; git add file; git commit -qm more"));
            timed(|| run(&mut sites.of(side).script("exec git -C mine push -q $URL/durable.git main"))).0
        });
        assert_eq!(target.id("main"), sandbox.sh("git -C mine rev-parse main"));
        sandbox.sh("rm -rf mine $ROOT/durable.git");
        report.target(&format!("a durable `git push` of one commit; the peer has {peer}"), &samples, goal);
    }
}

/// With the real client, whose own work falls on the same processors.
pub fn whole_clones(stage: &Stage, report: &mut Report) {
    let project = stage.project();
    let peer = stage.peer().start();
    for (flags, count, rounds) in [("", 1, 1), (" --depth 1", 1, SLOW_ROUNDS), (" --depth 1", HERD, 1)] {
        let time = |site: &Site| {
            let clone = |number| {
                run(&mut site.script(&format!("git clone -q{flags} $URL/{} clones/{number}", project.name)))
            };
            let (seconds, ()) = timed(|| {
                thread::scope(|scope| (0..count).for_each(|number| drop(scope.spawn(move || clone(number)))));
            });
            let tips = run(&mut site
                .script("for clone in clones/*; do git -C $clone rev-parse HEAD; done; rm -rf clones"));
            assert_eq!(tips.lines().collect::<Vec<_>>(), vec![&project.tip; count]);
            seconds
        };
        let mut samples = [const { vec![] }; 3];
        for _ in 0..stage.scale.rounds.min(rounds) {
            let gate = stage.gate("");
            for (samples, site) in samples.iter_mut().zip([&peer, &gate, &gate]) {
                samples.push(time(site));
            }
        }
        let company = if count == 1 { String::new() } else { format!(", {count} at once") };
        report.clone_times(&format!("`git clone{flags}`{company}"), samples.map(|samples| median(&samples)));
    }
}

/// The three requests of a v2 clone, from a client that only stores the replies.
struct Replay {
    /// The capabilities and the ref listing, each with its right answer.
    opening: [(Vec<u8>, Vec<u8>); 2],
    fetch: Vec<u8>,
    reply_size: usize,
    objects: u32,
}

impl Replay {
    fn new(stage: &Stage, arguments: &[&str]) -> Self {
        let name = stage.project().name;
        let arguments =
            [&["thin-pack", "no-progress", "include-tag", "ofs-delta"], arguments, &["done"]].concat();
        let fetch = Request::rpc(name, "git-upload-pack", pkt::command("fetch", &arguments)).v2();
        let reply = stage.right_answer(&fetch);
        Self {
            opening: [discovery(name), Request::ls_refs(name)]
                .map(|request| (encode(&request), stage.right_answer(&request))),
            reply_size: reply.len(),
            fetch: encode(&fetch),
            objects: objects_in(&reply),
        }
    }

    /// Seconds until `count` clients that start together all have their pack.
    fn time(&self, site: &Site, count: usize) -> f64 {
        let mut clients: Vec<_> =
            (0..count).map(|_| Client::new(site.address, self.reply_size * 9 / 8)).collect();
        let clone = |client: &mut Client| {
            for (request, expected) in &self.opening {
                assert!(client.call(request) == expected, "a wrong reply before the fetch");
            }
            client.call(&self.fetch);
        };
        let (seconds, ()) = timed(|| {
            thread::scope(|scope| clients.iter_mut().for_each(|client| drop(scope.spawn(|| clone(client)))));
        });
        clients.iter().for_each(|client| assert_eq!(objects_in(client.body()), self.objects));
        seconds
    }
}

/// Checks a pack against its checksum. Its bytes vary, since git's threads choose other deltas each time.
pub fn objects_in(reply: &[u8]) -> u32 {
    let pack = pkt::band(reply, 1);
    assert!(pack.starts_with(b"PACK") && reply.ends_with(pkt::FLUSH), "the reply holds no whole pack");
    let (content, checksum) = pack.split_at(pack.len() - 20);
    assert_eq!(&Sha1::digest(content)[..], checksum);
    u32::from_be_bytes(pack[8..12].try_into().unwrap())
}
