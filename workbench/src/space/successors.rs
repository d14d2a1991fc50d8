//! The edges of a state.

use hashbrown::HashMap;
use pivm_vm::Value;
use smallvec::SmallVec;

use super::Space;
use super::shape::{Flat, Name, Shape};
use crate::Halt;
use crate::labels::{Known, Label, Labels};
use crate::lts::Edge;
use crate::model::{Kind, Move, Site};

/// What the parts that take a step turn into. Their names are numbered as they occur, and fresh ones follow.
pub struct Rewrite {
    label: Label,
    parts: Flat,
    /// The step has effects beyond those parts, and must be taken on the whole state.
    global: bool,
}

/// A part's index, and that of one of its shape's offers or moves.
type Pick = (usize, usize);

/// A move, in terms of shapes.
#[derive(Clone, Copy)]
enum Step {
    Alone(Pick),
    Meet(Pick, Pick),
    Output(Pick),
    /// With the number of the message.
    Input(Pick, u32),
}

impl Space {
    /// Shows `visit` each send and receive of two different parts that can meet.
    pub(super) fn meetings(&self, parts: &[(&Shape, &[u32])], mut visit: impl FnMut(Pick, Pick)) {
        let resolve = |index: usize, name| {
            if let Name::Slot(slot) = name { Name::Slot(parts[index].1[slot as usize]) } else { name }
        };
        let (mut sends, mut receives) = (SmallVec::<[_; 32]>::new(), SmallVec::<[_; 32]>::new());
        for (index, (shape, _)) in parts.iter().enumerate() {
            for (number, offer) in shape.offers.iter().enumerate() {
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
                if !together && self.model.fit(ours.arity, theirs.arity) {
                    visit(picks[0], picks[1]);
                }
            }
        }
    }

