//! People in Chromium, through nginx and through Apache's CGI.

use serde_json::json;

use super::browser::{Browser, ENTER, TAB};
use super::*;

const NAMES: &str = ".repositories .name";
const WITH_LOOKS: &str = "cgit = '/usr/lib/cgit/cgit.cgi'\ncgit_config = 'cgitrc'\n";

/// A browser in which `user` has logged in, at the front page.
fn browser_of(user: &str, sandbox: &Sandbox, root: &str) -> Browser {
    let browser = Browser::start(sandbox);
    browser.open(&format!("{root}/"));
    browser.log_in(browser.property("=Log in", "href").as_str().unwrap(), user);
    browser.open(&format!("{root}/"));
    assert_eq!(browser.text("#user"), user);
    browser.complaints();
    browser
}

#[test]
fn a_visitor_and_two_users_each_see_and_browse_what_they_may_read() {
    at_once(FRONTS, |front| {
        let sandbox = team(CGIT);
        let site = sandbox.site(front).start();
        let root = site.url();

        let visitor = Browser::start(&sandbox);
        visitor.open(&format!("{root}/"));
        assert_eq!(visitor.texts(NAMES), ["handbook"]);
        assert_eq!(visitor.text(".description"), "How we work, for anyone to read");
        assert_eq!(visitor.text(".repositories code"), format!("{root}/handbook.git"));
        assert!(visitor.has("time") && !visitor.has("=Account"));
        for link in ["=handbook", "=tree", "=file"] {
            visitor.follow(link);
        }
        assert_contains(visitor.text("table.blob"), "version 3");
        assert_eq!(visitor.style("td.linenumbers", "text-align"), "right", "cgit's stylesheet is in use");
        assert_ne!(visitor.property("td.logo img", "naturalWidth"), 0);
        // All that is refused is the script on cgit's menu of branches.
        let complaints = visitor.complaints();
        assert!(complaints.lines().all(|line| line.contains("Blocked script execution")), "{complaints}");
        drop(visitor);

        let alice = browser_of("alice", &sandbox, &root);
        assert_eq!(alice.texts(NAMES), ["handbook", "payroll", "team/app"]);
        assert_eq!(
            alice.texts(".rights")[1..],
            ["You may read and push", "You may read, push and force-push"]
        );
        for link in ["=payroll", "=Add files"] {
            alice.follow(link);
        }
        assert_contains(alice.text("table.diff"), "+one million");
        // cgit's menus would send their form by script.
        alice.click("select[name=dt] option[value='1']");
        alice.follow(".cgit-panel input[type=submit]");
        assert!(alice.has("table.ssdiff"));
        let private_page = alice.url();
        alice.follow("=index");
        assert_eq!(alice.texts(NAMES).len(), 3);
        drop(alice);

        let bob = browser_of("bob", &sandbox, &root);
        assert_eq!(bob.texts(NAMES), ["bob/notes", "handbook", "team/app"]);
        assert_eq!(bob.texts(".rights"), ["You may read and push", "You may read", "You may read"]);
        bob.follow("=bob/notes");
        assert_contains(bob.text("#push"), &format!("git remote add origin {root}/bob/notes.git"));
        bob.open(&private_page);
        assert_eq!(bob.text("h1"), "Not found");
        bob.open(&format!("{root}/team/app.git/?url=payroll.git/tree/"));
        assert_contains(bob.text("main"), "The shop and its API");
        assert_lacks(bob.text("main"), "wages");
    });
}

