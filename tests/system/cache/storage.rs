//! Where packs are kept, how much of them and how long, and what happens when the disk fails.

use crate::common::cache::*;
use crate::harness::*;

#[test]
fn processes_that_write_at_once_stay_within_the_size_together() {
    let sandbox = Sandbox::new();
    sandbox.configure("cache = { dir = 'packs', size = '2MiB' }");
    let requests = distinct_fetches(&heavy_repo(&sandbox, "app.git", 600_000), 18);

    at_once(requests.chunks(3), |requests| {
        for request in requests {
            assert!(sandbox.cgi(request).pack().len() > 600_000);
            // Under the ledger's lock, so that no file is counted together with its replacement.
            let sizes =
                sandbox.sh("cd ../packs/*; flock ledger find . -ignore_readdir_race -type f -printf '%s\\n'");
            assert!(sizes.lines().map(|size| size.parse::<u64>().unwrap()).sum::<u64>() <= 2 << 20);
        }
    });
}
