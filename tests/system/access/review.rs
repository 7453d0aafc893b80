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
