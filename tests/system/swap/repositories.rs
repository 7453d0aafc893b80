//! Repositories and git settings that are laid out in less usual ways.

use super::*;

#[test]
fn safe_directory_may_start_at_a_users_home() {
    let sandbox = Sandbox::new();
    let mut request = reading("app.git")
        .var("LD_PRELOAD", "libnss_wrapper.so")
        .var(
            "NSS_WRAPPER_PASSWD",
            sandbox.write("passwd", format!("git:x:900:900::{}:\n", sandbox.root().display())),
        )
        .var("NSS_WRAPPER_GROUP", sandbox.write("group", ""));
    for (name, value) in sandbox.repo("app.git").give_away() {
        request = request.var(name, value);
    }
    sandbox.cgi(&request).expect(500);

    sandbox.write("home/.gitconfig", "[safe]\ndirectory = ~git/app.git\n");

    assert_contains(sandbox.cgi(&request).expect(200), "refs/heads/main");
}

#[test]
fn a_length_beyond_a_signed_number_logs_the_originals_line() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    for length in ["9223372036854775808", "18446744073709551615", "18446744073709551616"] {
        let request = Request::ls_refs("app.git").var("CONTENT_LENGTH", length);
        let original = sandbox.original_cgi(&request).stderr;
        assert_contains(sandbox.cgi(&request).stderr, original.lines().next().unwrap());
    }
}

#[test]
fn a_link_out_of_the_root_is_named_with_a_bind_mount_that_works() {
    let sandbox = Sandbox::new();
    sandbox.repo("../disk/app.git");
    sandbox.sh("ln -s $SANDBOX/disk $ROOT/big");
    with_rules(&sandbox, "repo **\nread @anyone\n", "export_all = true");

    let reply = sandbox.cgi(&reading("big/app.git"));
    reply.expect(401);
    assert_contains(&reply.stderr, "symbolic link");
    assert_lacks(&reply.stderr, "named no user");

    let report = sandbox.gate(&["check"]).failure();
    let advice =
        report.lines().find(|line| line.contains("symbolic link")).unwrap().split('`').nth(1).unwrap();
    sandbox.write("client/steps", format!("{advice}\n$GATE explain - big/app\n"));
    assert_contains(sandbox.sh("unshare --map-root-user --mount sh -e steps"), "read: yes");
}

#[test]
fn a_relative_hooks_path_starts_at_the_git_directory_under_the_guard_too() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    sandbox.make_folder("checkout");
    repo.sh("git config core.bare false; git config core.worktree $SANDBOX/checkout
        git config receive.denyCurrentBranch ignore; git config core.hooksPath site-hooks");
    sandbox.write_script("git/app.git/site-hooks/pre-receive", "echo the site declines; exit 1");
    with_rules(&sandbox, "repo **\nwrite @anyone\n", "");
    let (site, before) = (sandbox.site(Front::Serve).start(), repo.id("main"));

    let push =
        site.try_sh("git clone -q $URL/app.git; cd app; git commit -q --allow-empty -m more; git push");

    assert_contains(push.failure(), "the site declines");
    assert_eq!(repo.id("main"), before);
}

#[test]
fn check_takes_git_2_34_and_warns_only_of_what_it_lacks() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let check = |version: &str, settings: &str| {
        sandbox.write_script(
            "old-git",
            &format!(r#"[ "$1" = version ] || exec git "$@"; echo git version {version}"#),
        );
        sandbox.configure(&format!("root = 'git'\nexport_all = true\ngit = 'old-git'\n{settings}"));
        sandbox.gate(&["check"])
    };

    assert_lacks(check("2.34.1", "").success(), "safe.directory");
    assert_contains(check("2.34.1", "trust_root = true").success(), "safe.directory");
    assert_contains(check("2.30.2", "").failure(), "install git 2.34 or later");
}
