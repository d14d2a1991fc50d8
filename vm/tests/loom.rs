//! Every interleaving, up to a bound on preemptions, of two workers running tiny programs on the real machine.
//!
//!     cargo test -p pivm-vm --features loom --test loom

mod support;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use pivm_vm::host::{Deferred, Native};
use pivm_vm::report::Outcome;
use pivm_vm::{Stats, Stress, Value};

const STACK: usize = 1 << 16;

fn sliced(slice: u32) -> Stress {
    Stress { slice: Some(slice), collect: false }
}

#[track_caller]
fn model(source: &str, slice: u32, natives: Vec<Native>, expected: &[&str]) {
    assert_eq!(outcomes(source, slice, natives), expected);
}

fn outcomes(source: &str, slice: u32, natives: Vec<Native>) -> Vec<String> {
    let executions = executions(source, sliced(slice), natives, 0);
    assert!(executions.iter().any(|execution| execution.steals > 0), "the second worker never ran anything");
    BTreeSet::from_iter(executions.into_iter().map(|execution| execution.outcome)).into_iter().collect()
}

#[derive(PartialEq)]
struct Execution {
    /// The sorted lines, and then `deadlock` if it is one.
    outcome: String,
    steals: u64,
    collections: u64,
}

/// Every execution that loom tries, in order. The seed varies only where the allocator puts things.
fn executions(source: &str, stress: Stress, natives: Vec<Native>, seed: u64) -> Vec<Execution> {
    let module = support::compile(source);
    let seen = Arc::new(Mutex::new(Vec::new()));
    let (executions, natives) = (seen.clone(), Arc::<[Native]>::from(natives));
    let rng = Mutex::new(fastrand::Rng::with_seed(seed));
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(2);
    builder.max_branches = 20_000;
    builder.check(move || {
        scatter_free_lists(&mut rng.lock().unwrap());
        let (module, natives) = (module.clone(), natives.clone());
        let run = move || {
            support::run(&module, |config| {
                (config.threads, config.stress) = (2, stress);
                if !natives.is_empty() {
                    config.natives = natives;
                }
            })
        };
        let mut ran = loom::thread::Builder::new().stack_size(STACK).spawn(run).unwrap().join().unwrap();
        ran.lines.sort();
        match ran.outcome {
            Outcome::Deadlock(_) => ran.lines.push("deadlock".into()),
            _ => _ = ran.finished(),
        }
        let Stats { steals, collections, .. } = ran.stats;
        executions.lock().unwrap().push(Execution { outcome: ran.lines.join(" "), steals, collections });
    });
    std::mem::take(&mut seen.lock().unwrap())
}

/// Makes the next small allocations come in a random order of address.
fn scatter_free_lists(rng: &mut fastrand::Rng) {
    let sizes = (16..=256).step_by(16).flat_map(|size| [size; 4]);
    let mut blocks: Vec<Vec<u8>> = sizes.map(Vec::with_capacity).collect();
    rng.shuffle(&mut blocks);
}

/// Loom reaches each execution by replaying a prefix of the last. If anything but its own decisions steers the
/// machine, such as an address or a hash, it skips interleavings or trips over its own assertions.
#[test]
fn an_execution_depends_on_nothing_but_the_interleaving() {
    let locks_two_channels = "proc Main = new a, b in (tau. tau. (a!() + b?()) | a?() + b!())";
    let lists_its_processes = "proc Main = new a, b, c in (tau. tau. a?() | tau. b?() | daemon c!())";
    for source in [locks_two_channels, lists_its_processes] {
        let [first, second] = [1, 2].map(|seed| executions(source, sliced(2), vec![], seed));
        assert!(first == second, "{} executions, then {} others: {source}", first.len(), second.len());
    }
}

#[test]
fn rendezvous() {
    model("proc Main = new c in (tau. tau. c!([1]) | c?(x). print(x))", 2, vec![], &["[1]"]);
}

#[test]
fn replicated_input() {
    model("proc Main = new c in (tau. tau. c!(1) | *c?(x). print(x))", 2, vec![], &["1"]);
}

#[test]
fn choice_against_choice() {
    let source = "proc Main = new a, b in (
        tau. tau. (a!(). print(1) + b?(). print(2)) | a?(). print(1) + b!(). print(2))";
    // Which channel they take is up to the random numbers, which loom does not vary.
    assert!(outcomes(source, 2, vec![]).iter().all(|outcome| outcome == "1 1" || outcome == "2 2"));
}

#[test]
fn two_partners_race_for_one_choice() {
    let source = "proc Main = new a, b in (
        tau. daemon a!(). print(1) | daemon b!(). print(2) | a?(). print(1) + b?(). print(2))";
    model(source, 3, vec![], &["1 1", "2 2"]);
}

#[test]
fn choice_against_timer() {
    let source =
        "proc Main = new c in (tau. tau. daemon c!(). print(1) | c?(). print(1) + after(0). print(2))";
    model(source, 2, vec![], &["1 1", "2"]);
}

