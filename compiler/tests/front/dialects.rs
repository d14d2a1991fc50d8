//! The other notations on damaged, deep and long input.
//!
//! `PIVM_FUZZ_SECONDS=300` fuzzes each parser for that long, and `PIVM_FUZZ_SEED` sets the seed.

use std::panic::catch_unwind;
use std::time::Instant;

use fastrand::Rng;
use pivm_bytecode::Notation::{self, Caal, Klaim, Li, Pifra, Plr};
use pivm_compiler::limits::MAX_NESTING;
use pivm_compiler::{Failure, NoImports, Options, compile_in, detect};

use crate::series;

fn compile(notation: Notation, text: &str) -> Result<(), Failure> {
    compile_in(notation, "test", text, &mut NoImports, &Options::default(), None).map(drop)
}

/// `sample` has a space between each two tokens.
fn fuzz(notation: Notation, sample: &str) {
    const STRAYS: &[&str] =
        &["\"", "\n", "\r", "é", "\0", "\u{feff}", "_", "__", "τ", "’", "#", "*", "99999999999999999999"];
    let setting = |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (seconds, mut random) =
        (setting("PIVM_FUZZ_SECONDS", 0), Rng::with_seed(setting("PIVM_FUZZ_SEED", 1)));
    let original: Vec<_> = sample.split(' ').filter(|piece| !piece.is_empty()).collect();
    let class =
        |piece: &str| piece.chars().next().map(|c| (c.is_uppercase(), c.is_lowercase(), c.is_numeric()));
    compile(notation, sample).unwrap();
    let (began, mut cases, mut accepted) = (Instant::now(), 0, 0);
    while cases < 500 || began.elapsed().as_secs() < seconds {
        let mut pieces = original.clone();
        for _ in 0..random.usize(1..4) {
            let (at, from) = (random.usize(..pieces.len()), random.usize(..original.len()));
            match random.u8(..10) {
                0 if pieces.len() > 1 => _ = pieces.remove(at),
                1 => pieces.truncate(at + 1),
                2 => pieces.insert(at, STRAYS[random.usize(..STRAYS.len())]),
                3 => _ = pieces.splice(at..at, original[from..].iter().copied().take(random.usize(1..12))),
                // A piece of the same class often keeps the syntax, and so reaches the lowering.
                _ => {
                    let alike = original[from..].iter().find(|piece| class(piece) == class(pieces[at]));
                    pieces[at] = alike.unwrap_or(&pieces[at]);
                }
            }
        }
        let text = pieces.join(if random.u8(..10) == 0 { "" } else { " " });
        let outcome = catch_unwind(|| (detect("test", &text), compile(notation, &text)).1);
        match outcome.unwrap_or_else(|_| panic!("{text}")) {
            Ok(()) => accepted += 1,
            Err(failure) => {
                for error in &failure.diagnostics {
                    assert!(error.render(&failure.files, false).contains("test:"), "{text}\n{error:?}");
                    assert!(
                        error.labels.iter().all(|label| text.get(label.span.range()).is_some()),
                        "{text}"
                    );
                }
            }
        }
        cases += 1;
    }
    println!("{notation}: {cases} cases, {accepted} accepted");
    assert!(accepted > cases / 50 && accepted < cases * 9 / 10, "{accepted} of {cases} were accepted");
}

#[test]
fn fuzz_caal() {
    fuzz(
        Caal,
        "* note \n set L = { a , b } ; agent P-1 = a . ' b . P-1 + tau . Q' \\ L ; Q' = ( a . 0 | ' b . Q' | ' a . 0 ) \
         [ a / b , tau / c ] \\ { c } + c . P-1 ; R = P-1 [ c / a ] | Q' \\ a + ( R' ) ; R' = ' c . R ;",
    );
}

#[test]
fn fuzz_plr() {
    fuzz(
        Plr,
        "use A.B \n P = Q ( 1 , true ) \\ { a } | R' [ b / a ] \\ : Hide + ( R' | _b_ . 0 ) [ : Map ] \\ : RestrictAll # note \n \
         Q ( x , y ) = if x > 0 and y xor : Prob ( 5 ) or false then _a_ ( - x , x % 2 * ( x + 1 ) ) . Q ( x - 1 , y ) else \
         b . 0 | : Rand ( x ) . 0 \n R' = a ( x , y ) . : Print ( \"s\" , x / y , : F ( x ) ) . R' \\ b",
    );
}

