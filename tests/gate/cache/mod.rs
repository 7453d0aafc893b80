//! The caches of listings and packs, the login cache, and the cap on making packs.

mod freshness;
mod neighbours;
mod packs;
mod prefixes;
mod queue;
mod replies;
mod restored;
mod sharing;
mod storage;

use std::fs;
use std::net::SocketAddr;

use crate::common::cache::*;
use crate::harness::*;

impl WatchedGit<'_> {
    /// Makes the gits that are held fail.
    fn abort(&self) {
        self.stop_holding();
        fs::rename(self.0.write("abort", "fail"), self.0.path("released")).unwrap();
    }
}

/// A FastCGI gate whose metrics can be read.
fn metered(sandbox: &Sandbox) -> Resident<'_> {
    sandbox.fastcgi(&["--metrics-listen", "127.0.0.1:0"])
}

#[track_caller]
fn metric(gate: &Resident, name: &str) -> usize {
    wait_until("the gate names its metrics listener", || gate.log().contains("metrics on http://"));
    let log = gate.log();
    let address: SocketAddr =
        log.split("metrics on http://").nth(1).unwrap().split('/').next().unwrap().parse().unwrap();
    let mut connection = http::Connection::open(address, "");
    connection.send(&Request::get("/metrics"));
    let page = connection.reply().expect(200);
    page.lines()
        .find_map(|line| line.strip_prefix(&format!("git_http_gate_{name} ")))
        .unwrap()
        .parse()
        .unwrap()
}

/// Waits until this many of the gate's requests are making a pack or waiting for another's.
#[track_caller]
fn wait_until_interested(gate: &Resident, count: usize) {
    wait_until("the requests have reached the cache", || {
        let links = fs::read_dir(format!("/proc/{}/fd", gate.process.id())).unwrap().flatten();
        let files = links.filter_map(|link| fs::read_link(link.path()).ok());
        files.filter(|file| file.extension().is_some_and(|extension| extension == "turn")).count() == count
    });
}

/// Sends a request and leaves its reply unread.
fn send(gate: &Resident, request: &Request) -> fastcgi::Connection {
    let mut connection = gate.connect();
    connection.send(request);
    connection
}
