//! How long `picc lsp` takes over a file of 5,000 lines: from sending an edit to having its diagnostics.

#[path = "../tests/suite/protocol.rs"]
mod protocol;

use std::process::Command;
use std::time::Instant;

use protocol::Server;
use serde_json::{Value, json};

const LINES: usize = 5_000;
const ROUNDS: usize = 40;

/// `#` is the number of the copy, and `@` that of the one before.
const PI: &str = "\
type Job#<a> = Idle# | Work#(a, Int)
/// The cost of some jobs.
fn cost#(jobs) = list::length(jobs) + match jobs {
  [Work#(_, size), ..rest] => size * 2 + cost#(rest),
  _ => 0,
}
pub proc Stage#(input, output, jobs) =
    input?(item). Stage#(input, output, [Work#(item, #), ..jobs])
  + [cost#(jobs) > 10] output!(\"cost {cost#(jobs)}\"). Stage#(input, output, [Idle#])
  + after(5). new next in (Stage@(next, output, []) | next!(1))
";
const CCS: &str = "Cell# = put#.'get#.Cell# + tau.(Cell@[mid/get@] | 'put#.mid.0) \\ {mid};\n";

fn copies(head: &str, part: &str) -> String {
    let copy = |n: usize| part.replace('#', &n.to_string()).replace('@', &(n - n % 10).to_string());
    head.to_owned() + &(0..LINES / part.lines().count()).map(copy).collect::<String>()
}

/// Prints the median and the longest time of `round`.
fn measure(name: &str, mut round: impl FnMut(usize)) {
    let timed = |number| {
        let started = Instant::now();
        round(number);
        started.elapsed()
    };
    let mut times: Vec<_> = (0..ROUNDS).map(timed).collect();
    times.sort();
    println!("{name:34} median {:>8.1?}  longest {:>8.1?}", times[ROUNDS / 2], times[ROUNDS - 1]);
}

fn main() {
    let mut server = Server::start(Command::new(env!("CARGO_BIN_EXE_picc")).arg("lsp"));
    server.send(json!({ "id": 0, "method": "initialize", "params": {} }));
    server.receive();
    for (language, text, half) in
        [("pi", copies("import list\n", PI), "proc Half(c) = c?("), ("ccs", copies("", CCS), "Half = a.(")]
    {
        let document = |version: usize| json!({ "uri": format!("untitled:{language}"), "version": version });
        let mut opened = document(0);
        (opened["languageId"], opened["text"]) = (language.into(), text.as_str().into());
        server.send(json!({ "method": "textDocument/didOpen", "params": { "textDocument": opened } }));
        server.receive();
        println!("{language}: {} lines, {} kB", text.lines().count(), text.len() / 1000);

        for (name, tail, base) in [("recheck, whole", "", 1), ("recheck, half-written", half, 1 + ROUNDS)] {
            measure(name, |round| {
                let change = json!({ "text": format!("{}{text}{tail}", " ".repeat(round)) });
                let params = json!({ "textDocument": document(base + round), "contentChanges": [change] });
                server.send(json!({ "method": "textDocument/didChange", "params": params }));
                let report = server.receive()["params"].take();
                let has_errors =
                    report["diagnostics"].as_array().unwrap().iter().any(|it| it["severity"] == 1);
                assert!(report["version"] == base + round && has_errors != tail.is_empty(), "{report}");
            });
        }
        for method in ["completion", "semanticTokens/full"] {
            measure(method, |_| {
                let params =
                    json!({ "textDocument": document(0), "position": { "line": LINES + 1, "character": 0 } });
                server.send(json!({ "id": 1, "method": format!("textDocument/{method}"), "params": params }));
                assert_ne!(server.receive()["result"], Value::Null);
            });
        }
    }
    server.leave();
}
