//! Arrays, maps, sets, queues and records in the stepper, the REPL and what the commands print.

use crate::support::{Done, PIVM, Scratch};

const IMPORTS: &str = "import array import map import queue import set\n";

/// A folder with the program `a.pi`.
fn program(source: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("a.pi", format!("{IMPORTS}{source}"));
    scratch
}

fn step(scratch: &Scratch, script: &str) -> Done {
    scratch.feed(PIVM, &["step", "a.pi"], script.as_bytes())
}

#[test]
fn the_stepper_reads_collections_as_they_print() {
    let scratch = program(
        "channel c: Chan<array::Array<Int>, set::Set<String>, queue::Queue<Bool>, map::Map<Int, Chan<Int>>>
        proc Main = c?(a, s, q, m). print((a, s, q, m)). match map::get(m, 2) { Some(r) => r!(7), None => 0 }",
    );
    let message = r#"array::from_list([2, 1]), set::from_list(["b", "a", "b"]), queue::from_list([]),
        map::from_list([(2, two), (1, one)])"#;
    let printed = r#"(array::from_list([2, 1]), set::from_list(["a", "b"]), queue::from_list([]), map::from_list([(1, one), (2, two)]))"#;
    let script = format!("send c({})\nrecv two(x)\nsave a.trace", message.replace('\n', ""));
    assert_eq!(step(&scratch, &script).ok(), format!("{printed}\nx = 7\n"));
    assert!(step(&scratch, "load a.trace\noutput").ok().contains(printed));
}

#[test]
fn a_call_that_is_a_step_shows_the_values_of_its_operands() {
    let scratch =
        program("proc Main = let [n] = [1] else 0 in map::insert(map::empty(), n + 1, n + 2). print(n)");
    assert_eq!(step(&scratch, "state").ok().trim(), "map::insert(map::from_list([]), 2, 3). print(1)");
}

#[test]
fn the_stepper_refuses_a_wrong_collection() {
    let scratch =
        program("channel c: Chan<map::Map<Int, Int>>, d: Chan<set::Set<Chan<>>> proc Main = c?(_) | d?(_)");
    let deep = format!("c(Map(1, {}))", "Node(".repeat(100_000));
    for (message, words) in [
        ("c(set::from_list([1]))", "expected Map<Int, Int>, found `set::from_list([1])`"),
        ("c(map::from_list([(1, true)]))", "expected Int, found `true`"),
        ("c(map::from_list([1]))", "expected `(`, found `1`"),
        ("c(map::empty())", "expected `map::from_list([…])`"),
        ("c(tree::from_list([]))", "`tree` is not `array`"),
        ("d(set::from_list([a]))", "a channel has no order"),
        (&deep, "may nest at most"),
    ] {
        let done = step(&scratch, &format!("send {message}\ntrace"));
        done.failed(0, words);
        assert_eq!(done.out, "");
    }
}

#[test]
fn a_finding_with_a_collection_as_input_loads_in_the_stepper() {
    let scratch =
        program("channel c: Chan<map::Map<Bool, Int>>\nproc Main = c?(m). assert(map::size(m) < 2)");
    let found = scratch.pivm(&["explore", "a.pi", "--ints", "4..4", "--save-trace", "a.trace"]);
    assert!(found.code == 3 && found.out.contains("map::from_list([(false, 4), (true, 4)])"), "{found:?}");
    let done = step(&scratch, "load a.trace\nover");
    assert!(format!("{}{}", done.out, done.err).contains("assertion failed"), "{done:?}");
}

#[test]
fn residuals_and_traces_show_the_channels_in_collections() {
    let scratch = program(
        "channel out
        proc Main = new a, pass in (pass!(queue::from_list([map::from_list([(1, a)])])) | pass?(it). out!(it) | a?())",
    );
    let value = "queue::from_list([map::from_list([(1, a)])])";
    let done = scratch.pivm(&["run", "a.pi", "--trace", "--residual"]);
    assert!(done.err.contains(&format!("pass({value})")), "{done:?}");
    for shown in [done.out, step(&scratch, "over\nstate").out] {
        assert!(shown.contains("new a in") && shown.contains(&format!("out!({value})")), "{shown}");
    }
}

#[test]
fn collections_in_the_repl_survive_a_definition() {
    let script = "import map
        import queue
        type Key = Low | High
        proc Tell(cs) = match cs { [c, .._] => c!(), [] => 0 }
        proc Keep(m) = ask?(key). match map::get(m, key) { Some(q) => Tell(queue::to_list(q)), None => 0 }
        new c in (Keep(map::from_list([(High, queue::from_list([c])), (Low, queue::empty())])) | c?(). print(1)) &
        import json
        ask!(High)
        map::from_list([(High, 2), (Low, 1)])";
    let script = Vec::from_iter(script.lines().map(str::trim)).join("\n");
    let done = Scratch::new().feed(PIVM, &["repl"], script.as_bytes());
    assert_eq!(done.ok(), "1\nmap::from_list([(Low, 1), (High, 2)]) : Map<Key, Int>\n");
}

const PAYMENTS: &str = "type Pay = Pay(from: Bool, amount: Int) | Wait
    channel c: Chan<Pay>
    proc Main = c?(pay). print(pay). Main";

#[test]
fn the_stepper_reads_records_by_name_or_by_position() {
    let scratch = program(PAYMENTS);
    let spellings = ["Pay(true, 2)", "Pay(amount = 2, from=true)", "Pay(true, amount = 2,)"];
    let script = spellings.map(|pay| format!("send c({pay})\n")).concat() + "over\nsave a.trace";
    let printed = "Pay(from = true, amount = 2)\n".repeat(3);
    assert_eq!(step(&scratch, &script).ok(), printed);
    assert!(step(&scratch, "load a.trace\noutput").ok().ends_with(&printed));
    for (pay, words) in [
        ("Pay(from = true)", "`Pay` needs the field `amount`"),
        ("Pay(from = true, sum = 2)", "`Pay` has no field `sum`"),
        ("Pay(true, from = true)", "the field `from` is given twice"),
        ("Pay(amount = 2, true)", "expected the name of a field"),
        ("Pay(amount = true, from = true)", "expected Int, found `true`"),
        ("Pay(true, 2, 3)", "`Pay` takes 2 values"),
        ("Wait(x = 1)", "`Wait` has no field `x`"),
    ] {
        step(&scratch, &format!("send c({pay})")).failed(0, words);
    }
}

#[test]
fn a_formula_matches_the_fields_of_a_record() {
    let scratch = program(PAYMENTS);
    let holds = |action: &str| {
        scratch.pivm(&["verify", "a.pi", "--ints", "1..2", "--formula", &format!("<{action}>tt")]).code == 0
    };
    assert!(holds("c?(Pay(from = _, amount = 2))") && !holds("c?(Pay(from = _, amount = 3))"));
}
