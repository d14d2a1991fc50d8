use serde_json::{Value, json};

use crate::editor::{Editor, each, position};
use crate::peer::BROKEN_FRAMES;

const CELL: &str = "\
import list
/// Holds one value.
proc Cell(get, set, value) =
    get!(value). Cell(get, set, value)
  + set?(next). Cell(get, set, next)
type Shape<a> = Dot | Box(a)
proc Main = new jobs in (
    jobs!(list::length([Dot, Box(1)]))
  | jobs?(n). Cell(jobs, jobs, n)
)
";

pub const SAMPLES: [(&str, &str); 6] = [
    ("a.pi", CELL),
    (
        "b.ccs",
        "* Holds one.\nCell = put.'get.Cell;\nset Inner = {mid};\nTwo = (Cell[mid/get] | Cell[mid/put]) \\ Inner;\n",
    ),
    (
        "c.ccs",
        "Start = Count(3) | Show\n# Counts down.\nCount(i) = if i > 0 then _n_(i) . Count(i - 1) else 0\nShow = n(x) . :Print(x) . Show\n",
    ),
    (
        "d.klaim",
        "Stock :: <Apples, 3>\n|| Shop :: in(!item, !n)@Stock . out(item, n - 1)@Stock . out(item)@Screen\n",
    ),
    ("e.pi", "Relay(i, o) = i(x). o'<x>. Relay(i, o)\n$m. (Relay(a, m) | Relay(m, b) | a<c>.0)\n"),
    ("f.li", "new key out door key . in key v . 0 | ! in door r . out r yes . 0\n"),
];

fn samples() -> Editor {
    let mut editor = Editor::new();
    SAMPLES.iter().for_each(|(name, text)| editor.open(name, text));
    editor
}

fn hover(editor: &mut Editor, name: &str, cursor: &str) -> String {
    editor.at("hover", name, cursor)["contents"]["value"].as_str().unwrap_or_default().into()
}

fn labels(name: &str, marked: &str) -> Vec<String> {
    let items = Editor::on(name, &marked.replace('‸', "")).at("completion", name, marked);
    each(&items, |item| item["label"].as_str().unwrap().into())
}

#[test]
fn errors_and_warnings_come_and_go_while_typing() {
    let mut editor = Editor::on("a.pi", "\u{feff}proc Main =\r\n  print(\"😀π\" ++ nope)\r\n");
    assert_eq!(editor.diagnostics("a.pi"), ["nope: unknown name `nope`"]);
    let range = json!({ "start": { "line": 1, "character": 17 }, "end": { "line": 1, "character": 21 } });
    editor.change("a.pi", json!({ "range": range, "text": "\"!\"" }));
    assert_eq!(editor.diagnostics("a.pi"), [""; 0]);
    editor.open("a.pi", "proc Main = let unused = 1 in print(2)");
    assert!(editor.diagnostics("a.pi")[0].starts_with("unused: "));
    editor.notify("textDocument/didClose", json!({ "textDocument": { "uri": editor.uri("a.pi") } }));
    assert_eq!(editor.diagnostics("a.pi"), [""; 0]);
}

#[test]
fn each_notation_reports_its_own_errors() {
    for (name, text, expected) in [
        ("a.ccs", "P = a.Q;", "Q: the process `Q` is not defined"),
        ("a.ccs", "P = _a_(y) . 0", "y: the variable `y` is used before it is bound"),
        ("a.klaim", "A :: out(x)@A", "x: the variable `x` is used before it is bound"),
        ("a.pi", "a<x>.Q", "Q: the process `Q` is not defined, so this call is `0`"),
        ("a.li", "out a b . )", "): expected a process, found `)`"),
        (
            "a.caal",
            r#"{"title": "é", "ccs": "P = (a.0) \\ {a};\nQ = b.R;"}"#,
            "R: the process `R` is not defined",
        ),
    ] {
        assert_eq!(Editor::on(name, text).diagnostics(name), [expected]);
    }
}

