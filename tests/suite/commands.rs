//! The spellings, outputs and exit codes of `picc compile | check | disasm` and `pivm run`.

use std::fs;
use std::io::{BufRead, BufReader};

use crate::support::{PICC, PIVM, Scratch};

const HELLO: &str =
    "proc Main = print(\"hello\")\nproc Other(n: Int, x: Float, b: Bool, s) = print((n, x, b, s))\n";

#[test]
fn compiling_is_the_default_and_is_reproducible() {
    let scratch = Scratch::new();
    scratch.write("hello.pi", HELLO).picc(&["hello.pi"]).ok();
    scratch.picc(&["compile", "hello.pi", "-o", "again.pbc"]).ok();
    assert_eq!(fs::read(scratch.path("hello.pbc")).unwrap(), fs::read(scratch.path("again.pbc")).unwrap());
    fs::remove_file(scratch.path("hello.pi")).unwrap();
    assert_eq!(scratch.pivm(&["run", "hello.pbc"]).ok(), "hello\n");
    assert!(scratch.picc(&["disasm", "hello.pbc"]).ok().contains("proc Main = print(\"hello\")"));
    scratch.picc(&["compil", "hello.pi"]).failed(2, "compile");
}

#[test]
fn a_failed_compilation_loses_nothing() {
    let scratch = Scratch::new();
    scratch
        .write("bad.pi", "proc Main = a!(")
        .write("bad.pbc", "old")
        .picc(&["bad.pi"])
        .failed(1, "bad.pi:1:");
    assert_eq!(fs::read(scratch.path("bad.pbc")).unwrap(), b"old");
    scratch
        .write("hello.pi", HELLO)
        .picc(&["hello.pi", "-o", "./hello.pi"])
        .failed(2, "would be overwritten");
    scratch.picc(&["hello.pi", "-o", "nowhere/hello.pbc"]).failed(1, "cannot write nowhere/hello.pbc");
    assert_eq!(fs::read_dir(scratch.path("")).unwrap().count(), 3);
}

#[test]
fn standard_input_holds_source_or_bytecode() {
    let scratch = Scratch::new();
    assert_eq!(scratch.feed(PIVM, &["run", "-"], HELLO.as_bytes()).ok(), "hello\n");
    scratch.feed(PICC, &["-", "-o", "hello.pbc"], HELLO.as_bytes()).ok();
    assert_eq!(
        scratch.feed(PIVM, &["run", "-"], &fs::read(scratch.path("hello.pbc")).unwrap()).ok(),
        "hello\n"
    );
}

#[test]
fn a_bad_pbc_gets_one_line() {
    let scratch = Scratch::new();
    scratch.write("hello.pi", HELLO).picc(&["hello.pi"]).ok();
    let good = fs::read(scratch.path("hello.pbc")).unwrap();
    let changed = |at: usize| [&good[..at], &[good[at] ^ 4], &good[at + 1..]].concat();
    let cases = [
        (good[..good.len() / 2].to_vec(), "truncated"),
        (changed(good.len() - 1), "damaged"),
        (changed(4), "newer"),
        (b"GIF89a, and then a picture".to_vec(), "not a .pbc"),
    ];
    for (bytes, cause) in cases {
        let done = scratch.write("bad.pbc", bytes).pivm(&["run", "bad.pbc"]);
        done.failed(1, cause);
        assert_eq!(done.err.lines().count(), 1);
    }
    scratch.pivm(&["run", "absent.pi"]).failed(1, "absent.pi: No such file");
}

#[test]
fn libraries_are_source_or_bytecode() {
    let scratch = Scratch::new();
    scratch.write(
        "lib/twice.pi",
        "pub const two = 2\npub fn twice(x) = [x, x]\npub proc Say(x) = print(twice(x))",
    );
    scratch.picc(&["lib/twice.pi"]).ok();
    scratch.pivm(&["run", "lib/twice.pbc"]).failed(1, "no `Main`");
    for file in ["twice.pi", "twice.pbc"] {
        scratch.write(
            "main.pi",
            format!("import \"lib/{file}\" as t\nproc Main = t::Say(t::two) ; t::Say(true)"),
        );
        assert_eq!(scratch.pivm(&["run", "main.pi"]).ok(), "[2, 2]\n[true, true]\n");
        scratch.write("main.pi", format!("import \"lib/{file}\" as t\nproc Main = print(t::two ++ \"\")"));
        scratch.picc(&["check", "main.pi"]).failed(1, "main.pi:2:");
    }
}

