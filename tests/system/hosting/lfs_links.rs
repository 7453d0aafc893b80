//! The links in a batch reply lead back to the gate, under TLS and any prefix.

use serde_json::Value;

use super::lfs::{assert_links_lead_to, commit_large_files};
use super::*;
use crate::common::lfs::*;

const PREFIX: &str = "/code/all.repos";

/// A host with files to push, and a certificate that its clients trust.
fn host_with_certificate() -> Sandbox {
    let sandbox = host(ACL, ENABLED);
    sandbox.empty_repo("team/app.git", "--bare");
    commit_large_files(&sandbox);
    sandbox.sh(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=gate \
            -addext subjectAltName=IP:127.0.0.1 -keyout ../tls.key -out ../tls.pem
        git config --global http.sslCAInfo $SANDBOX/tls.pem",
    );
    sandbox
}

fn push_and_clone(sandbox: &Sandbox, base: &str) {
    assert_links_lead_to(sandbox, &format!("https://{base}/team/app.git"));
    let trace = sandbox.sh(&format!(
        "export GIT_TRACE=1; exec 2>&1
        git -C work push https://alice:{PASSWORD}@{base}/team/app.git main
        git clone https://bob:{PASSWORD}@{base}/team/app.git copy; cmp work/big.bin copy/big.bin"
    ));
    for method in ["PUT", "GET"] {
        assert_contains(&trace, &format!("HTTP: {method} https://{base}/team/app.git/info/lfs/objects/"));
    }
}

fn nginx_tls(sandbox: &Sandbox, port: &Port) -> String {
    let files = sandbox.path("tls");
    format!(
        "listen {} ssl; ssl_certificate {1}.pem; ssl_certificate_key {1}.key;",
        port.address,
        files.display()
    )
}

#[test]
fn links_are_right_behind_every_recipe_under_tls_and_another_prefix() {
    use Front::*;
    at_once(Front::ALL.into_iter().filter(|&front| front != Serve), |front| {
        let sandbox = host_with_certificate();
        let (port, files) = (Port::reserve(), sandbox.path("tls"));
        let (address, files) = (port.address, files.display());
        let mut moved = recipe(front.recipe().unwrap());
        for before in [" ", "^", "\"", "("] {
            moved = moved.replace(&format!("{before}/git"), &format!("{before}{PREFIX}"));
        }

        let site = sandbox.site(front).recipe(&moved);
        let site = match front {
            Nginx => site.directives(&nginx_tls(&sandbox, &port)),
            LighttpdCgi | LighttpdFastCgi => site.directives(&format!(
                "server.modules += (\"mod_openssl\")
                # Git 2.39 fails with an HTTP/2 framing error, also against git-http-backend, if lighttpd
                # closes the idle connection just as the pre-push hook ends. Its default is five seconds.
                server.max-keep-alive-idle = 600
                $SERVER[\"socket\"] == \"{address}\" {{
                    ssl.engine = \"enable\"
                    ssl.pemfile = \"{files}.pem\"
                    ssl.privkey = \"{files}.key\"
                }}"
            )),
            Caddy => {
                let secure =
                    format!("https://{address} {{\nbind {}\ntls {files}.pem {files}.key", address.ip());
                let (_, second_site) = moved.split_once("git.example.com {").unwrap();
                site.recipe(&format!("{moved}\n{secure}{second_site}"))
            }
            _ => site.directives(&format!(
                "LoadModule ssl_module /usr/lib/apache2/modules/mod_ssl.so
                SSLEngine on
                SSLCertificateFile {files}.pem
                SSLCertificateKeyFile {files}.key"
            )),
        };
        let site = site.start();

        // Apache speaks TLS on the site's own port, the others on a second one.
        let address = if matches!(front, Nginx | LighttpdCgi | LighttpdFastCgi | Caddy) {
            address
        } else {
            site.address
        };
        wait_until("TLS is served", || std::net::TcpStream::connect(address).is_ok());
        push_and_clone(&sandbox, &format!("{address}{PREFIX}"));
    });
}

#[test]
fn links_are_right_for_serve_behind_a_tls_proxy() {
    at_once(["", PREFIX], |prefix| {
        let sandbox = host_with_certificate();
        let gate = sandbox.site(Front::Serve).flags(&["--trust-proxy", "127.0.0.1"]).start();
        let port = Port::reserve();
        let location = format!(
            "location {prefix}/ {{
                proxy_pass {}/;
                proxy_set_header Host $http_host;
                proxy_set_header X-Forwarded-Proto $scheme;
                client_max_body_size 0;
            }}",
            gate.url()
        );
        let _proxy =
            sandbox.site(Front::Nginx).recipe(&location).directives(&nginx_tls(&sandbox, &port)).start();
        let base = format!("{}{prefix}", port.address);
        // A proxy that strips a prefix leaves no trace of it.
        if !prefix.is_empty() {
            configure(&sandbox, &format!("{ENABLED}\nlfs.url = 'https://{base}/'"));
        }

        push_and_clone(&sandbox, &base);
    });
}

#[test]
fn links_follow_what_the_web_server_says() {
    let sandbox = host(ACL, ENABLED);
    sandbox.repo("app.git");
    const NGINX: (&str, &str) = ("SERVER_SOFTWARE", "nginx/1.22.1");
    let cases: [(&[(&str, &str)], &str); 11] = [
        (&[NGINX, ("HTTP_HOST", "[::1]"), ("SERVER_PORT", "81")], "http://[::1]:81/git"),
        (&[NGINX, ("HTTP_HOST", "example.test"), ("SERVER_PORT", "80")], "http://example.test/git"),
        (
            &[
                NGINX,
                ("HTTP_HOST", "example.test"),
                ("SERVER_PORT", "81"),
                ("HTTP_X_FORWARDED_PROTO", "https, http"),
            ],
            "https://example.test/git",
        ),
        (&[("HTTP_HOST", "example.test"), ("SERVER_PORT", "8080")], "http://example.test/git"),
        (&[("HTTP_HOST", "example.test"), ("SERVER_PORT", "80")], "http://example.test/git"),
        (
            &[("HTTP_HOST", "example.test"), ("SERVER_PORT", "443"), ("HTTPS", "on")],
            "https://example.test/git",
        ),
        (&[("HTTP_HOST", "example.test"), ("HTTPS", "off")], "http://example.test/git"),
        (
            &[("HTTP_HOST", "example.test:8443"), ("SERVER_PORT", "443"), ("REQUEST_SCHEME", "https")],
            "https://example.test:8443/git",
        ),
        (&[("HTTP_HOST", "[::1]:81"), ("SERVER_PORT", "81")], "http://[::1]:81/git"),
        (&[("SERVER_NAME", "example.test"), ("SERVER_PORT", "81")], "http://example.test:81/git"),
        (
            &[("HTTP_HOST", "example.test"), ("REQUEST_URI", "/a%20b/app.git/info/lfs/objects/batch?x=/y")],
            "http://example.test/a%20b",
        ),
    ];
    for (variables, base) in cases {
        let request = batch("app.git", "upload", &[(&oid(b"x"), 1)]).login("alice", PASSWORD);
        let request = variables.iter().fold(request, |request, (name, value)| request.var(name, value));

        let reply: Value = serde_json::from_str(&sandbox.cgi(&request).expect(200)).unwrap();

        let expected = format!("{base}/app.git/info/lfs/objects/{}/1/git-receive-pack", oid(b"x"));
        let link = &reply["objects"][0]["actions"]["upload"];
        assert_eq!(link["href"], expected, "{variables:?}");
        assert!(link["header"].is_null(), "{link}");
    }
}
