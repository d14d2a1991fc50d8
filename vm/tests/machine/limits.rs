//! Each limit has a case that fits and one that does not.

use std::time::Duration;

use pivm_vm::report::Outcome;
use pivm_vm::{Limit, Progress};

use super::{run_on, run_with, support};

const DOUBLE: &str = "type Tree = Leaf | Node(Tree, Tree)
    fn double(n, tree) = if n == 0 then tree else double(n - 1, Node(tree, tree))\n";

#[test]
fn the_step_limit_is_exact() {
    let source = "proc Count(c, n) = [n > 0] c!(). Count(c, n - 1)
        proc Main = new a, b in (Count(a, 30_000) | Count(b, 30_000) | *a?() | *b?(). tau)";
    for threads in [1, 4] {
        let run =
            |steps| run_with(source, |config| (config.threads, config.limits.steps) = (threads, Some(steps)));
        run(90_000).finished();
        for limit in [0, 1, 50_000, 89_999] {
            let ran = run(limit);
            assert!(
                matches!(ran.outcome, Outcome::Limit(Limit::Steps(_), _)) && ran.stats.steps == limit,
                "{ran:?}"
            );
        }
    }
}

#[test]
fn steps_and_time_each_stop_every_endless_program() {
    let programs = [
        "fn spin(n) = spin(n + 0) proc Main = print(spin(0) + 1)",
        "proc Main = Main",
        "proc Main = *tau",
        "proc Main = (if 1 > 2 then tau) ; Main",
        "proc Main = try Main catch { Fault(_) => 0 }",
        "proc Main = Main + Main",
        "proc Main = try fail(\"again\") catch { Fault(_) => Main }",
        "proc Main = print(double(99, Leaf) == double(99, Leaf))",
    ];
    for (program, seed) in programs.into_iter().flat_map(|program| [(program, None), (program, Some(1))]) {
        let source = format!("{DOUBLE}{program}");
        let ran = run_with(&source, |config| (config.seed, config.limits.steps) = (seed, Some(1000)));
        assert!(matches!(ran.outcome, Outcome::Limit(Limit::Steps(_), _)), "{program}: {ran:?}");
        let ran = run_with(&source, |config| {
            (config.seed, config.limits.time) = (seed, Some(Duration::from_millis(20)))
        });
        assert!(matches!(ran.outcome, Outcome::Limit(Limit::Time(_), _)), "{program}: {ran:?}");
    }
}

#[test]
fn the_time_limit_stops_a_sleeper() {
    let ran = run_with("proc Main = after(3_600_000)", |config| {
        config.limits.time = Some(Duration::from_millis(20))
    });
    let expected =
        "limit reached: the run needs more than 0.02 s\nwaiting:\n  test.pi:1:13 in Main: 1 process at after";
    assert_eq!(ran.outcome.to_string(), expected);
}

#[test]
fn the_memory_limit_covers_all_that_can_grow() {
    let programs = [
        "fn grow(s) = grow(s ++ s) proc Main = print(grow(\"x\") + 1)",
        "fn grow(s) = grow(\"{s}{s}\") proc Main = print(grow(\"x\") + 1)",
        "fn grow(l) = grow(l ++ [1, ..l]) proc Main = print(grow([]) + 1)",
        "fn grow(l) = grow([1, ..l]) proc Main = print(grow([]) + 1)",
        "fn deep(n) = 1 + deep(n) proc Main = print(deep(0))",
        "proc Main = after(3_600_000) | Main",
        "proc Hold(l) = new c in Hold([c, ..l]) proc Main = Hold([])",
        "proc Main = try Main catch { Fault(_) => 0 }",
        "proc Main = Main ; tau",
        "proc Main = Main + tau",
        "proc Main = print(double(99, Leaf))",
    ];
    for program in programs {
        // No `try` sees a limit.
        let source = format!(
            "{DOUBLE}{} proc Main = try Inner catch {{ Fault(_) => 0 }}",
            program.replace("Main", "Inner")
        );
        let ran = run_with(&source, |config| (config.threads, config.limits.memory) = (2, Some(2 << 20)));
        assert!(matches!(ran.outcome, Outcome::Limit(Limit::Memory(_), _)), "{program}: {ran:?}");
        assert!(ran.stats.peak_memory < 8 << 20, "{program}: {ran:?}");
    }
}

#[test]
fn garbage_does_not_count_against_the_memory_limit() {
    let source =
        "proc Loop(n) = [n > 0] new c in (daemon c!([n, n]) | Loop(n - 1)) proc Main = Loop(200_000)";
    run_with(source, |config| config.limits.memory = Some(256 << 10)).finished();
}

#[test]
fn senders_spawned_faster_than_served_name_their_spawn_site() {
    let source = "proc Serve(c) = c?(_). after(1). Serve(c)
        proc Flood(c, n) =\n  c!(n) | Flood(c, n + 1)
        proc Main = new c in (Serve(c) | Flood(c, 0))";
    let ran = run_with(source, |config| config.limits.memory = Some(4 << 20));
    let Outcome::Limit(Limit::Memory(_), snapshot) = &ran.outcome else { panic!("{ran:?}") };
    let busiest = snapshot.origins.0.iter().max_by_key(|group| group.count).unwrap();
    assert_eq!(busiest.site.to_string(), "test.pi:3:3 in Flood");
    assert!(ran.outcome.to_string().contains("started at:\n  test.pi:3:3 in Flood"));
}

#[test]
fn runaway_recursion_is_a_fault() {
    let source = "fn deep(n) = if n == 0 then 0 else 1 + deep(n - 1)
        proc Main = print(deep(2_000_000)). try print(deep(-1)) catch { Fault(why) => print(why) }";
    let ran = run_on(1, source);
    assert_eq!(ran.finished()[0], "2000000");
    assert!(ran.lines[1].starts_with("recursion too deep"), "{ran:?}");
}

#[test]
fn a_budget_of_steps_does_not_change_a_seeded_run() {
    let module = support::compile(
        "proc Talk(c, who, n) = [n > 0] (c!(who). Talk(c, who, n - 1) + c?(x). print(x). Talk(c, who, n - 1) + after(1))
         proc Main = new c in (Talk(c, 1, 99) | Talk(c, 2, 99) | Talk(c, 3, 99))",
    );
    let whole = support::run(&module, |config| config.seed = Some(5));
    for budget in [1, 7, 1000] {
        let (mut machine, lines) = support::start(&module, |config| config.seed = Some(5));
        while machine.run_for(budget) != Progress::Ended {}
        assert_eq!(lines.take(), whole.finished());
    }
    assert_ne!(support::run(&module, |config| config.seed = Some(6)).lines, whole.lines);
}
