//! What was pushed makes cgit and its filters read, run and contact nothing.

use super::*;

/// The manual's cgitrc, followed by `more`.
fn with_the_manuals_cgitrc(more: &str) -> Sandbox {
    let sandbox = team(&format!("{CGIT}cgit_config = 'cgitrc'\n"));
    sandbox.write("cgitrc", format!("{}{more}", example(".Ss Looks")));
    sandbox
}

fn get(sandbox: &Sandbox, rest: &str) -> Reply {
    sandbox.cgi(&page(ANONYMOUS, &format!("/handbook.git/{rest}")))
}

#[test]
fn a_pushed_file_cannot_choose_a_converter_that_includes_the_servers_files() {
    let sandbox = with_the_manuals_cgitrc("");
    let htpasswd = sandbox.path("htpasswd").display().to_string();
    let (rst, manual) = (format!(".. include:: {htpasswd}\n"), format!(".so {htpasswd}\n"));
    let files =
        [("x.rst", &*rst), ("Y.RST", &rst), ("x.1", &manual), ("README.md", ""), ("more.md", "*More*")];
    commit(&sandbox, "handbook.git", &files);

    for (rest, source) in
        [("x.rst", &rst), ("Y.RST", &rst), ("x.rst/", &rst), ("?path=x.rst", &rst), ("x.1", &manual)]
    {
        assert_eq!(get(&sandbox, &format!("about/{rest}")).expect(200), *source, "{rest}");
    }
    assert_contains(get(&sandbox, "about/?path=x.rst%00.md").expect(400), "NUL");
    assert_contains(get(&sandbox, "about/more.md").expect(200), "<em>More</em>");
}

#[test]
fn a_readme_in_restructuredtext_is_rendered_and_includes_nothing() {
    let sandbox = with_the_manuals_cgitrc("readme=:README.rst\n");
    let htpasswd = sandbox.path("htpasswd").display().to_string();
    let text = format!(
        "*Welcome*\n\n.. include:: {htpasswd}\n\n.. raw:: html\n   :file: {htpasswd}\n\n\
         .. csv-table::\n   :url: file://{htpasswd}\n"
    );
    commit(&sandbox, "handbook.git", &[("README.rst", &text), ("x.rst", &text)]);

    for rest in ["about/", "about/x.rst"] {
        let html = get(&sandbox, rest).expect(200);
        assert_contains(&html, "<em>Welcome</em>");
        assert_lacks(&html, "alicepw");
    }
}

#[test]
fn a_manual_page_is_no_readme() {
    let sandbox = with_the_manuals_cgitrc("readme=:app.1\n");
    commit(&sandbox, "handbook.git", &[("app.1", &format!(".so {}\n", sandbox.path("htpasswd").display()))]);

    assert_lacks(get(&sandbox, "about/").text(), "alicepw");
    assert_contains(sandbox.gate(&["check"]).success(), "`readme` cannot be a manual page");
}

#[test]
fn pushed_attributes_start_no_driver_for_a_snapshot_or_a_blame() {
    let sandbox = with_the_manuals_cgitrc("");
    commit(&sandbox, "handbook.git", &[(".gitattributes", "file filter=site diff=site\n")]);
    let driver = sandbox.write_script("driver", "touch $SANDBOX/ran; echo converted");
    sandbox.sh(&format!(
        "cd $ROOT/handbook.git; git show main:.gitattributes >.gitattributes
        mkdir -p info; cp .gitattributes info/attributes
        for key in filter.site.smudge diff.site.textconv; do git config $key {}; done",
        driver.display()
    ));

    sandbox.write("client/archive", get(&sandbox, "snapshot/main.tar.gz").body);
    assert_eq!(sandbox.sh("tar xzOf archive main/file"), "version 3");
    assert_contains(get(&sandbox, "blame/file").expect(200), "version 3");
    assert!(!sandbox.has("ran"));
}

#[test]
fn a_pushed_replacement_does_not_change_what_is_shown() {
    let sandbox = team(CGIT);
    sandbox.sh("cd $ROOT/handbook.git; git replace main:file main~2:file");
    assert_eq!(get(&sandbox, "plain/file").expect(200), "version 3\n");
}

#[test]
fn a_mailmap_or_a_submodule_that_names_the_servers_files_shows_none() {
    let sandbox = with_the_manuals_cgitrc("");
    sandbox.write("names", "Secret Name <t@example.test>\n");
    sandbox.sh(
        "git clone -q $ROOT/handbook.git work; cd work; ln -s $SANDBOX/names .mailmap
        git config -f .gitmodules submodule.pay.path pay; git config -f .gitmodules submodule.pay.url $ROOT/payroll.git
        git add .; git update-index --add --cacheinfo 160000,$(git -C $ROOT/payroll.git rev-parse main),pay
        git commit -qm links; git push -q",
    );

    assert_lacks(get(&sandbox, "log/").expect(200), "Secret Name");
    assert_lacks(get(&sandbox, "tree/pay").text(), "wages.txt");
    sandbox.write("client/archive", get(&sandbox, "snapshot/main.tar.gz").body);
    assert_eq!(sandbox.sh("tar tzf archive | grep pay"), "main/pay/");
}

#[test]
fn an_object_that_the_server_lacks_is_not_fetched_for_a_page() {
    let sandbox = team(CGIT);
    sandbox.sh("cd $ROOT; mv handbook.git source.git; git -C source.git config uploadpack.allowFilter true
        git clone -q --bare --filter=blob:none file://$ROOT/source.git handbook.git");

    assert_contains(get(&sandbox, "refs/").expect(200), "Commit 3");
    assert_lacks(get(&sandbox, "plain/file").text(), "version 3");
    assert_eq!(sandbox.sh("ls $ROOT/handbook.git/objects/pack/*.pack | wc -l"), "1");
}

#[test]
fn a_purged_file_is_no_longer_shown_by_its_id() {
    let sandbox = team(CGIT);
    commit(&sandbox, "handbook.git", &[("secret", "hunter2")]);
    let blob = sandbox.sh("cd $ROOT/handbook.git; git rev-parse main:secret; git update-ref HEAD main~");
    assert_contains(get(&sandbox, &format!("blob/?id={blob}")).expect(200), "hunter2");

    sandbox.gate(&["repo", "purge", "handbook", "--yes"]).success();

    assert_lacks(get(&sandbox, &format!("blob/?id={blob}")).body, "hunter2");
}
