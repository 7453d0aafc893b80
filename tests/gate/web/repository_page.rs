//! A repository's page: its README, branches, tags and clone commands.

use super::*;

fn open_site(git: &'static Git) -> Sandbox {
    let sandbox = Sandbox::with_git(git);
    sandbox.configure(OPEN_SITE);
    sandbox
}

fn html(sandbox: &Sandbox) -> String {
    sandbox.cgi(&page(ANONYMOUS, "/app.git/")).expect(200)
}

/// The names in the list `branches` or `tags`.
fn names(html: &str, list: &str) -> String {
    let section = all_between(html, &format!("<section id=\"{list}\">"), "</section>").concat();
    all_between(&section, "<bdi>", "</bdi>").join(" ")
}

/// Makes `main` of `app.git` hold only the files that `script` writes or stages.
fn push_files(sandbox: &Sandbox, script: &str) {
    sandbox.sh(&format!(
        "rm -rf work; git clone -q $ROOT/app.git work; cd work; git rm -qr .; {script}
        git add --ignore-removal .; git commit -qm 'New files'; git push -q"
    ));
}

#[test]
fn the_page_has_the_readme_branches_and_tags_in_every_format_of_repository() {
    at_once(Git::all(), |git| {
        let sandbox = open_site(git);
        let reftable = if git.has_reftable() { "--ref-format=reftable" } else { "" };
        for flags in ["--bare".into(), format!("--bare --object-format=sha256 {reftable}")] {
            sandbox.sh("rm -rf $ROOT/app.git");
            let repo = sandbox.empty_repo("app.git", &flags).with_history().with_branches(2);
            push_files(&sandbox, "echo '# Hello *you*' >README.md; echo other >README");
            repo.sh("git tag a-newer; git tag a-file main:README");

            let html = html(&sandbox);
            assert_contains(&html, "<h2 id=\"readme-hello-you\">Hello <em>you</em></h2>");
            assert_contains(&html, "New files");
            assert_eq!(names(&html, "branches"), "main topic-1 topic-0");
            assert_eq!(names(&html, "tags"), "a-newer v1 a-file");
        }
    });
}

#[test]
fn a_readme_may_be_anything_that_git_can_store() {
    let sandbox = open_site(Git::newest());
    sandbox.repo("app.git");
    sandbox.write("secret", "hunter2");
    let submodule = "git update-index --add --cacheinfo 160000,$(git rev-parse HEAD),README.md";
    for (script, expected) in [
        ("echo a >other".into(), "There is no README."),
        (": >README.md".into(), "<article id=\"readme\" aria-label=\"README.md\">\n\n</article>"),
        ("echo '*a* <b>' >ReadMe".into(), "*a* &#60;b&#62;\n</pre>"),
        ("echo \".. include:: $SANDBOX/secret\" >README.rst".into(), ".. include:: /"),
        ("mkdir d; echo '*a*' >d/a; ln -s d/a README.md".into(), "<em>a</em>"),
        ("ln -s $SANDBOX/secret README.md".into(), "does not lead to a file"),
        ("ln -s ../../secret README.md".into(), "does not lead to a file"),
        ("ln -s README.md README.md".into(), "does not lead to a file"),
        ("mkdir d; echo a >d/a; ln -s d README.md".into(), "does not lead to a file"),
        (format!("{submodule}; mkdir README; echo a >README/a; echo words >README.txt"), "words\n</pre>"),
        (r"printf 'a\0b' >README.md".into(), "It is not text."),
        (r"printf '*caf\351*' >README.md".into(), "<em>caf\u{fffd}</em>"),
        (r"printf '\377\376*\0\351\0*\0' >README.md".into(), "<em>é</em>"),
        ("seq 500000 >README.md".into(), "README.md is longer than this."),
        ("printf '>%.0s' $(seq 5000) >README.md".into(), "<pre class=\"plain\">\n&#62;&#62;"),
    ] {
        let script: String = script;
        push_files(&sandbox, &script);
        let html = html(&sandbox);
        assert!(
            html.contains(expected) && !html.contains("hunter2") && html.len() < 300_000,
            "{script}: {html}"
        );
    }
}

#[test]
fn the_page_shows_no_ref_that_a_fetch_would_not() {
    at_once(Git::all(), |git| {
        let sandbox = open_site(git);
        let repo = sandbox.repo("app.git").with_branches(2);
        push_files(&sandbox, "echo Embargoed >README");
        repo.sh("git config transfer.hideRefs refs/heads/main; git config uploadpack.hideRefs refs/tags
            git update-ref refs/namespaces/bob/refs/heads/own topic-0");

        let whole = html(&sandbox);
        assert_eq!([names(&whole, "branches"), names(&whole, "tags")], ["topic-1 topic-0", ""]);
        assert!(!whole.contains("Embargoed") && !whole.contains("New files"), "{whole}");
        let part = sandbox.cgi(&page(ANONYMOUS, "/app.git/").var("GIT_NAMESPACE", "bob")).expect(200);
        assert_eq!(names(&part, "branches"), "own");
        assert_lacks(part, "Embargoed");
    });
}

#[test]
fn the_readme_is_that_of_head_or_else_of_the_newest_branch() {
    let sandbox = open_site(Git::newest());
    let repo = sandbox.repo("app.git").with_branches(1);
    push_files(&sandbox, "echo First >README");
    push_files(&sandbox, "echo Second >README");
    for (step, expected) in [
        ("git symbolic-ref HEAD refs/heads/topic-0", "There is no README."),
        ("git symbolic-ref HEAD refs/heads/missing", "Second"),
        ("git replace main:README main~:README", "Second"),
        ("git update-ref --no-deref HEAD main~", "First"),
    ] {
        repo.sh(step);
        assert_contains(html(&sandbox), expected);
    }
}

#[test]
fn twenty_thousand_refs_take_four_gits_and_show_the_newest() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    push_files(&sandbox, "echo Hello >README.md");
    repo.sh("old=$(git rev-parse v1^{}); git tag latest
        for kind in heads tags; do seq 10000 19999 | sed \"s|^|$old refs/$kind/n|\"; done >packed-refs");
    let git = sandbox.git.exec_path.join("git");
    sandbox.write_script("counted-git", &format!("echo $1 >>$SANDBOX/runs; exec {} \"$@\"", git.display()));
    sandbox.configure(&format!("git = 'counted-git'\n{OPEN_SITE}"));

    let html = html(&sandbox);

    assert!(
        names(&html, "branches").starts_with("main n19999 ")
            && names(&html, "tags").starts_with("latest v1 ")
    );
    assert_eq!(all_between(&html, ">and ", " more<"), ["9991", "9992"]);
    assert_eq!(sandbox.read("runs").lines().filter(|word| *word == "-c").count(), 4);
}

