//! Strong and branching bisimilarity in about m log n, for m edges and n states.
//!
//! This is Paige and Tarjan's refinement, extended to silent steps as by Groote, Jansen, Keiren and Wijs.
//!
//! - *Blocks* partition the states, and *constellations* partition the blocks.
//! - A silent step within a block is *inert*, and a *bottom* state has none.
//! - A *bunch* is the edges that have one source block, one label and one target constellation.
//! - A block is *stable* if each of its bottom states has an edge in each of its bunches. The bunch of silent
//!   steps into the block's own constellation is exempt.
//!
//! A round makes a constellation of a block that is at most half of its old one, and then splits blocks until all
//! are stable again. A split finds and moves only its smaller part. So each state is touched log n times.

use std::mem;
use std::ops::Range;

use crate::labels::Label;
use crate::lts::{Lts, State};
use crate::{Budget, Halt};

const NONE: u32 = u32::MAX;

/// The class of each state. If `branching`, the silent steps of `lts` form no cycle.
pub fn refine(lts: &Lts, branching: bool, budget: &Budget) -> Result<Vec<State>, Halt> {
    if lts.transitions() >= NONE as usize {
        let cause = format!("a system to reduce must have fewer than {NONE} transitions");
        return Err(Halt::Inconclusive(cause));
    }
    let bytes = 96 * lts.len() + 32 * lts.transitions();
    budget.charge_memory(bytes)?;
    let mut partition = Partition::new(lts, branching, budget);
    partition.stabilise()?;
    while let Some(splitter) = partition.next_splitter() {
        partition.refine_by(splitter)?;
        partition.stabilise()?;
    }
    budget.release(bytes);
    Ok(partition.block_of)
}

/// A permutation in which each set of a partition is a contiguous range.
struct Permutation {
    items: Vec<u32>,
    position: Vec<u32>,
}

impl Permutation {
    fn new(items: Vec<u32>) -> Self {
        let mut position = vec![0; items.len()];
        (0..).zip(&items).for_each(|(at, &item)| position[item as usize] = at);
        Self { items, position }
    }

    fn range(&self, range: Range<u32>) -> &[u32] {
        &self.items[range.start as usize..range.end as usize]
    }

    /// Swaps `item` with whatever is at `to`.
    fn place(&mut self, item: u32, to: u32) {
        let (from, other) = (self.position[item as usize], self.items[to as usize]);
        self.items.swap(from as usize, to as usize);
        (self.position[item as usize], self.position[other as usize]) = (to, from);
    }
}

/// A range of the states, in three zones: bottom states that are known to have an edge in each bunch, bottom
/// states that are not, and the others.
struct Block {
    /// Where each zone starts, and where the last ends.
    bounds: [u32; 4],
    constellation: u32,
    /// All but the exempt one.
    bunches: Vec<u32>,
}

impl Block {
    fn states(&self) -> Range<u32> {
        self.bounds[0]..self.bounds[3]
    }

    fn bottom(&self) -> Range<u32> {
        self.bounds[0]..self.bounds[2]
    }

    fn unchecked(&self) -> Range<u32> {
        self.bounds[1]..self.bounds[2]
    }
}

struct Bunch {
    /// A range of the edges.
    edges: Range<u32>,
    block: u32,
    label: Label,
    /// Its index in its block's list, unless it is exempt.
    listed: u32,
    /// While edges are being moved out of it, the bunch that receives them.
    sibling: u32,
}

/// The mark on a state while the edges with one label into the splitter are processed.
#[derive(Clone, Copy)]
struct Mark {
    /// The counter of those edges, if it has any.
    counter: u32,
    /// It has edges with that label into the rest of the splitter's old constellation too.
    has_rest: bool,
}

/// The bunch that a block is split by, which says how to tell whether a state has an edge in it.
#[derive(Clone, Copy)]
enum SplitBy {
    /// The edges into the splitter.
    Splitter,
    /// Those into the rest of its old constellation.
    Rest,
    Other,
}

