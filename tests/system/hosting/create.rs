//! Push to create.

use super::*;

pub const ACL: &str = "\
repo users/{owner}/**
    create @owner
    force  @owner
    read   @authenticated
repo shared/**
    create alice bob
    write  alice bob on main topic/*
repo open/*
    write  alice
";

#[test]
fn a_push_to_a_missing_name_makes_a_bare_repository_in_the_clients_format() {
    let cases = Front::ONE_OF_EACH.map(|front| (front, Git::newest()));
    at_once(
        cases.into_iter().chain(Git::all()[1..].iter().map(|git| (Front::Nginx, git))),
        |(front, git)| {
            let sandbox = host_with_git(git, ACL, "");
            let site = sandbox.site(front).start();
            for format in ["sha1", "sha256"] {
                // Over a megabyte, so that git sends its probe first.
                let script = format!(
                    "git init -q --object-format={format} -b trunk {format}; cd {format}
                head -c 1500000 /dev/urandom >big; git add big; git commit -qm big
                git push $URL/users/alice/new/{format}.git trunk; git rev-parse HEAD"
                );
                let pushed = run_as(&site, "alice", &script).success();

                let facts = sandbox.sh(&format!(
                    "cd $ROOT/users/alice/new/{format}.git; git fsck 2>&1
                git rev-parse --is-bare-repository --show-object-format HEAD --symbolic-full-name HEAD"
                ));
                assert_eq!(facts, format!("true\n{format}\n{pushed}\nrefs/heads/trunk"));
                let clone = format!(
                    "git clone $URL/users/alice/new/{format} copy-{format}; cmp {format}/big copy-{format}/big"
                );
                run_as(&site, "bob", &clone).success();
            }
            let expected =
                "users\nusers/alice\nusers/alice/new\nusers/alice/new/sha1.git\nusers/alice/new/sha256.git";
            assert_eq!(root_listing(&sandbox), expected);
        },
    );
}

#[test]
fn a_new_repository_is_exported_and_has_the_modes_of_any_other() {
    let sandbox = host(ACL, "");
    let site = sandbox.site(Front::Nginx).edit_recipe("fastcgi_param GIT_HTTP_EXPORT_ALL 1;", "").start();

    run_as(&site, "alice", "git -C work push $URL/users/alice/app main").success();

    assert_contains(
        run_as(&site, "bob", "git ls-remote $URL/users/alice/app.git").success(),
        "refs/heads/main",
    );
    let modes = |path: &str| sandbox.sh(&format!("cd {path}; stat -c %a .. . objects config"));
    sandbox.sh("git init -q --bare by/hand.git");
    assert_eq!(modes("$ROOT/users/alice/app.git"), modes("by/hand.git"));
}

#[test]
fn head_is_on_a_pushed_branch_and_prefers_the_usual_names() {
    let sandbox = host(ACL, "");
    let site = sandbox.site(Front::Serve).start();
    sandbox.sh("git -C work tag v1");
    let cases = [
        ("main:refs/heads/a main:refs/heads/main", "main"),
        ("main:refs/heads/a main:refs/heads/master", "master"),
        ("v1 main:refs/heads/topic/é", "topic/é"),
    ];
    for (number, (refs, head)) in cases.into_iter().enumerate() {
        run_as(&site, "alice", &format!("git -C work push $URL/users/alice/{number}.git {refs}")).success();
        let actual = sandbox.sh(&format!("git -C $ROOT/users/alice/{number}.git symbolic-ref HEAD"));
        assert_eq!(actual, format!("refs/heads/{head}"));
    }

    run_as(&site, "alice", "git -C work push $URL/users/alice/tags.git v1").success();
    assert_contains(
        run_as(&site, "bob", "git ls-remote $URL/users/alice/tags.git").success(),
        "refs/tags/v1",
    );
}

#[test]
fn racing_pushes_make_one_repository_and_lose_nothing_that_was_acknowledged() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(ACL, "");
        let site = sandbox.site(front).start();
        let commit = |number| sandbox.sh(&format!("git -C work commit-tree -m {number} main^{{tree}}"));
        let ids: Vec<String> = (0..4).map(commit).collect();
        // Holding each push open for a moment makes sure that they overlap.
        sandbox
            .write("home/.gitconfig", format!("[core]\nhooksPath = {}\n", sandbox.path("hooks").display()));
        sandbox.write_script("hooks/pre-receive", "sleep 0.3");

        let start = |(number, id): (usize, &String)| {
            let name = ["app", "app.git"][number % 2];
            let push = format!(
                "git -C work push --porcelain $URL/shared/{name} \
                {id}:refs/heads/main {id}:refs/heads/topic/{number}"
            );
            Process::spawn(&mut script_as(&site, "alice", &push))
        };
        let pushes: Vec<Process> = ids.iter().enumerate().map(start).collect();
        let results: Vec<Output> = pushes.into_iter().map(|mut push| push.finish()).collect();

        let id_of = |name: &str| sandbox.sh(&format!("git -C $ROOT/shared/app.git rev-parse {name}"));
        let winners: Vec<usize> = (0..4).filter(|&number| results[number].status.success()).collect();
        assert_eq!(winners.len(), 1, "{:?}", results.iter().map(Output::text).collect::<Vec<_>>());
        assert_eq!(id_of("HEAD"), ids[winners[0]]);
        // A loser was either turned away whole, or came late enough to push to the winner's repository.
        for (number, result) in results.iter().enumerate() {
            let topic = format!("refs/heads/topic/{number}");
            if result.text().contains(&format!("*\t{}:{topic}", ids[number])) {
                assert_eq!(id_of(&topic), ids[number]);
            } else {
                assert_contains(result.text(), "another push is creating this repository");
                assert_lacks(sandbox.sh("git -C $ROOT/shared/app.git show-ref"), &topic);
            }
        }
        assert_eq!(root_listing(&sandbox), "shared\nshared/app.git");
        sandbox.sh("git -C $ROOT/shared/app.git fsck");
    });
}

#[test]
fn hooks_of_the_first_push_see_the_repositorys_real_name() {
    let sandbox = host(ACL, "");
    sandbox
        .write("home/.gitconfig", format!("[init]\ntemplateDir = {}\n", sandbox.path("template").display()));
    sandbox
        .write_script("template/hooks/post-receive", "echo \"$GIT_HTTP_GATE_USER made $GIT_HTTP_GATE_REPO\"");
    let site = sandbox.site(Front::ApacheCgid).start();

    let push = run_as(&site, "alice", "git -C work push $URL/users/alice/app.git main 2>&1").success();

    assert_contains(push, "remote: alice made users/alice/app");
}

#[test]
fn libgit2_and_dulwich_create_too() {
    let sandbox = host("repo *\n create @anyone\n write @anyone\n", "");
    let site = sandbox.site(Front::Serve).start();
    let id = sandbox.sh("git -C work rev-parse main");
    let refs = "refs/heads/main:refs/heads/main";
    let libgit2 =
        "import pygit2, sys; pygit2.Repository('.').remotes.create('new', sys.argv[1]).push(sys.argv[2:])";
    let dulwich = "import dulwich.porcelain, sys; dulwich.porcelain.push('.', *sys.argv[1:])";
    let python = |program| format!("/usr/bin/python3 -c \"{program}\"");

    for (name, push) in [("libgit2", python(libgit2)), ("dulwich", python(dulwich))] {
        site.sh(&format!("cd work; {push} $URL/{name}.git {refs}"));
        assert_eq!(
            sandbox.sh(&format!("cd $ROOT/{name}.git; git fsck; git show-ref")),
            format!("{id} refs/heads/main")
        );
    }
}
