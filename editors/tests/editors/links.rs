//! One file under two URIs.
#![cfg(unix)]

use serde_json::json;

use crate::editor::Editor;

const SAVED: &str = "pub  fn saved() = 1\n";

/// `link.pi` leads to `real.pi`.
fn editor() -> Editor {
    let mut editor = Editor::new();
    editor.save("real.pi", SAVED);
    std::os::unix::fs::symlink("real.pi", editor.peer.path("link.pi")).unwrap();
    editor.texts.insert("link.pi".into(), SAVED.into());
    editor
}

fn formatted(editor: &mut Editor, name: &str) -> String {
    let edits = editor.at("formatting", name, "");
    editor.edited(name, &edits)
}

#[test]
fn each_uri_has_a_buffer_of_its_own() {
    let mut editor = editor();
    editor.open("real.pi", "pub fn   unsaved() = 2\n");
    assert_eq!(formatted(&mut editor, "link.pi"), "pub fn saved() = 1\n");
    editor.open("link.pi", "\n\npub fn other() =   nope\n");
    assert_eq!(formatted(&mut editor, "real.pi"), "pub fn unsaved() = 2\n");
    assert_eq!(formatted(&mut editor, "link.pi"), "pub fn other() = nope\n");
    assert_eq!([editor.diagnostics("real.pi").len(), editor.diagnostics("link.pi").len()], [0, 1]);

    editor.notify("textDocument/didClose", json!({ "textDocument": { "uri": editor.uri("link.pi") } }));
    assert_eq!(editor.diagnostics("link.pi"), [""; 0]);
    assert_eq!(formatted(&mut editor, "real.pi"), "pub fn unsaved() = 2\n");
}

#[test]
fn an_import_reads_the_buffer_that_it_names_or_else_another_of_that_file() {
    let mut editor = editor();
    editor.open("link.pi", "pub fn linked() = 1");
    editor.open("main.pi", "import \"real.pi\" as lib proc Main = print(lib::linked())");
    assert_eq!(editor.diagnostics("main.pi"), [""; 0]);
    editor.open("real.pi", SAVED);
    assert_eq!(editor.diagnostics("main.pi").len(), 1);
}

#[test]
fn a_rename_edits_one_buffer_of_a_file_and_every_importer() {
    let mut editor = editor();
    editor.open("real.pi", "pub fn f() = 1");
    editor.open("link.pi", "// Moved down.\npub fn f() = 1");
    editor.save("a.pi", "import \"real.pi\" as lib proc Main = print(lib::f())");
    editor.save("b.pi", "import \"link.pi\" as lib proc Main = print(lib::f())");
    let [a, b] = ["a.pi", "b.pi"].map(|name| editor.texts[name].replace("::f", "::g"));
    assert_eq!(editor.rename("real.pi", "‸f()", "g").unwrap(), [&a, &b, "pub fn g() = 1"]);
    assert_eq!(editor.rename("b.pi", "::‸f", "g").unwrap(), [&a, &b, "// Moved down.\npub fn g() = 1"]);
}
