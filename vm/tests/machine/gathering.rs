//! General choices in one process, and `try`s that a process is alone in.

use pivm_vm::report::Outcome;

use super::{every_way, run_on, run_with, support};

const COUNTER: &str = "
    proc Up(up, down, read, k) = up?(). Counter(up, down, read, k + 2)
    proc Down(up, down, read, k) = [k > 0] down?(). Counter(up, down, read, k - 1)
    proc Counter(up, down, read, k) = Up(up, down, read, k) + Down(up, down, read, k) + read!(k)
    proc Client(up, down, left) = [left > 0] up!(). down!(). Client(up, down, left - 1)
    proc Count = new up, down, read in (
        daemon Counter(up, down, read, 0) | Client(up, down, 200) | Client(up, down, 200) ; read?(k). print(k))";

const ANY: &str = "proc Any(i, n, job) = [i < n] (run job(i) + Any(i + 1, n, job))";

#[test]
fn summands_that_do_not_fork_start_no_process() {
    for main in ["Count", "try Count catch { Fault(_) => 0 }"] {
        let source = format!("{COUNTER} proc Main = {main}");
        every_way(&source, |ran| assert_eq!(ran.finished(), ["400"]));
        assert!(run_on(1, &source).stats.processes < 10, "{main}");
    }
}

#[test]
fn a_choice_that_takes_many_slices_to_gather_starts_none_either() {
    let source = format!(
        "{ANY} proc Main = new c, d in (
            Any(0, 50_000, proc(i) {{ [i == 43_210] c!(i) + d!(i) }}) | c?(x). print(x))"
    );
    let ran = run_on(1, &source);
    assert_eq!(ran.finished(), ["43210"]);
    assert!(ran.stats.processes < 10);
}

#[test]
fn summands_that_offer_nothing_take_no_space() {
    let source = format!(
        "{ANY} proc Main = new c in (Any(0, 1_000_000, proc(i) {{ [i == 999_999] c!(i) }}) | c?(x). print(x))"
    );
    let ran = run_on(1, &source);
    assert_eq!(ran.finished(), ["999999"]);
    assert!(ran.stats.peak_memory < 1 << 16, "{ran:?}");
}

#[test]
fn the_choice_is_even_whether_it_waits_or_not() {
    // Beyond 32 actions the scheduler chooses.
    for (width, order) in
        [(4, "Pick(c) | Take"), (4, "Take | Pick(c)"), (40, "Pick(c) | Take"), (40, "Take | Pick(c)")]
    {
        let order =
            order.replace("Take", "c?(x). Tally(c, left - 1, low + (if 4 * x < WIDTH then 1 else 0))");
        let source = format!(
            "{ANY} proc Pick(c) = Any(0, WIDTH, proc(i) {{ c!(i) }})
            proc Tally(c, left, low) = if left == 0 then print(low) else ({order})
            proc Main = new c in Tally(c, 8000, 0)"
        );
        // The mean is 2000 and the standard deviation 39.
        let count = run_on(1, &source.replace("WIDTH", &width.to_string())).finished()[0].parse().unwrap();
        assert!((1700..2300).contains(&count), "{count} for {width}: {order}");
    }
}

#[test]
fn a_silent_summand_is_as_likely_as_one_with_a_partner() {
    let source = "proc Quiet(c, left, n) = tau. Tally(c, left - 1, n + 1)
        proc Tally(c, left, n) = if left == 0 then print(n) else (Quiet(c, left, n) + c!(). Tally(c, left - 1, n))
        proc Main = new c in (*c?() | after(1). Tally(c, 8000, 0))";
    let count = run_on(1, source).finished()[0].parse().unwrap();
    assert!((3650..4350).contains(&count), "{count}");
}

/// The summand that cannot be gathered comes first, in the middle and last. Any of the three can still win.
#[test]
fn any_summand_can_win_once_one_has_had_to_be_a_process() {
    let others = [
        "(b?(). print(1) | 0 | daemon never?())",
        "(b?() ; print(1))",
        "*b?(). print(1)",
        "daemon b?(). print(1)",
        "try b?(). print(1) catch { Fault(_) => 0 }",
    ];
    for (other, place, (winner, expected)) in others.into_iter().flat_map(|other| {
        (0..3)
            .flat_map(move |place| [("a", "0"), ("b", "1"), ("c", "2")].map(|winner| (other, place, winner)))
    }) {
        let mut summands = vec!["Say(a, 0)", "[1 < 2] Say(c, 1 + 1)"];
        summands.insert(place, other);
        let source = format!(
            "proc Say(c, n) = c?(). print(n) proc Main = new a, b, c, never in (({}) | {winner}!())",
            summands.join(" + ")
        );
        every_way(&source, |ran| assert_eq!(ran.finished(), [expected], "{source}"));
    }
}

