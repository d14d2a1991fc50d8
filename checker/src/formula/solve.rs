//! On-the-fly model checking of a formula.
//!
//! A *goal* is a state and a node. Goals are unfolded breadth first, and each value is propagated at once to the
//! goals that depend on it, so the search stops as soon as the root goal has a value. If it runs out of goals first,
//! the remaining ones depend on each other. They take the value of their fixed point, innermost block first.

use std::collections::VecDeque;

use hashbrown::{HashMap, HashSet};

use super::action::Actions;
use super::{Formula, Node};
use crate::labels::{Label, Labels};
use crate::lts::{Edge, State, System};
use crate::{Budget, Halt};

pub struct Verdict {
    pub holds: bool,
    /// The steps that decide it, as far as one path does.
    pub path: Vec<Edge>,
    /// Where in the path a part starts that can be repeated for ever.
    pub cycle: Option<usize>,
    pub states: usize,
}

struct Goal {
    state: State,
    node: u32,
    value: Option<bool>,
    /// Children without a value, and one more until all are known.
    open: u32,
    queued: bool,
    /// The latest of the links that lead here.
    parents: Option<u32>,
    /// The child that decided it alone, and the label of the step to that child.
    reason: Option<(u32, Option<Label>)>,
}

struct Link {
    parent: u32,
    label: Option<Label>,
    earlier: Option<u32>,
}

type Children = HashMap<u32, Vec<(u32, Option<Label>)>>;

/// A tau closure in progress: the states found, as a list and a set, and how many have been expanded.
type Closure = (Vec<State>, HashSet<State>, usize);

/// How many states of a closure are expanded before other goals get a turn.
const STRIDE: usize = 16;

struct Solver<'s> {
    formula: &'s Formula,
    system: &'s mut dyn System,
    labels: &'s mut Labels,
    budget: &'s Budget,
    goals: Vec<Goal>,
    indices: HashMap<(State, u32), u32>,
    links: Vec<Link>,
    queue: VecDeque<u32>,
    closures: HashMap<u32, Closure>,
    /// Whether a modality's action matches a label.
    matches: HashMap<(u32, usize, Label), bool>,
}

impl Formula {
    /// Whether one step can give some modality the value of its fixed point.
    fn can_be_decided_by_a_loop(&self) -> bool {
        self.nodes.iter().zip(&self.blocks).any(|(node, &block)| {
            matches!(node, Node::Modal { .. } | Node::TauClosure { .. })
                && node.is_decided_by(self.greatest[block as usize])
        })
    }

    /// Whether the initial state of `system` satisfies it.
    pub fn check(
        &self,
        system: &mut dyn System,
        labels: &mut Labels,
        budget: &Budget,
    ) -> Result<Verdict, Halt> {
        let (goals, indices, links, queue, closures, matches) = Default::default();
        let mut solver =
            Solver { formula: self, system, labels, budget, goals, indices, links, queue, closures, matches };
        solver.goal(0, self.root)?;
        solver.queue.push_back(0);
        while let Some(goal) = solver.queue.pop_front().filter(|_| solver.goals[0].value.is_none()) {
            solver.unfold(goal)?;
        }
        let mut undecided: Vec<_> = (0..solver.goals.len() as u32)
            .filter(|&goal| solver.goals[goal as usize].value.is_none())
            .collect();
        let block =
            |solver: &Solver<'_>, goal: u32| self.blocks[solver.goals[goal as usize].node as usize] as usize;
        undecided.sort_by_key(|&goal| block(&solver, goal));
        // This takes as much memory as the links, and a safety formula does not need it.
        let may_show_loop = solver.goals[0].value.is_none() && self.can_be_decided_by_a_loop();
        let cyclic = if may_show_loop { solver.children(&undecided) } else { Children::new() };
        for goal in undecided {
            solver.assign(goal, self.greatest[block(&solver, goal)]);
        }
        let (path, cycle) = solver.path(&cyclic);
        let holds = solver.goals[0].value == Some(true);
        Ok(Verdict { holds, path, cycle, states: solver.system.states() })
    }
}

