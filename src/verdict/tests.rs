//! Verdicts on a site that has the one repository `app`.

use super::catalog::Catalog;
use super::*;
use crate::acl::AclCache;
use crate::base::Lifetime;
use crate::git::{GitCommand, process};
use crate::identity::Logins;
use crate::repository::Repositories;
use crate::request::Location;

const FETCH: Action = Action::Rpc(Service::UploadPack);
const PUSH: Action = Action::Rpc(Service::ReceivePack);

fn with_case<T>(acl: &str, user: Option<&str>, name: &str, decide: impl FnOnce(Case) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let (root, acl_file) = (folder.path().join("root"), folder.path().join("acl"));
    process::output(GitCommand::inheriting("git").init_bare().arg(root.join("app.git"))).unwrap();
    std::fs::write(&acl_file, acl).unwrap();
    let mut config = Config::default();
    (config.acl, config.export_all) = (Some(acl_file), Some(true));
    let config = &config;
    let mut variables = Variables::inherited();
    if let Some(user) = user {
        variables = variables.with_user(user.as_bytes(), "SSH");
    }
    let variables = &variables;
    let caller = Logins::new(Lifetime::OneRequest).identify(variables, config).unwrap();
    let repositories = &Repositories::new(Lifetime::OneRequest);
    let catalog = Catalog { repositories, acls: &AclCache::default(), config, variables };
    let location = Location::under(&root, name.as_ref(), variables, config);
    let (target, files) = catalog.locate(&location, &caller).unwrap();
    catalog.with_case(&target, &files, &caller, decide)
}

fn status(acl: &str, user: Option<&str>, name: &str, action: Action) -> u16 {
    with_case(acl, user, name, |case| {
        judge(case, &action).map_or_else(|no| no.failure.kind.status(), |_| 200)
    })
}

/// Returns why bob may not make `change` to the ref `name`, which he calls `alias`.
fn ref_refusal(acl: &str, name: &str, alias: &str, change: Change) -> Option<String> {
    with_case(acl, Some("bob"), "app", |case| {
        let allowed = judge(case, &PUSH).ok().unwrap();
        let names = RefNames::new(name.as_bytes(), [alias.as_bytes()].into_iter());
        allowed.judge_ref(&names, change).err().map(|refusal| refusal.failure.text)
    })
}

#[test]
fn a_reader_may_fetch_and_is_told_that_they_may_not_push() {
    let acl = "repo app\n read bob\n";
    assert_eq!(status(acl, Some("bob"), "app", FETCH), 200);
    assert_eq!(status(acl, Some("bob"), "app", PUSH), 403);
}

#[test]
fn a_stranger_cannot_tell_a_repository_from_a_missing_one() {
    for name in ["app", "missing"] {
        assert_eq!(status("repo *\n read bob\n", Some("eve"), name, FETCH), 404);
        assert_eq!(status("repo *\n read bob\n", None, name, FETCH), 401);
    }
}

#[test]
fn deny_wins_over_a_grant_in_any_block() {
    assert_eq!(status("repo *\n deny bob\nrepo app\n force bob\n", Some("bob"), "app", FETCH), 404);
}

#[test]
fn only_a_reader_learns_that_a_repository_is_gone() {
    let acl = "repo app\n read bob\n gone\n";
    assert_eq!(status(acl, Some("bob"), "app", FETCH), 410);
    assert_eq!(status(acl, Some("eve"), "app", FETCH), 404);
}

#[test]
fn an_archived_repository_can_still_be_fetched() {
    let acl = "repo app\n force bob\n archived\n";
    assert_eq!(status(acl, Some("bob"), "app", FETCH), 200);
    assert_eq!(status(acl, Some("bob"), "app", PUSH), 403);
}

#[test]
fn creating_takes_a_grant_and_a_push() {
    let acl = "repo *\n write bob eve\n create bob\n";
    assert_eq!(status(acl, Some("bob"), "new", PUSH), 200);
    assert_eq!(status(acl, Some("bob"), "new", FETCH), 404);
    assert_eq!(status(acl, Some("eve"), "new", PUSH), 404);
}

#[test]
fn write_adds_to_history_and_only_force_takes_from_it() {
    let main = "refs/heads/main";
    for change in [Change::Create, Change::FastForward, Change::Rewind, Change::Delete] {
        let adds = matches!(change, Change::Create | Change::FastForward);
        assert_eq!(ref_refusal("repo app\n write bob\n", main, main, change).is_none(), adds);
        assert_eq!(ref_refusal("repo app\n force bob\n", main, main, change), None);
    }
}

#[test]
fn a_tag_needs_force_even_to_move_forward() {
    let refusal = ref_refusal("repo app\n write bob\n", "refs/tags/v1", "refs/tags/v1", Change::FastForward);
    assert_eq!(refusal.unwrap(), "you may not move this tag");
}

#[test]
fn protection_holds_under_every_name_of_a_ref() {
    let acl = "repo app\n force bob\n protect main\n";
    for (name, alias) in [
        ("refs/heads/main", "refs/heads/other"),
        ("refs/heads/other", "refs/heads/main"),
        ("refs/namespaces/a/refs/heads/main", "refs/heads/other"),
    ] {
        assert!(ref_refusal(acl, name, alias, Change::Rewind).unwrap().starts_with("protected"), "{name}");
    }
}

#[test]
fn rights_sum_up_the_verdicts() {
    let rights = |acl| with_case(acl, Some("bob"), "app", Rights::of).map(|rights| rights.to_string());
    assert_eq!(rights("repo app\n force bob\n").unwrap(), "read write force");
    assert_eq!(rights("repo app\n force bob\n archived\n").unwrap(), "read");
    assert_eq!(rights("repo app\n read eve\n"), None);
}
