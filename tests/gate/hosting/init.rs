//! `init FOLDER`.

use std::os::unix::fs::MetadataExt;

use super::*;

const INIT: &str = "echo secret | $GATE init --password-stdin";

#[test]
fn a_new_site_passes_check_and_lets_its_user_alone_do_everything() {
    let sandbox = Sandbox::new();
    let said =
        sandbox.sh(&format!("umask 0; {INIT} 'my site' --user 'Ann Lee' --url http://example.test/git/"));
    assert_contains(&said, "/my site/config.toml\n");
    assert_contains(&said, "git-http-gate serve --config 'my site/config.toml'");
    assert_contains(sandbox.read("client/my site/config.toml"), "\nurl = \"http://example.test/git\"\n");
    assert_contains(sandbox.read("client/my site/audit.jsonl"), r#""account":"Ann Lee""#);
    assert_eq!(sandbox.path("client/my site").metadata().unwrap().mode() & 0o777, 0o700);

    let gate = |arguments: &str| sandbox.sh(&format!("$GATE --config 'my site/config.toml' {arguments}"));
    let findings = gate("check");
    assert!(!findings.contains("warning") && findings.contains("pages for browsers"), "{findings}");
    gate("repo create any/app");
    gate("user add bob --no-password");
    assert_eq!(gate("repo list --user 'Ann Lee'"), "any/app read write force");
    assert_eq!(gate("repo list --user bob"), "");
}

#[test]
fn an_empty_folder_that_others_could_write_to_is_closed() {
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("mkdir -m 777 site; {INIT} site --user alice"));
    assert_eq!(sandbox.path("client/site").metadata().unwrap().mode() & 0o777, 0o700);
}

#[test]
fn a_folder_that_holds_anything_is_left_alone() {
    let sandbox = Sandbox::new();
    sandbox
        .sh(&format!("mkdir -p site/lost+found; {INIT} site --user alice; git init -q --bare old/app.git"));
    let users = sandbox.read("client/site/htpasswd");
    for (folder, cause) in [
        ("site", "there is a site already: site/config.toml"),
        ("old", "old is not empty: it holds app.git"),
        ("site/acl", "cannot use site/acl"),
    ] {
        assert_contains(sandbox.try_sh(&format!("{INIT} {folder} --user bob")).failure(), cause);
    }
    assert_eq!(sandbox.read("client/site/htpasswd"), users);
    assert_eq!(sandbox.path("client/old").read_dir().unwrap().count(), 1);
}

#[test]
fn a_bad_choice_makes_nothing() {
    let sandbox = Sandbox::new();
    for (command, cause) in [
        (format!("{INIT} site --user @anyone"), "as one user's name"),
        (format!("{INIT} site --user 'a\" \"b'"), "as one user's name"),
        (format!("{INIT} site --user a:b"), "colon"),
        (format!("{INIT} site --user alice --url git.example.com"), "--url must start with https://"),
        (
            format!("{INIT} site --user alice --url 'https://a\"\ngit = \"b'"),
            "--url must start with https://",
        ),
        (format!("{INIT} site --user alice --config gate.toml"), "takes no --config"),
        ("$GATE init site --user alice --password-stdin".into(), "the password is empty"),
        (format!("{INIT} --user alice"), "only root"),
    ] {
        assert_contains(sandbox.try_sh(&command).failure(), cause);
        assert!(!sandbox.has("client/site"), "{command}");
    }
}

#[test]
fn serve_refuses_a_new_site_without_its_configuration() {
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("{INIT} site --user alice"));
    for command in ["$GATE serve site", "$GATE serve site/repos", "cd site; $GATE serve", "$GATE serve ."] {
        let refusal = sandbox.try_sh(&format!("unset GIT_HTTP_GATE_CONFIG; {command} --listen 127.0.0.1:0"));
        let config = sandbox.path("client/site/config.toml");
        assert_contains(refusal.failure(), &format!("serve --config {}`", config.display()));
    }
}
