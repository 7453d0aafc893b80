//! The real `go get`. A module's path cannot hold a port, so a relay stands in as the proxy for https.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;

use super::*;

const HOST: &str = "git.example.com";

/// Answers each CONNECT with a tunnel to `server`, whatever it names, until a client sends nothing.
fn relay(listener: &TcpListener, server: SocketAddr) {
    let pour = |mut from: TcpStream, mut to: TcpStream| {
        let _ = io::copy(&mut from, &mut to);
        let _ = to.shutdown(Shutdown::Both);
    };
    for mut client in listener.incoming().map(Result::unwrap) {
        if BufReader::new(&client).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).count()
            == 0
        {
            return;
        }
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        let server = TcpStream::connect(server).unwrap();
        let (their_client, their_server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
        thread::spawn(move || pour(their_client, their_server));
        thread::spawn(move || pour(server, client));
    }
}

#[test]
fn go_gets_a_package_of_a_public_module_and_with_a_token_of_a_private_one() {
    let sandbox = team("");
    configure_also(&sandbox, &format!("url = 'https://{HOST}/git'"));
    for name in ["handbook", "team/app"] {
        let module = format!("module {HOST}/git/{name}\n");
        commit(
            &sandbox,
            &format!("{name}.git"),
            &[("go.mod", &module), ("tree/deep/a.go", "package deep\n")],
        );
    }
    sandbox.sh(&format!(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={HOST} \
         -addext subjectAltName=DNS:{HOST} -keyout tls.key -out tls.pem"
    ));
    let (port, client) = (Port::reserve(), sandbox.path("client").display().to_string());
    let tls = format!(
        "listen {} ssl; ssl_certificate {client}/tls.pem; ssl_certificate_key {client}/tls.key;",
        port.address
    );
    let _site = sandbox.site(Front::Nginx).directives(&tls).start();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = listener.local_addr().unwrap();
    let relay = thread::spawn(move || relay(&listener, port.address));

    sandbox.write("client/mine/go.mod", "module mine\n");
    let go = |script: &str| {
        sandbox.try_sh(&format!(
            "export https_proxy=http://{proxy} http_proxy=http://{proxy} GOPROXY=direct GOSUMDB=off GOFLAGS=-modcacherw
            export SSL_CERT_FILE=$HOME/tls.pem GIT_SSL_CAINFO=$HOME/tls.pem; cd mine; {script}"
        ))
    };
    go(&format!("go get {HOST}/git/handbook/tree/deep")).success();
    assert_contains(go(&format!("go get {HOST}/git/team/app/tree/deep")).failure(), "401");

    let token = sandbox.gate(&["token", "create", "bob", "--read-only"]).success();
    go(&example(".Sh GO MODULES").replace("TOKEN", &token)).success();
    let required = sandbox.read("client/mine/go.mod");
    assert_contains(&required, &format!("{HOST}/git/handbook v0.0.0-"));
    assert_contains(&required, &format!("{HOST}/git/team/app v0.0.0-"));

    drop(TcpStream::connect(proxy).unwrap());
    relay.join().unwrap();
}

#[test]
fn the_tag_names_the_repository_as_the_package_spells_it() {
    let sandbox = team("");
    for (target, name) in
        [("/handbook", "handbook"), ("/handbook/v2/x/", "handbook"), ("/team/app.git/x", "team/app.git")]
    {
        let html = sandbox.cgi(&page("bob", &format!("{target}?go-get=1"))).expect(200);
        let tag = format!(
            "name=\"go-import\" content=\"git.example.test/git/{name} git http://git.example.test/git/{name}\""
        );
        assert_contains(html, &tag);
    }
    sandbox.cgi(&page("bob", "/?go-get=1")).expect(404);
}
