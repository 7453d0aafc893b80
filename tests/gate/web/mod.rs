//! The pages, cgit, and what tools get of a site that has them.

mod account;
mod browser;
mod cgit;
mod cgit_content;
mod cgit_limits;
mod cgit_secrets;
mod cors;
mod front_page;
mod go;
mod routes;
mod visits;

use crate::harness::*;

const CGIT: &str = "cgit = '/usr/lib/cgit/cgit.cgi'\n";
const MANUAL: &str = include_str!("../../../man/git-http-gate-web.7");
const ANONYMOUS: &str = "-";
/// The fronts that a browser is driven through.
const FRONTS: [Front; 2] = [Front::Nginx, Front::ApacheCgi];

const ACL: &str = "\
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

/// What only alice may learn of `payroll`, besides its name.
const SECRETS: [&str; 3] = ["Salaries of", "wages.txt", "one million"];

/// Four repositories under [`ACL`], and two users whose passwords are their names followed by `pw`.
fn team(web_keys: &str) -> Sandbox {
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
fn configure(sandbox: &Sandbox, web_keys: &str) {
    sandbox.configure(&format!(
        "root = 'git'\nexport_all = true\nacl = 'acl'\nssh.keys = 'keys'\n\
         [auth]\nhtpasswd = 'htpasswd'\ntokens = 'tokens'\nself_service = true\n\
         [web]\nenabled = true\n{web_keys}"
    ));
}

/// Adds keys above the configuration's first table.
fn configure_also(sandbox: &Sandbox, keys: &str) {
    sandbox.configure(&format!("{keys}\n{}", sandbox.read("config.toml")));
}

/// Adds files to `main`, in one commit.
fn commit(sandbox: &Sandbox, repo: &str, files: &[(&str, &str)]) {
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
fn page(user: &str, target: &str) -> Request {
    let request = Request::get(target).header("Accept", "text/html,*/*");
    let request = request.var("HTTP_HOST", "git.example.test");
    if user == ANONYMOUS { request } else { request.login(user, &format!("{user}pw")) }
}

/// Each text that lies between `start` and the next `end`.
fn all_between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split_once(end).unwrap().0).collect()
}

/// The names on a front page.
fn listed(html: &str) -> Vec<&str> {
    all_between(html, "/\"><bdi>", "</bdi></a>")
}

/// The first example in a section of the manual.
fn example(heading: &str) -> &'static str {
    all_between(MANUAL.split_once(heading).unwrap().1, ".Bd -literal -offset indent\n", ".Ed")[0]
}

/// All that a client can tell two replies apart by.
fn visible(reply: &Reply) -> (u16, Vec<(String, String)>, String) {
    (reply.status, reply.headers.iter().filter(|(name, _)| name != "date").cloned().collect(), reply.text())
}
