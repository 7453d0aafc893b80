//! The gate as a replacement for git-http-backend: what it answers, and how it runs git.

mod bodies;
mod check;
mod clients;
mod configuration;
mod fastcgi_records;
mod life_cycle;
mod limits;
mod listening;
mod parity;
mod request_log;
mod serve;

use crate::harness::*;

const UPLOAD_PACK: &str = "git-upload-pack";
const RECEIVE_PACK: &str = "git-receive-pack";

/// A hook's lines that create `waiting` in the sandbox, then wait for the test to create `go`.
const WAIT_FOR_GO: &str = "touch $SANDBOX/waiting; until [ -e $SANDBOX/go ]; do sleep 0.1; done";

/// Makes every fetch run `script` in the place of `git pack-objects`, which is its `"$@"`.
fn replace_pack_objects(sandbox: &Sandbox, script: &str) {
    let hook = sandbox.write_script("pack-objects", script);
    let config = format!("[uploadpack]\nkeepAlive = 1\npackObjectsHook = {}\n", hook.display());
    sandbox.write("home/.gitconfig", config);
}
