//! `check` as a reviewer, and `edit`.

use super::*;

#[test]
fn whatever_matches_nothing_gets_a_warning_with_the_line_to_write() {
    let sandbox = guarded("");
    sandbox.repo("team/lib.git").sh("git pack-refs --all");
    for (acl, advice) in [
        ("group leads alcie\nrepo app\nread @leads", "write `group leads alice`"),
        ("group devs bob\nrepo app\nwrite devs", "write `write @devs`"),
        ("group devs bob\ngroup dves carol\nrepo app\nread @devs", "write `group devs carol`"),
        ("repo app\nread Alice", "write `read alice`"),
        ("repo app\nprotect master", "write `protect main`"),
        ("repo app\nprotect Main", "write `protect main`"),
        ("repo team/*\nprotect origin/main by bob", "write `protect main by bob`"),
        ("repo team/*\nprotect v*", "write `protect refs/tags/v*`"),
        ("repo app\nprotect stable", "protects nothing yet"),
        ("repo nosuch\nread bob", "no repository matches `nosuch`"),
        ("repo app taem/*\nread bob", "write `repo app team/*`"),
        ("repo lib\nread bob", "write `repo team/lib`"),
        ("repo team\nread bob", "write `repo team/**`"),
        ("repo old\nmoved team/lbi", "write `moved team/lib`"),
        ("repo app\nread @anyone\ndeny bob", "can still read without a login"),
        ("repo new/*\ncreate bob", "add the line `write bob`"),
        ("repo @all\nread bob", "write `repo **`"),
        ("repo app\nprotect main alice", "`by` before users"),
        ("repo app\nwrite @authenticated -bob", "write `deny bob`"),
        ("repo app\nwrite @authenticated except bob", "write `deny NAME`"),
        ("repo app\nread bob\ndeny anonymous", "grant to `@authenticated`"),
    ] {
        sandbox.write("acl", acl);
        assert_contains(warnings(&sandbox), advice);
    }
    sandbox.write("acl", "repo **\nread bob");
    sandbox.configure(&format!("{CONFIG}tokens = 'tokens'"));
    assert_eq!(warnings(&sandbox), "");
    sandbox.gate(&["token", "create", "bob", "--repo", "taem/lib"]).success();
    sandbox.write("git/app.git/git-http-gate.acl", "protect mian");
    assert_contains(warnings(&sandbox), "--repo team/lib");
    assert_contains(warnings(&sandbox), "git-http-gate.acl:1: no ref matches `mian`");
}

#[test]
fn a_statement_that_does_less_than_it_seems_to_gets_a_warning() {
    let sandbox = guarded("");
    sandbox.repo("team/lib.git").sh("git branch release/1 main; git branch release/2/fix main");
    for (acl, advice) in [
        ("repo app\nrepo team/lib\ndeny bob", "acl:1: no statement follows"),
        ("repo **\nread @anyone\nrepo app\ndeny bob", "acl:4: whoever is denied here can still read"),
        ("repo **\nread @anyone\nrepo app\nread @authenticated", "acl:4: this keeps nobody out"),
        ("repo app\nread bob\nrepo **\nwrite @authenticated", "acl:2: this keeps nobody out"),
        ("repo app\ndeny @anyone\nwrite alice", "acl:2: `deny @anyone` shuts out every user"),
        ("repo app\nforce alice on main\nprotect main", "acl:2: nobody can rewind"),
        (
            "repo app\nwrite alice bob\nprotect main by alice\nprotect main by bob",
            "acl:4: only those whom line 3",
        ),
        ("repo *\ndeny bob", "write `repo **`"),
        ("repo team/lib\nprotect main release/*", "write `protect main release/**`"),
    ] {
        sandbox.write("acl", acl);
        assert_contains(warnings(&sandbox), advice);
    }
    for acl in [
        "repo app\nread @anyone\nrepo **\nread bob\ndeny mallory",
        "repo **\nread @authenticated\nrepo app\nread @anyone",
        "repo **\nread @anyone\nrepo app\ndeny @anyone",
        "repo * team/*\ndeny bob\nprotect release/* release/*/*",
        "repo app\nforce alice\nprotect main\nprotect main by alice",
    ] {
        sandbox.write("acl", acl);
        assert_eq!(warnings(&sandbox), "", "{acl}");
    }
}

