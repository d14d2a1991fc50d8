//! Partition refinement against the definitions, on random systems.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use pivm_checker::Budget;
use pivm_checker::check::{self, Bisimilarity, Difference, Evidence, Query, Relation};
use pivm_checker::labels::{Label, Labels};
use pivm_checker::lts::{Edge, Lts};

use super::{budget, random_lts, strongly, weakly};

/// The largest relation that meets the definition, by striking out pairs.
fn naive(lts: &Lts, by: Bisimilarity) -> Vec<Vec<bool>> {
    let mut related = vec![vec![true; lts.len()]; lts.len()];
    loop {
        let holds = |p: u32, q: u32| related[p as usize][q as usize];
        let answers = |p: u32, q: u32| {
            lts.leaving(p).iter().all(|&Edge { label, target }| match by {
                Bisimilarity::Strong => strongly(lts, q, label).into_iter().any(|end| holds(target, end)),
                Bisimilarity::Weak => weakly(lts, q, label).into_iter().any(|end| holds(target, end)),
                Bisimilarity::Branching => {
                    let between = weakly(lts, q, Label::TAU).into_iter().filter(|&between| holds(p, between));
                    label == Label::TAU && holds(target, q)
                        || between
                            .flat_map(|between| strongly(lts, between, label))
                            .any(|end| holds(target, end))
                }
            })
        };
        let states = 0..lts.len() as u32;
        let next: Vec<Vec<_>> = states
            .clone()
            .map(|p| states.clone().map(|q| holds(p, q) && answers(p, q) && answers(q, p)).collect())
            .collect();
        if next == related {
            return related;
        }
        related = next;
    }
}

#[test]
fn classes_and_verdicts_are_those_of_the_definitions() {
    for seed in 0..300 {
        let (rng, labels) = (&mut Rng::with_seed(seed), &mut Labels::default());
        let (mut a, mut b) = (random_lts(rng, labels), random_lts(rng, labels));
        let both = a.clone().disjoint_union(&b);
        for (bisimilarity, by, weak) in [
            (Bisimilarity::Strong, Relation::Bisim, false),
            (Bisimilarity::Branching, Relation::Branching, false),
            (Bisimilarity::Weak, Relation::Bisim, true),
        ] {
            let (classes, related) =
                (check::classes(&both, bisimilarity, &budget()).unwrap(), naive(&both, bisimilarity));
            let found: Vec<Vec<_>> =
                classes.iter().map(|p| classes.iter().map(|q| p == q).collect()).collect();
            assert_eq!(found, related, "seed {seed}, {bisimilarity:?}");
            let expected = related[0][a.len()];
            let difference = check::compare(
                [&mut a, &mut b],
                ["a", "b"],
                Query { by, weak, preorder: false },
                labels,
                &budget(),
            );
            assert_eq!(difference.unwrap().is_none(), expected, "seed {seed}, {bisimilarity:?}");
        }
    }
}

#[test]
fn long_chains_are_told_apart_in_linear_time() {
    let labels = &mut Labels::default();
    let label = labels.intern("a");
    let chain = |length: u32| {
        Lts::from_edges(
            length as usize + 1,
            (0..length).map(|state| (state, Edge { label, target: state + 1 })).collect(),
        )
    };
    for by in [Relation::Bisim, Relation::Branching, Relation::Trace] {
        let query = Query { by, weak: false, preorder: false };
        assert!(
            check::compare([&mut chain(20_000), &mut chain(20_001)], ["a", "b"], query, labels, &budget())
                .unwrap()
                .is_some()
        );
    }
}

/// Branching or strong bisimilarity by splitting every block by its signature until none changes.
fn by_signatures(lts: &Lts, branching: bool) -> Vec<u32> {
    let mut classes = vec![0; lts.len()];
    loop {
        let signature = |state: u32| {
            let (class, mut signature) = (classes[state as usize], BTreeSet::new());
            let (mut todo, mut seen) = (vec![state], BTreeSet::from([state]));
            while let Some(state) = todo.pop() {
                for &Edge { label, target } in lts.leaving(state) {
                    if branching && label == Label::TAU && classes[target as usize] == class {
                        todo.extend(seen.insert(target).then_some(target));
                    } else {
                        signature.insert((label, classes[target as usize]));
                    }
                }
            }
            (class, signature)
        };
        let mut numbers = BTreeMap::new();
        let number = |signature| {
            let fresh = numbers.len() as u32;
            *numbers.entry(signature).or_insert(fresh)
        };
        let next: Vec<_> = (0..lts.len() as u32).map(signature).map(number).collect();
        if next == classes {
            return classes;
        }
        classes = next;
    }
}

