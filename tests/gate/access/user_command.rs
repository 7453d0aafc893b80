//! `user add`, `user remove` and `user list`.

use super::*;

fn add(sandbox: &Sandbox, user: &str, input: &str) -> Output {
    gate_with_input(sandbox, &["user", "add", user, "--password-stdin"], input)
}

#[test]
fn add_makes_a_private_file_with_an_argon2id_hash_that_logs_in() {
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.sh("rm $SANDBOX/htpasswd");

    let output = add(&sandbox, "alice", " pä:ss \r\n");

    output.success();
    assert_lacks(output.text() + &sandbox.read("htpasswd"), "pä:ss");
    assert!(sandbox.read("htpasswd").starts_with("alice:$argon2id$"));
    assert_eq!(sandbox.sh("stat -c %a $SANDBOX/htpasswd"), "640");
    assert_eq!(login_status(&sandbox, "alice", " pä:ss "), 200);
    assert_eq!(login_status(&sandbox, "alice", "pä:ss"), 401);
}

#[test]
fn add_changes_a_password_and_keeps_every_other_line() {
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.write("htpasswd", "# staff\nalice:{PLAIN}old:room 1\n\nbob:{PLAIN}bobpw:room 2");

    add(&sandbox, "alice", "new").success();
    add(&sandbox, "carol", "carolpw\n").success();

    let file = sandbox.read("htpasswd");
    let lines: Vec<&str> = file.lines().collect();
    assert_eq!([lines[0], lines[2], lines[3]], ["# staff", "", "bob:{PLAIN}bobpw:room 2"], "{file}");
    assert!(lines[1].ends_with(":room 1") && lines.len() == 5, "{file}");
    assert_eq!((login_status(&sandbox, "alice", "old"), login_status(&sandbox, "alice", "new")), (401, 200));
    assert_eq!(login_status(&sandbox, "carol", "carolpw"), 200);
}

#[test]
fn remove_takes_out_every_line_of_that_user_and_list_shows_the_rest() {
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.write("htpasswd", "alice:{PLAIN}one\n# alice\nalice2:{PLAIN}two\nalice:{PLAIN}three\nbob:!\n");

    sandbox.gate(&["user", "remove", "alice"]).success();

    assert_eq!(sandbox.read("htpasswd"), "# alice\nalice2:{PLAIN}two\nbob:!\n");
    let list = sandbox.gate(&["user", "list"]).success();
    let names: Vec<_> = list.lines().filter_map(|line| line.split_whitespace().next()).collect();
    assert_eq!(names, ["alice2", "bob"]);
    assert_lacks(&list, "two");
    assert_contains(sandbox.gate(&["user", "remove", "alice"]).failure(), "alice");
}

#[test]
fn an_edit_replaces_the_file_in_one_step_and_keeps_owner_mode_and_symlink() {
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.sh("cd $SANDBOX; mv htpasswd real; ln -s real htpasswd; chmod 604 real; ln real before");
    let (before, properties) = (sandbox.read("before"), "stat -c '%u %g %a' $SANDBOX/real");
    let expected = sandbox.sh(properties);

    // As the user who runs the tests: where that is root, the file belongs to somebody else.
    let mut command = std::process::Command::new(sandbox.gate_program());
    command.args(["user", "remove", "bob", "--config"]).arg(sandbox.path("config.toml"));
    Process::spawn(&mut command).finish().success();

    assert_eq!(sandbox.sh(properties), expected);
    assert!(sandbox.path("htpasswd").is_symlink());
    assert_lacks(sandbox.read("real"), "bob");
    assert_eq!(sandbox.read("before"), before, "the file was changed in place");
}

#[test]
fn edits_at_the_same_time_are_all_kept() {
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.write("htpasswd", (0..8).map(|number| format!("old{number}:!\n")).collect::<String>());
    at_once(0..8, |number| {
        add(&sandbox, &format!("new{number}"), "secret").success();
        sandbox.gate(&["user", "remove", &format!("old{number}")]).success();
    });
    let file = sandbox.read("htpasswd");
    assert!(file.lines().count() == 8 && file.lines().all(|line| line.starts_with("new")), "{file}");
}

#[test]
fn a_name_or_password_that_could_not_log_in_is_refused_and_changes_nothing() {
    let sandbox = guarded(MEMBERS_ONLY);
    let before = sandbox.read("htpasswd");
    for name in ["", "a:b", "a\nb", "#a", " a"] {
        assert_contains(add(&sandbox, name, "secret").failure(), "name");
    }
    for password in ["", "\n", "gitgate_like_a_token"] {
        assert_contains(add(&sandbox, "alice", password).failure(), "password");
    }
    assert_eq!(sandbox.read("htpasswd"), before);
}

#[test]
fn without_a_password_file_in_the_configuration_the_key_is_named() {
    assert_contains(add(&Sandbox::new(), "alice", "secret").failure(), "htpasswd");
}
