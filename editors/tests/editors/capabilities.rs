//! A client is sent only what it has announced.

use serde_json::{Value, json};

use crate::editor::{Editor, each};

const TEXT: &str = "type Box<a> = Box(a)\nevent Stop\nconst one = 1\nproc Main = new unused in print(one)\n";

/// Every kind in the completions, the file's symbols and the workspace's.
fn kinds(capabilities: Value) -> [Vec<u64>; 3] {
    let mut editor = Editor::with(capabilities);
    editor.open("a.pi", TEXT);
    let answers = [
        editor.at("completion", "a.pi", "print(‸one"),
        editor.at("documentSymbol", "a.pi", ""),
        editor.request("workspace/symbol", json!({ "query": "" })).unwrap(),
    ];
    answers.map(|answer| each(&answer, |item| item["kind"].as_u64().unwrap()))
}

#[test]
fn newer_kinds_go_only_where_they_were_listed() {
    let newest = |capabilities| kinds(capabilities).map(|kinds| kinds.into_iter().max().unwrap());
    let up_to = |last: u64| json!({ "valueSet": Vec::from_iter(1..=last) });
    assert!(newest(json!({})).iter().all(|&kind| kind <= 18));
    let completion = json!({ "completionItemKind": up_to(21) });
    let text = json!({ "completion": completion, "documentSymbol": { "symbolKind": up_to(26) } });
    assert_eq!(newest(json!({ "textDocument": text })), [21, 24, 14]);
    assert_eq!(newest(json!({ "workspace": { "symbol": { "symbolKind": up_to(22) } } })), [14, 14, 22]);
}

#[test]
fn the_server_offers_what_the_client_can_use() {
    assert_eq!(Editor::with(json!({})).capabilities["renameProvider"], true);
    let text = json!({
        "rename": { "prepareSupport": true },
        "semanticTokens": { "tokenTypes": ["number"] },
        "hover": { "contentFormat": ["plaintext", "markdown"] },
    });
    let mut editor = Editor::with(json!({ "textDocument": text }));
    assert_eq!(editor.capabilities["renameProvider"], json!({ "prepareProvider": true }));
    assert_eq!(editor.capabilities["semanticTokensProvider"]["legend"]["tokenTypes"], json!(["number"]));
    editor.open("a.pi", TEXT);
    assert_eq!(editor.at("semanticTokens/full", "a.pi", "")["data"], json!([2, 12, 1, 0, 0]));
    assert_eq!(editor.at("hover", "a.pi", "one")["contents"]["kind"], "plaintext");
}

#[test]
fn diagnostics_have_only_the_parts_that_were_announced() {
    let published = |capabilities: &Value, text| {
        let mut editor = Editor::with(json!({ "textDocument": { "publishDiagnostics": capabilities } }));
        editor.open("a.pi", text);
        editor.peer.receive()["params"].take()
    };
    let (clash, none) = ("proc Main = 0\nproc Main = 0", json!({}));
    let all =
        json!({ "relatedInformation": true, "versionSupport": true, "tagSupport": { "valueSet": [1] } });
    let [plain, rich] = [&none, &all].map(|capabilities| published(capabilities, clash));
    assert_eq!([plain.get("version"), plain["diagnostics"][0].get("relatedInformation")], [None, None]);
    assert!(plain["diagnostics"][0]["message"].as_str().unwrap().contains("\na.pi:1: "), "{plain}");
    assert!(rich["version"] == 1 && rich["diagnostics"][0]["relatedInformation"][0].is_object(), "{rich}");
    let tags = [&none, &all].map(|capabilities| published(capabilities, TEXT)["diagnostics"].to_string());
    assert_eq!(tags.map(|all| all.contains(r#""tags":[1]"#)), [false, true]);
}

#[test]
fn a_client_that_can_watch_files_is_asked_to() {
    let mut editor =
        Editor::with(json!({ "workspace": { "didChangeWatchedFiles": { "dynamicRegistration": true } } }));
    editor.notify("initialized", json!({}));
    let request = editor.peer.receive();
    assert_eq!(request["method"], "client/registerCapability");
    let registration = &request["params"]["registrations"][0];
    assert_eq!(registration["method"], "workspace/didChangeWatchedFiles");
    assert_eq!(registration["registerOptions"]["watchers"][0]["globPattern"], "**/*.pi");
    editor.peer.send(json!({ "jsonrpc": "2.0", "id": request["id"], "result": null }));

    editor.open("a.pi", "import \"b.pi\" as b proc Main = print(b::one)");
    assert_eq!(editor.diagnostics("a.pi").len(), 1);
    editor.save("b.pi", "pub const one = 1");
    editor.notify(
        "workspace/didChangeWatchedFiles",
        json!({ "changes": [{ "uri": editor.uri("b.pi"), "type": 1 }] }),
    );
    assert_eq!(editor.peer.receive()["params"]["diagnostics"], json!([]));

    let mut other = Editor::with(json!({}));
    other.notify("initialized", json!({}));
    other.peer.send(json!({ "jsonrpc": "2.0", "id": 1, "method": "shutdown" }));
    assert_eq!(other.peer.receive()["id"], 1);
}
