//! How long a second `backup` takes when nothing has changed, and how much memory.

use std::fs;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use sha2::{Digest, Sha256};

use crate::growth::copy_folder;
use crate::harness::Sandbox;
use crate::report::{Report, median};
use crate::stage::{Stage, run, settle, timed};

const GOAL: f64 = 10.0;

/// Each repository has git's sample hooks, a pack and some loose objects. Then one of them grows.
pub fn second_run(stage: &Stage, report: &mut Report) {
    let (sandbox, count) = (Sandbox::new(), stage.scale.of(1_000));
    sandbox.configure("root = 'site'");
    let model = sandbox.repo("model.git");
    model.sh("git init -q && git gc -q");
    let model = model.with_branches(3);
    for number in 0..count {
        copy_folder(
            &sandbox,
            &model.path,
            &sandbox.path(format!("site/team-{}/app-{number}.git", number / 10)),
        );
    }
    let back_up = || run(&mut sandbox.gate_command(&["backup", "backup"]));
    let time_once = |_| {
        let (seconds, said) = timed(back_up);
        assert!(said.starts_with(&format!("{count} repositories, 0 changed")), "{said}");
        seconds
    };
    settle();
    back_up();
    let samples: Vec<f64> = (0..stage.scale.rounds).map(time_once).collect();
    report.duration(&format!("a second backup of {count} unchanged repositories"), median(&samples), GOAL);
    report.memory(peak_memory(&sandbox));

    let (objects, megabytes) = (stage.scale.of(50_000), stage.scale.of(200));
    for content in (0..objects).map(|number| number.to_string()) {
        let oid = hex::encode(Sha256::digest(&content));
        sandbox
            .write(format!("site/team-0/app-0.git/lfs/objects/{}/{}/{oid}", &oid[..2], &oid[2..4]), content);
    }
    run(&mut sandbox.script(&format!(
        "cd ../site/team-0/app-0.git
        git tag large $(head -c {megabytes}000000 /dev/urandom | git -c core.compression=0 hash-object -w --stdin)"
    )));
    settle();
    back_up();
    time_once(0);
    let work = format!("the same, with {megabytes} MB and {objects} LFS objects more");
    report.memory_of(&work, peak_memory(&sandbox), 32);
}

/// The kernel keeps the peak for as long as the process lives, so the last reading counts.
fn peak_memory(sandbox: &Sandbox) -> u64 {
    let mut gate = sandbox.gate_command(&["backup", "backup"]).stdout(Stdio::null()).spawn().unwrap();
    let file = format!("/proc/{}/status", gate.id());
    let read = || {
        let status = fs::read_to_string(&file).ok()?;
        status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<u64>().ok()
    };
    let readings = std::iter::from_fn(read).inspect(|_| thread::sleep(Duration::from_millis(1)));
    let kibibytes = readings.last();
    assert!(gate.wait().unwrap().success());
    kibibytes.unwrap() << 10
}