#[test]
fn larger_systems_get_the_classes_of_a_plain_algorithm() {
    let cases = std::env::var("PIVM_FUZZ_CASES").map_or(1500, |cases| cases.parse().unwrap());
    for seed in 0..cases {
        let mut rng = Rng::with_seed(seed);
        let (states, labels, silent, reach) = (rng.u32(2..60), rng.u32(1..4), rng.f32(), rng.u32(1..30));
        let edge = |_| {
            let (from, is_silent) = (rng.u32(..states), rng.f32() < silent);
            // Most silent steps lead down, since cycles of them would merge nearly everything.
            let target =
                if is_silent { (from + 1).saturating_sub(rng.u32(..=reach) + 1) } else { rng.u32(..states) };
            (from, Edge { label: Label(if is_silent { 0 } else { rng.u32(1..=labels) }), target })
        };
        let lts = Lts::from_edges(states as usize, (0..states * (1 + seed as u32 % 4)).map(edge).collect());
        for by in [Bisimilarity::Strong, Bisimilarity::Branching] {
            let expected = by_signatures(&lts, by == Bisimilarity::Branching);
            assert_eq!(check::classes(&lts, by, &budget()).unwrap(), expected, "seed {seed}, {by:?}");
        }
    }
}

/// Each has as many classes as states, and an algorithm that takes one round for each would not finish.
#[test]
fn systems_that_split_slowly_are_reduced_in_near_linear_time() {
    const N: u32 = 100_000;
    let edge = |from, label, target| (from, Edge { label: Label(label), target });
    let loops = (0..N).flat_map(|i| [edge(i, 1 + i % 10, i), edge(i, 0, i.saturating_sub(1))]);
    // A silent chain whose states are told apart one by one, by a second chain that leads back into it.
    let ladder = (1..N).flat_map(|i| [edge(i, 0, i - 1), edge(i, 1, N + i), edge(N + i, 2, i - 1)]);
    // Two states with an edge to each of a chain.
    let hubs = (3..N).flat_map(|i| [edge(i, 1, i - 1), edge(0, 2, i), edge(1, 2, i - 1)]);
    let systems = [(N, loops.collect(), N), (2 * N, ladder.collect(), 2 * N - 1), (N, hubs.collect(), N)];
    for (states, edges, expected) in systems {
        let lts = Lts::from_edges(states as usize, edges);
        let classes = check::classes(&lts, Bisimilarity::Branching, &budget()).unwrap();
        assert_eq!(classes.into_iter().max(), Some(expected - 1));
    }
}

#[test]
fn a_limit_that_the_evidence_meets_leaves_the_verdict() {
    let labels = &mut Labels::default();
    let [a, b] = ["a", "b"].map(|label| labels.intern(label));
    // Long silent chains, whose weak steps are many, and which differ only at the far end.
    let chain = |last: Label| {
        let steps = (0..3000).flat_map(|state| {
            let label = if state == 2999 { last } else { [a, b][state as usize % 2] };
            [Edge { label, target: state }, Edge { label: Label::TAU, target: (state + 1).min(2999) }]
                .map(|it| (state, it))
        });
        Lts::from_edges(3000, steps.collect())
    };
    let (query, budget) = (
        Query { by: Relation::Branching, weak: false, preorder: false },
        Budget::new(None, Some(4 << 20), None),
    );
    let difference = check::compare([&mut chain(b), &mut chain(a)], ["x", "y"], query, labels, &budget);
    assert!(
        matches!(difference, Ok(Some(Difference { evidence: Evidence::Missing(_), .. }))),
        "{difference:?}"
    );
}
