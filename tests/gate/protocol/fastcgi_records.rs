//! The FastCGI protocol, record by record.

use super::UPLOAD_PACK;
use crate::common::protocol::*;
use crate::harness::fastcgi::*;
use crate::harness::*;

const HEAD: &str = "ref: refs/heads/main\n";

fn head() -> Request {
    Request::get("/app.git/HEAD")
}

#[test]
fn nothing_carries_over_between_requests_on_a_kept_connection() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let mut connection = gate.connect();
    let discovery = Request::discovery("app.git", UPLOAD_PACK);
    let push = repo.push_request("topic", 200_000);

    assert_contains(connection.call(&discovery.clone().v2()).expect(200), "version 2");
    assert_contains(connection.call(&discovery).expect(200), "# service=git-upload-pack");

    assert_contains(
        connection.call(&push.clone().var("REMOTE_USER", "alice")).expect(200),
        "ok refs/heads/topic",
    );
    connection.call(&push).refusal(403);
    // More is sent than was declared, or than the method has use for.
    connection
        .call(
            &repo.fetch_request().body([&b"0000"[..], &[b'x'; 100_000]].concat()).var("CONTENT_LENGTH", "4"),
        )
        .expect(200);
    assert_eq!(connection.call(&head().body("surplus")).expect(200), HEAD);

    connection.call(&head().without_var("GIT_HTTP_EXPORT_ALL")).refusal(404);
    connection.call(&repo.fetch_request()).pack();
}

#[test]
fn the_gate_s_own_environment_gives_defaults_but_never_describes_a_request() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let socket = sandbox.path("gate.sock");
    let mut command = sandbox.gate_command(&["fastcgi", "--listen", &format!("unix:{}", socket.display())]);
    command
        .env("GIT_PROJECT_ROOT", sandbox.root())
        .env("REMOTE_USER", "alice")
        .env("HTTP_GIT_PROTOCOL", "version=2");
    let gate = Resident::start(&sandbox, &mut command, socket);
    let discovery = |service| Request::discovery("app.git", service).without_var("GIT_PROJECT_ROOT");

    assert_contains(gate.call(&discovery(UPLOAD_PACK)).expect(200), "refs/heads/main");
    gate.call(&discovery("git-receive-pack")).refusal(403);
}

#[test]
fn a_connection_is_closed_after_its_request_unless_the_server_keeps_it() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let mut connection = gate.connect();

    connection.begin(513, RESPONDER, 0);
    connection.write_stream(PARAMS, 513, &connection.params(&head()));
    connection.write_stream(STDIN, 513, b"");

    let records: Vec<Record> = std::iter::from_fn(|| connection.read_record()).collect();
    assert!(records.iter().all(|record| record.id == 513), "{records:?}");
    let [.., last_output, end] = &records[..] else { panic!("{records:?}") };
    assert_eq!((last_output.kind, last_output.content.len()), (STDOUT, 0));
    assert_eq!((end.kind, &end.content[..]), (END_REQUEST, &[0; 8][..]));
}

#[test]
fn records_may_be_cut_anywhere_and_padded() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let mut connection = gate.connect();
    let request = repo.fetch_request().header("X-Long", &"v".repeat(70_000));
    let mut random = fastrand::Rng::with_seed(2);

    for _ in 0..10 {
        let mut bytes = record(BEGIN_REQUEST, 1, &[0, RESPONDER, KEEP_CONNECTION, 0, 0, 0, 0, 0], 3);
        for (kind, stream) in [(PARAMS, connection.params(&request)), (STDIN, request.body.clone())] {
            for part in stream.chunks(random.usize(1..stream.len().min(300))).chain([&[][..]]) {
                bytes.extend(record(kind, 1, part, random.u8(..)));
            }
        }
        bytes.chunks(random.usize(5..3000)).for_each(|part| connection.write_bytes(part));
        connection.reply().pack();
    }
}

#[test]
fn parameters_are_bytes_and_the_last_of_a_name_counts() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let mut connection = gate.connect();

    connection.begin(1, RESPONDER, 0);
    let params =
        [pair("HTTP_USER_AGENT", b"\xff\xfe"), pair("PATH_INFO", b"/other"), connection.params(&head())];
    connection.write_stream(PARAMS, 1, &params.concat());
    connection.write_stream(STDIN, 1, b"");

    assert_eq!(connection.reply().expect(200), HEAD);
    gate.call(&head().var("HTTP_X", "a\0b")).refusal(400);
}

#[test]
fn management_records_are_answered_between_and_during_requests() {
    let sandbox = Sandbox::new();
    let request = sandbox.repo("app.git").fetch_request();
    sandbox.configure("[limits]\nconnections = 30");
    let gate = sandbox.fastcgi(&[]);
    let mut connection = gate.connect();
    let ask = |connection: &mut Connection| {
        let names = ["FCGI_MAX_CONNS", "UNKNOWN", "FCGI_MAX_REQS", "FCGI_MPXS_CONNS"];
        connection.write_record(GET_VALUES, 0, &names.map(|name| pair(name, b"")).concat());
        let answer = connection.read_record().unwrap();
        let values = [pair(names[0], b"30"), pair(names[2], b"30"), pair(names[3], b"0")];
        assert_eq!((answer.kind, answer.id, answer.content), (GET_VALUES_RESULT, 0, values.concat()));

        connection.write_record(99, 0, b"?");
        let answer = connection.read_record().unwrap();
        assert_eq!(
            (answer.kind, answer.id, answer.content),
            (UNKNOWN_TYPE, 0, vec![99, 0, 0, 0, 0, 0, 0, 0])
        );
    };

    ask(&mut connection);
    connection.send_head(&request);
    ask(&mut connection);
    connection.write_stream(STDIN, 1, &request.body);

    connection.reply().pack();
}