#[test]
fn imports_are_read_from_buffers_before_the_disk() {
    let mut editor = Editor::new();
    let library = "my café/lib.pi";
    editor.open("main.pi", "import \"my café/../my café/lib.pi\" as lib\nproc Main = print(lib::two)");
    assert!(editor.diagnostics("main.pi")[0].contains("cannot import"));
    editor.open(library, "pub const two = 2");
    assert_eq!(editor.diagnostics("main.pi"), [""; 0]);
    let found = editor.at("definition", "main.pi", "::t‸wo");
    assert_eq!(editor.place(&found[0]), "my café/lib.pi:1:two");
    editor.change(library, json!({ "text": "pub const three = 3" }));
    assert_eq!(editor.diagnostics("main.pi"), ["two: `lib` has no public name `two`"]);

    editor.save(library, "\npub const two = deux");
    editor.notify("textDocument/didClose", json!({ "textDocument": { "uri": editor.uri(library) } }));
    assert!(editor.diagnostics("main.pi")[0].ends_with("as lib: lib.pi:2: unknown name `deux`"));
    assert_eq!(editor.diagnostics(library), ["deux: unknown name `deux`"]);
    editor.save(library, "pub const two = 2");
    editor.notify("workspace/didChangeWatchedFiles", json!({ "changes": [] }));
    assert_eq!([editor.diagnostics("main.pi"), editor.diagnostics(library)].concat(), [""; 0]);

    editor.open(library, "import \"../main.pi\" as main\npub const two = 2");
    assert!(editor.diagnostics("main.pi")[0].ends_with("these files import each other"));
}

#[test]
fn a_field_and_a_local_function_are_described_and_found() {
    let text = "/// A server.\ntype Server = Server(\n  /// Its queue.\n  jobs: Chan<Int>, size: Int)\n\
                fn first((a, _)) = let fn go(i) = i + 1 in go(a)\nproc P(s) = s.jobs!(s.size)";
    let mut editor = Editor::on("a.pi", text);
    for (cursor, words) in [
        ("s.‸jobs", "jobs: Chan<Int>\n\nIts queue.\n\n1 send (line 6)"),
        ("= ‸Server(", "Server(jobs: Chan<Int>, size: Int) -> Server"),
        ("‸first", "fn first((a, _): (Int, a)) -> Int"),
        ("‸go(a)", "go: fn(Int) -> Int"),
    ] {
        let shown = hover(&mut editor, "a.pi", cursor);
        assert!(shown.contains(words), "{shown}");
    }
    assert_eq!(hover(&mut editor, "a.pi", "s.‸size"), "size: Int");
    let found = editor.at("definition", "a.pi", "s.‸size");
    assert_eq!(found[0]["range"]["start"], position(text, text.find("size").unwrap()));
}

