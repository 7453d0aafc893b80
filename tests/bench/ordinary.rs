//! Every kind of fetch, from a repository as one push leaves it, while `main` keeps moving.
//!
//! The peer and a gate without upkeep serve the same copy, in which git's own clean-up does what it does. A
//! gate with upkeep has a copy of its own.

use std::thread;
use std::time::Duration;

use crate::client::{Client, encode};
use crate::harness::{Request, Site, pkt, process_table};
use crate::polling::discovery;
use crate::report::{Report, Target};
use crate::stage::{Both, Stage, run, timed};
use crate::transfers::objects_in;

const PLAIN: &str = "plain.git";
const KEPT: &str = "kept.git";
const SETTLED: &str = "settled.git";
const SMALL_PUSHES: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Work {
    Clone(Option<&'static str>),
    Shallow(u32),
    MissingFile,
    LsRemote,
    Fetch,
}

/// Each has its name, its target with upkeep, and whether it is measured again after the small pushes.
const ROWS: [(Work, &str, f64, bool); 7] = [
    (Work::Clone(None), "a full clone, server side", 3.0, true),
    (Work::Clone(Some("filter blob:none")), "`--filter=blob:none`, server side", 5.0, true),
    (Work::Shallow(1), "depth 1, server side", 15.0, true),
    (Work::Shallow(20), "depth 20, server side", 15.0, true),
    (Work::MissingFile, "one missing file of a partial clone, server side", 2.0, false),
    (Work::LsRemote, "a whole `git ls-remote` just after a push", 2.0, false),
    (Work::Fetch, "a whole `git fetch` of three new commits", 1.25, false),
];

struct Server<'a> {
    site: Site<'a>,
    repo: &'static str,
    /// The bare clone that fetches from this server.
    reader: &'static str,
}

struct Day<'a> {
    stage: &'a Stage,
    /// The peer, the gate without upkeep, the gate with it, and one whose repository has just had a gc.
    servers: [Server<'a>; 4],
}

pub fn fetches(stage: &Stage, report: &mut Report) {
    let day = Day::begin(stage);
    for (work, name, goal, _) in ROWS {
        let [peer, without, with, _] = day.measure(work, &[0, 1, 2]);
        let with = Both { peer, gate: with };
        report.target(&format!("{name}, with upkeep"), &with, Target::Speedup(goal));
        report.target("the same without", &Both { peer: with.peer, gate: without }, Target::Speedup(0.95));
    }
    eprintln!(
        "git's own clean-up has left the peer with: {}",
        day.sh(&format!(
            "cd $ROOT/{PLAIN}; echo $(find . -name '*.bitmap' -o -name 'commit-graph*' -o -name packed-refs)"
        ))
    );

    let pushes = stage.scale.of(SMALL_PUSHES);
    day.commit(pushes);
    let script = format!(
        "for id in $(git rev-list --reverse -{pushes} main); do git push -q $URL/{KEPT} $id:main; done"
    );
    run(&mut day.servers[2].site.script(&format!("cd author; {script}")));
    day.move_main(1, &[2]);
    day.sh(&format!("cd $ROOT; cp -R {KEPT} {SETTLED}; git -C {SETTLED} gc -q; sync -f ."));
    for (work, name, ..) in ROWS.into_iter().filter(|(.., is_repeated)| *is_repeated) {
        let [_, _, now, settled] = day.measure(work, &[2, 3]);
        let name = format!("{name}, after {pushes} small pushes, beside its settled time");
        report.target(&name, &Both { peer: settled, gate: now }, Target::Share(1.25));
    }
    day.sh(&format!("rm -rf author reader-* $ROOT/{PLAIN} $ROOT/{KEPT} $ROOT/{SETTLED}"));
}

impl<'a> Day<'a> {
    fn begin(stage: &'a Stage) -> Self {
        let project = stage.project().name;
        run(&mut stage.sandbox.script(&format!(
            "for name in author reader-peer reader-without reader-with; do git clone -q --bare $ROOT/{project} $name; done
            git init -q --bare $ROOT/{PLAIN}; git -C author push -q --mirror --receive-pack='git -c receive.autogc=false receive-pack' $ROOT/{PLAIN}
            cd $ROOT/{PLAIN}; git config http.receivepack true; git config uploadpack.allowFilter true
            cp -R . ../{KEPT}; sync -f ."
        )));
        let gate = |config: &str| {
            let file = stage.sandbox.write(stage.sandbox.fresh_path("config"), config);
            stage.nginx().env("GIT_HTTP_GATE_CONFIG", file.to_str().unwrap()).start()
        };
        stage.sandbox.configure("");
        stage.empty_the_cache();
        let servers = [
            Server { site: stage.peer().start(), repo: PLAIN, reader: "reader-peer" },
            Server { site: gate(""), repo: PLAIN, reader: "reader-without" },
            Server { site: gate("upkeep.enabled = true\n"), repo: KEPT, reader: "reader-with" },
            Server { site: gate("upkeep.enabled = true\n"), repo: SETTLED, reader: "reader-with" },
        ];
        let day = Self { stage, servers };
        day.move_main(1, &[0, 2]);
        day.sh(&format!("sync -f .; ls $ROOT/{KEPT}/objects/pack/*.bitmap"));
        day
    }

