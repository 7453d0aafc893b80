//! Inputs at which the gate's own checks and caches could cost more than git's work.

use std::fs;

use crate::client::Load;
use crate::harness::{Request, Site, pkt};
use crate::report::{Report, Target};
use crate::stage::{Both, CACHE_OFF, Side, Stage, alternate, run, timed};

const ROUNDS: usize = 3;

pub fn new_tags(stage: &Stage, report: &mut Report) {
    let (sandbox, count) = (&stage.sandbox, stage.scale.of(1000));
    sandbox.write("tags.acl", "repo *\n write @anyone\n");
    let sites = stage.sites("acl = 'tags.acl'\n");
    sandbox
        .repo("tags-source.git")
        .sh(&format!("seq -f 'create refs/tags/t%g main' {count} | git update-ref --stdin"));
    let samples = alternate(ROUNDS.min(stage.scale.rounds), |side| {
        let repo = sandbox.empty_repo("tags.git", "--bare --ref-format=reftable").with_history().pushable();
        repo.sh("git config core.fsync none; git config receive.autogc false");
        let mut push = sites.of(side).script("git -C $ROOT/tags-source.git push -q --tags $URL/tags.git");
        let seconds = timed(|| run(&mut push)).0;
        assert_eq!(repo.refs().matches("refs/tags/t").count(), count);
        sandbox.sh("rm -rf $ROOT/tags.git");
        seconds
    });
    report.target(
        &format!("`git push` of {count} new tags under `write`, reftable"),
        &samples,
        Target::Share(1.3),
    );
    sandbox.sh("rm -rf $ROOT/tags-source.git");
}

/// The peer is a gate without its cache.
pub fn other_refs(stage: &Stage, report: &mut Report) {
    let (repo, count) = (stage.sandbox.repo("changes.git"), stage.scale.of(20_000));
    let id = repo.id("main") + "\n";
    for number in 0..count {
        stage.sandbox.write(repo.path.join(format!("refs/changes/{:02}/{number}", number % 100)), &id);
    }
    let arguments = ["peel", "symrefs", "ref-prefix HEAD", "ref-prefix refs/heads/", "ref-prefix refs/tags/"];
    let request = Request::rpc(&repo.name, "git-upload-pack", pkt::command("ls-refs", &arguments)).v2();
    let load = Load::new(std::slice::from_ref(&request), stage.right_answer(&request));
    let samples = alternate(ROUNDS.min(stage.scale.rounds), |side| {
        let site = stage.gate(if side == Side::Peer { CACHE_OFF } else { "" });
        load.warm_up(site.address);
        1.0 / load.rate(site.address, 1, stage.scale.window / 3)
    });
    let work = format!("a clone's `ls-refs` with {count} other loose refs, beside the cache off");
    report.target(&work, &samples, Target::Share(1.0));
    run(&mut stage.sandbox.script("rm -rf $ROOT/changes.git"));
}

/// The peer is the same gate, and a repository without the lock.
pub fn unrelated_lock(stage: &Stage, report: &mut Report) {
    let (sandbox, commits, files) = (&stage.sandbox, stage.scale.of(1000), stage.scale.of(2000));
    run(&mut sandbox.script(&format!(
        r"git init -q --bare wide; cd wide
        commit() {{ printf 'commit refs/heads/main\ncommitter T <t@example.test> %s +0000\ndata 0\n' $1; }}
        change() {{ printf 'M 644 inline art/file-%s\ndata <<END\n%s\nEND\n' $1 $2; }}
        {{
            commit 0; for n in $(seq 0 {files}); do change $n first; done
            for n in $(seq {commits}); do commit $n; change $n $n; done
        }} | git fast-import --quiet
        git repack -adfq"
    )));
    let lock = format!("git-http-gate-locks 1\n{:024} 2026-01-01T00:00:00Z somebody art/file-0\n", 1);
    let site = stage.gate("lfs.enabled = true\n");
    let samples = alternate(ROUNDS.min(stage.scale.rounds), |side| {
        sandbox.empty_repo("wide.git", "--bare").pushable().sh("git config receive.autogc false");
        site.sh(&format!("git -C wide push -q $URL/wide.git main~{commits}:refs/heads/main"));
        if side == Side::Gate {
            sandbox.write("git/wide.git/lfs/git-http-gate.locks", &lock);
        }
        let seconds = timed(|| run(&mut site.script("git -C wide push -q $URL/wide.git main"))).0;
        sandbox.sh("rm -rf $ROOT/wide.git");
        seconds
    });
    let work =
        format!("`git push` of {commits} commits in a folder of {files} files, with a lock, beside none");
    report.target(&work, &samples, Target::Share(2.0));
    sandbox.sh("rm -rf wide");
}

/// The peer is the same gate, and a repository that exists and has no limit.
pub fn counted_uploads(stage: &Stage, report: &mut Report) {
    let (sandbox, count) = (&stage.sandbox, stage.scale.of(1100));
    run(&mut sandbox.script(&format!(
        r"git init -q uploads; cd uploads; seq {count} | split -l 1 -a 4 - file-
        sha256sum file-* | while read -r oid file; do
            rest=${{oid#??}}; folder=.git/lfs/objects/${{oid%$rest}}/${{rest%${{rest#??}}}}
            mkdir -p $folder; mv $file $folder/$oid; echo $oid
        done >oids
        git config lfs.access basic"
    )));
    sandbox.write("uploads.htpasswd", "alice:{PLAIN}secret\n");
    sandbox.write("uploads.acl", "repo *\n create alice\n write alice\nrepo limited\n limit repo 1GiB\n");
    let mut site =
        stage.gate("acl = 'uploads.acl'\nauth.htpasswd = 'uploads.htpasswd'\nlfs.enabled = true\n");

    let [mut free, mut limited, mut early] = <[Vec<f64>; 3]>::default();
    for _ in 0..ROUNDS.min(stage.scale.rounds) {
        sandbox.empty_repo("free.git", "--bare");
        sandbox.empty_repo("limited.git", "--bare");
        for (name, samples) in [("free", &mut free), ("limited", &mut limited), ("early", &mut early)] {
            let start = processor_seconds(&mut site);
            run(&mut site.script(&format!(
                "cd uploads; git lfs push --object-id http://alice:secret@$HOST_PATH/{name}.git $(cat oids)"
            )));
            samples.push(processor_seconds(&mut site) - start);
        }
        let stores = "free.git limited.git .git-http-gate.uploads-1";
        let script =
            format!("cd $ROOT; find {stores} -type f -path '*/lfs/objects/*' | wc -l; rm -r {stores}");
        assert_eq!(run(&mut sandbox.script(&script)), (3 * count).to_string());
    }
    for (case, gate) in [("under `limit repo`", limited), ("before a first push", early)] {
        let work = format!("the gate's processor time for {count} LFS uploads {case}, beside plain ones");
        report.target(&work, &Both { peer: free.clone(), gate }, Target::Share(1.5));
    }
    sandbox.sh("rm -rf uploads");
}

/// `/proc` gives the user and system time in its 14th and 15th field, in hundredths of a second.
fn processor_seconds(site: &mut Site) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", site.gate().id())).unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    fields.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
}
