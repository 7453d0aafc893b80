//! An archive runs and contacts nothing that its content names, and reads only its own repository.

use std::net::TcpListener;

use super::*;
use crate::common::lfs::*;

/// `app`, on a server that has git-lfs set up for its user, as its package does for all.
fn server(git: &'static Git, settings: &str) -> Sandbox {
    let sandbox = host_with_git(git, "repo app\n write bob\n", &format!("export_all = true\n{settings}"));
    sandbox.repo("app.git");
    sandbox.sh("git clone -q $ROOT/app.git; HOME=$SANDBOX/home git lfs install --skip-repo");
    sandbox
}

fn push(sandbox: &Sandbox, files: &[(&str, &str)]) {
    for (name, content) in files {
        sandbox.write(format!("client/app/{name}"), content);
    }
    sandbox.sh("cd app; git add .; git commit -qm files; git push -q");
}

fn pointer(content: &str) -> String {
    let (oid, size) = (oid(content.as_bytes()), content.len());
    format!("version https://git-lfs.github.com/spec/v1\noid sha256:{oid}\nsize {size}\n")
}

fn store(sandbox: &Sandbox, repo: &str, content: &str) {
    let oid = oid(content.as_bytes());
    sandbox.write(format!("git/{repo}/lfs/objects/{}/{}/{oid}", &oid[..2], &oid[2..4]), content);
}

/// One file of the archive of `main`, which must be the same over HTTP and over SSH.
fn archived(sandbox: &Sandbox, file: &str) -> String {
    let wish = [pkt::line("argument main\n"), pkt::FLUSH.into()].concat();
    let reply = sandbox.cgi(&Request::rpc("app.git", "git-upload-archive", wish).login("bob", PASSWORD));
    sandbox.write("client/http.tar", pkt::band(&reply.body, 1));
    sandbox
        .sshd(&["bob"])
        .sh("bob", "git archive --remote=$URL/app.git -o ssh.tar main; cmp ssh.tar http.tar");
    sandbox.sh(&format!("tar xOf ssh.tar {file}"))
}

#[test]
fn the_url_in_a_pushed_lfsconfig_is_not_called() {
    at_once(Git::all(), |git| {
        let sandbox = server(git, "");
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let settings = format!("[lfs]\nurl = http://{}/\n", listener.local_addr().unwrap());
        let pointer = pointer("absent");
        push(
            &sandbox,
            &[(".gitattributes", "big filter=lfs\n"), (".lfsconfig", &settings), ("big", &pointer)],
        );

        assert_eq!(archived(&sandbox, "big"), pointer.trim());
        assert!(listener.accept().is_err());
    });
}

#[test]
fn an_archive_has_its_own_lfs_files_and_none_of_another_repository() {
    at_once(["", "audit = 'audit.jsonl'"], |settings| {
        let sandbox = server(Git::newest(), settings);
        let private = sandbox.repo("private.git");
        store(&sandbox, "private.git", "theirs");
        let ours = "ours".repeat(50_000);
        store(&sandbox, "app.git", &ours);
        let settings = format!("[lfs]\nurl = file://{}\n", private.path.display());
        let long = "no pointer\n".repeat(20_000);
        push(
            &sandbox,
            &[
                (".gitattributes", "*.bin filter=lfs\n"),
                (".lfsconfig", &settings),
                ("ours.bin", &pointer(&ours)),
                ("theirs.bin", &pointer("theirs")),
                ("long.bin", &long),
            ],
        );

        assert_eq!(archived(&sandbox, "theirs.bin"), pointer("theirs").trim());
        assert!(sandbox.sh("tar xOf ssh.tar ours.bin") == ours);
        assert!(sandbox.sh("tar xOf ssh.tar long.bin") == long.trim());
    });
}

#[test]
fn pushed_attributes_start_none_of_the_servers_filters() {
    at_once(Git::all(), |git| {
        let sandbox = server(git, "");
        sandbox.write_script("driver", "touch $SANDBOX/ran");
        sandbox.sh(r#"cd $ROOT/app.git
            git config "filter.it's=odd.smudge" $SANDBOX/driver; git config "filter.it's=odd.required" true
            git config -f $SANDBOX/home/.gitconfig filter.Other.process $SANDBOX/driver"#);
        push(&sandbox, &[(".gitattributes", "file filter=it's=odd\nmore filter=Other\n"), ("more", "more")]);

        assert_eq!(archived(&sandbox, "file more"), "version 3\nmore");
        assert!(!sandbox.has("ran"));
    });
}

#[test]
fn a_pushed_signature_is_given_to_no_program() {
    let sandbox = server(Git::newest(), "");
    sandbox.write_script("gpg", "touch $SANDBOX/ran");
    push(&sandbox, &[(".gitattributes", "about export-subst\n"), ("about", "$Format:%s %G?$")]);
    sandbox.sh(r"cd $ROOT/app.git; git config gpg.program $SANDBOX/gpg
        git cat-file commit main | sed '/^committer/a gpgsig -----BEGIN PGP SIGNATURE-----\n x' >$HOME/signed
        git update-ref refs/heads/main $(git hash-object -w -t commit $HOME/signed)");

    assert_contains(archived(&sandbox, "about"), "files ");
    assert!(!sandbox.has("ran"));
}

#[test]
fn a_pushed_replacement_does_not_change_an_archive() {
    let sandbox = server(Git::newest(), "");
    sandbox.sh("cd app; git replace main:file main~2:file; git push -q origin 'refs/replace/*'");
    assert_eq!(archived(&sandbox, "file"), "version 3");
}

#[test]
fn an_object_that_the_server_lacks_is_not_fetched_for_an_archive() {
    let sandbox = server(Git::newest(), "");
    sandbox.sh("cd $ROOT; mv app.git source.git; git -C source.git config uploadpack.allowFilter true
        git clone -q --bare --filter=blob:none file://$ROOT/source.git app.git");

    sandbox.sshd(&["bob"]).try_sh("bob", "git archive --remote=$URL/app.git main").failure();

    assert_eq!(sandbox.sh("ls $ROOT/app.git/objects/pack/*.pack | wc -l"), "1");
}

#[test]
fn a_client_cannot_add_a_file_of_the_server() {
    at_once(Git::all(), |git| {
        let sandbox = server(git, "");
        let option = format!("argument --add-file={}\n", sandbox.path("htpasswd").display());
        let wish = [pkt::line(option), pkt::line("argument main\n"), pkt::FLUSH.into()].concat();

        let reply = sandbox.cgi(&Request::rpc("app.git", "git-upload-archive", wish).login("bob", PASSWORD));

        assert_contains(&reply.body, "cannot be used together");
        assert_lacks(&reply.body, PASSWORD);
    });
}

#[test]
fn a_round_of_a_fetch_that_brings_no_pack_is_not_audited() {
    let sandbox = server(Git::newest(), "audit = 'audit.jsonl'");
    let main =
        sandbox.sh("cd $ROOT/app.git; git config uploadpack.allowSidebandAll true; git rev-parse main");
    let round = |last: &str| {
        let body = pkt::command("fetch", &["sideband-all", &format!("want {main}"), last]);
        let request = Request::rpc("app.git", "git-upload-pack", body).v2();
        sandbox.cgi(&request.login("bob", PASSWORD)).expect(200)
    };

    assert_contains(round(&format!("have {}", "1".repeat(main.len()))), "\x01acknowledgments");
    assert_contains(round("done"), "PACK");

    assert_eq!(sandbox.read("audit.jsonl").lines().count(), 1);
}
