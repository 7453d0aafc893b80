//! Each parser of ours, with valid inputs to start from and what must hold for any input.

use git_http_gate::fuzz::*;
use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::time::Duration;

pub struct Target {
    pub name: &'static str,
    pub seeds: fn() -> Vec<Vec<u8>>,
    pub run: fn(&[u8]),
}

pub static TARGETS: [Target; 9] = [
    Target { name: "fastcgi", seeds: fastcgi_seeds, run: fastcgi },
    Target { name: "push", seeds: push_seeds, run: push },
    Target { name: "paths", seeds: path_seeds, run: paths },
    Target { name: "acl", seeds: acl_seeds, run: acl },
    Target { name: "htpasswd", seeds: htpasswd_seeds, run: htpasswd },
    Target { name: "tokens", seeds: token_seeds, run: tokens },
    Target { name: "ssh", seeds: ssh_seeds, run: ssh },
    Target { name: "lfs", seeds: lfs_seeds, run: lfs },
    Target { name: "markdown", seeds: markdown_seeds, run: markdown },
];

fn texts(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

fn fastcgi_seeds() -> Vec<Vec<u8>> {
    let record = |kind, id, content: &[u8]| {
        [&[1, kind, 0, id, 0, content.len() as u8, 2, 0], content, &[0; 2]].concat()
    };
    let begin = record(1, 1, &[0, 1, 1, 0, 0, 0, 0, 0]);
    let request = [
        begin.clone(),
        record(4, 1, b"\x01\x80\0\0\x02Abc"),
        record(4, 1, b""),
        record(5, 1, b"body"),
        record(5, 1, b""),
    ];
    vec![
        request.concat().repeat(2),
        [record(9, 0, b"\x0e\0FCGI_MAX_CONNS"), begin, record(2, 1, b"")].concat(),
    ]
}

/// The connection ends, its body is no longer than its input, and all that it sends is whole records.
fn fastcgi(input: &[u8]) {
    // Few enough records that the answers fit in the socket with nobody reading.
    let input = &input[..input.len().min(1024)];
    let (ours, mut theirs) = UnixStream::pair().unwrap();
    theirs.write_all(input).unwrap();
    theirs.shutdown(Shutdown::Write).unwrap();
    let (mut connection, patience, mut body) = (Connection::new(ours.into(), 8), Duration::from_secs(60), 0);
    while connection.next_request(&mut Variables::default(), patience).is_ok() {
        connection.is_gone();
        while let Ok(count @ 1..) = connection.read(&mut [0; 7], patience) {
            body += count;
        }
        connection.is_gone();
        connection.log("note");
        if connection.write(b"reply", patience).is_err() || !connection.finish(true, patience) {
            break;
        }
    }
    drop(connection);
    assert!(body <= input.len());
    let mut output = Vec::new();
    let _ = theirs.read_to_end(&mut output);
    let mut rest = &output[..];
    while let [version, _, _, _, high, low, padding, _, after @ ..] = rest {
        assert_eq!(*version, 1);
        rest = &after[usize::from(u16::from_be_bytes([*high, *low])) + usize::from(*padding)..];
    }
    assert!(rest.is_empty());
}

fn push_seeds() -> Vec<Vec<u8>> {
    let lines = |lines: &[&str]| {
        let packets =
            lines.iter().map(|line| if line.is_empty() { FLUSH.into() } else { packet(&[line.as_bytes()]) });
        packets.flatten().collect::<Vec<u8>>()
    };
    let update = |digits| format!("{} {} refs/heads/main", "0".repeat(digits), "a".repeat(digits));
    let empty_object = b"\x78\x9c\x03\0\0\0\0\x01";
    let pack =
        [&b"PACK\0\0\0\x02\0\0\0\x02\x30"[..], empty_object, b"\x60\x09", empty_object, &[7; 20]].concat();
    let first = format!("{}\0report-status side-band-64k push-options", update(40));
    let signed = ["push-cert\0report-status", "certificate version 0.1\n", "\n", &(update(40) + "\n")];
    vec![
        [lines(&[&format!("shallow {}", "b".repeat(40)), &first, &update(40), "", "option", ""]), pack]
            .concat(),
        [lines(&signed), lines(&["-----BEGIN SSH SIGNATURE-----\n", "push-cert-end\n", ""])].concat(),
        lines(&[&format!("{}\0object-format=sha256", update(64)), ""]),
        b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x33\x30\x30\x30\0\0\x72\xc4\x9b\x0c\x04\0\0\0".to_vec(),
    ]
}

/// Git gets exactly the bytes that were judged, and a pack ends where it does however it is split.
fn push(input: &[u8]) {
    let mut inflated = Vec::new();
    let _ = Body::new(input, true, 1 << 16).and_then(|mut body| body.read_to_end(&mut inflated));
    assert!(inflated.len() <= 1 << 16);
    if let Ok(Some((_, rest))) = split_packet(input) {
        assert!(rest.len() + 4 <= input.len());
    }

    let mut pack = input;
    let Ok(commands) = Commands::read(&mut pack) else { return };
    assert_eq!([&commands.raw, pack].concat(), input);
    assert_eq!(Commands::read(&mut &commands.raw[..]).unwrap().updates, commands.updates);
    let odd: Vec<usize> = commands.invalid_updates().iter().map(|refused| refused.index).collect();
    for (number, update) in commands.updates.iter().enumerate() {
        assert!(update.old.len() == commands.id_digits() && update.new.len() == commands.id_digits());
        assert!(odd.contains(&number) || !update.name.iter().any(|byte| b"\0\n\r \t".contains(byte)));
    }
    let end = |size| {
        let mut end = PackEnd::new(20);
        let used: Option<usize> = pack.chunks(size).map(|piece| end.advance(piece).ok()).sum();
        used.filter(|_| end.is_reached())
    };
    assert_eq!(end(3), end(usize::MAX));
}

fn path_seeds() -> Vec<Vec<u8>> {
    let loose = format!("GET\n/a.git/objects/ab/{}\n\na/**", "c".repeat(38));
    let upload = format!("PUT\n/a/info/lfs/objects/{}/12\n\n**/a", "c".repeat(64));
    texts(&[
        "GET\n/team/app.git/info/refs\nservice=git-upload-pack\n/*/a*.git/**",
        "POST\n/u/git-receive-pack\n\n{owner}/*",
        &loose,
        &upload,
    ])
}

/// No request leads outside the root, and patterns match as their plain definition says.
fn paths(input: &[u8]) {
    let parts: Vec<&[u8]> = input.splitn(4, |byte| *byte == b'\n').collect();
    let [method, path, query, pattern] = parts[..] else { return };
    let mut variables = Variables::default();
    let root = &b"/srv/git"[..];
    for (name, value) in
        [("GIT_PROJECT_ROOT", root), ("REQUEST_METHOD", method), ("PATH_INFO", path), ("QUERY_STRING", query)]
    {
        variables.set(name, value);
    }
    if let Ok(request) = Request::parse(String::new(), &variables, &Config::default()) {
        let full = [request.location.path.as_os_str().as_encoded_bytes(), b"/", &request.resource].concat();
        assert!(full.starts_with(b"/srv/git/") && !full.contains(&0));
        assert!(!full.split(|byte| *byte == b'/').any(|segment| segment == b".." || segment == b"."));
    }

    let (name, text) = (path.strip_prefix(b"/").unwrap_or(path), String::from_utf8_lossy(pattern));
    let Ok(parsed) = Pattern::repository(&text) else { return };
    let is_simple = text.is_ascii() && !text.contains('{') && !text.ends_with(".git");
    let matches = parsed.matches(name);
    if is_simple && name.len() < 24 && text.matches('*').count() < 7 {
        assert_eq!(matches, matches_slowly(pattern, name, true));
    }
    assert!(matches || !parsed.is_owned_by(name, method));
}

fn matches_slowly(pattern: &[u8], name: &[u8], starts_segment: bool) -> bool {
    let after = |rest, may_skip: fn(&[u8]) -> bool, starts_segment| {
        (0..=name.len()).any(|at| may_skip(&name[..at]) && matches_slowly(rest, &name[at..], starts_segment))
    };
    match pattern {
        [] => name.is_empty(),
        [b'*', b'*', b'/', rest @ ..] if starts_segment => {
            after(rest, |part| part.last().is_none_or(|b| *b == b'/'), true)
        }
        [b'*', b'*', rest @ ..] => after(rest, |_| true, false),
        [b'*', rest @ ..] => after(rest, |part| !part.contains(&b'/'), false),
        [byte, rest @ ..] => name.first() == Some(byte) && matches_slowly(rest, &name[1..], *byte == b'/'),
    }
}

fn acl_seeds() -> Vec<Vec<u8>> {
    texts(&[
        "group devs bob \"José K\" @\"a b\"\nrepo a/** u/{owner}/*\n read @anyone # all\n create @owner\n archived\n",
        "\u{feff}force @devs on topic/**\r\nwrite bot on refs/tags/v*\r\nprotect main by @devs\r\ndeny x\r\ngone",
    ])
}

/// A mistake is on a line that exists, and the way a file was saved changes nothing.
fn acl(input: &[u8]) {
    let Ok(bytes) = decode_text(input.to_vec()) else { return };
    let Ok(clean) = check_utf8(&bytes) else { return };
    for place in [AclKind::Central, AclKind::InRepository] {
        let line = parse_acl(clean, place).err().map(|mistake| mistake.line);
        assert!(line.is_none_or(|line| (1..=clean.lines().count()).contains(&line)));
        assert_eq!(parse_acl(&clean.replace('\n', " \t\r\n"), place).err().map(|mistake| mistake.line), line);
    }
}

fn htpasswd_seeds() -> Vec<Vec<u8>> {
    let (bcrypt, yescrypt) =
        (format!("c:$2y$04${}", "a".repeat(53)), format!("y:$y$j75$salt${}", "a".repeat(43)));
    texts(&[
        "a:$apr1$ab$jiiV6N7hIIuIoJbc1hxOE/:comment\r\n# c\nb:!\nd:aWYJc8LdbaSHM\n",
        "e:{SSHA}gVK8WC9YyFT1gMsQHTGCgT3sSv5zYWx0\nf:{PLAIN}x\ng:$5$rounds=1000$salt$digest",
        "h:$argon2i$v=19$m=4096,t=3,p=1$d5rLA9avmX6HEWG6zK8hPw$OL4JLSUkUjErWVQWJs3jaHCsnmhdSU4GwkbLDBrDaAQ",
        "devs: a \"b c\" \\\n 'd'\n",
        &bcrypt,
        &yescrypt,
    ])
}

/// The first entry of a name wins, and no entry lets in an empty or a foreign password.
fn htpasswd(input: &[u8]) {
    let Ok(bytes) = decode_text(input.to_vec()) else { return };
    let _ = GroupFile::parse(&bytes);
    let file = Htpasswd::parse(&bytes);
    for (number, entry) in file.entries.iter().enumerate() {
        assert!(file.get(&entry.name).unwrap().line <= entry.line);
        let Ok(hash) = entry.parsed_hash() else { continue };
        assert!(!entry.is_locked());
        // The slow kinds would leave no time for anything else.
        if number == 0 && hash.weakness().is_some_and(|kind| !kind.starts_with("bcrypt")) {
            assert!(!hash.matches(b"") && !hash.matches(b"line\nbreak"));
        }
    }
}

fn token_seeds() -> Vec<Vec<u8>> {
    let (header, digest) = (TOKEN_HEADER, "ab".repeat(32));
    let file = format!(
        "{header}\n0123456789ab {digest} a%20b 2030-01-31T00:00:00Z read x/** y\nba9876543210 {digest} c never write\n"
    );
    texts(&[&file, "Basic YTpnaXRnYXRlX3g=", &format!("Bearer gitgate_0123456789ab_{digest}")])
}

/// What is written is read back the same, no token is found by chance, and a label holds no secret.
fn tokens(input: &[u8]) {
    if let Credentials::Token(token) = Credentials::parse(input, true) {
        assert!(public_part(&token).len() <= 20);
    }
    let Ok(file) = TokenFile::parse(input) else { return };
    let lines = |file: &TokenFile| file.iter().map(|token| format!("{token}\n")).collect::<String>();
    let again = TokenFile::parse(format!("{}\n{}", TOKEN_HEADER, lines(&file)).as_bytes()).unwrap();
    assert_eq!(lines(&again), lines(&file));
    assert!(
        file.iter().all(|token| file.find(format!("{}{}_", TOKEN_PREFIX, token.id).as_bytes()).is_none())
    );
}

fn ssh_seeds() -> Vec<Vec<u8>> {
    texts(&[
        "git-upload-pack '/team/app.git'",
        "git receive-pack 'it'\\''s'\\!''",
        "git-upload-archive ~/app",
        "git-lfs-transfer /my team/app.git upload",
        "git-lfs-authenticate 'app' download",
        "info --json",
        "token create --read-only --repo 'team/*' --expires=30d --label \"my laptop\"",
        "key remove SHA256:a+b/c",
        "repo set team/app --description 'The shop' --default-branch main",
        "passwd",
        "help key add",
    ])
}

/// A path is never an option, and comes back whole from git's quoting.
fn ssh(input: &[u8]) {
    if let Some(parsed) = parse_account_command(input) {
        // No line has two meanings, and none that is taken could steer a terminal or a log.
        assert_eq!(parse_ssh_command(input), None);
        assert!(parsed.is_err() || !input.iter().any(u8::is_ascii_control));
    }
    let Some(parsed) = parse_ssh_command(input) else { return };
    let (program, path, ending) = match &parsed {
        Command::Git { service, path } => (service.name(), path, ""),
        Command::LfsTransfer { direction, path } => ("lfs-transfer", path, direction.name()),
        Command::LfsAuthenticate { direction, path } => ("lfs-authenticate", path, direction.name()),
    };
    assert!(!path.is_empty() && !path.starts_with(b"-") && !path.iter().any(u8::is_ascii_control));
    let quoted: Vec<u8> =
        path.iter().flat_map(|byte| if *byte == b'\'' { b"'\\''".to_vec() } else { vec![*byte] }).collect();
    let line = [format!("git-{program} '~/").as_bytes(), &quoted, b"' ", ending.as_bytes()].concat();
    assert_eq!(parse_ssh_command(&line), Some(parsed));
}

fn lfs_seeds() -> Vec<Vec<u8>> {
    let oid = "ab".repeat(32);
    texts(&[
        &format!("000eversion 1\n00000009batch0014hash-algo=sha25600010046{oid} 500000008quit0000"),
        &format!("004fput-object {oid}000asize=500010006ab00040007cde0000004fget-object {oid}0000"),
        "0008lock000cpath=a/b0000000dlist-lock000blimit=20000000cunlock 1000eforce=true0000",
        "git-http-gate-locks 1\n0662b2d1a0c0000123456789 2026-12-22T20:00:00Z jos%C3%A9%20k art/a b.bin\n",
    ])
}

/// A transfer's bodies are the same however they are read, nothing follows an error, and locks are read
/// back as they were written.
fn lfs(input: &[u8]) {
    let calls = |piece: usize| {
        let (mut stream, mut calls) = (MessageStream::new(input), Vec::new());
        while let Ok(message) = stream.next_message() {
            let call = TransferCommand::parse(&message, &mut stream);
            let (mut body, mut buffer) = (Vec::<u8>::new(), vec![0; piece]);
            while let Ok(count @ 1..) = stream.read(&mut buffer) {
                body.extend(&buffer[..count]);
            }
            assert!(body.len() < input.len());
            calls.push((call, body));
        }
        assert!(stream.next_message().is_err() && stream.read(&mut [0]).is_err());
        calls
    };
    assert_eq!(calls(3), calls(512));

    if let Ok(locks) = parse_locks(input) {
        assert_eq!(parse_locks(locks_to_text(&locks).as_bytes()).unwrap(), locks);
    }
}

fn markdown_seeds() -> Vec<Vec<u8>> {
    texts(&[
        "# A\n\n> [!TIP]\n> *b* [c](#a \"d\") ![e](f/../g.png) <https://a.test> http://a.test[^n]\n\n[^n]: `h`",
        "a|b\n-|:-:\n~~c~~|<i>\n\n1. [x] [d][e]\n\n[e]: javascript:f\n\n<script>\ng\n</script>\n```\n<\n```",
    ])
}

/// Elements, attributes and addresses are all on these lists, each element is closed, and no id repeats.
fn markdown(input: &[u8]) {
    const ELEMENTS: &str = "a blockquote br code del div em h2 h3 h4 h5 h6 hr img li ol p pre span strong sup \
                            table td th tr ul";
    let files = Files { repository: "/app/", query: "h=main" };
    let Some(html) = render_markdown(&String::from_utf8_lossy(input), Some(files)) else { return };
    let (mut open, mut ids) = (Vec::new(), std::collections::HashSet::new());
    for part in html.split('<').skip(1) {
        let tag = part.split_once('>').unwrap().0;
        if let Some(name) = tag.strip_prefix('/') {
            assert_eq!(open.pop(), Some(name));
            continue;
        }
        let (name, mut attributes) = tag.split_at(tag.find(' ').unwrap_or(tag.len()));
        assert!(ELEMENTS.split(' ').any(|known| known == name), "{tag}");
        open.extend(Some(name).filter(|name| !["br", "hr", "img"].contains(name)));
        while !attributes.is_empty() {
            let (key, rest) = attributes.split_once("=\"").unwrap();
            let value;
            (value, attributes) = rest.split_once('"').unwrap();
            let starts = |all: &[&str]| all.iter().any(|start| value.to_lowercase().starts_with(start));
            let is_inside = !value.contains('\\') && !value.split(['/', '?']).any(|segment| segment == "..");
            let is_allowed = match key {
                " href" if starts(&["/app/tree/"]) => is_inside,
                " href" => starts(&["#readme-", "https://", "http://", "mailto:"]),
                " src" => starts(&["/app/plain/"]) && is_inside,
                " id" => starts(&["readme-"]) && ids.insert(value),
                " class" => ["center", "image", "note", "raw", "right"].contains(&value),
                _ => [" alt", " loading", " rel", " start", " title"].contains(&key),
            };
            assert!(is_allowed, "{tag}");
        }
    }
    assert!(open.is_empty());
}
