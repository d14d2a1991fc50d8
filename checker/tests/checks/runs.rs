//! The checks cover the machine: whatever a run prints and ends with, the explorer finds too, or it refuses the
//! program and names the place.
//!
//! `PIVM_RUNS_PROGRAMS` sets how many programs are tried, and `PIVM_RUNS_SEED` the first one's seed.

use std::collections::{BTreeSet, HashSet};
use std::io;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use pivm_bytecode::Verified;
use pivm_checker::check::Search;
use pivm_checker::labels::Labels;
use pivm_checker::lts::{State, System, Violation};
use pivm_checker::model::{Ending, Model};
use pivm_checker::space::{EnvOptions, StateSpace};
use pivm_checker::{Budget, Halt, trace};
use pivm_printer::InNotation;
use pivm_stdlib::{Grants, Library};
use pivm_vm::host::{Output, Stream};
use pivm_vm::report::Outcome;
use pivm_vm::{Config, Limits, Machine};
use pivm_workbench::stepper::{Status, Stepper};

use super::programs::{Features, generate, own_part};
use super::{compile, open};

const SEEDS: u64 = 24;

/// A program is left out if it has more transitions, or if they lead deeper, as when it starts processes for ever.
const MAX_TRANSITIONS: usize = 2000;
const MAX_DEPTH: usize = 24;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum End {
    Finished,
    Deadlock,
    Exit(u8),
    /// Its message and place.
    Uncaught(String),
}

#[derive(Default)]
struct Lines(Mutex<Vec<String>>);

impl Output for Lines {
    fn line(&self, _: Stream, line: &str) -> io::Result<()> {
        self.0.lock().unwrap().push(line.into());
        Ok(())
    }
}

/// The lines and the end of one run, unless it goes on for long. The last few have tiny time slices, and no seed.
fn run(module: &Arc<Verified>, number: u64) -> Option<(Vec<String>, End)> {
    let (lines, library) = (Arc::new(Lines::default()), Library::new(Grants::default()));
    let mut config = Config::new(lines.clone(), &InNotation);
    config.natives = module.externs.iter().map(|function| library.native(&function.name).unwrap()).collect();
    config.limits.steps = Some(3000);
    config.seed = (number < SEEDS).then_some(number);
    config.threads = 1 + number as usize % 2;
    config.stress.slice = (number >= SEEDS * 2 / 3).then_some(1 + number as u32 % 5);
    config.stress.collect = number % 4 == 3;
    let main = pivm_driver::entry(module, None).unwrap().unit;
    let mut machine = Machine::new(module.clone(), main, &config, |_| Ok(Vec::new())).ok().unwrap();
    let end = match machine.run() {
        Outcome::Finished => End::Finished,
        Outcome::Deadlock(_) => End::Deadlock,
        Outcome::Exit(code) => End::Exit(*code),
        Outcome::Uncaught(report) => End::Uncaught(format!("{} at {}", report.message, report.site)),
        _ => return None,
    };
    Some((std::mem::take(&mut lines.0.lock().unwrap()), end))
}

struct Explored {
    space: StateSpace,
    search: Search,
    labels: Labels,
}

impl Explored {
    /// The ends that the program's own steps lead to while they print `lines`.
    fn ends(&mut self, lines: &[String]) -> BTreeSet<End> {
        let (mut later, mut seen, mut ends) = (vec![(0, 0)], HashSet::new(), BTreeSet::new());
        while let Some((state, printed)) = later.pop() {
            if !seen.insert((state, printed)) {
                continue;
            }
            let edges =
                self.search.lts.leaving(state).iter().map(|edge| (self.labels.text(edge.label), edge.target));
            let own: Vec<_> = edges.filter(|(label, _)| !label.contains(['!', '?'])).collect();
            for (label, target) in &own {
                let more: Vec<_> = label.split('"').skip(1).step_by(2).map(String::from).collect();
                later.extend(lines[printed..].starts_with(&more).then_some((*target, printed + more.len())));
            }
            if own.is_empty() && printed == lines.len() {
                ends.insert(self.end(state));
            }
        }
        ends
    }

    /// How `explore` judges a state in which the program has no step of its own.
    fn end(&mut self, state: State) -> End {
        match self.space.ending(state) {
            Some(Ending::Exit(code)) => End::Exit(*code),
            Some(Ending::Uncaught(report)) => End::Uncaught(format!("{} at {}", report.message, report.site)),
            None if self.search.deadlocks.contains(&state) => End::Deadlock,
            None => End::Finished,
        }
    }

