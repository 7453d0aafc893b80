//! What the README and the manual tell people to type.

use crate::common::manual::*;
use crate::harness::{Sandbox, assert_contains};

fn example(page: &str) -> &str {
    between(page, [".Sh EXAMPLES", ".Bd -literal\n", ".Ed"])
}

#[test]
fn the_manuals_examples_are_valid() {
    let sandbox = Sandbox::new();
    let config = example(include_str!("../../man/git-http-gate-config.5"));
    sandbox.write("example/config.toml", config.replace("/srv/git", "."));
    sandbox.write("example/acl", example(include_str!("../../man/git-http-gate-acl.5")));
    sandbox.write("example/htpasswd", "bob:{PLAIN}secret\n");
    sandbox.write("example/tokens", "");
    sandbox.sh("git init -q --bare ../example/team/app.git");

    // A user of the htpasswd file, so that the example's directory is not asked.
    let config = sandbox.path("example/config.toml");
    let answers = sandbox.gate(&["explain", "bob", "team/app", "main", "--config", config.to_str().unwrap()]);
    assert_contains(answers.success(), "push: yes");
    assert_contains(answers.success(), "update: no, protected");
}
