//! How long the front page takes on a large site.

use crate::growth::copy_folder;
use crate::harness::{Front, Request};
use crate::report::{Report, median};
use crate::stage::{Stage, run, settle, timed};

const GOAL: f64 = 0.3;

/// Teams have ten repositories and a block of rules each. The caller may read them all.
pub fn front_page(stage: &Stage, report: &mut Report) {
    let (sandbox, count) = (&stage.sandbox, stage.scale.of(10_000));
    let model = sandbox.repo("page-model.git");
    model.sh("git gc -q && rm -r info");
    let mut acl = String::from("repo **\n  read alice\n");
    for number in 0..count {
        let path = sandbox.path(format!("listed/team-{}/app-{number}.git", number / 10));
        copy_folder(sandbox, &model.path, &path);
        sandbox.write(path.join("description"), format!("The service with the number #{number}.\n"));
        if number % 10 == 0 {
            acl += &format!("repo team-{}/**\n  write user-{number}\n  protect main\n", number / 10);
        }
    }
    sandbox.write("acl", acl);
    sandbox.write("htpasswd", sandbox.sh("htpasswd -nbBC 4 alice secret"));
    sandbox.configure("acl = 'acl'\nauth.htpasswd = 'htpasswd'\nweb.enabled = true\n");
    run(&mut sandbox.script("sync -f ."));
    settle();

    for (front, served) in [(Front::Nginx, "nginx, FastCGI"), (Front::ApacheCgi, "Apache, CGI")] {
        let root = sandbox.path("listed");
        let site = sandbox.site(front).edit_recipe("/srv/git", root.to_str().unwrap()).start();
        for (work, target, rows) in
            [("the front page", "/", 50), ("a search of descriptions", "/?q=%2377.", 1)]
        {
            let request = Request::get(target).login("alice", "secret");
            let time_once = |_| {
                let (seconds, reply) = timed(|| site.call(&request));
                assert_eq!(reply.expect(200).matches("class=\"name\"").count(), rows);
                seconds
            };
            let samples: Vec<f64> = (0..3 * stage.scale.rounds).map(time_once).collect();
            report.duration(&format!("{work}, {count} repositories; {served}"), median(&samples), GOAL);
        }
    }
}
