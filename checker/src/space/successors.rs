//! The edges of a state.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use pivm_vm::Value;
use smallvec::SmallVec;

use super::StateSpace;
use super::template::{Name, Numbering, StateVector, Template};
use crate::Halt;
use crate::labels::{Label, Labels, NameSet};
use crate::lts::{Edge, State};
use crate::model::{ActionSite, Move, Part};

/// What the parts that take a step turn into. Their names are numbered as they occur, and fresh ones follow.
pub struct Rewrite {
    label: Label,
    parts: StateVector,
    /// The step has effects beyond those parts, and must be taken on the whole state.
    global: bool,
}

/// What closing the finished scopes has made of the successors of one state. Many summands can lead to the same.
type Closings = HashMap<StateVector, Option<StateVector>>;

/// A part's index, and that of one of its template's offers or moves.
type OfferIndex = (usize, usize);

/// A move, in terms of templates.
#[derive(Clone, Copy)]
enum Step {
    Alone(OfferIndex),
    Rendezvous(OfferIndex, OfferIndex),
    Output(OfferIndex),
    /// With the number of the message.
    Input(OfferIndex, u32),
}

impl Step {
    /// The indices of the parts that take it.
    fn movers(self) -> (usize, Option<usize>) {
        match self {
            Self::Rendezvous(send, receive) => (send.0, Some(receive.0)),
            Self::Alone(pick) | Self::Output(pick) | Self::Input(pick, _) => (pick.0, None),
        }
    }
}

impl StateSpace {
    /// Shows `visit` each send and receive of two different parts that can meet.
    pub(super) fn meetings(
        &self,
        parts: &[(&Template, &[u32])],
        mut visit: impl FnMut(OfferIndex, OfferIndex),
    ) {
        let resolve = |index: usize, name| {
            if let Name::Slot(slot) = name { Name::Slot(parts[index].1[slot as usize]) } else { name }
        };
        let (mut sends, mut receives) = (SmallVec::<[_; 32]>::new(), SmallVec::<[_; 32]>::new());
        for (index, (template, _)) in parts.iter().enumerate() {
            for (number, offer) in template.offers.iter().enumerate() {
                if offer.sends { &mut sends } else { &mut receives }.push((
                    resolve(index, offer.channel),
                    index as u32,
                    number as u32,
                ));
            }
        }
        if sends.is_empty() {
            return;
        }
        receives.sort_unstable();
        for &(channel, sender, send) in &sends {
            let here = receives[receives.partition_point(|receive| receive.0 < channel)..].iter();
            for &(_, receiver, receive) in
                here.take_while(|receive| receive.0 == channel).filter(|receive| receive.1 != sender)
            {
                let picks = [(sender as usize, send as usize), (receiver as usize, receive as usize)];
                let [ours, theirs] = picks.map(|(index, number)| &parts[index].0.offers[number]);
                let together = ours
                    .via
                    .zip(theirs.via)
                    .is_some_and(|(a, b)| resolve(picks[0].0, a) == resolve(picks[1].0, b));
                if !together && self.model.arities_match(ours.arity, theirs.arity) {
                    visit(picks[0], picks[1]);
                }
            }
        }
    }

    /// Whether some part waits for a tuple. Then the moves of a part depend on the others, and no template has them.
    fn has_search(&self, vector: &[u32]) -> bool {
        self.model.stateful && self.templates.parts(vector).any(|(template, _)| template.searches)
    }

    /// Adds the edges of `vector`, and says whether it can take a step without the environment.
    pub(super) fn successors(
        &mut self,
        vector: &[u32],
        known: NameSet,
        labels: &mut Labels,
        edges: &mut Vec<Edge>,
    ) -> Result<bool, Halt> {
        if self.has_search(vector) {
            let known =
                self.templates.parts(vector).fold(known, |known, (template, _)| known | template.known);
            let whole = self.decode(vector).0;
            self.model.check_searches(&whole)?;
            let moves_with_environment = self.moves_with_environment(&whole, known, labels)?;
            let is_active =
                moves_with_environment.iter().any(|step| !matches!(step, Move::Input(..) | Move::Output(..)));
            for step in moves_with_environment {
                let label = self.take_globally(vector, &whole, step, known, labels)?;
                edges.push(Edge { label, target: self.pack()? as u32 });
            }
            return Ok(is_active);
        }
        let steps = self.local_successors(vector, known, labels, edges)?;
        Ok(steps.iter().any(|step| matches!(step, Step::Alone(_) | Step::Rendezvous(..))))
    }