#[test]
fn completion_offers_what_is_in_scope() {
    for (name, marked, offered, withheld) in [
        ("a.pi", "channel door\nproc P(a) = a?(x). new b in (b!(x) | ‸", "door P a x b new print Some", ""),
        ("a.pi", "proc P(a) = a?(x). a!(x) | ‸\nproc Q(z) = 0", "a Q", "x z"),
        ("a.pi", "fn f(xs) = match xs { [h, ..t] => h, other => ‸ }", "xs other f", "h t"),
        ("a.pi", "fn f(n) = let m = ‸ in m", "n", "m"),
        ("a.pi", "proc P(who) = print(\"hi {w‸", "who", ""),
        ("a.pi", "import list\nproc P = print(list::‸", "map length", "P print new"),
        ("a.pi", "import list\nproc P = list::ma‸ | 0", "map", "P"),
        ("a.pi", "import list\nproc P = print(\"{list::ma‸", "map length", "P print"),
        ("a.pi", "import list\nproc P = print(\"é {1} {list::‸\")", "map", "P print"),
        ("a.pi", "proc P(who) = print(\"{1 + ‸", "who", ""),
        ("a.pi", "proc P(who) = print(\"\\{w‸", "", "who"),
        ("a.pi", "proc P(who) = print(\"{who ++ \"w‸", "", "who"),
        ("a.pi", "import ‸", "list string", "print"),
        ("a.pi", "event E\nproc P(x: ‸", "Int Chan", "print E"),
        ("a.pi", "event E\nproc P = raise ‸", "E Fault", "P"),
        ("a.pi", "proc P = 0 // ‸", "", "P proc"),
        ("a.pi", "proc P = print(\"a‸\")", "", "P proc"),
        ("a.pi", "type P = P(x: Int, y: Int)\ntype Q = Q(z: Int)\nfn f(p: P) = p.‸", "x y", "z f p if"),
        ("a.pi", "type P = P(x: Int) | O(x: Int, y: Int)\ntype Q = Q(z: P)\nproc R(p) = p.‸", "x z", "y R"),
        ("a.pi", "type P = P(x: Int)\ntype Q = Q(z: P)\nfn f(q) = \"{q.z.x‸}\"", "x", "z q"),
        ("a.pi", "type P = P(x: Int)\nproc R(p, c) = print(p).‸", "c R tau", "x"),
        ("a.pi", "type P = P(x: Int, y: Int)\nfn f(n) = P(x = f(1), ‸", "y n", "x"),
        ("a.pi", "event E(code: Int)\nproc R = try 0 catch { E(c‸) => 0 }", "code", ""),
        ("a.pi", "type P = P(x: Int)\nfn f(n) = P(x = f(‸", "n", "x"),
        ("a.pi", "fn f((a, b)) = let fn go(i) = ‸ in 0", "a b go i", ""),
        ("a.pi", "fn f(n) = let fn go(i) = i in ‸", "go n", "i"),
        ("a.pi", "fn f(n) = let Some(m) = n else ‸ in m", "n", "m"),
        ("a.pi", "proc P(n) = let Some(m) = n else 0 in ‸", "n m", ""),
        ("a.ccs", "A = coin.B;\nB = tea.co‸", "A B coin tea tau", "co"),
        ("a.ccs", "A(n) = _c_(n) . 0\nB(m) = c(x) . _d_(‸", "A c m x if", "n"),
        ("a.klaim", "A :: <B> || C :: in(!x)@A . out(‸", "A B C x out", ""),
        ("a.pi", "P(i) = i(x). x'<i>. P(‸i)\n$m. P(m)", "P i x", "m"),
        ("a.li", "new key out door key . in ‸", "key door out", ""),
    ] {
        let labels = labels(name, marked);
        let has = |word: &str| labels.iter().any(|label| label == word);
        assert!(
            offered.split_whitespace().all(has) && !withheld.split_whitespace().any(has),
            "{marked}: {labels:?}"
        );
    }
}

#[test]
fn hover_gives_types_comments_and_actions() {
    let mut editor = samples();
    for (name, cursor, expected) in [
        ("a.pi", "‸Cell(jobs", "proc Cell(get: Chan<a>, set: Chan<a>, value: a)\n\nHolds one value."),
        ("a.pi", "new jobs‸", "jobs: Chan<Int>\n\n1 send (line 8); 1 receive (line 9)"),
        ("a.pi", "‸Box(1", "Box: fn(a) -> Shape<a>"),
        ("a.pi", "‸Shape", "type Shape<a> = Dot | Box(a)"),
        ("a.pi", "pr‸oc Main", ""),
        ("b.ccs", "(‸Cell[", "Cell = put.'get.Cell\n\nHolds one."),
        ("b.ccs", "\\ ‸Inner", "Inner = {mid}"),
        ("c.ccs", "_‸n_", "label n\n\n1 send (line 3); 1 receive (line 4)"),
        ("d.klaim", "@‸Stock", "locality Stock\n\n1 send (line 2); 1 receive (line 2)"),
    ] {
        assert_eq!(hover(&mut editor, name, cursor), expected);
    }
    assert!(hover(&mut editor, "a.pi", "‸length").starts_with("fn length("));
    editor.open("half.pi", "fn double(n) = n * 2\nproc P(c) = c?(x). print(double(x) +");
    assert_eq!(hover(&mut editor, "half.pi", "(‸x) +"), "x: Int");
}

