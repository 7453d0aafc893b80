//! The Debian package that `contrib/debian/build` makes.

use std::path::Path;
use std::process::Command;

use crate::harness::{Port, Process, Sandbox, assert_contains, recipe};

fn build_command() -> Command {
    Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("contrib/debian/build"))
}

#[test]
fn the_package_holds_all_its_parts_and_serves_a_clone() {
    let sandbox = Sandbox::new();
    let mut build = build_command();
    build.arg("--binary").arg(sandbox.gate_program()).arg("--output").arg(sandbox.path("packages"));
    // Compressing a debug binary would take most of the test's time.
    let package = Process::spawn(build.env("DPKG_DEB_COMPRESSOR_TYPE", "none")).finish().success();
    sandbox.sh(&format!(
        "dpkg-deb --raw-extract {package} unpacked; cd unpacked; md5sum --quiet -c DEBIAN/md5sums"
    ));

    let control = sandbox.read("client/unpacked/DEBIAN/control");
    assert_contains(&control, concat!("Version: ", env!("CARGO_PKG_VERSION")));
    let depends = control.lines().find_map(|line| line.strip_prefix("Depends: ")).unwrap();
    assert!(depends.starts_with("git ") && depends.contains("libc6 (>= "), "{depends}");
    for line in sandbox.sh(&format!("dpkg-deb --contents {package}")).lines() {
        let is_ours_alone =
            ["drwxr-xr-x", "-rwxr-xr-x", "hrwxr-xr-x", "-rw-r--r--", "lrwxrwxrwx"].contains(&&line[..10]);
        assert!(is_ours_alone && line.contains(" root/root "), "{line}");
    }

    let installed = |path: &str| sandbox.read(format!("client/unpacked/usr/{path}"));
    for unit in ["git-http-gate.service", "git-http-gate.socket", "git-http-gate-expire.service"] {
        assert_eq!(installed(&format!("lib/systemd/system/{unit}")), recipe(&format!("systemd/{unit}")));
    }
    for name in [
        "nginx/fastcgi.conf",
        "nginx/upstream.conf",
        "apache/cgi.conf",
        "apache/suexec.cgi",
        "haproxy/fastcgi.cfg",
    ] {
        assert_eq!(installed(&format!("share/git-http-gate/{name}")), recipe(name));
        assert_eq!(installed(&format!("share/doc/git-http-gate/contrib/{name}")), recipe(name));
    }
    for completions in [
        "bash-completion/completions/git-http-gate",
        "zsh/vendor-completions/_git-http-gate",
        "fish/vendor_completions.d/git-http-gate.fish",
    ] {
        assert_contains(installed(&format!("share/{completions}")), "metrics-listen");
    }
    for name in ["README.md", "docs/security.md", "copyright", "LICENSE-MIT", "LICENSE-APACHE"] {
        assert!(!installed(&format!("share/doc/git-http-gate/{name}")).is_empty());
    }
    assert_contains(sandbox.sh("mandoc unpacked/usr/share/man/man1/git-http-gate.1.gz"), "GIT-HTTP-GATE(1)");

    sandbox.sh("cd unpacked/usr; cmp bin/git-http-gate lib/git-http-gate/git-http-backend");

    let timers =
        sandbox.sh("export DPKG_ROOT=$PWD/unpacked DPKG_MAINTSCRIPT_PACKAGE=git-http-gate; cd unpacked
        for parent in etc var/cache var/lib var/log; do mkdir -p $parent/git-http-gate; done
        DEBIAN/postinst configure; find etc -type l | sort
        DEBIAN/postrm purge; echo purged; find etc -type l");
    let link = |name| format!("etc/systemd/system/timers.target.wants/git-http-gate-{name}.timer");
    assert_eq!(timers, format!("{}\n{}\npurged", link("expire"), link("upkeep")));

    // lintian may take longer than the harness waits.
    let mut lintian = sandbox.command("lintian");
    let findings = String::from_utf8(lintian.arg(&package).output().unwrap().stdout).unwrap();
    let errors: Vec<_> = findings.lines().filter(|line| line.starts_with("E: ")).collect();
    let is_of_this_build = |line: &&str| line.contains("root@localhost") || line.contains("no-compression");
    assert!(!errors.is_empty() && errors.iter().all(is_of_this_build), "{findings}");

    let repo = sandbox.repo("app.git");
    let port = Port::reserve();
    let mut serve = sandbox.command(sandbox.path("client/unpacked/usr/bin/git-http-gate"));
    let _gate = Process::listening(serve.args(["serve", "git", "--listen", &port.address.to_string()]));
    sandbox.sh(&format!("git clone -q http://{}/app.git", port.address));
    assert_eq!(sandbox.sh("git -C app rev-parse HEAD"), repo.id("main"));
}

#[test]
fn the_build_says_what_is_wrong_with_its_arguments() {
    for (arguments, cause) in [
        (&["--fast"][..], "usage: "),
        (&["--binary"], "needs a file"),
        (&["--binary", "/no/such/file"], "is not a file"),
        (&["--binary", "/bin/true"], "is not git-http-gate"),
    ] {
        assert_contains(Process::spawn(build_command().args(arguments)).finish().failure(), cause);
    }
}
