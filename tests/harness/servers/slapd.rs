//! A real OpenLDAP server on loopback.
//!
//! It starts with alice and bob under [`PEOPLE`] and the service account [`READER`], each with a
//! password that is its name followed by `pw`, and with these groups under [`GROUPS`]:
//!
//! | Group | Lists | As |
//! |---|---|---|
//! | `devs` | alice | `member` |
//! | `all` | `devs`, bob | `member` |
//! | `unix` | alice | `memberUid` |

use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;

use rustix::process::Signal;

use super::{Port, Process, Sandbox, process_table, wait_until};

pub const BASE: &str = "dc=example,dc=test";
pub const PEOPLE: &str = "ou=people,dc=example,dc=test";
pub const GROUPS: &str = "ou=groups,dc=example,dc=test";
pub const READER: &str = "cn=reader,dc=example,dc=test";
const ADMIN: &str = "cn=admin,dc=example,dc=test";

/// The DN of the [`person`] called `name`.
pub fn user_dn(name: &str) -> String {
    format!("uid={name},{PEOPLE}")
}

pub fn group_dn(name: &str) -> String {
    format!("cn={name},{GROUPS}")
}

/// One LDIF record.
pub fn entry(dn: &str, attributes: &[&str]) -> String {
    format!("dn: {dn}\n{}\n\n", attributes.join("\n"))
}

/// A user whose password is `{name}pw`, with further `attributes`.
pub fn person(name: &str, attributes: &[&str]) -> String {
    let own =
        format!("objectClass: inetOrgPerson\nuid: {name}\ncn: {name}\nsn: Test\nuserPassword: {name}pw");
    entry(&user_dn(name), &[&[own.as_str()], attributes].concat())
}

/// A `groupOfNames` that lists these DNs.
pub fn group(name: &str, members: &[&str]) -> String {
    let members: String = members.iter().map(|dn| format!("\nmember: {dn}")).collect();
    entry(&group_dn(name), &[&format!("objectClass: groupOfNames\ncn: {name}{members}")])
}

pub struct SlapdBuilder<'a> {
    sandbox: &'a Sandbox,
    settings: String,
    access: String,
    overlays: String,
    entries: String,
    has_tls: bool,
}

impl Sandbox {
    pub fn slapd(&self) -> SlapdBuilder<'_> {
        let entries = [
            entry(BASE, &["objectClass: domain", "dc: example"]),
            entry(PEOPLE, &["objectClass: organizationalUnit", "ou: people"]),
            entry(GROUPS, &["objectClass: organizationalUnit", "ou: groups"]),
            entry(READER, &["objectClass: person", "cn: reader", "sn: Test", "userPassword: readerpw"]),
            person("alice", &["mail: alice@example.test"]),
            person("bob", &["mail: bob@example.test"]),
            group("devs", &[&user_dn("alice")]),
            group("all", &[&group_dn("devs"), &user_dn("bob")]),
            entry(
                &group_dn("unix"),
                &["objectClass: posixGroup", "cn: unix", "gidNumber: 5000", "memberUid: alice"],
            ),
        ];
        SlapdBuilder {
            sandbox: self,
            settings: String::new(),
            access: String::new(),
            overlays: String::new(),
            entries: entries.concat(),
            has_tls: false,
        }
    }
}

impl<'a> SlapdBuilder<'a> {
    /// Adds a global line to `slapd.conf`.
    pub fn setting(mut self, line: &str) -> Self {
        self.settings += &format!("{line}\n");
        self
    }

    /// Adds an `access` line ahead of the one that lets everybody read.
    pub fn access(mut self, rule: &str) -> Self {
        self.access += &format!("access {rule}\n");
        self
    }

    /// Adds an overlay to the database: its name, and its settings on further lines.
    pub fn overlay(mut self, text: &str) -> Self {
        self.overlays += &format!("overlay {text}\n");
        self
    }

    pub fn entries(mut self, ldif: &str) -> Self {
        self.entries += ldif;
        self
    }

    /// Offers StartTLS and ldaps, with a certificate for 127.0.0.1 from a CA of this server's own.
    pub fn tls(mut self) -> Self {
        self.has_tls = true;
        self
    }

    #[track_caller]
    pub fn start(mut self) -> Slapd<'a> {
        let sandbox = self.sandbox;
        let folder = sandbox.fresh_path("slapd");
        sandbox.make_folder(folder.join("db"));
        let place = folder.display();
        if self.has_tls {
            sandbox.sh(&format!(
                "cd {place}
                make='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
                $make -subj /CN=test-ca -keyout ca.key -out ca.pem
                $make -subj /CN=directory -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
                    -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
            ));
            self = self.setting(&format!("TLSCertificateFile {place}/server.pem"));
            self = self.setting(&format!("TLSCertificateKeyFile {place}/server.key"));
        }

