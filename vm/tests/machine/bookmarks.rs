//! Queues that start with many waiters that cannot be met.

use std::sync::Arc;

use pivm_bytecode::{Notation, Verified};
use pivm_compiler::{NoImports, Options};

use super::{PATIENCE, every_way_of, support};

fn compile(notation: Notation, source: &str) -> Arc<Verified> {
    let compiled =
        pivm_compiler::compile_in(notation, "test", source, &mut NoImports, &Options::default(), None);
    Arc::new(compiled.unwrap_or_else(|failure| panic!("{failure}")).module)
}

/// Pi, with the untyped notations' rule that another arity does not meet.
fn untyped(source: &str) -> Arc<Verified> {
    let typed = support::compile_with(source, &Options { typecheck: false, ..Options::default() });
    let mut module = pivm_bytecode::Module::clone(&typed);
    module.notation = Notation::Li;
    Arc::new(module.verify().unwrap())
}

const ARITIES: &str = "
    proc Queue(i, n, job, next) = if i == n then run next() else (run job(i) | after(0). Queue(i + 1, n, job, next))
    proc Twos(c, i, n, next) = if i == n then run next() else c?(x, _). assert(x == i). Twos(c, i + 1, n, next)
    proc Ones(c, i, n, next) = if i == n then run next() else c?(x). assert(x == i). Ones(c, i + 1, n, next)
    proc Mute(c, n, next) = if n == 0 then run next() else (c?() + after(0). Mute(c, n - 1, next))";

#[test]
fn each_arity_is_served_in_order_past_the_others() {
    let source = format!(
        "{ARITIES} proc Main = new c in Queue(0, 60, proc(i) {{ c!(i) | c!(i, i) }}, proc() {{
            Mute(c, 3, proc() {{ Twos(c, 0, 40, proc() {{ Ones(c, 0, 50, proc() {{ Mute(c, 3, proc() {{
            Twos(c, 40, 60, proc() {{ Ones(c, 50, 60, proc() {{ print(1) }}) }}) }}) }}) }}) }}) }})"
    );
    // Only on one worker does `after(0)` let the senders queue first.
    assert_eq!(support::run(&untyped(&source), |_| {}).finished(), ["1"]);
}

#[test]
fn no_waiter_is_lost_behind_a_bookmark() {
    let source = "proc Each(n, job) = [n > 0] (run job() | Each(n - 1, job))
        proc Main = new c in (
            Each(40, proc() { c!(1) + after(0). c!(1) }) | Each(40, proc() { c?(_, _) }) | Each(40, proc() { c!() })
          | Each(40, proc() { tau. c?(_) }) | Each(40, proc() { tau. c!(1, 2) }) | Each(40, proc() { tau. c?() })
          ; print(1))";
    every_way_of(&untyped(source), |ran| assert_eq!(ran.finished(), ["1"]));
}

/// To look at each waiter each time would be 10¹⁰ visits.
#[test]
fn waiters_of_another_arity_do_not_make_a_run_quadratic() {
    let source = "proc Each(n, job) = [n > 0] (run job() | Each(n - 1, job))
        proc Pass(c, n) = if n == 0 then print(1) else (c!(n, n) | c?(_, _). Pass(c, n - 1))
        proc Main = new c in (daemon Each(100_000, proc() { c!(0) | c?() }) | after(50). Pass(c, 100_000))";
    assert_eq!(
        support::run(&untyped(source), |config| config.limits.time = Some(PATIENCE)).finished(),
        ["1"]
    );
}

/// Each of the 2¹⁷ parts offers both ways on `c`, under one relabelling, so only the outside can meet them.
#[test]
fn nor_do_those_under_one_relabelling() {
    let doublings: String = (0..17).map(|i| format!("P{} = P{i} | P{i};\n", i + 1)).collect();
    let source =
        format!("P0 = a.0 | 'b.0;\n{doublings} Out = 'c.c.Out; Main = (P17[c/a, c/b] | Out) \\ {{c}};");
    let ran = support::run(&compile(Notation::Caal, &source), |config| config.limits.time = Some(PATIENCE));
    assert_eq!(ran.stats.steps, 2 << 17, "{}", ran.outcome);
}
