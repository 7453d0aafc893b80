//! A small disk for the cache, which a fault can fill.

use std::path::PathBuf;

use crate::harness::{Process, Sandbox};

pub struct Disk<'a> {
    sandbox: &'a Sandbox,
    /// Keeps alive the private mount namespace that has the tmpfs. Some containers allow none.
    holder: Option<Process>,
    top: PathBuf,
}

impl<'a> Disk<'a> {
    pub fn new(sandbox: &'a Sandbox) -> Self {
        let folder = sandbox.make_folder("disk");
        let mount = "unshare --map-root-user --mount sh -c 'mount -t tmpfs -o size=64m cache $SANDBOX/disk && echo mounted && exec cat'";
        let holder = sandbox.try_sh(mount).status.success().then(|| {
            let mut holder = Process::spawn(&mut sandbox.script(&format!("exec {mount}")));
            holder.wait_for("mount a tmpfs", |holder| holder.stdout().contains("mounted"));
            holder
        });
        let top = match &holder {
            Some(holder) => format!("/proc/{}/root{}", holder.id(), folder.display()).into(),
            None => folder,
        };
        let disk = Self { sandbox, holder, top };
        disk.sh("mkdir -m 700 cache");
        disk
    }

    pub fn description(&self) -> &'static str {
        match self.holder {
            Some(_) => "a 64 MiB tmpfs, filled to the last block",
            None => "a folder made read-only, since this machine allows no user namespace for a tmpfs",
        }
    }

    pub fn cache_dir(&self) -> PathBuf {
        self.top.join("cache")
    }

    /// Takes all the room that there is now.
    pub fn fill(&self) {
        match self.holder {
            Some(_) => self.sh("cat /dev/zero 2>&1 >>ballast | grep 'No space left'"),
            None => self.sh("chmod a-w cache"),
        };
    }

    pub fn make_room(&self) {
        self.sh("rm -f ballast; chmod u+w cache");
    }

    pub fn sh(&self, script: &str) -> String {
        self.sandbox.sh(&format!("cd {}; {script}", self.top.display()))
    }
}
