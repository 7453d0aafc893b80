//! A large LFS object, beside nginx sending the same file.

use crate::harness::{Front, process_table};
use crate::report::{Report, Target};
use crate::stage::{Side, Stage, alternate, run, timed};

/// The peer is nginx, which sends the stored object with `sendfile`. Each gate first takes the upload.
pub fn download(stage: &Stage, report: &mut Report) {
    let (sandbox, mebibytes) = (&stage.sandbox, stage.scale.of(1024));
    let size = (mebibytes << 20).to_string();
    let repo = sandbox.empty_repo("large.git", "--bare").pushable();
    let oid = run(&mut sandbox.script(&format!("truncate -s {size} large; sha256sum <large | cut -c-64")));
    let files = format!("location /files/ {{ alias {}/lfs/objects/; sendfile on; }}", repo.path.display());
    let peer = stage.peer().directives(&files).start();
    let theirs = format!("http://{}/files/{}/{}/{oid}", peer.address, &oid[..2], &oid[2..4]);

    sandbox.configure("lfs.enabled = true\n");
    for (front, name) in [(Front::Nginx, "nginx and FastCGI"), (Front::Serve, "`serve`")] {
        let mut site = sandbox.site(front).start();
        let ours = format!("{}/large.git/info/lfs/objects/{oid}", site.url());
        run(&mut sandbox.script(&format!("curl -fsS -T large {ours}/{size}/git-receive-pack")));
        let samples = alternate(stage.scale.rounds * 3, |side| {
            let url = if side == Side::Peer { &theirs } else { &ours };
            let mut curl = sandbox.script(&format!("curl -fsS -o /dev/null -w '%{{size_download}}' {url}"));
            let (seconds, received) = timed(|| run(&mut curl));
            assert_eq!(received, size);
            seconds
        });
        let work = format!("an LFS download of {mebibytes} MiB, {name}, beside nginx sending the file");
        let target = if front == Front::Serve { Target::Share(1.5) } else { Target::ShareAlone };
        report.target(&work, &samples, target);
        let peak = process_table::peak_memory(site.gate().id());
        report.memory_of("the gate's peak memory in that and in the upload", peak, 32);
        repo.sh("rm -r lfs");
    }
    run(&mut sandbox.script("rm -rf large $ROOT/large.git"));
}
