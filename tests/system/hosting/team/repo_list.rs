//! Sizes and archived repositories in `repo list`.

use super::*;
use serde_json::json;

#[test]
fn only_a_terminal_json_and_the_list_of_sizes_say_what_is_archived() {
    let sandbox = host("repo **\n read bob\nrepo old\n archived\n", SETTINGS);
    for name in ["app", "old", "own"] {
        sandbox.empty_repo(&format!("{name}.git"), "--bare");
    }
    sandbox.write("git/own.git/git-http-gate.acl", "archived\n");
    sandbox.write("git/app.git/objects/pack/pack-1.pack", [0; 3000]);
    sandbox.write("git/app.git/lfs/objects/aa/bb/aabb", [0; 5]);
    let list = |options: &str| sandbox.sh(&format!("$GATE repo list {options}"));
    let first = |options: &str| serde_json::from_str::<Value>(&list(options)).unwrap()[0].take();

    assert_eq!([list(""), list("--user bob")], ["app\nold\nown", "app read\nold read\nown read"]);
    assert_eq!(
        sandbox.sh("script -qec '$GATE repo list' /dev/null"),
        "app\r\nold (archived)\r\nown (archived)"
    );
    assert_contains(list("--size --user bob"), "LFS 5 bytes\nold read git 0 bytes, LFS 0 bytes (archived)");
    assert_eq!(
        first("--size --json"),
        json!({ "name": "app", "archived": false, "git_bytes": 3000, "lfs_bytes": 5 })
    );

    sandbox.write("acl", "nonsense\n");
    assert_eq!(first("--json"), json!({ "name": "app", "archived": null }));
}