#[test]
fn a_summand_faults_though_an_earlier_one_never_reaches_an_action() {
    let source = "fn spin(n) = spin(n + 0)
        proc Spin = let x = spin(0) in print(x + 1)
        proc Divide(n) = let x = 1 / n in print(x)
        proc Main = try Spin + Divide(0) catch { Fault(_) => print(7) }";
    every_way(source, |ran| assert_eq!(ran.finished(), ["7"]));
}

#[test]
fn reports_name_each_summand_by_its_own_definition() {
    let source = "proc Left(c) = c?()
proc Right(c) = c!() + c?()
proc Main = new a, b in (Left(a) + Right(b))";
    let expected = "deadlock: 3 processes wait for ever
  test.pi:1:16 in Left: 1 process at a?
  test.pi:2:17 in Right: 2 processes at b!, b?";
    every_way(source, |ran| assert_eq!(ran.outcome.to_string(), expected));
}

#[test]
fn a_run_that_stops_in_the_middle_of_a_gathering_shows_every_summand() {
    let module = support::compile(
        "channel a: Chan<Int> fn spin(n) = spin(n + 0)
        proc Say(n) = a!(n) proc Spin = let x = spin(0) in Say(x)
        proc Main = try Say(1) + Spin + [1 > 0] Say(1 + 2) catch { Fault(_) => Say(4) }",
    );
    let (mut machine, _) = support::start(&module, |_| {});
    machine.run_for(1000);
    machine.remote().stop();
    let residual = pivm_printer::residual(&mut machine).unwrap();
    assert_eq!(
        residual,
        "try tau /* computing at test.pi:1:35 in spin */ + a!(1) + a!(3) catch { Fault(_) => Say(4) }"
    );
}

#[test]
fn the_collector_sees_what_summands_and_handlers_hold() {
    let source = "event Stop
        proc Hold(go, c) = go?(). c!(1)
        proc Churn(n, go) = if n == 0 then go!(). go!() else new d in (daemon d?() | tau. Churn(n - 1, go))
        proc Main = new go, never in (
            new c in (c?(x). print(x) | Hold(go, c) + Hold(never, c))
          | new c in (c?(x). print(x) | try go?(). raise Stop catch { Stop => c!(1) })
          | Churn(300, go))";
    every_way(source, |ran| assert_eq!(ran.finished(), ["1", "1"]));
}

#[test]
fn a_try_still_catches_after_its_process_has_changed() {
    let changes = [
        "raise Outer(1)",
        "(never?() | raise Outer(1))",
        "(raise Outer(1) | never?())",
        "daemon raise Outer(1)",
        "(tau ; raise Outer(1))",
        "*c?(). raise Outer(1)",
        "*(c?() | never?()) | after(1). raise Outer(1)",
        "Wait(never) + Fail",
        "Wait(never) + (Fail | Wait(never))",
        "raise Inner",
    ];
    for change in changes {
        let source = format!(
            "event Outer(Int) event Inner event Unused
            proc Wait(c) = c?() proc Fail = tau. raise Outer(1)
            proc Main = new c, never in (daemon c!() | let ten = 10 in
                try try try tau. ({change}) catch {{ Unused => print(0) }} catch {{ Inner => raise Outer(1) }}
                catch {{ Outer(n) => print(ten + n) }})"
        );
        every_way(&source, |ran| assert_eq!(ran.finished(), ["11"], "{change}"));
    }
}

#[test]
fn trys_that_pile_up_count_against_the_memory_limit() {
    let source = "proc Main = try tau. Main catch { Fault(_) => 0 }";
    let ran = run_with(source, |config| config.limits.memory = Some(1 << 20));
    assert!(matches!(ran.outcome, Outcome::Limit(pivm_vm::Limit::Memory(_), _)), "{ran:?}");
}
