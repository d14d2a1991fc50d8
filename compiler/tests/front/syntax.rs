//! What the parser accepts, and the core terms and spans that come of it.

use pivm_bytecode::Constant;
use pivm_compiler::core::{Body, Expr, ExprKind, Program, Term, TermKind};
use pivm_compiler::{NoImports, Options, analyse};

use crate::{accepts, refuses};

fn lower(text: &str, term: bool) -> Program {
    let options = Options { typecheck: false, term, ..Options::default() };
    analyse("test.pi", text, &mut NoImports, &options).unwrap()
}

/// The expression with each operation in brackets, read off the spans of its parts.
fn grouped(expr: &str) -> String {
    fn group(text: &str, expr: &Expr) -> String {
        match &expr.kind {
            ExprKind::Binary(a, operator, b) => {
                format!("[{} {operator:?} {}]", group(text, a), group(text, b))
            }
            ExprKind::Negate(a) | ExprKind::Not(a) => format!("[~{}]", group(text, a)),
            ExprKind::Call(callee, args) if callee.span.start > expr.span.start => {
                format!("[{} into {}]", group(text, &args[0]), group(text, callee))
            }
            _ => text[expr.span.range()].into(),
        }
    }
    let text = format!("fn f(a, b, c) = {expr}");
    let Body::Function(body) = &lower(&text, false).defs[0].body else { panic!("not a function") };
    group(&text, body)
}

/// As [`grouped`], for a process.
fn outline(text: &str) -> String {
    fn group(text: &str, term: &Term) -> String {
        let all =
            |parts: &[Term], sign| parts.iter().map(|part| group(text, part)).collect::<Vec<_>>().join(sign);
        match &term.kind {
            TermKind::Seq(parts) => format!("<{}>", all(parts, " ; ")),
            TermKind::Par(parts) => format!("<{}>", all(parts, " | ")),
            TermKind::Sum(parts) => format!("<{}>", all(parts, " + ")),
            TermKind::If(_, yes, no) => format!("<if {} else {}>", group(text, yes), group(text, no)),
            _ => text[term.span.range()].into(),
        }
    }
    let Body::Process(body) = &lower(text, true).defs[0].body else { panic!("not a process") };
    group(text, body)
}

fn constant(expr: &str) -> Constant {
    match lower(&format!("const x = {expr}"), false).defs.remove(0).body {
        Body::Function(Expr { kind: ExprKind::Constant(constant), .. }) => constant,
        other => panic!("{other:?}"),
    }
}

#[test]
fn operators_bind_as_the_manual_says() {
    assert_eq!(grouped("a - b - c * -a"), "[[a Sub b] Sub [c Mul [~a]]]");
    assert_eq!(grouped("a ++ b ++ c + a"), "[a Concat [b Concat [c Add a]]]");
    assert_eq!(grouped("a || !b(c) && a >= b"), "[a Or [[~b(c)] And [a Compare(Ge) b]]]");
    assert_eq!(grouped("(a < b) == ((c))"), "[[a Compare(Lt) b] Compare(Eq) c]");
    assert_eq!(grouped("a * if b then c else a + b"), "[a Mul if b then c else a + b]");
    assert_eq!(grouped("a||b|>c(a)|>b"), "[[[a Or b] into c] into b]");
    assert_eq!(grouped("if a then b else c |> a"), "if a then b else c |> a");
}

#[test]
fn every_prefix_form_covers_one_term() {
    assert_eq!(outline("a!(). b!() + c!() | d!() ; e!()"), "<<<a!(). b!() + c!()> | d!()> ; e!()>");
    assert_eq!(
        outline("new x in x!() | *a?() | daemon b?() + 0"),
        "<new x in x!() | *a?() | <daemon b?() + 0>>"
    );
    assert_eq!(outline("if a then if b then c!() else d!() | 0"), "<<if <if c!() else d!()> else > | 0>");
}

#[test]
fn a_dot_after_an_action_starts_the_next_step() {
    let steps = |text: &str| {
        let text = format!("type T = T(b: Int, c: Int, g: Int) proc P(a, b, c, f, g, x) = {text}");
        let Body::Process(body) = &lower(&text, false).defs[0].body else { panic!("not a process") };
        let TermKind::Prefixed(prefixes, _) = &body.kind else { panic!("not a prefix") };
        prefixes.iter().map(|prefix| &text[prefix.span.range()]).collect::<Vec<_>>().join(" then ")
    };
    assert_eq!(steps("f(x). g(x)"), "f(x) then g(x)");
    assert_eq!(steps("f(x).g(x).c!(x).0"), "f(x) then g(x) then c!(x)");
    assert_eq!(steps("a!().b!().c?().g(x)"), "a!() then b!() then c?() then g(x)");
    assert_eq!(
        steps("tau.b!().after(1).c!(1.5).g(0).0"),
        "tau then b!() then after(1) then c!(1.5) then g(0)"
    );
    assert_eq!(steps("a.b.c!(f(x).g).a.g(x).c!()"), "a.b.c!(f(x).g) then a.g(x) then c!()");
    assert_eq!(steps("let x = a.b in [a.c] x.b?()"), "let x = a.b in then [a.c] then x.b?()");
}