        let schemas = ["core", "cosine", "inetorgperson", "nis"];
        // An indented line would continue the one before it.
        let config = [
            &schemas.map(|name| format!("include /etc/ldap/schema/{name}.schema")).join("\n"),
            "modulepath /usr/lib/ldap",
            "moduleload back_mdb",
            "moduleload memberof",
            "threads 4",
            &self.settings,
            "database mdb",
            &format!("suffix {BASE}\nrootdn {ADMIN}\nrootpw adminpw\ndirectory {place}/db"),
            "dbnosync",
            "access to attrs=userPassword by anonymous auth by * none",
            &self.access,
            "access to * by * read\n",
            &self.overlays,
        ];
        sandbox.write(folder.join("slapd.conf"), config.join("\n"));
        sandbox.write(folder.join("entries.ldif"), &self.entries);
        sandbox.write(folder.join("reader.secret"), "readerpw\n");
        sandbox.sh(&format!("slapadd -q -f {place}/slapd.conf -l {place}/entries.ldif"));

        let tls_port = self.has_tls.then(Port::reserve);
        let mut slapd = Slapd { sandbox, folder, port: Port::reserve(), tls_port, process: None };
        slapd.start();
        slapd
    }
}

pub struct Slapd<'a> {
    sandbox: &'a Sandbox,
    folder: PathBuf,
    /// The ports stay reserved while the server is stopped, so that nothing else answers there.
    port: Port,
    tls_port: Option<Port>,
    process: Option<Process>,
}

impl Slapd<'_> {
    pub fn address(&self) -> SocketAddr {
        self.port.address
    }

    #[track_caller]
    pub fn tls_address(&self) -> SocketAddr {
        self.tls_port.as_ref().expect("this server was built without tls()").address
    }

    pub fn ca_file(&self) -> PathBuf {
        self.folder.join("ca.pem")
    }

    /// The gate's `[auth.ldap]` table for anonymous searches without TLS. More keys can follow it.
    pub fn config(&self) -> String {
        format!("[auth.ldap]\nurl = 'ldap://{}/{PEOPLE}?uid'\ngroup_base = '{GROUPS}'\n", self.address())
    }

    /// The keys of `[auth.ldap]` that make the gate search as [`READER`].
    pub fn service_account(&self) -> String {
        format!("bind_dn = '{READER}'\nbind_password_file = '{}/reader.secret'\n", self.folder.display())
    }

    /// Starts a stopped server again, with the same ports and entries.
    #[track_caller]
    pub fn start(&mut self) {
        assert!(self.process.is_none(), "slapd is running already");
        let address = self.address();
        let mut urls = format!("ldap://{address}/");
        urls.extend(self.tls_port.as_ref().map(|port| format!(" ldaps://{}/", port.address)));
        let mut command = self.sandbox.command("slapd");
        command.args(["-d", "stats", "-h", &urls, "-f"]).arg(self.folder.join("slapd.conf"));
        let mut process = Process::spawn(&mut command);
        process.wait_for("start", |slapd| {
            slapd.stderr().contains("slapd starting") && TcpStream::connect(address).is_ok()
        });
        self.process = Some(process);
    }

    /// Returns once the server has exited.
    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.signal(Signal::CONT);
        }
    }

    /// Until [`Self::thaw`], connections are accepted by the kernel and never answered.
    #[track_caller]
    pub fn freeze(&mut self) {
        self.running().signal(Signal::STOP);
        let id = self.running().id();
        wait_until("slapd has stopped", || process_table::is_stopped(id));
    }

    #[track_caller]
    pub fn thaw(&mut self) {
        self.running().signal(Signal::CONT);
    }

    /// Applies LDIF change records; one without a `changetype` adds an entry.
    #[track_caller]
    pub fn modify(&self, ldif: &str) {
        let file = self.sandbox.write(self.sandbox.fresh_path("changes"), ldif);
        let (address, file) = (self.address(), file.display());
        self.sandbox.sh(&format!("ldapmodify -a -x -H ldap://{address} -D {ADMIN} -w adminpw -f {file}"));
    }

    /// One line or more for each operation that was answered since the last start.
    #[track_caller]
    pub fn log(&self) -> String {
        // The log arrives through a pipe: once a search of our own is in it, so is all before.
        let mark = self.sandbox.fresh_path("mark").file_name().unwrap().display().to_string();
        self.sandbox
            .try_sh(&format!("ldapsearch -x -H ldap://{} -b {BASE} -s base '(cn={mark})'", self.address()));
        let process = self.process.as_ref().expect("slapd is stopped");
        wait_until("slapd logs a search", || process.stderr().contains(&format!("(cn={mark})")));
        process.stderr()
    }

    /// How often a password was tried for `dn` since the last start.
    #[track_caller]
    pub fn binds(&self, dn: &str) -> usize {
        self.log().matches(&format!("BIND dn=\"{dn}\" method=")).count()
    }

    #[track_caller]
    fn running(&mut self) -> &mut Process {
        self.process.as_mut().expect("slapd is stopped")
    }
}

impl Drop for Slapd<'_> {
    fn drop(&mut self) {
        if let Some(process) = self.process.as_ref().filter(|_| std::thread::panicking()) {
            eprintln!("--- slapd's log\n{}", process.stderr());
        }
        self.stop();
    }
}
