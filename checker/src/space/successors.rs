//! The edges of a state.

use std::convert::identity;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use pivm_vm::Value;
use smallvec::SmallVec;

use super::template::{Name, Numbering, StateVector, Template, first_unused_name};
use super::{Lookup, StateSpace};
use crate::Halt;
use crate::labels::{Label, Labels, NameSet};
use crate::lts::{Edge, State};
use crate::model::{ActionSite, Move, Offer, Part};

/// The memoised result of a step: the parts that replace those that move. Names are numbered by first occurrence in
/// the movers, and fresh names follow.
pub struct Rewrite {
    label: Label,
    parts: StateVector,
    /// The step has effects beyond those parts, and must be taken on the whole state.
    global: bool,
}

/// A cache, for the successors of one state, of the result of closing finished scopes. Many summands can lead to the
/// same successor.
type ClosedScopes = HashMap<StateVector, Option<StateVector>>;

/// A part's index, and that of one of its template's offers or moves.
type ActionIndex = (usize, usize);

/// A move, in terms of templates.
#[derive(Clone, Copy)]
enum TemplateMove {
    Internal(ActionIndex),
    Rendezvous(ActionIndex, ActionIndex),
    Output(ActionIndex),
    /// With the number of the message.
    Input(ActionIndex, u32),
}

impl TemplateMove {
    /// The indices of the parts that take it.
    fn movers(self) -> (usize, Option<usize>) {
        match self {
            Self::Rendezvous(send, receive) => (send.0, Some(receive.0)),
            Self::Internal(pick) | Self::Output(pick) | Self::Input(pick, _) => (pick.0, None),
        }
    }
}

impl StateSpace {
    /// Visits each pair of a send and a receive, in different parts, that can synchronise.
    pub(super) fn for_each_rendezvous(
        &self,
        parts: &[(&Template, &[u32])],
        mut visit: impl FnMut(ActionIndex, ActionIndex),
    ) {
        let resolve = |index: usize, name| {
            if let Name::Slot(slot) = name { Name::Slot(parts[index].1[slot as usize]) } else { name }
        };
        let (mut sends, mut receives) = (SmallVec::<[_; 32]>::new(), SmallVec::<[_; 32]>::new());
        for (index, (template, _)) in parts.iter().enumerate() {
            for (number, offer) in template.offers.iter().enumerate() {
                let entry = (resolve(index, offer.channel), index as u32, number as u32);
                if offer.sends { sends.push(entry) } else { receives.push(entry) }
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
                let via = |offer: &Offer<Name>, index| offer.via.map(|via| resolve(index, via));
                let same_via = ours.via.is_some() && via(ours, picks[0].0) == via(theirs, picks[1].0);
                if !same_via && self.model.arities_match(ours.arity, theirs.arity) {
                    visit(picks[0], picks[1]);
                }
            }
        }
    }

    /// Whether some part waits for a tuple. Its moves then depend on other parts, so its template lacks them.
    fn has_search(&self, vector: &[u32]) -> bool {
        self.model.stateful && self.templates.parts(vector).any(|(template, _)| template.searches)
    }