struct Partition<'p> {
    lts: &'p Lts,
    /// The label of the steps that can be inert.
    silent: Option<Label>,
    budget: &'p Budget,

    /// Edges are numbered in the order of `lts`. These give the first edge of each state, and the source of each
    /// edge.
    first_edge: Vec<u32>,
    source: Vec<State>,
    /// The edges by target and then label, and where each target's start.
    incoming: Vec<(Label, u32)>,
    first_incoming: Vec<u32>,

    states: Permutation,
    blocks: Vec<Block>,
    block_of: Vec<u32>,
    /// How many inert steps each state has.
    inert: Vec<u32>,
    unchecked: Vec<State>,
    /// Ranges of the states. Those that may have several blocks are `pending`.
    constellations: Vec<Range<u32>>,
    pending: Vec<u32>,

    edges: Permutation,
    bunches: Vec<Bunch>,
    bunch_of: Vec<u32>,
    free_bunches: Vec<u32>,
    /// A counter has the number of edges with one source, one label and one target constellation.
    counters: Vec<u32>,
    counter_of: Vec<u32>,
    free_counters: Vec<u32>,

    marks: Vec<Mark>,
    /// For each state, the last search that visited it, and how many of its inert steps that search has not yet
    /// followed.
    visits: Vec<(u64, u32)>,
    searches: u64,
}

impl<'p> Partition<'p> {
    fn new(lts: &'p Lts, branching: bool, budget: &'p Budget) -> Self {
        let (count, silent) = (lts.len() as u32, branching.then_some(Label::TAU));
        let (mut first_edge, mut first_incoming) = (vec![0; lts.len() + 1], vec![0; lts.len() + 1]);
        let (mut source, mut inert, mut by_label) = (Vec::new(), vec![0; lts.len()], Vec::new());
        let (mut counters, mut counter_of) = (Vec::new(), Vec::new());
        for state in 0..count {
            for run in lts.leaving(state).chunk_by(|a, b| a.label == b.label) {
                for edge in run {
                    by_label.push((edge.label, source.len() as u32, edge.target));
                    source.push(state);
                    counter_of.push(counters.len() as u32);
                    first_incoming[edge.target as usize + 1] += 1;
                    inert[state as usize] += u32::from(Some(edge.label) == silent);
                }
                counters.push(run.len() as u32);
            }
            first_edge[state as usize + 1] = source.len() as u32;
        }
        (0..lts.len()).for_each(|state| first_incoming[state + 1] += first_incoming[state]);
        by_label.sort_by_key(|&(label, ..)| label);

        let (mut incoming, mut next) = (vec![(Label::TAU, 0); source.len()], first_incoming.clone());
        let (mut bunches, mut bunch_of, mut listed) =
            (Vec::<Bunch>::new(), vec![0; source.len()], Vec::new());
        for run in by_label.chunk_by(|a, b| a.0 == b.0) {
            let (label, id, start) =
                (run[0].0, bunches.len() as u32, bunches.last().map_or(0, |it| it.edges.end));
            for &(_, edge, target) in run {
                incoming[next[target as usize] as usize] = (label, edge);
                next[target as usize] += 1;
                bunch_of[edge as usize] = id;
            }
            let index = if Some(label) == silent { NONE } else { listed.len() as u32 };
            if index != NONE {
                listed.push(id);
            }
            let edges = start..start + run.len() as u32;
            bunches.push(Bunch { edges, block: 0, label, listed: index, sibling: NONE });
        }

        let (bottom, others): (Vec<_>, Vec<_>) = (0..count).partition(|&state| inert[state as usize] == 0);
        let first_block =
            Block { bounds: [0, 0, bottom.len() as u32, count], constellation: 0, bunches: listed };
        Self {
            lts,
            silent,
            budget,
            first_edge,
            source,
            incoming,
            first_incoming,
            states: Permutation::new([&bottom[..], &others].concat()),
            blocks: vec![first_block],
            block_of: vec![0; lts.len()],
            inert,
            unchecked: bottom,
            constellations: Vec::from_iter(Some(0..count)),
            pending: Vec::new(),
            edges: Permutation::new(by_label.into_iter().map(|(_, edge, _)| edge).collect()),
            bunches,
            bunch_of,
            free_bunches: Vec::new(),
            counters,
            counter_of,
            free_counters: Vec::new(),
            marks: vec![Mark { counter: NONE, has_rest: false }; lts.len()],
            visits: vec![(0, 0); lts.len()],
            searches: 0,
        }
    }

