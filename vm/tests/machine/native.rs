//! What must hold while native code runs. `fuzz.rs` compares the tiers at random.

use std::fmt::Write;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use pivm_bytecode::Verified;
use pivm_vm::host::{Deferred, Output, Reply, Stream};
use pivm_vm::report::Outcome;
use pivm_vm::{Config, Jit, Limit, Policy, Value};

use super::support::{self, Ran};
use super::{PATIENCE, tiers};

fn main_of(module: &Verified) -> pivm_bytecode::UnitId {
    module.interface.entries.iter().find(|entry| entry.name == "Main").unwrap().unit
}

/// Runs with everything compiled, and checks that something was.
fn natively(source: &str, configure: impl FnOnce(&mut Config)) -> Ran {
    let module = support::compile(source);
    let jit = Jit::new(module.clone(), Policy::Everything, false);
    let ran = support::run_with(&module, Some(jit.clone()), |config| {
        config.limits.time = Some(PATIENCE);
        configure(config);
    });
    assert_eq!(jit.entries() > 0, Jit::IS_BUILT);
    ran
}

/// Checks that both tiers give the same run, with a seed and without, and gives it.
#[track_caller]
fn alike(source: &str) -> Ran {
    let module = support::compile(source);
    let jit = Jit::new(module.clone(), Policy::Everything, true);
    let [_, ran] = [Some(1), None].map(|seed| {
        let [slow, fast] =
            [None, Some(&jit)].map(|jit| tiers::run(&module, jit, main_of(&module), |it| it.seed = seed));
        assert_eq!(tiers::observed(&slow), tiers::observed(&fast));
        fast.0
    });
    assert_eq!(jit.entries() > 0, Jit::IS_BUILT);
    ran
}

