//! Updates are made in place in every natural style, and the passes that see to it change no result.

use std::sync::Arc;

use fastrand::Rng;
use pivm_compiler::Options;
use pivm_printer::InNotation;
use pivm_stdlib::Grants;
use pivm_vm::report::Outcome;
use pivm_vm::{Config, Machine};

use crate::{compile, compile_with, start};

/// The bytes that a run of `source` allocates, which this thread makes.
fn allocated(source: &str) -> u64 {
    let module = compile(source);
    let main = pivm_driver::entry(&module, None).unwrap().unit;
    let mut config = Config::new(Arc::new(pivm_driver::Console::default()), &InNotation);
    let library = pivm_stdlib::Library::new(Grants::default());
    (config.natives, config.threads) =
        (pivm_driver::link(&module, Some(main), &library, |_| None).unwrap(), 1);
    let mut machine = Machine::new(module, main, &config, |_| Ok(Vec::new())).ok().unwrap();
    allocation_counter::measure(|| assert!(matches!(machine.run(), Outcome::Finished), "{source}"))
        .bytes_total
}

/// Each makes `n` updates of something with `n` items. `start()` is such an array.
const STYLES: &[&str] = &[
    "fn go(a, i) = if i == n then a else go(array::set(a, i, i), i + 1) proc Main = go(start(), 0)",
    "proc Main = repeat(start(), fn(a, i) => array::set(a, i, array::get(a, i) + 1))",
    "proc Main = repeat(start(), fn(a, i) => array::set(array::set(a, i, array::get(a, 0)), 0, array::get(a, i)))",
    "proc Main = repeat((start(), 0), fn((a, sum), i) => (array::set(a, i, i), sum + array::get(a, i)))",
    "proc Main = repeat(start(), fn(a, _) => match array::pop(a) { Some((x, rest)) => array::push(rest, x), None => a })",
    r#"proc Main = repeat("", fn(text, i) => text ++ "line number " ++ show(i))"#,
    r#"proc Main = repeat("", fn(text, i) => "{text}line number {i}")"#,
    // In records
    "proc Main = repeat(S(start(), 0), fn(s, i) => S(..s, items = array::set(s.items, i, i), count = s.count + 1))",
    "proc Main = repeat(S(start(), 0), fn(s, i) => S(items = array::push(s.items, i), count = s.count + 1))",
    "proc Main = repeat(S(start(), 0), fn(s, i) => S(..s, items = array::push(s.items, i), count = array::length(s.items)))",
    "proc Main = repeat(S(start(), 0), fn(s, i) => let a = s.items in if i > 0 then S(..s, items = array::push(a, i)) else s)",
    "proc Main = repeat(S(start(), 0), fn(s, i) => let S(items = a, ..) = s in S(..s, items = array::push(a, i)))",
    "proc Main = repeat(S(start(), 0), fn(s, i) => match s { S(a, k) if k >= 0 => S(array::set(a, i, k), k), _ => s })",
    "fn bump(a, i) = array::set(a, i, 1) proc Main = repeat(S(start(), 0), fn(s, i) => S(..s, items = bump(s.items, i)))",
    "proc Main = repeat(S(start(), 0), fn(s, _) =>
       let Some((x, rest)) = array::pop(s.items) else s in S(..s, items = array::push(rest, x)))",
    "proc Main = repeat(G(S(start(), 0), 0), fn(g, i) =>
       G(..g, inner = S(..g.inner, items = array::set(g.inner.items, i, g.turn)), turn = g.turn + 1))",
    "proc Main = repeat(G(S(start(), 0), 0), fn(g, i) =>
       let items = array::push(g.inner.items, i) in G(..g, inner = S(..g.inner, items = items)))",
    // In arrays and maps
    "proc Main = repeat(array::init(2, fn(_) => start()), fn(rows, i) =>
       let r = i % 2 in array::set(rows, r, array::set(array::get(rows, r), i, i)))",
    "proc Main = repeat(array::init(2, fn(_) => start()), fn(rows, i) =>
       array::set(rows, i % 2, array::set(array::get(rows, i % 2), i, i)))",
    "proc Main = repeat(array::init(2, fn(_) => S(start(), 0)), fn(all, i) =>
       array::update(all, i % 2, fn(s) => S(..s, items = array::set(s.items, i, i))))",
    "proc Main = repeat(map::empty(), fn(m, i) => map::insert(m, 0, array::push(map::get_or(m, 0, array::empty()), i)))",
    "proc Main = repeat(map::from_list([(0, start())]), fn(m, i) =>
       match map::get(m, 0) { Some(a) => map::insert(m, 0, array::push(a, i)), None => m })",
    "proc Main = repeat(map::from_list([(0, start())]), fn(m, i) =>
       map::update(m, 0, fn(a) => option::map(a, fn(a) => array::push(a, i))))",
    // In processes and messages
    "proc Own(put, stop, s) = put?(i). Own(put, stop, S(..s, items = array::set(s.items, i, i))) + stop?(r). r!(s)
     proc Main = new put, stop in (daemon Own(put, stop, S(start(), 0)) | list::InTurn(list::range(0, n), proc(i) { put!(i) }))",
    "proc Put(put, stop, a) = put?(i). Own(put, stop, array::set(a, i, i))
     proc Stop(stop, a) = stop?(r). r!(a)
     proc Own(put, stop, a) = Put(put, stop, a) + Stop(stop, a)
     proc Main = new put, stop in (daemon Own(put, stop, start()) | list::InTurn(list::range(0, n), proc(i) { put!(i) }))",
    "proc Ask(c, a, i) = [i < n] new r in c!(a, i, r). r?(b). Ask(c, b, i + 1)
     proc Main = new c in (*c?(a, i, r). r!(array::set(a, i, i)) | Ask(c, start(), 0))",
    "proc Lend(c, s, i) = [i < n] new r in c!(s.items, i, r). r?(b). Lend(c, S(..s, items = b), i + 1)
     proc Main = new c in (*c?(a, i, r). r!(array::set(a, i, i)) | Lend(c, S(start(), 0), 0))",
    "proc Take(c, i) = [i < n] c?(a). (daemon c!(array::set(a, i, i)) | Take(c, i + 2))
     proc Main = new c in (daemon c!(start()) | Take(c, 0) | Take(c, 1))",
    "proc Go(a, i) = [i < n] (tau ; Go(array::set(a, i, i), i + 1)) proc Main = Go(start(), 0)",
];

