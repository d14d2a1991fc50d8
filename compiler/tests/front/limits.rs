//! Each limit of the front end, with a case that fits and one that does not.

use pivm_compiler::limits::*;

use crate::modules::Files;
use crate::{accepts, errors, only, refuses, series};

#[test]
fn source_bytes() {
    let comment = format!("//{}", "x".repeat(MAX_SOURCE_BYTES - 2));
    assert_eq!(pivm_compiler::syntax::parse(0, &comment, false).errors, []);
    refuses(&(comment + "x"), "larger than the limit");
}

/// What fits goes through the whole compiler, on a test thread's small stack.
#[test]
fn nesting() {
    for (before, open, inside, close) in [
        ("proc P(c) = ", "c!(). (c?() + ", "0", " | 0 ; 0)"),
        ("proc P(c) = ", "if c then 0 else ", "0", ""),
        ("proc P(c) = ", "try ", "0", " catch { Fault(_) => 0 }"),
        ("fn f(x) = ", "x + ", "x", ""),
        ("fn f(x) = ", "x ++ ", "x", ""),
        ("fn f(x) = ", "[", "x", "]"),
        ("fn f(x) = ", "\"{", "x", "}\""),
        ("fn f(x) = ", "fn() => ", "x", ""),
        ("fn f(x) = ", "match x { _ => ", "x", "}"),
        ("fn f(x) = ", "", "x", " |> f"),
        ("type T = T(t: T) fn f(x) = ", "", "x", ".t"),
        ("type T = T(t: T) fn f(x) = ", "T(t = ", "x", ")"),
        ("fn f(x) = ", "let fn g(y) = ", "x", " in x"),
        ("fn f(x) = ", "let 1 = x else 0 in ", "x", ""),
        ("proc P(c) = ", "tau. let 1 = c else 0 in ", "0", ""),
        ("alias A = ", "List<", "Int", ">"),
    ] {
        let nest =
            |levels: usize| [before, &open.repeat(levels - 1), inside, &close.repeat(levels - 1)].concat();
        accepts(&nest(MAX_NESTING - 1));
        refuses(&nest(MAX_NESTING + 1), "nested more deeply");
    }
}

#[test]
fn import_depth() {
    let import = |i: usize| format!("import \"{i}.pi\" as next");
    let files = (1..=MAX_IMPORT_DEPTH)
        .fold(Files::default(), |files, i| files.source(&format!("{i}.pi"), &import(i - 1)));
    let files = files.source("0.pi", "");
    assert_eq!(files.errors(&import(MAX_IMPORT_DEPTH - 1)), []);
    only(files.errors(&import(MAX_IMPORT_DEPTH)), "imports are nested more deeply");
}

#[test]
fn type_parts() {
    let tuple = |parts: u32| format!("alias Wide = ({})", "Int,".repeat(parts as usize - 1));
    accepts(&tuple(MAX_TYPE_PARTS));
    refuses(&tuple(MAX_TYPE_PARTS + 1), "larger than the limit");
}

#[test]
fn type_steps() {
    let width = 10_000;
    let uses =
        |count: usize| format!("fn f(x) = ({})  proc P = {}0", "x,".repeat(width), "f(1). ".repeat(count));
    accepts(&uses(TYPE_STEPS / width / 2));
    refuses(&uses(TYPE_STEPS / width * 2), "limit on the work");
}

/// The arms encode the pigeonhole principle, which takes an exponential search to prove.
#[test]
fn match_steps() {
    let pigeons = |holes: usize| {
        let arm = |value: &str, fixed: &dyn Fn(usize, usize) -> bool| {
            let cell = |i: usize| if fixed(i / holes, i % holes) { value } else { "_" }.to_string();
            format!("({}) => 0,", series(holes * (holes + 1), ",", cell))
        };
        let mut arms = series(holes + 1, "", |homeless| arm("false", &|pigeon, _| pigeon == homeless));
        for (a, b) in (0..=holes).flat_map(|a| (0..a).map(move |b| (a, b))) {
            arms += &series(holes, "", |shared| {
                arm("true", &|pigeon, hole| hole == shared && [a, b].contains(&pigeon))
            });
        }
        format!("fn f(x) = match x {{ {arms} }}")
    };
    accepts(&pigeons(4));
    refuses(&pigeons(10), &format!("limit of {MAX_MATCH_STEPS} steps"));
}

#[test]
fn errors_shown() {
    for mistake in ["unknown", "1 + true", "?", "@"] {
        let shown = |count| errors(&series(count, "\n", |i| format!("const c{i} = {mistake}")));
        let (all, some) = (shown(MAX_ERRORS), shown(MAX_ERRORS * 100));
        assert_eq!((all.len(), some.len()), (MAX_ERRORS, MAX_ERRORS));
        assert_eq!((all[MAX_ERRORS - 1].notes.len(), some[MAX_ERRORS - 1].notes.len()), (0, 1));
    }
}
