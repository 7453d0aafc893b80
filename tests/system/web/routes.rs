//! Which requests are pages, and what holds for all pages.

use super::*;

#[test]
fn without_the_setting_there_is_no_page_and_no_new_header() {
    let sandbox = team("");
    let keys = format!("acl = 'acl'\n[web]\n{CGIT}cors_origins = ['https://app.example.test']\n");
    sandbox.configure(&keys);
    let discovery =
        Request::discovery("handbook.git", "git-upload-pack").header("Origin", "https://app.example.test");
    let preflight = Request::new("OPTIONS", "/handbook.git/git-upload-pack")
        .header("Origin", "https://app.example.test")
        .header("Access-Control-Request-Method", "POST");

    for target in ["/", "/?login", "/handbook.git/", "/handbook?go-get=1", "/-/account", "/-/style.css"] {
        assert_contains(sandbox.cgi(&page(ANONYMOUS, target)).refusal(404), "this is not a git URL");
    }
    assert_eq!(visible(&sandbox.cgi(&discovery)), visible(&sandbox.original_cgi(&discovery)));
    assert_eq!(sandbox.cgi(&preflight).status, 405);
    assert_contains(sandbox.gate(&["check"]).text(), "web.enabled");
}

#[test]
fn every_front_shows_the_pages_and_still_serves_git() {
    at_once(Front::ALL, |front| {
        let sandbox = team(CGIT);
        let site = sandbox.site(front).start();
        let prefix = site.url().replace(&format!("http://{}", site.address), "");

        let list = site.call(&page("bob", "/")).expect(200);
        assert_eq!(listed(&list), ["bob/notes", "handbook", "team/app"]);
        assert_contains(&list, &format!(">{}/team/app.git<", site.url()));
        assert_contains(&list, &format!("href=\"{prefix}/team/app.git/\""));
        let tree = site.call(&page("bob", "/team/app.git/tree/")).expect(200);
        assert_contains(&tree, &format!("href='{prefix}/team/app.git/tree/file'"));
        assert_eq!(site.call(&page("bob", "/team/app.git/plain/file")).expect(200), "version 3\n");
        assert_eq!(site.call(&page("bob", "/team/app.git/about/")).status, 302);
        assert_contains(site.call(&page(ANONYMOUS, "/-/cgit.css")).expect(200), "div#cgit");
        assert_contains(site.call(&page("bob", "/payroll.git/")).expect(404), "<h1>Not found</h1>");
        assert_eq!(site.call(&page("bob", "/?login")).header("Location"), Some(&*format!("{prefix}/")));
        assert_eq!(site.call(&Request::new("HEAD", "/handbook.git/log/")).expect(200), "");
        make_token(|request| site.call(request), "bob", "label=laptop");
        site.sh(
            "git clone -q http://alice:alicepw@$HOST_PATH/team/app.git; git -C app push -q origin HEAD:topic",
        );
    });
}

#[test]
fn no_page_may_be_stored_framed_or_scripted() {
    let sandbox = team(CGIT);
    let targets =
        ["/", "/?login", "/-/account", "/handbook.git/", "/handbook.git/plain/file", "/payroll?go-get=1"];
    for target in targets.into_iter().chain(["/bob/notes.git/", "/handbook.git/atom/", "/missing/"]) {
        for user in [ANONYMOUS, "alice", "bob"] {
            let reply = sandbox.cgi(&page(user, target));
            assert_eq!(reply.header("Cache-Control"), Some("private, no-store"), "{target}");
            assert_eq!(reply.header("X-Content-Type-Options"), Some("nosniff"));
            let policy = reply.header("Content-Security-Policy").unwrap();
            assert!(policy.starts_with("default-src 'none'; ") && policy.contains("frame-ancestors 'none'"));
            assert_lacks(policy, "script");
            assert_lacks(reply.text(), "<script");
        }
    }
}

#[test]
fn a_hidden_repository_looks_like_a_missing_one() {
    for keys in ["", CGIT] {
        let sandbox = team(keys);
        for rest in [
            "",
            "/",
            ".git",
            ".git/",
            ".git/tree/wages.txt",
            "/log/",
            "?go-get=1",
            ".git/tree/HEAD",
            ".git/x",
        ] {
            for (user, status) in [(ANONYMOUS, 401), ("bob", 404)] {
                let [hidden, missing] =
                    ["payroll", "missing"].map(|name| sandbox.cgi(&page(user, &format!("/{name}{rest}"))));
                assert_eq!(visible(&hidden), visible(&missing), "{rest}");
                assert_eq!(hidden.status, status);
            }
        }
    }
}

