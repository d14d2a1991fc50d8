//! Bisimilarity by partition refinement.
//!
//! A state's *signature* is the set of (label, block) pairs that it can reach, for branching bisimilarity also
//! after silent steps within its block. Blocks are split by signature until none changes. The largest piece of a
//! block keeps its number, so a state moves at most log n times, and only states next to one that moved are
//! looked at again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use fixedbitset::FixedBitSet;

use crate::labels::Label;
use crate::lts::{Edge, Lts, State};
use crate::{Budget, Halt, scc};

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
fn saturate(lts: &Lts, budget: &Budget) -> Result<Lts, Halt> {
    let order = scc::components(lts.len(), |state| silent(lts, state));
    let mut states: Vec<_> = (0..lts.len() as State).collect();
    states.sort_unstable_by_key(|&state| order[state as usize]);
    // Each state gets what it has itself, and all that its silent successors have.
    let inherit = |own: &dyn Fn(State) -> Vec<Edge>| {
        let mut all = vec![Vec::new(); lts.len()];
        for &state in &states {
            let mut edges = own(state);
            silent(lts, state).for_each(|next| edges.extend(&all[next as usize]));
            budget.work(edges.len())?;
            edges.sort_unstable();
            edges.dedup();
            edges.shrink_to_fit();
            budget.keep(2 * size_of_val(&edges[..]))?;
            all[state as usize] = edges;
        }
        Ok::<_, Halt>(all)
    };
    let closures = inherit(&|target| vec![Edge { label: Label::TAU, target }])?;
    let weak = inherit(&|state| {
        let steps = lts
            .leaving(state)
            .iter()
            .filter(|edge| edge.label != Label::TAU)
            .copied()
            .chain([Edge { label: Label::TAU, target: state }]);
        steps
            .flat_map(|step| {
                closures[step.target as usize].iter().map(move |end| Edge { label: step.label, ..*end })
            })
            .collect()
    })?;
    let mut saturated = Lts::default();
    weak.into_iter().for_each(|edges| saturated.push(&edges));
    Ok(saturated)
}

/// If `branching`, each silent step of `lts` leads to a lower state.
fn refine(lts: &Lts, branching: bool, budget: &Budget) -> Result<Vec<State>, Halt> {
    let room = 64 * lts.len() + 2 * size_of::<Edge>() * lts.transitions();
    budget.keep(room)?;
    let reversed = lts.reversed();
    let mut block = vec![0; lts.len()];
    // The size of each block, and a list that holds its states and some that have left it.
    let mut blocks = vec![(lts.len(), (0..lts.len() as State).collect::<Vec<_>>())];
    let mut signatures = vec![Rc::<[Edge]>::from([]); lts.len()];
    let mut stale: BinaryHeap<_> = (0..lts.len() as State).map(Reverse).collect();
    let mut queued = FixedBitSet::with_capacity(lts.len());
    queued.insert_range(..);
    let mut signature = Vec::new();
    while !stale.is_empty() {
        let mut changed = Vec::new();
        while let Some(Reverse(state)) = stale.pop() {
            queued.remove(state as usize);
            let inert = |edge: &Edge| {
                branching && edge.label == Label::TAU && block[edge.target as usize] == block[state as usize]
            };
            signature.clear();
            for edge in lts.leaving(state) {
                match inert(edge) {
                    true => signature.extend(&*signatures[edge.target as usize]),
                    false => signature.push(Edge { target: block[edge.target as usize], ..*edge }),
                }
            }
            budget.work(1 + signature.len())?;
            signature.sort_unstable();
            signature.dedup();
            if *signatures[state as usize] != *signature {
                let inherited = lts
                    .leaving(state)
                    .iter()
                    .filter(|edge| inert(edge))
                    .map(|edge| &signatures[edge.target as usize])
                    .find(|its| ***its == *signature);
                signatures[state as usize] = inherited.cloned().unwrap_or_else(|| signature[..].into());
                changed.push(state);
                let heirs = reversed.leaving(state).iter().filter(|edge| inert(edge)).map(|edge| edge.target);
                stale.extend(heirs.filter(|&heir| !queued.put(heir as usize)).map(Reverse));
            }
        }

        changed.sort_unstable_by_key(|&state| {
            (block[state as usize], signatures[state as usize].clone(), state)
        });
        let runs: Vec<_> = changed.chunk_by(|&a, &b| block[a as usize] == block[b as usize]).collect();
        for run in runs {
            let old = block[run[0] as usize];
            let mut pieces: Vec<_> = run
                .chunk_by(|&a, &b| signatures[a as usize] == signatures[b as usize])
                .map(<[_]>::to_vec)
                .collect();
            pieces.sort_by_key(Vec::len);
            let (size, members) = &mut blocks[old as usize];
            if let Some(largest) = pieces.pop_if(|largest| largest.len() > *size - run.len()) {
                let mut run = run.to_vec();
                run.sort_unstable();
                let rest = std::mem::replace(members, largest).into_iter();
                pieces.push(
                    rest.filter(|state| block[*state as usize] == old && run.binary_search(state).is_err())
                        .collect(),
                );
            }
            for piece in pieces.into_iter().filter(|piece| !piece.is_empty()) {
                for &state in &piece {
                    block[state as usize] = blocks.len() as State;
                    let touched = reversed
                        .leaving(state)
                        .iter()
                        .map(|edge| edge.target)
                        .chain(branching.then_some(state));
                    stale.extend(touched.filter(|&state| !queued.put(state as usize)).map(Reverse));
                }
                blocks[old as usize].0 -= piece.len();
                blocks.push((piece.len(), piece));
            }
        }
    }
    budget.release(room);
    Ok(block)
}
