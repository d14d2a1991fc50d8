//! What nothing can reach is freed, and nobody can tell.

use pivm_vm::report::Outcome;

use super::{every_way, run_on};

const FLAT: usize = 16 << 20;

fn abandon(count: u32, garbage: &str) -> String {
    format!("proc Loop(n) = [n > 0] new a, b in ({garbage} | Loop(n - 1))\nproc Main = Loop({count})")
}

#[test]
fn ten_million_abandoned_servers() {
    let ran = run_on(2, &abandon(10_000_000, "*a?(x). b!(x)"));
    ran.finished();
    assert!(ran.stats.peak_memory < FLAT, "{ran:?}");
}

#[test]
fn abandoned_servers_of_every_kind() {
    let kinds = [
        "*a?(). b!() | *b?(). a!()",
        "daemon (a?() + b?())",
        "*a!(n)",
        "daemon ((a?() | tau. 0) ; b?())",
        "daemon ((a?() | b?()) + a?())",
        "try daemon a?() catch { Fault(_) => b!() }",
    ];
    for garbage in kinds {
        let ran = run_on(2, &abandon(200_000, garbage));
        ran.finished();
        assert!(ran.stats.peak_memory < FLAT && ran.stats.collections > 0, "{garbage}: {ran:?}");
    }
}

#[test]
fn abandoned_reply_senders_are_counted_by_line() {
    let program = "proc Loop(ask, n) = [n > 0] new reply in ask!(reply). Loop(ask, n - 1)
        proc Work = new ask in (Loop(ask, 1_000_000) | *ask?(reply).
            reply!(1))";
    for main in ["Work", "try Work catch { Fault(_) => 0 }", "try (Work ; tau) catch { Fault(_) => 0 } ; tau"]
    {
        let ran = run_on(2, &format!("{program}\nproc Main = {main}"));
        let expected =
            "deadlock: 1000000 processes wait for ever\n  test.pi:3:13 in Work: 1000000 processes at reply!";
        assert_eq!(ran.outcome.to_string(), expected);
        assert!(ran.stats.peak_memory < FLAT && ran.lines.is_empty(), "{ran:?}");
    }
}

#[test]
fn collections_grow_rarer_as_the_live_heap_grows() {
    let source = "proc Chain(last, n) = if n == 0 then Churn(last, 2_000_000) else new c in (c?(). last!() | Chain(c, n - 1))
        proc Churn(first, n) = if n == 0 then first!() else new c in (daemon c?() | Churn(first, n - 1))
        proc Main = new done in (Chain(done, 1_000_000) | done?(). print(\"through\"))";
    let ran = run_on(1, source);
    assert_eq!(ran.finished(), ["through"]);
    assert!((1..12).contains(&ran.stats.collections), "{ran:?}");
}

/// Allocates for long enough that a collection sees the other processes waiting.
const CHURN: &str = "event Stop\nproc Churn(n) = [n > 0] new c in (daemon c?() | tau. Churn(n - 1))\n";

#[test]
fn a_freed_process_has_not_ended() {
    let source = format!("{CHURN} proc Main = (new c in c?() | Churn(20)) ; print(1)");
    every_way(&source, |ran| {
        assert!(matches!(&ran.outcome, Outcome::Deadlock(groups) if groups.total() == 1), "{ran:?}");
        assert!(ran.lines.is_empty());
    });
}

#[test]
fn a_freed_process_can_still_be_cancelled() {
    for stuck in
        ["new c in c?()", "(new c in c?() ; print(0))", "try new c in c?() catch { Fault(_) => print(0) }"]
    {
        let main =
            format!("try {stuck} | daemon (Churn(20) ; raise Stop) catch {{ Stop => print(1) }} ; print(2)");
        every_way(&format!("{CHURN} proc Main = {main}"), |ran| assert_eq!(ran.finished(), ["1", "2"]));
    }
}

#[test]
fn what_only_a_scope_holds_stays_alive() {
    let holders = [
        "(Churn(20) ; c!())",
        "try Churn(20) ; raise Stop catch { Stop => c!() }",
        "new go, other in ((other?() | go?(). other!(). c!()) + other?() | (Churn(20) ; go!()))",
        "new go in (*(go!(c) + go!(c)) | (Churn(20) ; go?(d). d!()))",
        "let boxed = [Some((1, proc() { c!() }))] in (Churn(20) ; match boxed { [Some((_, p))] => run p(), _ => 0 })",
    ];
    for holder in holders {
        let source = format!("{CHURN} proc Main = new c in (c?(). print(1) | {holder})");
        every_way(&source, |ran| assert_eq!(ran.finished(), ["1"], "{holder}"));
    }
}

#[test]
fn a_process_is_open_through_the_channels_that_open_ones_hold() {
    let open = format!(
        "{CHURN} channel door proc Main = new a, b in (door?(). a!() | a?(). b!() | b?() | Churn(20))"
    );
    every_way(&open, |ran| assert!(ran.finished().is_empty()));
    let closed = format!("{CHURN} channel door proc Main = new a in (door?() | a?(). door!() | Churn(20))");
    every_way(&closed, |ran| {
        assert!(matches!(&ran.outcome, Outcome::Deadlock(groups) if groups.total() == 1))
    });
}
