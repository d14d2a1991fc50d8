//! Mutated programs never crash the compiler. `PIVM_FUZZ_CASES=1000000` makes the run longer, and `PIVM_FUZZ_SEED`
//! sets its seed.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use pivm_bytecode::Span;
use pivm_compiler::syntax::lex;
use pivm_compiler::syntax::token::Kind;
use pivm_compiler::{Options, assemble, inspect, with_stack};

use crate::manual::examples;
use crate::modules::{Files, QUEUE};

const STRAYS: &[&str] = &[
    "\"", "\\", "{", "}", "/*", "//", "\n", "\r", "é", "\0", "\u{feff}", "_", "::", "..", "-", "<", ".", "|",
    "|>", "\"\"\"",
];

const CLIENT: &str = "import \"queue.pbc\" as q  import \"queue.pi\" as r
alias Pair<a> = (a, Link)
alias Link = Chan<Pair<Int>>
proc P(s: q::Stream<Int, Link>, f: fn(a) -> a) = s?(link, _). link!((-1, link)). raise r::Full(q::limit)";

const FORMS: [&str; 4] = [
    include_str!("../../../tests/programs/form-let-else.pi"),
    include_str!("../../../tests/programs/form-long-strings.pi"),
    include_str!("../../../tests/programs/record-subjects.pi"),
    "type T<a> = A(x: a, y: Int) | B(y: Int, x: a)  event E(n: Int, t: T<Int>)
     fn f((a, b), A(x = c, ..) | B(x = c, ..)) = let fn g(n) = if n == a then b else g(n |> g) in g(c)
     proc P(t) = try assert(t.x < t.y). raise E(t = A(..t, y = 1), n = 2) catch { E(n = 1, ..) | E(..) => 0 }",
];

/// The tokens of `text`, each with the space that follows it.
fn pieces(text: &str) -> Vec<(Kind, &str)> {
    let tokens = lex(0, text).tokens;
    tokens
        .windows(2)
        .map(|pair| (pair[0].kind, &text[pair[0].start as usize..pair[1].start as usize]))
        .collect()
}

fn mutate(random: &mut Rng, corpus: &[Vec<(Kind, &str)>]) -> String {
    let original = &corpus[random.usize(..corpus.len())];
    let mut pieces = original.clone();
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..pieces.len());
        let other = &corpus[random.usize(..corpus.len())];
        let from = random.usize(..other.len());
        match random.u8(..10) {
            0 if pieces.len() > 1 => _ = pieces.remove(at),
            1 => pieces.truncate(at + 1),
            2 => pieces.insert(at, (Kind::Error, STRAYS[random.usize(..STRAYS.len())])),
            3 => _ = pieces.splice(at..at, other[from..].iter().copied().take(random.usize(1..12))),
            // A token of the same kind keeps the syntax, and so reaches the checker.
            _ => {
                let alike: Vec<_> = original.iter().filter(|piece| piece.0 == pieces[at].0).collect();
                pieces[at] = *random.choice(alike).unwrap_or(&pieces[at]);
            }
        }
    }
    pieces.iter().map(|piece| piece.1).collect()
}

/// True if the program is accepted.
fn try_out(text: &str, files: &mut Files, options: &Options) -> bool {
    let analysis = inspect("test.pi", text, files, options);
    analysis.references.iter().for_each(|reference| _ = analysis.type_of(reference.symbol));
    for error in &analysis.diagnostics {
        for span in error.labels.iter().map(|label| label.span).filter(|&span| span != Span::NOWHERE) {
            assert!(analysis.files()[span.file as usize].text.get(span.range()).is_some(), "{error:?}");
        }
        assert!(error.render(analysis.files(), false).contains(".pi:"), "{error:?}");
    }
    analysis.into_program().map(|program| assemble(program, options).unwrap()).is_ok()
}

#[test]
fn damaged_programs_get_an_error_with_a_place_or_compile() {
    let setting = |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (cases, mut random) =
        (setting("PIVM_FUZZ_CASES", 2_000), Rng::with_seed(setting("PIVM_FUZZ_SEED", 1)));
    let corpus: Vec<_> = examples().into_iter().chain([QUEUE, CLIENT]).chain(FORMS).map(pieces).collect();
    let mut files = Files::default().both("queue", QUEUE);
    let mut accepted = 0;
    with_stack(|| {
        for _ in 0..cases {
            let text = mutate(&mut random, &corpus);
            let options =
                Options { term: random.u8(..5) == 0, typecheck: random.u8(..5) > 0, ..Options::default() };
            let outcome = catch_unwind(AssertUnwindSafe(|| try_out(&text, &mut files, &options)));
            accepted += u64::from(outcome.unwrap_or_else(|_| panic!("with {options:?}:\n{text}")));
        }
    });
    assert!(accepted > cases / 10 && accepted < cases * 9 / 10, "{accepted} were accepted");
}
