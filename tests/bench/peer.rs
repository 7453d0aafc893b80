//! Measures the gate beside fcgiwrap and git-http-backend, and prints Markdown tables.
//!
//! `cargo bench` runs every row, and `cargo bench -- WORD...` those whose name holds a word.
//! `cargo test --bench peer` runs them on tiny inputs, which only shows that they work.
//! An invalid reply from either side ends the run; a missed target is only reported.

#[allow(dead_code, unused_imports, reason = "the benchmark needs few of the servers")]
#[path = "../harness/servers/mod.rs"]
mod harness;

mod backup;
mod busy;
mod client;
mod content;
mod growth;
mod history;
mod lfs;
mod listing;
mod never_slower;
mod ordinary;
mod pages;
mod polling;
mod report;
mod review;
mod stage;
mod transfers;

use std::time::Instant;
use std::{env, process};

use report::Report;
use stage::{Scale, Stage};

type Row = fn(&Stage, &mut Report);

const ROWS: [(&str, Row); 34] = [
    ("ordinary", ordinary::fetches),
    ("busy-nginx", busy::one_commit),
    ("busy-cgi", busy::under_cgi),
    ("busy-ssh", busy::over_ssh),
    ("busy-own-commits", busy::own_commits),
    ("never-hits", busy::never_hits),
    ("fast-forwards", busy::fast_forwards),
    ("stalled-clients", busy::stalled_clients),
    ("ls-remote", busy::listings_under_cgi),
    ("capabilities", polling::capabilities),
    ("ls-refs-cached", polling::cached_listing),
    ("ls-refs-untidy", polling::untidy_listing),
    ("ls-refs-uncached", polling::uncached_listing),
    ("ls-refs-login", polling::listing_with_login),
    ("shallow-clones", transfers::shallow_clones),
    ("uncached-clone", transfers::uncached_clone),
    ("push", transfers::big_push),
    ("durable", transfers::durable_pushes),
    ("git-clone", transfers::whole_clones),
    ("lfs-download", lfs::download),
    ("lfs-content", content::checks),
    ("slower-new-tags", never_slower::new_tags),
    ("slower-other-refs", never_slower::other_refs),
    ("slower-lock", never_slower::unrelated_lock),
    ("slower-uploads", never_slower::counted_uploads),
    ("front-page", pages::front_page),
    ("check", review::check),
    ("repo-list", listing::repo_list),
    ("backup", backup::second_run),
    ("growth-repositories", growth::repositories),
    ("growth-users", growth::users),
    ("growth-acl", growth::acl_blocks),
    ("growth-packed-refs", growth::packed_refs),
    ("growth-loose-refs", growth::loose_refs),
];

fn main() {
    let (flags, words): (Vec<_>, Vec<_>) = env::args().skip(1).partition(|word| word.starts_with('-'));
    if flags == [stage::STOPWATCH] {
        return stage::stopwatch(&words[0]);
    }
    if let Some(word) = words.iter().find(|word| !ROWS.iter().any(|(name, _)| name.contains(*word))) {
        eprintln!("no row is called {word:?}; there are: {}", ROWS.map(|(name, _)| name).join(", "));
        process::exit(2);
    }

    // Cargo passes this flag under `cargo bench` only.
    let stage =
        Stage::new(if flags.iter().any(|flag| flag == "--bench") { Scale::FULL } else { Scale::TINY });
    let mut report = Report::new(&stage.sandbox);
    for (name, row) in ROWS {
        if words.is_empty() || words.iter().any(|word| name.contains(word)) {
            let start = Instant::now();
            row(&stage, &mut report);
            eprintln!("{name} took {:.0?}", start.elapsed());
        }
    }
    report.print(stage.project_if_made());
}
