//! The Containerfile's own command, variables and health check, in namespaces like a container's.

use std::process::Command;

use crate::harness::{Sandbox, assert_contains, is_root, recipe};

/// Returns what follows `instruction` on the last line that has it.
fn value(instruction: &str) -> String {
    let file = recipe("container/Containerfile");
    file.lines().rev().find_map(|line| line.strip_prefix(instruction)).unwrap().trim().into()
}

/// Returns the list in brackets after `instruction` as a shell's words.
fn words(instruction: &str) -> String {
    let value = value(instruction);
    let list: Vec<String> = serde_json::from_str(&value[value.find('[').unwrap()..]).unwrap();
    shlex::try_join(list.iter().map(String::as_str)).unwrap()
}

#[test]
fn an_unknown_user_serves_on_a_read_only_root_and_stops_cleanly() {
    let sandbox = Sandbox::new();
    let mut command = Command::new(if is_root() { "env" } else { "sudo" });
    // The network is loopback alone, and all that the script starts ends with it.
    command.args("timeout -s KILL 300 unshare --mount --net --pid --kill-child --mount-proc".split(' '));
    command.args(["env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"]);
    for (name, value) in [
        ("ENV", value("ENV ")),
        ("VOLUME", value("VOLUME ")),
        ("PORT", value("EXPOSE ")),
        ("ENTRYPOINT", words("ENTRYPOINT ")),
        ("CMD", words("CMD ")),
        ("HEALTHCHECK", words("HEALTHCHECK ")),
    ] {
        command.arg(format!("{name}={value}"));
    }
    command.args(["sh", "-euxc", include_str!("container.sh")]).current_dir(sandbox.path(""));
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    for part in ["cloned: two", "kept: refs/heads/main", "finished: three", "the orphan got SIGTERM"] {
        assert_contains(&output.stdout, part);
    }
}
