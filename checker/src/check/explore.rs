//! A breadth-first search of all states, so each violation is found by a shortest path.

use super::refine::{Bisimilarity, classes};
use crate::labels::{Label, Labels};
use crate::lts::{Edge, Lts, State, System, Violation};
use crate::{Budget, Halt};

/// How many errors get a path. Of the deadlocks, only the first does.
const MAX_ERROR_PATHS: usize = 10;

pub struct Finding {
    pub violation: Violation,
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
    keep_edges: bool,
    /// The first state that has not been expanded.
    next: State,
    /// For each state, the edge that first led to it, backwards.
    parents: Vec<Edge>,
    edges: Vec<Edge>,
}

/// The parent of an unreachable state. An `.aut` can have those.
const UNREACHED: Edge = Edge { label: Label::TAU, target: State::MAX };

pub fn explore(system: &mut dyn System, keep_edges: bool, labels: &mut Labels, budget: &Budget) -> Search {
    let mut search = Search::new(keep_edges);
    while search.advance(system, labels, budget) {}
    search
}

impl Search {
    pub fn new(keep_edges: bool) -> Self {
        Self { keep_edges, ..Self::default() }
    }

    /// Expands one more state. Returns whether the search continues.
    pub fn advance(&mut self, system: &mut dyn System, labels: &mut Labels, budget: &Budget) -> bool {
        self.halt = self.visit(system, labels, budget).err();
        self.states = system.states();
        if self.halt.is_some() {
            // An error state can be recognised without being expanded.
            self.parents.resize(self.states, UNREACHED);
            for state in self.next..self.states as State {
                if self.is_reached(state) && system.is_error(state) {
                    self.record(Violation::Error, state);
                }
            }
        }
        self.halt.is_none() && (self.next as usize) < self.states
    }

    /// Replaces the system that was found, and its figures, with its quotient.
    pub fn reduce(&mut self, by: Bisimilarity, budget: &Budget) -> Result<(), Halt> {
        let classes = classes(&self.lts, by, budget)?;
        self.lts = self.lts.quotient(&classes, by == Bisimilarity::Strong);
        (self.states, self.transitions) = (self.lts.len(), self.lts.transitions());
        self.deadlocks.iter_mut().for_each(|state| *state = classes[*state as usize]);
        self.deadlocks.sort_unstable();
        self.deadlocks.dedup();
        Ok(())
    }

    fn is_reached(&self, state: State) -> bool {
        state == 0 || self.parents[state as usize] != UNREACHED
    }

    fn visit(&mut self, system: &mut dyn System, labels: &mut Labels, budget: &Budget) -> Result<(), Halt> {
        let state = self.next;
        system.edges(state, 0, labels, &mut self.edges)?;
        self.transitions += self.edges.len();
        self.parents.resize(system.states(), UNREACHED);
        let is_reached = self.is_reached(state);
        for edge in self.edges.iter().filter(|edge| is_reached && edge.target != 0) {
            let parent = &mut self.parents[edge.target as usize];
            if *parent == UNREACHED {
                *parent = Edge { target: state, ..*edge };
            }
        }
        if let Some(violation) = system.violation(state) {
            self.record(violation, state);
        }
        self.next += 1;
        if self.keep_edges {
            self.lts.push(&self.edges);
        }
        budget.charge_memory(size_of::<Edge>() * (1 + if self.keep_edges { self.edges.len() + 1 } else { 0 }))
    }

    fn record(&mut self, violation: Violation, state: State) {
        let is_kept = match violation {
            Violation::Deadlock => {
                self.deadlocks.push(state);
                self.deadlocks.len() == 1
            }
            Violation::Error => {
                self.errors += 1;
                self.errors <= MAX_ERROR_PATHS
            }
        };
        if is_kept && self.is_reached(state) {
            let parents = &self.parents;
            let states =
                std::iter::successors(Some(state), |&state| Some(parents.get(state as usize)?.target));
            let back = states.take_while(|&state| state != 0);
            let mut path = Vec::from_iter(back.map(|target| Edge { target, ..parents[target as usize] }));
            path.reverse();
            self.findings.push(Finding { violation, state, path });
        }
    }
}