#[test]
fn other_roles_and_a_second_request_at_once_are_declined() {
    const CANNOT_MULTIPLEX: u8 = 1;
    const UNKNOWN_ROLE: u8 = 3;
    let sandbox = Sandbox::new();
    let request = sandbox.repo("app.git").fetch_request();
    let gate = sandbox.fastcgi(&[]);
    let mut connection = gate.connect();

    connection.begin(5, 2, KEEP_CONNECTION);
    connection.write_stream(PARAMS, 5, &connection.params(&head()));
    let end = connection.read_end();
    assert_eq!((end.id, end.content[4]), (5, UNKNOWN_ROLE));

    connection.send_head(&request);
    connection.begin(2, RESPONDER, KEEP_CONNECTION);
    connection.write_stream(STDIN, 2, b"not for the first request");
    let end = connection.read_end();
    assert_eq!((end.id, end.content[4]), (2, CANNOT_MULTIPLEX));

    connection.write_stream(STDIN, 1, &request.body);
    connection.reply().pack();
}

#[test]
fn an_abort_ends_git_and_the_request_but_not_the_connection() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    replace_pack_objects(&sandbox, "echo counting >&2; sleep 600");
    let gate = sandbox.fastcgi(&[]);
    let mut connection = gate.connect();
    let abort = |connection: &mut Connection| {
        connection.write_record(ABORT_REQUEST, 1, b"");
        assert_eq!(connection.read_end().id, 1);
        connection.forget_output();
        wait_until("git is gone", || process_table::children(gate.process.id()).is_empty());
        assert_eq!(connection.call(&head()).expect(200), HEAD);
    };

    connection.begin(1, RESPONDER, KEEP_CONNECTION);
    abort(&mut connection);

    connection.send(&repo.fetch_request());
    connection.read_until("counting");
    abort(&mut connection);

    let push = repo.push_request("topic", 200_000);
    connection.send_head(&push);
    push.body[..150_000].chunks(50_000).for_each(|part| connection.write_record(STDIN, 1, part));
    wait_until("git has a quarantine", || repo.has_quarantine());
    abort(&mut connection);
    assert_eq!(repo.debris(), "");
}

#[test]
fn a_connection_that_ends_before_the_body_does_is_not_a_whole_body() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let gate = sandbox.fastcgi(&[]);
    let push = repo.push_request("topic", 200_000).without_var("CONTENT_LENGTH");
    let mut connection = gate.connect();
    connection.send_head(&push);
    push.body[..150_000].chunks(50_000).for_each(|part| connection.write_record(STDIN, 1, part));
    wait_until("git has a quarantine", || repo.has_quarantine());

    drop(connection);

    wait_until("the request is logged", || gate.log().contains("receive-pack"));
    assert_lacks(gate.log(), "status=200");
    assert_lacks(repo.refs(), "topic");
    assert_eq!(repo.debris(), "");
}

#[test]
fn the_reply_waits_for_the_end_of_the_body() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    repo.hook("pre-receive", &format!("echo early; {WAIT_FOR_GO}"));
    sandbox.write("go", "");
    let gate = sandbox.fastcgi(&[]);

    // nginx stops sending the body at the first byte of a reply.
    for (request, status) in
        [(repo.push_request("topic", 10), 200), (Request::rpc("missing", UPLOAD_PACK, "0000"), 404)]
    {
        let mut connection = gate.connect();
        connection.send_head(&request.clone().without_var("CONTENT_LENGTH"));
        connection.write_record(STDIN, 1, &request.body);
        assert!(!holds_within(std::time::Duration::from_millis(500), || connection.has_input()));

        connection.write_record(STDIN, 1, b"");
        connection.reply().expect(status);
    }
}

#[test]
fn nonsense_ends_its_own_connection_only() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let begin = record(BEGIN_REQUEST, 1, &[0, RESPONDER, 0, 0, 0, 0, 0, 0], 0);
    let params =
        |content: &[u8]| [&begin[..], &record(PARAMS, 1, content, 0), &record(PARAMS, 1, b"", 0)].concat();

    for bytes in [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        record(BEGIN_REQUEST, 1, b"\0", 0),
        params(b"\x05\x05ab"),
        params(&[0xff; 8]),
    ] {
        let mut connection = gate.connect();
        connection.write_bytes(&bytes);
        while connection.read_record().is_some() {}
        assert_eq!(gate.call(&head()).expect(200), HEAD);
    }
    gate.call(&head().var("HTTP_X", "x".repeat(1 << 20))).refusal(431);
    assert_lacks(gate.log(), "panicked");
}

#[test]
fn an_independent_fastcgi_client_gets_a_pack() {
    use fastcgi_client::{Client, Params};
    let sandbox = Sandbox::new();
    let request = sandbox.repo("app.git").fetch_request();
    let gate = sandbox.fastcgi(&[]);
    let mut params = Params::default();
    for (name, value) in request.cgi_variables(&sandbox.root()) {
        params.insert(name.into(), value.into_string().unwrap().into());
    }

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let response = runtime.block_on(async {
        let client = Client::new_tokio(tokio::net::UnixStream::connect(&gate.socket).await.unwrap());
        let call = client.execute_once(fastcgi_client::Request::new(params, &request.body[..]));
        tokio::time::timeout(DEADLINE, call).await.unwrap().unwrap()
    });

    Reply::from_cgi(&response.stdout.unwrap(), String::new()).pack();
}