#[test]
fn updates_copy_nothing() {
    const N: u64 = 4000;
    let measure = |style: &str| {
        allocated(&format!(
            "type S = S(items: array::Array<Int>, count: Int) type G = G(inner: S, turn: Int)
            const n = {N} fn start() = array::make(n, 0) fn repeat(x, f) = list::fold(list::range(0, n), x, f)
            {style}"
        ))
    };
    let copying: Vec<_> = STYLES.iter().filter(|style| measure(style) > 2000 * N).collect();
    assert!(copying.is_empty(), "{copying:#?}");
    let shared = "proc Main = let a = start() in repeat(a, fn(_, i) => array::set(a, i, i))";
    assert!(measure(shared) > 16 * N * N);
}

/// For each type, how to write a value of it: `N` is a number, `A` an array of numbers, `R` an array of such arrays,
/// `M` a map to them, `S` a record that holds one, and `G` a record of all the rest. `*` is of the type itself, and
/// `#` a variable for the type that follows.
const FORMS: &[(char, &[&str])] = &[
    ('N', &["(N + 1)", "S.count", "array::get(A, I)", "array::length(A)", "map::size(M)"]),
    (
        'A',
        &[
            "S.items",
            "array::set(A, I, N)",
            "array::push(A, N)",
            "array::swap(A, I, I)",
            "array::get(R, I)",
            "map::get_or(M, I, A)",
            "touch(A)",
            "(match array::pop(A) { Some((_, rest)) if array::length(rest) > 1 => rest, _ => A })",
            "(match map::get(M, I) { Some(#A) => A, None => array::make(2, 5) })",
        ],
    ),
    ('R', &["G.rows", "array::set(R, I, A)"]),
    ('M', &["G.table", "map::insert(M, I, A)", "map::remove(M, I)"]),
    (
        'S',
        &[
            "G.inner",
            "Rec(..S, items = A)",
            "Rec(..S, count = N)",
            "Rec(..S, items = A, count = N)",
            "Rec(A, N)",
        ],
    ),
    (
        'G',
        &[
            "Top(..G, inner = S)",
            "Top(..G, rows = R, table = M)",
            "Top(..G, table = M)",
            "Top(..G, rows = R)",
        ],
    ),
];
const CONTROL: &[&str] = &[
    "(if N % 2 == 0 then * else *)",
    "(let made = A in let #A = made in *)",
    "(let made = S in let #S = made in *)",
    "(let made = G in let #G = made in *)",
    "(let made = S in let Rec(items = #A, ..) = made in *)",
];

