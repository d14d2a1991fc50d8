//! Choice, replication, `;` and `try`, beyond what the oracle's small terms reach.

use super::{every_way, run_on};

#[test]
fn recursion_through_a_scope_takes_no_space() {
    let loops = [
        "(c?(). Loop(c, n - 1) | [n < 0] tau) + (new d in (d?() | d?()))",
        "(c?() ; Loop(c, n - 1))",
        "try c?(). fail(\"again\") catch { Fault(_) => Loop(c, n - 1) }",
        "(try c?() catch { Fault(_) => 0 } ; Loop(c, n - 1))",
    ];
    for body in loops {
        let source =
            format!("proc Loop(c, n) = [n > 0] ({body}) proc Main = new c in (Loop(c, 50_000) | *c!())");
        let ran = run_on(1, &source);
        ran.finished();
        assert!(ran.stats.peak_memory < 1 << 20, "{body}: {ran:?}");
    }
}

#[test]
fn a_general_choice_is_even_among_its_first_steps() {
    let source = "proc Pick(c, n) = [n > 0] (c!(n) + Pick(c, n - 1))
        proc Tally(c, left, ones, fours) = if left == 0 then print(ones). print(fours) else (
            after(0). Pick(c, 4) | c?(x). Tally(c, left - 1, ones + (if x == 1 then 1 else 0), fours + (if x == 4 then 1 else 0)))
        proc Main = new c in Tally(c, 8000, 0, 0)";
    // The mean is 2000 and the standard deviation 39.
    for count in run_on(1, source).finished() {
        assert!((1700..2300).contains(&count.parse().unwrap()), "{count}");
    }
}

#[test]
fn after_yields_to_any_ready_summand() {
    let source = "fn slow(n) = if n == 0 then 1 else slow(n - 1)
        proc Step(n) = if n == 0 then let x = slow(500) in print(x) else Step(n - 1)
        proc Main = after(0). print(0) + Step(3)";
    every_way(source, |ran| assert_eq!(ran.finished(), ["1"]));
}

#[test]
fn a_cancelled_receiver_takes_no_message() {
    let source = "event Stop
        proc Wait(c) = c?(_) + c?(_). tau + after(3_600_000)
        proc Round(c, n) = [n > 0] (
            try Wait(c) | *c?(_) | *(c?(_) | Wait(c)) | tau. raise Stop
            catch { Stop => c!(n) | c?(x). assert(x == n). Round(c, n - 1) })
        proc Main = new c in Round(c, 50)";
    every_way(source, |ran| assert!(ran.finished().is_empty()));
}

#[test]
fn the_handler_waits_for_a_long_computation_to_be_cancelled() {
    let source = "event Stop
        fn spin(n) = spin(n + 0)
        proc Main = try print(spin(0) + 1) | tau. tau. raise Stop catch { Stop => print(1) }";
    every_way(source, |ran| assert_eq!(ran.finished(), ["1"]));
}

#[test]
fn an_event_goes_to_the_innermost_arm_that_fits() {
    let source = r#"event E((Int, List<String>), Option<Int>)
        proc Try(a, b, c) = try try raise E((a, b), c) catch {
            E((1, []), _) => print("empty"),
            E((_, ["x", .._]), Some(2)) => print("x"),
        } catch { E(_, _) => print("outer") }
        proc Main = Try(1, [], None) ; Try(2, [], None) ; Try(1, ["x", "y"], Some(2)) ; Try(1, ["x"], None)"#;
    every_way(source, |ran| assert_eq!(ran.finished(), ["empty", "outer", "x", "outer"]));
}

#[test]
fn the_rest_of_a_second_copy_is_free_once_it_has_met_the_first() {
    let source = "proc Copy(c, out) = (c!(). out!() + c?(). out!()) | out?(). print(1)
        proc Main = new c in (daemon *(new out in Copy(c, out)) | after(1). exit(0))";
    let ran = super::run_with(source, |config| config.seed = Some(3));
    assert!(ran.finished().len() > 100, "{}", ran.lines.len());
}

#[test]
fn a_replicated_timeout_ticks_once_for_each_period() {
    let source =
        "proc Tick = after(10). print(1) proc Run(p) = run p() proc Main = *Run(Tick) | after(55). exit(0)";
    assert_eq!(super::run_with(source, |config| config.seed = Some(0)).finished().len(), 5);
}