    /// Adds the edges of `flat`, and says whether it can take a step without the environment.
    pub(super) fn successors(
        &mut self,
        flat: &[u32],
        known: Known,
        labels: &mut Labels,
        edges: &mut Vec<Edge>,
    ) -> Result<bool, Halt> {
        let parts: SmallVec<[_; 32]> = self.shapes.parts(flat).collect();
        let known = parts.iter().fold(known, |known, (shape, _)| known | shape.known);
        if self.model.stateful {
            drop(parts);
            let whole = self.inflate(flat).0;
            self.model.check_searches(&whole)?;
            let menu = self.menu(&whole, known, labels)?;
            for step in &menu {
                let (label, next, _) = self.step_whole(whole.clone(), step, known, labels)?;
                self.next = self.flatten(&next)?;
                edges.push(Edge { label, target: self.pack()? as u32 });
            }
            return Ok(menu.iter().any(|step| !matches!(step, Move::Input(..) | Move::Output(..))));
        }
        let pieces: SmallVec<[_; 32]> = self.shapes.split(flat).collect();
        // Equal parts are neighbours, and the second of two can do nothing new unless it meets the first.
        let repeats = |index: usize| {
            index > 0 && pieces[index][0] == pieces[index - 1][0] && pieces[index] == pieces[index - 1]
        };
        let mut steps = Vec::with_capacity(2 * parts.len());
        self.meetings(&parts, |send, receive| {
            let needed = |(index, _): Pick, (other, _): Pick| !repeats(index) || other + 1 == index;
            steps.extend(
                (needed(send, receive) && needed(receive, send)).then_some(Step::Meet(send, receive)),
            );
        });
        for (index, (shape, _)) in parts.iter().enumerate().filter(|&(index, _)| !repeats(index)) {
            steps.extend((0..shape.moves.len()).map(|number| Step::Alone((index, number))));
            for (number, offer) in shape.offers.iter().enumerate() {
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
        let is_active = steps.iter().any(|step| matches!(step, Step::Alone(_) | Step::Meet(..)));
        drop(parts);
        for step in steps {
            let label = match self.rewrite(flat, &pieces, step, fresh, known, labels)? {
                Some(label) if !self.scoped || !self.has_finished_scope() => label,
                _ => {
                    let (whole, channels) = self.inflate(flat);
                    let step = self.concrete(step, &pieces, &channels, |index| index);
                    let (label, next, _) = self.step_whole(whole, &step, known, labels)?;
                    self.next = self.flatten(&next)?;
                    label
                }
            };
            edges.push(Edge { label, target: self.pack()? as u32 });
        }
        Ok(is_active)
    }

    /// Whether a `try` in `self.next` is empty, or a `;` has nothing to wait for.
    fn has_finished_scope(&self) -> bool {
        let name = |names: &[u32], slot: Option<u32>| slot.map(|slot| names[slot as usize]);
        let wanted = self.shapes.parts(&self.next).flat_map(|(shape, names)| {
            [name(names, shape.scope), name(names, shape.part.holds().and(shape.join))]
        });
        let mut wanted: SmallVec<[_; 32]> = wanted.flatten().collect();
        wanted.sort_unstable();
        self.shapes
            .parts(&self.next)
            .any(|(shape, names)| name(names, shape.id).is_some_and(|id| wanted.binary_search(&id).is_err()))
    }

    /// `step` as a move of inflated parts, among which `place` gives each piece's index.
    fn concrete(
        &self,
        step: Step,
        pieces: &[&[u32]],
        channels: &HashMap<u32, Value>,
        place: impl Fn(usize) -> usize,
    ) -> Move {
        let moved = |site: &Site, index: usize| {
            let mut site = site.clone();
            site.path[0] = place(index) as u32;
            site
        };
        let offer = |(index, number): Pick| {
            let offer = &self.shapes[pieces[index][0]].offers[number];
            let channel = match offer.channel {
                Name::Slot(slot) => &channels[&pieces[index][1 + slot as usize]],
                Name::Fixed(fixed) => self.environment.channel(fixed),
            };
            (moved(&offer.site, index), channel.clone())
        };
        match step {
            Step::Alone((index, number)) => {
                let mut step = self.shapes[pieces[index][0]].moves[number].clone();
                step.sites_mut().into_iter().for_each(|site| *site = moved(site, index));
                step
            }
            Step::Meet(send, receive) => {
                Move::Meet { send: offer(send).0, receive: offer(receive).0, channel: offer(send).1 }
            }
            Step::Output(pick) => Move::Output(offer(pick).0, offer(pick).1),
            Step::Input(pick, message) => {
                Move::Input(offer(pick).0, offer(pick).1, self.environment.message(message).to_vec())
            }
        }
    }

    /// Leaves the state after `step` in `self.next`, unless the step is not a local one.
    fn rewrite(
        &mut self,
        flat: &[u32],
        pieces: &[&[u32]],
        step: Step,
        fresh: u32,
        known: Known,
        labels: &mut Labels,
    ) -> Result<Option<Label>, Halt> {
        let (kind, first, second, detail) = match step {
            Step::Alone(pick) => (0, pick, None, 0),
            Step::Meet(send, receive) => (1, send, Some(receive.0), receive.1 as u32),
            Step::Output(pick) => (2, pick, None, 0),
            Step::Input(pick, message) => (3, pick, None, message),
        };
        // The movers, with their names numbered from 0. Those of one part are distinct.
        let mut names = SmallVec::<[u32; 16]>::from_slice(&pieces[first.0][1..]);
        let mut key = SmallVec::<[u32; 16]>::from_slice(&[kind, first.1 as u32, detail, pieces[first.0][0]]);
        if let Some(second) = second {
            key.push(pieces[second][0]);
            for name in &pieces[second][1..] {
                key.push(
                    names
                        .iter()
                        .position(|own| own == name)
                        .unwrap_or_else(|| (names.len(), names.push(*name)).0) as u32,
                );
            }
        }
        let rewrite = match self.rewrites.get(&key[..]) {
            Some(rewrite) => rewrite,
            None => {
                let movers: Flat = pieces[first.0]
                    .iter()
                    .chain(second.into_iter().flat_map(|second| pieces[second]))
                    .copied()
                    .collect();
                let (mut parts, channels) = self.inflate(&movers);
                let step = self.concrete(step, pieces, &channels, |index| usize::from(index != first.0));
                let event = self.model.step_locally(&mut parts, &step)?;
                let mut numbers = names
                    .iter()
                    .enumerate()
                    .map(|(number, name)| (channels[name].address(), number as u32))
                    .collect();
                let mut after = Flat::new();
                parts.iter().try_for_each(|part| self.push_part(part, &mut numbers, &mut after))?;
                let (action, extruded) = self.action(&event.act, known, labels)?;

                let global = !extruded.is_empty()
                    || parts
                        .iter()
                        .any(|part| matches!(part.kind, Kind::Ended(_) | Kind::Failing { thrown: true, .. }));
                let label =
                    if global { Label::TAU } else { labels.intern(&self.label(action, &event, &parts)) };
                self.budget.keep(4 * (key.len() + after.len()) + 128)?;
                self.rewrites.entry(key[..].into()).or_insert(Rewrite { label, parts: after, global })
            }
        };
        if rewrite.global {
            return Ok(None);
        }
        let extent = |index: usize| {
            let start = (pieces[index].as_ptr().addr() - flat.as_ptr().addr()) / size_of::<u32>();
            start..start + pieces[index].len()
        };
        let other = second.unwrap_or(first.0);
        let (low, high) = (extent(first.0.min(other)), extent(first.0.max(other)));
        self.next.clear();
        for kept in [0..low.start, low.end.min(high.start)..high.start, high.end..flat.len()] {
            self.next.extend_from_slice(&flat[kept]);
        }
        for part in self.shapes.split(&rewrite.parts) {
            self.next.push(part[0]);
            self.next.extend(part[1..].iter().map(|&number| {
                names.get(number as usize).copied().unwrap_or_else(|| fresh + number - names.len() as u32)
            }));
        }
        Ok(Some(rewrite.label))
    }
}
