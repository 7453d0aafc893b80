//! What it costs to hold a push against locks and limits.

use crate::harness::Site;
use crate::report::{Report, Target, median};
use crate::stage::{Side, Stage, alternate, run, timed};

const RULES: &str = "repo *\n force @anyone\nrepo checked-*\n limit file 1MiB\n limit repo 1GiB\n";

pub fn checks(stage: &Stage, report: &mut Report) {
    let sizes = [stage.scale.of(1000), stage.scale.of(10_000)];
    let [free, checked] = ["free", "checked"].map(|kind| sizes.map(|size| format!("{kind}-{size}")));
    let lock = format!("git-http-gate-locks 1\n{:024} 2026-01-01T00:00:00Z somebody art/1\n", 1);
    for (number, size) in sizes.into_iter().enumerate() {
        generate(stage, &free[number], size);
        generate(stage, &checked[number], size);
        stage.sandbox.write(format!("git/{}.git/lfs/git-http-gate.locks", checked[number]), &lock);
    }
    stage.sandbox.write("content.acl", RULES);
    let sites = stage.sites("acl = 'content.acl'\nlfs.enabled = true\n");
    let rounds = stage.scale.rounds * 3;

    let samples = alternate(rounds, |side| time_push(sites.of(side), &free[1], 1));
    report.target("`git push` of one commit, LFS on, no lock or limit", &samples, Target::Share(1.05));

    let growth = |pushes: [(&String, usize); 2], rounds| {
        let samples = alternate(rounds, |side| {
            let (name, commits) = pushes[usize::from(side == Side::Gate)];
            time_push(&sites.gate, name, commits)
        });
        [median(&samples.peer), median(&samples.gate)]
    };
    let commits = stage.scale.of(100);
    for (names, case) in [(&free, "no lock or limit"), (&checked, "a lock, `limit file` and `limit repo`")] {
        let input = format!("{} commits and LFS objects, and a push of one commit, with {case}", sizes[0]);
        report.growth(&input, "FastCGI", growth([(&names[0], 1), (&names[1], 1)], rounds));
        let times = growth([(&names[0], commits), (&names[0], commits * 10)], stage.scale.rounds);
        report.growth(&format!("{commits} commits in a push, with {case}"), "FastCGI", times);
    }

    let name = &checked[0];
    let change = "git reset -q --hard; echo >>art/1; git commit -qam locked";
    let output = sites.gate.try_sh(&format!("cd {name}; {change}; git push $URL/{name}.git main"));
    assert!(output.failure().contains("art/1 is locked by somebody"), "the checks were not on");
    run(&mut stage.sandbox.script("rm -rf free-* checked-* $ROOT/free-* $ROOT/checked-*"));
}

/// A repository with `size` commits and as many LFS objects, and a clone of it.
fn generate(stage: &Stage, name: &str, size: usize) {
    run(&mut stage.sandbox.script(&format!(
        r"git init -q --bare -b main $ROOT/{name}.git; cd $ROOT/{name}.git
        git config http.receivepack true; git config core.fsync none; git config receive.autogc false
        for n in $(seq {size}); do
            printf 'commit refs/heads/main\ncommitter T <t@example.test> %s +0000\ndata 0\n' $n
            printf 'M 644 inline art/%s\ndata <<END\n%s\nEND\n' $((n % 100)) $n
        done | git fast-import --quiet
        for n in $(seq 0 255); do printf 'lfs/objects/%02x/00\n' $n; done | xargs mkdir -p
        for n in $(seq {size}); do printf 'lfs/objects/%02x/00/%s\n' $((n % 256)) $n; done | xargs touch
        git clone -q . $HOME/{name}"
    )));
}

/// Each commit changes a file in the folder of the locked one.
fn time_push(site: &Site, name: &str, commits: usize) -> f64 {
    run(&mut site.script(&format!(
        r"cd {name}; tip=$(git rev-parse main)
        for n in $(seq {commits}); do
            printf 'commit refs/heads/main\ncommitter T <t@example.test> now\ndata 0\n'
            [ $n != 1 ] || echo from $tip
            printf 'M 644 inline art/new\ndata <<END\n%s\nEND\n' $tip-$n
        done | git fast-import --quiet --date-format=now"
    )));
    timed(|| run(&mut site.script(&format!("git -C {name} push -q $URL/{name}.git main")))).0
}
