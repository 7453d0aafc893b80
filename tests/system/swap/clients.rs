//! git-lfs, go-git and a current Caddy, where they differ from git and from Debian's Caddy.

use super::*;

const WITH_LFS_FILE: &str = "cd app; git lfs install; git lfs track '*.bin'
    git config --global lfs.transfer.maxRetries 1
    head -c 5000 /dev/urandom >big.bin; git add .; git commit -qm big";

#[test]
fn a_push_with_a_damaged_lfs_object_fails() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    sandbox.configure("lfs.enabled = true");
    let (site, before) = (sandbox.site(Front::Serve).start(), repo.id("main"));
    site.sh(&format!(
        "git clone -q $URL/app.git; {WITH_LFS_FILE}
        object=$(find .git/lfs/objects -type f); chmod u+w $object; printf damaged | dd of=$object conv=notrunc"
    ));

    site.try_sh("git -C app push").failure();

    assert_eq!(repo.id("main"), before);
}

#[test]
fn lfs_finds_a_repository_without_a_suffix_under_the_same_rules() {
    let sandbox = Sandbox::new();
    sandbox.repo("app");
    add_users(&sandbox);
    with_rules(&sandbox, "repo app\nwrite alice\n", "lfs.enabled = true\nauth.htpasswd = 'users'");
    let site = sandbox.site(Front::Nginx).start();

    site.sh(&format!("git clone -q http://alice:secret@$HOST_PATH/app; {WITH_LFS_FILE}; git push"));
    site.sh("git clone -q http://alice:secret@$HOST_PATH/app again; cmp app/big.bin again/big.bin");

    let batch = Request::new("POST", "/app.git/info/lfs/objects/batch")
        .body(r#"{"operation":"download","objects":[]}"#);
    site.call(&batch.clone().login("alice", "secret")).expect(200);
    site.call(&batch.login("bob", "secret")).expect(404);
}

#[test]
fn go_git_creates_a_repository_by_pushing() {
    let sandbox = Sandbox::new();
    let source = sandbox.repo("source.git");
    with_rules(&sandbox, "repo **\ncreate @anyone\nwrite @anyone\n", "");
    let (project, program) = (env!("CARGO_MANIFEST_DIR"), sandbox.path("go-git-push"));
    let mut go = std::process::Command::new("go");
    go.envs([("GO111MODULE", "off"), ("GOPATH", "/usr/share/gocode"), ("CGO_ENABLED", "0")]);
    go.env("GOCACHE", format!("{project}/target/go-cache")).current_dir(project);
    // A first build takes longer than the harness waits.
    let build =
        go.args(["build", "-o"]).arg(&program).arg("tests/system/swap/go_git_push.go").output().unwrap();
    assert!(build.status.success(), "{}", String::from_utf8_lossy(&build.stderr));
    let site = sandbox.site(Front::Serve).start();

    site.sh("git clone -q $ROOT/source.git; cd source; $SANDBOX/go-git-push $URL/new.git");

    assert_eq!(sandbox.sh("git -C $ROOT/new.git rev-parse main"), source.id("main"));
}

#[test]
fn the_caddy_recipe_takes_a_large_push_on_a_current_caddy() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let site = sandbox.site(Front::Caddy).current_caddy().start();

    site.sh("git clone -q $URL/app.git; cd app
        head -c 3145728 /dev/urandom >big; git add big; git commit -qm big; git push");

    assert_eq!(repo.id("main"), site.sh("git -C app rev-parse HEAD"));
}