    /// The sites of a move that makes `edge` from `state`, if that is known without taking every move in the model.
    pub(super) fn sites_of(
        &mut self,
        state: State,
        edge: Edge,
        labels: &mut Labels,
    ) -> Result<Vec<ActionSite>, Halt> {
        let (vector, mut edges) = (self.vector(state), Vec::new());
        if self.has_search(&vector) {
            return Ok(Vec::new());
        }
        self.batch.clear();
        for (index, step) in self.local_successors(&vector, 0, labels, &mut edges)?.into_iter().enumerate() {
            if edges[index].label == edge.label
                && self.look_up(edges[index].target as usize)? == Ok(edge.target)
            {
                let pieces: Vec<_> = self.templates.split(&vector).collect();
                let step = self.concrete(step, &pieces, |_, like| like.clone(), |index| index);
                return Ok(step.sites().cloned().collect());
            }
        }
        Ok(Vec::new())
    }

    /// As `successors`, by rewriting only the parts that move. Returns the step of each edge.
    fn local_successors(
        &mut self,
        vector: &[u32],
        known: NameSet,
        labels: &mut Labels,
        edges: &mut Vec<Edge>,
    ) -> Result<Vec<Step>, Halt> {
        let parts: SmallVec<[_; 32]> = self.templates.parts(vector).collect();
        let known = parts.iter().fold(known, |known, (template, _)| known | template.known);
        let pieces: SmallVec<[_; 32]> = self.templates.split(vector).collect();
        // Equal parts are neighbours, and the second of two can do nothing new unless it meets the first.
        let repeats = |index: usize| {
            index > 0 && pieces[index][0] == pieces[index - 1][0] && pieces[index] == pieces[index - 1]
        };
        let mut steps = Vec::with_capacity(2 * parts.len());
        self.meetings(&parts, |send, receive| {
            let needed =
                |(index, _): OfferIndex, (other, _): OfferIndex| !repeats(index) || other + 1 == index;
            steps.extend(
                (needed(send, receive) && needed(receive, send)).then_some(Step::Rendezvous(send, receive)),
            );
        });
        for (index, (template, _)) in parts.iter().enumerate().filter(|&(index, _)| !repeats(index)) {
            steps.extend((0..template.moves.len()).map(|number| Step::Alone((index, number))));
            for (number, offer) in template.offers.iter().enumerate() {
                match offer.channel {
                    Name::Fixed(channel) if self.environment.uses(channel) && offer.sends => {
                        steps.push(Step::Output((index, number)))
                    }
                    Name::Fixed(channel) if self.environment.uses(channel) => {
                        let messages =
                            self.environment.inputs(channel, offer.arity, known, labels, &self.budget)?;
                        steps.extend(messages.map(|message| Step::Input((index, number), message)));
                    }
                    _ => {}
                }
            }
        }
        let fresh = parts.iter().flat_map(|(_, names)| *names).max().map_or(0, |most| most + 1);
        drop(parts);
        let (mut decoded, mut closings) = (None, Closings::new());
        for &step in &steps {
            let label = match self.rewrite(vector, &pieces, step, fresh, known, labels)? {
                Some(label) if !self.scoped || self.close_scopes(&mut closings)? => label,
                _ => {
                    let (whole, channels) = decoded.get_or_insert_with(|| self.decode(vector));
                    let step = self.concrete(step, &pieces, |name, _| channels[&name].clone(), |index| index);
                    self.take_globally(vector, whole, step, known, labels)?
                }
            };
            edges.push(Edge { label, target: self.pack()? as u32 });
        }
        Ok(steps)
    }

