//! A token or a key belongs to a person: under each spelling of their name, and not to its next holder.

use super::*;
use crate::harness::slapd::{self, Slapd};

const READERS: &str = "repo **\n read @authenticated\n";
/// Sites have files like these. Never change them: a new format gets a fixture of its own.
const TOKENS_2: &str = include_str!("data/tokens-version-2");
const SECRETS_2: &str = include_str!("data/tokens-version-2.plain");
const KEY_1: &str = include_str!("data/key-version-1.pub");
const TOKENS_3: &str = include_str!("data/tokens-version-3");
const SECRETS_3: &str = include_str!("data/tokens-version-3.plain");
const KEY_2: &str = include_str!("data/key-version-2.pub");

fn site() -> Sandbox {
    let sandbox = host(READERS, SETTINGS);
    sandbox.repo("app.git");
    sandbox
}

fn use_directory<'a>(sandbox: &'a Sandbox, entries: &str) -> Slapd<'a> {
    let directory = sandbox.slapd().entries(entries).start();
    configure(sandbox, &format!("{SETTINGS}\n{}", directory.config()));
    directory
}

fn works(sandbox: &Sandbox, token: &str) -> bool {
    sandbox.cgi(&Request::get("/app.git/HEAD").login("x", token)).status == 200
}

/// Whether the token, and `user`'s key, let anyone in.
fn both_work(sandbox: &Sandbox, token: &str, sshd: &Sshd, user: &str) -> [bool; 2] {
    [works(sandbox, token), sshd.try_sh(user, "$SSH info").status.success()]
}

fn give_to_another(directory: &Slapd, name: &str) {
    directory.modify(&format!("dn: {}\nchangetype: delete\n", slapd::user_dn(name)));
    directory.modify(&slapd::person(name, &[]));
}

#[test]
fn a_new_account_does_not_wake_what_apaches_tool_left_of_an_earlier_one() {
    let sandbox = site();
    let sshd = sandbox.sshd_asking_the_gate(&["bob"]);
    let token = sandbox.sh("$GATE key add bob bob.pub; $GATE token create bob");
    let others = sandbox.sh("$GATE token create alice");
    sandbox.sh("htpasswd -D ../htpasswd bob");
    assert_contains(sandbox.gate(&["check"]).success(), "bob.pub:2: this key has no owner");

    let said = sandbox.sh("echo new | $GATE user add bob --password-stdin 2>&1");

    assert_eq!(both_work(&sandbox, &token, &sshd, "bob"), [false; 2]);
    assert_eq!(said.matches("of an earlier bob").count(), 2, "{said}");
    assert_eq!(events(&sandbox, "token").pop().unwrap()["action"], "revoke");
    assert!(works(&sandbox, &others));
}

#[test]
fn tokens_and_keys_outlast_a_new_password_and_the_return_of_the_same_person() {
    let sandbox = site();
    let sshd = sandbox.sshd_asking_the_gate(&["bob"]);
    let token = sandbox.sh("$GATE key add bob bob.pub; $GATE token create bob");
    for change in [
        "htpasswd -bB ../htpasswd bob other",
        "echo new | $GATE user add bob --password-stdin",
        "htpasswd -D ../htpasswd bob; $GATE user add bob --no-password --same-person",
    ] {
        sandbox.sh(change);
        assert_eq!(both_work(&sandbox, &token, &sshd, "bob"), [true; 2], "{change}");
    }
}

#[test]
fn a_copied_key_outlasts_the_making_of_its_users_account() {
    let sandbox = site();
    let sshd = sandbox.sshd_asking_the_gate(&["dave"]);
    let said = sandbox.sh("mkdir ../keys; cp dave.pub ../keys; $GATE user add dave --no-password 2>&1");
    assert_contains(said, "log in as dave too");
    assert_contains(sshd.sh("dave", "$SSH key list"), "dave");
}

#[test]
fn no_account_is_made_while_the_tokens_under_its_name_cannot_be_read() {
    let sandbox = site();
    sandbox.write("tokens", "nonsense\n");
    assert_contains(sandbox.try_sh("$GATE user add dave --no-password").failure(), "not a token file");
    assert_lacks(sandbox.read("htpasswd"), "dave");
}

