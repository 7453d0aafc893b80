//! Where packs are kept, how much of them and how long, and what happens when the disk fails.

use std::fs;
use std::os::unix::fs::MetadataExt;

use super::*;

fn bytes_in(sandbox: &Sandbox, folder: &str) -> u64 {
    cached_files(sandbox, folder, "").iter().filter_map(|file| fs::metadata(file).ok()).map(|m| m.len()).sum()
}

#[test]
fn packs_are_kept_in_a_private_folder_where_a_restarted_gate_finds_them() {
    at_once([("", "tmp"), ("cache.dir = 'packs'", "packs")], |(setting, folder)| {
        let sandbox = Sandbox::new();
        let git = WatchedGit::install(&sandbox, setting);
        let request = fetch_main(&heavy_repo(&sandbox, "app.git", 1 << 20));

        for _ in 0..2 {
            assert_current(&sandbox, &request, &sandbox.fastcgi(&[]).call(&request));
        }

        assert_eq!(git.runs(), 1);
        let [pack] = &cached_files(&sandbox, folder, ".pack")[..] else { panic!("not one pack") };
        for path in [pack, pack.parent().unwrap()] {
            assert_eq!(path.metadata().unwrap().mode() & 0o077, 0, "{path:?}");
        }
    });
}

#[test]
fn a_folder_that_others_can_write_to_is_refused_with_a_warning_and_clones_go_on() {
    let inner = "packs/git-http-gate-packs-$(id -u)";
    let open = "others can write to it; set cache.dir to a folder that only the gate's user can write to";
    let cases = [
        ("mkdir -m 777 packs".into(), open),
        ("mkdir -m 1777 packs".into(), open),
        ("mkdir -m 770 packs".into(), open),
        (format!("mkdir -m 755 packs {inner}"), "not a private folder of this user; remove that"),
        (
            format!("mkdir -m 700 packs elsewhere; ln -s ../elsewhere {inner}"),
            "not a private folder of this user; remove that",
        ),
    ];
    at_once(cases, |(set_up, complaint): (String, _)| {
        let sandbox = Sandbox::new();
        WatchedGit::install(&sandbox, "root = 'git'\ncache.dir = 'packs'");
        let request = fetch_main(&sandbox.repo("app.git"));
        sandbox.sh(&format!("cd ..; {set_up}"));

        let reply = sandbox.cgi(&request);

        assert_current(&sandbox, &request, &reply);
        assert_contains(&reply.stderr, complaint);
        assert_eq!(cached_files(&sandbox, "packs/", "").len(), 0);
        assert_contains(sandbox.gate(&["check"]).success(), complaint);

        let gate = sandbox.fastcgi(&[]);
        assert!(complaint != open || gate.log().contains(open), "it does not warn as it starts");
        assert_current(&sandbox, &request, &gate.call(&request));
        wait_until("the gate has warned", || gate.log().contains(complaint));
        assert_eq!(cached_files(&sandbox, "packs/", "").len(), 0);
    });
}

#[test]
fn packs_expire_within_the_hour_however_often_they_are_used() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let requests = distinct_fetches(&sandbox.repo("app.git"), 2);
    let runs_for = |request| git.runs_in(|| drop(sandbox.cgi(request).pack()));
    let age = |minutes: u32| sandbox.sh(&format!("touch -m -d '{minutes} minutes ago' ../packs/*/*"));
    let packs = || cached_files(&sandbox, "packs", ".pack").len();
    runs_for(&requests[0]);
    age(45);
    assert_eq!(runs_for(&requests[0]), 0);
    age(55);
    assert_eq!(runs_for(&requests[0]), 1);

    age(55);
    runs_for(&requests[1]);
    assert_eq!(packs(), 1, "a fetch removes what has expired");
    age(55);
    sandbox.gate(&["cache", "expire"]).success();
    assert_eq!(packs(), 0);

    runs_for(&requests[0]);
    age(55);
    let _idle = sandbox.fastcgi(&[]);
    wait_until("a gate removes it unasked", || packs() == 0);

    runs_for(&requests[0]);
    // As whoever runs the tests, which may be root.
    let mut clear = std::process::Command::new(sandbox.gate_program());
    clear.args(["cache", "clear"]).envs(sandbox.server_environment());
    Process::spawn(&mut clear).finish().success();
    assert_eq!((packs(), runs_for(&requests[0])), (0, 1));
}