#[test]
fn a_fault_has_the_same_message_and_calls() {
    for (fault, message) in [
        ("x + math::max_int", "integer overflow in 1 + 9223372036854775807"),
        ("(math::max_int * x) + 1", "integer overflow in 9223372036854775807 + 1"),
        ("(math::min_int * x) - 1", "integer overflow in -9223372036854775808 - 1"),
        ("(math::min_int * x) * -1", "integer overflow in -9223372036854775808 * -1"),
        ("math::min_int / -x", "integer overflow in -9223372036854775808 / -1"),
        ("-(math::min_int * x)", "integer overflow in -(-9223372036854775808)"),
        ("7 % (x - 1)", "division by zero in 7 % 0"),
        ("array::get(array::make(1, x), x)", "index 1 is outside an array of length 1"),
        ("array::length(array::set(array::make(1, x), -x, 0))", "index -1 is outside an array of length 1"),
        ("math::shift_left(1, 63 + x)", "a shift is from 0 to 63, not 64"),
        ("math::floor(math::sqrt(-math::to_float(x)))", "NaN does not fit an Int"),
        (r#"fail("given {x}")"#, "given 1"),
    ] {
        let ran = alike(&format!(
            "import array import math
            fn inner(x) = {fault}
            fn middle(pair) = let (x, y) = pair in inner(x) + y
            fn outer(n) = if n == 0 then middle((1, 2)) else 1 + outer(n - 1)
            proc Main = print(outer(3))"
        ));
        assert!(ran.outcome.to_string().contains(message), "{}", ran.outcome);
        assert!(
            ["middle", "outer"].iter().all(|call| ran.outcome.to_string().contains(call)),
            "{}",
            ran.outcome
        );
    }
}

#[test]
fn the_edges_of_arithmetic_are_alike() {
    let ran = alike(
        "import list import math
        fn ints(a, b) = (a % b, a % -1, a % 4, a / 4, a / 7, a % 7, a % 2 == 0, math::shift_right(a, 63))
        fn floats(a) = (a < a, a != a, a % 2.0, -a, math::sqrt(a), math::pow(a, 0.5))
        fn wholes(a) = (math::floor(a), math::ceil(a), math::round(a), math::truncate(a))
        proc Main = print(list::map([math::min_int, -9, -1, 0, 9, math::max_int], fn(a) => (ints(a, -1), ints(a, 5)))).
          print(list::map([0.0, -0.0, -2.5, 1.0 / 0.0, 0.0 / 0.0], floats)).
          print(list::map([0.5, -0.5, 2.5, math::to_float(math::min_int)], wholes))",
    );
    assert!(
        ran.finished()[2].starts_with("[(0, 1, 1, 0), (-1, 0, -1, 0), (2, 3, 3, 2), (-9223372036854775808,")
    );
}

#[test]
fn a_wrong_guess_changes_no_result() {
    let ran = alike(
        "import list
        type Shape = Dot(Int) | Box(Float, Float)
        fn area(shape) = match shape { Dot(_) => 0.0, Box(w, h) => w * h }
        fn turn(shapes, n, last) = match shapes { [] => last, [shape, ..rest] => turn(rest, n + 1, (n, area(shape))) }
        proc Main = let shapes = [Dot(1), Box(0.5, 3.0), Box(2.0, 2.0)] in
          print(list::map(shapes ++ shapes, area)). print(turn(shapes, 0, (0, 0.0)))",
    );
    assert_eq!(ran.finished(), ["[0.0, 1.5, 4.0, 0.0, 1.5, 4.0]", "(2, 4.0)"]);
}

#[test]
fn a_value_that_is_never_read_still_keeps_an_array_shared() {
    let ran = alike(
        "import array
        extern fn clock() -> Int
        fn go(n, unused, xs) = if n == 0 then array::get(xs, 0)
          else go(n - 1, fn() => xs, array::set(if n < 0 then array::push(xs, 0) else xs, 0, n))
        proc Main = print(go(2000, fn() => array::empty(), array::make(90, 0))). print(clock())",
    );
    assert_eq!(ran.finished()[0], "1");
}

#[test]
fn a_parameter_that_is_never_read_is_still_in_the_residual() {
    let ran = alike(
        "proc P(c, n, unused) = if n > 0 then P(c, n - 1, unused) else c?(_). P(c, 3, unused)
        proc Main = new c in P(c, 5, 42)",
    );
    assert!(matches!(ran.outcome, Outcome::Deadlock(_)));
}

#[test]
fn recursion_is_as_deep_on_a_small_stack_and_ends_at_the_same_call() {
    let test = || {
        let down = "fn next(n) = n - 1  fn down(n) = if n == 0 then 0 else 1 + down(next(n))";
        assert_eq!(
            natively(&format!("{down} proc Main = print(down(7000000))"), |_| {}).finished(),
            ["7000000"]
        );
        let endless = format!("{down} proc Main = print(down(-1))");
        let slow = support::run(&support::compile(&endless), |_| {}).outcome.to_string();
        assert!(slow.contains("recursion too deep"));
        assert_eq!(natively(&endless, |_| {}).outcome.to_string(), slow);
    };
    thread::Builder::new().stack_size(256 << 10).spawn(test).unwrap().join().unwrap();
}

#[test]
fn tail_calls_through_closures_take_no_memory() {
    let source = "type Step = Step(fn(Step, Int) -> Int)
        fn go(step, n) = let Step(f) = step in if n == 0 then 7 else f(step, n - 1)
        proc Main = print(go(Step(go), 3000000))";
    assert_eq!(natively(source, |config| config.limits.memory = Some(1 << 20)).finished(), ["7"]);
}

const ENDLESS: [&str; 4] = [
    "fn spin(n) = spin(n % 7 + 1)  proc Spin = print(spin(0))",
    "fn fib(n) = if n < 2 then n else fib(n - 1) + fib(n - 2)  proc Spin = print(fib(90))",
    "proc Up(n) = if n < 0 then print(n) else Up(n % 7 + 1)  proc Spin = Up(0)",
    "proc A(n) = if n < 0 then 0 else B(n % 7)  proc B(n) = if n < 0 then 0 else A(n + 1)  proc Spin = A(0)",
];

#[test]
fn an_endless_computation_is_preempted_and_stopped() {
    for endless in ENDLESS {
        let beside = natively(&format!("{endless} proc Main = Spin | after(1). exit(3)"), |_| {});
        assert!(matches!(beside.outcome, Outcome::Exit(3)));
        let cancelled = "try (Spin | after(1). fail(\"enough\")) catch { Fault(why) => print(why) }";
        assert_eq!(
            natively(&format!("{endless} proc Main = {cancelled}"), |it| it.threads = 2).finished(),
            ["enough"]
        );
        let alone = format!("{endless} proc Main = Spin");
        let steps = natively(&alone, |config| config.limits.steps = Some(100_000));
        assert!(matches!(steps.outcome, Outcome::Limit(Limit::Steps(_), _)));
        let time = natively(&alone, |config| config.limits.time = Some(Duration::from_millis(200)));
        assert!(matches!(time.outcome, Outcome::Limit(Limit::Time(_), _)));
    }
}

#[test]
fn memory_is_counted_and_limited() {
    let limited = |source: &str| natively(source, |config| config.limits.memory = Some(4 << 20));
    for grows in ["fn f(xs) = f([1, ..xs])", "fn f(xs) = [1, ..f(xs)]"] {
        let ran = limited(&format!("{grows} proc Main = print(f([]) == [])"));
        assert!(
            matches!(ran.outcome, Outcome::Limit(Limit::Memory(_), _)) && ran.stats.peak_memory < 7 << 20
        );
    }
    let churns =
        "import list  fn f(n, t) = if n == 0 then t else f(n - 1, t + list::sum(list::range(0, 5000)))
        proc Main = print(f(400, 0))";
    assert_eq!(limited(churns).finished(), ["4999000000"]);
}

const ASKS: &str = "extern fn ask(n: Int) -> Int
    fn sum(n) = if n == 0 then 0 else let pair = (n, [n]) in ask(n) + sum(n - 1) + match pair { (_, [x]) => x, _ => 0 }
    proc Main = try print(sum(50)) catch { Fault(why) => print(why) }";

#[test]
fn a_host_function_may_answer_later_or_panic() {
    let later = natively(ASKS, |config| {
        let answer = |reply: Reply| {
            reply.send(|_| Ok(Value::int(2)));
            None
        };
        config.natives = Arc::new([Arc::new(move |_, _| Err(Deferred::new(answer).into()))]);
    });
    assert_eq!(later.finished(), ["1375"]);
    let panics = natively(ASKS, |config| {
        config.natives = Arc::new([Arc::new(|_, args| {
            assert!(args[0].as_int() != Some(9), "not nine");
            Ok(Value::int(0))
        })]);
    });
    assert!(panics.finished()[0].contains("not nine"));
}

#[test]
fn a_panic_of_the_output_reaches_the_host_without_crossing_native_frames() {
    struct Panics;
    impl Output for Panics {
        fn line(&self, _: Stream, _: &str) -> std::io::Result<()> {
            panic!("no output")
        }
    }
    let source = "fn f(n) = if n == 0 then let _ = print(n) in 0 else 1 + f(n - 1)  proc Main = exit(f(9))";
    let panic = std::panic::catch_unwind(|| natively(source, |config| config.output = Arc::new(Panics)));
    assert_eq!(panic.unwrap_err().downcast_ref(), Some(&"no output"));
}

#[test]
fn only_what_is_hot_is_compiled_and_later_runs_have_it() {
    let hot = |source: &str| {
        let module = support::compile(source);
        (module.clone(), Jit::new(module, Policy::Hot, false))
    };
    let (module, jit) = hot("proc Ping(c, n) = [n > 0] c!(n). Ping(c, n - 1)  proc Pong(c) = c?(_). Pong(c)
        proc Main = new c in (Ping(c, 1000000) | daemon Pong(c))");
    support::run_with(&module, Some(jit.clone()), |_| {}).finished();
    assert_eq!(jit.entries(), 0);

    // No one run is long enough.
    let (module, jit) =
        hot("fn fib(n) = if n < 2 then n else fib(n - 1) + fib(n - 2)  proc Main = print(fib(20))");
    let (started, mut since) = (Instant::now(), 0);
    while since < 3 && Jit::IS_BUILT {
        assert_eq!(support::run_with(&module, Some(jit.clone()), |_| {}).finished(), ["6765"]);
        since += jit.entries();
        assert!(started.elapsed() < PATIENCE);
    }
}

#[test]
fn what_is_too_much_to_compile_is_interpreted() {
    let mut source = String::from("fn f0(a, b, c) = 1\n");
    // Each function would need three times as many versions as the last.
    for n in 1..40 {
        let calls =
            ["(a, b), c, a", "1.5, (c, a), b", "b, true, (c, c)"].map(|args| format!("f{}({args})", n - 1));
        writeln!(source, "fn f{n}(a, b, c) = if {n} > 0 then {} else {} + {}", calls[0], calls[1], calls[2])
            .unwrap();
    }
    let long: String = (0..3000).map(|n| format!("x * {n}, ")).collect();
    writeln!(source, "fn long(x) = match [{long}] {{ [_, y, .._] => y, _ => 0 }}").unwrap();
    source +=
        "fn go(n, t) = if n == 0 then t else go(n - 1, t + long(n))  proc Main = print(go(9, f39(1, 2, 3)))";
    assert_eq!(natively(&source, |_| {}).finished(), ["46"]);
}

#[test]
fn a_callee_whose_code_is_too_large_leaves_its_caller_native() {
    // Each call needs an exit that writes out every value so far.
    let (lets, uses): (String, String) =
        (0..240).map(|n| (format!("let x{n} = id(x, 1) in "), format!("x{n}, "))).unzip();
    let module = support::compile(&format!(
        "fn id(x, n) = if n == 0 then x else let [y] = [id(x, n - 1)] else x in y
        fn wide(x) = {lets} [{uses}]
        fn go(n) = if n == 0 then 0 else if n == 5 && wide([n]) == [] then 1 else go(n - 1)
        proc Main = print(go(9))"
    ));
    let jit = Jit::new(module.clone(), Policy::Everything, false);
    assert_eq!(support::run_with(&module, Some(jit.clone()), |_| {}).finished(), ["0"]);
    // Those of `Main`, `go` and `id`.
    assert_eq!(jit.entries(), if Jit::IS_BUILT { 3 } else { 0 });
}

#[test]
#[cfg(target_os = "linux")]
fn code_is_never_writable_and_goes_with_its_module() {
    let anonymous_code = || {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        assert!(!maps.contains(" rwx"), "{maps}");
        maps.lines().filter(|line| line.contains(" r-x") && line.split_whitespace().count() == 5).count()
    };
    let module = support::compile("fn f(n) = if n == 0 then 0 else f(n - 1)  proc Main = print(f(9))");
    let compile = |_| {
        let jit = Jit::new(module.clone(), Policy::Everything, false);
        support::run_with(&module, Some(jit.clone()), |_| {}).finished();
        jit
    };
    // Other tests have some meanwhile.
    let many = 64 + 4 * thread::available_parallelism().unwrap().get();
    let jits: Vec<_> = (0..many).map(compile).collect();
    assert_eq!(anonymous_code() >= many, Jit::IS_BUILT);
    drop(jits);
    assert!(anonymous_code() < many / 2);
}
