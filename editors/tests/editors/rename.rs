use crate::editor::Editor;

fn rename(name: &str, marked: &str, to: &str) -> Result<String, String> {
    Editor::on(name, &marked.replace('‸', "")).rename(name, marked, to).map(|texts| texts.concat())
}

#[test]
fn it_follows_scopes_in_every_notation() {
    for (name, marked, to, expected) in [
        (
            "a.pi",
            "proc P(‸x) = x?(x). print(\"x {x}\") | x!(1)",
            "ä",
            "proc P(ä) = ä?(x). print(\"x {x}\") | ä!(1)",
        ),
        ("a.pi", "type T = ‸T\nproc T = print(T). T", "U", "type T = U\nproc T = print(U). T"),
        ("a.pi", "fn f(x: ‸a) -> a = x\nfn g(x: a) = x", "b", "fn f(x: b) -> b = x\nfn g(x: a) = x"),
        (
            "a.pi",
            "type S = A(x: Int) | B(x: Int)\ntype T = T(x: S)\nfn f(A(x = x) | B(x = x), t: T) = A(..t.x, x = t.x.‸x)",
            "y",
            "type S = A(y: Int) | B(y: Int)\ntype T = T(x: S)\nfn f(A(y = x) | B(y = x), t: T) = A(..t.x, y = t.x.y)",
        ),
        ("a.pi", "fn f(Ok(x) | Err(‸x)) = x", "y", "fn f(Ok(y) | Err(y)) = y"),
        ("a.pi", "fn f(x) = let fn ‸f(x) = f(x) in f", "g", "fn f(x) = let fn g(x) = g(x) in g"),
        (
            "a.ccs",
            "set L = {a};\nP = ‸a.'a.0;\nQ = P[b/a] \\ L;",
            "c",
            "set L = {c};\nP = c.'c.0;\nQ = P[b/c] \\ L;",
        ),
        ("a.ccs", "P = ‸a(a) . _a_(a) . 0", "c", "P = c(a) . _c_(a) . 0"),
        ("a.klaim", "A :: in(!‸x)@A . out(x + 1)@A", "y", "A :: in(!y)@A . out(y + 1)@A"),
        ("a.pi", "‸a(x).0 | $a.a<x>.0 | a<a>.0", "b", "b(x).0 | $a.a<x>.0 | b<b>.0"),
        ("a.li", "new ‸k out d k . 0 | in k v", "j", "new j out d j . 0 | in k v"),
    ] {
        assert_eq!(rename(name, marked, to).as_deref(), Ok(expected));
    }
}

#[test]
fn it_refuses_what_would_change_the_meaning() {
    for (name, marked, to, cause) in [
        ("a.pi", "fn f(‸x) = x", "proc", "is a keyword"),
        ("a.pi", "fn f(‸x) = x", "a b", "not a name"),
        ("a.pi", "fn f(‸x) = x", "", "not a name"),
        ("a.pi", "fn f(‸x) = x", "X", "spelt"),
        ("a.pi", "fn f(‸x) = x", "_", "`_`"),
        ("a.pi", "fn f(‸x, y) = x", "y", "bound twice"),
        ("a.pi", "fn f(‸x) = let y = 1 in x + y", "y", "would mean something else"),
        ("a.pi", "fn f(x) = let ‸y = 1 in x + y", "x", "would mean something else"),
        ("a.pi", "fn ‸f(x) = \"\"\nconst c = show(1)", "show", "would mean something else"),
        ("a.pi", "fn f(‸x) = x + y", "y", "which names are defined"),
        ("a.pi", "proc ‸P = 0\nproc Q = 0", "Q", "defined twice"),
        ("a.pi", "type P = P(‸x: Int)\ntype Q = Q(y: Int)\nfn f(q) = q.y", "y", "several types"),
        ("a.pi", "type S = A(‸x: Int) | B(y: Int)", "y", "would mean something else"),
        ("a.pi", "proc ‸P = 0", "Main", "a run starts"),
        ("a.pi", "proc ‸Main = 0", "P", "a run starts"),
        ("a.pi", "import ‸list", "l", "standard library"),
        ("a.pi", "import list\nconst n = list::‸length([1])", "size", "standard library"),
        ("a.pi", "proc P = ‸print(1)", "say", "built in"),
        ("a.pi", "extern fn ‸price() -> Int", "cost", "host"),
        ("a.pi", "fn f(‸x) = ) x", "y", "syntax error"),
        ("a.ccs", "P = ‸a.0 | 'b.0;", "b", "would mean something else"),
        ("a.ccs", "P = ‸a.0;", "tau", "is a keyword"),
        ("a.ccs", "P = (_‸a_ . 0)[:Rename]", "b", "host function"),
        ("a.klaim", "A :: out(1)@‸B", "Screen", "printed"),
        ("a.pi", "$‸x.x<y>.0", "y", "would mean something else"),
        ("a.caal", r#"{"ccs": "‸P = a.0;"}"#, "Q", "CAAL project"),
    ] {
        let result = rename(name, marked, to);
        assert!(result.as_ref().is_err_and(|error| error.contains(cause)), "{marked} to {to}: {result:?}");
    }
}

#[test]
fn it_reaches_files_that_are_not_open() {
    let mut editor = Editor::new();
    editor.save("a.pi", "import \"lib/l.pi\" as l\nimport \"m.pi\" as m\nproc Main = l::Go | m::Wait");
    editor.save("m.pi", "channel door, gate\npub proc Wait = door?(). gate!()");
    editor.save("other.pi", "channel door\nproc Go = door!()");
    editor.open("lib/l.pi", "channel door\npub proc Go = door!()");
    assert_eq!(
        editor.rename("lib/l.pi", "‸Go", "Start").unwrap(),
        [editor.texts["a.pi"].replace("Go", "Start"), editor.texts["lib/l.pi"].replace("Go", "Start")]
    );
    assert_eq!(
        editor.rename("lib/l.pi", "‸door", "hatch").unwrap(),
        ["lib/l.pi", "m.pi"].map(|name| editor.texts[name].replace("door", "hatch"))
    );
    editor.save("m.pi", "channel gate\npub proc Wait = gate?()");
    assert!(editor.rename("lib/l.pi", "‸door", "gate").unwrap_err().contains("would mean something else"));
    editor.save("a.pi", "import \"lib/l.pi\" as l\nproc Main = ) l::Go");
    assert!(editor.rename("lib/l.pi", "‸Go", "Start").unwrap_err().contains("syntax error in a.pi"));
}