#[test]
fn a_user_makes_stores_and_revokes_a_token_and_adds_and_removes_a_key() {
    at_once(FRONTS, |front| {
        let sandbox = team("");
        let site = sandbox.site(front).start();
        // Under a name that is not localhost, the browser sends no `Sec-Fetch-Site` over plain HTTP.
        let root =
            if front == Front::Nginx { site.url() } else { site.url().replace("127.0.0.1", "git.test") };
        let bob = browser_of("bob", &sandbox, &root);
        let clone = || site.try_sh("rm -rf app; git clone -q $URL/team/app.git");
        clone().failure();

        bob.follow("=Account");
        bob.fill("[name=label]", "<i>laptop</i>");
        bob.follow("#create-token button");
        let secret = bob.text("#secret");
        sandbox.sh(&format!(
            "{}\n{}",
            bob.text("#helper"),
            bob.text("#store").replace("git.test", "127.0.0.1")
        ));
        clone().success();
        bob.reload();
        assert_lacks(bob.text("main"), &secret);
        assert_eq!(bob.texts("#tokens .name"), ["<i>laptop</i>"]);
        bob.follow("#tokens button");
        assert_contains(bob.text("main"), "The token is revoked.");
        clone().failure();

        bob.fill("[name=key]", &sandbox.sh("ssh-keygen -qt ed25519 -N '' -C '<b>desk' -f key; cat key.pub"));
        bob.follow("#add-key button");
        assert_eq!(bob.texts("#keys .name"), ["<b>desk"]);
        assert_contains(sandbox.gate(&["key", "list", "bob"]).success(), &bob.text("#keys code"));
        bob.follow("#keys button");
        assert_contains(bob.text("main"), "You have no key.");
        assert_lacks(sandbox.gate(&["key", "list"]).success(), "desk");
    });
}

#[test]
fn content_runs_no_script_and_no_other_page_can_send_the_accounts_forms() {
    let sandbox = team(WITH_LOOKS);
    let site = sandbox.site(Front::Nginx).start();
    let root = site.url();
    let script = "<script>document.documentElement.id = 'ran'</script>";
    let form = format!(
        "<form method=post action={root}/-/account><input name=action value=create-token><button id=bait>Go</button></form>"
    );
    let html = format!("{script}<img src=x onerror=\"document.documentElement.id = 'ran'\">{form}");
    let picture = format!("<svg xmlns='http://www.w3.org/2000/svg'>{script}</svg>");
    commit(
        &sandbox,
        "handbook.git",
        &[("README.html", &html), ("picture.svg", &picture), ("page.htm", &html)],
    );
    // Without a filter, cgit puts a README into its page as it is.
    let types = "mimetype.html=text/html\nmimetype.htm=Text/HTML\nenable-html-serving=1\n";
    sandbox.write("cgitrc", format!("readme=:README.html\n{types}"));
    sandbox.write("git/handbook.git/description", &html);
    sandbox.repo("<img src=x>'&.git");
    sandbox.write("acl", "repo **\n read @anyone\n");
    sandbox.write("other/index.html", &html);
    let other =
        sandbox.site(Front::Nginx).recipe(&format!("root {};", sandbox.path("other").display())).start();
    let alice = browser_of("alice", &sandbox, &root);

    assert_eq!(alice.text(NAMES), "<img src=x>'&");
    assert_eq!(alice.text(".description"), html);
    assert!(!alice.has("main img"));
    alice.follow(NAMES);
    assert_eq!(alice.title(), "<img src=x>'& · Git");
    alice.follow("=log");
    assert_contains(alice.text("main"), "Commit 3");
    for rest in
        ["", "about/", "plain/README.html", "plain/picture.svg", "about/picture.svg", "tree/README.html"]
    {
        alice.open(&format!("{root}/handbook.git/{rest}"));
        assert!(alice.url().ends_with(rest) && !alice.has("#ran"), "{rest}");
    }
    alice.open(&format!("{root}/handbook.git/plain/page.htm"));
    wait_until("the file is downloaded", || alice.downloads.join("page.htm").exists());

    alice.open(&format!("{root}/-/account"));
    for bait in [format!("{root}/handbook.git/about/"), format!("http://{}/", other.address)] {
        alice.open(&bait);
        assert_eq!(alice.has("#ran"), !bait.starts_with(&root), "the script works where nothing stops it");
        alice.follow("#bait");
        assert_contains(alice.text("main"), "nothing was changed");
    }
    assert_eq!(sandbox.read("tokens"), "");
}

