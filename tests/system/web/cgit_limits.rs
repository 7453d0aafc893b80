//! cgit is bounded in number and time. A filter that waits stands in for a slow page.

use super::*;

const SLOW: &str = "/handbook.git/tree/file";

fn slow_site(limits: &str) -> Sandbox {
    let sandbox = team(&format!("{CGIT}cgit_config = 'cgitrc'\n[limits]\n{limits}\n"));
    let filter = "echo $$ >$SANDBOX/pid; mv $SANDBOX/pid $SANDBOX/started
        until [ -e $SANDBOX/go ]; do sleep 0.05; done; cat";
    sandbox.write("cgitrc", format!("source-filter={}\n", sandbox.write_script("filter", filter).display()));
    sandbox
}

fn runs_cgit(sandbox: &Sandbox) -> bool {
    let processes = format!("{:?}", process_table::inside(&sandbox.path("")));
    processes.contains("cgit.cgi") || processes.contains("/filter")
}

#[test]
fn pages_past_the_bound_are_refused_while_git_goes_on() {
    let sandbox = slow_site("pages = 1\nqueue = 0");
    let site = sandbox.site(Front::Nginx).start();
    let first = site.send(&page(ANONYMOUS, SLOW));
    wait_until("cgit runs", || sandbox.has("started"));

    let second = site.call(&page(ANONYMOUS, "/handbook.git/log/"));
    assert_contains(second.expect(503), "The server is busy");
    assert!(second.header("Retry-After").is_some());
    site.sh("git clone -q $URL/handbook.git");

    sandbox.write("go", "");
    assert_contains(first.reply().expect(200), "version 3");
    site.call(&page(ANONYMOUS, "/handbook.git/log/")).expect(200);
}

#[test]
fn a_slow_page_is_stopped_with_its_filters() {
    at_once(["page_time", "run_time"], |key| {
        let sandbox = slow_site(&format!("{key} = '1s'"));
        assert_contains(sandbox.cgi(&page(ANONYMOUS, SLOW)).expect(504), &format!("(limits.{key})"));
        assert!(!runs_cgit(&sandbox));
    });
}

#[test]
fn cgit_is_stopped_when_its_visitor_leaves() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = slow_site("page_time = '1h'");
        let site = sandbox.site(front).start();
        let visitor = site.send(&page(ANONYMOUS, SLOW));
        wait_until("cgit runs", || sandbox.has("started") && runs_cgit(&sandbox));
        drop(visitor);
        wait_until("cgit has ended", || !runs_cgit(&sandbox));
    });
}

#[test]
fn a_cgit_that_fails_or_is_no_cgit_gives_a_page_without_its_words() {
    let sandbox = team("cgit = 'broken'\n");
    for script in
        ["echo 'fatal: /srv/path' >&2; exit 128", "echo /srv/path", "printf 'Status: /srv/path\\n\\n'"]
    {
        sandbox.write_script("broken", script);
        let reply = sandbox.cgi(&page(ANONYMOUS, "/handbook.git/log/"));
        assert_contains(reply.expect(500), "the server&#39;s log has the cause");
        assert_lacks(reply.text(), "/srv/path");
        assert_contains(reply.stderr, "cgit");
    }
}
