//! What a run says when it ends.

use super::{run_on, run_with, support};

#[test]
fn a_fault_shows_its_line_and_calls() {
    let source = "fn half(n, by) = n / by + 0
fn all(n) = if n == 0 then half(1, n) + 1 else all(n - 1) + 1
proc Main = tau | print(all(3))";
    let expected = "fault: division by zero in 1 / 0
  at test.pi:1:18 in half
    1 | fn half(n, by) = n / by + 0
      |                  ^^^^^^
  called at test.pi:2:28 in all
  called at test.pi:2:48 in all (3 times)
  called at test.pi:3:25 in Main
  process started at test.pi:3:19 in Main";
    assert_eq!(run_on(1, source).outcome.to_string(), expected);
}

#[test]
fn a_deadlock_is_grouped_by_line() {
    let source = "proc Wait(c) = c?()
proc Main = new a, b, c in (Wait(a) | Wait(b) | Wait(a) | daemon b?() |
  c!() + [1 > 2] a!() + c?())";
    let expected = "deadlock: 4 processes wait for ever
  test.pi:1:16 in Wait: 3 processes at a?, b?
  test.pi:3:3 in Main: 1 process at c! + c?";
    assert_eq!(run_on(1, source).outcome.to_string(), expected);
}

#[test]
fn a_trace_has_a_line_for_each_step() {
    let source = "proc Echo(c) = c?(x, reply). reply!([x])
        proc Main = new c in (Echo(c) | new c' in c!(\"hi\", c'). c'?(_). after(1 + 1). tau)";
    let expected = [
        "   1  Main -> Echo: c(\"hi\", c')",
        "   2  Echo -> Main: c'([\"hi\"])",
        "   3  Main: after(2)",
        "   4  Main: tau",
    ];
    assert_eq!(run_with(source, |config| config.trace = true).finished(), expected);
}

#[test]
fn values_print_as_source() {
    let source = r#"proc Two(first, n) = new c in if n == 0 then print((first, c, first)) else Two(c, n - 1)
        proc Main = print([1.0, -2.5e30, 1.0e-9]). print(Some(("a\n\"\{\u{1}", [[], [()]], -1))). new c in Two(c, 1)"#;
    let expected = ["[1.0, -2.5e30, 1.0e-9]", r#"Some(("a\n\"\{\u{1}", [[], [()]], -1))"#, "(c, c'2, c)"];
    assert_eq!(run_on(1, source).finished(), expected);
}

const PRELUDE: &str =
    "channel a, b, n: Chan<Int>\nproc Wait(c) = c?(). Wait(c)\nproc Say(k) = n!(k)\nproc Main = ";

#[track_caller]
fn leaves(main: &str, steps: Option<u64>, expected: &str) {
    let residual = |main: &str| {
        let module = support::compile(&format!("{PRELUDE}{main}"));
        pivm_printer::residual(&mut support::start(&module, |config| config.limits.steps = steps).0).unwrap()
    };
    assert_eq!(residual(main), expected);
    // A residual is a term, and one with nothing left to do.
    if steps.is_none() {
        let sorted = |text: &str| {
            let mut letters: Vec<_> = text.chars().filter(|c| !c.is_whitespace()).collect();
            letters.sort();
            letters
        };
        assert_eq!(sorted(&residual(expected)), sorted(expected));
    }
}

#[test]
fn residuals() {
    leaves("tau", None, "0");
    leaves("new c in (c!(-2) | c?(x). n!(x * 3). n!(1 - x))", None, "n!(-6). n!(1 - (-2))");
    leaves("a?(). // why\n   b?() + [1 > 2] b!()", None, "a?(). b?()");
    leaves("new c in daemon c?(). a!()", None, "new c in daemon c?(). a!()");
    leaves("a?() | tau ; b?() ; b!()", None, "a?() ; b?() ; b!()");
    leaves("(a?() | b?()) + n!(1)", None, "(a?() | b?()) + n!(1)");
    leaves("(let k = 1 + 1 in Say(k)) + Wait(a) + n!(3)", None, "n!(2) + a?(). Wait(a) + n!(3)");
    leaves("let x = 1 + 1 in *(n!(x) | a?())", None, "*(n!(2) | a?())");
    leaves("try tau. a?() catch { Fault(m) => print(m) }", None, "try a?() catch { Fault(m) => print(m) }");
    leaves(
        "new c in (c!(5) | c?(k). let f = fn(x) => x + k in n?(y). f(y))",
        None,
        "let f = fn(x) => x + 5 in n?(y). f(y)",
    );
    leaves(
        "new c, d in (d!(c) | d?(x). a?(). new c in x!(c). c!())",
        None,
        "new c' in a?(). new c in c'!(c). c!()",
    );
    leaves("tau. tau. (tau. n!(1) | Wait(a))", Some(2), "a?(). Wait(a) | tau. n!(1)");
}

#[test]
fn a_seed_decides_the_order_of_a_residual_whatever_the_size_of_its_frames() {
    for registers in [2, 40] {
        let list = |item: &dyn Fn(u32) -> String| (0..registers).map(item).collect::<Vec<_>>().join(", ");
        let parameters = list(&|index| format!("x{index}"));
        let calls: Vec<_> = (0..12).map(|n| format!("Wide({})", list(&|_| n.to_string()))).collect();
        let module = support::compile(&format!(
            "channel c proc Wide({parameters}) = c!([{parameters}]) proc Main = {}",
            calls.join(" | ")
        ));
        let residual = || {
            pivm_printer::residual(&mut support::start(&module, |config| config.seed = Some(1)).0).unwrap()
        };
        assert_eq!(residual().matches("c!").count(), 12);
        assert_eq!(residual(), residual());
    }
}
