//! How long `repo list --user` takes on a large site.

use std::fs;

use crate::harness::Sandbox;
use crate::report::{Report, median};
use crate::stage::{Stage, run, timed};

/// Each repository has a block of its own in the rules, and the user may read every second one.
pub fn repo_list(stage: &Stage, report: &mut Report) {
    let sandbox = Sandbox::new();
    sandbox.configure("root = 'git'\nexport_all = true\nacl = 'acl'");
    let (mut made, mut acl) = (0, String::new());
    let small = stage.scale.of(1_000);
    let times = [small, small * 10].map(|count| {
        for number in made..count {
            let name = format!("team-{}/app-{number}", number % 100);
            let folder = sandbox.make_folder(format!("git/{name}.git"));
            for inside in ["objects", "refs"] {
                sandbox.make_folder(folder.join(inside));
            }
            fs::write(folder.join("HEAD"), "ref: refs/heads/main\n").unwrap();
            fs::write(folder.join("config"), "[core]\n\trepositoryformatversion = 0\n\tbare = true\n")
                .unwrap();
            acl += &format!("repo {name}\n    write {}\n", ["alice", "bob"][number % 2]);
        }
        made = count;
        sandbox.write("acl", &acl);
        median(&[(); 5].map(|()| {
            let (seconds, listing) =
                timed(|| run(&mut sandbox.gate_command(&["repo", "list", "--user", "alice"])));
            assert_eq!(listing.lines().count(), count.div_ceil(2));
            seconds
        }))
    });
    report.growth(&format!("{small} repositories"), "`repo list --user`", times);
}