#[test]
fn a_name_after_by_that_cannot_write_is_told_a_line_that_works() {
    let sandbox = guarded("");
    sandbox.repo("lib.git");
    sandbox.write("groups", "leads: alice carol\n");
    sandbox.configure(&format!("{CONFIG}groups = 'groups'"));
    let may_push = || sandbox.gate(&["explain", "alice", "app", "main"]).success().contains("update: yes");
    for (name, grants) in [
        ("alice", "read alice"),
        ("alice", "write bob carol"),
        ("alice", "write alice on topic/**"),
        ("@leads", "write bob\nrepo lib\nwrite @leads"),
    ] {
        let protection = format!("repo app\nprotect main by {name}");
        sandbox.write("acl", format!("{protection}\n{grants}"));
        let warning = warnings(&sandbox);
        assert_contains(&warning, "acl:2: `by` grants nothing");
        assert!(!may_push(), "{grants}");
        sandbox.write("acl", format!("{protection}\n{}\n{grants}", warning.rsplit('`').nth(1).unwrap()));
        assert!(may_push() && warnings(&sandbox).is_empty(), "{warning}");
    }
    for acl in [
        "protect main by alice\nrepo **\nforce @leads on m*",
        "protect main by @leads\nwrite alice",
        "protect main by @leads\nwrite @all\ngroup all @authenticated",
        "protect main by @all\nwrite alice\ngroup all @authenticated",
    ] {
        sandbox.write("acl", format!("repo app\n{acl}"));
        assert!(may_push() && warnings(&sandbox).is_empty(), "{acl}");
    }
    sandbox.write("acl", "repo app\nwrite alice\nprotect main by alcie");
    assert_lacks(warnings(&sandbox), "write alcie");
}

#[test]
fn mistakes_that_have_no_right_line_are_told_their_cause() {
    let sandbox = guarded("repo app\ndeny bob on main\n- main = bob\nread bob on main\n");
    let report = sandbox.gate(&["check"]).failure();
    for cause in ["acl:2: `deny WHO...` takes no refs", "acl:3: `deny WHO", "acl:4: whoever reads"] {
        assert_contains(&report, cause);
    }
    sandbox.configure("[web]\ncors_origins = [\n'https://a.test'\n'https://b.test'\n]");
    assert_contains(sandbox.gate(&["check"]).failure(), "need commas");
}

#[test]
fn colour_codes_are_named_in_every_file() {
    let red = |word: &str| format!("\x1b[01;31m\x1b[K{word}\x1b[m\x1b[K");
    let sandbox = guarded(&format!("repo app\nread {}", red("bob")));
    sandbox.configure(&format!("{CONFIG}{} = 'groups'", red("groups")));
    sandbox.write("groups", format!("{}: bob", red("devs")));
    sandbox.write("htpasswd", format!("{}:!", red("bob")));
    let report = sandbox.gate(&["check"]).failure();
    for advice in ["`read bob`", "`groups = 'groups'`", "`devs: bob`", "`bob:`"] {
        assert!(
            report.lines().any(|line| line.contains("colour codes") && line.ends_with(advice)),
            "{report}"
        );
    }
}

#[test]
fn a_site_that_is_open_shut_or_damaged_gets_a_warning() {
    let sandbox = guarded("repo **\nwrite alice\nprotect main");
    sandbox.repo("old.git").sh("git branch -m main master");
    sandbox.repo("headless.git").sh("git symbolic-ref HEAD refs/heads/master");
    sandbox.repo("copied.git").sh("git pack-refs --all; rm -r refs");
    let report = warnings(&sandbox);
    for advice in ["main branch of old is `master`", "set headless --default-branch main", "copied.git/refs`"]
    {
        assert_contains(&report, advice);
    }
    for (config, warning) in [
        ("auth.htpasswd = 'htpasswd'", "anyone can read"),
        ("acl = 'acl'", "no way to log in"),
        ("limits.push_size = 0", "pushes are refused"),
    ] {
        sandbox.configure(&format!("root = 'git'\n{config}"));
        assert_contains(warnings(&sandbox), warning);
    }
}

