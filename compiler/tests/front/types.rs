//! Inference and missing cases.

use pivm_bytecode::interface::Type;
use pivm_compiler::{NoImports, Options, analyse};

use crate::{accepts, errors, errors_with, look, refuses};

/// The type of the first name in a program that has no errors.
#[track_caller]
fn type_of_first(text: &str) -> String {
    accepts(text);
    let analysis = look(text);
    analysis.references.iter().find_map(|reference| analysis.type_of(reference.symbol)).unwrap()
}

#[test]
fn inferred_types() {
    for (text, ty) in [
        ("fn compose(f, g) = fn(x) => f(g(x))", "fn(fn(a) -> b, fn(c) -> a) -> fn(c) -> b"),
        ("proc Forward(from, to) = from?(x). to!(x)", "Proc<Chan<a>, Chan<a>>"),
        ("proc Link(c) = c?(n, next). [n > 0] Link(next)", "Proc<Chan<Int, …>>"),
        ("proc Fresh(out) = new c in out!(c)", "Proc<Chan<Chan<…>>>"),
        ("const pair = (id(1), id(\"\"))  fn id(x) = x", "(Int, String)"),
        ("const both = (Ok, show, P)  proc P = 0", "(fn(a) -> Result<a, b>, fn(c) -> String, Proc<>)"),
        ("fn first(x: b, y) = x", "fn(b, a) -> b"),
        (
            "fn even(n, x: a) = if n == 0 then x else odd(n - 1, x)  fn odd(n, y: b) = even(n, y)",
            "fn(Int, b) -> b",
        ),
        ("fn stop(x) = if x then exit(1) else fail(\"\")", "fn(Bool) -> a"),
        ("extern fn log(line: String)", "fn(String) -> ()"),
    ] {
        assert_eq!(type_of_first(text), ty, "{text}");
    }
}

#[test]
fn open_operands_have_defaults() {
    assert_eq!(
        type_of_first("fn f(a, b, c) = (-a, b * b, c ++ c)"),
        "fn(Int, Int, String) -> (Int, Int, String)"
    );
    assert_eq!(
        type_of_first("fn f(a, b, c) = (a + b + 0.5, c ++ [a])"),
        "fn(Float, Float, List<Float>) -> (Float, List<Float>)"
    );
    assert_eq!(type_of_first("channel c  proc A = c?(x). c!(x + x)  proc B = c!(0.5)"), "Chan<Float>");
    assert_eq!(type_of_first("channel c  proc A = c?(x). c!(x + x)"), "Chan<Int>");
    refuses("const x = double(0.5)  fn double(x) = x + x", "expected `Int`, found `Float`");
    refuses("fn f(x) = (x + x) ++ x", "expected a string or list, found a number");
}

#[test]
fn only_definitions_are_polymorphic() {
    for text in [
        "const x = let id = fn(x) => x in (id(1), id(true))",
        "const none = []  const x = ([1, ..none], [true, ..none])",
        "channel c  proc Send(x) = c!([x])  proc Main = Send(1) | Send(true)",
        "proc Main = new c in (Send(c, 1) | Send(c, true))  proc Send(c, x) = c!(x)",
    ] {
        assert_eq!(errors(text).len(), 1, "{text}");
    }
}

#[test]
fn written_variables_stand_for_every_type() {
    refuses("fn f(x: a, y: b) -> a = y", "expected `a`, found `b`");
    refuses("proc P(c: a) = c!()", "not a channel");
    accepts(
        "extern type Map<k, v>  extern fn empty() -> Map<k, v>  const a: Map<Int, Int> = empty()  const b: Map<Bool, ()> = empty()",
    );
}