#[test]
fn a_missing_readme_is_not_fetched_and_the_page_keeps_its_clone_command() {
    at_once(Git::all(), |git| {
        let sandbox = open_site(git);
        sandbox.repo("app.git");
        push_files(&sandbox, "echo Hello >README.md");
        sandbox.sh("cd $ROOT; mv app.git source.git; git -C source.git config uploadpack.allowFilter true
            git clone -q --bare --filter=blob:none file://$ROOT/source.git app.git");

        let html = html(&sandbox);
        assert!(html.contains("git clone ") && !html.contains("Hello"), "{html}");
        assert_eq!(sandbox.sh("ls $ROOT/app.git/objects/pack/*.pack | wc -l"), "1");
    });
}

#[test]
fn a_slow_git_holds_a_slot_of_the_pages_until_their_time_is_up() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let git = sandbox.git.exec_path.join("git");
    let script = "case $* in *ls-tree*) : >$SANDBOX/started; sleep 600; esac";
    sandbox.write_script("slow-git", &format!("{script}; exec {} \"$@\"", git.display()));
    let configure = |limits| sandbox.configure(&format!("git = 'slow-git'\n{OPEN_SITE}[limits]\n{limits}"));
    let request = page(ANONYMOUS, "/app.git/");

    configure("pages = 1\nqueue = 0");
    let site = sandbox.serve(&[]);
    let _first = site.send(&request);
    wait_until("git runs", || sandbox.has("started"));
    site.call(&request).expect(503);

    configure("page_time = '1s'");
    assert_contains(sandbox.cgi(&request).expect(504), "(limits.page_time)");
}

#[test]
fn the_ssh_command_clones_whatever_the_repository_is_called() {
    let sandbox = Sandbox::new();
    sandbox.write_script("ssh", "for last; do :; done; SSH_ORIGINAL_COMMAND=$last exec $GATE ssh bob");
    sandbox.repo("team/app.git");
    sandbox.repo("-a b;é.git");
    for (url, path, expected) in [
        ("git@git.test", "team/app.git", "git@git.test:team/app.git"),
        ("ssh://git@git.test:2222/", "team/app.git", "ssh://git@git.test:2222/team/app.git"),
        ("git.test", "-a%20b%3B%C3%A9.git", "ssh://git.test/-a%20b%3B%C3%A9.git"),
    ] {
        sandbox.configure(&format!("root = 'git'\nexport_all = true\nssh.url = '{url}'\n{OPEN_SITE}"));
        let html = sandbox.cgi(&page(ANONYMOUS, &format!("/{path}/"))).expect(200);
        let command = all_between(&html, "id=\"clone-ssh\">", "<")[0];
        assert_eq!(command, format!("git clone {expected}"));
        let script = format!("rm -rf copy; GIT_SSH=$SANDBOX/ssh {command} copy; cat copy/file");
        assert_eq!(sandbox.sh(&script), "version 3");
    }
}

#[test]
fn an_ssh_url_is_an_account_and_a_host() {
    let sandbox = Sandbox::new();
    let is_refused = |url: &str| {
        sandbox.configure(&format!("ssh.url = '{url}'"));
        sandbox.gate(&["check"]).text().contains("takes an account and a host")
    };
    for url in ["git@[::1]", "ssh://git@[::1]:22", "ssh://host"] {
        assert!(!is_refused(url), "{url}");
    }
    for url in [
        "",
        "git@",
        "git@host:22",
        "git@host:",
        "ssh://host/git",
        "ssh://host:0",
        "https://host",
        "-o@a",
        "a;b",
    ] {
        assert!(is_refused(url), "{url}");
    }
}

#[test]
fn both_pages_say_that_a_repository_is_archived() {
    let sandbox = team("");
    sandbox.write("acl", format!("{ACL}repo team/app bob/notes\n archived\n"));
    let html = |target| sandbox.cgi(&page("bob", target)).expect(200);

    assert_eq!(html("/").matches(">archived<").count(), 2);
    assert_contains(html("/team/app.git/"), "This repository is archived.");
    assert_lacks(html("/handbook.git/"), "archived");
    assert_lacks(html("/bob/notes.git/"), "git push");
}