    fn outgoing(&self, state: State) -> Range<u32> {
        self.first_edge[state as usize]..self.first_edge[state as usize + 1]
    }

    fn incoming(&self, state: State) -> &[(Label, u32)] {
        &self.incoming
            [self.first_incoming[state as usize] as usize..self.first_incoming[state as usize + 1] as usize]
    }

    fn silent_predecessors(&self, state: State) -> impl Iterator<Item = State> {
        let silent = self.incoming(state).iter().take_while(|edge| Some(edge.0) == self.silent);
        silent.map(|&(_, edge)| self.source[edge as usize])
    }

    fn is_single(&self, block: u32) -> bool {
        self.blocks[block as usize].states().len() == 1
    }

    /// Makes a constellation of the smaller of the two blocks at the ends of one that has several.
    fn next_splitter(&mut self) -> Option<u32> {
        loop {
            let rest = &mut self.constellations[*self.pending.last()? as usize];
            let [first, last] =
                [rest.start, rest.end - 1].map(|at| self.block_of[self.states.items[at as usize] as usize]);
            if first == last {
                self.pending.pop();
                continue;
            }
            let [head, tail] = [first, last].map(|block| self.blocks[block as usize].states());
            let (splitter, states) = if head.len() <= tail.len() { (first, head) } else { (last, tail) };
            *rest = if splitter == first { states.end..rest.end } else { rest.start..states.start };
            self.blocks[splitter as usize].constellation = self.constellations.len() as u32;
            self.constellations.push(states);
            return Some(splitter);
        }
    }

    /// Makes each block stable again, but for its new bottom states, now that `splitter` is a constellation.
    fn refine_by(&mut self, splitter: u32) -> Result<(), Halt> {
        let states = self.states.range(self.blocks[splitter as usize].states());
        let mut edges: Vec<_> = states.iter().flat_map(|&state| self.incoming(state)).copied().collect();
        self.budget.charge_work(states.len() + edges.len())?;
        // A block of one state cannot split, so its bunches are not maintained.
        edges.retain(|&(_, edge)| !self.is_single(self.block_of[self.source[edge as usize] as usize]));
        edges.sort_unstable();
        let (silent, visible) = edges.split_at(edges.partition_point(|edge| Some(edge.0) == self.silent));
        self.refine_by_label(silent, splitter)?;
        if self.silent.is_some() && !self.is_single(splitter) {
            self.lift_exemption(splitter)?;
        }
        visible.chunk_by(|a, b| a.0 == b.0).try_for_each(|run| self.refine_by_label(run, splitter))
    }

    /// `edges` are those with one label into `splitter`.
    fn refine_by_label(&mut self, edges: &[(Label, u32)], splitter: u32) -> Result<(), Halt> {
        let (mut touched, mut marked) = (Vec::new(), Vec::new());
        for &(label, edge) in edges {
            let source = self.source[edge as usize];
            let block = self.block_of[source as usize];
            if self.marks[source as usize].counter == NONE {
                marked.push(source);
            }
            self.recount(edge);
            self.move_edge(edge, block, Some(label) == self.silent && block == splitter, &mut touched);
        }
        let pairs: Vec<_> = touched.into_iter().map(|old| self.close_bunch(old)).collect();
        for (rest, bunch) in pairs {
            let is_listed = |bunch: &u32| self.bunches[*bunch as usize].listed != NONE;
            if !is_listed(&bunch) {
                continue;
            }
            // Each bottom state had an edge in the old bunch, so one that has none in the new has one in the rest.
            let (rest, effort) = (rest.filter(is_listed), self.bunches[bunch as usize].edges.len());
            if let Some(rest) = self.split(bunch, SplitBy::Splitter, Block::bottom, effort, rest)? {
                self.split(rest, SplitBy::Rest, Block::bottom, effort, None)?;
            }
        }
        marked.into_iter().for_each(|state| self.marks[state as usize].counter = NONE);
        Ok(())
    }

