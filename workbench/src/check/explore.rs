//! A breadth-first search of all states, which therefore finds each flaw by a shortest path.

use crate::labels::{Label, Labels};
use crate::lts::{Edge, Flaw, Lts, State, System};
use crate::{Budget, Halt};

/// The most errors for which a path is kept. One is kept for a deadlock.
const ERRORS_KEPT: usize = 10;

pub struct Finding {
    pub flaw: Flaw,
    pub state: State,
    pub path: Vec<Edge>,
}

#[derive(Default)]
pub struct Search {
    pub states: usize,
    pub transitions: usize,
    pub deadlocks: Vec<State>,
    pub errors: usize,
    pub findings: Vec<Finding>,
    /// The whole system, if that was asked for.
    pub lts: Lts,
    /// Why the search did not finish.
    pub halt: Option<Halt>,
}

pub fn explore(system: &mut dyn System, keep_edges: bool, labels: &mut Labels, budget: &Budget) -> Search {
    let mut search = Search::default();
    search.halt = search.run(system, keep_edges, labels, budget).err();
    search.states = system.states();
    search
}

impl Search {
    fn run(
        &mut self,
        system: &mut dyn System,
        keep_edges: bool,
        labels: &mut Labels,
        budget: &Budget,
    ) -> Result<(), Halt> {
        // For each state, the edge that first led to it, backwards.
        let mut parents = vec![Edge { label: Label::TAU, target: State::MAX }];
        let (mut edges, mut state) = (Vec::new(), 0);
        while (state as usize) < system.states() {
            system.edges(state, 0, labels, &mut edges)?;
            self.transitions += edges.len();
            parents.resize(system.states(), parents[0]);
            // An `.aut` can have states that nothing leads to.
            let reached = state == 0 || parents[state as usize].target != State::MAX;
            for edge in edges.iter().filter(|edge| reached && edge.target != 0) {
                let parent = &mut parents[edge.target as usize];
                if parent.target == State::MAX {
                    *parent = Edge { target: state, ..*edge };
                }
            }
            budget.keep(size_of::<Edge>() * (1 + if keep_edges { edges.len() + 1 } else { 0 }))?;
            if keep_edges {
                self.lts.push(&edges);
            }
            if let Some(flaw) = edges.is_empty().then(|| system.flaw(state)).flatten() {
                self.record(flaw, state, reached.then_some(&parents));
            }
            state += 1;
        }
        Ok(())
    }

    fn record(&mut self, flaw: Flaw, state: State, parents: Option<&Vec<Edge>>) {
        let kept = match flaw {
            Flaw::Deadlock => (self.deadlocks.is_empty(), self.deadlocks.push(state)).0,
            Flaw::Error => (self.errors < ERRORS_KEPT, self.errors += 1).0,
        };
        if let Some(parents) = parents.filter(|_| kept) {
            let states =
                std::iter::successors(Some(state), |&state| Some(parents.get(state as usize)?.target));
            let back = states
                .take_while(|&state| state != 0)
                .map(|target| Edge { target, ..parents[target as usize] });
            let mut path: Vec<_> = back.collect();
            path.reverse();
            self.findings.push(Finding { flaw, state, path });
        }
    }
}
