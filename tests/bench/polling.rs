//! Small requests, as from machines that ask whether anything has changed.

use crate::client::Load;
use crate::harness::{Request, Site, pkt};
use crate::report::{Report, Target};
use crate::stage::{Both, CACHE_OFF, Stage, alternate, run};

const CONNECTIONS: usize = 8;

pub fn discovery(repo: &str) -> Request {
    Request::discovery(repo, "git-upload-pack").v2()
}

pub fn capabilities(stage: &Stage, report: &mut Report) {
    let request = discovery(stage.project().name);
    report.target("v2 capabilities", &rates(stage, &stage.sites(""), request), Target::Rate(12.0));
}

pub fn cached_listing(stage: &Stage, report: &mut Report) {
    let request = listing(stage);
    report.target(
        "v2 `ls-refs`, 500 packed refs",
        &rates(stage, &stage.sites(""), request),
        Target::Rate(10.0),
    );
}

/// As a repository is between two runs of `git gc`. Each loose ref and folder of objects costs a `stat`.
pub fn untidy_listing(stage: &Stage, report: &mut Report) {
    let script = r#"git clone -q --bare $ROOT/$0 $ROOT/untidy.git; cd $ROOT/untidy.git
        for number in $(seq 100); do echo "update refs/heads/loose-$number main~$number"; done | git update-ref --stdin
        for number in $(seq 0 255); do mkdir objects/$(printf %02x $number); done"#;
    run(stage.sandbox.script(script).arg(stage.project().name));
    let samples = rates(stage, &stage.sites(""), Request::ls_refs("untidy.git"));
    report.target("the same, with 100 loose refs and 256 object folders", &samples, Target::RateAlone);
}

pub fn uncached_listing(stage: &Stage, report: &mut Report) {
    let request = listing(stage);
    report.target(
        "`ls-refs` with the cache off",
        &rates(stage, &stage.sites(CACHE_OFF), request),
        Target::Rate(1.6),
    );
}

pub fn listing_with_login(stage: &Stage, report: &mut Report) {
    let request = listing(stage);
    let users = stage.sandbox.write("htpasswd", stage.sandbox.sh("htpasswd -nbBC 10 alice secret") + "\n");
    stage.sandbox.write("acl", "repo **\nread @authenticated\n");
    let guard = format!("auth_basic Git; auth_basic_user_file {};", users.display());
    let sites = Both {
        peer: stage.peer().directives(&guard).start(),
        gate: stage.gate("acl = 'acl'\nauth.htpasswd = 'htpasswd'\n"),
    };
    for site in [&sites.peer, &sites.gate] {
        site.call(&request).expect(401);
        site.call(&request.clone().login("alice", "wrong")).expect(401);
    }
    let samples = rates(stage, &sites, request.login("alice", "secret"));
    report.target("`ls-refs` with a bcrypt cost 10 login", &samples, Target::Rate(100.0));
}

fn listing(stage: &Stage) -> Request {
    let request = Request::ls_refs(stage.project().name);
    assert_eq!(
        pkt::payloads(&stage.right_answer(&request)).len(),
        stage.project().refs + 1,
        "the refs and HEAD"
    );
    request
}

fn rates(stage: &Stage, sites: &Both<Site>, request: Request) -> Both<Vec<f64>> {
    let expected = stage.right_answer(&request);
    let load = Load::new(&[request], expected);
    load.warm_up(sites.peer.address);
    load.warm_up(sites.gate.address);
    alternate(stage.scale.rounds, |side| load.rate(sites.of(side).address, CONNECTIONS, stage.scale.window))
}
