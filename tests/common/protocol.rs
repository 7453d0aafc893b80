//! Hooks that hold a request, and the lines that requests leave in the log.

use crate::harness::*;

pub const RECEIVE_PACK: &str = "git-receive-pack";

/// A hook's lines that create `waiting` in the sandbox, then wait for the test to create `go`.
pub const WAIT_FOR_GO: &str = "touch $SANDBOX/waiting; until [ -e $SANDBOX/go ]; do sleep 0.1; done";

/// Makes every fetch run `script` in the place of `git pack-objects`, which is its `"$@"`.
pub fn replace_pack_objects(sandbox: &Sandbox, script: &str) {
    let hook = sandbox.write_script("pack-objects", script);
    let config = format!("[uploadpack]\nkeepAlive = 1\npackObjectsHook = {}\n", hook.display());
    sandbox.write("home/.gitconfig", config);
}

pub fn get_head() -> Request {
    Request::get("/app.git/HEAD")
}

/// Waits for `count` lines about requests: a reply can reach its client before its line is written.
#[track_caller]
pub fn request_lines(log: impl Fn() -> String, count: usize) -> Vec<String> {
    let lines =
        || log().lines().filter(|line| line.contains("status")).map(str::to_owned).collect::<Vec<_>>();
    wait_until("the requests are logged", || lines().len() >= count);
    assert_eq!(lines().len(), count, "{}", log());
    lines()
}
