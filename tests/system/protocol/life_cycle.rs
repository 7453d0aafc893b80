//! How git starts, streams and ends.

use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::common::protocol::*;
use crate::harness::*;

/// Stands in for `git pack-objects` and never ends. It has a child, and notes both their ids.
const ENDLESS: &str = "sleep 600 & echo $$ $! $PPID >>$SANDBOX/ids; echo counting >&2";

fn noted_ids(sandbox: &Sandbox) -> Vec<u32> {
    sandbox.read("ids").split_whitespace().map(|id| id.parse().unwrap()).collect()
}

#[track_caller]
fn wait_until_noted_processes_end(sandbox: &Sandbox) {
    let ids = noted_ids(sandbox);
    assert!(!ids.is_empty());
    wait_until("git and its children end", || !ids.iter().any(|&id| process_table::is_alive(id)));
}

#[test]
fn progress_and_keep_alives_arrive_while_git_still_works() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        replace_pack_objects(&sandbox, &format!("echo counting >&2; {WAIT_FOR_GO}; exec \"$@\""));
        let site = sandbox.site(front).start();

        let mut fetch = site.send(&repo.fetch_request());
        fetch.read_until("counting");
        fetch.read_until("0005\x01");
        sandbox.write("go", "");

        fetch.reply().pack();
    });
}

#[test]
fn when_the_client_goes_git_and_its_children_are_asked_to_end() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        // Most web servers notice a vanished client only when they write to it.
        let script = format!(
            "trap 'touch $SANDBOX/asked; exit' TERM; trap '' PIPE; {ENDLESS}
            while :; do echo more >&2; sleep 0.1; done"
        );
        replace_pack_objects(&sandbox, &script);
        let site = sandbox.site(front).start();
        let mut fetch = site.send(&repo.fetch_request());
        fetch.read_until("counting");

        drop(fetch);

        wait_until_noted_processes_end(&sandbox);
        assert!(sandbox.has("asked"));
    });
}

#[test]
fn a_silent_child_that_ignores_the_request_to_end_is_killed() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        replace_pack_objects(&sandbox, &format!("trap '' TERM; {ENDLESS}; wait"));
        repo.sh("git config uploadpack.keepAlive 0");
        let site = sandbox.site(front).start();
        let mut fetch = site.send(&repo.fetch_request());
        fetch.read_until("counting");

        drop(fetch);

        wait_until_noted_processes_end(&sandbox);
    });
}

#[test]
fn a_cgi_gate_that_is_told_to_stop_takes_git_and_its_children_along() {
    let sandbox = Sandbox::new();
    let request = sandbox.repo("app.git").fetch_request();
    replace_pack_objects(&sandbox, &format!("{ENDLESS}; wait"));
    let mut gate = Process::spawn(&mut sandbox.cgi_command(&sandbox.gate_program(), &request));
    gate.feed(&request.body);
    gate.wait_for("relay progress", |gate| gate.stdout().contains("counting"));

    gate.signal(Signal::TERM);

    wait_until_noted_processes_end(&sandbox);
}

#[test]
fn a_push_streams_into_git_and_leaves_nothing_when_it_is_cut() {
    at_once(
        [
            Front::ApacheCgi,
            Front::ApacheCgid,
            Front::ApacheProxyFcgi,
            Front::Nginx,
            Front::Caddy,
            Front::Serve,
        ],
        |front| {
            let sandbox = Sandbox::new();
            let repo = sandbox.repo("app.git").pushable();
            let (refs, push) = (repo.refs(), repo.push_request("topic", 2 << 20));
            let site = sandbox.site(front).start();
            let mut connection = site.connect();
            connection.send_part(&push, 1 << 20);
            wait_until("git has a quarantine", || repo.has_quarantine());

            drop(connection);

            wait_until("the quarantine is gone", || !repo.has_quarantine());
            assert_eq!((repo.refs(), repo.debris()), (refs, String::new()));
        },
    );
}

#[test]
fn a_push_that_arrived_whole_runs_to_its_end_without_its_client() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        repo.hook("pre-receive", "until [ -e $SANDBOX/go ]; do echo checking; sleep 0.1; done");
        repo.hook("post-receive", "head -c 300000 /dev/zero; touch $SANDBOX/deployed");
        let site = sandbox.site(front).start();
        let mut push = site.send(&repo.push_request("topic", 100_000));
        push.read_until("checking");

        drop(push);
        // Apache kills a CGI program three seconds after it has asked it to stop.
        assert!(!holds_within(Duration::from_secs(4), || !repo.has_quarantine()), "the push was given up");
        sandbox.write("go", "");

        wait_until("the last hook has run", || sandbox.has("deployed"));
        assert_contains(repo.refs(), "refs/heads/topic");
    });
}

