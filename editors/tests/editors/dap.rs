use serde_json::{Value, json};

use crate::debugger::{Debugger, listed};
use crate::editor::each;
use crate::peer::BROKEN_FRAMES;

const SQUARES: &str = "\
fn square(n) =
  n * n
proc Count(out, i) =
  // Three times.
  [i <= 3] out!(i).
  Count(out, i + 1)
proc Show(jobs) =
  jobs?(n).
  print(square(n)). Show(jobs)
proc Main = new jobs in (Count(jobs, 1) | daemon Show(jobs))
";

#[test]
fn a_run_without_breakpoints_prints_and_exits() {
    let mut debugger = Debugger::on("a.pi", SQUARES);
    assert_eq!((&*debugger.start(), &*debugger.output), ("exit 0", "1\n4\n9\n"));
    let mut debugger = Debugger::new("my café/a.pi", "proc Other(n: Int, s: String) = eprint(s). exit(n)");
    debugger.launch(json!({ "entry": "Other", "args": [7, "é"] })).unwrap();
    assert_eq!((&*debugger.start(), &*debugger.output), ("exit 7", "é\n"));
}

#[test]
fn a_breakpoint_stops_before_its_action() {
    let mut debugger = Debugger::new("a.pi", SQUARES);
    let answers = debugger.break_at(json!([{ "line": 4 }, { "line": 99 }]));
    assert_eq!((&answers[0]["line"], &answers[1]["verified"]), (&json!(5), &json!(false)));
    debugger.launch(json!({})).unwrap();
    assert_eq!(debugger.start(), "breakpoint, 5, Count: jobs!(1)");
    assert_eq!(debugger.stop["hitBreakpointIds"][0], answers[0]["id"]);
    assert_eq!(debugger.locals(), "out = jobs (1 sender, 1 receiver waiting); i = 1");
    let channel = debugger.scope("Channels")[0].take();
    let waiters = listed(&debugger.parts(&channel));
    assert!(
        debugger.threads().iter().all(|thread| waiters.contains(thread)) && waiters.contains("= jobs?(n)"),
        "{waiters}"
    );
    assert_eq!(debugger.threads().len(), 2);
    assert_eq!(debugger.go("continue"), "breakpoint, 5, Count: jobs!(2)");
    debugger.break_at(json!([]));
    assert_eq!(debugger.go("continue"), "exit 0");
}

#[test]
fn conditions_counts_and_log_messages() {
    for (breakpoint, stop, locals) in [
        (json!({ "line": 8, "condition": "n == 2" }), "8, Show: jobs?(n)", "n = 2"),
        (json!({ "line": 5, "hitCondition": ">= 3" }), "5, Count: jobs!(3)", "i = 3"),
        (json!({ "line": 6, "condition": "i % 2 == 0" }), "6, Count", "i = 2"),
        (json!({ "line": 2, "condition": "n > 2" }), "2, square", "n = 3"),
        (json!({ "line": 9, "column": 21 }), "9, Show", "n = 1"),
        (json!({ "line": 5, "condition": "i / 0 == 1" }), "5, Count: jobs!(1)", "i = 1"),
    ] {
        let mut debugger = Debugger::on("a.pi", SQUARES);
        debugger.break_at(json!([breakpoint]));
        assert_eq!(debugger.start(), format!("breakpoint, {stop}"));
        assert!(debugger.locals().ends_with(locals), "{breakpoint}");
    }
    let mut debugger = Debugger::on("a.pi", SQUARES);
    let wrong =
        ["nope > 1", "i +", "square(i) > 1"].map(|condition| json!({ "line": 5, "condition": condition }));
    assert_eq!(each(&debugger.break_at(json!(wrong)), |it| it["verified"].clone()), [false; 3]);
    debugger.break_at(json!([{ "line": 2, "logMessage": "\"n\" is {n}" }]));
    assert_eq!(debugger.start(), "exit 0");
    assert_eq!(debugger.output, "\"n\" is 1\n1\n\"n\" is 2\n4\n\"n\" is 3\n9\n");
}