fn write(rng: &mut Rng, ty: char, depth: u32, scope: &[(char, String)]) -> String {
    let variables: Vec<_> = scope.iter().filter(|it| it.0 == ty).map(|it| it.1.clone()).collect();
    if depth == 0 || ty == 'I' || rng.u8(..5) == 0 {
        return rng.choice(variables).unwrap();
    }
    let forms = if rng.u8(..5) == 0 { CONTROL } else { FORMS.iter().find(|it| it.0 == ty).unwrap().1 };
    let (mut chars, mut scope, mut text) =
        (rng.choice(forms).unwrap().chars().peekable(), scope.to_vec(), String::new());
    while let Some(c) = chars.next() {
        match c {
            '#' => {
                let name = format!("v{}", scope.len());
                text += &name;
                scope.push((chars.next().unwrap(), name));
            }
            '*' => text += &write(rng, ty, depth - 1, &scope),
            'A'..='Z' if !chars.peek().is_some_and(char::is_ascii_lowercase) => {
                text += &write(rng, c, depth - 1, &scope)
            }
            _ => text.push(c),
        }
    }
    text
}

#[test]
fn random_updates_give_what_unoptimised_code_gives() {
    let scope = [
        ('I', "i"),
        ('I', "i"),
        ('I', "1"),
        ('N', "i"),
        ('G', "g"),
        ('S', "g.inner"),
        ('R', "g.rows"),
        ('M', "g.table"),
        ('A', "g.inner.items"),
        ('A', "array::get(g.rows, i)"),
        ('A', "map::get_or(g.table, i, array::make(2, 9))"),
    ]
    .map(|(ty, text)| (ty, text.to_owned()));
    let mut drops = 0;
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let steps: Vec<_> =
            (0..40).map(|_| format!("fn(g: Top, i) => {}", write(rng, 'G', 4, &scope))).collect();
        let source = format!(
            "type Rec = Rec(items: array::Array<Int>, count: Int)
            type Top = Top(inner: Rec, rows: array::Array<array::Array<Int>>, table: map::Map<Int, array::Array<Int>>)
            fn touch(a) = array::set(a, 0, array::get(a, 1) + 1)
            fn row(i) = array::from_list([i, 10 + i])
            fn start() = Top(Rec(row(7), 0), array::init(2, row), map::from_list([(0, row(3)), (1, row(4))]))
            proc Main = list::each([{}], fn(step) => print(list::fold([0, 1, 1], start(), step)))",
            steps.join(",\n")
        );
        let modules =
            [false, true].map(|optimise| compile_with(&source, &Options { optimise, ..Options::default() }));
        drops += modules[1].code.iter().filter(|instr| instr.info().name == "DropPart").count();
        let [plain, optimised] = modules.map(|module| start(&module, Grants::default(), |_| {}).join());
        for (index, step) in steps.iter().enumerate() {
            assert_eq!(plain.finished()[index], optimised.lines[index], "{step}");
        }
    }
    assert!(drops > 100, "{drops}");
}
