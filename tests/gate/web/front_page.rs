//! The list of repositories, and a repository's page without cgit.

use super::*;

fn link(html: &str, relation: &str) -> Option<String> {
    let link = all_between(html, &format!("rel=\"{relation}\" href=\"/git"), "\"").pop()?;
    Some(link.replace("&#38;", "&"))
}

#[test]
fn the_search_looks_at_names_and_descriptions_of_what_the_caller_may_read() {
    let sandbox = team("");
    sandbox.write("git/handbook.git/description", "Über uns\nsecond line\n");
    let found =
        |user, words: &str| listed(&sandbox.cgi(&page(user, &format!("/?q={words}"))).expect(200)).join(" ");
    assert_eq!(found("alice", "TEAM"), "payroll team/app");
    assert_eq!(found("alice", "+api++team%2F"), "team/app");
    assert_eq!(found("alice", "%C3%BCber"), "handbook");
    assert_eq!(found("alice", "second"), "");
    assert_eq!(found("bob", "team"), "team/app");

    let [hidden, missing] =
        ["payroll", "missing"].map(|word| sandbox.cgi(&page("bob", &format!("/?q={word}"))));
    assert_eq!(hidden.expect(200).replace("payroll", "missing"), missing.expect(200));
}

#[test]
fn pages_lead_through_every_readable_repository_once_and_back() {
    let sandbox = team("");
    sandbox.sh("cd $ROOT; mkdir many; for n in $(seq 100 329); do cp -r bob/notes.git many/$n.git; done");
    sandbox.write("acl", "repo many/**\n read bob\nrepo many/*0 many/*1\n deny bob\n");
    let expected: Vec<String> = (100..330).filter(|n| n % 10 > 1).map(|n| format!("many/{n}")).collect();

    for start in ["/", "/?q=many"] {
        let mut pages = vec![sandbox.cgi(&page("bob", start)).expect(200)];
        while let Some(next) = link(pages.last().unwrap(), "next") {
            pages.push(sandbox.cgi(&page("bob", &next)).expect(200));
        }
        assert_eq!(pages.iter().flat_map(|html| listed(html)).collect::<Vec<_>>(), expected);
        assert_eq!(pages.len(), 4);
        assert_eq!(link(&pages[0], "prev"), None);
        for pair in pages.windows(2) {
            assert_eq!(sandbox.cgi(&page("bob", &link(&pair[1], "prev").unwrap())).expect(200), pair[0]);
        }
    }
}

#[test]
fn the_list_starts_no_process_for_each_repository() {
    let sandbox = Sandbox::new();
    sandbox.repo("model.git");
    sandbox.sh("cd $ROOT; for n in $(seq 20); do cp -r model.git $n.git; done");
    // An include is more than the gate reads by itself.
    sandbox.write("home/.gitconfig", "[include]\npath = more\n");
    let git = sandbox.git.exec_path.join("git");
    sandbox.write_script("counted-git", &format!("echo run >>$SANDBOX/runs; exec {} \"$@\"", git.display()));
    sandbox.write("runs", "");
    sandbox.configure(&format!("git = 'counted-git'\n{OPEN_SITE}"));

    assert_eq!(listed(&sandbox.cgi(&page(ANONYMOUS, "/")).expect(200)).len(), 21);
    assert!(sandbox.read("runs").lines().count() <= 1, "{}", sandbox.read("runs"));
}

#[test]
fn the_last_change_is_a_push_or_the_first_clean_up_after_it() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        sandbox.configure(OPEN_SITE);
        let repo = sandbox.repo("app.git");
        let list = || sandbox.cgi(&page(ANONYMOUS, "/")).expect(200);
        repo.sh("touch -d 2020-02-03T04:05:06Z refs/heads/main; touch -d 2019-01-01 refs/tags/v1");
        assert_contains(list(), "<time datetime=\"2020-02-03T04:05:06Z\"");
        repo.sh("git gc -q; touch -d 2021-01-01T00:00:00Z refs refs/heads refs/tags; git gc -q");
        assert_contains(list(), ">2021-01-01</time>");
    });
}

#[test]
fn a_site_with_only_hidden_repositories_looks_like_one_with_none() {
    let sandbox = team("");
    sandbox.write("acl", "repo **\n write alice\n");
    let pages = || [ANONYMOUS, "bob"].map(|user| sandbox.cgi(&page(user, "/")).expect(200));
    let before = pages();
    assert_contains(&before[0], "Log in to see yours");
    assert_contains(&before[1], "git push http://git.example.test/git/NAME.git HEAD");
    sandbox.sh("rm -r $ROOT/*");
    assert_eq!(pages(), before);
}

#[test]
fn without_cgit_a_repository_has_a_page_with_its_description_and_clone_command() {
    let sandbox = team("");
    let site = sandbox.serve(&[]);
    let html = site.call(&page(ANONYMOUS, "/handbook")).expect(200);
    assert_contains(&html, "How we work");
    assert_contains(
        sandbox.sh(&format!("{}; cat handbook/file", all_between(&html, "id=\"clone\">", "<")[0])),
        "version 3",
    );
    assert_contains(site.call(&page(ANONYMOUS, "/handbook/tree/")).expect(404), "no such page");
    site.call(&page(ANONYMOUS, "/-/cgit.css")).refusal(404);
}