    /// Adds the edges of `vector`. Returns whether it has an internal move.
    pub(super) fn successors(
        &mut self,
        vector: &[u32],
        known: NameSet,
        labels: &mut Labels,
        edges: &mut Vec<Edge>,
    ) -> Result<bool, Halt> {
        if self.has_search(vector) {
            let known = self.templates.parts(vector).fold(known, |known, (it, _)| known | it.known);
            let whole = self.decode(vector).0;
            self.model.check_searches(&whole)?;
            let moves = self.open_moves(&whole, known, labels)?;
            let is_active = moves.iter().any(|step| !matches!(step, Move::Input(..) | Move::Output(..)));
            for step in moves {
                let label = self.take_globally(vector, &whole, step, known, labels)?;
                edges.push(Edge { label, target: self.pack()? as u32 });
            }
            return Ok(is_active);
        }
        let steps = self.local_successors(vector, known, labels, edges)?;
        Ok(steps.iter().any(|step| matches!(step, TemplateMove::Internal(_) | TemplateMove::Rendezvous(..))))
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
                && self.look_up(edges[index].target as usize)? == Lookup::Found(edge.target)
            {
                let segments: Vec<_> = self.templates.split(&vector).collect();
                let step = self.concrete(step, &segments, |_, like| like.clone(), identity);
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
    ) -> Result<Vec<TemplateMove>, Halt> {
        let parts: SmallVec<[_; 32]> = self.templates.parts(vector).collect();
        let known = parts.iter().fold(known, |known, (template, _)| known | template.known);
        let segments: SmallVec<[_; 32]> = self.templates.split(vector).collect();
        // Equal parts are adjacent, and the second of two adds no successor except by a rendezvous with the first.
        let same = |a: &[u32], b: &[u32]| a[0] == b[0] && a == b;
        let repeats = |index: usize| index > 0 && same(segments[index], segments[index - 1]);
        let mut steps = Vec::with_capacity(2 * parts.len());
        self.for_each_rendezvous(&parts, |send, receive| {
            let needed = |index, other| !repeats(index) || other + 1 == index;
            if needed(send.0, receive.0) && needed(receive.0, send.0) {
                steps.push(TemplateMove::Rendezvous(send, receive));
            }
        });
        for (index, (template, _)) in parts.iter().enumerate().filter(|&(index, _)| !repeats(index)) {
            steps.extend((0..template.moves.len()).map(|number| TemplateMove::Internal((index, number))));
            for (number, offer) in template.offers.iter().enumerate() {
                match offer.channel {
                    Name::Fixed(channel) if self.environment.uses(channel) && offer.sends => {
                        steps.push(TemplateMove::Output((index, number)))
                    }
                    Name::Fixed(channel) if self.environment.uses(channel) => {
                        let messages =
                            self.environment.inputs(channel, offer.arity, known, labels, &self.budget)?;
                        steps.extend(messages.map(|message| TemplateMove::Input((index, number), message)));
                    }
                    _ => {}
                }
            }
        }
        let fresh = first_unused_name(&parts);
        drop(parts);
        let (mut decoded, mut closed_scopes) = (None, ClosedScopes::new());
        for &step in &steps {
            let label = match self.rewrite(vector, &segments, step, fresh, known, labels)? {
                Some(label) if !self.scoped || self.close_scopes(&mut closed_scopes)? => label,
                _ => {
                    let (whole, channels) = decoded.get_or_insert_with(|| self.decode(vector));
                    let step = self.concrete(step, &segments, |name, _| channels[&name].clone(), identity);
                    self.take_globally(vector, whole, step, known, labels)?
                }
            };
            edges.push(Edge { label, target: self.pack()? as u32 });
        }
        Ok(steps)
    }

    /// Takes `step` in the model on `whole`, the parts of `vector`, and leaves the successor in `self.next`.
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

    /// Closes each finished `try` and `;` in `self.next`. Returns `false` if a continuation has an immediate effect,
    /// since that belongs in the step's label.
    fn close_scopes(&mut self, closed_scopes: &mut ClosedScopes) -> Result<bool, Halt> {
        if !self.has_finished_scope() {
            return Ok(true);
        }
        let closed = match closed_scopes.entry(std::mem::take(&mut self.next)) {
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

    /// `step` as a move of decoded parts. `place` maps a segment's index to its part's.
    fn concrete(
        &self,
        step: TemplateMove,
        segments: &[&[u32]],
        mut channel: impl FnMut(u32, &Value) -> Value,
        place: impl Fn(usize) -> usize,
    ) -> Move {
        let moved = |site: &ActionSite, index: usize| {
            let mut site = site.clone();
            site.path[0] = place(index) as u32;
            site
        };
        let mut offer = |(index, number): ActionIndex| {
            let (template, names) = (&self.templates[segments[index][0]], &segments[index][1..]);
            let channel = match template.offers[number].channel {
                Name::Slot(slot) => channel(names[slot as usize], &template.slots[slot as usize]),
                Name::Fixed(fixed) => self.environment.channel(fixed).clone(),
            };
            (moved(&template.offers[number].site, index), channel)
        };
        match step {
            TemplateMove::Internal((index, number)) => {
                let mut step = self.templates[segments[index][0]].moves[number].clone();
                step.sites_mut().into_iter().for_each(|site| *site = moved(site, index));
                step
            }
            TemplateMove::Rendezvous(send, receive) => {
                Move::Rendezvous { send: offer(send).0, receive: offer(receive).0, channel: offer(send).1 }
            }
            TemplateMove::Output(pick) => Move::Output(offer(pick).0, offer(pick).1),
            TemplateMove::Input(pick, message) => {
                Move::Input(offer(pick).0, offer(pick).1, self.environment.message(message).to_vec())
            }
        }
    }

    /// Takes `step` in the model on its movers alone, whose private `names` are numbered in that order.
    fn take_locally(
        &mut self,
        segments: &[&[u32]],
        step: TemplateMove,
        names: &[u32],
        known: NameSet,
        labels: &mut Labels,
    ) -> Result<Rewrite, Halt> {
        let (first, second) = step.movers();
        let mut channels = HashMap::<u32, Value>::new();
        let mut channel = |name, like: &Value| {
            channels.entry(name).or_insert_with(|| self.model.program.fresh_like(like)).clone()
        };
        let mut step = self.concrete(step, segments, &mut channel, |index| usize::from(index != first));
        let mover =
            |(place, index): (u32, usize)| self.mover(segments[index], place, &mut step, &mut channel);
        let movers: Vec<_> = (0..).zip([first].into_iter().chain(second)).map(mover).collect();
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
            let numbered = |(name, number)| Some((channels.get(name)?.address(), number));
            let mut numbers = Numbering::new(names.iter().zip(0..).filter_map(numbered), names.len() as u32);
            parts.iter().try_for_each(|part| self.push_part(part, &mut numbers, &mut after))?;
            if self.push_calls(&calls, &mut numbers, &mut after, 0)? {
                let label = labels.intern(&self.label(action, &transition, &parts));
                return Ok(Rewrite { label, parts: after, global: false });
            }
            is_deferring = false;
        }
    }

    /// Leaves the successor in `self.next`, by the memoised rewrite for `step`. `None` if the step is not local.
    fn rewrite(
        &mut self,
        vector: &[u32],
        segments: &[&[u32]],
        step: TemplateMove,
        fresh: u32,
        known: NameSet,
        labels: &mut Labels,
    ) -> Result<Option<Label>, Halt> {
        let (kind, first, second, detail) = match step {
            TemplateMove::Internal(pick) => (0, pick, None, 0),
            TemplateMove::Rendezvous(send, receive) => (1, send, Some(receive.0), receive.1 as u32),
            TemplateMove::Output(pick) => (2, pick, None, 0),
            TemplateMove::Input(pick, message) => (3, pick, None, message),
        };
        // The movers, with their names numbered from 0. Those of one part are distinct.
        let mut names = SmallVec::<[u32; 16]>::from_slice(&segments[first.0][1..]);
        let mut key =
            SmallVec::<[u32; 16]>::from_slice(&[kind, first.1 as u32, detail, segments[first.0][0]]);
        if let Some(second) = second {
            key.push(segments[second][0]);
            for name in &segments[second][1..] {
                let shared = segments[first.0][1..].iter().position(|own| own == name);
                key.push(shared.unwrap_or(names.len()) as u32);
                if shared.is_none() {
                    names.push(*name);
                }
            }
        }
        let rewrite = match self.rewrites.get(&key[..]) {
            Some(rewrite) => rewrite,
            None => {
                let rewrite = self.take_locally(segments, step, &names, known, labels)?;
                self.budget.charge_memory(4 * (key.len() + rewrite.parts.len()) + 128)?;
                self.rewrites.entry(key[..].into()).or_insert(rewrite)
            }
        };
        if rewrite.global {
            return Ok(None);
        }
        let extent = |index: usize| {
            let start = (segments[index].as_ptr().addr() - vector.as_ptr().addr()) / size_of::<u32>();
            start..start + segments[index].len()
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
