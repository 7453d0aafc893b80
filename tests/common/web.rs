//! A site with pages, and the requests and forms that a browser sends it.

use crate::harness::*;

pub const MANUAL: &str = include_str!("../../man/git-http-gate-web.7");
pub const ANONYMOUS: &str = "-";
pub const ACL: &str = "\
repo handbook
    read @anyone
    write alice
repo team/app
    force alice
    read bob
repo payroll
    write alice
repo bob/notes
    write bob
";

/// Four repositories under [`ACL`], and two users whose passwords are their names followed by `pw`.
pub fn team(web_keys: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, description) in [
        ("handbook", "How we work, for anyone to read"),
        ("team/app", "The shop and its API"),
        ("payroll", "Salaries of the whole team"),
    ] {
        sandbox.repo(&format!("{name}.git"));
        sandbox.write(format!("git/{name}.git/description"), format!("{description}\n"));
    }
    sandbox.empty_repo("bob/notes.git", "--bare");
    commit(&sandbox, "payroll.git", &[("wages.txt", "one million\n")]);
    sandbox.write("htpasswd", "alice:{PLAIN}alicepw\nbob:{PLAIN}bobpw\n");
    sandbox.write("acl", ACL);
    sandbox.write("tokens", "");
    sandbox.make_folder("keys");
    configure(&sandbox, web_keys);
    sandbox
}

/// `web_keys` go under `[web]`, and may open further tables.
pub fn configure(sandbox: &Sandbox, web_keys: &str) {
    sandbox.configure(&format!(
        "root = 'git'\nexport_all = true\nacl = 'acl'\nssh.keys = 'keys'\n\
         [auth]\nhtpasswd = 'htpasswd'\ntokens = 'tokens'\nself_service = true\n\
         [web]\nenabled = true\n{web_keys}"
    ));
}

/// Adds files to `main`, in one commit.
pub fn commit(sandbox: &Sandbox, repo: &str, files: &[(&str, &str)]) {
    let work = sandbox.fresh_path("work");
    sandbox.sh(&format!("git clone -q $ROOT/{repo} {}", work.display()));
    for (name, content) in files {
        sandbox.write(work.join(name), content);
    }
    sandbox.sh(&format!(
        "cd {}; git add .; git commit -qm 'Add files'; git push -q origin HEAD:main",
        work.display()
    ));
}

/// What a browser sends for `target`, with the right password for `user`.
pub fn page(user: &str, target: &str) -> Request {
    let request = Request::get(target).header("Accept", "text/html,*/*");
    let request = request.var("HTTP_HOST", "git.example.test");
    if user == ANONYMOUS { request } else { request.login(user, &format!("{user}pw")) }
}

/// Each text that lies between `start` and the next `end`.
pub fn all_between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split_once(end).unwrap().0).collect()
}

/// The names on a front page.
pub fn listed(html: &str) -> Vec<&str> {
    all_between(html, "/\"><bdi>", "</bdi></a>")
}

/// The first example in a section of the manual.
pub fn example(heading: &str) -> &'static str {
    all_between(MANUAL.split_once(heading).unwrap().1, ".Bd -literal -offset indent\n", ".Ed")[0]
}

/// All that a client can tell two replies apart by.
pub fn visible(reply: &Reply) -> (u16, Vec<(String, String)>, String) {
    (reply.status, reply.headers.iter().filter(|(name, _)| name != "date").cloned().collect(), reply.text())
}

pub const OPEN_SITE: &str = "web.enabled = true\n";

pub const ACCOUNT_PAGE: &str = "/-/account";

/// A form as the browser of `user` would send it, after it was shown the page by `call`.
pub fn form(call: impl Fn(&Request) -> Reply, user: &str, fields: &str) -> Request {
    let shown = call(&page(user, ACCOUNT_PAGE));
    let html = shown.expect(200);
    let cookie = shown.header("Set-Cookie").unwrap().split(';').next().unwrap();
    let stamp = all_between(&html, "name=\"stamp\" value=\"", "\"")[0];
    let mut request = page(user, ACCOUNT_PAGE).header("Content-Type", "application/x-www-form-urlencoded");
    request.method = "POST".into();
    request.header("Cookie", &format!("other=1; {cookie}")).body(format!("stamp={stamp}&{fields}"))
}

pub fn make_token(call: impl Fn(&Request) -> Reply, user: &str, fields: &str) -> String {
    let html = call(&form(&call, user, &format!("action=create-token&{fields}"))).expect(200);
    all_between(&html, "id=\"secret\">", "<")[0].into()
}