#[test]
fn arguments_are_checked() {
    let scratch = Scratch::new();
    scratch.write("hello.pi", HELLO);
    let other =
        |args: &[&str]| scratch.pivm(&[&["run", "hello.pi", "--entry", "Other", "--"], args].concat());
    assert_eq!(other(&["-1", "2", "true", "x y"]).ok(), "(-1, 2.0, true, \"x y\")\n");
    other(&["1"]).failed(2, "takes 4 arguments");
    other(&["one", "2", "true", ""]).failed(2, "integer for `n`, not `one`");
    scratch.pivm(&["run", "hello.pi", "--entry", "Missing"]).failed(2, "Main, Other");
    scratch.pivm(&["run", "hello.pi", "--threads", "0"]).failed(2, "--threads");
}

#[test]
fn a_last_parameter_that_is_a_list_takes_the_remaining_arguments() {
    let scratch = Scratch::new();
    let source = "proc Main(words: List<String>) = print(words)
        proc Ints(unit: String, ns: List<Int>) = print((unit, ns))
        proc Floats(xs: List<Float>) = print(xs)
        proc Flags(flags: List<Bool>) = assert(flags == [true, false])
        proc Early(ns: List<Int>, n: Int) = print((ns, n))
        proc Nested(ns: List<List<Int>>) = print(ns)";
    scratch.write("rest.pi", source);
    let start = |command, entry, args: &[&str]| {
        scratch.feed(PIVM, &[&[command, "rest.pi", "--entry", entry, "--"], args].concat(), b"over")
    };
    assert_eq!(start("run", "Main", &[]).ok(), "[]\n");
    assert_eq!(start("run", "Main", &["1", "a b", "--x"]).ok(), "[\"1\", \"a b\", \"--x\"]\n");
    assert_eq!(start("run", "Floats", &["1", "2.5"]).ok(), "[1.0, 2.5]\n");
    assert_eq!(start("step", "Ints", &["cm", "1", "-2"]).ok(), "(\"cm\", [1, -2])\n");
    assert_eq!([&["true", "false"][..], &["true"]].map(|args| start("explore", "Flags", args).code), [0, 3]);
    start("run", "Ints", &[]).failed(2, "`Ints(unit: String, ns: List<Int>)` takes at least 1 argument");
    start("run", "Ints", &["cm", "1", "two"]).failed(2, "integer for `ns`, not `two`");
    start("run", "Early", &["1", "2"]).failed(2, "`ns` is a list, and not the last parameter");
    start("run", "Nested", &[]).failed(2, "`ns` is no list of Int");

    let inferred = "proc Main(words) = match words { [first, .._] => print([first]), [] => 0 }";
    assert_eq!(scratch.pivm(&["run", "-e", inferred, "--", "7"]).ok(), "[\"7\"]\n");
    let early = "proc Main(words: List<String>, n: Int) = print((words, n))";
    scratch.pivm(&["run", "-e", early]).failed(1, "`words` cannot come from the command line");
}

#[test]
fn check_gives_json() {
    let done = Scratch::new().write("bad.pi", "proc Main =\n  é!()").picc(&["check", "--json", "bad.pi"]);
    let diagnostics: serde_json::Value = serde_json::from_str(&done.out).unwrap();
    let first =
        ["severity", "file", "line", "column", "end_column"].map(|key| diagnostics[0][key].to_string());
    assert_eq!((done.code, first.join(" ")), (1, "\"error\" \"bad.pi\" 2 3 4".into()));
}

