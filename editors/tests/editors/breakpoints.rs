//! Stops within a step, and what a breakpoint knows and counts.

use pivm_editors::limits::MAX_DEBUG_LOGS;
use serde_json::{Value, json};

use crate::debugger::Debugger;

/// What `Main` does before a call: that is made on the way to the first actions, in a step, or by a new process.
const WAYS: [&str; 3] = ["", "tau.", "tau. daemon tau | tau. new c in daemon c?() |"];

fn on(text: &str, breakpoints: Value) -> Debugger {
    let mut debugger = Debugger::on("a.pi", text);
    debugger.break_at(breakpoints);
    debugger
}

/// The variables at the stop that each of `commands` leads to, or how the run has ended.
fn walk(debugger: &mut Debugger, commands: &str) -> Vec<String> {
    let go = |command| match debugger.go(command) {
        stop if stop.starts_with("exit") => stop,
        stop if stop.starts_with("entry") => "entry".into(),
        _ => debugger.locals(),
    };
    commands.split(' ').map(go).collect()
}

#[test]
fn a_change_of_breakpoints_applies_within_the_step() {
    for way in WAYS {
        let text = format!(
            "fn f(x) =\n let _ = print(x) in\n if x == 4 then\n x else f(x + 1)\nproc Main = {way} print(-f(0))"
        );
        let mut debugger = on(&text, json!([{ "line": 2 }]));
        assert_eq!(debugger.start(), "breakpoint, 2, f");
        debugger.break_at(json!([{ "line": 2, "condition": "x >= 2" }]));
        assert_eq!(walk(&mut debugger, "continue"), ["x = 2"]);
        debugger.break_at(json!([{ "line": 2 }, { "line": 3 }]));
        assert_eq!(debugger.go("continue"), "breakpoint, 3, f");
        assert_eq!((&*debugger.locals(), &*debugger.output), ("x = 2", "0\n1\n2\n"));
        debugger.break_at(json!([]));
        assert_eq!((&*debugger.go("continue"), &*debugger.output), ("exit 0", "0\n1\n2\n3\n4\n-4\n"));
    }
}

#[test]
fn a_breakpoint_stops_a_step_that_never_ends() {
    for way in WAYS {
        for (definition, call) in [
            ("fn f(x) =\n f(x + 1)", "print(f(0))"),
            ("fn f(x) =\n 1 + f(x + 1)", "print(f(0))"),
            ("proc L(x) =\n if x >= 0 then L(x + 1)", "L(0)"),
        ] {
            let mut debugger = on(&format!("{definition}\nproc Main = {way} {call}"), json!([{ "line": 2 }]));
            assert_eq!(walk(&mut debugger, "configurationDone continue"), ["x = 0", "x = 1"]);
            debugger.break_at(json!([{ "line": 2, "condition": "x % 30000 == 7" }]));
            let stops = walk(&mut debugger, "continue continue reverseContinue");
            assert_eq!(stops, ["x = 7", "x = 30007", "x = 7"], "{way} {definition}");
        }
    }
}

#[test]
fn a_step_that_never_ends_logs_up_to_the_limit() {
    for way in WAYS {
        let text = format!("fn f(x) =\n f(x + 1)\nproc Main = {way} print(f(0))");
        let mut debugger = on(&text, json!([{ "line": 2, "logMessage": "{x}" }]));
        debugger.break_on(json!([{ "name": "f", "condition": format!("x == {}", 2 * MAX_DEBUG_LOGS) }]));
        assert_eq!(debugger.start(), "function breakpoint, 1, f");
        let logged: String = (0..MAX_DEBUG_LOGS).map(|x| format!("{x}\n")).collect();
        assert!(debugger.output == format!("{logged}only {MAX_DEBUG_LOGS} calls in one step are logged\n"));
    }
}

#[test]
fn a_step_that_ends_the_run_badly_has_its_stops_and_output() {
    let text = "event E\nproc Main = tau.\n let x = print(1) in\n let y = print(2) in\n raise E";
    let mut debugger = on(text, json!([{ "line": 4 }]));
    assert_eq!((&*debugger.start(), &*debugger.output), ("breakpoint, 4, Main", "1\n"));
    assert!(debugger.go("continue").starts_with("exception"));
    assert_eq!(debugger.go("continue"), "exit 1");
    assert!(debugger.output.starts_with("1\n2\nuncaught event: E"), "{}", debugger.output);
}

