//! The configuration file: where it is found, what its basic keys do, and what a mistake does.

use super::UPLOAD_PACK;
use crate::harness::*;

/// A request from a server that says nothing about repositories.
fn bare_request(repo: &str) -> Request {
    Request::discovery(repo, UPLOAD_PACK).without_var("GIT_PROJECT_ROOT").without_var("GIT_HTTP_EXPORT_ALL")
}

#[test]
fn root_and_export_all_stand_in_for_the_server_s_variables() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    sandbox.repo("other/own.git");
    let file = sandbox.write("etc/site.toml", "root = '../git'");
    let request = |repo| bare_request(repo).var("GIT_HTTP_GATE_CONFIG", &file);

    sandbox.cgi(&request("app.git")).refusal(404);
    sandbox.write(&file, "root = '../git'\nexport_all = true");
    assert_contains(sandbox.cgi(&request("app.git")).expect(200), "refs/heads/main");

    let elsewhere = |repo| request(repo).var("GIT_PROJECT_ROOT", sandbox.path("git/other"));
    sandbox.cgi(&elsewhere("own.git")).expect(200);
    sandbox.cgi(&elsewhere("app.git")).refusal(404);
}

#[test]
fn each_site_of_one_gate_may_name_its_own_file_unless_the_flag_names_one() {
    let sandbox = Sandbox::new();
    let [one, two] = ["one", "two"].map(|site| {
        sandbox.repo(&format!("{site}/{site}.git"));
        sandbox.write(format!("{site}.toml"), format!("root = 'git/{site}'\nexport_all = true"))
    });
    let statuses = |gate: &Resident, file| {
        ["one", "two"].map(|repo| gate.call(&bare_request(repo).var("GIT_HTTP_GATE_CONFIG", file)).status)
    };

    let gate = sandbox.fastcgi(&[]);
    assert_eq!(statuses(&gate, &one), [200, 404]);
    assert_eq!(statuses(&gate, &two), [404, 200]);

    assert_eq!(statuses(&sandbox.fastcgi(&["--config", "one.toml"]), &two), [200, 404]);
}

#[test]
fn a_mistake_refuses_every_request_until_it_is_mended() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let (gate, site) = (sandbox.fastcgi(&[]), sandbox.serve(&[]));
    let request = Request::discovery("app.git", UPLOAD_PACK);
    let config = "$SANDBOX/config.toml";

    for (mistake, cause) in [
        (format!("printf '\\nexport_al = true' >{config}"), "config.toml:2: unknown field `export_al`"),
        (format!("echo 'root = /srv' >{config}"), "config.toml:1"),
        (format!("echo 'limits.push_size = \"big\"' >{config}"), "config.toml:1"),
        (format!("echo 'limits.requests = 0' >{config}"), "config.toml:1"),
        (format!("rm {config}"), "No such file"),
        (format!("chmod 0 {config}"), "Permission denied"),
    ] {
        sandbox.sh(&mistake);
        for reply in [sandbox.cgi(&request), gate.call(&request)] {
            assert_lacks(reply.refusal(500), "config.toml");
            assert_contains(reply.stderr, cause);
        }
        site.call(&request).refusal(500);
        assert_contains(sandbox.gate(&["check"]).failure(), cause);

        sandbox.sh(&format!("rm -f {config}; touch {config}"));
        assert_eq!([gate.call(&request).status, site.call(&request).status], [200, 200]);
    }
}

#[test]
fn a_mistake_stops_serve_from_starting_but_fastcgi_may_have_other_sites() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    sandbox.configure("nonsense = 1");

    assert_contains(sandbox.gate(&["serve", "--listen", "127.0.0.1:0"]).failure(), "config.toml:1");

    let (gate, head) = (sandbox.fastcgi(&[]), Request::get("/app.git/HEAD"));
    assert_contains(gate.log(), "config.toml:1");
    gate.call(&head).refusal(500);
    gate.call(&head.var("GIT_HTTP_GATE_CONFIG", sandbox.write("other.toml", ""))).expect(200);
}

#[test]
fn git_is_the_configured_one_else_that_of_the_exec_path_else_that_on_the_path() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let real = sandbox.git.exec_path.display();
    for place in ["configured", "exec", "path"] {
        sandbox.write_script(
            format!("{place}/git"),
            &format!("export GIT_USER_AGENT={place}; exec {real}/git \"$@\""),
        );
    }
    let request = Request::discovery("app.git", UPLOAD_PACK).var("PATH", sandbox.path("path"));
    let with_exec_path = request.clone().var("GIT_EXEC_PATH", sandbox.path("exec"));
    let without = request.without_var("GIT_EXEC_PATH");

    assert_contains(sandbox.cgi(&with_exec_path).expect(200), "agent=exec");
    assert_contains(sandbox.cgi(&without).expect(200), "agent=path");
    assert_contains(sandbox.cgi(&without.without_var("PATH")).expect(200), "agent=git/");
    sandbox.configure("git = 'configured/git'");
    assert_contains(sandbox.cgi(&with_exec_path).expect(200), "agent=configured");

    sandbox.configure("git = 'missing/git'");
    for reply in [sandbox.cgi(&with_exec_path), sandbox.fastcgi(&[]).call(&with_exec_path)] {
        assert_contains(reply.refusal(500), "git");
        assert_contains(reply.stderr, "missing/git");
    }
}
