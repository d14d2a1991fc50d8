//! Snapshots of error messages, each under its program.

use pivm_compiler::{NoImports, Options, analyse};

fn rendered(options: Options, programs: &[&str]) -> String {
    let each = programs.iter().map(|text| {
        let failure = analyse("test.pi", text, &mut NoImports, &options).expect_err(text);
        format!("{text}\n\n{}", failure.render(false))
    });
    each.collect::<Vec<_>>().join("\n────────\n")
}

macro_rules! snapshots {
    ($($name:ident: [$($program:expr,)*])*) => {$(
        #[test]
        fn $name() {
            let text = rendered(Options::default(), &[$($program),*]);
            insta::with_settings!({ omit_expression => true }, { insta::assert_snapshot!(text) });
        }
    )*};
}

snapshots! {
    tokens: [
        "proc Main = print(\"hello)",
        "const json = \"{\"",
        "const json = \"{}\"",
        r#"const s = "a\qb\u{110000}""#,
        "/* one /* two */\nproc Main = 0",
        "const x = 1e5\nconst y = 2nd\nconst z = 1.0e999\nconst w = 1.",
        "const x = 9_223_372_036_854_775_808",
        "proc Main = print(“hi”)",
        "proc Main = 0 ∣ 0",
    ]
    grammar: [
        "proc Main = new x, y in [x = y] 0",
        "proc Main = (print(1) | print(2)\nproc Other = 0",
        "proc Main = print(1))",
        "proc Main = print(1) print(2)",
        "proc Main = print(1).\n\nproc Other = 0",
        "proc main = 0",
        "proc P(channel) = channel!()",
        "Main = 0",
        "prc Main = 0",
        "pub channel a",
        "fn f(x) = if x then 1",
        "fn f(x) = 1 < x < 3",
        "fn f(x) = match x {\n  Some(y) => y\n  None => 0\n}",
        "fn f(x) = match x { [y, ..] => y }",
        "proc Main = if true then print(1) | print(2) else 0",
        "proc Main = Other. print(1)",
        "proc P(p) = run p",
    ]
    several_at_once: [
        "proc A = a!(1 +) | b?(x y)\nfn f(x) = \nproc B = 0\ntype T = c",
        "proc A = B(1)\nproc B = print(1 + true)\nfn f(x) = y",
    ]
    textbook_habits: [
        "proc P(a, b) = a<b>. 0",
        "proc P(a) = a(x). x!()",
        "proc P(a, x) = a!(x) | a(x). 0",
        "proc P(a) = !a?(). 0",
        "proc P(a) = a?(). nil",
        "proc P(a) = a?(). Nil",
        "proc P = (νa) a!()",
        "proc P = new a. a!()",
        "proc P = (new a) a!()",
        "proc P = τ. 0",
        "proc P(a) = a. 'a. 0",
        "proc P(a, x) = a!x",
        "proc P = P || P",
        "fn small(n) = match n { 0 || 1 => true, _ => false }",
        "proc P(a, b) = a. b!()",
        "proc P(a, b) = a.b!()",
    ]
    names: [
        "proc Main = new a in a!() | a?()",
        "proc P(c) = c?(x). print(x) + tau. print(x)",
        "proc Main = new request in requets!()",
        "proc Server = 0\nproc Main = Sever",
        "proc Main = door!()",
        "proc Main = prnt(1)",
        "const x: Integer = 1\nconst y: int = 1",
        "fn f(x) = 1\nfn f(y) = 2",
        "type T = A\ntype T<a> = B(a)\nconst b = B(1)",
        "proc P(c) = c?(x, x)",
        "proc P(a, b) = 0\nproc Main = P(1)",
        "const x = Some(1, 2)",
        "event E\nconst e = E\nproc Main = raise None",
        "const a = b\nconst b = 1",
        "const a = f()\nfn f() = b\nconst b = 1",
        "const a = [1, ..a]",
        "const n = list::length([])",
        "import lists",
        "extern fn price(item) -> Int",
    ]
    types: [
        "proc Main = new c in (c!(1) | c?(x, y))",
        "proc Send(c) = c!(1, 2)\nproc Main = new c in (c?(x) | Send(c))",
        "proc Main = new c in (c!(1) | c!(\"one\"))",
        "const x = 1 + 2.0",
        "const x = \"a\" + \"b\"",
        "const x = \"n = \" ++ 1",
        "fn f(x) = if x then 1 else \"none\"",
        "fn f(x) = [x, ..x]",
        "fn f(x: a) -> a = x + 1",
        "proc Main = new c in print(c + 1)",
        "proc Main = let n = 1 in n!()",
        "proc Main = let p = proc(x) { 0 } in (p(1) | run p())",
        "proc Main(out) = out!(1)",
        "channel c: Int",
        "alias Rose = List<Rose>",
        "alias Nest<a> = Chan<Nest<List<a>>>",
        "type Box = Box(a)",
    ]
    pipelines: [
        "fn f(x) = x |> f == 1",
        "fn f(x) = x |> f(1)",
        "proc P(x) = x |> 1",
        "proc P(c) = c!(1) |> print",
        "proc P(c) = 1 |> print",
        "type P = P(x: Int, y: Int)\nconst p = 1 |> P(y = 2)",
    ]
    bindings: [
        "fn f(Some(x)) = x",
        "const p = proc((x, [])) { 0 }",
        "fn f((x, y), x) = y",
        "extern fn f((x: Int, y: Int))",
        "fn f(x) = let g(y) = y in g(x)",
        "fn f(x) = let fn g(y) = y in (g(1), g(true))",
        "fn f(x) = let Some(y) = x else y in y",
        "fn f(x) = let Some(y) = x else \"none\" in y + 1",
    ]
    alternatives: [
        "fn f(x) = match x { Some(y) | None => y }",
        "fn f(x) = match x { None | Some(y) => y }",
        "fn f(x: Result<Int, String>) = match x { Ok(y) | Err(y) => y }",
        "fn f(x) = match x { Ok(y: Int) | Err(y: Bool) => y }",
        "fn f(x) = match x { (y, 0) | (y, y) => y, _ => 0 }",
        "fn f(x) = match x { (true | false, None | Some(0 | 1)) => 0 }",
        "event E(Int)\nproc P = try 0 catch { E(1 | 2) => 0 }",
    ]
    long_strings: [
        "const s = \"\"\"\n  never closed\n",
        "const json = \"\"\"\n  {\n  }\n  \"\"\"",
    ]
    declared_fields: [
        "type P = P(x: Int, Int)",
        "type P = P(x: Int, x: Int)",
        "type P = P(_: Int)",
        "type P = P(type: Int)",
    ]
    given_fields: [
        "type P = P(left: Int, right: Int)\nconst p = P(left = 1, rihgt = 2)",
        "type P = P(left: Int, right: Int)\nconst p = P(left = 1, up = 2)",
        "type P = P(left: Int, right: Int)\nconst p = P(left = 1)",
        "type P = P(left: Int, right: Int)\nconst p = P(left = 1, left = 2)",
        "type P = P(left: Int, right: Int)\nconst p = P(1, right = 2)",
        "type P = P(left: Int, right: Int)\nconst p = P(left: 1, right: 2)",
        "type P = P(left: Int, right: Int)\nconst p = P(right = \"two\", left = 1)",
        "type P = P(left: Int, right: Int)\nfn f(p) = P(left = 1, ..p)",
        "type P = P(left: Int, right: Int)\nconst p = P(..None, left = 1)",
        "type P = P(left: Int, right: Int)\nfn f(P(right, ..)) = right",
        "type P = P(left: Int, right: Int)\nfn f(P(right = r)) = r",
        "type P = P(left: Int, right: Int)\nfn f(P(..p)) = p",
        "event E(code: Int)\nproc Main = raise E(cod = 1)",
        "const s = Some(value = 1)",
    ]
    read_fields: [
        "type P = P(left: Int)\nfn f(p) = p.lfet",
        "type P = P(left: Int)\nfn f(p: P) = p.right",
        "type P = P(x: Int)\ntype Q = Q(x: Int)\nfn f(point) = point.x",
        "type S = Circle(r: Int) | Square(side: Int) | Dot\nfn f(s) = s.r",
        "type S = A(x: Int) | B(x: String)\nfn f(s) = s.x",
        "type P = P(x: Int)\nconst x = (1, 2).x",
        "type P = P(x: Int)\nfn f(p) = p. x",
        "fn f(pair) = pair.0",
    ]
    missing_cases: [
        "fn f(x) = match x { Some(y) => y }",
        "fn f(x) = match x { (true, _) => 1, (_, []) => 2 }",
        "fn f(x) = match x { 0 => 1, 1 => 1 }",
        "proc P(x) = match x { n if n > 0 => 0 }",
        "proc P(c) = c?(Ok(x))",
        "fn f(xs) = let [x] = xs in x",
    ]
}

#[test]
fn terms() {
    let programs = ["a(x). b!(x) | a!(1)", "prnt(x)", "proc P = 0", "a!() b?()", "proc Main = 0 a!()"];
    let text = rendered(Options { term: true, ..Options::default() }, &programs);
    insta::with_settings!({ omit_expression => true }, { insta::assert_snapshot!(text) });
}
