//! Working as the account that owns a folder, so that what root makes there is that account's own.

use rustix::process::{Gid, Uid, geteuid};
use rustix::thread::{set_thread_groups, set_thread_res_gid, set_thread_res_uid};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

#[derive(Clone, Copy, Debug)]
pub struct Owner {
    pub uid: u32,
    pub gid: u32,
}

impl Owner {
    /// Returns the owner of `path`, if this process is root and that owner is not.
    pub fn for_root(path: &Path) -> Option<Self> {
        if !geteuid().is_root() {
            return None;
        }
        let metadata = path.metadata().ok()?;
        (metadata.uid() != 0).then(|| Self { uid: metadata.uid(), gid: metadata.gid() })
    }

    /// Runs `work`, and the programs that it starts, with this owner's rights alone.
    pub fn run_as<T: Send>(self, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        self.run_with_groups(&[self.gid], work)
    }

    /// Runs `work` as this owner, and as a member of `groups`.
    pub fn run_with_groups<T: Send>(self, groups: &[u32], work: impl FnOnce() -> T + Send) -> io::Result<T> {
        let groups: Vec<Gid> = groups.iter().copied().map(Gid::from_raw).collect();
        // To Linux, ids belong to a thread. This one gives root's up for good.
        let as_owner = || {
            let (uid, gid) = (Uid::from_raw(self.uid), Gid::from_raw(self.gid));
            set_thread_groups(&groups)?;
            set_thread_res_gid(gid, gid, gid)?;
            set_thread_res_uid(uid, uid, uid)?;
            Ok(work())
        };
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().spawn_scoped(scope, as_owner)?;
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}
