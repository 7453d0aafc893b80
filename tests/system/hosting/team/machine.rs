//! A throw-away copy of this machine, on which a script runs as root with the package at hand.

use super::*;

/// Builds the package where `contrib/debian/build` puts it in a checkout, and returns its path.
pub fn build_package(sandbox: &Sandbox) -> String {
    let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/contrib/debian/build"));
    build.arg("--binary").arg(sandbox.gate_program()).env("CARGO_TARGET_DIR", sandbox.path("root/target"));
    Process::spawn(build.env("DPKG_DEB_COMPRESSOR_TYPE", "none")).finish().success()
}

/// Runs `script` in root's home folder, which holds what the sandbox has in `root`. Returns its stdout.
#[track_caller]
pub fn run(sandbox: &Sandbox, script: &str) -> String {
    sandbox.write("root/script.sh", script);
    sandbox.write("machine.sh", include_str!("machine.sh"));
    // This can take longer than the harness's deadline. All that it starts ends with its shell.
    let mut machine = Command::new(if is_root() { "env" } else { "sudo" });
    machine.args("timeout -s KILL 600 unshare --mount --net --pid --kill-child --mount-proc sh".split(' '));
    let output = machine.arg(sandbox.path("machine.sh")).arg(sandbox.path("")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{said}{}", String::from_utf8_lossy(&output.stderr));
    said
}