#[test]
fn fuzz_klaim() {
    fuzz(
        Klaim,
        "A :: < B , - 1 + 2 > || # note \n B :: * in ( ! x , ! y ) @ A . out ( x , y * 2 ) @ self . ( read ( x , y - 1 ) @ x + \
         eval ( out ( self ) @ Screen | nil ) @ x . in ( ) @ B ) || C :: newloc ( ! x ) . out ( x ) @ A . nil || A :: < >",
    );
}

#[test]
fn fuzz_pifra() {
    fuzz(
        Pifra,
        "P ( a , b ) = a ( x ) . b ' < x > . P ( b , x ) + $ y . ( a < y > . 0 | Q ) \n \
         Q = c ( z ) . [ z = c ] Q + [ z != _d ] 0 \n $ m . ( P ( a , m ) | Q )",
    );
}

#[test]
fn fuzz_li() {
    fuzz(
        Li,
        "new k j out a k j . in k v . [ v = a ] tao . 0 | ! in a r s . ( out r y . 0 + ( tao | ! out s ) ) . out s . 0",
    );
}

#[test]
fn nesting_is_refused_past_its_limit() {
    let forms = [
        (Caal, "P = ", "a.(", "0", ")", ";"),
        (Plr, "P = ", "if true then 0 else ", "0", "", ""),
        (Plr, "P = _a_(", "-(", "1", ")", ") . 0"),
        (Plr, "P = _a_(", "1 + ", "1", "", ") . 0"),
        (Klaim, "A :: ", "* ", "nil", "", ""),
        (Klaim, "A :: ", "eval(nil)@A . ", "nil", "", ""),
        (Pifra, "", "[a=b]", "0", "", ""),
        (Li, "", "(tao) . ", "0", "", ""),
    ];
    for (notation, head, open, middle, close, tail) in forms {
        let text = |depth| format!("{head}{}{middle}{}{tail}", open.repeat(depth), close.repeat(depth));
        compile(notation, &text(MAX_NESTING / 2 - 5)).unwrap();
        let failure = compile(notation, &text(10 * MAX_NESTING)).unwrap_err();
        let expected = if open.starts_with("eval") { "more than 2000" } else { "the limit of 2000 levels" };
        assert!(failure.diagnostics[0].message.contains(expected), "{open}: {failure}");
    }
}

#[test]
fn chains_inside_chains_count_towards_the_limit_on_nesting() {
    let text = format!("P = _a_({}1{}) . 0", "(".repeat(100), ("+1".repeat(100) + ")").repeat(100));
    assert!(compile(Plr, &text).unwrap_err().diagnostics[0].message.contains("nested more deeply"));
}

#[test]
fn long_is_not_deep() {
    const LONG: usize = 3 * MAX_NESTING;
    compile(Caal, &format!("P = {}0;", "a.".repeat(LONG))).unwrap();
    compile(Caal, &format!("P = (a.0 | 'b.0){};", "[a/b, b/a]\\{c}".repeat(LONG))).unwrap();
    compile(
        Caal,
        &(series(LONG, "", |i| format!("P{i} = P{};", i + 1)) + &format!("P{LONG} = (a.P0)\\{{a}};")),
    )
    .unwrap();
    compile(Pifra, &series(LONG, " + ", |i| format!("a{i}(x).0"))).unwrap();
    compile(Klaim, &series(LONG, " || ", |i| format!("A :: <{i}>"))).unwrap();
}

#[test]
fn too_many_labels_in_too_many_calls_are_refused() {
    let ring = series(3000, "", |i| format!("P{i} = a{i}.P{};", (i + 1) % 3000));
    let text = format!("{ring} Q = P0 \\ {{{}}};", series(3000, ", ", |i| format!("a{i}")));
    assert!(compile(Caal, &text).unwrap_err().diagnostics[0].message.contains("more than 8000000 steps"));
}