    /// The stepper must take each finding's trace, and come to the same end.
    fn replay_findings(&mut self, module: &Arc<Verified>) -> Result<(), String> {
        for finding in &self.search.findings {
            let (steps, _) =
                self.space.replay(&finding.path, &mut self.labels).map_err(|halt| halt.to_string())?;
            let text = trace::write(steps.into_iter().map(|step| (step.step, String::new())));
            let (model, main) =
                (Model::new(module.clone(), Limits::default(), 0), pivm_driver::entry(module, None));
            let mut stepper = Stepper::new(model, main.unwrap(), Vec::new()).unwrap();
            stepper.collecting = true;
            stepper.load(&text).map_err(|error| format!("{error:?} in\n{text}"))?;
            match (self.space.violation(finding.state), stepper.status()) {
                (Some(Violation::Deadlock), Status::Deadlocked | Status::Stuck)
                | (Some(Violation::Error), Status::Faulted(_)) => {}
                (violation, status) => {
                    return Err(format!("the stepper has {status:?} for {violation:?}, after\n{text}"));
                }
            }
        }
        Ok(())
    }
}

#[derive(Debug, Default)]
struct Tally {
    covered: usize,
    refused: usize,
    too_large: usize,
    ends: BTreeSet<End>,
}

fn check(source: &str, closed: bool, tally: &mut Tally) -> Result<(), String> {
    let (module, mut labels) = (compile(source), Labels::default());
    let budget = Rc::new(Budget::new(None, Some(1 << 20), None));
    let mut space = open(&module, "Main", &EnvOptions { closed, ..EnvOptions::default() }, &budget).unwrap();
    let (mut search, mut depth, mut end_of_level) = (Search::new(true), 0, 1);
    while search.advance(&mut space, &mut labels, &budget) {
        if search.lts.len() == end_of_level {
            (depth, end_of_level) = (depth + 1, search.states);
        }
        if search.transitions > MAX_TRANSITIONS || depth > MAX_DEPTH {
            tally.too_large += 1;
            return Ok(());
        }
    }
    match &search.halt {
        Some(Halt::Refused(cause)) if cause.contains("test.pi:") => tally.refused += 1,
        Some(Halt::Refused(cause)) => return Err(format!("refused with no place: {cause}")),
        Some(Halt::Inconclusive(_)) => tally.too_large += 1,
        None => {
            budget.remove_limits();
            let mut explored = Explored { space, search, labels };
            for (lines, end) in BTreeSet::from_iter((0..SEEDS + 4).filter_map(|number| run(&module, number)))
            {
                let ends = explored.ends(&lines);
                if !ends.contains(&end) {
                    return Err(format!(
                        "a run prints {lines:?} and ends with {end:?}, but the search has {ends:?}"
                    ));
                }
                tally.ends.insert(end);
            }
            explored.replay_findings(&module)?;
            tally.covered += 1;
        }
    }
    Ok(())
}

#[test]
fn whatever_a_run_ends_with_is_found() {
    cover(Features::Channels, 150);
}

#[test]
fn whatever_a_run_with_spaces_and_ports_ends_with_is_found() {
    cover(Features::State, 300);
}

fn cover(features: Features, programs: u64) {
    let setting = |name, default: u64| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, count) = (setting("PIVM_RUNS_SEED", 0), setting("PIVM_RUNS_PROGRAMS", programs));
    let (mut tally, mut failures) = (Tally::default(), Vec::new());
    for seed in first..first + count {
        let source = generate(seed, 1 + seed as usize % 7, features);
        if let Err(cause) = check(&source, seed % 4 == 3, &mut tally) {
            failures.push(format!("seed {seed}: {cause}\n{}", own_part(&source)));
        }
    }
    let (failed, earliest) = (failures.len(), failures.first().cloned().unwrap_or_default());
    failures.sort_by_key(String::len);
    assert!(
        failed == 0,
        "{failed} fail. The first is {earliest}\nThe shortest:\n{}",
        failures[..failed.min(6)].join("\n")
    );

    let Tally { covered, refused, too_large, ends } = tally;
    println!("{covered} covered, {refused} refused, {too_large} too large");
    assert!(covered as u64 > count * 3 / 4, "only {covered} of {count} were searched to the end");
    assert!([End::Finished, End::Deadlock, End::Exit(0)].iter().all(|end| ends.contains(end)));
    assert!(ends.iter().any(|end| matches!(end, End::Uncaught(_))));
}
