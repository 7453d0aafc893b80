//! Every `sh` block of the guide, run as root on a throw-away copy of this machine.

use super::*;

#[test]
fn the_guide_leads_from_the_package_to_a_restored_backup() {
    let sandbox = Sandbox::new();
    let blocks = GUIDE.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    sandbox.write("guide.sh", blocks.collect::<String>());
    sandbox.write("machine.sh", include_str!("machine.sh"));
    let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/contrib/debian/build"));
    build.arg("--binary").arg(sandbox.gate_program()).arg("--output").arg(sandbox.path("packages"));
    let package = Process::spawn(build.env("DPKG_DEB_COMPRESSOR_TYPE", "none")).finish().success();
    let packaged = sandbox.sh(&format!("dpkg-deb --contents {package}"));
    for page in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/man")).unwrap() {
        assert_contains(&packaged, &format!("/{}.gz", page.unwrap().file_name().display()));
    }

    // The whole guide can take longer than the harness's deadline. All that it starts ends with its shell.
    let mut machine = Command::new(if is_root() { "env" } else { "sudo" });
    machine.args("timeout -s KILL 600 unshare --mount --net --pid --kill-child --mount-proc sh".split(' '));
    let output = machine.arg(sandbox.path("machine.sh")).arg(sandbox.path("")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{said}{}", String::from_utf8_lossy(&output.stderr));
    for part in [
        "team/app read write force",
        "alice refs/heads/main",
        "carol read write",
        "still named: ",
        "restored: a large file",
        "restored lock: logo.psd",
        "restored hook: remote: the hook ran",
        "restored log: refs/heads/main",
        "restored users: alice ci carol.",
    ] {
        assert_contains(said.as_bytes(), part);
    }
}