impl Solver<'_> {
    fn goal(&mut self, state: State, node: u32) -> Result<u32, Halt> {
        let index = *self.indices.entry((state, node)).or_insert(self.goals.len() as u32);
        if index as usize == self.goals.len() {
            self.budget.charge_memory(size_of::<Goal>() + 24)?;
            let queued = index == 0;
            self.goals.push(Goal { state, node, value: None, open: 1, queued, parents: None, reason: None });
        }
        Ok(index)
    }

    fn parents(&self, goal: u32) -> impl Iterator<Item = &Link> {
        let link = |index: Option<u32>| Some(&self.links[index? as usize]);
        std::iter::successors(link(self.goals[goal as usize].parents), move |current| link(current.earlier))
    }

    /// For each goal, its children among `goals` and the steps to them.
    fn children(&self, goals: &[u32]) -> Children {
        let mut children = Children::new();
        for &child in goals {
            self.parents(child)
                .for_each(|link| children.entry(link.parent).or_default().push((child, link.label)));
        }
        children
    }

    /// Follows the reasons from the first goal. A goal that took its fixed point's value has none, but a child in
    /// `cyclic` with that value.
    fn path(&self, cyclic: &Children) -> (Vec<Edge>, Option<usize>) {
        let (mut path, mut visited, mut at) = (Vec::new(), HashMap::new(), 0);
        // The length of the path when the last real reason had been followed.
        let mut decided = None;
        while visited.try_insert(at, path.len()).is_ok() {
            let Goal { node, value, reason, .. } = self.goals[at as usize];
            let node = &self.formula.nodes[node as usize];
            let is_one_way = matches!(node, Node::Junction { .. }) || node.is_decided_by(value == Some(true));
            let children = cyclic.get(&at).filter(|_| is_one_way).into_iter().flatten();
            let alike = children.filter(|(child, _)| self.goals[*child as usize].value == value);
            let next = reason.or_else(|| {
                decided.get_or_insert(path.len());
                alike.min_by_key(|(child, _)| !visited.contains_key(child)).copied()
            });
            let Some((child, label)) = next else {
                path.truncate(decided.unwrap_or(0));
                return (path, None);
            };
            path.extend(label.map(|label| Edge { label, target: self.goals[child as usize].state }));
            at = child;
        }
        let cycle = Some(visited[&at]).filter(|&start| start < path.len());
        (path, cycle)
    }

    fn unfold(&mut self, goal: u32) -> Result<(), Halt> {
        let (formula, Goal { state, node, value, .. }) = (self.formula, &self.goals[goal as usize]);
        let (state, node) = (*state, *node);
        if value.is_some()
            || goal != 0 && self.parents(goal).all(|link| self.goals[link.parent as usize].value.is_some())
        {
            // It is queued again if it gets another parent.
            self.goals[goal as usize].queued = false;
            return Ok(());
        }
        match formula.nodes[node as usize] {
            Node::Modal { ref actions, body, .. } => {
                for edge in self.steps(state, node, actions)? {
                    self.depend(goal, edge.target, body, Some(edge.label))?;
                }
            }
            // A tau closure is a fixed point itself, and can join its block's if that has the same sign.
            Node::TauClosure { all, body }
                if formula.greatest[formula.blocks[node as usize] as usize] == all =>
            {
                self.depend(goal, state, body, None)?;
                for next in self.silent(state)? {
                    self.depend(goal, next, node, Some(Label::TAU))?;
                }
            }
            Node::TauClosure { body, .. } => {
                let (mut found, mut seen, first) =
                    self.closures.remove(&goal).unwrap_or_else(|| (vec![state], [state].into(), 0));
                for index in first..first + STRIDE {
                    let Some(&state) = found.get(index) else { break };
                    self.depend(goal, state, body, None)?;
                    found.extend(self.silent(state)?.into_iter().filter(|&next| seen.insert(next)));
                }
                if found.len() > first + STRIDE {
                    self.closures.insert(goal, (found, seen, first + STRIDE));
                    self.queue.push_back(goal);
                    return Ok(());
                }
            }
            ref other => {
                other.children().iter().try_for_each(|&child| self.depend(goal, state, child, None))?
            }
        }
        self.goals[goal as usize].open -= 1;
        if self.goals[goal as usize].open == 0 {
            self.assign(goal, formula.nodes[node as usize].is_all());
        }
        Ok(())
    }

    fn silent(&mut self, state: State) -> Result<Vec<State>, Halt> {
        let mut edges = Vec::new();
        self.system.edges(state, 0, self.labels, &mut edges)?;
        Ok(edges.iter().filter(|edge| edge.label == Label::TAU).map(|edge| edge.target).collect())
    }

    fn steps(&mut self, state: State, node: u32, actions: &Actions) -> Result<Vec<Edge>, Halt> {
        let (mut edges, mut chosen, mut known) = (Vec::new(), Vec::new(), None);
        let Some(actions) = &actions.0 else {
            return self.system.edges(state, 0, self.labels, &mut edges).map(|()| edges);
        };
        for (index, action) in actions.iter().enumerate() {
            if known.replace(action.known()) != Some(action.known()) {
                self.system.edges(state, action.known(), self.labels, &mut edges)?;
            }
            for &edge in &edges {
                let cached = self.matches.entry((node, index, edge.label));
                if *cached.or_insert_with(|| action.matches(self.labels.normal(edge.label))) {
                    chosen.push(edge);
                }
            }
        }
        Ok(chosen)
    }

    fn depend(&mut self, parent: u32, state: State, node: u32, label: Option<Label>) -> Result<(), Halt> {
        if self.goals[parent as usize].value.is_some() {
            return Ok(());
        }
        let index = self.goal(state, node)?;
        let child = &mut self.goals[index as usize];
        let Some(value) = child.value else {
            let earlier = child.parents.replace(self.links.len() as u32);
            self.links.push(Link { parent, label, earlier });
            if !std::mem::replace(&mut child.queued, true) {
                self.queue.push_back(index);
            }
            self.goals[parent as usize].open += 1;
            return self.budget.charge_memory(size_of::<Link>());
        };
        if self.formula.nodes[self.goals[parent as usize].node as usize].is_decided_by(value) {
            self.goals[parent as usize].reason = Some((index, label));
            self.assign(parent, value);
        }
        Ok(())
    }

    /// Gives `goal` a value unless it has one, and propagates it.
    fn assign(&mut self, goal: u32, value: bool) {
        if self.goals[goal as usize].value.is_some() {
            return;
        }
        self.goals[goal as usize].value = Some(value);
        let mut assigned = VecDeque::from([goal]);
        while let Some(child) = assigned.pop_front() {
            let mut next = self.goals[child as usize].parents;
            while let Some(link) = next.map(|index| &self.links[index as usize]) {
                next = link.earlier;
                let parent = &mut self.goals[link.parent as usize];
                let decisive = self.formula.nodes[parent.node as usize].is_decided_by(value);
                parent.open -= u32::from(!decisive);
                if parent.value.is_none() && (decisive || parent.open == 0) {
                    (parent.value, parent.reason) = (Some(value), decisive.then_some((child, link.label)));
                    assigned.push_back(link.parent);
                }
            }
        }
    }
}
