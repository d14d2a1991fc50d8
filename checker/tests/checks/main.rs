//! The explorer and the checks on it, against an oracle, the laws of the calculus, and naive algorithms.

mod aut;
mod collections;
mod formulas;
mod growth;
mod hazards;
mod laws;
mod oracle;
mod programs;
mod refinement;
mod runs;

use std::rc::Rc;
use std::sync::Arc;

use fastrand::Rng;
use pivm_bytecode::Verified;
use pivm_checker::check::{self, Query, Relation, Search};
use pivm_checker::labels::{Label, Labels};
use pivm_checker::lts::{Edge, Lts};
use pivm_checker::model::{Granularity, Model};
use pivm_checker::space::{EnvOptions, StateSpace};
use pivm_checker::{Budget, Halt};
use pivm_compiler::Options;

fn budget() -> Rc<Budget> {
    Rc::new(Budget::new(Some(100_000), None, None))
}

fn compile(source: &str) -> Arc<Verified> {
    let module = pivm_compiler::compile("test.pi", source, &mut pivm_driver::Files, &Options::default());
    Arc::new(module.unwrap_or_else(|failure| panic!("{failure}\n{source}")))
}

fn open(
    module: &Arc<Verified>,
    entry: &str,
    env_options: &EnvOptions,
    budget: &Rc<Budget>,
) -> Result<StateSpace, Halt> {
    let mut model = Model::configured(module.clone(), budget.limits(), 0, Granularity::Effects, |_| None);
    model.step_fuel = 2_000_000;
    StateSpace::new(
        model,
        pivm_driver::entry(module, Some(entry)).unwrap(),
        Vec::new(),
        env_options,
        budget.clone(),
    )
}

fn space_within(source: &str, entry: &str, closed: bool, budget: &Rc<Budget>) -> Result<StateSpace, Halt> {
    open(&compile(source), entry, &EnvOptions { closed, ints: Some(0..=1), ..EnvOptions::default() }, budget)
}

fn space(source: &str, entry: &str) -> StateSpace {
    space_within(source, entry, false, &budget()).unwrap()
}

fn explore(source: &str) -> Search {
    let search = check::explore(&mut space(source, "Main"), true, &mut Labels::default(), &budget());
    assert_eq!(search.halt, None, "{source}");
    search
}

/// Whether the processes `A` and `B` of `source` are related. Any formula has been checked on the way.
fn related(source: &str, by: Relation, weak: bool) -> bool {
    let (a, b) = (&mut space(source, "A"), &mut space(source, "B"));
    let query = Query { by, weak, preorder: false };
    let difference = check::compare([a, b], ["A", "B"], query, &mut Labels::default(), &budget());
    difference.unwrap_or_else(|halt| panic!("{halt}\n{source}")).is_none()
}

/// Over `tau`, `a` and `b`.
fn random_lts(rng: &mut Rng, labels: &mut Labels) -> Lts {
    let (states, labels) = (rng.u32(1..9), [Label::TAU, labels.intern("a"), labels.intern("b")]);
    let edges = 0..rng.u32(..2 * states + 2);
    let edges =
        edges.map(|_| (rng.u32(..states), Edge { label: labels[rng.usize(..3)], target: rng.u32(..states) }));
    Lts::from_edges(states as usize, edges.collect())
}

/// The states after `label` and any silent steps around it.
fn weakly(lts: &Lts, state: u32, label: Label) -> Vec<u32> {
    let close = |mut states: Vec<u32>| {
        for _ in 0..lts.len() {
            states.extend(states.clone().into_iter().flat_map(|state| strongly(lts, state, Label::TAU)));
            states.sort_unstable();
            states.dedup();
        }
        states
    };
    let before = close(vec![state]);
    if label == Label::TAU {
        before
    } else {
        close(before.into_iter().flat_map(|state| strongly(lts, state, label)).collect())
    }
}

fn strongly(lts: &Lts, state: u32, label: Label) -> Vec<u32> {
    lts.leaving(state).iter().filter(|edge| edge.label == label).map(|edge| edge.target).collect()
}
