//! Exercises as a student types them: bare terms, with no type written.

use crate::support::{Done, Scratch};

fn pivm(args: &[&str]) -> Done {
    Scratch::new().pivm(args)
}

/// Whether the terms are bisimilar, which must not depend on their order.
#[track_caller]
fn bisimilar(a: &str, b: &str, options: &[&str]) -> bool {
    let [one, other] = [[a, b], [b, a]].map(|[a, b]| pivm(&[&["equiv", "-e", a, "-e", b], options].concat()));
    assert!([0, 3].contains(&one.code) && one.code == other.code, "{one:?} {other:?}");
    one.code == 0
}

fn verify(term: &str, formula: &str) -> Done {
    pivm(&["verify", "-e", term, "--ints", "0..1", "--formula", formula])
}

#[test]
fn both_sides_meet_one_environment() {
    let equal = [
        ("a?(x). 0", "a?(x). new z in [x == z] b!()"),
        ("a?(x). 0", "a?(x). new c in c?(). x!()"),
        ("a?(x). x!() + a?(x)", "a?(x). x!() + a?(x) + a?(x). [x == z] x!()"),
        ("a?(x). b!(x)", "a?(x). b!(x) | new c in c?(). d!()"),
        ("a?(x). b!(x)", "a?(x). b!(x + 0)"),
        ("a?(x). b!(x)", "a?(x). match x { Some(y) => b!(Some(!(!y))), None => b!(None) }"),
        ("channel a: Chan<Chan<>>  a?(x)", "channel a: Chan<Chan<>>, d: Chan<>  a?(x)"),
        ("i?(x). new c in c?(). a!(1)", "i?(x). new c in c?(). a!()"),
    ];
    for (a, b) in equal {
        assert!(bisimilar(a, b, &["--ints", "0..1"]), "{a} and {b}");
    }
}

#[test]
fn a_received_name_may_be_any_that_fits() {
    let (parallel, interleaved) =
        ("a?(x). (x!(c) | b?(z). z!())", "a?(x). (x!(c). b?(z). z!() + b?(z). (x!(c) | z!()))");
    assert!(!bisimilar(parallel, interleaved, &[]));
    assert!(!bisimilar("a?(x). (x!(c) | b?(z))", "a?(x). (x!(c). b?(z) + b?(z). x!(c))", &[]));
    // Here `x` carries nothing, so it cannot be `b`.
    assert!(bisimilar("a?(x). (x!() | b?(z))", "a?(x). (x!(). b?(z) + b?(z). x!())", &[]));
}

#[test]
fn types_that_do_not_fit_are_named() {
    pivm(&["equiv", "-e", "a!(1)", "-e", "a!()"]).failed(3, "`a` is a Chan<Int> in `a!(1)`, and a Chan<> in");
    pivm(&["equiv", "-e", "type C = R | G  a?(x: C)", "-e", "a?(x)"]).failed(1, "has no constructor");
}

#[test]
fn the_environment_has_the_values_of_the_formula() {
    let holding = [
        ("a?(x). b!(x)", "<a?(c)><b!(c)>tt"),
        ("a?(x). x!()", "<a?(c)><c!()>tt and <a?(#1)><#1!()>tt"),
        ("a?(x). b!(x)", "<a?(1)><b!(1)>tt"),
        ("a?(x). b!(x)", "<a?(true)><b!(true)>tt"),
        ("a?(x)", "<a?(b)>tt"),
    ];
    for (term, formula) in holding {
        let done = verify(term, formula);
        assert_eq!((done.code, &*done.err), (0, ""), "{term}: {formula}");
    }
}

#[test]
fn an_underscore_is_any_value() {
    let term = r#"a!(Some((1, "x,)")), [2, 3], "_")"#;
    for action in ["a!(_, _, _)", "a!(Some(_), [_, 3], \"_\")", "a!(Some((_, \"x,)\")), _, _)"] {
        verify(term, &format!("<{action}>tt")).ok();
    }
    for action in ["a!(_)", "a!(None, _, _)", "a!(_, [_], _)", "a!(Some((1, \"_\")), _, _)", "a!(_, _, _, _)"]
    {
        verify(term, &format!("<{action}>tt")).failed(3, "no step that was looked at");
    }
}

#[test]
fn an_action_that_never_matches_is_pointed_out() {
    let verify = |formula| verify("coin?(). tea!(Some(1))", formula);
    verify("[con]ff").failed(0, "`con` is no public channel");
    verify("[-][tea!(Sone(1))]ff").failed(0, "is `tea!(Sone(1))`; some are tea!(Some(1))");
    verify("[-][tea]ff").failed(0, "is `tea`; some are tea!(Some(1))");
    assert_eq!(verify("<coin><'tea, tea!(Some(1))>tt").err, "");
    let hidden = "A = 'm.0; B = m.0; (A | B) \\ {m}";
    pivm(&["verify", "--dialect", "caal", "-e", hidden, "--formula", "[m]ff"]).failed(0, "no step");
}

#[test]
fn what_never_comes_is_shown_as_a_loop() {
    let term = "proc Idle = b!(). c!(). Idle + done!()  a!(). Idle";
    let done = verify(term, "X min= <'done>tt and [-]ff or (<->tt and ['a, 'b, 'c]X)");
    assert!(done.out.ends_with("it fails after: a!()\nby repeating: b!() c!()\n"), "{done:?}");
    assert!(verify(term, "X max= <->X").ok().ends_with("it is met after: a!()\nby repeating: b!() c!()\n"));
    assert_eq!(verify(term, "X max= [-]X").ok().lines().count(), 2);
}

