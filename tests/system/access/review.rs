//! `check` as a reviewer, and `edit`.

use super::*;

#[test]
fn at_a_terminal_edit_asks_what_to_do_with_a_mistake() {
    let sandbox = guarded("repo app\n");
    let change = "if grep -q raed $1; then sed -i s/raed/read/ $1; else echo 'raed bob' >>$1; fi";
    let editor = sandbox.write_script("editor", change);
    let script = format!("VISUAL={editor:?} script -qec \"$GATE edit acl\" /dev/null");
    let mut terminal = Process::spawn(&mut sandbox.script(&script));
    for (question, answer) in [(1, b"s\n"), (2, b"e\n")] {
        terminal.wait_for("ask", |terminal| terminal.stdout().matches("What now?").count() == question);
        assert_eq!(sandbox.read("acl"), "repo app\n");
        terminal.feed(answer);
    }
    terminal.finish().success();
    assert_eq!(sandbox.read("acl"), "repo app\nread bob\n");
}

#[test]
fn as_names_the_account_whose_rights_count() {
    let sandbox = guarded("repo app\nread alice");
    sandbox.sh("chmod 755 $SANDBOX; chmod 600 $SANDBOX/acl");
    let (owner, other) = (sandbox.sh("id -un"), "daemon");
    let gate = |words: &str| as_own_user(&sandbox, &format!("VISUAL='echo x >>' ./git-http-gate {words}"));

    assert_lacks(gate(&format!("check --as {owner}")).success(), "who owns");
    assert_contains(gate(&format!("explain alice app --as {owner}")).success(), "read: yes");
    let refusal = if is_root() { "Permission denied" } else { "only root can act as daemon" };
    for command in ["check", "explain alice app"] {
        assert_contains(gate(&format!("{command} --as {other}")).failure(), refusal);
    }
    for command in ["check", "explain alice app", "edit acl"] {
        assert_contains(gate(&format!("{command} --as no-such")).failure(), "no account \"no-such\"");
    }
    assert_contains(sandbox.gate(&["check", "--as", other]).failure(), "only root can act as daemon");
}

/// The gate's files are closed to the owner of the repositories, as they should be.
#[test]
fn the_owner_of_trusted_repositories_is_not_taken_for_the_gate() {
    let sandbox = guarded("repo app\nread alice");
    as_own_user(&sandbox, "chown $(id -u) htpasswd; chmod 600 htpasswd").success();
    sandbox.write("system", "[safe]\ndirectory = *\n");
    for (setting, variables) in
        [("trust_root = true", ""), ("", "GIT_CONFIG_NOSYSTEM=0 GIT_CONFIG_SYSTEM=$PWD/system")]
    {
        sandbox.configure(&format!("{setting}\n{CONFIG}"));
        let gate =
            |words: &str| as_own_user(&sandbox, &format!("{variables} ./git-http-gate {words}")).success();
        assert_eq!(gate("check").contains("`check --as www-data`"), is_root());
        assert_contains(gate("explain alice app"), "read: yes");
    }
}

const VALID: [(&str, &str); 4] = [
    (
        "acl",
        "group leads alice\ngroup devs @leads bob\ngroup devs carol\nrepo team/* tools\nwrite @devs\n\
         force dave on topic/**\nwrite release-bot on refs/tags/v*\nprotect main release/* by @leads\n\
         repo **\nread @authenticated\ndeny mallory @former\n",
    ),
    ("groups", "former: erin\nformer: frank\n"),
    ("git/tools.git/git-http-gate.acl", "deny carol\nprotect stable\n"),
    ("htpasswd", "alice:!\nbob:!\ncarol:!\ndave:!\nerin:!\nfrank:!\nmallory:!\nrelease-bot:!\n"),
];

/// Asks more than that each slip which changes a verdict is found: here every slip is.
#[test]
fn each_slip_of_one_letter_in_a_name_is_found() {
    let sandbox = Sandbox::new();
    for name in ["team/app.git", "tools.git"] {
        sandbox.repo(name).sh("for name in topic/x release/1.0 stable; do git branch $name main; done");
    }
    sandbox.configure(&format!("{CONFIG}groups = 'groups'"));
    for (file, text) in VALID {
        sandbox.write(file, text);
    }
    assert_eq!(warnings(&sandbox), "");

    let keywords = ["group", "repo", "read", "write", "force", "protect", "deny", "on", "by"];
    let mut random = fastrand::Rng::with_seed(10);
    for (file, text) in VALID {
        let mut start = 0;
        for word in text.split(|c: char| !c.is_ascii_alphabetic()) {
            let (before, after) = (&text[..start], text.get(start + word.len()..).unwrap());
            start += word.len() + 1;
            for kind in (0..5).filter(|_| !word.is_empty() && !keywords.contains(&word)) {
                let (mut slip, at, letter) =
                    (word.as_bytes().to_vec(), random.usize(..word.len()), random.lowercase());
                match kind {
                    0 => slip[at] = letter as u8,
                    1 => slip.insert(at, letter as u8),
                    2 => slip = [&slip[..at], &slip[at + 1..]].concat(),
                    3 => slip.swap(at, (at + 1).min(word.len() - 1)),
                    _ => slip[at].make_ascii_uppercase(),
                }
                let slip = String::from_utf8(slip).unwrap();
                // Case makes no difference in a group's name, and a name that is gone leaves nothing to find.
                let is_group = ["leads", "devs", "former", "authenticated"].contains(&word);
                if slip == word || slip.is_empty() || (is_group && kind == 4) {
                    continue;
                }
                sandbox.write(file, format!("{before}{slip}{after}"));
                assert_ne!(findings(&sandbox.gate(&["check"])), "", "{slip} for {word} in {file}");
            }
        }
        sandbox.write(file, text);
    }
}
