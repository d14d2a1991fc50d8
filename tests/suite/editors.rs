//! `picc lsp` and `pivm dap` as processes. The protocols themselves are tested in `editors/tests/`.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::programs::stated;
use crate::protocol::Server;
use crate::support::{PICC, PIVM, Scratch, files};

#[test]
fn the_server_opens_a_standard_module_and_exits_as_the_protocol_says() {
    let scratch = Scratch::new();
    let start = || {
        Server::start(scratch.command(PICC, &["lsp", "--stdio"]).env("XDG_CACHE_HOME", scratch.path("cache")))
    };
    assert_eq!(start().leave(), Some(1));

    let mut server = start();
    let document = json!({ "uri": "untitled:a", "languageId": "pi", "text": "import list\npub const n = list::length([1])" });
    let params = json!({ "textDocument": document, "position": { "line": 1, "character": 22 } });
    server.send(json!({ "id": 1, "method": "initialize", "params": {} }));
    server.send(json!({ "method": "textDocument/didOpen", "params": params }));
    server.send(json!({ "id": 2, "method": "textDocument/definition", "params": params }));
    let found =
        std::iter::repeat_with(|| server.receive()).find(|it| it["id"] == 2).unwrap()["result"][0].take();
    let text = fs::read_to_string(found["uri"].as_str().unwrap().strip_prefix("file://").unwrap()).unwrap();
    let line = text.lines().nth(found["range"]["start"]["line"].as_u64().unwrap() as usize).unwrap();
    assert!(line.contains("fn length("), "{line}");
    server.send(json!({ "id": 3, "method": "shutdown" }));
    server.send(json!({ "method": "exit" }));
    assert_eq!(server.leave(), Some(0));
}

/// The exit code, the standard output and the number of stops, going on after each.
fn debug(path: &Path, args: &[&str], line: u32) -> (i64, String, usize) {
    let mut adapter = Server::start(std::process::Command::new(PIVM).arg("dap"));
    let request = |command: &str, arguments| json!({ "seq": 1, "command": command, "arguments": arguments });
    let source = if path.extension().unwrap() == "pbc" {
        json!({ "sourceReference": 1 })
    } else {
        json!({ "path": path })
    };
    adapter.send(request("initialize", json!({})));
    adapter.send(request("launch", json!({ "program": path, "args": args })));
    adapter.send(request("setBreakpoints", json!({ "source": source, "lines": [line] })));
    adapter.send(request("configurationDone", Value::Null));
    let (mut output, mut stops) = (String::new(), 0);
    let code = loop {
        let message = adapter.receive();
        match message["event"].as_str() {
            Some("exited") => break message["body"]["exitCode"].as_i64().unwrap(),
            Some("output") if message["body"]["category"] == "stdout" => {
                output += message["body"]["output"].as_str().unwrap()
            }
            Some("stopped") => {
                stops += 1;
                adapter.send(request("continue", Value::Null));
            }
            _ if message["success"] == false => break 1,
            _ => {}
        }
    };
    assert_eq!(adapter.leave(), Some(0));
    (code, output, stops)
}

/// The notes that the debugger adds must change nothing.
#[test]
fn the_programs_of_the_language_manual_have_their_outcomes_under_the_debugger() {
    let scratch = Scratch::new();
    let page = files("docs", "md").into_iter().find(|page| page.ends_with("language.md")).unwrap();
    for rest in fs::read_to_string(page).unwrap().split("\n```pi\n").skip(1) {
        let text = rest.split("\n```").next().unwrap();
        let (code, output, _) = debug(&scratch.write("a.pi", text).path("a.pi"), &[], 1);
        let expected = stated(text, "exit").first().map_or(0, |code| code.parse().unwrap());
        assert_eq!((code, output.lines().collect()), (expected, stated(text, "expect")), "{text}");
    }
}

#[test]
fn bytecode_can_be_debugged_without_its_source() {
    let scratch = Scratch::new();
    scratch.write("a.pi", "proc Main(n: Int) =\n  print(n).\n  print(n + 1)").picc(&["a.pi"]).ok();
    fs::remove_file(scratch.path("a.pi")).unwrap();
    assert_eq!(debug(&scratch.path("a.pbc"), &["1"], 3), (0, "1\n2\n".into(), 1));
}
