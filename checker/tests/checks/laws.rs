//! The laws of the π-calculus, on random terms, and pairs that must be told apart.

use fastrand::Rng;
use pivm_checker::check::{self, Query, Relation};
use pivm_checker::labels::Labels;
use pivm_checker::space::EnvOptions;

use super::{budget, compile, open, related};

const PRELUDE: &str = "alias N = Chan<N>\nchannel a: N, b: N\n";

/// A finite term over `names`, in brackets.
fn term(rng: &mut Rng, names: &[&str], depth: u32) -> String {
    let (x, y) = (names[rng.usize(..names.len())], names[rng.usize(..names.len())]);
    let bound = format!("x{depth}");
    let more = [names, &[&bound]].concat();
    match if depth == 0 { 0 } else { rng.u8(1..9) } {
        0 => "0".into(),
        1 | 2 => format!("({x}!({y}). {})", term(rng, names, depth - 1)),
        3 => format!("({x}?({bound}). {})", term(rng, &more, depth - 1)),
        4 => format!("(tau. {})", term(rng, names, depth - 1)),
        5 => format!("(new {bound}: N in {})", term(rng, &more, depth - 1)),
        6 => format!("([{x} == {y}] {})", term(rng, names, depth - 1)),
        7 => format!("({} + {})", term(rng, names, depth - 1), term(rng, names, depth - 1)),
        _ => format!("({} | {})", term(rng, names, depth - 1), term(rng, names, depth - 1)),
    }
}

fn pair(left: &str, right: &str) -> String {
    format!("{PRELUDE}proc A = {left}\nproc B = {right}")
}

/// `P`, `Q` and `R` stand for terms over `a` and `b`; `X` may use `x` too.
fn law(left: &str, right: &str, by: Relation, weak: bool) {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let mut source = pair(left, right);
        for (meta, names) in
            [("P", &["a", "b"][..]), ("Q", &["a", "b"]), ("R", &["a", "b"]), ("X", &["a", "x", "x"])]
        {
            source = source.replace(meta, &term(rng, names, 2 + seed as u32 % 2));
        }
        assert!(related(&source, by, weak), "{source}");
    }
}

#[test]
fn two_programs_with_no_type_written_compare_as_in_the_untyped_calculus() {
    let mut verdicts = [0, 0];
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let [p, q] = [2, 1].map(|depth| term(rng, &["a", "b", "x"], depth));
        let extra = ["new c in c?(y). ", "[x == b] ", "new y: N in [x == y] ", ""][seed as usize % 4];
        let sides = [format!("a?(x). {p}"), format!("a?(x). ({p} + {extra}{q})")];
        let expected = related(&pair(&sides[0], &sides[1]), Relation::Bisim, false);

        let bare = |side: &String| {
            let channels = if side.contains('b') { "a, b" } else { "a" };
            compile(&format!("channel {channels}  proc Main = {}", side.replace(": N", "")))
        };
        let modules = sides.each_ref().map(bare);
        let [mut a, mut b] = [0, 1].map(|side| {
            let env_options = EnvOptions { other: Some(modules[1 - side].clone()), ..EnvOptions::default() };
            open(&modules[side], "Main", &env_options, &budget()).unwrap()
        });
        let query = Query { by: Relation::Bisim, weak: false, preorder: false };
        let difference =
            check::compare([&mut a, &mut b], ["A", "B"], query, &mut Labels::default(), &budget());
        assert_eq!(difference.unwrap().is_none(), expected, "{sides:?}");
        verdicts[usize::from(expected)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 20), "{verdicts:?}");
}

#[test]
fn structural_congruence() {
    law("P | Q", "Q | P", Relation::Bisim, false);
    law("(P + Q) + R", "R + (Q + P) + P + 0", Relation::Bisim, false);
    law("new x: N in P", "P", Relation::Bisim, false);
}

#[test]
fn scope_extrusion() {
    law("P | new x: N in X", "new x: N in (P | X)", Relation::Bisim, false);
    law("new c in ((new x: N in c!(x). X) | c?(x). X)", "tau. new x: N in (X | X)", Relation::Bisim, false);
}

#[test]
fn expansion() {
    let expanded = "a!(b). (P | a?(x). X) + a?(x). (a!(b). P | X) + tau. (P | let x = b in X)";
    law("a!(b). P | a?(x). X", expanded, Relation::Bisim, false);
    law("a!(a). P | b!(a). Q", "a!(a). (P | b!(a). Q) + b!(a). (a!(a). P | Q)", Relation::Bisim, false);
}

#[test]
fn the_tau_laws() {
    law("a?(x). tau. X", "a?(x). X", Relation::Branching, false);
    law("P + tau. P", "tau. P", Relation::Bisim, true);
    law("a!(b). (P + tau. Q)", "a!(b). (P + tau. Q) + a!(b). Q", Relation::Bisim, true);
    law("a!(b). (tau. (P + Q) + P)", "a!(b). (P + Q)", Relation::Branching, false);
}

#[test]
fn each_relation_tells_its_own_pairs_apart() {
    let relations = [
        (Relation::Bisim, false),
        (Relation::Branching, false),
        (Relation::Bisim, true),
        (Relation::Sim, false),
        (Relation::Sim, true),
        (Relation::Trace, false),
        (Relation::Trace, true),
    ];
    // Each is tried as it is, and after an input whose name is remembered, which needs the game.
    let cases = [
        ("A. (B + C)", "A. B + A. C", "-----++"),
        ("A. B + A", "A. B", "---++++"),
        ("A. tau. B", "A. B", "-++-+-+"),
        ("A. (B + tau. C) + A. C", "A. (B + tau. C)", "--+-+-+"),
        ("A + tau. B", "A + B", "----+-+"),
        ("A. B", "A. C", "-------"),
    ];
    for (left, right, expected) in cases {
        for (prefix, subject) in [("", "a"), ("b?(x). ", "x")] {
            let spell = |term: &str| {
                let term = term
                    .replace('A', "a!(a)")
                    .replace('B', "b!(b)")
                    .replace('C', &format!("{subject}!(b). b!(a)"));
                format!("{prefix}({term})")
            };
            let source = pair(&spell(left), &spell(right));
            let found: String = relations
                .iter()
                .map(|&(by, weak)| if related(&source, by, weak) { '+' } else { '-' })
                .collect();
            assert_eq!(found, expected, "{source}");
        }
    }
}

#[test]
fn a_name_is_fresh_only_if_it_is_so_for_both_sides() {
    // `B` holds on to the first name without using it, so the two sides number the second differently.
    let unused = "a?(x). a?(y). new c in (y!(y) | c?(). x!(x) + b?(_))";
    assert!(related(&pair("a?(_). a?(y). (y!(y) | b?(_))", unused), Relation::Bisim, false));
    // Only the name that `A` has forgotten tells these apart.
    assert!(!related(
        &pair("a?(_). a?(_). b!(b)", "a?(x). a?(y). [x != y || x == a || x == b] b!(b)"),
        Relation::Bisim,
        false
    ));
    assert!(!related(
        &pair("new x: N in a!(x). a!(x)", "new x: N, y: N in a!(x). a!(y)"),
        Relation::Trace,
        false
    ));
    // Early bisimilarity, which the late one would deny.
    assert!(related(
        &pair("a?(_). tau + a?(_)", "a?(_). tau + a?(_) + a?(x). [x == b] tau"),
        Relation::Bisim,
        false
    ));
}
