//! Requests of the debug adapter that ask for a part of something, or for all of it.

use serde_json::{Value, json};

use crate::debugger::{Debugger, listed};
use crate::editor::each;

fn names(debugger: &mut Debugger, of: &Value, mut arguments: Value) -> Vec<String> {
    arguments["variablesReference"] = of["variablesReference"].clone();
    let answer = debugger.request("variables", arguments).unwrap();
    each(&answer["variables"], |variable| variable["name"].as_str().unwrap().into())
}

#[test]
fn scopes_have_named_variables_and_lists_have_indexed_ones() {
    let mut debugger =
        Debugger::on("a.pi", "import list proc Main = let xs = list::range(0, 2500) in\nprint(xs)");
    debugger.break_at(json!([{ "line": 2 }]));
    debugger.start();
    let frame = debugger.frames()[0]["id"].take();
    let locals = debugger.request("scopes", json!({ "frameId": frame })).unwrap()["scopes"][0].take();
    assert_eq!(names(&mut debugger, &locals, json!({ "filter": "named" })), ["xs"]);
    assert_eq!(names(&mut debugger, &locals, json!({ "filter": "indexed" })), [""; 0]);

    let list = debugger.parts(&locals)[0].take();
    assert_eq!(list["indexedVariables"], 2500);
    let asked = [
        json!({}),
        json!({ "filter": "indexed", "count": 0 }),
        json!({ "count": 2000 }),
        json!({ "filter": "named" }),
    ];
    assert_eq!(asked.map(|arguments| names(&mut debugger, &list, arguments).len()), [2500, 2500, 2000, 0]);
    assert_eq!(names(&mut debugger, &list, json!({ "start": 2498, "count": 5 })), ["2498", "2499"]);
}

#[test]
fn collections_open_to_their_items_a_page_at_a_time() {
    let source = "import array import list import map import queue import set
        proc Main(words: List<String>) = let xs = list::range(0, 500) in
        let all = (array::from_list(xs), set::from_list(xs), queue::from_list(xs), map::group(xs, fn(x) => -x)) in
        print((all, words))";
    let mut debugger = Debugger::new("a.pi", source);
    debugger.launch(json!({ "args": ["a", 2] })).unwrap();
    debugger.break_at(json!([{ "line": 4 }]));
    debugger.start();
    assert_eq!(debugger.evaluate("words").unwrap(), r#"["a", "2"]"#);
    let locals = debugger.scope("Locals");
    let all = debugger.parts(locals.as_array().unwrap().iter().find(|it| it["name"] == "all").unwrap());
    let pages = each(&all, |collection| {
        assert_eq!(collection["indexedVariables"], 500);
        let page = json!({
            "variablesReference": collection["variablesReference"], "filter": "indexed", "start": 300, "count": 2
        });
        listed(&debugger.request("variables", page).unwrap()["variables"])
    });
    assert_eq!(pages[..3], ["300 = 300; 301 = 301"; 3]);
    assert_eq!(pages[3], "-199 = [199]; -198 = [198]");
}

#[test]
fn a_record_has_named_variables() {
    let source = "type P = P(y: Int, x: Option<Int>) proc Main = let p = P(x = Some(1), y = 2) in\nprint(p)";
    let mut debugger = Debugger::on("a.pi", source);
    debugger.break_at(json!([{ "line": 2 }]));
    debugger.start();
    let record = debugger.scope("Locals")[0].take();
    assert_eq!(record["indexedVariables"], Value::Null);
    assert_eq!(listed(&debugger.parts(&record)), "y = 2; x = Some(1)");
    assert_eq!(names(&mut debugger, &record, json!({ "filter": "named", "start": 1 })), ["x"]);
    assert_eq!(names(&mut debugger, &record, json!({ "filter": "indexed" })), [""; 0]);
}

#[test]
fn every_thread_frame_and_channel_is_listed() {
    let threads = "proc Wait(n) = [n > 0] new c in (c?() | Wait(n - 1)) proc Main = Wait(1200)";
    let mut debugger = Debugger::on("a.pi", threads);
    debugger.start();
    assert_eq!(debugger.threads().len(), 1200);
    assert_eq!(debugger.scope("Channels").as_array().unwrap().len(), 1200);
    let report = debugger.request("exceptionInfo", json!({ "threadId": 1 })).unwrap();
    assert!(report["description"].as_str().unwrap().ends_with("and 200 more"));

    let mut debugger =
        Debugger::on("a.pi", &format!("proc Main = new c in ({})", ["c?()"; 1200].join(" + ")));
    debugger.start();
    assert_eq!(debugger.frames().as_array().unwrap().len(), 1200);
}

#[test]
fn breakpoint_locations_keep_within_the_columns() {
    let mut debugger =
        Debugger::on("a.pi", "channel a, b, c proc Main =\na!(). b!(). c!().\na?(). b?(). c?()");
    let source = json!({ "path": debugger.peer.path("a.pi") });
    let mut places = |mut range: Value| {
        range["source"] = source.clone();
        let answer = debugger.request("breakpointLocations", range).unwrap();
        each(&answer["breakpoints"], |place| format!("{}:{}", place["line"], place["column"])).join(" ")
    };
    assert_eq!(places(json!({ "line": 2 })), "2:1 2:7 2:13");
    assert_eq!(places(json!({ "line": 2, "column": 7 })), "2:7 2:13");
    assert_eq!(places(json!({ "line": 2, "column": 2, "endColumn": 7 })), "2:7");
    assert_eq!(places(json!({ "line": 2, "column": 8, "endLine": 3, "endColumn": 12 })), "2:13 3:1 3:7");
    assert_eq!(places(json!({ "line": 2, "column": 99 })), "");
}