#[test]
fn when_the_directory_gives_a_name_to_another_the_first_holders_tokens_and_keys_stay_dead() {
    let sandbox = site();
    let directory = use_directory(&sandbox, &slapd::person("dora", &[]));
    let sshd = sandbox.sshd_asking_the_gate(&["desk", "laptop", "next"]);
    let given = sandbox.sh("$GATE key add dora desk.pub; $GATE token create dora");
    let own = sshd.sh("desk", "$SSH key add <laptop.pub; $SSH token create");
    let all_work =
        || [both_work(&sandbox, &given, &sshd, "desk"), both_work(&sandbox, &own, &sshd, "laptop")];
    let dn = slapd::user_dn("dora");
    directory.modify(&format!("dn: {dn}\nchangetype: modify\nreplace: userPassword\nuserPassword: other\n"));
    assert_eq!(all_work(), [[true; 2]; 2]);

    give_to_another(&directory, "dora");

    assert_eq!(all_work(), [[false; 2]; 2]);
    assert_eq!(sandbox.gate(&["check"]).success().matches("made for another account").count(), 4);
    sandbox.sh("$GATE key add dora next.pub");
    assert_eq!(sshd.sh("next", "$SSH token list; $SSH key list").lines().count(), 1);
    assert_eq!(sandbox.sh("$GATE token list dora; $GATE key list dora").lines().count(), 5);
}

#[test]
fn nothing_passes_between_the_htpasswd_file_and_the_directory() {
    let sandbox = site();
    let _directory = use_directory(&sandbox, &slapd::person("dora", &[]));
    let [of_file, of_directory] =
        ["bob", "dora"].map(|user| sandbox.sh(&format!("$GATE token create {user}")));
    assert!(works(&sandbox, &of_file) && works(&sandbox, &of_directory));

    // The directory has a bob too.
    sandbox.sh("htpasswd -D ../htpasswd bob; htpasswd -bB ../htpasswd dora secret");

    assert!(!works(&sandbox, &of_file) && !works(&sandbox, &of_directory));
}

#[test]
fn after_a_move_to_new_entries_the_manuals_command_brings_tokens_and_keys_back() {
    let sandbox = site();
    let directory = use_directory(&sandbox, &slapd::person("dora", &[]));
    let sshd = sandbox.sshd_asking_the_gate(&["dora"]);
    let token = sandbox.sh("$GATE key add dora dora.pub; $GATE token create dora");
    give_to_another(&directory, "dora");

    let manual = include_str!("../../../../man/git-http-gate-team.7");
    let command = manual.lines().find_map(|line| line.strip_prefix(".Dl sed ")).unwrap();
    sandbox.sh(&format!("cd ..; sed {command}"));

    assert_eq!(both_work(&sandbox, &token, &sshd, "dora"), [true; 2]);
    assert_contains(sandbox.gate(&["check"]).success(), "note: 2 tokens and keys of the directory's users");
}

#[test]
fn the_command_for_going_back_leaves_working_files_of_the_older_formats() {
    let sandbox = site();
    let _directory = use_directory(&sandbox, &slapd::person("dora", &[]));
    let sshd = sandbox.sshd_asking_the_gate(&["dora"]);
    let token = sandbox.sh("$GATE key add dora dora.pub; $GATE token create dora");

    let page = include_str!("../../../../docs/upgrading.md");
    let command = crate::common::manual::between(page, ["## Going back", "```sh\n", "```"]);
    sandbox.sh(&format!("cd ..; {command}"));

    let (tokens, keys) = (sandbox.read("tokens"), sandbox.read("keys/dora.pub"));
    assert!(tokens.starts_with("git-http-gate-tokens 2\n") && keys.starts_with("# git-http-gate-key 1"));
    assert!(!tokens.contains("?entry") && !keys.contains("?entry"));
    assert_eq!(both_work(&sandbox, &token, &sshd, "dora"), [true; 2]);
}