    /// Counts `edge` among those into the splitter, and no longer among those into its old constellation.
    fn recount(&mut self, edge: u32) {
        let mark = &mut self.marks[self.source[edge as usize] as usize];
        if mark.counter == NONE {
            mark.counter = self.free_counters.pop().unwrap_or(self.counters.len() as u32);
            if mark.counter as usize == self.counters.len() {
                self.counters.push(0);
            }
        }
        let old = mem::replace(&mut self.counter_of[edge as usize], mark.counter);
        self.counters[mark.counter as usize] += 1;
        self.counters[old as usize] -= 1;
        mark.has_rest = self.counters[old as usize] > 0;
        if !mark.has_rest {
            self.free_counters.push(old);
        }
    }

    /// Ends the exemption of the silent steps from `splitter` into the rest of its old constellation.
    fn lift_exemption(&mut self, splitter: u32) -> Result<(), Halt> {
        let states = self.states.range(self.blocks[splitter as usize].states());
        let mut edges = states.iter().flat_map(|&state| self.outgoing(state).zip(self.lts.leaving(state)));
        let exempt = edges.find_map(|(edge, step)| {
            let bunch = self.bunch_of[edge as usize];
            let leaves = self.block_of[step.target as usize] != splitter;
            (leaves && self.bunches[bunch as usize].listed == NONE).then_some(bunch)
        });
        let (Some(bunch), effort) = (exempt, states.len()) else { return Ok(()) };
        drop(edges);
        self.list(bunch);
        self.split(bunch, SplitBy::Other, Block::bottom, effort, None).map(drop)
    }

    /// Splits the block of each new bottom state until that has an edge in each of its bunches.
    fn stabilise(&mut self) -> Result<(), Halt> {
        while let Some(state) = self.unchecked.pop() {
            let block = self.block_of[state as usize];
            let present = if self.is_single(block) { usize::MAX } else { self.bring_bunches_forward(state)? };
            while self.block_of[state as usize] == block && !self.is_single(block) {
                let Some(&lacked) = self.blocks[block as usize].bunches[present..].last() else { break };
                self.split(lacked, SplitBy::Other, Block::unchecked, 0, None)?;
            }
            if self.block_of[state as usize] == block {
                let start = &mut self.blocks[block as usize].bounds[1];
                self.states.place(state, *start);
                *start += 1;
            } else {
                self.unchecked.push(state);
            }
        }
        Ok(())
    }

    /// Puts the bunches in which `state` has an edge first in its block's list, and says how many they are.
    fn bring_bunches_forward(&mut self, state: State) -> Result<usize, Halt> {
        let (edges, mut present) = (self.outgoing(state), 0);
        self.budget.charge_work(1 + edges.len())?;
        let list = &mut self.blocks[self.block_of[state as usize] as usize].bunches;
        for bunch in edges.map(|edge| self.bunch_of[edge as usize]) {
            let index = self.bunches[bunch as usize].listed;
            if index != NONE && index >= present {
                list.swap(index as usize, present as usize);
                self.bunches[list[index as usize] as usize].listed = index;
                self.bunches[bunch as usize].listed = present;
                present += 1;
            }
        }
        Ok(present as usize)
    }

    /// Splits the block of `bunch` into the states that reach one of its edges by inert steps, and the others.
    /// Only bottom states among the `candidates` can lack such an edge. Returns the part of `follow`, another
    /// bunch of the block, that belongs to the states which do reach one.
    ///
    /// Both parts are searched for, with more effort each time, so the cost is about that of the cheaper.
    fn split(
        &mut self,
        bunch: u32,
        by: SplitBy,
        candidates: fn(&Block) -> Range<u32>,
        effort: usize,
        follow: Option<u32>,
    ) -> Result<Option<u32>, Halt> {
        let (block, mut effort) = (self.bunches[bunch as usize].block, 2 * effort + 8);
        let (part, reaches) = loop {
            self.budget.charge_work(effort)?;
            if let Some(part) = self.avoiding(bunch, by, candidates(&self.blocks[block as usize]), effort) {
                break (part, false);
            } else if let Some(part) = self.reaching(bunch, effort) {
                break (part, true);
            }
            effort *= 2;
        };
        if part.is_empty() {
            return Ok(follow);
        }
        let (new, mut touched) = (self.move_states(block, &part), Vec::new());
        for &state in &part {
            self.budget.charge_work(self.outgoing(state).len())?;
            for edge in self.outgoing(state) {
                let is_exempt = self.bunches[self.bunch_of[edge as usize] as usize].listed == NONE;
                self.move_edge(edge, new, is_exempt, &mut touched);
            }
            self.cut_inert_steps(state, block, reaches);
        }
        let mut followed = follow.filter(|_| !reaches);
        for old in touched {
            let (rest, sibling) = self.close_bunch(old);
            if follow == Some(old) {
                followed = if reaches { Some(sibling) } else { rest };
            }
        }
        Ok(followed)
    }

