//! The machine against a reducer that shares no code with it, on random programs.
//!
//! `PIVM_ORACLE_PROGRAMS` sets how many programs are tried, and `PIVM_ORACLE_SEED` the first one's seed.
#![cfg(not(feature = "loom"))]

mod generate;
mod outcomes;
mod reducer;
mod subject;
#[allow(dead_code, reason = "the oracle judges every outcome, not only a good one")]
#[path = "../support/mod.rs"]
mod support;
mod term;

use std::collections::BTreeSet;

use outcomes::{Outcome, outcomes};
use reducer::{Bound, End};
use subject::{Subject, Way};
use term::{Expr, Program, Term, Value, Var};

/// The most states, and the most outcomes, of a program that is tried.
const BUDGET: usize = 400;

/// A small term has at most this many outcomes, and the seeds must find each within `PATIENCE` runs.
const FEW: usize = 12;
const PATIENCE: u64 = 300_000;

struct Case {
    seed: u64,
    program: Program,
    allowed: BTreeSet<Outcome>,
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a number"))
}

/// The programs from `first` on that the reducer shows to end, of sizes 2 to `largest`.
fn cases(first: u64, largest: u64) -> impl Iterator<Item = Case> {
    (first..).filter_map(move |seed| {
        let program = generate::generate(seed, (2 + seed % (largest - 1)) as usize);
        Some(Case { seed, allowed: outcomes(&program, Bound::May, BUDGET)?, program })
    })
}

/// Checks the chosen number of cases, and reports the shortest that fail.
fn check_all(largest: u64, check: impl Fn(&Case) -> Result<(), String>) {
    let cases = cases(setting("PIVM_ORACLE_SEED", 0), largest);
    let failure = |case: Case| Some(format!("seed {}: {}\n{}", case.seed, check(&case).err()?, case.program));
    let count = setting("PIVM_ORACLE_PROGRAMS", 500) as usize;
    let mut failures: Vec<_> = cases.take(count).filter_map(failure).collect();
    failures.sort_by_key(String::len);
    assert!(
        failures.is_empty(),
        "{} fail\n\n{}",
        failures.len(),
        failures[..failures.len().min(8)].join("\n")
    );
}

fn seeded(seed: u64) -> Way {
    Way {
        optimise: seed.is_multiple_of(2),
        seed: Some(seed),
        threads: 1,
        slice: None,
        collect: seed % 4 == 3,
        native: false,
    }
}

fn ways() -> impl Iterator<Item = Way> {
    let stressed = |threads: usize| Way {
        seed: None,
        threads,
        slice: Some(1 + threads as u32 % 3),
        ..seeded(threads as u64)
    };
    let plain = [1, 4].map(|threads| Way { slice: None, ..stressed(threads) });
    let native = [seeded(0), seeded(1), plain[0], Way { slice: Some(20), ..stressed(4) }]
        .map(|way| Way { native: true, ..way });
    (0..24).map(seeded).chain((1..=8).map(stressed)).chain(plain).chain(native)
}

fn check_sound(source: &str, allowed: &BTreeSet<Outcome>) -> Result<(), String> {
    let subject = Subject::new(source);
    ways().try_for_each(|way| match subject.run(way) {
        ran if way.native && way.seed.is_some() && ran != subject.run(Way { native: false, ..way }) => {
            Err(format!("{way:?} gives {ran:?}, which the interpreter does not"))
        }
        Ok(outcome) if allowed.contains(&outcome) => Ok(()),
        other => Err(format!("{way:?} gives {other:?}, not one of {allowed:?}")),
    })
}

/// In `*c?(x) ; Q` the input is in its queue before `Q` starts, an order that the reducer does not keep.
fn queues_before_sequel(term: &mut Term, awaited: bool) -> bool {
    match term {
        Term::Replicate(_) if awaited => true,
        Term::Sequence(first, second) => {
            queues_before_sequel(first, true) || queues_before_sequel(second, awaited)
        }
        _ => term.parts().1.into_iter().any(|part| queues_before_sequel(part, awaited)),
    }
}

fn check_complete(source: &str, program: &Program, patience: u64) -> Result<(), String> {
    let mut missing = outcomes(program, Bound::Must, BUDGET).unwrap_or_default();
    if missing.len() > FEW || queues_before_sequel(&mut program.main.clone(), false) {
        return Ok(());
    }
    let subject = Subject::new(source);
    for seed in 0..patience {
        missing.remove(&subject.run(seeded(seed))?);
        if missing.is_empty() {
            return Ok(());
        }
    }
    Err(format!("no seed gives {missing:?}"))
}

