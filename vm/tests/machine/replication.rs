//! A replication of any form always stands ready, as a replicated input does.

use std::sync::Arc;

use pivm_vm::host::{Deferred, Native};
use pivm_vm::report::Outcome;

use super::{every_way, run_with};

/// Each always offers `a!()`.
const STANDING: [&str; 7] = [
    "*a!()",
    "*(a!() + b!())",
    "*(a!() | daemon b!())",
    "*Send(a)",
    "*(Send(a) + Send(b))",
    "*(new x in (a!(). x!() | daemon x?()))",
    "*[depth(30) > 0] a!()",
];

const HELPERS: &str = "proc Send(c) = c!()  proc Take(c, r) = c?(). r!(1)
    fn depth(n) = if n == 0 then 0 else 1 + depth(n - 1)";

/// Makes `choice` in `pollers` processes, `rounds` times each, and prints how often it sent 1 on `r`.
fn program(standing: &str, choice: &str, pollers: u32, rounds: u32) -> String {
    let total = pollers * rounds;
    format!(
        "{HELPERS}
         proc Poll(a, b, c, r, n) = [n > 0] (({choice}) ; Poll(a, b, c, r, n - 1))
         proc Pollers(a, b, c, r, n) = [n > 0] (Poll(a, b, c, r, {rounds}) | Pollers(a, b, c, r, n - 1))
         proc Count(r, n, got) = if n == 0 then print(got). exit(0) else r?(x). Count(r, n - 1, got + x)
         proc Main = new a, b, c, r in (
             {standing} | *c?() | a?(). c!(). Pollers(a, b, c, r, {pollers}) | Count(r, {total}, 0))"
    )
}

#[test]
fn a_poll_always_finds_it() {
    for standing in STANDING {
        for choice in ["a?(). r!(1) + after(0). r!(0)", "Take(a, r) + after(0). r!(0)"] {
            let source = program(standing, choice, 8, 8);
            every_way(&source, |ran| assert_eq!(ran.finished(), ["64"], "{standing} and {choice}"));
        }
    }
}

#[test]
fn a_poll_finds_it_after_its_other_summand_was_taken() {
    let source = program("*(a!() + b!())", "b?(). (a?(). r!(1) + after(0). r!(0))", 8, 8);
    every_way(&source, |ran| assert_eq!(ran.finished(), ["64"]));
}

#[test]
fn a_choice_takes_it_as_often_as_any_other_summand() {
    let choices = ["a?(). r!(1) + tau. r!(0)", "a?(). r!(1) + c!(). r!(0)", "Take(a, r) + tau. r!(0)"];
    for (standing, choice) in STANDING.into_iter().flat_map(|it| choices.map(|choice| (it, choice))) {
        for seed in [None, Some(1)] {
            let ran = run_with(&program(standing, choice, 1, 2000), |config| config.seed = seed);
            // The mean is 1000 and the standard deviation 22.
            let taken: u32 = ran.finished()[0].parse().unwrap();
            assert!((860..1140).contains(&taken), "{standing} and {choice}: {taken}");
        }
    }
}

#[test]
fn a_copy_that_does_not_come_holds_up_no_timeout() {
    let polls = ["a?(). exit(1) + after(1). exit(0)", "Take(a, a) + after(1). exit(0)"];
    let seconds = ["if n == 0 then true else spin(n)", "if n == 0 then true else hang()", "n == 0"];
    for (poll, second) in polls.into_iter().flat_map(|poll| seconds.map(|second| (poll, second))) {
        let source = format!(
            "extern fn next() -> Int  extern fn hang() -> Bool  fn spin(n) = spin(n)  proc Take(c, d) = c?(). d!()
             proc Main = new a in (*[let n = next() in {second}] a!() | a?(). ({poll}))"
        );
        for seed in [None, Some(1)] {
            let count = std::sync::atomic::AtomicI64::new(0);
            let next: Native = Arc::new(move |_, _| {
                Ok(pivm_vm::Value::int(count.fetch_add(1, std::sync::atomic::Ordering::SeqCst)))
            });
            let hang: Native =
                Arc::new(|_, _| Err(Deferred::new(|reply| Some(Box::new(|| drop(reply)))).into()));
            let ran = run_with(&source, |config| (config.seed, config.natives) = (seed, [next, hang].into()));
            assert!(matches!(ran.outcome, Outcome::Exit(0)), "{second} and {poll}: {}", ran.outcome);
        }
    }
}

#[test]
fn a_summand_that_is_committed_by_a_fault_keeps_all_its_parts() {
    let source = "fn bad(n) = 1 / n
        proc Late(x, w) = x?() | w?(). x!(). print(1)
        proc Main = new w, x, z in ((w!() | (try [bad(0) > 0] tau catch { Fault(_) => 0 }) | Late(x, w)) + z?())";
    every_way(source, |ran| assert_eq!(ran.finished(), ["1"]));
}
