//! Labelled transition systems, explicit or generated on demand.

use std::borrow::Cow;
use std::fmt::Write;

use crate::labels::{Label, Labels, NameSet};
use crate::{Budget, Halt};

/// States are numbered from 0, which is the initial one.
pub type State = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Edge {
    pub label: Label,
    pub target: State,
}

/// What is wrong with a state in which a run ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    Deadlock,
    /// An uncaught event or fault, or a failed `assert`.
    Error,
}

pub trait System {
    /// Replaces `edges` with those of `state`, sorted and without repeats. Names in `known` count as known to
    /// the environment, beside those that the state itself has.
    fn edges(
        &mut self,
        state: State,
        known: NameSet,
        labels: &mut Labels,
        edges: &mut Vec<Edge>,
    ) -> Result<(), Halt>;

    /// How many states have been found.
    fn states(&self) -> usize;

    /// The fresh names that `state` shares with the environment.
    fn known(&self, _state: State) -> NameSet {
        0
    }

    /// Call this after `edges`. A deadlocked state may still have edges with the environment.
    fn violation(&mut self, state: State) -> Option<Violation>;

    /// Whether `state` is an error. This does not need its edges.
    fn is_error(&self, _state: State) -> bool {
        false
    }
}

#[derive(Clone, Debug, Default)]
pub struct Lts {
    /// Where each state's edges end.
    ends: Vec<usize>,
    edges: Vec<Edge>,
}

impl Lts {
    /// Adds the next state.
    pub fn push(&mut self, edges: &[Edge]) {
        self.edges.extend(edges);
        self.ends.push(self.edges.len());
    }

    /// From edges in any order, with or without repeats.
    pub fn from_edges(states: usize, mut edges: Vec<(State, Edge)>) -> Self {
        edges.sort_unstable();
        edges.dedup();
        let ends =
            (0..states).map(|state| edges.partition_point(|&(from, _)| from as usize <= state)).collect();
        Self { ends, edges: edges.into_iter().map(|(_, edge)| edge).collect() }
    }

    /// Builds all of `system`. Unless `with_names`, returns `None` as soon as a state shares a fresh name with the
    /// environment.
    pub fn of(
        system: &mut dyn System,
        with_names: bool,
        labels: &mut Labels,
        budget: &Budget,
    ) -> Result<Option<Self>, Halt> {
        let (mut lts, mut edges) = (Self::default(), Vec::new());
        while lts.len() < system.states() {
            if !with_names && system.known(lts.len() as State) != 0 {
                return Ok(None);
            }
            system.edges(lts.len() as State, 0, labels, &mut edges)?;
            budget.charge_memory(size_of_val(&edges[..]) + size_of::<usize>())?;
            lts.push(&edges);
        }
        Ok(Some(lts))
    }

    #[expect(clippy::len_without_is_empty, reason = "there is always the initial state")]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn transitions(&self) -> usize {
        self.edges.len()
    }

    #[inline]
    pub fn leaving(&self, state: State) -> &[Edge] {
        let state = state as usize;
        &self.edges[state.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[state]]
    }

    pub fn all(&self) -> impl Iterator<Item = (State, Edge)> {
        (0..self.len() as State).flat_map(|state| self.leaving(state).iter().map(move |&edge| (state, edge)))
    }

    /// The same system with each edge reversed.
    pub fn reversed(&self) -> Self {
        let mut ends = vec![0; self.len()];
        self.edges.iter().for_each(|edge| ends[edge.target as usize] += 1);
        // Each entry is the start of its state's edges, until they have been filled in.
        let mut start = 0;
        for entry in &mut ends {
            start += std::mem::replace(entry, start);
        }
        let mut edges = self.edges.clone();
        for (target, edge) in self.all() {
            let next = &mut ends[edge.target as usize];
            edges[*next] = Edge { target, ..edge };
            *next += 1;
        }
        Self { ends, edges }
    }

    /// The disjoint union. The states of `other` follow those of `self`.
    pub fn disjoint_union(mut self, other: &Self) -> Self {
        let (states, edges) = (self.len() as State, self.edges.len());
        self.ends.extend(other.ends.iter().map(|end| end + edges));
        self.edges.extend(other.edges.iter().map(|&edge| Edge { target: edge.target + states, ..edge }));
        self
    }

    /// One state for each class. Silent steps within a class are kept only if `keep_inert`.
    pub fn quotient(&self, classes: &[State], keep_inert: bool) -> Self {
        let edges = self.all().map(|(from, edge)| {
            (classes[from as usize], Edge { target: classes[edge.target as usize], ..edge })
        });
        let edges =
            edges.filter(|&(from, edge)| keep_inert || edge != Edge { label: Label::TAU, target: from });
        Self::from_edges(classes.iter().max().map_or(0, |&last| last as usize + 1), edges.collect())
    }

    /// For Graphviz.
    pub fn to_dot(&self, labels: &Labels) -> String {
        let mut dot = String::from("digraph {\n  node [shape=circle]\n  0 [style=bold, peripheries=2]\n");
        for (from, edge) in self.all() {
            let text = shortened(labels.text(edge.label)).replace('\\', "\\\\").replace('"', "\\\"");
            let text = text.replace('&', "&amp;").replace(char::is_control, " ");
            _ = writeln!(dot, "  {from} -> {} [label=\"{text}\"]", edge.target);
        }
        dot + "}\n"
    }
}

/// `label` without its middle, if it is long. Graphviz refuses a string of more than 16,384 bytes, and a character
/// takes up to five.
fn shortened(label: &str) -> Cow<'_, str> {
    const HEAD: usize = 800;
    const TAIL: usize = 200;
    let starts = || label.char_indices().map(|(at, _)| at);
    match starts().nth(HEAD).zip(starts().nth_back(TAIL - 1)) {
        Some((head, tail)) if head < tail => format!("{}…{}", &label[..head], &label[tail..]).into(),
        _ => label.into(),
    }
}

impl System for Lts {
    fn edges(&mut self, state: State, _: NameSet, _: &mut Labels, edges: &mut Vec<Edge>) -> Result<(), Halt> {
        edges.clear();
        edges.extend(self.leaving(state));
        Ok(())
    }

    fn states(&self) -> usize {
        self.len()
    }

    fn violation(&mut self, state: State) -> Option<Violation> {
        self.leaving(state).is_empty().then_some(Violation::Deadlock)
    }
}
