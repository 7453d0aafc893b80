//! Keeping a hook or a git waiting for as long as a test likes.

use crate::harness::{Sandbox, wait_until};

/// Shell code that waits for [`release`].
pub const HOLD: &str = r#"touch "$SANDBOX/held"; until [ -e "$SANDBOX/released" ]; do sleep 0.05; done"#;

#[track_caller]
pub fn await_one(sandbox: &Sandbox) {
    wait_until("something is held", || sandbox.has("held"));
}

pub fn release(sandbox: &Sandbox) {
    sandbox.write("released", "");
}
