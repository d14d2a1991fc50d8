//! Inputs on which other compilers have hung or crashed. Each is large enough that such a bug would hang the test.

use pivm_compiler::diagnostic::line_and_column;
use pivm_compiler::{NoImports, Options, analyse, with_stack};

use crate::{accepts, errors, refuses, series};

const MANY: usize = 100_000;

#[track_caller]
fn front_end_accepts(text: &str) {
    with_stack(|| {
        let result = analyse("test.pi", text, &mut NoImports, &Options::default());
        assert_eq!(result.err().map(|failure| failure.diagnostics), None);
    });
}

#[test]
fn thirty_nested_brackets_take_linear_time_with_or_without_an_error() {
    for (before, open, inside, close, after) in [
        ("proc P = ", "(", "0", ")", ""),
        ("proc P = ", "(tau. 0 + ", "0", " | 0)", ""),
        ("proc P = ", "print(proc() { ", "0", "})", ""),
        ("fn f(x) = ", "(", "1", ")", ""),
        ("fn f(x) = ", "[", "1", "]", ""),
        ("fn f(x) = ", "x(", "1", ")", ""),
        ("fn f(x) = ", "\"{", "1", "}\"", ""),
        ("fn f(x) = let ", "(_, ", "y", ")", " = x in y"),
        ("alias A = ", "List<(", "Int", ")>", ""),
    ] {
        let nest = |inside: &str| [before, &open.repeat(30), inside, &close.repeat(30), after].concat();
        accepts(&nest(inside));
        assert_eq!(refuses(&nest("?"), "found `?`").span().start as usize, before.len() + 30 * open.len());
        assert_eq!(errors(&[before, &open.repeat(30), inside].concat()).len(), 1);
    }
}

#[test]
fn a_hundred_thousand_prefixes_take_linear_time() {
    front_end_accepts(&format!(
        "proc Main = {}0",
        "new c in c!(1). c?(x). [x > 0] let y = x in ".repeat(MANY / 5)
    ));
    // Each channel's type holds the next one's.
    front_end_accepts(&format!(
        "channel c0 proc Main = {}",
        series(MANY, ". ", |i| format!("c{i}?(c{})", i + 1))
    ));
}

#[test]
fn a_hundred_thousand_summands_or_parallel_parts_take_linear_time() {
    for operator in [" + ", " | ", " ; "] {
        front_end_accepts(&format!("proc P(c) = {}", series(MANY, operator, |_| "c!()".into())));
    }
}

#[test]
fn a_hundred_thousand_items_arms_or_definitions_take_linear_time() {
    front_end_accepts(&format!("const xs = [{}]", series(MANY, ",", |i| i.to_string())));
    front_end_accepts(&format!(
        "fn f(x) = match x {{ {}, _ => 0 }}",
        series(MANY, ",", |i| format!("{i} => 0"))
    ));
    front_end_accepts(&series(MANY, "\n", |i| format!("proc P{i} = tau. P{}", (i + 1) % MANY)));
    refuses(&format!("fn f(x) = match x {{ [{}] => 0 }}", "_,".repeat(MANY)), "misses a case: `[]`");
}

#[test]
fn nesting_past_the_limit_is_refused_quickly() {
    for (before, repeated) in [
        ("proc P = ", "("),
        ("proc P = ", "*"),
        ("proc P = ", "if true then 0 else "),
        ("proc P = f", "(1)"),
        ("const x = ", "["),
        ("const x = ", "-"),
        ("const x = ", "1 + "),
        ("const x = ", "[] ++ "),
        ("const x = ", "fn() => "),
        ("const x = let ", "Some("),
        ("alias A = ", "List<"),
    ] {
        refuses(&[before, &repeated.repeat(MANY)].concat(), "nested more deeply");
    }
    // No chain is too long, but each stands at the deep end of the next.
    refuses(
        &format!("const x = {}1{}", "(".repeat(100), ("+1".repeat(100) + ")").repeat(100)),
        "nested more deeply",
    );
}

#[test]
fn types_that_double_at_each_definition_are_refused_quickly() {
    let doubling = |first: &str, next: fn(usize, usize) -> String| {
        format!("{first}\n{}", series(100, "\n", |i| next(i + 1, i)))
    };
    for text in [
        doubling("fn f0(x) = (x, x)", |i, j| format!("fn f{i}(x) = f{j}(f{j}(x))")),
        doubling("fn f0(x) = (x, x)", |i, j| format!("fn f{i}(x) = (f{j}(x), f{j}(x))")),
        doubling("const c0 = 1", |i, j| format!("const c{i} = (c{j}, c{j})")),
        doubling("alias A0<a> = Chan<a>", |i, j| format!("alias A{i}<a> = A{j}<A{j}<a>>")),
        doubling("proc P0(a, b) = a!(b)", |i, j| {
            format!("proc P{i}(a, b) = new c in (P{j}(a, c) | P{j}(c, b))")
        }),
    ] {
        refuses(&text, "larger than the limit");
    }
}