#[test]
fn each_form_of_input_has_its_variables() {
    for server in [
        "*\nc?(x). 0",
        "*(\nc?(x). 0 + d?())",
        "daemon (\nc?(x). 0 + d?())",
        "try\nc?(x) catch { Fault(_) => 0 }",
    ] {
        let text = format!("proc P(c, d, z) = {server}\nproc Main = new c, d in (P(c, d, 5) | c!(1))");
        let mut debugger = Debugger::on("a.pi", &text);
        debugger.break_at(json!([{ "line": 2, "condition": "x == 1 && z == 5" }]));
        assert!(debugger.start().starts_with("breakpoint, 2, P: "), "{server}");
        assert!(debugger.locals().ends_with("z = 5; x = 1"), "{server}");
    }
}

#[test]
fn a_name_stops_at_calls_or_at_messages() {
    let text = "fn down(n) = let _ = print(n) in if n == 0 then 0 else down(n - 1)\nproc Main = down(2)";
    let mut debugger = Debugger::on("a.pi", text);
    let answers = debugger.break_on(json!([{ "name": "down", "condition": "n < 2" }, { "name": "up" }]));
    assert_eq!(each(&answers, |it| it["verified"].clone()), [true, false]);
    assert_eq!(debugger.start(), "function breakpoint, 1, down");
    assert_eq!((&*debugger.locals(), &*debugger.output), ("n = 1", "2\n"));
    debugger.go("continue");
    assert_eq!((&*debugger.locals(), &*debugger.output), ("n = 0", "2\n1\n"));
    debugger.go("reverseContinue");
    assert_eq!(debugger.locals(), "n = 1");

    let mut debugger = Debugger::on("a.pi", SQUARES);
    debugger.break_on(json!([{ "name": "jobs", "condition": "n == 3" }]));
    assert_eq!(debugger.start(), "function breakpoint, 5, Count: jobs!(3)");
}

#[test]
fn steps_go_forwards_and_backwards() {
    let mut debugger = Debugger::new("a.pi", SQUARES);
    debugger.launch(json!({ "stopOnEntry": true })).unwrap();
    assert_eq!(debugger.start(), "entry, 5, Count: jobs!(1)");
    assert_eq!(debugger.threads(), ["Count #1", "Show #2 (daemon)"]);
    debugger.stop["threadId"] = 2.into();
    assert_eq!(debugger.go("stepIn"), "step, 1, square");
    assert_eq!(debugger.go("next"), "step, 9, Show: print(1)");
    assert_eq!(debugger.evaluate("(n + 1, [n] ++ [2], Some(\"{n}\"))").unwrap(), "(2, [1, 2], Some(\"1\"))");
    assert_eq!(debugger.evaluate("m").unwrap_err(), "there is no `m` here");
    assert_eq!(debugger.go("next"), "step, 8, Show: jobs?(n)");
    assert_eq!(debugger.go("stepBack"), "step, 9, Show: print(1)");
    debugger.break_on(json!([{ "name": "square" }]));
    debugger.break_at(json!([{ "line": 5, "condition": "i == 3" }]));
    let stops = ["continue", "continue", "reverseContinue", "reverseContinue", "reverseContinue"];
    let stops =
        stops.map(|command| debugger.go(command) + ": " + debugger.locals().rsplit("; ").next().unwrap());
    assert_eq!(stops[0], "function breakpoint, 1, square: n = 2");
    assert_eq!(stops[1], "breakpoint, 5, Count: jobs!(3): i = 3");
    assert_eq!(stops[2..4], [&*stops[0], "function breakpoint, 1, square: n = 1"]);
    assert!(stops[4].starts_with("entry, 5"));

    let mut debugger = Debugger::new("a.pi", "proc Main = tau. tau. Next\nproc Next = tau");
    debugger.launch(json!({ "stopOnEntry": true })).unwrap();
    debugger.start();
    assert_eq!([debugger.go("stepOut"), debugger.go("next")], ["step, 2, Next: tau", "exit 0"]);
}

