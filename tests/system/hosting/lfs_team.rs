//! Two real git-lfs clients with no settings of their own, through each way in.

use super::lfs::{assert_links_lead_to, stored};
use super::*;
use crate::common::lfs::*;

const ACL: &str = "\
repo team/*
    create alice
    force  alice
    write  bob
    read   carol
";
const SETTINGS: &str = "export_all = true\nlfs.enabled = true";

/// `None` is SSH.
const WAYS: [Option<Front>; 4] = [Some(Front::ApacheCgid), Some(Front::Nginx), Some(Front::Serve), None];

enum Way<'a> {
    Http(Site<'a>),
    Ssh(Sshd<'a>),
}

impl<'a> Way<'a> {
    fn open(sandbox: &'a Sandbox, front: Option<Front>) -> Self {
        sandbox.sh("git lfs install --skip-repo; git config --global lfs.transfer.maxRetries 1");
        let Some(front) = front else { return Self::Ssh(sandbox.sshd(&["alice", "bob", "carol"])) };
        let site = sandbox.site(front).start();
        assert_links_lead_to(sandbox, &format!("{}/team/app.git", site.url()));
        Self::Http(site)
    }

    /// In a folder of the user's own, where `$APP` is the repository's URL.
    #[track_caller]
    fn run(&self, user: &str, script: &str) -> Output {
        let script = format!("APP=$URL/team/app.git; mkdir -p {user}; cd {user}\n{script}");
        match self {
            Self::Http(site) => run_as(site, user, &script),
            Self::Ssh(sshd) => sshd.try_sh(user, &script),
        }
    }
}

const START: &str = "git init -q; git remote add origin $APP; git lfs track '*.bin'; mkdir art
    head -c 300000 /dev/urandom >art/hero.bin; git add .; git commit -qm start";

#[test]
fn a_first_push_creates_the_repository_and_a_lock_holds_until_it_is_removed() {
    at_once(WAYS, |front| {
        let sandbox = host(ACL, SETTINGS);
        let way = Way::open(&sandbox, front);
        let tip = || sandbox.sh("git -C $ROOT/team/app.git rev-parse main");

        way.run("alice", &format!("{START}; git push -u origin main; git lfs lock art/hero.bin")).success();
        assert_eq!(stored(&sandbox, "$ROOT/team/app.git"), stored(&sandbox, "alice/.git"));
        assert_eq!(root_listing(&sandbox), "team\nteam/app.git");
        assert_lacks(sandbox.read("client/alice/.git/config"), "locksverify");

        let clone = "git clone -q $APP .; cmp art/hero.bin ../alice/art/hero.bin; git lfs locks";
        assert_contains(way.run("bob", clone).success(), "alice");
        assert_contains(way.run("bob", "git lfs lock art/hero.bin").failure(), "locked by alice");
        assert_contains(way.run("bob", "git lfs unlock --force art/hero.bin").failure(), "only they");
        assert_contains(
            way.run(
                "carol",
                "git init -q; git remote add origin $APP; git commit -q --allow-empty -m x; git lfs lock x",
            )
            .failure(),
            "not push to it",
        );

        let (before, change) = (tip(), "echo bob >art/hero.bin; git commit -qam bob; git push --no-verify");
        assert_contains(way.run("bob", change).failure(), "(art/hero.bin is locked by alice)");
        assert_eq!(tip(), before);

        way.run("alice", "git lfs unlock art/hero.bin").success();
        let push = way.run("bob", "git lfs lock art/hero.bin; git push 2>&1").success();
        assert_contains(push, "Consider unlocking your own locked files");
        assert_eq!(way.run("alice", "git pull -q; cat art/hero.bin").success(), "bob");
        way.run("alice", "git lfs unlock --force art/hero.bin").success();
        assert_eq!(sandbox.sh("ls -A $ROOT/team/app.git/lfs"), "objects");
    });
}

#[test]
fn each_limit_tells_the_pusher_what_is_too_large() {
    at_once(WAYS, |front| {
        let limits = "limit file 100KiB\nlimit push 1MiB\nlimit repo 1200KiB\n";
        let sandbox = host(&format!("{ACL}{limits}"), SETTINGS);
        let way = Way::open(&sandbox, front);
        way.run(
            "alice",
            &format!("{START}; git push -u origin main; git push --no-verify origin main:spare"),
        )
        .success();
        let refusal = |script: &str| {
            let add = "add() { head -c $2 /dev/urandom >$1; git add $1; git commit -qm $1; }";
            way.run("alice", &format!("git reset -q --hard origin/main; {add}; {script}; git push")).failure()
        };

        let text = refusal("add art/raw 204800; git rm -q art/raw; git commit -qm gone");
        assert_contains(&text, "art/raw has 200.0 KiB, more than the limit of 100 KiB (limit file)");
        assert_contains(&text, "`git lfs migrate import --include=PATH` moves a file to Git LFS");
        assert_contains(refusal("add raw 2000000"), "limit of 1 MiB (limit push); it has 2.0 MiB");
        assert_contains(refusal("add a.bin 2000000"), "limit of 1 MiB (limit push); it has 2.0 MiB");
        assert_contains(refusal("add a.bin 1000000"), "hold 1.3 MiB, more than the limit of 1200 KiB");
        assert_contains(refusal("add a.bin 900000; add raw 90000"), "1200 KiB (limit repo))");

        let advised = "git lfs migrate import --include=art/raw";
        refusal("add art/raw 150000; git rm -q art/raw; git commit -qm gone");
        sandbox.write("acl", format!("{ACL}limit file 100KiB\n"));
        way.run("alice", &format!("{advised}; git push")).success();

        sandbox.write("acl", format!("{ACL}limit repo 1\n"));
        way.run("alice", "git push origin :spare").success();
    });
}

#[test]
fn two_hundred_files_go_up_and_come_down_over_ssh_and_a_missing_one_is_an_error() {
    let sandbox = host(ACL, SETTINGS);
    let way = Way::open(&sandbox, None);
    let files = "for n in $(seq 199); do echo $n >art/$n.bin; done; git add .; git commit -qm many";

    way.run("alice", &format!("{START}; {files}; git push -u origin main")).success();
    way.run("bob", "git clone -q $APP .; diff -r art ../alice/art").success();
    assert_eq!(stored(&sandbox, "$ROOT/team/app.git").lines().count(), 200);

    sandbox.sh("find $ROOT/team/app.git/lfs -type f -size +100k -delete");
    let fetch = way.run("carol", "GIT_LFS_SKIP_SMUDGE=1 git clone -q $APP .; git lfs fetch");
    assert_contains(fetch.failure(), "no such object");
    assert_eq!(stored(&sandbox, "carol/.git").lines().count(), 199);

    let prune = "git rm -qr art; git commit -qm gone; git push -q; ! git lfs prune --verify-remote 2>&1";
    assert_contains(way.run("alice", prune).success(), "missing on remote");
    assert_eq!(sandbox.sh("find alice/.git/lfs/objects -type f -size +100k | wc -l"), "1");
}

#[test]
fn git_lfs_pages_through_more_locks_than_a_reply_holds() {
    at_once([Some(Front::Nginx), None], |front| {
        let sandbox = host(ACL, SETTINGS);
        let way = Way::open(&sandbox, front);
        way.run("alice", &format!("{START}; git push -u origin main")).success();
        let paths =
            ["art/hero.bin".into()].into_iter().chain((1..2100).map(|number| format!("file-{number}")));
        sandbox.write("git/team/app.git/lfs/git-http-gate.locks", held_by("bob", paths));

        assert_eq!(way.run("alice", "git lfs locks | sort -u | wc -l").success(), "2100");
        let change = "echo new >art/hero.bin; git commit -qam new; git -c lfs.locksverify=true push 2>&1";
        assert_contains(way.run("alice", &format!("! ({change})")).success(), "art/hero.bin - bob");
    });
}

#[test]
fn a_first_push_needs_no_suffix_in_its_url() {
    at_once([Some(Front::Nginx), None], |front| {
        let sandbox = host(ACL, SETTINGS);
        let way = Way::open(&sandbox, front);

        way.run("alice", &format!("APP=$URL/team/app; {START}; git push origin main")).success();

        assert_eq!(stored(&sandbox, "$ROOT/team/app.git"), stored(&sandbox, "alice/.git"));
        assert_eq!(root_listing(&sandbox), "team\nteam/app.git");
    });
}

#[test]
fn git_lfs_resumes_a_download() {
    at_once([Front::ApacheCgid, Front::Nginx, Front::Serve], |front| {
        let sandbox = host(ACL, SETTINGS);
        let way = Way::open(&sandbox, Some(front));
        way.run("alice", &format!("{START}; git push origin main")).success();

        let resume = "GIT_LFS_SKIP_SMUDGE=1 git clone -q $APP .; mkdir -p .git/lfs/incomplete
            head -c 1000 ../alice/art/hero.bin >.git/lfs/incomplete/$(git lfs ls-files -l | cut -c-64).part
            GIT_TRACE=1 git lfs pull 2>&1; cmp art/hero.bin ../alice/art/hero.bin";
        assert_contains(way.run("bob", resume).success(), "server accepted resume");
    });
}

#[test]
fn where_only_the_web_server_guards_pushes_only_pushers_lock_and_unlock() {
    // Whether readers log in too, and git's `http.receivepack`.
    at_once([(false, true), (false, false), (true, false)], |(readers_log_in, is_open)| {
        let sandbox = host("", "");
        sandbox.configure("lfs.enabled = true");
        let repo = sandbox.repo("app");
        repo.sh(if is_open { "git config http.receivepack true" } else { "true" });
        sandbox.sh("cd $SANDBOX; htpasswd -cb users alice secret; htpasswd -b users bob secret");
        let login = format!("AuthType Basic\nAuthName Git\nAuthUserFile {:?}", sandbox.path("users"));
        let readers = if readers_log_in { "valid-user" } else { "all granted" };
        let site = sandbox
            .site(Front::ApacheCgid)
            .edit_recipe("Require all granted", &format!("{login}\nRequire {readers}"))
            .directives("<LocationMatch ^/git/app/.*git-receive-pack$>\nRequire user alice\n</LocationMatch>")
            .start();
        let elsewhere = lock_request("bob", "x");
        let guarded = format!("{}/app/info/lfs/locks/git-receive-pack", site.url());
        assert_eq!(site.call(&elsewhere).header("Location"), Some(&*guarded));
        let post_as_bob = |path: &str| {
            let curl = r#"curl -sL -o /dev/null -w '%{http_code}' --json '{"path":"x","force":true}'"#;
            site.sh(&format!("{curl} -u bob:secret $URL/{path}"))
        };

        // After a redirect, git-lfs now and then fails to send the body again. Only that error gets a second try.
        let lfs = |command: &str| {
            format!(
                "git -C app lfs {command} 2>error || {{ cat error >&2; grep -q 'Body length 0' error && git -C app lfs {command}; }}"
            )
        };

        run_as(&site, "alice", &format!("git clone -q $URL/app; {}", lfs("lock file"))).success();
        let locks = repo.sh("tail -n +2 lfs/git-http-gate.locks");
        assert!(locks.ends_with(" alice file"), "{locks}");
        assert_eq!(post_as_bob("app.git/info/lfs/locks"), "401");
        assert_eq!(post_as_bob(&format!("app.git/info/lfs/locks/{}/unlock", &locks[..24])), "401");
        assert_eq!(post_as_bob("app.git/info/lfs/locks/git-receive-pack"), "404");
        assert_eq!(repo.sh("tail -n +2 lfs/git-http-gate.locks"), locks);
        let upload = "curl -sL -o /dev/null -w '%{http_code}' -u bob:secret -T app/file";
        let unguarded = "$URL/app/info/lfs/objects/$(sha256sum <app/file | cut -c-64)/10";
        assert_eq!(site.sh(&format!("{upload} {unguarded}")), if readers_log_in { "401" } else { "403" });
        sandbox.sh(&lfs("unlock file"));
        assert_eq!(repo.sh("ls lfs"), "");
    });
}
