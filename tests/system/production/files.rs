//! Files on their way to a client, which a resident gate does not hold in memory.

use std::fs::File;
use std::io::Read;

use super::daemon::{Daemon, KINDS, Kind};
use crate::harness::fastcgi::{END_REQUEST, STDIN, record};
use crate::harness::{Request, Sandbox};

const PACK: &str = "app.git/objects/pack/pack-0123456789012345678901234567890123456789.pack";

#[test]
fn files_of_any_size_arrive_whole_over_one_kept_connection() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let (mut connection, mut random) = (gate.connect(), fastrand::Rng::with_seed(1));
    // Around the least that is sent without a copy, a record's content, and a step of the count.
    for size in [0, 1, 8191, 8192, 65_528, 65_529, 65_528 + 8192, 1 << 20, (3 << 20) + 1] {
        let content: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(size).collect();
        sandbox.write(format!("git/{PACK}"), &content);
        let reply = connection.call(&Request::get(&format!("/{PACK}")));
        assert!(reply.status == 200 && reply.body == content, "{size} bytes");
    }
}

#[test]
fn a_file_that_shrinks_while_it_is_sent_cuts_the_reply() {
    /// Half of it is more than the sockets hold.
    const SIZE: u64 = 128 << 20;
    for kind in KINDS {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        let file = File::options().write(true).open(sandbox.write(format!("git/{PACK}"), "")).unwrap();
        file.set_len(SIZE).unwrap();
        let gate = Daemon::start(&sandbox, kind);
        let mut request = gate.head(&Request::get(&format!("/{PACK}")));
        if kind == Kind::FastCgi {
            request.extend(record(STDIN, 1, b"", 0));
        }

        let (mut stream, mut received) = (gate.connect(&request), Vec::new());
        stream.read_exact(&mut [0]).unwrap();
        file.set_len(SIZE / 2 + 1000).unwrap();
        stream.read_to_end(&mut received).unwrap();

        assert!((received.len() as u64) < SIZE * 3 / 4, "{kind:?}");
        assert!(!received.ends_with(&record(END_REQUEST, 1, &[0; 8], 0)), "the reply passes for whole");
        gate.await_log("cannot read a file");
        gate.call(&Request::ls_refs("app.git")).expect(200);
    }
}
