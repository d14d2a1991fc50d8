//! These count a process's threads and read its standard input, so each runs in a process of its own.
#![cfg(target_os = "linux")]

use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use pivm_stdlib::Grants;
use pivm_vm::report::Outcome;

use crate::sockets::PRELUDE;
use crate::{TIMEOUT, compile, start};

/// Runs `test` in a child whose standard input stays open and silent.
fn alone(test: impl FnOnce()) {
    if env::var_os("PIVM_TEST_CHILD").is_some() {
        return test();
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]).env("PIVM_TEST_CHILD", "1");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let _stdin = child.stdin.take();
    let report = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert!(report.contains("1 passed"), "{report}");
}

/// Threads, and open files.
fn resources() -> [usize; 2] {
    ["/proc/self/task", "/proc/self/fd"].map(|path| fs::read_dir(path).unwrap().count())
}

#[test]
fn a_shutdown_leaves_no_thread_or_descriptor_and_frees_the_port() {
    alone(|| {
        let main = r#"fn spin() = spin()
            proc Main = let l = listen() in new sockets, lines in (
                after(3_600_000) | spin() | io::Lines(lines) | lines?(_) | io::read_line()
              | tcp::Accept(l, sockets) | *sockets?(s). tcp::read(s) | tcp::read(connect(l))
              | fs::exists("."). after(50). print(tcp::port(l)))"#;
        let before = resources();
        let running = start(&compile(&format!("{PRELUDE}{main}")), Grants::ALL, |config| config.threads = 4);
        let port: u16 = running.line().parse().unwrap();
        assert!(resources()[0] >= before[0] + 3 && TcpListener::bind(("127.0.0.1", port)).is_err());
        running.remote.stop();
        assert!(matches!(running.join().outcome, Outcome::Stopped(_)));
        TcpListener::bind(("127.0.0.1", port)).unwrap();
        // The system lists a thread for a moment after it has been joined.
        let began = Instant::now();
        while resources() != before {
            assert!(began.elapsed() < TIMEOUT / 10, "{:?} after {before:?}", resources());
            thread::sleep(Duration::from_millis(1));
        }
    });
}

#[test]
fn silent_input_holds_up_neither_timers_nor_the_end_of_a_run() {
    alone(|| {
        let main = r#"proc Main = new lines in (io::Lines(lines) | lines?(_) + after(20). print("nothing"))"#;
        assert_eq!(start(&compile(main), Grants::ALL, |_| {}).join().finished(), ["nothing"]);
    });
}

#[test]
fn a_run_that_stays_inside_starts_no_thread() {
    alone(|| {
        let before = resources();
        let running =
            start(&compile("proc Main = print(string::length(\"\")). after(600_000)"), Grants::ALL, |_| {});
        assert_eq!((running.line(), resources()), ("0".into(), [before[0] + 1, before[1]]));
        running.remote.stop();
        running.join();
    });
}