#[test]
fn a_damaged_file_costs_a_miss() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let request = fetch_main(&heavy_repo(&sandbox, "app.git", 300_000));
    let runs = || git.runs_in(|| assert_current(&sandbox, &request, &sandbox.cgi(&request)));
    runs();

    for damage in [
        "printf damage | dd of=$(echo *.pack) bs=1 seek=200000 conv=notrunc",
        "truncate -s -1 *.pack",
        "rm *.pack",
        "rm *.seal",
        "printf damage | dd of=$(echo *.seal) bs=1 seek=40 conv=notrunc",
        "for file in *; do echo damage >$file; done",
        "rm -r $SANDBOX/packs",
    ] {
        sandbox.sh(&format!("cd ../packs/*; {damage}"));
        assert_eq!([runs(), runs()], [1, 0], "{damage}");
    }
}

#[test]
fn the_cache_stays_within_its_size_by_dropping_what_was_used_longest_ago() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.size = '4MiB'");
    let requests = distinct_fetches(&heavy_repo(&sandbox, "app.git", 600_000), 12);
    let gate = metered(&sandbox);
    let runs_for = |request| git.runs_in(|| drop(gate.call(request).pack()));
    settle();

    let favourite = &requests[0];
    assert_eq!(runs_for(favourite), 1);
    for request in &requests[1..] {
        assert_eq!((runs_for(request), runs_for(favourite)), (1, 0));
        assert!(bytes_in(&sandbox, "tmp") <= 4 << 20 && metric(&gate, "cache_bytes") <= 4 << 20);
    }

    assert_eq!((runs_for(&requests[11]), runs_for(&requests[1])), (0, 1));
}

#[test]
fn a_pack_that_is_pushed_out_or_cleared_while_it_is_being_read_still_arrives_whole() {
    let sandbox = Sandbox::new();
    WatchedGit::install(&sandbox, "cache.size = '8MiB'");
    let requests = distinct_fetches(&heavy_repo(&sandbox, "app.git", 1_500_000), 8);
    let gate = sandbox.fastcgi(&[]);
    settle();
    gate.call(&requests[0]).pack();
    let mut slow = send(&gate, &requests[0]);
    slow.read_until("PACK");

    requests[1..].iter().for_each(|request| drop(gate.call(request).pack()));
    sandbox.gate(&["cache", "clear"]).success();

    assert_current(&sandbox, &requests[0], &slow.reply());
}

#[test]
fn many_small_packs_do_not_use_up_the_descriptors() {
    let sandbox = Sandbox::new();
    let requests = distinct_fetches(&heavy_repo(&sandbox, "app.git", 300_000), 80);
    let gate = limited_gate(&sandbox, "ulimit -n 64");
    settle();

    requests.iter().for_each(|request| drop(gate.call(request).pack()));
}

#[test]
fn a_disk_that_fills_midway_costs_no_client_its_pack() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    let repo = heavy_repo(&sandbox, "app.git", 3 << 20);
    // A limit on file size fails a write just as a full disk does, and needs no privilege. This is 1 MiB.
    let gate = limited_gate(&sandbox, "trap '' XFSZ; ulimit -S -f 2048");
    let request = fetch_main(&repo);
    settle();

    git.hold();
    let clients: Vec<_> = (0..3).map(|_| send(&gate, &request)).collect();
    wait_until_interested(&gate, 3);
    git.release();

    for mut client in clients {
        assert_current(&sandbox, &request, &client.reply());
    }
    assert_eq!(git.runs_in(|| assert_current(&sandbox, &request, &gate.call(&request))), 1);
    assert_contains(gate.log(), "File too large");
}

#[test]
fn an_unusable_folder_means_uncached_packs_until_it_is_mended() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    sandbox.sh("mkdir -m 500 ../packs");
    let request = fetch_main(&heavy_repo(&sandbox, "app.git", 2 << 20));
    let gate = sandbox.fastcgi(&[]);
    let runs_for = |request| git.runs_in(|| assert_current(&sandbox, request, &gate.call(request)));
    settle();

    assert_eq!([runs_for(&request), runs_for(&request)], [1, 1]);
    assert_contains(gate.log(), "Permission denied");
    let listing = Request::ls_refs("app.git");
    assert_eq!([runs_for(&listing), runs_for(&listing)], [1, 0]);

    sandbox.sh("chmod 700 ../packs");
    assert_eq!([runs_for(&request), runs_for(&request)], [1, 0]);
}

fn limited_gate<'a>(sandbox: &'a Sandbox, limits: &str) -> Resident<'a> {
    let mut command = sandbox.command("sh");
    command.args(["-ec", &format!("{limits}; exec ./git-http-gate fastcgi --listen unix:$PWD/socket")]);
    Resident::start(sandbox, &mut command, sandbox.path("socket"))
}
