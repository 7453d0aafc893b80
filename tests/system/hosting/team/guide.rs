//! Every `sh` block of the guide, run as root on a throw-away copy of this machine.

use super::*;

#[test]
fn the_guide_leads_from_the_package_to_a_restored_backup() {
    let sandbox = Sandbox::new();
    let blocks = GUIDE.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    sandbox.write("root/blocks.sh", blocks.collect::<String>());
    let package = machine::build_package(&sandbox);
    let packaged = sandbox.sh(&format!("dpkg-deb --contents {package}"));
    for page in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/man")).unwrap() {
        assert_contains(&packaged, &format!("/{}.gz", page.unwrap().file_name().display()));
    }

    let said = machine::run(&sandbox, include_str!("guide.sh"));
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