#[test]
fn a_daemon_that_a_hook_leaves_behind_lives_on_and_holds_nothing_up() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        let site = sandbox.site(front).start();

        repo.hook("post-receive", "sleep 600 >/dev/null 2>&1 & echo $! >>$SANDBOX/ids");
        assert_contains(site.call(&repo.push_request("tidy", 10)).expect(200), "ok refs/heads/tidy");

        // Without a side band, what the daemon holds open is git's own stderr.
        repo.hook("post-receive", "sleep 600 & echo $! >>$SANDBOX/ids");
        let push = without_side_band(repo.push_request("careless", 10));
        assert_contains(site.call(&push).expect(200), "ok refs/heads/careless");

        let daemons = noted_ids(&sandbox);
        assert!(!holds_within(Duration::from_secs(1), || daemons
            .iter()
            .any(|&id| !process_table::is_alive(id))));
        for id in daemons {
            kill_process(Pid::from_raw(id as i32).unwrap(), Signal::TERM).unwrap();
        }
    });
}

/// Hooks then write to git's stderr.
fn without_side_band(push: Request) -> Request {
    let body = bstr::ByteSlice::replacen(&push.body[..], "side-band-64k", "no-such-thing", 1);
    push.body(body)
}

#[test]
fn a_flood_on_stderr_is_drained_and_only_a_part_is_logged() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    repo.hook(
        "pre-receive",
        "yes 'a line of a hook that talks far too much, again and again and again' | head -c 3000000",
    );
    let gate = sandbox.fastcgi(&[]);

    let push = |branch| without_side_band(repo.push_request(branch, 10));
    for reply in [sandbox.cgi(&push("one")), gate.call(&push("two"))] {
        assert_contains(reply.expect(200), "ok refs/heads/");
        assert_contains(&reply.stderr, "talks far too much");
        assert!(reply.stderr.len() <= 17 << 10, "{} bytes", reply.stderr.len());
    }
    wait_until("the gate logs it too", || gate.log().contains("talks far too much"));
}

#[test]
fn hooks_inherit_none_of_the_gate_s_descriptors() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    repo.hook("pre-receive", "ls -l /proc/$$/fd/");
    let (gate, site) = (sandbox.fastcgi(&[]), sandbox.site(Front::Serve).start());
    let _others = (gate.connect(), site.connect());

    for reply in [gate.call(&repo.push_request("one", 10)), site.call(&repo.push_request("two", 10))] {
        let descriptors = pkt::band(&reply.body, 2);
        assert_contains(&descriptors, "pipe:");
        assert_lacks(&descriptors, "socket:");
        assert_lacks(&descriptors, "anon_inode:");
    }
}

#[test]
fn a_git_that_dies_is_reported_to_the_client_and_the_log() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        replace_pack_objects(&sandbox, "kill -KILL $PPID");
        let site = sandbox.site(front).start();

        assert_contains(site.try_sh("git clone $URL/app.git").failure(), "remote: git failed");
        wait_until("the log names the signal", || site.log().contains("signal"));
        site.call(&Request::rpc(&repo.name, RECEIVE_PACK, pkt::FLUSH)).expect(200);
    });
}

#[test]
fn a_pusher_is_told_when_git_dies_after_it_has_spoken() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        let site = sandbox.site(front).start();
        site.sh("git clone $URL/app.git work");
        repo.hook("pre-receive", &format!("echo checking; {WAIT_FOR_GO}; kill -KILL $PPID"));
        let mut push = Process::spawn(&mut site.script("git -C work push origin main:topic"));
        push.wait_for("relay the hook's line", |push| push.stderr().contains("checking"));

        sandbox.write("go", "");

        assert_contains(push.finish().failure(), "remote: git failed");
    });
}

#[test]
fn twenty_aborted_clones_leave_no_child_zombie_or_descriptor() {
    at_once([false, true], |as_process_1| {
        let sandbox = Sandbox::new();
        let request = sandbox.repo("app.git").fetch_request();
        replace_pack_objects(&sandbox, "sleep 600 & echo counting >&2; wait");
        let socket = sandbox.path("gate.sock");
        let mut command = sandbox.command(if as_process_1 { "unshare" } else { "env" });
        if as_process_1 {
            command.args(["--map-current-user", "--pid", "--kill-child"]);
        }
        command.arg(sandbox.gate_program()).args([
            "fastcgi",
            "--listen",
            &format!("unix:{}", socket.display()),
        ]);
        let mut gate = Resident::start(&sandbox, &mut command, socket);
        let census = |top: u32| {
            let family = [vec![top], process_table::descendants(top)].concat();
            family.into_iter().map(|id| (id, process_table::descriptor_count(id))).collect::<Vec<_>>()
        };
        let at_rest = census(gate.process.id());

        let mut clones: Vec<_> = (0..20).map(|_| gate.connect()).collect();
        clones.iter_mut().for_each(|clone| clone.send(&request));
        clones.iter_mut().for_each(|clone| clone.read_until("counting"));
        assert!(census(gate.process.id()).len() >= 60);
        drop(clones);

        wait_until("all is as it was", || census(gate.process.id()) == at_rest);
        // `unshare` passes no signal on, so it goes to process 1 itself, as from a container runtime.
        let first = at_rest[usize::from(as_process_1)].0;
        kill_process(Pid::from_raw(first as i32).unwrap(), Signal::TERM).unwrap();
        gate.process.finish().success();
    });
}
