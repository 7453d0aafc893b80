//! What the cache needs of the machine around it. Each test changes a private view of the file system.

use std::process::Command;

use crate::common::cache::*;
use crate::harness::*;

const MANUAL: &str = include_str!("../../../man/git-http-gate-cache.7");

/// Runs `script` as root, with mounts of its own and the gate on its `PATH`.
fn as_root(sandbox: &Sandbox, script: &str) -> Output {
    let mut command = Command::new(if is_root() { "env" } else { "sudo" });
    command.args(["unshare", "--mount", "env", "-i"]);
    command.args(sandbox.server_environment().iter().map(|(name, value)| format!("{name}={value}")));
    command.args(["sh", "-euc", &format!("PATH=$PWD:$PATH\n{script}")]).current_dir(sandbox.path(""));
    Process::spawn(&mut command).finish()
}

/// The commands of the timer's service and of the manual's line for cron.
fn expiry_commands() -> [String; 2] {
    let unit = recipe("systemd/git-http-gate-expire.service");
    let timer = unit.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/bin/"));
    let cron = MANUAL.lines().find_map(|line| line.strip_prefix("*/5 * * * * root "));
    [timer, cron].map(|command| command.unwrap().to_owned())
}

fn age(sandbox: &Sandbox, files: &str) {
    sandbox.sh(&format!("touch -m -d '55 minutes ago' $SANDBOX/{files}"));
}

#[test]
fn the_timer_and_the_manuals_cron_line_expire_the_packs_of_an_idle_site() {
    at_once(expiry_commands(), |command| {
        let sandbox = Sandbox::new();
        let expire = || as_root(&sandbox, &format!("mount -t tmpfs empty /var/cache; {command}"));
        let unconfigured = expire();
        unconfigured.success();
        assert_eq!(unconfigured.text() + &sandbox.sh("ls -A ../tmp"), "");

        sandbox.configure("cache.dir = 'packs'");
        let requests = distinct_fetches(&sandbox.repo("app.git"), 2);
        sandbox.cgi(&requests[0]).pack();
        let old = cached_files(&sandbox, "packs", ".pack").remove(0);
        sandbox.cgi(&requests[1]).pack();
        age(&sandbox, &old.strip_prefix(sandbox.path("")).unwrap().to_string_lossy());

        assert_eq!(expire().success(), "");

        assert!(!old.exists());
        assert_eq!(cached_files(&sandbox, "packs", ".pack").len(), 1);
        assert_eq!(sandbox.sh("find ../packs ! -user $(id -u) -o ! -group $(id -g)"), "");
    });
}

#[test]
fn systemd_accepts_the_timer() {
    let sandbox = Sandbox::new();
    for name in ["git-http-gate-expire.timer", "git-http-gate-expire.service"] {
        let unit = recipe(&format!("systemd/{name}"));
        let program = sandbox.gate_program();
        sandbox.write(
            format!("units/{name}"),
            unit.replace("/usr/bin/git-http-gate", program.to_str().unwrap()),
        );
    }

    let verdict = sandbox.try_sh("systemd-analyze verify --man=no $SANDBOX/units/*");

    verdict.success();
    assert_lacks(verdict.text(), "git-http-gate");
}

#[test]
fn a_terminal_finds_the_packs_of_the_systemd_service() {
    let sandbox = Sandbox::new();
    let (folder, socket) = (sandbox.make_folder("service"), sandbox.path("socket"));
    let mut service = sandbox.gate_command(&["fastcgi", "--listen", &format!("unix:{}", socket.display())]);
    let gate = Resident::start(&sandbox, service.env("CACHE_DIRECTORY", folder), socket);
    gate.call(&fetch_main(&sandbox.repo("app.git"))).pack();
    assert_eq!(cached_files(&sandbox, "service", ".pack").len(), 1);

    let said = as_root(
        &sandbox,
        "mount -t tmpfs empty /var/cache; mkdir /var/cache/git-http-gate
        mount --bind service /var/cache/git-http-gate
        git-http-gate cache clear",
    );

    assert_contains(said.success(), "removed the packs in /var/cache/git-http-gate");
    assert_eq!(cached_files(&sandbox, "service", ".pack").len(), 0);
}

#[test]
fn folders_that_other_users_made_do_not_keep_packs_from_expiring() {
    let sandbox = Sandbox::new();
    sandbox.fastcgi(&[]).call(&fetch_main(&sandbox.repo("app.git"))).pack();
    age(&sandbox, "tmp/*/*");

    // Several, since a folder lists its entries in no fixed order.
    let said = as_root(
        &sandbox,
        "mount -t tmpfs empty /var/cache; chown root tmp; chmod 1777 tmp
        for user in $(seq 60001 60012); do install -d -o $user tmp/git-http-gate-packs-$user; done
        trap 'rmdir tmp/git-http-gate-packs-600[01]?' EXIT
        git-http-gate cache expire",
    );

    assert_eq!(said.failure().matches("not a private folder").count(), 12);
    assert_eq!(cached_files(&sandbox, "tmp", ".pack").len(), 0);
}

#[test]
fn a_machine_without_a_shell_serves_packs_uncached() {
    let sandbox = Sandbox::new();
    sandbox.configure("cache.dir = 'packs'");
    let request = fetch_main(&sandbox.repo("app.git"));
    sandbox.write("body", &request.body);
    let variables = request.cgi_variables(&sandbox.root());
    let variables: String =
        variables.iter().map(|(name, value)| format!(" {name}='{}'", value.display())).collect();

    let output = as_root(
        &sandbox,
        &format!(
            "mount --bind /dev/null /bin/sh
            {variables} setpriv --reuid $(stat -c %u git) --regid $(stat -c %g git) --clear-groups git-http-gate <body"
        ),
    );

    let reply = Reply::from_cgi(&output.stdout, output.stderr);
    assert_current(&sandbox, &request, &reply);
    assert_contains(&reply.stderr, "install a shell");
}