#[test]
fn a_hidden_repository_does_not_shadow_a_folder_of_its_name() {
    let sandbox = team(CGIT);
    let before = ["/team/app.git/tree/", "/team/", "/team/tree/"]
        .map(|target| (target, sandbox.cgi(&page("bob", target))));
    sandbox.repo("team.git");
    sandbox.repo("team/app.git/tree.git");
    for (target, reply) in before {
        assert_eq!(visible(&sandbox.cgi(&page("bob", target))), visible(&reply));
    }
}

#[test]
fn pages_obey_tokens_exports_and_gone() {
    let sandbox = team(CGIT);
    let token = sandbox.gate(&["token", "create", "alice", "--repo", "team/**", "--read-only"]).success();
    let with_token = |target| sandbox.cgi(&page(ANONYMOUS, target).login("alice", &token));
    let list = with_token("/").expect(200);
    assert_eq!(listed(&list), ["handbook", "team/app"], "anyone may read the handbook");
    assert_contains(list, "You may read<");
    with_token("/payroll.git/").expect(404);

    sandbox.write("acl", format!("{ACL}repo payroll\n gone\n"));
    sandbox.cgi(&page("alice", "/payroll.git/log/")).expect(410);
    sandbox.cgi(&page("bob", "/payroll.git/log/")).expect(404);
    sandbox.sh("git -C $ROOT/team/app.git config http.uploadpack false");
    sandbox.cgi(&page("alice", "/team/app.git/log/")).expect(403);
    assert_eq!(listed(&sandbox.cgi(&page("alice", "/")).expect(200)), ["handbook"]);

    sandbox.configure(&sandbox.read("config.toml").replace("export_all = true", ""));
    let unexported = |target| sandbox.cgi(&page("alice", target).without_var("GIT_HTTP_EXPORT_ALL"));
    assert!(listed(&unexported("/").expect(200)).is_empty());
    unexported("/handbook.git/").expect(404);
}

#[test]
fn the_page_of_a_moved_repository_redirects_those_who_may_read_the_new_one() {
    let sandbox = team(CGIT);
    sandbox.write("acl", format!("{ACL}repo old/wages\n moved payroll\n"));
    let reply = sandbox.cgi(&page("alice", "/old/wages.git/tree/wages.txt?h=main"));
    assert_eq!(
        (reply.status, reply.header("Location")),
        (302, Some("/git/payroll.git/tree/wages.txt?h=main"))
    );
    assert_eq!(
        visible(&sandbox.cgi(&page("bob", "/old/wages/"))),
        visible(&sandbox.cgi(&page("bob", "/old/none/")))
    );
    assert_contains(
        sandbox.cgi(&page("alice", "/old/wages?go-get=1")).expect(200),
        "git.example.test/git/old/wages git ",
    );
}

#[test]
fn links_follow_the_public_url_behind_a_proxy_that_changes_the_path() {
    let sandbox = team(CGIT);
    configure_also(&sandbox, "url = 'https://code.example.test/our%20code/'");
    let gate = sandbox.site(Front::Serve).start();
    let location = format!("location '/git/our code/' {{ proxy_pass {}/; }}", gate.url());
    let proxy = sandbox.site(Front::Nginx).recipe(&location).start();

    for target in ["/", "/handbook.git/", "/handbook.git/commit/", "/bob/notes.git/", "/-/account", "/none"] {
        let html = proxy.call(&page("bob", &format!("/our%20code{target}"))).text().replace('\'', "\"");
        // cgit shows the clone URL as it is given, and encodes it once more for the link.
        let html = html.replace("vcs-git\" href=", "");
        let links = ["href=\"", "src=\"", "action=\""].map(|start| all_between(&html, start, "\"")).concat();
        assert!(links.len() > 4, "{html}");
        for link in links.iter().filter(|link| !link.starts_with('#')) {
            // A browser encodes a space that cgit has left.
            let path = link.trim_start_matches("https://code.example.test").replace(' ', "%20");
            assert!(path.starts_with("/our%20code/"), "{link}");
        }
    }
    let feed = proxy.call(&page("bob", "/our%20code/handbook.git/atom/")).expect(200);
    assert_contains(feed, "https://code.example.test/our");
}