#[test]
fn types_recur_through_channels_only() {
    accepts("proc Main = new c, d in (c!(c) | d!(c) | c!(d) | new e in e!([(e, Some(e))]))");
    accepts("alias A = Chan<Chan<A>>  alias B = Chan<B>  fn f(x: A) -> B = x");
    accepts(
        "alias S<a> = Chan<a, T<a>>  alias T<b> = List<S<b>>  proc P(s: S<Int>, t: S<Bool>) = s!(1, [s]). t!(true, [t])",
    );
    accepts("alias P<a> = (a, R)  alias R = Chan<P<Int>>  proc Q(r: R) = r!((1, r))");
    refuses("alias S<a> = Chan<a, S<a>>  fn f(x: S<Int>) -> S<Bool> = x", "expected");
    for text in [
        "fn f(x) = x(x)",
        "proc P(p) = run p(p)",
        "fn f(x) = let y = [x] in [y, [y]]",
        "channel c  proc P = c?(x). c!([x])",
        "alias A = A",
        "alias A = (B, Chan<A>)  alias B = List<A>",
    ] {
        refuses(text, "contains itself");
    }
}

#[test]
fn items_may_stand_in_any_order() {
    accepts(
        "proc P = c!(A(f())). raise E(B)  fn f() -> N = 1  event E(T)  type T = A(N) | B  alias N = Int  channel c",
    );
}

#[test]
fn own_names_hide_the_prelude() {
    assert_eq!(type_of_first("const x = print(Some, 1)  fn print(a, b) = a  type Option = Some"), "Option");
    assert_eq!(type_of_first("const x = Ok  proc Ok = 0"), "Proc<>");
    assert_eq!(type_of_first("const x = Stop  type Order = Stop  proc Stop = 0  proc Main = Stop"), "Order");
}

#[test]
fn a_const_may_name_what_runs_after_it() {
    accepts(
        "const p = proc() { print(n) }  const q = Q  proc Q = print(n)  const n = f()  fn f() = 1  const m = n",
    );
}

#[test]
fn a_parameter_of_main_that_could_be_anything_is_a_string() {
    assert_eq!(
        type_of_first("proc Main(name, n, on) = [on] print((name, n + 1))"),
        "Proc<String, Int, Bool>"
    );
}

#[test]
fn unchecked_programs_keep_only_written_types() {
    let options = Options { typecheck: false, ..Options::default() };
    let text = "proc Main(n: Int, m) = new c in (c!(1 + true) | c?(Some(x), y))";
    assert_eq!(errors_with(text, &mut NoImports, &options), []);
    let interface = analyse("test.pi", text, &mut NoImports, &options).unwrap().interface;
    let types = interface.entries[0].params.iter().map(|(_, ty)| &interface.types[ty.0 as usize]);
    assert_eq!(types.collect::<Vec<_>>(), [&Type::Int, &Type::Unknown]);
}

/// Random matches on `(Option<Bool>, List<Bool>)`, against trying each value on each pattern.
#[test]
fn a_match_is_refused_exactly_when_a_value_escapes_it() {
    // Each pattern with the set of values it matches, as bits.
    // The options are None, Some(false), Some(true); the lists are by length, up to two or more, and head.
    let options =
        [("_", 0b111), ("None", 0b001), ("Some(_)", 0b110), ("Some(false)", 0b010), ("Some(true)", 0b100)];
    let lists = [
        ("_", 0b11111),
        ("[.._]", 0b11111),
        ("[]", 0b00001),
        ("[_]", 0b00110),
        ("[true]", 0b00100),
        ("[false, .._]", 0b01010),
        ("[true, .._]", 0b10100),
        ("[_, _, .._]", 0b11000),
        ("[_, ..[_, .._]]", 0b11000),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..500 {
        let arms: Vec<_> =
            (0..random.usize(1..9)).map(|_| (options[random.usize(..5)], lists[random.usize(..9)])).collect();
        let matched = |option: u32, list: u32| arms.iter().any(|(a, b)| a.1 >> option & b.1 >> list & 1 == 1);
        let complete = (0..3).all(|option| (0..5).all(|list| matched(option, list)));
        let text: String = arms.iter().map(|(a, b)| format!("({}, {}) => 0, ", a.0, b.0)).collect();
        assert_eq!(errors(&format!("fn f(x) = match x {{ {text} }}")).is_empty(), complete, "{text}");
        refused += usize::from(!complete);
    }
    assert!((100..400).contains(&refused), "{refused}");
}