#[test]
fn the_keyboard_alone_searches_and_opens_a_repository() {
    let sandbox = team("");
    let site = sandbox.site(Front::ApacheCgi).start();
    let bob = browser_of("bob", &sandbox, &site.url());
    let tab_to = |label: &str| {
        bob.press(TAB);
        assert_eq!(bob.focused(), label);
    };
    tab_to("Skip to the content");
    bob.press(ENTER);
    tab_to("Name or description");
    bob.leave_by(|| bob.press(&format!("shop{ENTER}")));
    for label in ["Skip to the content", "Git", "Account", "Name or description", "Search", "team/app"] {
        tab_to(label);
    }
    assert_eq!(bob.style(":focus", "outline-style"), "solid");
    bob.leave_by(|| bob.press(ENTER));
    assert_eq!(bob.text("h1"), "team/app");
}

/// `SCREENSHOTS=FOLDER tests/run every_page_fits` keeps a picture of each.
#[test]
fn every_page_fits_a_phone_and_a_desk_in_light_and_dark() {
    let sandbox = team(WITH_LOOKS);
    configure_also(&sandbox, "url = 'https://git.example.com/git'");
    sandbox.write("cgitrc", example(".Ss Looks"));
    let code = "import sys\n\n\ndef main() -> int:\n    # A line that is longer than any phone is wide, by some way.\n    print(\"hello\", sys.argv)\n    return 0\n";
    commit(&sandbox, "team/app.git", &[("README.md", "# The shop\n\nRun `main.py`.\n"), ("main.py", code)]);
    sandbox
        .gate(&["token", "create", "bob", "--label", "Build server", "--read-only", "--repo", "team/**"])
        .success();
    sandbox.sh("ssh-keygen -qt ed25519 -N '' -C bob@desk -f key; $GATE key add bob key.pub
        cd $ROOT; touch -d '3 days ago' handbook.git/refs/*/*; touch -d '2 hours ago' team/app.git/refs/*/*");
    let site = sandbox.site(Front::Nginx).start();
    let bob = browser_of("bob", &sandbox, &site.url());

    let look = |name: &str| {
        let mut backgrounds = Vec::new();
        for (width, scheme) in [(900, "light"), (900, "dark"), (360, "light"), (360, "dark")] {
            bob.resize(width, 760);
            bob.prefer(scheme);
            assert!(
                bob.property("html", "scrollWidth").as_u64().unwrap() <= width.into(),
                "{name} at {width}"
            );
            backgrounds.push(bob.style("body", "background-color"));
            bob.photograph(&format!("{name}-{width}-{scheme}"));
        }
        assert_ne!(backgrounds[0], backgrounds[1]);
        let loaded =
            bob.run("return performance.getEntriesByType('resource').map(entry => entry.name)", json!([]));
        assert!(
            loaded
                .unwrap()
                .as_array()
                .unwrap()
                .iter()
                .all(|url| url.as_str().unwrap().starts_with(&site.url()))
        );
    };
    for (name, target) in [
        ("front", ""),
        ("no-match", "?q=nothing"),
        ("empty-repository", "bob/notes.git/"),
        ("not-found", "missing/"),
        ("repository", "team/app.git/"),
        ("summary", "team/app.git/summary/"),
        ("about", "team/app.git/about/"),
        ("file", "team/app.git/tree/main.py"),
        ("commit", "team/app.git/commit/"),
        ("account", "-/account"),
    ] {
        bob.open(&format!("{}/{target}", site.url()));
        look(name);
    }
    bob.resize(900, 760);
    bob.follow("#create-token button");
    look("new-token");

    sandbox.write("acl", "repo none\n read bob\n");
    bob.open(&format!("{}/", site.url()));
    look("empty-site");
}
