//! Trace inclusion, by an on-the-fly subset construction: each state of one system is paired with the set of states
//! that the other could be in.

use std::rc::Rc;

use hashbrown::HashSet;

use super::side::{Side, labelled};
use crate::labels::{Label, Labels};
use crate::lts::State;
use crate::{Budget, Halt};

/// A trace that `ours` has and `theirs` lacks, by fewest steps of `ours`. A weak trace has no silent step in it.
pub fn missing_trace(
    ours: &mut Side<'_>,
    theirs: &mut Side<'_>,
    weak: bool,
    labels: &mut Labels,
    budget: &Budget,
) -> Result<Option<Vec<Label>>, Halt> {
    let start = (ours.start, Rc::<[State]>::from([theirs.start]));
    let mut seen = HashSet::<_>::from([start.clone()]);
    // Each node with its parent and the label between them.
    let mut nodes = vec![(start, 0, Label::TAU)];
    let mut next = 0;
    while let Some(((state, set), ..)) = nodes.get(next).cloned() {
        let known =
            set.iter().fold(ours.system.known(state), |known, &other| known | theirs.system.known(other));
        for step in ours.steps(state, known, false, labels)?.iter() {
            let mut after = Vec::new();
            let unseen = weak && step.label == Label::TAU;
            for &other in set.iter().filter(|_| !unseen) {
                after.extend(labelled(&theirs.steps(other, known, weak, labels)?, step.label));
            }
            budget.charge_work(set.len() + after.len())?;
            after.sort_unstable();
            after.dedup();
            let node = (step.target, if unseen { set.clone() } else { after.into() });
            if node.1.is_empty() {
                let back = std::iter::successors(Some(next), |&node| Some(nodes[node].1))
                    .take_while(|&node| node != 0);
                let mut trace: Vec<_> =
                    [step.label].into_iter().chain(back.map(|node| nodes[node].2)).collect();
                trace.retain(|&label| !weak || label != Label::TAU);
                trace.reverse();
                return Ok(Some(trace));
            }
            if seen.insert(node.clone()) {
                budget.charge_memory(96 + size_of_val(&*node.1))?;
                nodes.push((node, next, step.label));
            }
        }
        next += 1;
    }
    Ok(None)
}
