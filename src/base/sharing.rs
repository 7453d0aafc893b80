//! Folders that several accounts share through a group, as when HTTP and SSH run as two accounts.

use std::fs::{File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

const GROUP_WRITE: u32 = 0o020;
const SET_GROUP_ID: u32 = 0o2000;
const STICKY: u32 = 0o1000;

/// Returns the group whose members may replace what is in `folder`. A sticky folder, such as
/// `/tmp`, has none.
pub fn group_of(folder: &Path) -> Option<u32> {
    let metadata = folder.metadata().ok()?;
    (metadata.mode() & (GROUP_WRITE | STICKY) == GROUP_WRITE).then(|| metadata.gid())
}

/// Lets the group that shares `folder` write to `new`, which was just made there, whatever the umask is.
/// If this account is not in that group, `new` stays as it is.
pub fn inherit(new: &File, folder: &Path) {
    let (Some(group), Ok(metadata)) = (group_of(folder), new.metadata()) else { return };
    if metadata.gid() == group || fchown(new, None, Some(group)).is_ok() {
        let rights = if metadata.is_dir() { SET_GROUP_ID | 0o070 } else { 0o060 };
        // Some file systems have no modes, and there nobody is shut out.
        let _ = new.set_permissions(Permissions::from_mode(metadata.mode() | rights));
    }
}

/// Does what [`inherit`] does, for a new folder. A link that another account has put in its place
/// is not followed.
pub fn inherit_folder(new: &Path) {
    use rustix::fs::{Mode, OFlags, open};
    let opened = open(new, OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC, Mode::empty());
    if let (Ok(opened), Some(parent)) = (opened, new.parent()) {
        inherit(&opened.into(), parent);
    }
}
