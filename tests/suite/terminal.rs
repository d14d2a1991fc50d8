//! The REPL on a terminal, where the line editor has a part in signals.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Command;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::PIVM;

#[test]
fn ctrl_c_stops_an_endless_entry_and_keeps_the_definitions() {
    let (pty, state) = (nix::pty::openpty(None, None).unwrap(), tempfile::tempdir().unwrap());
    let end = || pty.slave.try_clone().unwrap();
    let mut command = Command::new(PIVM);
    command.arg("repl").env("TERM", "xterm").env("XDG_STATE_HOME", state.path());
    let mut child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();

    let (mut keys, (show, shown)) = (File::from(pty.master), mpsc::channel());
    let screen = std::io::BufReader::new(keys.try_clone().unwrap());
    thread::spawn(move || screen.bytes().map_while(Result::ok).try_for_each(|byte| show.send(byte)));
    let appears = |text: &str| {
        let mut seen = Vec::new();
        std::iter::from_fn(|| shown.recv_timeout(Duration::from_secs(30)).ok()).any(|byte| {
            seen.push(byte);
            seen.ends_with(text.as_bytes())
        })
    };
    let mut enter = |line: &str| appears("pi> ") && write!(keys, "{line}\r").is_ok();

    let kept = enter("fn f(x) = if x == 0 then 41 + 1 else f(x)")
        && appears("\n")
        && enter("print(6 * 9). tau. print(f(1))")
        && appears("54")
        && kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).is_ok()
        && appears("interrupted")
        && enter("kill")
        && appears("\n")
        && enter("f(0)")
        && appears("42 : Int");
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(kept);
}
