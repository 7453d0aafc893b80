//! Hand-made command lists: the gate reads them as git does, or refuses them.

use sha1::{Digest, Sha1};

use super::*;

const ACL: &str = "repo app\n force bob\n protect main\n protect locked by alice\n";
const ZERO: &str = "0000000000000000000000000000000000000000";

fn project(sandbox: &Sandbox) -> Repo<'_> {
    guard(sandbox, ACL);
    let repo = sandbox.repo("app.git");
    repo.sh("git branch locked main~1; git config receive.denyDeleteCurrent ignore");
    repo
}

/// A push by bob of these packets and a pack with no objects.
fn raw_push<T: AsRef<[u8]>>(lines: &[T]) -> Request {
    let header = b"PACK\0\0\0\x02\0\0\0\0";
    let mut body: Vec<u8> = lines.iter().flat_map(pkt::line).collect();
    body.extend([pkt::FLUSH, header, &Sha1::digest(header)].concat());
    by("bob", Request::rpc("app.git", "git-receive-pack", body))
}

fn certificate(commands: &str) -> Vec<String> {
    let text = format!(
        "certificate version 0.1\npusher bob 1700000000 +0000\nnonce none\n\n{commands}\
         -----BEGIN PGP SIGNATURE-----\n\nnone\n-----END PGP SIGNATURE-----\npush-cert-end\n"
    );
    ["push-cert\0report-status"].into_iter().chain(text.split_inclusive('\n')).map(Into::into).collect()
}

#[test]
fn no_way_of_writing_a_command_gets_past_a_protected_branch() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = project(&sandbox);
        let (tip, back, before) = (repo.id("main"), repo.id("main~1"), repo.refs());
        let rewind = format!("{tip} {back} refs/heads/main");
        let harmless = format!("{ZERO} {tip} refs/heads/new");
        let unknown = "1".repeat(40);
        let mut lists: Vec<Vec<String>> = [
            rewind.clone(),
            format!("{rewind}\n"),
            format!("{rewind}\r\n"),
            format!("{rewind} "),
            format!("{rewind}\0object-format=sha256"),
            format!("{} {} refs/heads/main", tip.to_uppercase(), back.to_uppercase()),
            format!("{ZERO} {back} refs/heads/main"),
            format!("{ZERO} {ZERO} refs/heads/main"),
            format!("{unknown} {ZERO} refs/heads/main"),
            format!("{back} {back} refs/heads/main"),
            format!("{tip} {back} HEAD"),
            format!("{tip} {back} main"),
            format!("{tip} {back} refs/heads//main"),
            format!("{tip} {back} refs/heads/./main"),
            format!("{tip} {back} refs/heads/x/../main"),
            format!("{tip} {back} refs/../HEAD"),
            format!("{tip} {back} main-worktree/HEAD"),
            format!("{back} {tip} refs/heads/locked\0\n"),
        ]
        .map(|line| vec![line])
        .into();
        let signed = certificate(&format!("{rewind}\n"));
        lists.extend([
            vec![format!("{tip} {tip} refs/heads/main"), rewind.clone()],
            vec![format!("shallow {back}"), rewind.clone()],
            vec![harmless.clone(), format!("{rewind}\0report-status")],
            vec![harmless.clone(), format!("shallow {back}"), rewind.clone()],
            [vec![harmless.clone()], signed.clone()].concat(),
            [certificate(&format!("{harmless}\n")), vec![rewind.clone()]].concat(),
            [certificate(&format!("{harmless}\n")), signed.clone()].concat(),
            certificate(&format!("{harmless}\n-----BEGIN PGP SIGNATURE-----\n{rewind}\n")),
            certificate(&format!("{harmless}\0\n{rewind}\n")),
            vec![signed[0].clone(), signed[1..signed.len() - 1].concat(), "push-cert-end\n".into()],
            signed[..signed.len() - 1].to_vec(),
            signed,
        ]);

        for lines in lists {
            let reply = sandbox.cgi(&raw_push(&lines));
            assert!([200, 400, 403].contains(&reply.status), "{lines:?}: {reply:?}");
            assert_eq!(repo.refs(), before, "{lines:?}: {reply:?}");
        }

        sandbox.cgi(&raw_push(&certificate(&format!("{harmless}\n")))).expect(200);
        assert_eq!(repo.id("new"), tip);
    });
}

#[test]
fn a_list_that_cannot_be_read_gets_400_with_a_cause() {
    let sandbox = Sandbox::new();
    let tip = project(&sandbox).id("main");
    let command = pkt::line(format!("{ZERO} {tip} refs/heads/new"));
    for body in [
        b"zzzz".to_vec(),
        b"0003".to_vec(),
        b"ffff".to_vec(),
        command[..30].to_vec(),
        command.clone(),
        [&command, pkt::DELIMITER].concat(),
        [&pkt::line("not a command"), pkt::FLUSH].concat(),
        [&pkt::line(format!("{ZERO} {tip}")), pkt::FLUSH].concat(),
        [&pkt::line(format!("{ZERO}{} {tip} refs/heads/new", &ZERO[..24])), pkt::FLUSH].concat(),
    ] {
        let reply = sandbox.cgi(&raw_push::<&str>(&[]).body(body.clone()));
        assert_eq!(reply.status, 400, "{}: {reply:?}", body.escape_ascii());
        reply.refusal(400);
    }
}

