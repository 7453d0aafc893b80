//! `check` tries what requests will need.

use super::*;
use crate::harness::slapd;

/// The piece of code in `report` that starts with `start`.
#[track_caller]
fn advice<'a>(report: &'a str, start: &str) -> &'a str {
    report.split('`').find(|piece| piece.starts_with(start)).unwrap_or_else(|| panic!("{report}"))
}

#[test]
fn with_more_keys_than_the_directory_will_list_check_gives_the_line_that_makes_them_work() {
    for is_anonymous in [true, false] {
        let sandbox = host("repo **\n read @authenticated\n", "");
        let sshd = sandbox.sshd_asking_the_gate(&["dora"]);
        let others = sandbox.sh("ssh-keygen -q -t ed25519 -N '' -f other; cat other.pub");
        let holder = |name: &str, key: &str| slapd::person(name, &[&format!("description: {}", key.trim())]);
        let crowd: String = (0..500).map(|number| holder(&format!("user{number}"), &others)).collect();
        let dora = holder("dora", &sandbox.read("client/dora.pub"));
        let mut directory = sandbox.slapd().entries(&crowd).entries(&dora).start();
        let login = if is_anonymous { String::new() } else { directory.service_account() };
        configure(&sandbox, &format!("{}{login}key_attribute = 'description'", directory.config()));
        sshd.try_sh("dora", "$SSH info").failure();

        let report = sandbox.gate(&["check"]).failure();
        directory.stop();
        sandbox.sh(&format!("echo '{}' | tee -a ../slapd*/slapd.conf", advice(&report, "limits ")));
        directory.start();

        assert_contains(sandbox.gate(&["check"]).success(), "501 users have an SSH key");
        sshd.sh("dora", "$SSH info");
    }
}

#[test]
fn check_names_what_the_units_protect_system_makes_read_only_until_its_advice_is_taken() {
    let sandbox = host(TEAM, "");
    sandbox.configure(
        "root = 'git'\naudit = '/etc/gate/audit.jsonl'\nssh.keys = '/etc/gate/keys'\n\
         [auth]\ntokens = '/etc/gate/tokens'\nself_service = true",
    );
    for unit in ["git-http-gate.service", "git-http-gate.socket"] {
        sandbox.write(unit, recipe(&format!("systemd/{unit}")));
    }
    let check_after = |steps: &str| {
        let script = format!(
            "mkdir -p layers; mount -t tmpfs layers layers; mkdir layers/etc layers/work
            mount -t overlay overlay -o lowerdir=/etc,upperdir=$PWD/layers/etc,workdir=$PWD/layers/work /etc
            mkdir /etc/gate; touch /etc/gate/tokens; chown -R --reference . /etc/gate
            cp git-http-gate.s* /etc/systemd/system; cd /etc/systemd/system
            {steps}
            $GATE check || echo failed"
        );
        as_root_with_own_mounts(&sandbox, &script)
    };
    let enable = "systemctl --root / enable git-http-gate.socket";

    let unused = check_after("");
    assert_contains(&unused, "warning: audit: under git-http-gate.service, ProtectSystem");
    assert_lacks(&unused, "failed");

    let in_use = check_after(enable);
    for key in ["audit", "auth.tokens", "ssh.keys"] {
        assert_contains(&in_use, &format!("problem: {key}: under git-http-gate.service, ProtectSystem"));
    }

    let line = advice(&in_use, "ReadWritePaths=");
    let mended = check_after(&format!(
        "{enable}; mkdir git-http-gate.service.d; printf '[Service]\\n{line}\\n' >git-http-gate.service.d/override.conf"
    ));
    assert_lacks(&mended, "ProtectSystem");
    assert_lacks(&mended, "failed");
}