#[test]
fn step_into_enters_a_call_from_a_breakpoint() {
    for way in WAYS {
        let text =
            format!("fn g(x) =\n x + 1\nfn f(x) =\n let y = g(x) in\n g(y)\nproc Main = {way} print(f(0))");
        let mut debugger = on(&text, json!([{ "line": 4 }]));
        assert_eq!(debugger.start(), "breakpoint, 4, f");
        let thread = debugger.stop["threadId"].clone();
        assert!(debugger.evaluate("take 1").unwrap_err().contains("within a step"));
        for locals in ["x = 0", "x = 1"] {
            assert_eq!((&*debugger.go("stepIn"), &*debugger.locals()), ("step, 1, g", locals));
        }
        assert_eq!(debugger.go("stepIn"), "step, 6, Main: print(2)");
        assert_eq!(debugger.stop["threadId"], thread);
    }
}

#[test]
fn a_condition_has_the_variables_of_a_pattern() {
    for (pattern, [other, wanted], locals) in [
        ("(a, b)", ["(1, 2)", "(5, 6)"], "a = 5; b = 6"),
        ("Box((_, a))", ["Box((5, 1))", "Box((1, 5))"], "a = 5"),
        ("a, [..b]", ["1, []", "5, [6]"], "a = 5; b = [6]"),
    ] {
        let text = format!(
            "proc Main = new c in (c!({other}). c!({wanted}) |\n *c?({pattern}). 0)\ntype B<a> = Box(a)"
        );
        let mut debugger = on(&text, json!([{ "line": 2, "condition": "a == 5" }]));
        assert!(debugger.start().starts_with("breakpoint, 2"), "{pattern}");
        assert!(debugger.locals().ends_with(locals), "{pattern}");
        assert_eq!(debugger.go("continue"), "exit 0");
    }
    for search in ["in(Key, !n)@Box", "in(!key, !n)@Box . out(key)@Screen"] {
        let text = format!("Box :: <Key, 3> || Box :: <Key, 500>\n|| Bob :: * {search}");
        let mut debugger = Debugger::on("a.klaim", &text);
        debugger.break_at(json!([{ "line": 2, "column": 13, "condition": "n > 100" }]));
        assert!(debugger.start().starts_with("breakpoint, 2"), "{search}");
        assert!(debugger.locals().ends_with("n = 500"), "{search}");
        assert_eq!(debugger.go("continue"), "exit 0");
    }
}

#[test]
fn a_hit_count_goes_back_with_the_run() {
    let actions = "proc L(i) = if i < 7 then\n print(i). L(i + 1)\nproc Main = L(1)";
    let calls = "fn f(i) =\n if i < 6 then f(i + 1) else i\nproc Main =";
    let calls = WAYS.map(|way| format!("{calls} {way} print(f(1))"));
    for text in calls.iter().map(String::as_str).chain([actions]) {
        let mut debugger = on(text, json!([{ "line": 2, "hitCondition": "% 2" }]));
        let stops = walk(
            &mut debugger,
            "configurationDone continue continue reverseContinue reverseContinue continue",
        );
        assert_eq!(stops, ["i = 2", "i = 4", "i = 6", "i = 4", "i = 2", "i = 4"], "{text}");
    }
    let third = json!({ "line": 2, "hitCondition": "3" });
    let mut debugger = on(actions, json!([third]));
    let stops = walk(&mut debugger, "configurationDone stepBack continue reverseContinue continue stepBack");
    assert_eq!(stops, ["i = 3", "i = 2", "i = 3", "entry", "i = 3", "i = 2"]);
    debugger.break_at(json!([{ "line": 3 }, third]));
    assert_eq!(walk(&mut debugger, "continue continue"), ["i = 3", "exit 0"]);
}

#[test]
fn a_local_function_stops_with_the_variables_of_patterns_and_their_fields() {
    let text = "type P = P(x: Int, y: Int)\nfn f((p, last)) =\n let fn go(i) =\n  if i == last then p.x else go(i + 1) in\n go(0)\n\
                proc Main = let Ok(n) | Err(n) = Ok(f((P(1, 2), 5))) in assert(n == 1). print(n)";
    let mut debugger = on(text, json!([{ "line": 4, "condition": "i == p.y" }]));
    assert_eq!(walk(&mut debugger, "configurationDone"), ["p = P(x = 1, y = 2); last = 5; i = 2"]);
    assert_eq!(debugger.evaluate("P(..p, x = i + last) == P(y = 2, x = 7)").as_deref(), Ok("true"));
    assert_eq!(debugger.evaluate("p.z").unwrap_err(), "this value has no field `z`");
    assert_eq!(debugger.evaluate("P(x = 1)").unwrap_err(), "there is no `P` with these fields");
    debugger.break_at(json!([]));
    assert_eq!((&*debugger.go("continue"), &*debugger.output), ("exit 0", "1\n"));
}
