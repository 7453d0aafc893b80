//! Files as editors and other systems save them.

use unicode_normalization::UnicodeNormalization;

use super::*;

const FILES: [(&str, &str); 5] = [
    (
        "config.toml",
        "root = 'git'\nacl = 'acl'\n[auth]\nhtpasswd = 'htpasswd'\ngroups = 'groups'\ntokens = 'tokens'\n",
    ),
    ("acl", "repo café\n read @équipe bob mallory\n write josé\n deny mallory\n"),
    ("git/café.git/git-http-gate.acl", "write bob\ndeny andré\n"),
    (
        "htpasswd",
        "josé:{PLAIN}secret\nzoë:{PLAIN}secret\nandré:{PLAIN}secret\nmallory:{PLAIN}secret\nbob:{PLAIN}secret\n",
    ),
    ("groups", "équipe: andré \\\n zoë\n"),
];

type Saver = fn(&str) -> Vec<u8>;

const WAYS_TO_SAVE: [(&str, Saver); 10] = [
    ("clean", |text| text.into()),
    ("BOM", |text| format!("\u{feff}{text}").into()),
    ("CRLF", |text| text.replace('\n', "\r\n").into()),
    ("CR", |text| text.replace('\n', "\r").into()),
    ("tabs", |text| text.replace(' ', "\t").into()),
    ("trailing spaces", |text| text.replace('\n', " \t\n").into()),
    ("no final newline", |text| text.trim_end().into()),
    ("decomposed accents", |text| text.nfd().collect::<String>().into()),
    ("UTF-16", |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
    ("Notepad", |text| format!("\u{feff}{}", text.trim_end().replace('\n', " \r\n")).into()),
];

fn clean_site() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.repo("café.git");
    sandbox.write("tokens", "");
    for (name, text) in FILES {
        sandbox.write(name, text);
    }
    sandbox
}

#[test]
fn however_a_file_is_saved_the_verdicts_are_the_same() {
    let sandbox = clean_site();
    let token = sandbox.gate(&["token", "create", "josé", "--repo", "café"]).success();
    let tokens = sandbox.read("tokens");
    let gate = sandbox.fastcgi(&[]);
    let callers = [
        ("josé", "secret"),
        ("zoë", "secret"),
        ("andré", "secret"),
        ("mallory", "secret"),
        ("bob", "secret"),
        ("x", &token),
    ];

    for (name, text) in FILES.into_iter().chain([("tokens", tokens.as_str())]) {
        for (way, save) in WAYS_TO_SAVE {
            sandbox.write(name, save(text));
            let statuses = callers
                .map(|(user, password)| gate.call(&pushing("caf%C3%A9.git").login(user, password)).status);
            assert_eq!(statuses, [200, 403, 404, 404, 200, 200], "{name} with {way}");
        }
        sandbox.write(name, text);
    }
}

#[test]
fn a_name_typed_with_decomposed_accents_is_the_same_user() {
    let sandbox = clean_site();
    sandbox.cgi(&pushing("caf%C3%A9.git").login("jose\u{301}", "secret")).expect(200);
    sandbox.cgi(&reading("caf%C3%A9.git").login("andre\u{301}", "secret")).refusal(404);
}

#[test]
fn what_could_be_read_in_two_ways_is_refused_with_its_cause() {
    let sandbox = clean_site();
    let latin1: Saver = |text| text.chars().map(|letter| letter as u8).collect();
    let unmarked: Saver = |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut cases: Vec<_> = FILES.iter().map(|(name, text)| (*name, unmarked(text), "UTF-16")).collect();
    cases.extend([
        ("config.toml", latin1("[auth]\nrealm = 'café'\n"), "config.toml:2: this line is not UTF-8"),
        ("acl", latin1(FILES[1].1), "acl:1: this line is not UTF-8"),
        ("groups", latin1(FILES[4].1), "groups:1: this line is not UTF-8"),
        ("acl", "repo café\n read bob\n deny “bob”\n".into(), "quote"),
        ("acl", "repo café\n read bob\n deny bob\u{200b}\n".into(), "U+200B"),
        ("groups", "équipe zoë\n".into(), "groups:1: "),
    ]);
    for (name, bytes, cause) in cases {
        let clean = sandbox.read(name);
        sandbox.write(name, bytes);
        let reply = sandbox.cgi(&reading("caf%C3%A9.git").login("bob", "secret"));
        assert_eq!(reply.status, 500, "{name}: {cause}");
        assert_contains(reply.stderr, cause);
        sandbox.write(name, clean);
    }
}

#[test]
fn a_login_that_fails_for_the_password_files_code_page_is_logged_with_that_cause() {
    let sandbox = clean_site();
    sandbox.write("htpasswd", b"bob:{PLAIN}secret\njos\xe9:{PLAIN}secret\n");
    let login = |user| sandbox.cgi(&reading("caf%C3%A9.git").login(user, "secret"));
    login("bob").expect(200);
    assert_contains(login("josé").stderr, "not UTF-8");
    assert_contains(sandbox.gate(&["check"]).text(), "htpasswd:2: ");
}

#[test]
fn a_comment_in_a_legacy_code_page_does_not_spoil_apaches_files() {
    let sandbox = clean_site();
    for (name, text) in &FILES[3..] {
        sandbox.write(name, [b"# g\xe9r\xe9 ici\n", text.as_bytes()].concat());
    }
    sandbox.cgi(&reading("caf%C3%A9.git").login("zoë", "secret")).expect(200);
}

#[test]
fn user_add_and_remove_edit_a_file_however_it_was_saved() {
    let sandbox = clean_site();
    let (_, notepad) = WAYS_TO_SAVE[9];
    sandbox.write("htpasswd", notepad(&FILES[3].1.nfd().collect::<String>()));

    sandbox.gate(&["user", "remove", "josé"]).success();
    gate_with_input(&sandbox, &["user", "add", "zoë", "--password-stdin"], "new").success();

    let status = |user, password| sandbox.cgi(&reading("caf%C3%A9.git").login(user, password)).status;
    assert_eq!([status("josé", "secret"), status("zoë", "secret")], [401, 401]);
    assert_eq!([status("zoë", "new"), status("bob", "secret")], [200, 200]);
}
