//! Partition refinement against the definitions, on random systems.

use fastrand::Rng;
use pivm_workbench::check::{self, Bisimilarity, By, Question};
use pivm_workbench::labels::{Label, Labels};
use pivm_workbench::lts::{Edge, Lts};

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
        let both = a.clone().beside(&b);
        for (bisimilarity, by, weak) in [
            (Bisimilarity::Strong, By::Bisim, false),
            (Bisimilarity::Branching, By::Branching, false),
            (Bisimilarity::Weak, By::Bisim, true),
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
                Question { by, weak, preorder: false },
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
    for by in [By::Bisim, By::Branching, By::Trace] {
        let question = Question { by, weak: false, preorder: false };
        assert!(
            check::compare([&mut chain(20_000), &mut chain(20_001)], ["a", "b"], question, labels, &budget())
                .unwrap()
                .is_some()
        );
    }
}
