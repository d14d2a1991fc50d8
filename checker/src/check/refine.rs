//! The classes of strong, branching and weak bisimilarity.

use pivm_bytecode::scc;

use super::partition::refine;
use crate::labels::Label;
use crate::lts::{Edge, Lts, State};
use crate::{Budget, Halt};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bisimilarity {
    Strong,
    Branching,
    Weak,
}

/// The class of each state, numbered in the order in which they first occur.
pub fn classes(lts: &Lts, by: Bisimilarity, budget: &Budget) -> Result<Vec<State>, Halt> {
    let then = |first: Vec<State>, second: Vec<State>| {
        first.into_iter().map(|class| second[class as usize]).collect()
    };
    let mut classes: Vec<_> = match by {
        Bisimilarity::Strong => refine(lts, false, budget)?,
        Bisimilarity::Branching => {
            let cycles = scc::components(lts.len(), |state| silent(lts, state));
            let acyclic = refine(&lts.quotient(&cycles, false), true, budget)?;
            then(cycles, acyclic)
        }
        Bisimilarity::Weak => {
            let branching = classes(lts, Bisimilarity::Branching, budget)?;
            let weak = refine(&saturate(&lts.quotient(&branching, false), budget)?, false, budget)?;
            then(branching, weak)
        }
    };
    let (mut numbers, mut next) = (vec![None; lts.len()], 0..);
    for class in &mut classes {
        *class = *numbers[*class as usize].get_or_insert_with(|| next.next().unwrap_or_default());
    }
    Ok(classes)
}

fn silent(lts: &Lts, state: State) -> impl Iterator<Item = State> {
    lts.leaving(state).iter().take_while(|edge| edge.label == Label::TAU).map(|edge| edge.target)
}

/// The system whose steps are the weak steps of `lts`, in which silent steps form no cycle.
pub(super) fn saturate(lts: &Lts, budget: &Budget) -> Result<Lts, Halt> {
    let order = scc::components(lts.len(), |state| silent(lts, state));
    let mut states: Vec<_> = (0..lts.len() as State).collect();
    states.sort_unstable_by_key(|&state| order[state as usize]);
    // Each state gets what it has itself, and all that its silent successors have.
    let inherit = |own: &dyn Fn(State) -> Vec<Edge>| {
        let mut all = vec![Vec::new(); lts.len()];
        for &state in &states {
            let mut edges = own(state);
            silent(lts, state).for_each(|next| edges.extend(&all[next as usize]));
            budget.charge_work(edges.len())?;
            edges.sort_unstable();
            edges.dedup();
            edges.shrink_to_fit();
            budget.charge_memory(2 * size_of_val(&edges[..]))?;
            all[state as usize] = edges;
        }
        Ok::<_, Halt>(all)
    };
    let closures = inherit(&|target| vec![Edge { label: Label::TAU, target }])?;
    let weak = inherit(&|state| {
        let visible = lts.leaving(state).iter().filter(|edge| edge.label != Label::TAU).copied();
        let steps = visible.chain([Edge { label: Label::TAU, target: state }]);
        let ends = |step: Edge| {
            closures[step.target as usize].iter().map(move |end| Edge { label: step.label, ..*end })
        };
        steps.flat_map(ends).collect()
    })?;
    let mut saturated = Lts::default();
    weak.into_iter().for_each(|edges| saturated.push(&edges));
    Ok(saturated)
}