#[test]
fn every_run_is_a_reduction() {
    check_all(14, |case| check_sound(&case.program.to_string(), &case.allowed));
}

/// Writes each summand so that the compiler cannot see its first step.
fn hide_summands(term: &mut Term) {
    term.parts().1.into_iter().for_each(hide_summands);
    let Term::Sum(summands) = term else { return };
    for (index, summand) in summands.iter_mut().enumerate() {
        let body = std::mem::replace(summand, Term::Nil);
        *summand = match index % 2 {
            0 => Term::Par(vec![body, Term::Nil]),
            _ => {
                let run = Term::Run(Expr::Var(Var::MAX), Expr::Value(Value::Int(0)));
                Term::Let(Var::MAX, Expr::Job(Var::MAX - 1, Box::new(body)), Box::new(run))
            }
        };
    }
}

/// Neither change alters what a program may do, but each takes it down other paths of the machine.
#[test]
fn gathered_choices_and_processes_in_a_try_are_reductions_too() {
    check_all(14, |case| {
        let mut program = case.program.clone();
        hide_summands(&mut program.main);
        program.definitions.iter_mut().for_each(|definition| hide_summands(&mut definition.body));
        let hidden = program.to_string();
        let in_try = hidden.replace("proc Main = ", "event Never proc Main = try ") + "catch { Never => 0 }";
        [hidden, in_try].iter().try_for_each(|source| check_sound(source, &case.allowed))
    });
}

#[test]
fn the_seeds_reach_every_outcome_of_a_small_term() {
    check_all(7, |case| check_complete(&case.program.to_string(), &case.program, PATIENCE));
}

/// Choices with silent summands meet, a step follows an effect, a waiting choice takes its second offer on one
/// channel, and a new copy overtakes the last. The default number of cases holds no such program.
#[test]
fn the_seeds_reach_rare_interleavings() {
    for seed in [9237, 4348, 4241, 4435, 6761, 3802, 2033, 2255] {
        let case = cases(seed, 7).next().unwrap();
        assert_eq!(
            check_complete(&case.program.to_string(), &case.program, PATIENCE),
            Ok(()),
            "{}",
            case.program
        );
    }
}

#[test]
fn the_programs_use_every_form_and_end_in_every_way() {
    let cases: Vec<_> = cases(0, 14).take(500).collect();
    let text: String = cases.iter().map(|case| case.program.main.to_string()).collect();
    let forms = "! ? tau after exit fail let [ if match | + ; * daemon P0 run raise Fault / public Chan<Chan";
    for form in forms.split(' ') {
        assert!(text.matches(form).count() >= 10, "too few programs have `{form}`");
    }
    let ends: BTreeSet<_> = cases.iter().flat_map(|case| &case.allowed).map(|outcome| &outcome.1).collect();
    let uncaught = ["Fault", "A(1)"].map(|event| End::Uncaught(event.into()));
    assert!(
        [End::Finished, End::Deadlock, End::Exit(1)].iter().chain(&uncaught).all(|end| ends.contains(end))
    );
}

/// A machine that took one form for another would behave as the right one does on the altered text.
#[test]
fn a_wrong_machine_is_caught() {
    let mistakes = [
        (" ; ", " | "),
        (" + ", " | "),
        ("daemon ", ""),
        ("*", "daemon "),
        ("after(0)", "tau"),
        ("{ A(", "{ B("),
    ];
    for (right, wrong) in mistakes {
        let caught = cases(0, 14).take(3000).any(|case| {
            let source = case.program.to_string();
            source.contains(right) && check_sound(&source.replace(right, wrong), &case.allowed).is_err()
        });
        assert!(caught, "`{wrong}` passes for `{right}`");
    }
    // This machine is sound, but always lets the left side finish first.
    let lazy = |case: &Case| case.program.to_string().replace(" | ", " ; ");
    let mut sound = cases(0, 7).take(500).filter(|case| check_sound(&lazy(case), &case.allowed).is_ok());
    assert!(sound.any(|case| check_complete(&lazy(&case), &case.program, 5000).is_err()));
}