#[test]
fn token_file_2_and_key_file_1_keep_working_also_beside_newer_entries() {
    let sandbox = site();
    sandbox.write("tokens", TOKENS_2);
    sandbox.write("keys/bob.pub", KEY_1);
    let key: Vec<&str> = KEY_1.lines().last().unwrap().split(' ').collect();
    let all_work = || {
        assert_contains(sandbox.gate(&["authorized-keys", key[0], key[1]]).success(), "-- bob");
        assert_eq!(SECRETS_2.lines().filter(|token| works(&sandbox, token)).count(), 2);
    };
    all_work();

    let _directory = use_directory(&sandbox, "");
    sandbox.sh("htpasswd -D ../htpasswd bob; ssh-keygen -q -t ed25519 -N '' -f new
        $GATE key add bob new.pub; $GATE token create bob");
    all_work();

    // A token that version 2 could hold does not turn the file back.
    configure(&sandbox, SETTINGS);
    sandbox.sh("$GATE token create alice --label later");
    assert!(sandbox.read("tokens").starts_with("git-http-gate-tokens 3\n"));
    assert_contains(sandbox.read("keys/bob.pub"), &format!("{KEY_1}# git-http-gate-key 2 ?entry="));
}

#[test]
fn token_file_3_and_key_file_2_work_for_the_entries_that_they_name() {
    let sandbox = site();
    let dora = slapd::person("dora", &["entryUUID: 5477b1c6-9431-1041-80d0-55d3861714f8"]);
    let directory = use_directory(&sandbox, &dora);
    sandbox.write("tokens", TOKENS_3);
    sandbox.write("keys/dora.pub", KEY_2);
    let key: Vec<&str> = KEY_2.lines().last().unwrap().split(' ').collect();
    let key_works = || sandbox.gate(&["authorized-keys", key[0], key[1]]).success().contains("-- dora");
    // The first is dora's. The second is that of carol, who is in the htpasswd file.
    let tokens_work = || Vec::from_iter(SECRETS_3.lines().map(|token| works(&sandbox, token)));
    assert_eq!((key_works(), tokens_work()), (true, vec![true, true]));

    give_to_another(&directory, "dora");

    assert_eq!((key_works(), tokens_work()), (false, vec![false, true]));
}

#[test]
fn every_spelling_of_a_name_lists_all_of_that_persons_tokens_and_keys() {
    let sandbox = site();
    let mut directory = use_directory(&sandbox, &slapd::person("Dora", &[]));
    directory.modify(&format!("dn: {}\nchangetype: modify\nadd: uid\nuid: dsmith\n", slapd::user_dn("Dora")));
    let sshd = sandbox.sshd_asking_the_gate(&["desk", "laptop"]);
    let given = sandbox.sh("$GATE key add dora desk.pub; $GATE token create dsmith");
    sshd.sh("desk", "$SSH key add <laptop.pub; $SSH token create");
    let count =
        |name: &str| sandbox.sh(&format!("$GATE token list {name}; $GATE key list {name}")).lines().count();

    assert_eq!(["dora", "Dora", "DORA", "dsmith", "alice"].map(count), [4, 4, 4, 4, 0]);
    assert_eq!(sshd.sh("laptop", "$SSH token list; $SSH key list").lines().count(), 4);
    assert_contains(sandbox.sh("$GATE key add DORA desk.pub 2>&1"), "already");

    sshd.sh(
        "laptop",
        &format!("$SSH token revoke {given}; $SSH key remove $(ssh-keygen -lf desk.pub | cut -d' ' -f2)"),
    );
    assert_eq!(both_work(&sandbox, &given, &sshd, "desk"), [false; 2]);
    directory.stop();
    assert_eq!(count("dora"), 2);
}

#[test]
fn a_name_with_a_listed_domain_is_one_more_spelling() {
    let sandbox = Sandbox::new();
    sandbox.configure("[auth]\ntokens = 'tokens'\ndomains = ['EXAMPLE.TEST']");
    sandbox.sh("for name in bob bob@EXAMPLE.TEST bob@OTHER.TEST; do $GATE token create $name; done");
    let count = |name| sandbox.gate(&["token", "list", name]).success().lines().count();
    assert_eq!(["bob", "bob@example.test", "bob@OTHER.TEST"].map(count), [2, 2, 1]);
    sandbox.sh("$GATE user remove bob");
    assert_eq!(sandbox.sh("$GATE token list | cut -d' ' -f2"), "bob@OTHER.TEST");
}

#[test]
fn a_user_of_the_htpasswd_file_is_another_person_than_a_lookalike_in_the_directory() {
    let sandbox = site();
    let _directory = use_directory(&sandbox, &slapd::person("Carol", &[]));
    sandbox.sh("$GATE token create carol --label file; $GATE token create Carol --label directory");
    for (name, label) in [("carol", "# file"), ("Carol", "# directory")] {
        let lists = sandbox
            .sh(&format!("$GATE token list {name}; SSH_ORIGINAL_COMMAND='token list' $GATE ssh {name}"));
        assert_eq!((lists.lines().count(), lists.matches(label).count()), (2, 2), "{lists}");
    }
}

#[test]
fn check_names_a_key_that_two_users_have() {
    let sandbox = site();
    sandbox.write("keys/bob.pub", KEY_1);
    sandbox.write("keys/carol.pub", KEY_1);
    assert_contains(sandbox.gate(&["check"]).success(), "carol.pub:2: this key lets nobody in");
}
