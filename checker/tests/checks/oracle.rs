//! The explorer's final states against the machine's independent reducer.

#[path = "../../../vm/tests/oracle/generate.rs"]
mod generate;
#[path = "../../../vm/tests/oracle/outcomes.rs"]
mod outcomes;
#[allow(dead_code, reason = "the machine's tests use the rest")]
#[path = "../../../vm/tests/oracle/reducer.rs"]
mod reducer;
#[allow(dead_code, reason = "the machine's tests use the rest")]
#[path = "../../../vm/tests/oracle/term.rs"]
mod term;

use std::collections::{BTreeSet, HashMap};

use outcomes::{Outcome, outcomes};
use pivm_checker::check;
use pivm_checker::labels::Labels;
use pivm_checker::lts::{Lts, State, System, Violation};
use pivm_checker::model::Ending;
use pivm_checker::space::StateSpace;
use reducer::{Bound, End};

use super::{budget, space_within};

type Known = HashMap<State, BTreeSet<Outcome>>;

/// What can be printed from `state` on, and how the run then ends. There is no cycle.
fn from(
    state: State,
    lts: &Lts,
    space: &mut StateSpace,
    labels: &Labels,
    known: &mut Known,
) -> BTreeSet<Outcome> {
    if let Some(found) = known.get(&state) {
        return found.clone();
    }
    let mut found = BTreeSet::new();
    if lts.leaving(state).is_empty() {
        let end = match (space.violation(state), space.ending(state)) {
            (_, Some(Ending::Exit(code))) => End::Exit((*code).into()),
            (_, Some(Ending::Uncaught(report))) => {
                End::Uncaught(if report.fault { "Fault".into() } else { report.message.clone() })
            }
            (Some(Violation::Deadlock), _) => End::Deadlock,
            _ => End::Finished,
        };
        found.insert((Vec::new(), end));
    }
    for edge in lts.leaving(state) {
        let printed = labels
            .text(edge.label)
            .split(". ")
            .filter_map(|part| part.strip_prefix("print(\"")?.strip_suffix("\")"));
        let printed: Vec<_> = printed.map(String::from).collect();
        found.extend(
            from(edge.target, lts, space, labels, known)
                .into_iter()
                .map(|(rest, end)| ([&printed[..], &rest].concat(), end)),
        );
    }
    known.entry(state).or_insert(found).clone()
}

#[test]
fn final_states_are_the_oracles() {
    let count = std::env::var("PIVM_ORACLE_PROGRAMS").map_or(600, |count| count.parse().unwrap());
    let (mut exact, mut failures) = (0, Vec::new());
    let programs = (0..).map(|seed| generate::generate(seed, 2 + seed as usize % 14));
    for (may, program) in
        programs.filter_map(|program| Some((outcomes(&program, Bound::May, 400)?, program))).take(count)
    {
        let (source, labels, budget) = (program.to_string(), &mut Labels::default(), budget());
        let mut space = space_within(&source, "Main", true, &budget).unwrap();
        let search = check::explore(&mut space, true, labels, &budget);
        let found = from(0, &search.lts, &mut space, labels, &mut Known::new());
        // The bounds differ only where the rules leave the machine a choice, as over channels that dead code holds.
        let must = outcomes(&program, Bound::Must, 400).unwrap_or_default();
        exact += usize::from(found == may);
        if !found.is_subset(&may) || !must.is_subset(&found) {
            failures.push(format!("{source}\nfound {found:?}\nmust {must:?}\nmay {may:?}"));
        }
        for finding in &search.findings {
            assert!(space.replay(&finding.path, labels).is_ok(), "{source}");
        }
    }
    failures.sort_by_key(String::len);
    assert!(
        failures.is_empty(),
        "{} fail\n{}",
        failures.len(),
        failures[..failures.len().min(4)].join("\n\n")
    );
    println!("{exact} of {count} reach all that the oracle allows");
    assert!(exact > count * 95 / 100, "{exact} of {count}");
}
