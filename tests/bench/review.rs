//! How long `check` takes for a large site, and how that grows.

use crate::growth::copy_folder;
use crate::report::{Report, median};
use crate::stage::{Stage, run, settle, timed};

const WORK: &str = "`check` of 1,000 repositories, users and blocks";

pub fn check(stage: &Stage, report: &mut Report) {
    let sandbox = &stage.sandbox;
    let model = sandbox.repo("reviewed.git");
    model.sh("git -c gc.writeCommitGraph=false -c repack.writeBitmaps=false gc -q");
    let entry = sandbox.sh("htpasswd -nbB -C 10 '' secret");
    let times = [100, 1_000].map(|count| {
        let (count, mut users, mut acl) = (stage.scale.of(count), String::new(), String::new());
        let root = sandbox.make_folder(format!("reviewed-{count}"));
        for number in 0..count {
            copy_folder(sandbox, &model.path, &root.join(format!("app-{number}.git")));
            users += &format!("user-{number}{entry}\n");
            // One name in ten has a slip.
            let stem = if number % 10 == 0 { "usre" } else { "user" };
            acl += &format!("repo app-{number}\nwrite {stem}-{number}\nprotect main refs/tags/v*\n");
        }
        sandbox.write("htpasswd", users);
        sandbox.write("acl", acl);
        sandbox.configure(&format!("root = {root:?}\nacl = 'acl'\nauth.htpasswd = 'htpasswd'\n"));
        run(&mut sandbox.script("sync -f ."));
        settle();
        let round = |_| {
            let (seconds, findings) = timed(|| run(&mut sandbox.gate_command(&["check"])));
            assert_eq!(findings.matches("write `write user-").count(), count.div_ceil(10), "{findings}");
            seconds
        };
        median(&(0..3 * stage.scale.rounds).map(round).collect::<Vec<_>>())
    });
    report.duration(WORK, times[1], 5.0);
    report.growth("repositories, users and blocks from 100", "`check`", times);
}