#[test]
fn an_endless_list_is_cut_off_with_a_cause() {
    let sandbox = Sandbox::new();
    let tip = project(&sandbox).id("main");
    let line = format!("{ZERO} {tip} refs/heads/{}", "x".repeat(60_000));
    assert_contains(sandbox.cgi(&raw_push(&vec![line; 600])).refusal(413), "push fewer");
}

#[test]
fn a_gzipped_push_is_judged_like_a_plain_one() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox);
    let (tip, back) = (repo.id("main"), repo.id("main~1"));
    let push = |command: String| sandbox.cgi(&raw_push(&[command + "\0report-status"]).gzipped()).expect(200);

    assert_contains(push(format!("{back} {tip} refs/heads/locked")), "ng refs/heads/locked ");
    assert_contains(push(format!("{tip} {back} refs/heads/main")), "ng refs/heads/main ");
    assert_contains(push(format!("{ZERO} {tip} refs/heads/new")), "ok refs/heads/new");
    assert_eq!([repo.id("locked"), repo.id("main"), repo.id("new")], [back, tip.clone(), tip]);
}

#[test]
fn a_refusal_comes_in_the_form_that_the_client_asked_for() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox);
    let (tip, back) = (repo.id("main"), repo.id("main~1"));
    for (name, ids) in [("locked", format!("{back} {tip}")), ("main", format!("{tip} {back}"))] {
        for wishes in [
            "report-status",
            "report-status-v2",
            "report-status side-band-64k",
            "report-status-v2 side-band-64k",
        ] {
            let reply = sandbox.cgi(&raw_push(&[format!("{ids} refs/heads/{name}\0 {wishes}")]));
            assert_eq!(reply.header("Content-Type"), Some("application/x-git-receive-pack-result"));
            let report = if wishes.contains("band") { pkt::band(&reply.body, 1) } else { reply.body.clone() };
            let lines = pkt::payloads(&report);
            assert!(
                lines.len() == 2 && lines[0] == b"unpack ok\n" && report.ends_with(pkt::FLUSH),
                "{wishes}: {reply:?}"
            );
            assert_contains(lines[1], &format!("ng refs/heads/{name} "));
            assert_contains(lines[1], "protected");
        }
    }
}

#[test]
fn git_never_sees_a_push_that_its_commands_already_rule_out() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox);
    repo.sh("git branch -D locked");
    sandbox.write_script("logging-git", "echo \"$@\" >>$SANDBOX/git-calls; exec git \"$@\"");
    sandbox.write("git-calls", "");
    sandbox.configure(&format!("git = 'logging-git'\n{CONFIG}"));

    assert_contains(
        sandbox.cgi(&by("bob", repo.push_request("locked", 500_000))).expect(200),
        "ng refs/heads/locked",
    );
    assert_lacks(sandbox.read("git-calls"), "receive-pack");

    assert_contains(sandbox.cgi(&by("bob", repo.push_request("open", 10))).expect(200), "ok refs/heads/open");
    assert_contains(sandbox.read("git-calls"), "receive-pack");
}

#[test]
fn the_pack_reaches_git_while_it_is_still_arriving() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox);
    repo.sh("git config receive.unpackLimit 1");
    let request = by("bob", repo.push_request("new", 2 << 20));
    let (start, rest) = request.body.split_at(1 << 20);
    let mut gate = Process::spawn(&mut sandbox.cgi_command(&sandbox.gate_program(), &request));

    gate.feed(start);
    wait_until("git has stored the start", || !repo.sh("find . -name 'tmp_pack*' -size +500k").is_empty());
    gate.feed(rest);

    assert_contains(cgi::reply_of(&mut gate).expect(200), "ok refs/heads/new");
}

#[test]
fn each_of_thousands_of_refs_is_judged_and_reported() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox);
    let (tip, back, before) = (repo.id("main"), repo.id("main~1"), repo.refs());
    for last in [format!("{back} {tip} refs/heads/locked"), format!("{tip} {back} refs/heads/main")] {
        let mut lines: Vec<String> =
            (0..3000).map(|number| format!("{ZERO} {tip} refs/tags/t{number}")).collect();
        lines[0] += "\0report-status side-band-64k";
        lines.push(last);

        let report = pkt::band(&sandbox.cgi(&raw_push(&lines)).body, 1);

        let refusals: Vec<_> =
            pkt::payloads(&report).into_iter().filter(|line| line.starts_with(b"ng ")).collect();
        assert_eq!(refusals.len(), 3001);
        assert_contains(refusals[3000], "protected");
        assert_eq!(repo.refs(), before);
    }
}