#[test]
fn definitions_and_references_in_every_notation() {
    let mut editor = samples();
    for (name, cursor, definition, roles) in [
        ("a.pi", "‸jobs!", "a.pi:7:jobs", "definition send receive other other"),
        ("a.pi", "Box(‸a)", "a.pi:6:a", "definition other"),
        ("b.ccs", "/‸get", "b.ccs:2:get", "send other"),
        ("b.ccs", "\\ ‸Inner", "b.ccs:3:Inner", "definition other"),
        ("c.ccs", "‸Count(3", "c.ccs:3:Count", "other definition other"),
        ("c.ccs", "‸n(x", "c.ccs:3:n", "send receive"),
        ("d.klaim", "@‸Stock", "d.klaim:1:Stock", "definition receive send"),
        ("e.pi", "‸o'", "e.pi:1:o", "definition send other"),
        ("f.li", "in ‸key", "f.li:1:key", "definition other receive"),
    ] {
        let found = editor.at("definition", name, cursor);
        assert_eq!(editor.place(&found[0]), definition);
        let found =
            each(&editor.at("references", name, cursor), |it| it["role"].as_str().unwrap().to_owned());
        assert_eq!(found.join(" "), roles);
    }
    let kinds = each(&editor.at("documentHighlight", "a.pi", "‸jobs!"), |it| it["kind"].clone());
    assert_eq!(kinds, [1, 3, 2, 1, 1]);
    let found = editor.ask("references", "a.pi", "‸jobs!", json!({ "context": { "role": "receive" } }));
    assert_eq!(each(&found.unwrap(), |it| editor.place(it)), ["a.pi:9:jobs"]);
}

#[test]
fn symbols_of_a_file_and_of_the_workspace() {
    let mut editor = samples();
    let names = |symbols: &Value| each(symbols, |it| it["name"].as_str().unwrap().to_owned()).join(" ");
    let outline = editor.at("documentSymbol", "a.pi", "");
    assert_eq!([names(&outline), names(&outline[2]["children"])], ["list Cell Shape Main", "Dot Box"]);
    assert_eq!(names(&editor.at("documentSymbol", "b.ccs", "")), "Cell Inner Two");
    editor.save("deep/closed.pi", "fn cancel_all() = 1");
    assert_eq!(
        names(&editor.request("workspace/symbol", json!({ "query": "cel" })).unwrap()),
        "Cell Cell cancel_all"
    );
}

#[test]
fn semantic_tokens_are_counted_in_the_agreed_encoding() {
    let text = "/* 😀\r\n*/ proc P(c) = c!(\"😀\"). c?(x)";
    for (encodings, emoji) in [(json!(null), 2), (json!(["other", "utf-8"]), 4), (json!(["utf-32"]), 1)] {
        let mut editor = Editor::with(json!({ "general": { "positionEncodings": encodings } }));
        editor.open("a.pi", text);
        let data = each(&editor.at("semanticTokens/full", "a.pi", "")["data"], |it| it.as_u64().unwrap());
        let types = &editor.capabilities["semanticTokensProvider"]["legend"]["tokenTypes"];
        let tokens: Vec<_> =
            data.chunks(5).map(|it| (types[it[3] as usize].as_str().unwrap(), it[2], it[4])).collect();
        assert_eq!(
            tokens[..4],
            [("comment", 3 + emoji, 0), ("comment", 2, 0), ("keyword", 4, 0), ("class", 1, 1)]
        );
        let channels = tokens.iter().filter(|token| token.0 == "property").map(|token| token.2);
        assert_eq!(channels.collect::<Vec<_>>(), [1, 2, 4]);
        assert!(tokens.contains(&("string", emoji, 0)));
    }
}

#[test]
fn formatting_keeps_comments_and_line_endings() {
    for (name, text, expected) in [
        (
            "a.pi",
            "// é\r\nproc  P(a)=a!( 1 )\r\nproc Q = 0\r\n",
            "// é\r\nproc P(a) = a!(1)\r\nproc Q = 0\r\n",
        ),
        ("a.pi", "proc  P(a = 0", "proc  P(a = 0"),
        ("a.ccs", "* Note\nP=a.0+b.P;", "* Note\nP = a.0 + b.P;\n"),
    ] {
        let mut editor = Editor::on(name, text);
        let edits = editor.at("formatting", name, "");
        assert_eq!(editor.edited(name, &edits), expected);
    }
}

#[test]
fn a_document_without_a_file_has_the_notation_of_its_language() {
    let mut editor = Editor::new();
    let document =
        json!({ "uri": "untitled:Untitled-1", "languageId": "ccs", "version": 1, "text": "P = a.P;" });
    editor.notify("textDocument/didOpen", json!({ "textDocument": document }));
    let params = json!({ "textDocument": document, "position": { "line": 0, "character": 6 } });
    assert_eq!(editor.request("textDocument/definition", params).unwrap()[0]["uri"], "untitled:Untitled-1");
}