    /// The states that reach `bunch`, unless they are more than half of the block or take more than `effort`.
    fn reaching(&mut self, bunch: u32, mut effort: usize) -> Option<Vec<State>> {
        self.searches += 1;
        let Bunch { ref edges, block, .. } = self.bunches[bunch as usize];
        let (half, mut visits) =
            (self.blocks[block as usize].states().len() / 2, mem::take(&mut self.visits));
        let (mut found, mut next) = (Vec::new(), 0);
        let mut visit = |state: State, found: &mut Vec<State>| {
            effort = effort.checked_sub(1)?;
            if self.block_of[state as usize] == block
                && mem::replace(&mut visits[state as usize].0, self.searches) != self.searches
            {
                found.push(state);
            }
            (found.len() <= half).then_some(())
        };
        let mut sources = self.edges.range(edges.clone()).iter().map(|&edge| self.source[edge as usize]);
        let mut is_whole = sources.try_for_each(|state| visit(state, &mut found));
        while let Some(&state) = is_whole.and(found.get(next)) {
            is_whole = self.silent_predecessors(state).try_for_each(|before| visit(before, &mut found));
            next += 1;
        }
        self.visits = visits;
        is_whole.map(|()| found)
    }

    /// As `reaching`, for the other states. One is among them if all its inert steps lead to such, and it has
    /// no edge in `bunch`.
    fn avoiding(
        &mut self,
        bunch: u32,
        by: SplitBy,
        candidates: Range<u32>,
        mut effort: usize,
    ) -> Option<Vec<State>> {
        self.searches += 1;
        let block = self.bunches[bunch as usize].block;
        let (half, mut visits) =
            (self.blocks[block as usize].states().len() / 2, mem::take(&mut self.visits));
        let (mut found, mut next) = (Vec::new(), 0);
        let mut visit = |state: State, by_inert_step: bool, found: &mut Vec<State>| {
            effort = effort.checked_sub(1)?;
            if self.block_of[state as usize] != block {
                return Some(());
            }
            let (search, left) = &mut visits[state as usize];
            if mem::replace(search, self.searches) != self.searches {
                *left = self.inert[state as usize];
            }
            *left -= u32::from(by_inert_step);
            if *left == 0 && !self.has_edge(state, bunch, by, &mut effort)? {
                found.push(state);
            }
            (found.len() <= half).then_some(())
        };
        let mut is_whole =
            self.states.range(candidates).iter().try_for_each(|&state| visit(state, false, &mut found));
        while let Some(&state) = is_whole.and(found.get(next)) {
            is_whole = self.silent_predecessors(state).try_for_each(|before| visit(before, true, &mut found));
            next += 1;
        }
        self.visits = visits;
        is_whole.map(|()| found)
    }

    /// `None` if the `effort` runs out first.
    fn has_edge(&self, state: State, bunch: u32, by: SplitBy, effort: &mut usize) -> Option<bool> {
        let mark = self.marks[state as usize];
        match by {
            SplitBy::Splitter => return Some(mark.counter != NONE),
            SplitBy::Rest if mark.counter != NONE => return Some(mark.has_rest),
            SplitBy::Rest | SplitBy::Other => {}
        }
        let (label, steps) = (self.bunches[bunch as usize].label, self.lts.leaving(state));
        let first = steps.partition_point(|step| step.label < label);
        for (edge, _) in
            self.outgoing(state).skip(first).zip(&steps[first..]).take_while(|it| it.1.label == label)
        {
            *effort = effort.checked_sub(1)?;
            if self.bunch_of[edge as usize] == bunch {
                return Some(true);
            }
        }
        Some(false)
    }