    /// Has the model take `step` on `whole`, the parts of `vector`, and leaves the state after it in `self.next`.
    fn take_globally(
        &mut self,
        vector: &[u32],
        whole: &[Part],
        mut step: Move,
        known: NameSet,
        labels: &mut Labels,
    ) -> Result<Label, Halt> {
        let parts = self.copy_for(&mut step, vector, whole);
        let (label, next, _) = self.step_whole(parts, &step, known, labels)?;
        self.next = self.encode(&next)?;
        Ok(label)
    }

    /// Closes each `try` and `;` that has finished in `self.next`. Says whether it could: if what follows one has an
    /// effect at once, that belongs to the step's label.
    fn close_scopes(&mut self, closings: &mut Closings) -> Result<bool, Halt> {
        if !self.has_finished_scope() {
            return Ok(true);
        }
        let closed = match closings.entry(std::mem::take(&mut self.next)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let mut parts = self.decode(entry.key()).0;
                let is_quiet = self.model.finish_step(&mut parts)?.lines.is_empty()
                    && !parts.iter().any(Part::is_global);
                entry.insert(is_quiet.then(|| self.encode(&parts)).transpose()?)
            }
        };
        self.next.extend(closed.iter().flatten());
        Ok(closed.is_some())
    }

    /// Whether a `try` in `self.next` is empty, or a `;` has nothing to wait for.
    fn has_finished_scope(&self) -> bool {
        let name = |names: &[u32], slot: Option<u32>| slot.map(|slot| names[slot as usize]);
        let wanted = self.templates.parts(&self.next).flat_map(|(template, names)| {
            [name(names, template.scope), name(names, template.part.blocked_join().and(template.join))]
        });
        let mut wanted: SmallVec<[_; 32]> = wanted.flatten().collect();
        wanted.sort_unstable();
        self.templates.parts(&self.next).any(|(template, names)| {
            name(names, template.id).is_some_and(|id| wanted.binary_search(&id).is_err())
        })
    }

    /// `step` as a move of inflated parts, among which `place` gives each piece's index.
    fn concrete(
        &self,
        step: Step,
        pieces: &[&[u32]],
        mut channel: impl FnMut(u32, &Value) -> Value,
        place: impl Fn(usize) -> usize,
    ) -> Move {
        let moved = |site: &ActionSite, index: usize| {
            let mut site = site.clone();
            site.path[0] = place(index) as u32;
            site
        };
        let mut offer = |(index, number): OfferIndex| {
            let template = &self.templates[pieces[index][0]];
            let channel = match template.offers[number].channel {
                Name::Slot(slot) => channel(pieces[index][1 + slot as usize], &template.slots[slot as usize]),
                Name::Fixed(fixed) => self.environment.channel(fixed).clone(),
            };
            (moved(&template.offers[number].site, index), channel)
        };
        match step {
            Step::Alone((index, number)) => {
                let mut step = self.templates[pieces[index][0]].moves[number].clone();
                step.sites_mut().into_iter().for_each(|site| *site = moved(site, index));
                step
            }
            Step::Rendezvous(send, receive) => {
                Move::Rendezvous { send: offer(send).0, receive: offer(receive).0, channel: offer(send).1 }
            }
            Step::Output(pick) => Move::Output(offer(pick).0, offer(pick).1),
            Step::Input(pick, message) => {
                Move::Input(offer(pick).0, offer(pick).1, self.environment.message(message).to_vec())
            }
        }
    }

    /// Has the model take `step` on its movers alone, whose private `names` are numbered in that order.
    fn take_locally(
        &mut self,
        pieces: &[&[u32]],
        step: Step,
        names: &[u32],
        known: NameSet,
        labels: &mut Labels,
    ) -> Result<Rewrite, Halt> {
        let (first, second) = step.movers();
        let mut channels = HashMap::<u32, Value>::new();
        let mut channel = |name, like: &Value| {
            channels.entry(name).or_insert_with(|| self.model.program.fresh_like(like)).clone()
        };
        let mut step = self.concrete(step, pieces, &mut channel, |index| usize::from(index != first));
        let movers: Vec<_> = (0..)
            .zip([first].into_iter().chain(second))
            .map(|(place, index)| self.mover(pieces[index], place, &mut step, &mut channel))
            .collect();
        let mut is_deferring = self.templates.has_wide;
        loop {
            let mut parts = movers.clone();
            let (transition, calls) = match is_deferring {
                true => self.model.deferring(|model| model.step_locally(&mut parts, &step)),
                false => (self.model.step_locally(&mut parts, &step), Vec::new()),
            };
            let (transition, mut after) = (transition?, StateVector::new());
            let (action, extruded) = self.action(&transition.kind, known, labels)?;
            if !extruded.0.is_empty() || self.model.needs_store() || parts.iter().any(Part::is_global) {
                return Ok(Rewrite { label: Label::TAU, parts: after, global: true });
            }
            let numbered = names
                .iter()
                .zip(0..)
                .filter_map(|(name, number)| Some((channels.get(name)?.address(), number)));
            let mut numbers = Numbering::new(numbered, names.len() as u32);
            parts.iter().try_for_each(|part| self.push_part(part, &mut numbers, &mut after))?;
            if self.push_calls(&calls, &mut numbers, &mut after, 0)? {
                let label = labels.intern(&self.label(action, &transition, &parts));
                return Ok(Rewrite { label, parts: after, global: false });
            }
            is_deferring = false;
        }
    }

    /// Leaves the state after `step` in `self.next`, unless the step is not a local one.
    fn rewrite(
        &mut self,
        vector: &[u32],
        pieces: &[&[u32]],
        step: Step,
        fresh: u32,
        known: NameSet,
        labels: &mut Labels,
    ) -> Result<Option<Label>, Halt> {
        let (kind, first, second, detail) = match step {
            Step::Alone(pick) => (0, pick, None, 0),
            Step::Rendezvous(send, receive) => (1, send, Some(receive.0), receive.1 as u32),
            Step::Output(pick) => (2, pick, None, 0),
            Step::Input(pick, message) => (3, pick, None, message),
        };
        // The movers, with their names numbered from 0. Those of one part are distinct.
        let mut names = SmallVec::<[u32; 16]>::from_slice(&pieces[first.0][1..]);
        let mut key = SmallVec::<[u32; 16]>::from_slice(&[kind, first.1 as u32, detail, pieces[first.0][0]]);
        if let Some(second) = second {
            key.push(pieces[second][0]);
            for name in &pieces[second][1..] {
                let shared = pieces[first.0][1..].iter().position(|own| own == name);
                key.push(shared.unwrap_or(names.len()) as u32);
                names.extend(shared.is_none().then_some(*name));
            }
        }
        let rewrite = match self.rewrites.get(&key[..]) {
            Some(rewrite) => rewrite,
            None => {
                let rewrite = self.take_locally(pieces, step, &names, known, labels)?;
                self.budget.charge_memory(4 * (key.len() + rewrite.parts.len()) + 128)?;
                self.rewrites.entry(key[..].into()).or_insert(rewrite)
            }
        };
        if rewrite.global {
            return Ok(None);
        }
        let extent = |index: usize| {
            let start = (pieces[index].as_ptr().addr() - vector.as_ptr().addr()) / size_of::<u32>();
            start..start + pieces[index].len()
        };
        let other = second.unwrap_or(first.0);
        let (low, high) = (extent(first.0.min(other)), extent(first.0.max(other)));
        self.next.clear();
        for kept in [0..low.start, low.end.min(high.start)..high.start, high.end..vector.len()] {
            self.next.extend_from_slice(&vector[kept]);
        }
        for part in self.templates.split(&rewrite.parts) {
            self.next.push(part[0]);
            self.next.extend(part[1..].iter().map(|&number| {
                names.get(number as usize).copied().unwrap_or_else(|| fresh + number - names.len() as u32)
            }));
        }
        Ok(Some(rewrite.label))
    }
}
