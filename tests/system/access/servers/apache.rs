//! Apache's recipes for suexec, Kerberos and client certificates.

use std::net::TcpStream;
use std::process::Command;

use super::*;
use crate::harness::slapd::{group, user_dn};

const LOGINS_PAGE: &str = include_str!("../../../../man/git-http-gate-logins.7");

/// The example with this number in a subsection of the manual's page on logins.
fn example(heading: &str, number: usize) -> &'static str {
    let (_, section) = LOGINS_PAGE.split_once(&format!(".Ss {heading}\n")).unwrap();
    section.split(".Bd -literal -offset indent\n").nth(number).unwrap().split_once(".Ed").unwrap().0
}

fn load(module: &str) -> String {
    format!("LoadModule {module}_module /usr/lib/apache2/modules/mod_{module}.so\n")
}

/// Makes `NAME.pem` and `NAME.key` in the client's folder.
fn make_certificate(sandbox: &Sandbox, name: &str, arguments: &str) {
    sandbox.sh(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
            -keyout {name}.key -out {name}.pem {arguments}"
    ));
}

/// A site with TLS that its clients trust. The files of `/etc/apache2` are in the client's folder.
fn with_tls<'a>(sandbox: &'a Sandbox, front: Front, directives: &str) -> SiteBuilder<'a> {
    make_certificate(sandbox, "tls", "-subj /CN=gate -addext subjectAltName=IP:127.0.0.1");
    sandbox.sh("git config --global http.sslCAInfo ~/tls.pem; echo \"cacert = $HOME/tls.pem\" >.curlrc");
    let tls =
        "SSLEngine on\nSSLCertificateFile /etc/apache2/tls.pem\nSSLCertificateKeyFile /etc/apache2/tls.key";
    let text = format!("{}{tls}\n{directives}", load("ssl"));
    sandbox.site(front).directives(&text.replace("/etc/apache2", sandbox.path("client").to_str().unwrap()))
}

fn https(site: &Site) -> String {
    site.url().replace("http:", "https:")
}

#[test]
fn under_suexec_the_recipes_wrapper_brings_the_rules_and_pushes_belong_to_the_owner() {
    let sandbox = guarded(FOR_ALICE);
    let (port, folder) = (Port::reserve(), sandbox.path(""));
    let owner = sandbox.sh("stat -c '%U %G' .");
    sandbox.write_script("www/git/gate.cgi", &start::wrapper(&sandbox));
    let modules = ["mpm_prefork", "authz_core", "alias", "env", "cgi", "suexec"].map(load).concat();
    let site =
        recipe("apache/suexec.conf").replace("SuexecUserGroup git git", &format!("SuexecUserGroup {owner}"));
    let config = sandbox.write(
        "apache.conf",
        format!(
            "ServerRoot {folder:?}\nDefaultRuntimeDir .\nServerName localhost\nPidFile apache.pid\nErrorLog error.log
            Listen {}\nUser www-data\nGroup www-data\n{modules}<VirtualHost *>\n{site}</VirtualHost>\n",
            port.address
        ),
    );
    // suexec's folders are compiled in, so the sandbox's take their places in a private mount namespace.
    let script = "mount --bind www /var/www; mount --bind tmp /var/log/apache2
        apache2 -DNO_DETACH -f $0 & read -r _ || kill $!; wait";
    let mut command = Command::new(if is_root() { "env" } else { "sudo" });
    command.args(["unshare", "--mount", "sh", "-ec", script]).arg(config).current_dir(&folder);
    let mut apache = StopsAtEndOfInput(Process::spawn(&mut command));
    apache.0.wait_for("listen", |_| TcpStream::connect(port.address).is_ok());

    assert_no_wrong_password_gets_in(&sandbox, &format!("http://{}/git", port.address), "suexec");
    sandbox.sh(&format!(
        "git clone http://alice:alicepw@{}/git/app.git; git -C app push origin main:topic",
        port.address
    ));
    assert_eq!(sandbox.sh("stat -c '%U %G' $ROOT/app.git/refs/heads/topic"), owner);
}

/// A process of root's, which the tests may be unable to signal.
struct StopsAtEndOfInput(Process);

impl Drop for StopsAtEndOfInput {
    fn drop(&mut self) {
        self.0.close_stdin();
        self.0.finish();
    }
}

/// A KDC for EXAMPLE.TEST, with alice, bob and the web server's keytab. [`KERBEROS`] leads a script to it.
fn start_kdc(sandbox: &Sandbox, port: &Port) -> Process {
    let (address, folder) = (port.address, sandbox.path("client"));
    let folder = folder.display();
    sandbox.write(
        "krb5.conf",
        format!(
            "[libdefaults]
            default_realm = EXAMPLE.TEST
            default_ccache_name = {folder}/tickets
            dns_lookup_kdc = false
            dns_canonicalize_hostname = false
            qualify_shortname = \"\"
            udp_preference_limit = 1
            [realms]
            EXAMPLE.TEST = {{
                kdc = {address}
                kdc_listen = \"\"
                kdc_tcp_listen = {address}
                database_name = {folder}/principals
                key_stash_file = {folder}/stash
            }}\n"
        )
        .replace("    ", ""),
    );
    sandbox.sh(&format!(
        "{KERBEROS}; kdb5_util create -s -P master
        for user in alice bob; do kadmin.local addprinc -pw ${{user}}pw $user; done
        kadmin.local addprinc -randkey HTTP/127.0.0.1; kadmin.local ktadd -k http.keytab HTTP/127.0.0.1"
    ));
    let mut kdc = Process::spawn(&mut sandbox.script(&format!("{KERBEROS}; exec krb5kdc -n")));
    kdc.wait_for("listen", |_| TcpStream::connect(address).is_ok());
    kdc
}