#[test]
fn one_run_shows_every_mistake_with_the_line_to_write() {
    let acl = "@devs = alice bob\nrepo app/\nRW+ = alice\nRW topic/ = @devs\nread @all\ndeny bob, carol\n";
    let sandbox = guarded(acl);
    let config = "root = 'git'\nexport_all = yes\nlfs = true\n[limits]\nconnections = \"100\"\n[auth]\n\
                  acl = \"acl\"\nhtpasswd\u{a0}= \"htpasswd\"\n";
    sandbox.configure(config);
    let report = sandbox.gate(&["check"]).failure();
    for advice in [
        "`export_all = true`",
        "`[lfs]`, and below that `enabled = true`",
        "`connections = 100`",
        "`acl = \"acl\"` above the first [table]",
        "`htpasswd = \"htpasswd\"`",
        "`group devs alice bob`",
        "`repo app/**`",
        "`force alice`",
        "`write @devs on topic/**`",
        "`read @authenticated`",
        "`deny bob carol`",
    ] {
        assert_contains(&report, advice);
    }
    assert_eq!(report.matches("problem: ").count(), 11, "{report}");
    assert_lacks(&report, "usize");
}

#[test]
fn a_push_to_plain_serve_is_told_a_line_that_works() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    let site = sandbox.serve(&[]);
    site.sh("git clone -q $URL/app.git");
    let refusal = push(&site, ANONYMOUS, "main:topic").failure();
    repo.sh(refusal.split('`').nth(1).unwrap());
    push(&site, ANONYMOUS, "main:topic").success();
}

#[test]
fn a_file_that_is_not_in_use_can_be_checked() {
    let sandbox = guarded("nonsense");
    sandbox.write("draft", "repo app\nread bob\n");
    sandbox.gate(&["check", "--acl", "draft"]).success();
    sandbox.write("draft", "repo app\nraed bob\n");
    assert_contains(sandbox.gate(&["check", "--acl", "draft"]).failure(), "draft:2: ");
}

#[test]
fn edit_saves_only_what_is_valid_and_loses_no_text() {
    let old = "repo app\nread bob\n";
    let sandbox = guarded(old);
    let edit = |file: &str, change: &str| {
        let editor = sandbox.write_script(sandbox.fresh_path("editor"), change);
        sandbox.try_sh(&format!("EDITOR=false VISUAL={editor:?} $GATE edit {file}"))
    };
    let refusal = edit("acl", "echo 'wirte alice' >>$1").failure();
    assert_contains(&refusal, "write `write alice`");
    let (_, kept) = refusal.split_once("your text is in ").unwrap();
    assert_contains(sandbox.read(kept.split(':').next().unwrap()), "wirte alice");
    edit("acl", "echo 'write alice' >>$1; exit 1").failure();
    edit("config", "echo \"groups = 'missing'\" >>$1").failure();
    edit("config", "echo 'realm = Code' >>$1").failure();
    assert_eq!((sandbox.read("acl"), sandbox.read("config.toml")), (old.into(), CONFIG.into()));

    let race = edit("acl", "echo 'write alice' >>$1; echo 'deny dave' >>$SANDBOX/acl");
    assert_contains(race.failure(), "somebody else");
    let saved = edit("acl", "printf 'write alice\nprotect mian\n' >>$1");
    saved.success();
    assert_contains(saved.stderr, "write `protect main`");
    sandbox.cgi(&by("alice", pushing("app.git"))).expect(200);

    sandbox.configure(&format!("{CONFIG}nonsense"));
    edit("config", "sed -i /nonsense/d $1").success();
    assert_eq!(sandbox.read("config.toml"), CONFIG);
}

#[test]
fn edit_saves_no_invalid_configuration_however_the_file_is_named() {
    let sandbox = guarded(MEMBERS_ONLY);
    let broken = format!("{CONFIG}nonsense\n");
    sandbox.configure(&broken);
    let edit = sandbox.try_sh("cd $SANDBOX; VISUAL='echo \\# >>' $GATE edit config --config config.toml");
    assert_contains(edit.failure(), "this is not a setting");
    assert_eq!(sandbox.read("config.toml"), broken);
}

/// Anyone but root sees the same answers without changing user.
#[test]
fn root_gets_the_gates_answers_and_makes_files_that_the_gate_can_read() {
    let sandbox = guarded("repo app\nread alice");
    let as_caller = |script: &str| as_own_user(&sandbox, script);
    as_caller("mkdir -m 755 etc; sed -i 's|htpasswd.$|etc/&|' config.toml").success();
    as_caller("echo alicepw | ./git-http-gate user add alice --password-stdin").success();
    sandbox.cgi(&by("alice", reading("app.git"))).expect(200);

    assert_lacks(as_caller("./git-http-gate check").success(), "trust_root");
    assert_contains(as_caller("./git-http-gate explain alice app").success(), "read: yes");
    assert_contains(as_caller("chmod 0 acl; ./git-http-gate check").failure(), "Permission denied");
}
