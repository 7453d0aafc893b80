//! A real sshd on loopback, whose keys have the gate as their forced command.

use std::fs::{self, Permissions};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;
use std::process::Command;

use super::{Output, Port, Process, Sandbox, run};

pub struct Sshd<'a> {
    sandbox: &'a Sandbox,
    folder: PathBuf,
    process: Process,
    port: Port,
    syslog: UnixDatagram,
}

impl Sandbox {
    /// Gives each of `users` a key to the one account `git`. The configuration must name `root`.
    #[track_caller]
    pub fn sshd(&self, users: &[&str]) -> Sshd<'_> {
        self.sshd_with(users, "")
    }

    /// The same with further lines in `sshd_config`.
    #[track_caller]
    pub fn sshd_with(&self, users: &[&str], settings: &str) -> Sshd<'_> {
        self.start_sshd(self.fresh_path("sshd"), users, settings)
    }

    /// Makes a key for each of `users` in `client/USER.pub`, and lets in what `authorized-keys` finds.
    #[track_caller]
    pub fn sshd_asking_the_gate(&self, users: &[&str]) -> Sshd<'_> {
        // sshd runs only a program that is root's.
        let (gate, config) = (self.gate_program(), self.path("config.toml"));
        let folder = self.fresh_path("sshd");
        let syslog = format!("GIT_HTTP_GATE_SYSLOG={}/log", folder.display());
        let command = format!("/usr/bin/env {syslog} {} --config {}", gate.display(), config.display());
        let lines =
            format!("AuthorizedKeysCommand {command} authorized-keys %t %k\nAuthorizedKeysCommandUser git");
        let sshd = self.start_sshd(folder, users, &lines);
        self.write(sshd.folder.join("authorized_keys"), "");
        for user in users {
            self.write(format!("client/{user}.pub"), self.read(sshd.folder.join(format!("key-{user}.pub"))));
        }
        sshd
    }

    #[track_caller]
    fn start_sshd(&self, folder: PathBuf, users: &[&str], settings: &str) -> Sshd<'_> {
        let folder = self.make_folder(folder);
        let mut sshd = Sshd::prepare(self, folder, users, settings);
        let address = sshd.port.address;
        sshd.process.wait_for("listen", |_| TcpStream::connect(address).is_ok());
        sshd
    }
}

impl<'a> Sshd<'a> {
    fn prepare(sandbox: &'a Sandbox, folder: PathBuf, users: &[&str], settings: &str) -> Self {
        let (port, shown) = (Port::reserve(), folder.display());
        let new_key = |name: &str| {
            sandbox
                .sh(&format!("cd {shown} && ssh-keygen -q -t ed25519 -N '' -f '{name}' && cat '{name}.pub'"))
        };
        let (gate, config) = (sandbox.gate_program(), sandbox.path("config.toml"));
        let authorize = |user: &&str| {
            let key = new_key(&format!("key-{user}"));
            format!(
                "restrict,command=\"{} --config {} ssh '{user}'\" {key}\n",
                gate.display(),
                config.display()
            )
        };
        sandbox.write(folder.join("authorized_keys"), users.iter().map(authorize).collect::<String>());
        sandbox.write(folder.join("known_hosts"), format!("gate {}\n", new_key("host")));

        let syslog = UnixDatagram::bind(folder.join("log")).unwrap();
        syslog.set_nonblocking(true).unwrap();
        fs::set_permissions(folder.join("log"), Permissions::from_mode(0o666)).unwrap();

        let mut environment = sandbox.server_environment();
        environment.push(("GIT_HTTP_GATE_SYSLOG", format!("{shown}/log")));
        let environment: String =
            environment.iter().map(|(name, value)| format!(" \"{name}={value}\"")).collect();
        let server_config = format!(
            "ListenAddress {}
            HostKey {shown}/host
            AuthorizedKeysFile {shown}/authorized_keys
            AuthenticationMethods publickey
            {settings}
            PidFile none
            # The folder for temporary files is writable by all.
            StrictModes no
            MaxStartups 100
            AcceptEnv GIT_PROTOCOL
            SetEnv{environment}\n",
            port.address
        );
        let client_config = format!(
            "HostKeyAlias gate
            UserKnownHostsFile {shown}/known_hosts
            Port {}
            IdentitiesOnly yes
            BatchMode yes
            LogLevel ERROR
            # The default exchange takes longer than all the rest of a session.
            KexAlgorithms curve25519-sha256\n",
            port.address.port()
        );
        sandbox.write(folder.join("ssh_config"), client_config);

        // Without privileges sshd can log in only its own user, who may have no shell, or start-up
        // files that print. nss_wrapper shows it a plain account with the same ids instead.
        let ids = sandbox.sh("echo $(id -u):$(id -g)");
        let account = format!("git:x:{ids}::{}:/bin/sh\n", sandbox.path("home").display());
        let mut command = sandbox.command("/usr/sbin/sshd");
        command
            .args(["-D", "-e", "-f"])
            .arg(sandbox.write(folder.join("sshd_config"), server_config))
            .env("LD_PRELOAD", "libnss_wrapper.so")
            .env("NSS_WRAPPER_PASSWD", sandbox.write(folder.join("passwd"), account))
            .env("NSS_WRAPPER_GROUP", sandbox.write(folder.join("group"), ""));
        Self { sandbox, process: Process::spawn(&mut command), folder, port, syslog }
    }

    /// As [`Sandbox::script`], with `user`'s key. `$URL` is where the repositories are, `$HOST` goes
    /// before the colon of git's short form, and `$SSH` runs its argument on the server.
    pub fn script(&self, user: &str, script: &str) -> Command {
        let ssh = format!("ssh -F {0}/ssh_config -i {0}/key-{user}", self.folder.display());
        let host = format!("git@{}", self.port.address.ip());
        let mut command = self.sandbox.script(script);
        command
            .env("URL", format!("ssh://{host}"))
            .env("SSH", format!("{ssh} {host}"))
            .env("HOST", host)
            .env("GIT_SSH_COMMAND", ssh);
        command
    }

    #[track_caller]
    pub fn try_sh(&self, user: &str, script: &str) -> Output {
        run(&mut self.script(user, script))
    }

    #[track_caller]
    pub fn sh(&self, user: &str, script: &str) -> String {
        self.try_sh(user, script).success()
    }

    /// What the gate has sent to syslog since the last call. The kernel keeps only a few entries.
    pub fn take_log(&self) -> String {
        let (mut log, mut entry) = (String::new(), [0; 8192]);
        while let Ok(length) = self.syslog.recv(&mut entry) {
            log += &format!("{}\n", String::from_utf8_lossy(&entry[..length]));
        }
        log
    }
}

impl Drop for Sshd<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- sshd's log\n{}--- the gate's log\n{}", self.process.stderr(), self.take_log());
        }
    }
}
