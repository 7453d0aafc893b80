//! `user add`, `user remove` and `user list`.

use super::*;

#[test]
fn at_a_terminal_the_password_is_asked_for_twice_and_not_shown() {
    const TYPIST: &str = r#"
import os, pty, sys, termios, time
child, terminal = pty.fork()
if child == 0:
    os.execv(sys.argv[1], [sys.argv[1], "user", "add", "erin"])
for answer in sys.argv[2:]:
    screen = b""
    while not screen.endswith(b": "):
        screen += os.read(terminal, 1000)
    while termios.tcgetattr(terminal)[3] & termios.ECHO:
        time.sleep(0.01)
    print(screen.decode())
    os.write(terminal, answer.encode() + b"\n")
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"#;
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.write("client/typist.py", TYPIST);

    sandbox.try_sh("python3 typist.py $GATE typed-once typed-differently").failure();
    assert_lacks(sandbox.read("htpasswd"), "erin");

    assert_lacks(sandbox.sh("python3 typist.py $GATE typed typed"), "typed");
    assert_eq!(login_status(&sandbox, "erin", "typed"), 200);
}
