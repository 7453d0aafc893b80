//! nginx with `contrib/nginx/upstream.conf`, in front of gates that the test owns.

use std::net::{SocketAddr, TcpStream};

use crate::harness::{Port, Process, Sandbox, recipe};

pub struct Balancer {
    process: Process,
    port: Port,
}

impl Balancer {
    #[track_caller]
    pub fn start(sandbox: &Sandbox, gates: &[SocketAddr]) -> Self {
        let (port, folder) = (Port::reserve(), sandbox.make_folder(sandbox.fresh_path("nginx")));
        let (address, place) = (port.address, folder.display());
        let temporary = ["client_body", "fastcgi", "proxy", "scgi", "uwsgi"]
            .map(|kind| format!("{kind}_temp_path {place}/{kind};\n"))
            .concat();
        let (upstream, location) = (upstream(gates), location(sandbox));
        let config = format!(
            "daemon off;
            pid {place}/nginx.pid;
            error_log stderr;
            events {{}}
            http {{
                access_log off;
                {temporary}
                {upstream}
                server {{
                    listen {address};
                    add_header Gate $upstream_addr always;
                    {location}
                }}
            }}\n"
        );
        let config = sandbox.write(folder.join("nginx.conf"), config);
        let mut process = Process::spawn(sandbox.command("nginx").args(["-e", "stderr", "-c"]).arg(config));
        process.wait_for("listen", |_| TcpStream::connect(address).is_ok());
        Self { process, port }
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address
    }
}

impl Drop for Balancer {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.process.stderr();
            eprintln!("--- the end of nginx's log, last line first");
            log.lines().rev().take(10).for_each(|line| eprintln!("{line}"));
        }
    }
}

/// The recipe, with `gates` in place of all its example servers.
fn upstream(gates: &[SocketAddr]) -> String {
    let mut gates = gates.iter();
    let with_our_gate = |line: &str| match line.trim_start().strip_prefix("server ") {
        Some(_) => gates.next().map(|gate| format!("server {gate};\n")),
        None => Some(format!("{line}\n")),
    };
    recipe("nginx/upstream.conf").lines().filter_map(with_our_gate).collect()
}

/// `fastcgi.conf`, changed as the comment in `upstream.conf` says.
fn location(sandbox: &Sandbox) -> String {
    let advice = recipe("nginx/upstream.conf");
    let new_lines = advice.lines().filter_map(|line| line.strip_prefix("#     fastcgi_"));
    let new_lines: String = new_lines.map(|line| format!("fastcgi_{line}\n")).collect();
    let (original, old_line) = (recipe("nginx/fastcgi.conf"), "fastcgi_pass unix:/run/git-http-gate.sock;");
    assert!(original.contains(old_line));
    original.replace(old_line, &new_lines).replace("/srv/git", sandbox.root().to_str().unwrap())
}