#[test]
fn a_trusted_proxy_names_the_scheme_of_clone_urls() {
    let sandbox = team("");
    let site = sandbox.site(Front::Serve).flags(&["--trust-proxy", "127.0.0.1"]).start();
    let list = site.call(&page(ANONYMOUS, "/").header("X-Forwarded-Proto", "https")).expect(200);
    assert_contains(list, &format!(">https://{}/handbook.git<", site.address));
}

#[test]
fn odd_requests_get_a_reason_and_no_link_to_another_host() {
    let sandbox = team(CGIT);
    for target in ["/handbook.git/../payroll.git/", "/handbook.git/tree/../../payroll.git", "//handbook.git/"]
    {
        assert_contains(sandbox.cgi(&page("alice", target)).expect(400), "The path holds");
    }
    sandbox.cgi(&page("alice", &"/deep".repeat(2000))).expect(404);
    sandbox.cgi(&page("alice", "/%ff%fe/?%ff=%00")).expect(404);
    sandbox.cgi(&Request::new("POST", "/handbook.git/")).refusal(404);
    sandbox.cgi(&Request::get("/missing/").login("bob", "bobpw")).refusal(404);
    assert_contains(sandbox.cgi(&page(ANONYMOUS, "/").login("bob", "wrong")).expect(401), "Wrong user name");

    let login = sandbox.cgi(&page("bob", "/?login").var("REQUEST_URI", "//other.example.test/?login"));
    assert!(!login.header("Location").unwrap().starts_with("//"), "{login:?}");
    let list = sandbox.cgi(&page("bob", "/").var("HTTP_HOST", "a\"><b>$(id)")).text();
    assert_lacks(&list, "<b>");
    assert_lacks(&list, "$(id)");
}

#[test]
fn with_single_sign_on_the_link_leads_there_and_no_password_is_asked_for() {
    let sandbox = team(example(".Ss Single sign-on").strip_prefix("[web]\n").unwrap());
    assert_eq!(sandbox.cgi(&page(ANONYMOUS, "/?login")).header("Location"), Some("/login?next=/git/"));
    let hidden = sandbox.cgi(&page(ANONYMOUS, "/payroll.git/"));
    assert_contains(hidden.expect(403), ">Log in</a>");
    assert_eq!(hidden.header("WWW-Authenticate"), None);
    sandbox.cgi(&Request::get("/payroll?go-get=1")).refusal(401);

    let vouched = page(ANONYMOUS, "/").var("REMOTE_USER", "alice");
    assert_eq!(listed(&sandbox.cgi(&vouched).expect(200)), ["handbook"]);
    assert_eq!(listed(&sandbox.cgi(&vouched.var("AUTH_TYPE", "openid-connect")).expect(200)).len(), 3);
}

#[test]
fn a_page_is_logged_with_its_user_and_repository() {
    let sandbox = team(CGIT);
    let site = sandbox.site(Front::Serve).start();
    site.call(&page("bob", "/payroll.git/tree/wages.txt")).expect(404);
    wait_until("the request is logged", || site.log().contains("status=404"));
    for part in ["user=\"bob\"", "repository=\"payroll\"", "service=\"page\"", "No rule grants access"] {
        assert_contains(site.log(), part);
    }
}

#[test]
fn a_variable_turns_the_pages_on_where_there_is_no_configuration() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let line = all_between(MANUAL, ".Ql SetEnv ", " .")[0];
    let site = sandbox.site(Front::ApacheCgi).directives(&format!("SetEnv {line}")).start();
    assert_eq!(listed(&site.call(&page(ANONYMOUS, "/")).expect(200)), ["app"]);
    sandbox.cgi(&page(ANONYMOUS, "/").var("GIT_HTTP_GATE_WEB", "0")).refusal(404);
}

#[test]
fn a_refused_page_and_a_failed_login_are_in_the_audit_log() {
    let sandbox = team("");
    configure_also(&sandbox, "audit = 'audit.jsonl'");
    sandbox.cgi(&page("bob", "/payroll.git/")).expect(404);
    sandbox.cgi(&page("bob", "/favicon.ico")).expect(404);
    sandbox.cgi(&page(ANONYMOUS, "/").login("bob", "wrong")).expect(401);
    let entries = sandbox.sh("jq -r '[.event, .user, .via, .repository] | join(\" \")' ../audit.jsonl");
    assert_eq!(entries.trim(), "refusal bob password payroll\nlogin bob password");
}