#[test]
fn going_back_and_on_again_repeats_the_run() {
    let text = "proc P(n) = print(n). print(-n)\nproc Main = (P(1) | P(2) | P(3) | P(4)) ;\n tau";
    let run = |seed: u64| {
        let mut debugger = Debugger::new("a.pi", text);
        debugger.launch(json!({ "seed": seed })).unwrap();
        debugger.break_at(json!([{ "line": 3 }]));
        debugger.start();
        let first = std::mem::take(&mut debugger.output);
        debugger.go("reverseContinue");
        debugger.go("continue");
        assert_eq!(debugger.output, format!("this is the start\n{first}"));
        first
    };
    assert_ne!(run(1), run(2));
}

#[test]
fn a_fault_stops_with_its_calls_and_variables() {
    let text = "fn f(n) = if n == 0 then 0 else\n 1 / f(n - 1)\nproc Main = let k = 1 in\n print(1 + f(k))";
    let mut debugger = Debugger::on("a.pi", text);
    assert_eq!(debugger.start(), "exception, 2, f");
    assert_eq!(each(&debugger.frames(), |frame| frame["line"].clone()), [2, 4]);
    assert_eq!(debugger.locals(), "n = 1");
    let info = debugger.request("exceptionInfo", json!({ "threadId": 1 })).unwrap();
    assert!(info["description"].as_str().unwrap().starts_with("fault: division by zero"));
    assert_eq!(debugger.go("continue"), "exit 1");
    assert_eq!(debugger.output.matches("division by zero").count(), 1);
    for ending in ["\r\n", "\r"] {
        let mut debugger = Debugger::on("a.pi", &text.replace('\n', ending));
        debugger.start();
        assert_eq!(each(&debugger.frames(), |frame| frame["line"].clone()), [2, 4]);
    }

    let caught = "event E(Int)\nproc Main = try print(1 / 0) catch { Fault(_) =>\n raise E(2) }";
    let mut debugger = Debugger::on("a.pi", caught);
    assert!(debugger.start().starts_with("exception, 3, Main"));
    assert_eq!(debugger.stop["text"], "uncaught event: E(2)");
}

#[test]
fn a_deadlock_stops_even_beside_an_open_process() {
    let text = "channel door\nproc Main = new a, b in (\n  a?(). b!() | b?(). a!() | door?(). 0)";
    let mut debugger = Debugger::on("a.pi", text);
    assert!(debugger.start().starts_with("exception, 3, Main"));
    assert_eq!(debugger.stop["text"], "deadlock: 2 processes wait for ever");
    assert_eq!(debugger.go("continue"), "exit 3");
    let woken = "channel door\nproc Main = new a in (a?() | door?(). a!())";
    assert_eq!(Debugger::on("a.pi", woken).start(), "exit 0");
}

#[test]
fn the_console_talks_to_public_channels() {
    let mut debugger = Debugger::on("a.pi", "channel ask\nproc Main = *ask?(n, reply). reply!(n * n)");
    debugger.request("setExceptionBreakpoints", json!({ "filters": ["waiting"] })).unwrap();
    assert!(debugger.start().starts_with("pause, 2"));
    debugger.evaluate("send ask(7, r)").unwrap();
    debugger.wait();
    assert_eq!(debugger.threads(), ["Main #1 (replicated)", "Main #2"]);
    assert_eq!(debugger.evaluate("recv r(x)").unwrap(), "x = 49");
}

#[test]
fn an_endless_program_can_be_paused() {
    for (text, stop) in [
        ("proc Main = print(1). Loop\nproc Loop = tau. Loop", "pause, 2, Loop: tau"),
        ("fn spin(n) = spin(n + 1)\nproc Main = print(1). tau. spin(0)", "pause, 2, Main: "),
    ] {
        let mut debugger = Debugger::on("a.pi", text);
        debugger.request("configurationDone", Value::Null).unwrap();
        while debugger.peer.receive()["event"] != "output" {}
        assert!(debugger.go("pause").starts_with(stop));
    }
    let mut debugger = Debugger::on("a.pi", "fn spin(n) = spin(n + 1)\nproc Main = print(spin(0))");
    debugger.request("configurationDone", Value::Null).unwrap();
    assert_eq!(debugger.go("pause"), "pause, null, none");
    assert_eq!(debugger.threads(), ["Main #1"]);
}

