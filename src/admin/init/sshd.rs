//! The drop-in by which sshd asks the gate for the keys of the site's account.

use super::changes::{Changes, PUBLIC_FOLDER};
use super::programs::{self, systemctl};
use anyhow::{Context, Result, bail, ensure};
use std::path::Path;

/// Debian uses the first name, and most others the second.
const SERVICES: [&str; 2] = ["ssh.service", "sshd.service"];
/// Debian's sshd tests nothing without this folder, which exists only while its service runs.
const RUNTIME_FOLDER: &str = "/run/sshd";
const TEXT: &str = include_str!("templates/sshd.conf");

/// Writes the drop-in at `file`, and has sshd confirm that it changes the logins of `account` and no
/// others. Returns a note if something is left for the administrator to do.
pub fn add_drop_in(file: &Path, account: &str, changes: &mut Changes) -> Result<Option<String>> {
    if programs::find("sshd").is_none() {
        changes.make_drop_in(file, TEXT)?;
        return Ok(Some("sshd is not installed. SSH will work once it is.".into()));
    }
    changes.make_folder(RUNTIME_FOLDER.as_ref(), PUBLIC_FOLDER)?;
    let of_others = || anyhow::Ok([settings("root")?, settings("nobody")?]);
    let before = of_others().context("sshd's configuration has a mistake; mend that first")?;
    changes.make_drop_in(file, TEXT)?;
    ensure!(of_others()? == before, "with this sshd, {} would change other accounts' logins", file.display());

    let ours = settings(account)?;
    if let Some(line) = first_line_without_effect(&ours) {
        bail!(
            "sshd would not apply `{line}` from {}; /etc/ssh/sshd_config must start with \
             `Include /etc/ssh/sshd_config.d/*.conf`, and no earlier Match block may set this for {account}",
            file.display()
        );
    }
    let is_limited =
        ours.lines().any(|line| line.starts_with("allowusers ") || line.starts_with("allowgroups "));
    Ok(is_limited.then(|| format!("sshd has AllowUsers or AllowGroups. For SSH, they must admit {account}.")))
}

/// Has a running sshd read its configuration again, which ends no session. Returns whether one runs.
pub fn reload() -> Result<bool> {
    let running = SERVICES.into_iter().find(|service| systemctl(&["is-active", "--quiet", service]).is_ok());
    running.map_or(Ok(false), |service| systemctl(&["reload", service]).map(|()| true))
}

/// Returns the settings for a login as `user`. `-T` first makes all the tests of `sshd -t`.
fn settings(user: &str) -> Result<String> {
    programs::run("sshd", &["-T", "-C", &format!("user={user},host=localhost,addr=127.0.0.1")])
}

fn first_line_without_effect(settings: &str) -> Option<&'static str> {
    let in_block = TEXT.lines().filter_map(|line| line.strip_prefix("    "));
    in_block
        .filter(|line| !line.starts_with('#'))
        .find(|line| !settings.lines().any(|setting| setting.eq_ignore_ascii_case(line)))
}
