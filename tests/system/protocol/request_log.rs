//! The one line that the resident fronts write for each request.

use crate::common::protocol::*;
use crate::harness::*;

#[test]
fn a_text_line_has_the_same_fields_and_no_secret() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        let site = sandbox.site(front).start();
        let request =
            Request::ls_refs("app.git").header("Authorization", "Bearer hush").header("Cookie", "hush");

        let bytes = site.call(&request).body.len();

        let line = &request_lines(|| site.log(), 1)[0].replace('"', "");
        for field in [
            "id=",
            "user=",
            "repository=app ",
            "service=upload-pack",
            "status=200",
            &format!("bytes={bytes} "),
            "ms=",
        ] {
            assert_contains(line, field);
        }
        assert_lacks(site.log(), "hush");
    });
}

#[test]
fn a_web_server_s_log_stays_empty_when_all_is_well() {
    at_once([Front::ApacheCgi, Front::ApacheProxyFcgi, Front::Nginx, Front::LighttpdCgi], |front| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git").pushable();
        let site = sandbox.site(front).start();
        site.call(&Request::get("/app.git/HEAD")).expect(200);
        // lighttpd's first line can come after its first answer.
        if front == Front::LighttpdCgi {
            wait_until("lighttpd logs its start", || site.server_log().contains("server started"));
        }
        let at_start = site.server_log();

        site.sh("git clone $URL/app.git; cd app; git commit --allow-empty -m more; git push; git fetch");
        assert_eq!(site.server_log(), at_start);

        site.call(&Request::get("/missing/HEAD")).refusal(404);
        wait_until("the web server logs the cause", || site.server_log().contains("Not a git repository"));
    });
}
