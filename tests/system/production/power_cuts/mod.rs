//! What the gate has acknowledged is still there after a power cut, and every repository is sound.

mod at_any_moment;
mod just_after;

use std::process::Command;

use crate::common::hosting::{PASSWORD, script_as};
use crate::harness::{Drives, Front, Git, Sandbox, Site, Sshd};

const CONFIG: &str = "
root = 'git'
export_all = true
acl = 'state/acl'
audit = 'log/audit.jsonl'
auth = { htpasswd = 'state/htpasswd', tokens = 'state/tokens', self_service = true }
ssh.keys = 'state/keys'
lfs.enabled = true
";

/// For scripts: `commit COUNT` commits that many new files. Git keeps a push of 100 objects or more packed.
const COMMIT: &str =
    "commit() { head -c $(($1 * 200)) /dev/urandom | split -b 200 -a 3; git add -A; git commit -qm more; }";

fn sandbox_that_syncs(git: &'static Git) -> Sandbox {
    let sandbox = Sandbox::with_git(git);
    // The gate's commands would obey this setting when a script runs them.
    sandbox.sh("git config --global --unset core.fsync");
    sandbox
}

/// Sets up a site where alice may do everything. Its repositories, its logins and its log have a drive each.
fn site_on_drives(sandbox: &Sandbox) -> Drives<'_> {
    let drives = sandbox.drives(&["git", "state", "log"]);
    sandbox.configure(CONFIG);
    sandbox.write("state/acl", "repo **\n create alice\n force alice\n");
    sandbox.write("state/htpasswd", format!("alice:{{PLAIN}}{PASSWORD}\n"));
    sandbox.write("state/tokens", "git-http-gate-tokens 1\n");
    drives.sync();
    drives
}

/// One of the fronts, running.
enum Door<'a> {
    Http(Site<'a>),
    Ssh(Sshd<'a>),
}

impl<'a> Door<'a> {
    fn http(sandbox: &'a Sandbox, front: Front) -> Self {
        Self::Http(sandbox.site(front).start())
    }

    fn ssh(sandbox: &'a Sandbox) -> Self {
        Self::Ssh(sandbox.sshd(&["alice"]))
    }

    /// A script in which `$URL` leads through this door, as alice.
    fn script(&self, script: &str) -> Command {
        let script = format!("{COMMIT}\n{script}");
        match self {
            Self::Http(site) => script_as(site, "alice", &script),
            Self::Ssh(sshd) => sshd.script("alice", &script),
        }
    }
}
