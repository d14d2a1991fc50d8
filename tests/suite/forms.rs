//! Records, local functions and long strings, in the commands that print or cut source text.

use crate::support::{PIVM, Scratch};

const TYPES: &str = "type S = S(jobs: Chan<Int>, log: fn(Int) -> (), size: Int) ";

/// Each residual is a term too, and given the same message it prints what the program would have.
#[test]
fn a_residual_goes_on_as_the_term_would() {
    let scratch = Scratch::new();
    let run = |args: &[&str], term: &str| {
        scratch
            .pivm(&[&["run"], args, &["-e", &format!("{TYPES}const _c = 0 tau. ({term})")]].concat())
            .ok()
            .to_owned()
    };
    for (term, residual) in [
        (
            "let s = S(b, fn(n) => print(n), -2) in a?(x). s.log(s.size * x). s.jobs!(x)",
            "let s'log = fn(n) => print(n) in a?(x). s'log((-2) * x). b!(x)",
        ),
        (
            "let [k] = [2] else 0 in let fn one(n) = n * k in let fn go(n) = if n == 0 then 0 else one(n) + go(n - 1) in a?(x). print(go(x))",
            "let fn one(n) = n * 2 in let fn go(n) = if n == 0 then 0 else one(n) + go(n - 1) in a?(x). print(go(x))",
        ),
        (
            "let [k] = [2] else 0 in let fn go(n) = n * k in let [f] = [go] else 0 in a?(x). print(x |> f)",
            "let f = let fn go(n) = n * 2 in go in a?(x). print(x |> f)",
        ),
        (
            "let k = 7 in a?(x). print(\"\"\"\r\n    a  \"{k}\" // {\"b\"}\r\n\r\n      {x}\\\"\"\"\" ++ /* \"\"\" */ \"\"\"\n\"\"\")",
            r#"a?(x). print("a  \"{7}\" // {"b"}\n\n  {x}\"" ++ "")"#,
        ),
        (
            "let k = 7 in a?(x). let (0, y) | (y, 7) = (x, k) else print(k) in assert(y < k). print(y)",
            "a?(x). let (0, y) | (y, 7) = (x, 7) else print(7) in assert(y < 7). print(y)",
        ),
    ] {
        assert_eq!(run(&["--residual"], term).trim_end(), residual);
        let [original, printed] = [term, residual].map(|term| run(&[], &format!("a!(3) | {term}")));
        assert!(original == printed && !original.is_empty(), "{original} and {printed}");
    }
}

#[test]
fn the_stepper_shows_whether_an_assertion_will_hold() {
    let term = "let [n] = [1] else 0 in (assert(n == 1) | assert(n > 1))";
    let done = Scratch::new().feed(PIVM, &["step", "-e", term], b"state");
    assert!(done.ok().contains("assert(true) | assert(false)"), "{done:?}");
}

#[test]
fn the_repl_reads_a_long_string_to_its_end() {
    let script = "type P = P(x: Int, text: String)\nconst p = P(1, \"\"\"\nfn a(\n\nfn a.\n\"\"\")\np.text\np.x |>\n  Some";
    let done = Scratch::new().feed(PIVM, &["repl"], script.as_bytes());
    assert_eq!(done.ok(), "\"fn a(\\n\\nfn a.\" : String\nSome(1) : Option<Int>\n", "{}", done.err);
}

#[test]
fn without_types_a_field_is_found_by_its_constructor() {
    let scratch = Scratch::new();
    let run = |main: &str| {
        scratch.write(
            "m.pi",
            format!("type P = P(x: Int, y: Int) type Q = Q(y: Int) fn y(v) = v.y proc Main = {main}"),
        );
        scratch.pivm(&["run", "--no-typecheck", "m.pi"])
    };
    assert_eq!(run("print([y(P(1, 2)), y(Q(3)), P(..P(1, 2), x = 4).x])").ok(), "[2, 3, 4]\n");
    run("print(Q(1).x)").failed(1, "this value has no field `x`");
    run("print(P(..Q(1), x = 2))").failed(1, "was not made by `P`");
    run("print(Q(1).z)").failed(1, "no type in scope has a field `z`");
}

#[test]
fn a_local_function_that_only_calls_itself_is_unused() {
    let source = "pub fn f((a, b), Ok(c) | Err(c)) = let fn go(i) = go(i) in let fn on() = a in on() + c";
    let done = Scratch::new().write("m.pi", source).picc(&["check", "m.pi"]);
    let warnings: Vec<_> =
        done.err.lines().filter_map(|line| line.strip_prefix("warning[unused-variable]: ")).collect();
    assert_eq!(warnings, ["the variable `b` is never used", "the variable `go` is never used"]);
}
