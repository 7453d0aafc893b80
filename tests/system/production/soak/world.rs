//! The servers and the store that a soak works on.

use std::fs;
use std::net::SocketAddr;

use super::disk::Disk;
use crate::harness::slapd::{self, Slapd};
use crate::harness::{Drives, Sandbox};
use crate::production::balancer::Balancer;
use crate::production::daemon::{Daemon, KINDS};

/// Never pushed to, so that its replies are cached.
pub const QUIET: &str = "quiet.git";
/// Neither its gits nor their gates are killed, so it may hold no debris at all. A git whose gate is
/// killed can die of SIGPIPE, and then leaves its quarantine as any killed git does.
pub const SPARED: &str = "spared.git";
pub const BATTERED: &str = "battered.git";
/// This is spared too. It takes no uploads, since no ref leads to those and a purge would remove them.
pub const PURGED: &str = "purged.git";
pub const REPOS: [&str; 4] = [QUIET, SPARED, BATTERED, PURGED];
/// Has enough files for its shallow packs to be copied. It gets its commits from the clone `nearby`.
pub const NEARBY: &str = "nearby.git";

pub const AUDIT_LOG: &str = "log/audit.jsonl";
pub const BACKUP: &str = "spare/backup";

/// Of each repository: too much for socket buffers.
pub const CLONE_SIZE: usize = 1_500_000;

/// Each password is the name and `pw`. wendy and rita are in the htpasswd file; alice and bob are in
/// LDAP, where the groups `all` and `banned` hold both and bob alone.
const RULES: &str = "\
repo **
    read rita visitor
    force wendy @all
    protect main
    deny @banned
";

/// Where clients reach one gate.
#[derive(Clone, Copy)]
pub struct Door {
    pub address: SocketAddr,
    pub prefix: &'static str,
    pub is_steady: bool,
}

pub struct World<'a> {
    pub sandbox: &'a Sandbox,
    balancers: [Balancer; 2],
    /// These live through the whole soak, so that a leak adds up.
    pub steady: [Daemon<'a>; 2],
    pub mortal: [Daemon<'a>; 2],
    pub slapd: Slapd<'a>,
    pub disk: Disk<'a>,
    /// These hold the repositories, the audit log and the backup.
    pub drives: Drives<'a>,
}

impl<'a> World<'a> {
    pub fn build(sandbox: &'a Sandbox) -> Self {
        let drives = sandbox.drives(&["git", "log", "spare"]);
        sandbox.sh(&format!(
            "git init -q seed; cd seed
            git commit -q --allow-empty -m first
            head -c {CLONE_SIZE} /dev/urandom >data; git add data; git commit -q -m second; git repack -adq
            for repo in {}; do git clone -q --bare --template= -c uploadpack.allowFilter=true . $ROOT/$repo; done",
            REPOS.join(" ")
        ));
        sandbox.sh(&format!(
            "git init -q nearby; cd nearby
            git commit -q --allow-empty -m first
            head -c 330000 /dev/urandom | base64 | split -l 29 - file-; git add -A; git commit -q -m second
            git clone -q --bare --template= . $ROOT/{NEARBY}"
        ));
        // Upkeep is due every few pushes. Where it drops objects at once, a race with a push would show.
        sandbox.sh(&format!(
            "cd $ROOT; for repo in {}; do git -C $repo config gc.auto 60; done
            for repo in {SPARED} {BATTERED}; do git -C $repo config gc.pruneExpire now; done",
            REPOS.join(" ")
        ));
        let slapd = sandbox.slapd().entries(&slapd::group("banned", &[&slapd::user_dn("bob")])).start();
        let disk = Disk::new(sandbox);
        write_acl(sandbox, "");
        write_htpasswd(sandbox, "visitorpw");
        sandbox.configure(&format!(
            "root = 'git'
            acl = 'acl'
            push.keep = '1d'
            upkeep.enabled = true
            audit = '{AUDIT_LOG}'
            # Wrong passwords are to be checked every time, and the directory asked.
            limits.failed_logins = 1000000
            cache = {{ dir = '{}', size = '8MiB', login_time = '1s' }}
            [auth]
            htpasswd = 'htpasswd'
            {}",
            disk.cache_dir().display(),
            slapd.config()
        ));
        let [steady, mortal] = [(); 2].map(|()| KINDS.map(|kind| Daemon::start(sandbox, kind)));
        let balancers = [&steady, &mortal].map(|[fastcgi, _]| Balancer::start(sandbox, &[fastcgi.address()]));
        Self { sandbox, balancers, steady, mortal, slapd, disk, drives }
    }

    pub fn gates(&self) -> impl Iterator<Item = &Daemon<'a>> {
        self.steady.iter().chain(&self.mortal)
    }

    pub fn doors(&self) -> Vec<Door> {
        let sides = self.balancers.iter().zip([(&self.steady, true), (&self.mortal, false)]);
        sides
            .flat_map(|(nginx, ([_, serve], is_steady))| {
                [(nginx.address(), "/git"), (serve.address(), "")].map(|(address, prefix)| Door {
                    address,
                    prefix,
                    is_steady,
                })
            })
            .collect()
    }
}

pub fn write_acl(sandbox: &Sandbox, last_line: &str) {
    replace(sandbox, "acl", &format!("{RULES}{last_line}\n"));
}

pub fn write_htpasswd(sandbox: &Sandbox, visitors_password: &str) {
    replace(
        sandbox,
        "htpasswd",
        &format!("wendy:{{PLAIN}}wendypw\nrita:{{PLAIN}}ritapw\nvisitor:{{PLAIN}}{visitors_password}\n"),
    );
}

fn replace(sandbox: &Sandbox, name: &str, content: &str) {
    fs::rename(sandbox.write("replacement", content), sandbox.path(name)).unwrap();
}
