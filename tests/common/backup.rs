//! Making a backup in `backup/`, and looking into it.

use crate::harness::{Output, Sandbox};

/// A site without logins.
pub const SITE: &str = "root = 'git'\nexport_all = true\nlfs.enabled = true\n";

pub fn open_site() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.configure(SITE);
    sandbox
}

#[track_caller]
pub fn back_up(sandbox: &Sandbox) -> Output {
    sandbox.gate(&["backup", "backup"])
}

/// Returns HEAD and the refs of the git directory at `path` in the sandbox, which must be sound.
#[track_caller]
pub fn sound_refs(sandbox: &Sandbox, path: &str) -> String {
    sandbox.sh(&format!(
        "cd $SANDBOX/{path}; export GIT_DIR=.; git fsck --no-dangling >&2
        git symbolic-ref HEAD; git for-each-ref --format='%(refname) %(objectname) %(symref)'"
    ))
}

#[track_caller]
pub fn assert_copied(sandbox: &Sandbox, name: &str) {
    assert_eq!(
        sound_refs(sandbox, &format!("backup/repos/{name}")),
        sound_refs(sandbox, &format!("git/{name}"))
    );
}

/// Stores an LFS object, and returns its path in the repository.
pub fn store_lfs_object(sandbox: &Sandbox, name: &str, content: &str) -> String {
    let oid = super::lfs::oid(content.as_bytes());
    let path = format!("lfs/objects/{}/{}/{oid}", &oid[..2], &oid[2..4]);
    sandbox.write(format!("git/{name}/{path}"), content);
    path
}

/// Adds a commit with a file that holds `text` to `main`, as loose objects. Run it in a repository.
pub fn commit(text: &str) -> String {
    format!(
        "blob=$(echo {text} | git hash-object -w --stdin)
        tree=$(printf '100644 blob %s\\tfile\\n' $blob | git mktree)
        git update-ref refs/heads/main $(git commit-tree -p main -m more $tree)
        echo objects/$(echo $blob | cut -c1-2)/$(echo $blob | cut -c3-)"
    )
}