#[test]
fn type_errors_can_be_left_to_run_time() {
    let scratch = Scratch::new();
    scratch.write("odd.pi", "proc Main = print(1). new c in (c!(1, 2) | c?(_x))");
    assert_eq!(scratch.pivm(&["run", "odd.pi"]).out, "");
    scratch.picc(&["odd.pi", "--no-typecheck"]).ok();
    let done = scratch.pivm(&["run", "odd.pbc"]);
    done.failed(1, "type error");
    assert_eq!(done.out, "1\n");
}

#[test]
fn a_silent_term_shows_what_happened() {
    let scratch = Scratch::new();
    let shown = "   1  Main -> Main: a(b)\nleft: b!(1)\n";
    assert_eq!(scratch.pivm(&["run", "-e", "a!(b) | a?(x). x!(1)"]).ok(), shown);
    assert_eq!(scratch.pivm(&["run", "-e", "a!(1) | a?(x). print(x) | b?()"]).ok(), "1\n");
}

#[test]
fn a_stripped_file_runs_but_has_no_residual() {
    let scratch = Scratch::new();
    scratch.write("wait.pi", "channel a\nproc Main = tau. a!(1 + 1)").picc(&["wait.pi"]).ok();
    assert_eq!(scratch.pivm(&["run", "wait.pbc", "--residual"]).ok(), "a!(2)\n");
    scratch.picc(&["wait.pi", "--strip"]).ok();
    scratch.pivm(&["run", "wait.pbc", "--stats"]).failed(0, "steps: 1\nprocesses: 1\n");
    scratch.pivm(&["run", "wait.pbc", "--residual"]).failed(1, "--strip");
}

#[test]
fn stats_tell_of_the_processes_that_an_exit_leaves() {
    let scratch = Scratch::new();
    let source = "channel open\nproc Stuck = new c in c?()\nproc Waits = open?() + after(100_000)
proc Main = Stuck | Stuck | Waits | daemon Stuck | after(20). exit(0)";
    let done = scratch.write("left.pi", source).pivm(&["run", "left.pi", "--stats", "--seed", "1"]);
    let left = "stuck: 2\n  left.pi:2:23 in Stuck: 2 processes at c?
cut short: 1\n  left.pi:3:14 in Waits: 1 process at open? + after\n";
    assert!(done.code == 0 && done.err.ends_with(left), "{}", done.err);
}

#[test]
fn each_limit_exits_with_4_and_its_cause() {
    let scratch = Scratch::new();
    scratch.write("grow.pi", "proc Grow(list) = tau. Grow([1, ..list])\nproc Main = Grow([])");
    for (flag, value, cause) in
        [("--max-steps", "9", "9 steps"), ("--max-memory", "1M", "1 MiB"), ("--timeout", "0.01", "0.01 s")]
    {
        scratch.pivm(&["run", "grow.pi", flag, value]).failed(4, cause);
    }
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let scratch = Scratch::new();
    let mut child = scratch.command(PIVM, &["run", "-e", "*print(1)"]).spawn().unwrap();
    assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "1");
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
#[cfg(unix)]
fn ctrl_c_reports_who_ran_and_who_waited() {
    let scratch = Scratch::new();
    scratch.write("spin.pi", "proc Spin = tau. Spin\nproc Main = new c in (c?() | after(1). print(1). Spin)");
    let mut child = scratch.command(PIVM, &["run", "spin.pi"]).spawn().unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    scratch.feed("sh", &["-c", &format!("kill -INT {}", child.id())], b"").ok();
    let output = child.wait_with_output().unwrap();
    let report = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(130));
    assert!(
        report.contains("running:\n  spin.pi:1:") && report.contains("waiting:\n  spin.pi:2:23 in Main"),
        "{report}"
    );
}

#[test]
fn versions_and_completions() {
    let scratch = Scratch::new();
    assert_eq!(scratch.picc(&["--version"]).ok(), concat!("picc ", env!("CARGO_PKG_VERSION"), "\n"));
    assert_eq!(scratch.pivm(&["--version"]).ok(), concat!("pivm ", env!("CARGO_PKG_VERSION"), "\n"));
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        assert!(scratch.picc(&["completions", shell]).ok().contains("no-typecheck"), "{shell}");
        assert!(scratch.pivm(&["completions", shell]).ok().contains("max-states"), "{shell}");
    }
}
