//! `init` without a folder: the system's site, which one account serves through systemd and sshd.

use super::changes::{Access, Changes};
use super::existing::{self, Wanted};
use super::programs::{self, systemctl};
use super::site::{Layout, Site, fill};
use super::sshd;
use crate::base::owner::Owner;
use crate::config;
use anyhow::{Result, ensure};
use std::path::Path;

/// The templates name this account too.
const ACCOUNT: &str = "git";
const ACCOUNT_COMMENT: &str = "git-http-gate";
const CONFIG_FOLDER: &str = "/etc/git-http-gate";
const ROOT: &str = "/srv/git";
const DATA: &str = "/var/lib/git-http-gate";
const LOG: &str = "/var/log/git-http-gate";
const CACHE: &str = "/var/cache/git-http-gate";
const PROGRAM: &str = "/usr/bin/git-http-gate";
const SOCKET: &str = "git-http-gate.socket";
const SERVICE_DROP_IN: &str = "/etc/systemd/system/git-http-gate.service.d/account.conf";
const SSHD_DROP_IN: &str = "/etc/ssh/sshd_config.d/git-http-gate.conf";

/// Returns the text to print.
pub fn make(site: &Site) -> Result<String> {
    check_machine()?;
    let hash = site.ask_password()?;

    let mut notes = Vec::new();
    let mut report = Changes::all_or_none(|changes| {
        let account = add_account(changes)?;
        notes.extend(sshd::add_drop_in(SSHD_DROP_IN.as_ref(), ACCOUNT, changes)?);
        changes.make_drop_in(SERVICE_DROP_IN.as_ref(), include_str!("templates/service.conf"))?;
        write_site(site, &hash, account, changes)?;
        start_socket(changes)
    })?;
    site.record(CONFIG_FOLDER.as_ref());

    // This comes last and cannot fail the rest, so that sshd never runs with a file that is taken back.
    match sshd::reload() {
        Ok(true) => report += "reloaded sshd\n",
        Ok(false) => {}
        Err(error) => notes.push(format!("{error:#}. For SSH, reload sshd yourself.")),
    }
    if site.url.is_some_and(|url| !url.ends_with("/git")) {
        notes.push(
            "The web servers' recipes serve /git. Change that path in a copy, or `url` with `edit config`."
                .into(),
        );
    }
    report.extend(notes.iter().map(|note| format!("note: {note}\n")));
    let values = [
        ("user", &*site.user_in_command()),
        ("host", site.host().unwrap_or("HOST")),
        ("url", site.url.unwrap_or("https://HOST/git")),
    ];
    Ok(report + &fill(include_str!("templates/next-on-system.txt"), &values))
}

fn check_machine() -> Result<()> {
    ensure!(
        rustix::process::geteuid().is_root(),
        "only root can make the system's site; put `sudo` before the command, or name a FOLDER"
    );
    ensure!(
        std::env::var_os(config::VARIABLE).is_none_or(|file| file == config::DEFAULT_PATH),
        "{} names another site; unset it, or name a FOLDER",
        config::VARIABLE
    );
    existing::refuse(&Wanted {
        account: ACCOUNT,
        account_comment: ACCOUNT_COMMENT,
        root: ROOT,
        other_folders: &[CONFIG_FOLDER, DATA, LOG, CACHE],
        files: &[SERVICE_DROP_IN, SSHD_DROP_IN],
    })?;
    ensure!(
        Path::new("/run/systemd/system").is_dir(),
        "the system's site needs systemd, which is not running; name a FOLDER instead"
    );
    ensure!(
        Path::new(PROGRAM).is_file() && systemctl(&["cat", SOCKET]).is_ok(),
        "the system's site needs {PROGRAM} and the units of contrib/systemd; install the package, or name a FOLDER"
    );
    Ok(())
}

/// The account needs a shell, because sshd starts the gate through it. Its password matches nothing
/// but is not locked, since sshd may refuse a locked account's keys too.
fn add_account(changes: &mut Changes) -> Result<Owner> {
    let kind = ["--system", "--user-group", "--comment", ACCOUNT_COMMENT];
    let login = ["--no-create-home", "--home-dir", DATA, "--shell", "/bin/sh", "--password", "*"];
    programs::run("useradd", &[&kind[..], &login, &[ACCOUNT]].concat())?;
    changes.add(format!("made the account {ACCOUNT}"), || {
        programs::run("userdel", &[ACCOUNT])?;
        // Most systems remove the group with its account.
        if programs::run("getent", &["group", ACCOUNT]).is_ok() {
            programs::run("groupdel", &[ACCOUNT])?;
        }
        Ok(())
    });
    let id = |which| anyhow::Ok(programs::run("id", &[which, ACCOUNT])?.parse()?);
    Ok(Owner { uid: id("-u")?, gid: id("-g")? })
}

fn write_site(site: &Site, hash: &str, account: Owner, changes: &mut Changes) -> Result<()> {
    let (gates, roots) = (Some(account), Some(Owner { uid: 0, ..account }));
    let layout = Layout {
        config_folder: CONFIG_FOLDER.as_ref(),
        root: ROOT,
        cache: CACHE,
        data: &format!("{DATA}/"),
        log: &format!("{LOG}/"),
        ssh_url: site.host().map(|host| format!("{ACCOUNT}@{host}")),
        settings: Access { owner: roots, mode: 0o640 },
        files: Access { owner: gates, mode: 0o640 },
        folders: Access { owner: gates, mode: 0o750 },
    };
    // The set-group-id bit lets the gate read each file that root makes here later.
    changes.claim_folder(layout.config_folder, Access { owner: roots, mode: 0o2750 })?;
    changes.claim_folder(DATA.as_ref(), layout.folders)?;
    changes.claim_folder(LOG.as_ref(), layout.folders)?;
    site.write(hash, &layout, changes)
}

fn start_socket(changes: &mut Changes) -> Result<()> {
    systemctl(&["daemon-reload"])?;
    systemctl(&["enable", SOCKET])?;
    changes.add(format!("enabled {SOCKET}"), || systemctl(&["disable", SOCKET]));
    systemctl(&["start", SOCKET])
}