    /// Makes a new block of `part`, at the end of the range of `block`.
    fn move_states(&mut self, block: u32, part: &[State]) -> u32 {
        let (new, old) = (self.blocks.len() as u32, &mut self.blocks[block as usize]);
        if self.constellations[old.constellation as usize] == old.states() {
            self.pending.push(old.constellation);
        }
        let zone = |state: &State| {
            old.bounds[1..].partition_point(|&end| end <= self.states.position[*state as usize])
        };
        let mut zoned: Vec<_> = part.iter().map(|state| (zone(state), *state)).collect();
        // The last to move ends up first.
        zoned.sort_by_key(|&(zone, _)| std::cmp::Reverse(zone));
        let mut bounds = [old.bounds[3]; 4];
        for (zone, state) in zoned {
            for end in &mut old.bounds[zone + 1..] {
                *end -= 1;
                self.states.place(state, *end);
            }
            bounds[..=zone].fill(old.bounds[3]);
            self.block_of[state as usize] = new;
        }
        let constellation = old.constellation;
        self.blocks.push(Block { bounds, constellation, bunches: Vec::new() });
        new
    }

    /// `state` has left `block`. The silent steps between the two parts all start in the one that `reaches`.
    fn cut_inert_steps(&mut self, state: State, block: u32, reaches: bool) {
        let is_left = |other: &State| self.block_of[*other as usize] == block;
        let sources: Vec<_> = if reaches {
            let silent = self.lts.leaving(state).iter().take_while(|step| Some(step.label) == self.silent);
            silent.filter(|step| is_left(&step.target)).map(|_| state).collect()
        } else {
            self.silent_predecessors(state).filter(is_left).collect()
        };
        for source in sources {
            self.inert[source as usize] -= 1;
            if self.inert[source as usize] == 0 {
                let end = &mut self.blocks[self.block_of[source as usize] as usize].bounds[2];
                self.states.place(source, *end);
                *end += 1;
                self.unchecked.push(source);
            }
        }
    }

    /// Moves `edge` to the sibling of its bunch, which belongs to `block`. A bunch that gets a sibling is added to
    /// `touched`.
    fn move_edge(&mut self, edge: u32, block: u32, is_exempt: bool, touched: &mut Vec<u32>) {
        let old = self.bunch_of[edge as usize] as usize;
        if self.bunches[old].sibling == NONE {
            let Bunch { edges: Range { end, .. }, label, .. } = self.bunches[old];
            let bunch = Bunch { edges: end..end, block, label, listed: NONE, sibling: NONE };
            let sibling = self.free_bunches.pop().unwrap_or(self.bunches.len() as u32);
            match self.bunches.get_mut(sibling as usize) {
                Some(free) => *free = bunch,
                None => self.bunches.push(bunch),
            }
            if !is_exempt {
                self.list(sibling);
            }
            self.bunches[old].sibling = sibling;
            touched.push(old as u32);
        }
        let sibling = self.bunches[old].sibling;
        self.bunches[old].edges.end -= 1;
        self.bunches[sibling as usize].edges.start -= 1;
        self.edges.place(edge, self.bunches[old].edges.end);
        self.bunch_of[edge as usize] = sibling;
    }

    fn list(&mut self, id: u32) {
        let bunch = &mut self.bunches[id as usize];
        let list = &mut self.blocks[bunch.block as usize].bunches;
        bunch.listed = list.len() as u32;
        list.push(id);
    }

    /// Ends the moves out of a bunch. Returns the bunch, unless it is now empty and has been freed, and its sibling.
    fn close_bunch(&mut self, id: u32) -> (Option<u32>, u32) {
        let bunch = &mut self.bunches[id as usize];
        let (sibling, index) = (mem::replace(&mut bunch.sibling, NONE), bunch.listed);
        if !bunch.edges.is_empty() {
            return (Some(id), sibling);
        }
        if index != NONE {
            let list = &mut self.blocks[bunch.block as usize].bunches;
            list.swap_remove(index as usize);
            if let Some(&moved) = list.get(index as usize) {
                self.bunches[moved as usize].listed = index;
            }
        }
        self.free_bunches.push(id);
        (None, sibling)
    }
}