#[test]
fn substitution_captures_no_name() {
    let cases = [
        ("pi", "a!(b) | a?(x). c?(b). x!(b)", "c?(b'). b!(b')"),
        ("pi", "a!(b) | a?(x). c?(b). x!()", "c?(b'). b!()"),
        ("pi", "a!(b) | a?(x). c?(b'). new b in x!(b, b')", "c?(b'). new b'' in b!(b'', b')"),
        ("pi", "a!([b]) | a?(x). b!(). c?(b). d!(x, b)", "b!(). c?(b'). d!([b], b')"),
        ("pi", "proc A(x) = x?(y). x!(y)  A(y)", "y?(y'). y!(y')"),
        ("pifra", "a<b>.0 | a(x).c(b).x<b>.0", "c(b_).b<b_>.0"),
        ("li", "out a b | in a x . in c b . out x b", "in c b' . out b b'"),
    ];
    for (dialect, term, left) in cases {
        assert_eq!(
            pivm(&["run", "--residual", "--dialect", dialect, "-e", term]).ok().lines().last(),
            Some(left)
        );
    }
}

#[test]
fn common_slips_get_advice() {
    pivm(&["run", "-e", "new a in a!() | a?()"]).failed(3, "a prefix covers one term");
    assert_eq!(pivm(&["run", "-e", "a?(x). b!(x) | a!(x)"]).err, "");
    pivm(&["run", "-e", "A = a!(). A"]).failed(1, "`proc Name(a, b) = P`");
    pivm(&["explore", "m.ccs", "Dekker"]).failed(2, "`--entry Dekker`");
    pivm(&["run", "m.pi", "4000"]).failed(2, "arguments follow `--`");
    pivm(&["equiv", "m.ccs", "Dekker"]).failed(2, "name both");
    let formulas =
        [("true", "`tt`"), ("not tt", "negation"), ("tt && ff", "`and`"), ("X =max tt", "`X max=")];
    for (formula, words) in formulas {
        verify("tau", formula).failed(1, words);
    }
}

#[test]
fn typeset_signs_are_not_taken_for_names() {
    let formulas = [
        ("[τ]ff", "write `tau`"),
        ("[ā]ff", "`'a`"),
        ("[ﬁn]ff", "`fi`"),
        ("⟨a⟩tt", "write `<`"),
        ("[’a]ff", "write `'`"),
    ];
    for (formula, words) in formulas {
        verify("tau", formula).failed(1, words);
    }
    let outputs =
        [("caal", "ā.0 | a.0", "`'a`"), ("plr", "S = ā.0", "`_a_`"), ("pifra", "ā<b>.0", "`a'<b>`")];
    for (dialect, term, words) in outputs {
        pivm(&["run", "--dialect", dialect, "-e", term]).failed(1, words);
    }
    assert!(!bisimilar("ā!()", "ābols!()", &[]));
    pivm(&["run", "--dialect", "caal", "-e", "ābols.0"]).ok();
}

#[test]
fn habits_from_other_languages_get_advice() {
    let cases = [
        ("const n = list.length([])", "`list::length`"),
        ("fn f(xs) = xs[0]", "`list::at"),
        ("const b = (not true)", "`!`"),
        ("const n = let f(x) = x in 0", "`let fn f(x)"),
        ("pub fn f(c) = c!(1)", "define a `proc`"),
        ("fn f(x) = print(x); x", "`let _ ="),
        ("const a = 1\nfn f(x) = print(x). x", "`let _ ="),
    ];
    for (text, words) in cases {
        Scratch::new().write("m.pi", text).picc(&["check", "m.pi"]).failed(1, words);
    }
}

#[test]
fn a_term_is_typeset() {
    let print = |term| Scratch::new().picc(&["print", "-e", term]);
    assert_eq!(print("(a!(b)|a?(x))").ok(), "proc Main = (a!(b) | a?(x))\n");
    assert_eq!(print("proc A=(tau) A|A").ok(), "proc A = (tau)\nproc Main = A | A\n");
    print("a!(").failed(1, "<term>:1:4");
}

#[test]
fn a_process_is_compared_with_a_saved_state_space() {
    let scratch = Scratch::new();
    scratch.write("m.ccs", "A = in.'out.A; B = in.'out.in.'out.B;");
    scratch.pivm(&["explore", "m.ccs", "--entry", "A", "--aut", "a.aut"]).ok();
    scratch.pivm(&["equiv", "a.aut", "m.ccs", "--entry", "B", "--by", "strong"]).ok();
    scratch.pivm(&["equiv", "a.aut", "m.ccs"]).failed(1, "m.ccs: ");
    scratch.pivm(&["run", "a.aut"]).failed(1, "no program");
    scratch.pivm(&["repl", "m.ccs"]).failed(1, "the REPL reads Pi");
    scratch.picc(&["check", "m.ccs", "--entry", "C"]).failed(2, "no process `C`");
    let moves = scratch.feed(crate::support::PIVM, &["step", "m.ccs", "--entry", "A"], b"1\n1");
    assert_eq!(moves.ok(), "   1  you -> A: in\n   2  A -> you: 'out\n");
}