const KERBEROS: &str = "export KRB5_CONFIG=$SANDBOX/krb5.conf KRB5_KDC_PROFILE=$SANDBOX/krb5.conf";

#[test]
fn a_kerberos_user_meets_deny_at_once_and_grants_once_the_realm_is_named() {
    let (sandbox, port) = (guarded(""), Port::reserve());
    let _kdc = start_kdc(&sandbox, &port);
    let slapd = sandbox.slapd().entries(&group("temps", &[&user_dn("bob")])).start();
    let site =
        with_tls(&sandbox, Front::ApacheCgid, &(load("auth_gssapi") + &recipe("apache/kerberos.conf")))
            .server_env("KRB5_CONFIG", sandbox.path("krb5.conf").to_str().unwrap())
            .server_env("KRB5RCACHEDIR", sandbox.path("tmp").to_str().unwrap())
            .start();
    let url = https(&site);
    sandbox.sh(example("Kerberos", 2));
    let as_user = |user: &str, script: &str| {
        sandbox.try_sh(&format!("{KERBEROS}; echo {user}pw | kinit {user}; {script}"))
    };
    let list = format!("git ls-remote {url}/app.git");

    for domains in ["", example("Kerberos", 1)] {
        sandbox.configure(&format!("acl = 'acl'\n{domains}{}", slapd.config()));
        for denied in ["bob", "@temps", "bob@EXAMPLE.TEST"] {
            sandbox.write("acl", format!("repo app\n read @authenticated\n deny {denied}\n"));
            as_user("alice", &list).success();
            assert_contains(as_user("bob", &list).failure(), "not found");
        }
        sandbox.write("acl", "repo app\n write @temps\n");
        assert_eq!(as_user("bob", &list).status.success(), !domains.is_empty());
    }

    let push = "head -c 3000000 /dev/urandom >large; git add .; git commit -qm large; git push";
    as_user("bob", &format!("git clone {url}/app.git; cd app; {push}")).success();
    assert_no_wrong_password_gets_in(&sandbox, &url, "Kerberos");
}

/// alice and bob have certificates from the site's CA, and `forged` has alice's name but not from there.
fn make_client_certificates(sandbox: &Sandbox) {
    make_certificate(sandbox, "client-ca", "-subj /CN=CA");
    for user in ["alice", "bob"] {
        make_certificate(
            sandbox,
            user,
            &format!("-subj /O=Shop/CN={user} -CA client-ca.pem -CAkey client-ca.key"),
        );
    }
    make_certificate(sandbox, "forged", "-subj /O=Shop/CN=alice");
}

#[test]
fn a_client_certificate_names_its_user_to_the_rules() {
    at_once([Front::ApacheCgid, Front::ApacheProxyFcgi, Front::ApacheFcgid], |front| {
        let sandbox = guarded(FOR_ALICE);
        sandbox.configure(RULES_ALONE);
        make_client_certificates(&sandbox);
        let site = with_tls(&sandbox, front, &recipe("apache/client-certificates.conf")).start();
        let url = https(&site);

        assert_eq!(statuses(&sandbox, &url, "--cert bob.pem --key bob.key -u alice:alicepw"), "404 404");
        for arguments in ["-u alice:alicepw", "--cert forged.pem --key forged.key"] {
            sandbox.try_sh(&format!("curl -f {arguments} {url}/app.git/HEAD")).failure();
        }
        sandbox.sh(&example("Client certificates", 1).replace("https://git.example.com", &url));
        sandbox.sh(&format!("git clone {url}/app.git; git -C app push origin main:topic"));
    });
}

#[test]
fn the_fixed_password_of_fake_basic_auth_lets_nobody_in_and_check_says_so() {
    let sandbox = guarded(MEMBERS_ONLY);
    let rehashed =
        sandbox.sh("htpasswd -nbB CN=bob,O=Shop password; htpasswd -nbd /O=Shop/CN=carol password");
    let own =
        "/O=Shop/CN=alice:xxj31ZMTZzkVA\ndave:$1$OXLyS...$Owx8s2/m9/gfkcRVXzgoE/\n/CN=erin:{PLAIN}secret";
    sandbox.write("htpasswd", format!("{own}\n{rehashed}\n"));

    let report = findings(&sandbox.gate(&["check"]));
    for name in ["/O=Shop/CN=alice", "CN=bob,O=Shop", "/O=Shop/CN=carol", "dave"] {
        for password in ["password", "password, of which DES reads eight letters"] {
            sandbox.cgi(&reading("app.git").login(name, password)).refusal(401);
        }
        let is_named = |line: &str| line.starts_with("problem: ") && line.contains(name);
        assert!(report.lines().any(is_named), "{report}");
    }
    sandbox.cgi(&reading("app.git").login("/CN=erin", "secret")).expect(200);
}

#[test]
fn fake_basic_auth_goes_on_working_while_apache_checks_it() {
    let sandbox = guarded("repo app\n write \"/O=Shop/CN=alice\"\n");
    sandbox.write("htpasswd", "/O=Shop/CN=alice:xxj31ZMTZzkVA\n");
    make_client_certificates(&sandbox);
    let directives = format!(
        "SSLCACertificateFile /etc/apache2/client-ca.pem\nSSLVerifyClient optional
        <Location /git/>
            SSLOptions +FakeBasicAuth +LegacyDNStringFormat
            AuthType Basic\nAuthName Git\nAuthUserFile {:?}\nRequire valid-user
        </Location>",
        sandbox.path("htpasswd")
    );
    let site = with_tls(&sandbox, Front::ApacheCgid, &directives).start();

    assert_eq!(statuses(&sandbox, &https(&site), "--cert alice.pem --key alice.key"), "200 200");
}
