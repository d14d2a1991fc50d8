//! One side of a comparison, with a cache of its steps.

use std::rc::Rc;

use hashbrown::{HashMap, HashSet};

use crate::labels::{Label, Labels, NameSet};
use crate::lts::{Edge, State, System};
use crate::{Budget, Halt};

pub struct Side<'s> {
    pub system: &'s mut dyn System,
    pub start: State,
    budget: &'s Budget,
    /// By state, known names, and whether they are weak.
    steps: HashMap<(State, NameSet, bool), Rc<[Edge]>>,
}

/// Those of the sorted `edges` that have `label`.
pub fn labelled(edges: &[Edge], label: Label) -> impl Iterator<Item = State> {
    let edges = edges[edges.partition_point(|edge| edge.label < label)..].iter();
    edges.take_while(move |edge| edge.label == label).map(|edge| edge.target)
}

impl<'s> Side<'s> {
    pub fn new(system: &'s mut dyn System, start: State, budget: &'s Budget) -> Self {
        Self { system, start, budget, steps: HashMap::new() }
    }

    /// The steps of `state`, sorted. A weak one has any number of silent steps before and after it, and a weak
    /// silent step may be no step at all.
    pub fn steps(
        &mut self,
        state: State,
        known: NameSet,
        weak: bool,
        labels: &mut Labels,
    ) -> Result<Rc<[Edge]>, Halt> {
        if let Some(edges) = self.steps.get(&(state, known, weak)) {
            return Ok(edges.clone());
        }
        let mut edges = Vec::new();
        if weak {
            // A search in which a node is a state and the one visible label, if any, on the way to it.
            edges.push(Edge { label: Label::TAU, target: state });
            let (mut seen, mut next) = (HashSet::<Edge>::from([edges[0]]), 0);
            while let Some(&Edge { label, target }) = edges.get(next) {
                next += 1;
                let steps = self.steps(target, known, false, labels)?;
                self.budget.charge_work(steps.len())?;
                let onward = steps.iter().take_while(|step| label == Label::TAU || step.label == Label::TAU);
                let onward = onward.map(|step| Edge { label: label.max(step.label), ..*step });
                edges.extend(onward.filter(|&edge| seen.insert(edge)));
            }
            edges.sort_unstable();
        } else {
            self.system.edges(state, known, labels, &mut edges)?;
        }
        self.budget.charge_memory(64 + size_of_val(&edges[..]))?;
        Ok(self.steps.entry((state, known, weak)).or_insert(edges.into()).clone())
    }
}