/// The line and column of the one error, and how it is shown.
fn place(text: &str) -> ((usize, usize), String) {
    let failure = analyse("test.pi", text, &mut NoImports, &Options::default()).unwrap_err();
    assert_eq!(failure.diagnostics.len(), 1);
    (line_and_column(text, failure.diagnostics[0].span().start as usize), failure.render(false))
}

#[test]
fn an_error_after_non_ascii_text_is_in_the_right_place() {
    let (at, shown) = place("\u{feff}// 日本語\r\nproc Main = print(\"πλ😀\"). größe!()");
    assert_eq!(at, (2, 27));
    assert!(shown.contains("test.pi:2:27"), "{shown}");
}

#[test]
fn an_error_at_the_end_of_the_file_is_in_the_right_place() {
    for ending in ["", "\n", "\r\n\r\n", " // é"] {
        assert_eq!(place(&format!("proc Main =\n  print(\"é\").{ending}")).0, (2, 14));
    }
}

#[test]
fn an_error_in_a_very_long_line_is_in_the_right_place() {
    let items = "\"é\", ".repeat(MANY);
    let (at, shown) = place(&format!("const x = [{items}oops, {items}]"));
    assert_eq!(at, (1, 12 + 5 * MANY));
    assert!(shown.contains("oops") && shown.len() < 1000, "{shown}");
}

#[test]
fn a_misspelt_name_gets_the_nearest_valid_one() {
    for (text, meant) in [
        ("proc P(request, requests, reply) = reqest!()", "request"),
        ("proc Server = Sevrer", "Server"),
        ("const x = Smoe(1)", "Some"),
        ("const x: Strng = \"\"", "String"),
        ("event Timeout  proc P = raise TimeOut", "Timeout"),
        ("fn f(count) = count  fn g(mount) = fount", "mount"),
        ("proc P(log, value) = log(valeu)", "value"),
    ] {
        assert_eq!(refuses(text, "unknown").help, Some(format!("did you mean `{meant}`?")));
    }
}

#[test]
fn a_hundred_thousand_links_are_refused() {
    for (before, link, after) in [
        ("fn f(x) = x", " |> f", ""),
        ("fn f(x) = x", ".t", ""),
        ("proc P(x) = x", ".t", "!()"),
        ("proc P(x) = ", "let 1 = x else 0 in ", "0"),
    ] {
        refuses(&[before, &link.repeat(MANY), after].concat(), "nested more deeply");
    }
}

#[test]
fn alternatives_are_not_multiplied_out() {
    for part in ["true | false", "None | Some(_)", "Ok(_) | Ok(_) | Err(_)", "_ | _"] {
        let columns = series(200, ", ", |_| part.into());
        accepts(&format!("fn f(x) = match x {{ ({columns}) => 0 }}"));
        refuses(&format!("fn f(x) = match x {{ ({columns}, 1) => 0 }}"), "misses a case");
    }
    accepts(&format!(
        "fn f(x) = match x {{ {} => y, _ => 0 }}",
        series(MANY / 5, " | ", |i| format!("({i}, y)"))
    ));
}

#[test]
fn a_row_of_local_functions_takes_linear_time() {
    let row = series(MANY / 20, "", |i| format!("c?(x). let fn f{}() = f{i}() + x in ", i + 1));
    accepts(&format!("proc P(c, f0) = {row}c!(f{}())", MANY / 20));
}

#[test]
fn wide_records_and_long_strings_take_linear_time() {
    let declared = format!("type T = T({})", series(MANY / 5, ", ", |i| format!("f{i}: Int")));
    let given = series(MANY / 5, ", ", |i| format!("f{i} = t.f{i}"));
    front_end_accepts(&format!("{declared} fn f(t) = T({given})"));
    let patterns = "let T(..) = t in ".repeat(MANY / 5);
    refuses(&format!("{declared} proc P(t) = {patterns}0"), "limit on the work");
    front_end_accepts(&format!("fn f(x) = \"\"\"{}\"\"\"", "  a \"{x}\"\n".repeat(MANY)));
}
