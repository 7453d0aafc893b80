//! Where replies are kept, how much of them, and what happens when there is no room.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;

use super::rig::*;
use crate::harness::*;

/// The files in `folder` that the gate holds open, whether or not they have a name.
fn open_files(sandbox: &Sandbox, gate: &Resident, folder: &str) -> Vec<Metadata> {
    let links =
        fs::read_dir(format!("/proc/{}/fd", gate.process.id())).unwrap().map(|link| link.unwrap().path());
    let inside =
        links.filter(|link| fs::read_link(link).is_ok_and(|file| file.starts_with(sandbox.path(folder))));
    inside.filter_map(|link| fs::metadata(link).ok()).filter(Metadata::is_file).collect()
}

#[test]
fn packs_are_kept_in_private_files_that_do_not_outlive_a_killed_gate() {
    at_once([("", "tmp"), ("cache.dir = 'packs'", "packs")], |(setting, folder)| {
        let sandbox = Sandbox::new();
        sandbox.make_folder(folder);
        WatchedGit::install(&sandbox, setting);
        let request = fetch_main(&heavy_repo(&sandbox, "app.git", 2 << 20));
        let mut gate = sandbox.fastcgi(&[]);
        settle();

        gate.call(&request).pack();

        let files = open_files(&sandbox, &gate, folder);
        assert!(files.iter().any(|file| file.len() > 1 << 20), "{files:?}");
        assert!(files.iter().all(|file| file.mode() & 0o077 == 0), "{files:?}");
        gate.process.signal(rustix::process::Signal::KILL);
        gate.process.finish();
        assert_eq!(fs::read_dir(sandbox.path(folder)).unwrap().count(), 0);
    });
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
        let on_disk: u64 = open_files(&sandbox, &gate, "tmp").iter().map(Metadata::len).sum();
        assert!(on_disk <= 4 << 20 && metric(&gate, "cache_bytes") <= 4 << 20);
    }

    assert_eq!((runs_for(&requests[11]), runs_for(&requests[1])), (0, 1));
}

#[test]
fn a_reply_that_is_dropped_while_it_is_being_read_still_arrives_whole() {
    let sandbox = Sandbox::new();
    WatchedGit::install(&sandbox, "cache.size = '8MiB'");
    let requests = distinct_fetches(&heavy_repo(&sandbox, "app.git", 1_500_000), 8);
    let gate = sandbox.fastcgi(&[]);
    settle();
    gate.call(&requests[0]).pack();
    let mut slow = send(&gate, &requests[0]);
    slow.read_until("PACK");

    requests[1..].iter().for_each(|request| drop(gate.call(request).pack()));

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
    let mut clients: Vec<_> = (0..3).map(|_| send(&gate, &request)).collect();
    clients.iter_mut().for_each(|client| client.read_until("PACK"));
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