#[test]
fn a_half_written_file_keeps_its_notation() {
    let mut editor = Editor::on("a.ccs", "P = a . P");
    for (text, notation) in [
        ("P = a . P", "plr"),
        ("P = a . ", "plr"),
        ("P = a.P;", "caal"),
        ("P = _a_(", "caal"),
        ("P = _a_ . 0", "plr"),
    ] {
        editor.change("a.ccs", json!({ "text": text }));
        let params = json!({ "textDocument": { "uri": editor.uri("a.ccs") } });
        assert_eq!(editor.request("pivm/notation", params).unwrap(), notation, "{text}");
    }
}

#[test]
fn every_prefix_of_a_file_can_be_asked_anything() {
    let mut editor = Editor::new();
    for (name, whole) in SAMPLES {
        editor.open(name, "");
        for end in 0..whole.len() {
            editor.change(name, json!({ "text": whole[..end] }));
            let params =
                json!({ "textDocument": { "uri": editor.uri(name) }, "position": position(whole, end) });
            for method in
                ["completion", "hover", "documentHighlight", "documentSymbol", "semanticTokens/full"]
            {
                editor.request(&format!("textDocument/{method}"), params.clone()).unwrap();
            }
        }
    }
}

#[test]
fn half_a_surrogate_pair_is_a_character_of_its_width() {
    let mut editor = Editor::on("a.pi", "");
    let text = "proc Main = print(\"HALVES\\\\ud83d\" ++ nope)";
    let document = json!({ "uri": editor.uri("a.pi"), "version": 9 });
    let params = json!({ "textDocument": document, "contentChanges": [{ "text": text }] });
    let change = json!({ "method": "textDocument/didChange", "params": params }).to_string();
    editor.peer.send(change.replace("HALVES", r"\ud83d\ud83d\ude00\uDE00x\ud83d"));
    let report =
        std::iter::repeat_with(|| editor.peer.receive()).find(|it| it["params"]["version"] == 9).unwrap();
    assert_eq!(report["params"]["diagnostics"][0]["range"]["start"]["character"], text.find("nope").unwrap());
}

#[test]
fn what_is_malformed_gets_an_error_and_the_server_carries_on() {
    let mut editor = Editor::unready();
    assert_eq!(editor.request("shutdown", Value::Null).unwrap_err()["code"], -32002);
    editor.request("initialize", json!({})).unwrap();
    editor.open("a.pi", CELL);
    let mut answer = |send: &dyn Fn(&mut Editor)| {
        assert_eq!(hover(&mut editor, "a.pi", "‸n)"), "n: Int");
        send(&mut editor);
        editor.peer.receive()
    };
    for frame in BROKEN_FRAMES {
        assert_eq!(answer(&|editor| editor.peer.raw(frame))["error"]["code"], -32700);
    }
    for (body, code) in [
        (&*"[".repeat(100_000), -32700),
        ("[]", -32600),
        (r#"{"id": 1}"#, -32600),
        (r#"{"id": [], "method": "shutdown"}"#, -32600),
        (r#"{"id": 1, "method": "initialize", "params": {}}"#, -32600),
        (r#"{"id": "x", "method": "nothing"}"#, -32601),
        (r#"{"id": 1, "method": "textDocument/hover"}"#, -32602),
        (r#"{"id": 1, "method": "textDocument/hover", "params": {"position": {"line": -1}}}"#, -32602),
        (
            r#"{"id": 1, "method": "textDocument/formatting", "params": {"textDocument": {"uri": "x:y"}}}"#,
            -32602,
        ),
    ] {
        assert_eq!(answer(&|editor| editor.peer.send(body))["error"]["code"], code, "{body}");
    }
    assert_eq!(
        answer(&|editor| editor.notify("textDocument/didOpen", json!(3)))["method"],
        "window/logMessage"
    );
    assert_eq!(editor.request("shutdown", Value::Null), Ok(Value::Null));
    assert_eq!(editor.request("shutdown", Value::Null).unwrap_err()["code"], -32600);
}