#[test]
fn an_else_belongs_to_the_nearest_if_or_open_let() {
    assert_eq!(
        outline("if a then let 1 = b else c!() in d!() else e!()"),
        "<if let 1 = b else c!() in d!() else e!()>"
    );
    assert_eq!(
        outline("let 1 = a else b!() | c!() in d!() | e!()"),
        "<let 1 = a else b!() | c!() in d!() | e!()>"
    );
    accepts("fn f(a) = let 1 = let y = a in if y then 1 else 2 else \"no\" in \"yes\"");
}

#[test]
fn long_strings() {
    let value = |text: &str| constant(&text.replace('~', "\""));
    let string = |text: &str| Constant::String(text.into());
    assert_eq!(value("~~~\r\n\t a\\n\r\n\r\t  b\r\n~~~"), string("a\n\n\n b"));
    assert_eq!(value("~~~\n  \\u{20}a\n  ~~~"), string(" a"));
    assert_eq!(value("~~~~a~~ // \\~~~~"), string("\"a\"\" // \""));
    assert_eq!((value("~~~~~~"), value("~~~\n~~~")), (string(""), string("")));
    // An empty string may touch a quote of the string that it is inserted in.
    accepts(r#"const s = ("{""}", "{""}{"a"}", """{""}{"""a"""}""", ["",""])"#);
}

#[test]
fn a_span_leaves_out_its_own_parentheses_but_not_those_of_its_parts() {
    assert_eq!(outline("((a!())) | (b!(). (c!() | d!()))"), "<a!() | b!(). (c!() | d!())>");
    let text = "((a!()) | (b!()))";
    let Body::Process(body) = &lower(text, true).defs[0].body else { panic!("not a process") };
    assert_eq!(&text[body.span.range()], "(a!()) | (b!())");
}

#[test]
fn literals() {
    assert_eq!(constant("-9_223_372_036_854_775_808"), Constant::Int(i64::MIN));
    assert_eq!(constant("0x7fff_ffff_ffff_ffff"), Constant::Int(i64::MAX));
    assert_eq!(constant("0xfe"), Constant::Int(254));
    assert_eq!(constant("-2.5e-3"), Constant::Float(-0.0025));
    assert_eq!(constant(r#""\n\r\t\\\"\{\}}\u{3c0}""#), Constant::String("\n\r\t\\\"{}}π".into()));
    assert_eq!(constant(r#""""#), Constant::String(String::new()));
    assert_eq!(grouped("0xe-1"), "[0xe Sub 1]");
    refuses("const x = -9_223_372_036_854_775_809", "does not fit");
    refuses("const x = 0x1_0000_0000_0000_0001", "does not fit");
    refuses("const x = 0x", "not a number");
}

#[test]
fn insertions_nest() {
    accepts(r#"fn f(x) = "a{match x { 0 => "{x}{"}"}", _ => "// no comment" }}b""#);
}

#[test]
fn files_as_editors_save_them() {
    let text = "\u{feff}// one\r\nproc Übung(größe, 名前, x') =\r\n\t/* a /* b */ */\u{a0}größe!(名前, x') // two\rconst c = 1";
    let program = lower(text, false);
    let comments = program.files[0].comments.iter().map(|&(start, end)| &text[start as usize..end as usize]);
    assert_eq!(comments.collect::<Vec<_>>(), ["// one", "/* a /* b */ */", "// two"]);
    assert_eq!(program.defs.iter().map(|def| &def.name).collect::<Vec<_>>(), ["Übung", "c"]);
    accepts("");
}

#[test]
fn a_comma_may_trail_before_any_closing_bracket() {
    accepts(
        "type P<a, b,> = P(a, b,)  event E(Int,)
         fn f(x: P<Int, Int,>,) = match x { P(a, b,) => ([a, b,], [a, ..[],],), }
         proc Q(c,) = c!(1,). c?(x,). after(1,). try raise E(x,) catch { E(_,) => Q(c,), }",
    );
}

#[test]
fn a_closing_angle_may_touch_what_follows() {
    accepts("alias L<a>= List<List<a>>  const x: L<Int>= []  fn f(x) = match x { y: L<Int>=> y >= y }");
    refuses("const x = 1 > = 2", "expected an expression");
}

#[test]
fn a_subject_may_be_a_call() {
    accepts(
        "proc P(port) = port(1)(2)!(3). port(1)(2)?(x). print(x)  proc Q(f) = run f(1)(2) | run P(fail(\"\"))",
    );
}

#[test]
fn a_term_has_public_channels_for_its_free_names() {
    let program = lower("proc Echo = a?(x). b!(x)  Echo | a!(c) | new d in d!()", true);
    assert_eq!(program.globals.iter().map(|global| &global.name).collect::<Vec<_>>(), ["a", "b", "c"]);
    assert_eq!(
        program.interface.entries.iter().map(|entry| &entry.name).collect::<Vec<_>>(),
        ["Echo", "Main"]
    );
}