    /// Returns the seconds of each round, for the servers with these numbers. They take turns to be first.
    fn measure(&self, work: Work, numbers: &[usize]) -> [Vec<f64>; 4] {
        let rounds = self.stage.scale.rounds;
        // All but whole clones begin with a round that is not counted, as they would not be the day's first.
        let (uncounted, rounds) = match work {
            Work::Clone(_) => (0, rounds),
            Work::Shallow(_) => (1, rounds),
            _ => (1, rounds * 6),
        };
        let mut samples = [const { Vec::new() }; 4];
        for round in 0..uncounted + rounds {
            self.move_main(if work == Work::Fetch { 3 } else { 1 }, numbers);
            let mut answers = Vec::new();
            for &number in numbers.iter().cycle().skip(round).take(numbers.len()) {
                let (seconds, answer) = self.time(work, &self.servers[number], round);
                samples[number].extend((round >= uncounted).then_some(seconds));
                answers.push(answer);
            }
            assert!(answers.iter().all(|answer| *answer == answers[0]), "the servers' answers differ");
        }
        samples
    }

    /// Also returns what must be the same from every server.
    fn time(&self, work: Work, server: &Server, round: usize) -> (f64, String) {
        let Server { site, repo, reader } = server;
        let ids = |command: &str| self.sh(&format!("cd author; {command}"));
        let (wanted, argument) = match work {
            Work::LsRemote => {
                return timed(|| run(&mut site.script(&format!("exec git ls-remote $URL/{repo}"))));
            }
            Work::Fetch => {
                let fetch = format!("exec git -C {reader} fetch -q $URL/{repo} 'refs/heads/*:refs/heads/*'");
                let (seconds, _) = timed(|| run(&mut site.script(&fetch)));
                return (seconds, self.sh(&format!("git -C {reader} rev-parse main")));
            }
            Work::Clone(filter) => {
                (ids("git for-each-ref --format='%(objectname)'"), filter.map(String::from))
            }
            Work::Shallow(depth) => (ids("git rev-parse main"), Some(format!("deepen {depth}"))),
            Work::MissingFile => {
                let blobs = ids("git ls-tree -r main | awk '$2 == \"blob\" { print $3 }'");
                (blobs.lines().cycle().nth(round * 7).unwrap().into(), Some("filter blob:none".into()))
            }
        };
        let wants: Vec<_> = wanted.lines().map(|id| format!("want {id}")).chain(argument).collect();
        let mut arguments = vec!["thin-pack", "no-progress", "ofs-delta"];
        // For a missing file, git asks for no tags and lists no refs.
        arguments.extend((work != Work::MissingFile).then_some("include-tag"));
        arguments.extend(wants.iter().map(String::as_str).chain(["done"]));

        let mut requests = vec![discovery(repo)];
        requests.extend((work != Work::MissingFile).then(|| Request::ls_refs(repo)));
        requests.push(Request::rpc(repo, "git-upload-pack", pkt::command("fetch", &arguments)).v2());
        let requests: Vec<_> = requests.iter().map(encode).collect();
        let room = if let Work::Clone(_) = work { self.stage.project().pack_bytes * 9 / 8 } else { 16 << 20 };
        let mut client = Client::new(site.address, room);
        let (seconds, ()) = timed(|| requests.iter().for_each(|request| _ = client.call(request)));
        (seconds, objects_in(client.body()).to_string())
    }

    /// Pushes new commits to the servers with these numbers, and waits for what that sets off.
    fn move_main(&self, commits: usize, numbers: &[usize]) {
        self.commit(commits);
        for Server { site, repo, .. } in numbers.iter().map(|&number| &self.servers[number]) {
            run(&mut site.script(&format!("git -C author push -q $URL/{repo} main")));
        }
        let sandbox = &self.stage.sandbox;
        let is_busy = || {
            !process_table::with_argument(&sandbox.path(""), "--after-push").is_empty()
                || !process_table::inside(&sandbox.root()).is_empty()
        };
        while is_busy() {
            thread::sleep(Duration::from_millis(20));
        }
    }

    /// Each commit changes one file in one folder, so it brings four objects.
    fn commit(&self, count: usize) {
        self.sh(&format!(
            r"cd author; salt=$(date +%s%N)
            for number in $(seq {count}); do
                printf 'commit refs/heads/main\ncommitter T <t@example.test> now\ndata 0\n'
                [ $number != 1 ] || echo from refs/heads/main^0
                printf 'M 644 inline notes/%s\ndata <<END\n%s\nEND\n\n' $((number % 50)) $salt-$number
            done | git fast-import --quiet --date-format=now"
        ));
    }

    fn sh(&self, script: &str) -> String {
        run(&mut self.stage.sandbox.script(script))
    }
}
