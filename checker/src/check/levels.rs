//! For two states that are not bisimilar, the fewest steps after which they differ, and how.
//!
//! A state's *signature* is the set of (label, block) pairs of its edges. Each round splits the blocks by
//! signature, so after k rounds a block is a class of k-step bisimilarity. The largest piece of a block keeps its
//! number, so a state moves at most log n times, and only states next to one that moved are looked at again.

use std::iter::successors;

use super::distinguish::Refutation;
use super::side::labelled;
use crate::lts::{Edge, Lts, State};
use crate::{Budget, Halt};

pub struct Levels<'l> {
    lts: &'l Lts,
    block: Vec<u32>,
    /// For each block, the one that it was split from, and in which round.
    origins: Vec<(u32, usize)>,
}

impl<'l> Levels<'l> {
    /// Refines until the states of `pair` are apart. `None` if they never are.
    pub fn new(lts: &'l Lts, pair: [State; 2], budget: &Budget) -> Result<Option<Self>, Halt> {
        budget.charge_memory(64 * lts.len() + 2 * size_of::<Edge>() * lts.transitions())?;
        let (reversed, all) = (lts.reversed(), 0..lts.len() as State);
        let mut levels = Self { lts, block: vec![0; lts.len()], origins: vec![(0, 0)] };
        // The size of each block, and a list that holds its states and some that have left it.
        let mut blocks = vec![(lts.len(), all.clone().collect::<Vec<_>>())];
        let (mut signatures, mut stale) = (vec![Vec::new(); lts.len()], all.collect::<Vec<_>>());
        for round in 1.. {
            let block = &mut levels.block;
            if block[pair[0] as usize] != block[pair[1] as usize] {
                break;
            } else if stale.is_empty() {
                return Ok(None);
            }
            stale.sort_unstable();
            stale.dedup();
            let mut changed = Vec::new();
            for state in stale.drain(..) {
                let edges = lts.leaving(state).iter();
                let mut signature: Vec<_> =
                    edges.map(|edge| (edge.label, block[edge.target as usize])).collect();
                budget.charge_work(1 + signature.len())?;
                signature.sort_unstable();
                signature.dedup();
                if signature != signatures[state as usize] {
                    signatures[state as usize] = signature;
                    changed.push((block[state as usize], state));
                }
            }
            let key = |&(block, state): &(u32, State)| (block, &signatures[state as usize]);
            changed.sort_by_key(key);
            for run in changed.chunk_by(|a, b| a.0 == b.0) {
                let states = |run: &[(u32, State)]| run.iter().map(|entry| entry.1).collect::<Vec<_>>();
                let mut pieces: Vec<_> = run.chunk_by(|a, b| key(a) == key(b)).map(states).collect();
                pieces.sort_by_key(Vec::len);
                let (old, (size, members)) = (run[0].0, &mut blocks[run[0].0 as usize]);
                if let Some(largest) = pieces.pop_if(|largest| largest.len() > *size - run.len()) {
                    let (mut run, mut rest) = (states(run), std::mem::replace(members, largest));
                    run.sort_unstable();
                    rest.retain(|state| block[*state as usize] == old && run.binary_search(state).is_err());
                    pieces.push(rest);
                }
                for piece in pieces.into_iter().filter(|piece| !piece.is_empty()) {
                    for &state in &piece {
                        block[state as usize] = blocks.len() as u32;
                        stale.extend(reversed.leaving(state).iter().map(|edge| edge.target));
                    }
                    blocks[old as usize].0 -= piece.len();
                    blocks.push((piece.len(), piece));
                    levels.origins.push((old, round));
                }
            }
        }
        Ok(Some(levels))
    }

    /// The blocks that `state` has been in, the latest first, each with the round from which it was.
    fn history(&self, state: State) -> impl Iterator<Item = (u32, usize)> {
        let earlier = |&block: &u32| (block != 0).then(|| self.origins[block as usize].0);
        successors(Some(self.block[state as usize]), earlier)
            .map(|block| (block, self.origins[block as usize].1))
    }

    fn block_after(&self, state: State, round: usize) -> u32 {
        self.history(state).find(|&(_, since)| since <= round).map_or(0, |(block, _)| block)
    }

    /// The round that separated the two states.
    fn distance(&self, pair: [State; 2]) -> usize {
        let moves = pair.iter().flat_map(|&state| self.history(state)).map(|(_, round)| round);
        let is_apart = |&round: &usize| self.block_after(pair[0], round) != self.block_after(pair[1], round);
        moves.filter(is_apart).min().expect("the states are apart")
    }

    /// A step of one of `pair` whose answers were all separated in an earlier round. Of several, it is the one with
    /// the fewest distinct answers.
    pub fn refute(&self, pair: [State; 2]) -> Refutation {
        let before = self.distance(pair) - 1;
        let mut best: Option<(usize, usize, Edge)> = None;
        for side in 0..2 {
            let (ours, theirs) = (self.lts.leaving(pair[side]), self.lts.leaving(pair[1 - side]));
            for steps in ours.chunk_by(|a, b| a.label == b.label) {
                let mut blocks: Vec<_> =
                    labelled(theirs, steps[0].label).map(|end| self.block_after(end, before)).collect();
                blocks.sort_unstable();
                blocks.dedup();
                let wins =
                    |step: &&Edge| blocks.binary_search(&self.block_after(step.target, before)).is_err();
                if let Some(&step) = steps.iter().find(wins)
                    && best.is_none_or(|(fewest, ..)| blocks.len() < fewest)
                {
                    best = Some((blocks.len(), side, step));
                }
            }
        }
        let (_, side, Edge { label, target }) = best.expect("their signatures differed");
        let answers = labelled(self.lts.leaving(pair[1 - side]), label);
        let mut answers: Vec<_> =
            answers.map(|end| if side == 0 { [target, end] } else { [end, target] }).collect();
        // A formula against the answer that survives longest often rules out the others too.
        answers.sort_by_cached_key(|&answer| std::cmp::Reverse(self.distance(answer)));
        Refutation { side, label, answers }
    }
}
