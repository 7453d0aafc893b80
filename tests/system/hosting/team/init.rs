//! `init` for the system's site. The guide's test takes that site through its whole life.

use super::*;

/// `refused TEXT` expects `init` to fail with TEXT, and to leave everything as it was.
const PRELUDE: &str = r#"
apt install ./target/debian/*.deb
init() { git-http-gate init --user alice --url https://git.example.com/git --password-stdin <password; }
state() {
    find /srv /etc/ssh /etc/systemd /etc/git-http-gate /var/*/git-http-gate \
        -printf '%p %u %g %m\n' -type f -exec md5sum {} \; | sort
    cat /etc/passwd /etc/group
}
refused() {
    state >before
    if init 2>said; then exit 1; fi
    cat said
    grep -qF "$1" said
    state | diff before -
}
"#;

fn on_a_machine(script: &str) -> String {
    let sandbox = Sandbox::new();
    machine::build_package(&sandbox);
    machine::run(&sandbox, &format!("{PRELUDE}{script}"))
}

#[test]
fn the_systems_site_passes_check_changes_no_other_login_and_is_made_once() {
    let said = on_a_machine(
        r#"
        echo 'MaxAuthTries 2' >/etc/ssh/sshd_config.d/later.conf
        others() { sshd -T -C user=daemon,host=localhost,addr=127.0.0.1; }
        others >others
        (umask 077; init)
        others | diff others -
        git-http-gate check | tee findings
        if grep -E '^(warning|problem)' findings; then exit 1; fi
        grep url /etc/git-http-gate/config.toml
        refused '/etc/git-http-gate holds acl'
        if grep userdel said; then exit 1; fi

        # The account's own authorized_keys would lead to its shell.
        install -D -o git alice.pub /var/lib/git-http-gate/.ssh/authorized_keys
        if ssh -o BatchMode=yes git@git.example.com true; then exit 1; fi
        git-http-gate key add alice alice.pub
        ssh git@git.example.com token create >token
        "#,
    );
    for part in [
        "made the account git\n",
        "enabled git-http-gate.socket\nreloaded sshd\n",
        "git-http-gate key add alice FILE.pub",
        "\nurl = \"https://git.example.com/git\"\nurl = \"git@git.example.com\"\n",
    ] {
        assert_contains(&said, part);
    }
}

#[test]
fn init_takes_over_no_account_and_no_site_that_runs_without_a_configuration() {
    on_a_machine(
        r#"
        useradd --comment gitolite git
        refused 'the account git exists'
        if grep userdel said; then exit 1; fi
        userdel git

        git init -q --bare /srv/git/app.git
        refused '/srv/git holds app.git'
        rm -r /srv/git

        systemctl enable git-http-gate.socket
        refused 'git-http-gate.socket is enabled'
        systemctl disable git-http-gate.socket

        echo 'ScriptAlias /git/ /usr/bin/git-http-gate/' >/etc/apache2/conf-enabled/git.conf
        refused 'a web server uses the gate, at /etc/apache2/conf-enabled/git.conf:1'
        rm /etc/apache2/conf-enabled/git.conf

        git-http-gate serve /mnt >serving &
        until [ -s serving ]; do sleep 0.1; done
        refused "a gate is running, as process $!"
        kill $! && wait $!

        # A block that was written ahead of time is no site yet.
        echo 'include /usr/share/git-http-gate/nginx/fastcgi.conf;' >/etc/nginx/snippets/git.conf
        init
        "#,
    );
}

#[test]
fn an_init_that_fails_or_is_killed_can_be_tried_again() {
    on_a_machine(
        r#"
        mkdir -p /etc/systemd/system/sockets.target.wants
        ln -s /dev/null /etc/systemd/system/sockets.target.wants/other.socket
        echo 'start git-http-gate.socket' >/run/failing
        refused 'Job failed'
        rm /run/failing

        echo 'NoSuchKeyword yes' >/etc/ssh/sshd_config.d/a.conf
        refused "sshd's configuration has a mistake"
        printf 'Match User git\nAuthenticationMethods any\n' >/etc/ssh/sshd_config.d/a.conf
        refused 'sshd would not apply `AuthenticationMethods publickey`'
        rm /etc/ssh/sshd_config.d/a.conf
        if grep '^reload ssh' /run/systemctl.log; then exit 1; fi

        mkdir killer
        printf '#!/bin/sh\n[ $1 != enable ] || kill -KILL $PPID\n' | install /dev/stdin killer/systemctl
        if (PATH=$PWD/killer:$PATH; init); then exit 1; fi
        refused 'cut short'
        sed '1,/cut short/d' said | sh -ex
        init
        "#,
    );
}