#[test]
fn a_pause_that_overtakes_the_start_shows_the_first_actions() {
    let mut debugger = Debugger::on("a.pi", "proc Main =\n  tau. Main");
    debugger.request("pause", json!({ "threadId": 1 })).unwrap();
    assert_eq!(debugger.start(), "pause, 2, Main: tau");
}

#[test]
fn every_notation_can_be_debugged() {
    for (name, text, stop, locals) in [
        ("a.ccs", "S = (A | B) \\ {a};\nA = 'a.0;\nB = a.0;", "A: 'a", ""),
        ("a.ccs", "S = A(4) | B\nA(n) = _a_(n) . 0\nB = a(x) . :Print(x) . 0", "A: _a_(4)", "n = 4"),
        ("a.klaim", "A :: <1> || B :: in(!n)@A .\n out(n)@Screen", "B: out(1)@Screen", "n = 1"),
        ("a.pi", "$k.(k(x).\nx<x>.0 | k<k>.k(y).0)", "Main: k<k>", "k = k (1 sender, 1 receiver waiting)"),
        (
            "a.li",
            "new k (in k x . 0 |\n out k k . 0)",
            "Main: out k k",
            "k = k (1 sender, 1 receiver waiting)",
        ),
    ] {
        let mut debugger = Debugger::on(name, text);
        debugger.break_at(json!([{ "line": 2 }]));
        assert_eq!(debugger.start(), format!("breakpoint, 2, {stop}"));
        assert!(debugger.locals().contains(locals), "{text}: {}", debugger.locals());
        debugger.break_at(json!([]));
        assert_eq!(debugger.go("continue"), "exit 0");
    }
}

#[test]
fn a_breakpoint_belongs_to_its_file() {
    let mut debugger = Debugger::new("a.pi", "import \"lib.pi\" as lib\nproc Main = print(1). lib::Go");
    debugger.peer.save("lib.pi", "\u{feff}pub proc Go =\r\n  let s = \"😀\" in print(s)");
    debugger.launch(json!({})).unwrap();
    let source = json!({ "path": debugger.peer.path("lib.pi") });
    let places = debugger.request("breakpointLocations", json!({ "source": source, "line": 2 })).unwrap();
    assert_eq!(each(&places["breakpoints"], |place| place["column"].clone()), [3, 19]);
    debugger.request("setBreakpoints", json!({ "source": source, "breakpoints": [{ "line": 2 }] })).unwrap();
    assert_eq!(debugger.start(), "breakpoint, 2, Go: print(\"😀\")");
    assert_eq!(debugger.frames()[0]["source"]["path"], source["path"]);
}

#[test]
fn what_is_malformed_gets_an_error_and_the_adapter_carries_on() {
    let mut debugger = Debugger::new("a.pi", "proc Main = nope!()");
    assert!(debugger.launch(json!({})).unwrap_err().ends_with("a.pi:1:13: unknown name `nope`"));
    assert!(debugger.launch(json!({ "seed": "one" })).unwrap_err().starts_with("seed: invalid type"));
    for frame in BROKEN_FRAMES.into_iter().chain([&b"Content-Length: 2\r\n\r\n[]"[..]]) {
        assert_eq!(debugger.threads(), [""; 0]);
        debugger.peer.raw(frame);
        assert_eq!(debugger.peer.receive()["success"], false);
    }
    debugger.peer.save("a.pi", SQUARES);
    let commands =
        "nothing launch setBreakpoints stackTrace scopes variables evaluate source exceptionInfo next";
    let nonsense =
        json!({ "threadId": 99, "frameId": 99, "variablesReference": -1, "source": 1, "program": [] });
    for is_started in [false, true] {
        for (command, arguments) in
            commands.split(' ').flat_map(|it| [(it, Value::Null), (it, nonsense.clone())])
        {
            debugger.request(command, arguments).unwrap_err();
        }
        if !is_started {
            debugger.request("continue", Value::Null).unwrap_err();
            debugger.launch(json!({ "stopOnEntry": true })).unwrap();
            debugger.start();
        }
    }
    assert_eq!(debugger.go("continue"), "exit 0");
}