#[test]
fn cancellation_against_send() {
    // The sender is told exactly if the message was taken before the handler began, or else by the handler.
    let source = "event Stop
        proc Main = new c in (
            try c?() | raise Stop catch { Stop => daemon c?(). print(2) } | tau. c!(). print(1))";
    model(source, 3, vec![], &["1", "1 2"]);
}

#[test]
fn cancellation_against_waiting() {
    let source = "event Stop
        proc Main = new c in try tau. tau. c?() | tau. raise Stop catch { Stop => print(1) }";
    (1..=3).for_each(|slice| model(source, slice, vec![], &["1"]));
}

#[test]
fn a_timer_fires_while_it_is_set() {
    let source = "proc Main = new c in (tau. tau. (c?() + after(0). print(1)) | tau. tau. tau | tau. tau)";
    model(source, 2, vec![], &["1"]);
}

#[test]
fn summand_against_summand() {
    let source = "proc Main = new a, b in (
        (a?() ; print(1)) + b?(). print(2) | daemon b!() | tau. daemon a!())";
    model(source, 4, vec![], &["1", "2"]);
}

const GET: &str = "proc Get(c, n) = c?(). print(n)";

#[test]
fn two_partners_race_for_one_gathered_choice() {
    let main = "proc Main = new a, b in (tau. daemon a!(). print(1) | daemon b!(). print(2) | Get(a, 1) + Get(b, 2))";
    model(&format!("{GET} {main}"), 4, vec![], &["1 1", "2 2"]);
}

#[test]
fn gathered_choice_against_timer() {
    let main = "proc Main = new c in (tau. tau. daemon c!(). print(1) | Get(c, 1) + after(0). print(2))";
    model(&format!("{GET} {main}"), 2, vec![], &["1 1", "2"]);
}

#[test]
fn cancellation_against_gathering() {
    let main = "event Stop
        proc Main = new a in try Get(a, 0) + [1 > 0] Get(a, 1 + 1) | tau. raise Stop catch { Stop => print(1) }";
    (1..=2).for_each(|slice| model(&format!("{GET} {main}"), slice, vec![], &["1"]));
}

#[test]
fn cancellation_against_a_replicated_input() {
    let source = "event Stop
        proc Main = new c in (
            try *c?() | tau. raise Stop catch { Stop => daemon c?(). print(2) } | tau. c!(). print(1))";
    model(source, 3, vec![], &["1", "1 2"]);
}

#[test]
fn a_private_try_moves_with_its_process() {
    let source = "event Stop
        proc Main = new c in (try c?(x). raise Stop catch { Stop => print(1) } | tau. tau. c!([1]) | tau. tau)";
    model(source, 2, vec![], &["1"]);
}

/// The buffer waits with items in front, so a sender and a receiver can each serve themselves.
#[test]
fn both_ends_of_a_buffer_at_once() {
    let source = "import sync
        proc Main = new put, get in (
            sync::Buffer(put, get, 9) | put!([0]). put!([1]). put!([2]). put!([3]). get?(_).
            (tau. tau. tau. put!([4]) | get?(x). get?(y). print(x ++ y)))";
    model(source, 8, vec![], &["[1, 2]"]);
}

#[test]
fn parking_and_waking() {
    model("proc Main = (tau. tau | tau) ; (tau. tau | tau) ; print(1)", 2, vec![], &["1"]);
}

/// The heap grows while both workers are awake, so one must hand its work over and park before the other collects.
#[test]
fn the_collector_takes_over_from_both_workers() {
    let source = "proc Main = new c in (
        tau. tau. tau. tau. (new d in daemon d!(c) | c!([2], [3]))
      | tau. tau. tau. tau. c?(x, y). print(x ++ y))";
    let executions = executions(source, Stress { collect: true, ..sliced(2) }, vec![], 0);
    assert!(executions.iter().all(|execution| execution.outcome == "[2, 3]"));
    assert!(executions.iter().any(|execution| execution.steals > 0 && execution.collections > 1));
}

#[test]
fn a_poll_against_the_renewal_of_a_copy() {
    let source = "proc Main = new a in (*a!() | a?(). (a?(). print(1) + after(0). print(2)))";
    model(source, 2, vec![], &["1"]);
}

#[test]
fn the_end_of_a_run_finds_a_deadlock() {
    model("proc Main = new a, b in (tau. tau. a?() | tau. b?())", 2, vec![], &["deadlock"]);
}

#[test]
fn the_end_of_a_run_waits_for_the_host() {
    let later: Native = Arc::new(|_, _| {
        let start = |reply: pivm_vm::host::Reply| {
            let answer = || reply.send(|_| Ok(Value::int(1)));
            loom::thread::Builder::new().stack_size(STACK).spawn(answer).ok().and(None)
        };
        Err(Deferred::new(start).into())
    });
    model("extern fn later() -> Int proc Main = tau. tau | print(later())", 2, vec![later], &["1"]);
}
