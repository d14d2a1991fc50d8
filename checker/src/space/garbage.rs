//! Parts that can never move again. As in the machine's collector, daemons go silently, and any other leaves a
//! ghost: it makes the end a deadlock, and keeps a `;` waiting until a `try` cancels it.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::Space;
use super::shape::{Flat, Name, Numbers, Offer, Shape};
use crate::Halt;
use crate::model::{Kind, Part, shorten_routes};

impl Space {
    /// Which parts `is_root` ones can wake, directly or not, and which names those hold.
    fn mark(&self, parts: &[(&Shape, &[u32])], is_root: impl Fn(usize) -> bool) -> (Vec<bool>, Vec<bool>) {
        let mut later = Vec::with_capacity(parts.len());
        later.extend((0..parts.len()).filter(|&index| is_root(index)));
        let mut live = vec![false; parts.len()];
        later.iter().for_each(|&index| live[index] = true);
        let mut waits = Vec::<(u32, usize)>::with_capacity(parts.len());
        for (index, (shape, names)) in parts.iter().enumerate().filter(|&(index, _)| !live[index]) {
            waits.extend(shape.waits.iter().map(|&slot| (names[slot as usize], index)));
        }
        waits.sort_unstable();
        let mut held =
            vec![
                false;
                parts.iter().flat_map(|(_, names)| *names).max().map_or(0, |&most| most as usize + 1)
            ];
        while let Some(index) = later.pop() {
            for &name in
                parts[index].1.iter().filter(|&&name| !std::mem::replace(&mut held[name as usize], true))
            {
                let waiters = waits[waits.partition_point(|wait| wait.0 < name)..]
                    .iter()
                    .take_while(|wait| wait.0 == name);
                later.extend(
                    waiters.map(|wait| wait.1).filter(|&waiter| !std::mem::replace(&mut live[waiter], true)),
                );
            }
        }
        (live, held)
    }

    /// Whether a run that can take no step in `flat` has deadlocked.
    pub(super) fn is_deadlock(&self, flat: &[u32]) -> bool {
        // Port families and spaces lead from part to part in ways that shapes do not record.
        if self.model.stateful {
            return self.model.is_deadlock(&self.inflate(flat).0, |channel| self.is_free(channel));
        }
        let is_known =
            |offer: &Offer| matches!(offer.channel, Name::Fixed(index) if self.environment.knows(index));
        let is_open = |shape: &Shape| shape.offers.iter().any(is_known);
        if self.shapes.parts(flat).all(|(shape, _)| !shape.counts || is_open(shape)) {
            return false;
        }
        let parts: Vec<_> = self.shapes.parts(flat).collect();
        let (open, _) = self.mark(&parts, |index| is_open(parts[index].0));
        parts.iter().zip(open).any(|((shape, _), open)| shape.counts && !open)
    }

    /// A quick proof that `self.next` has no garbage, for a state whose names fit the bits of a word.
    fn is_plainly_alive(&self) -> bool {
        // For each part that is in doubt, the names that it waits on and those that it holds.
        let (mut doubtful, mut held) = (SmallVec::<[(u64, u64); 32]>::new(), 0);
        for (shape, names) in self.shapes.parts(&self.next) {
            if names.iter().any(|&name| name >= u64::BITS) {
                return false;
            }
            let holds = names.iter().fold(0, |all, name| all | 1 << name);
            match shape.lively {
                true => held |= holds,
                false => doubtful
                    .push((shape.waits.iter().fold(0, |all, &slot| all | 1 << names[slot as usize]), holds)),
            }
        }
        let (mut doubtful, mut progress) = (&mut doubtful[..], true);
        while std::mem::take(&mut progress) {
            for index in (0..doubtful.len()).rev() {
                if doubtful[index].0 & held != 0 {
                    (held, progress) = (held | doubtful[index].1, true);
                    let last = doubtful.len() - 1;
                    doubtful.swap(index, last);
                    doubtful = &mut doubtful[..last];
                }
            }
        }
        doubtful.is_empty()
    }

    /// Takes the garbage out of `self.next`, and says whether that changed it.
    pub(super) fn collect(&mut self) -> Result<bool, Halt> {
        let mut changed = self.drop_stuck_parts()?;
        // Each of the two can leave more for the other.
        while self.drop_idle_hops()? {
            changed = true;
            if !self.drop_stuck_parts()? {
                break;
            }
        }
        Ok(changed)
    }

    fn drop_idle_hops(&mut self) -> Result<bool, Halt> {
        if !self.routed || !self.shapes.parts(&self.next).any(|(shape, _)| shape.long_route) {
            return Ok(false);
        }
        let mut parts = self.inflate(&self.next).0;
        self.budget.work(self.next.len())?;
        let is_shorter = shorten_routes(&mut parts);
        if is_shorter {
            self.next = self.flatten(&parts)?;
        }
        Ok(is_shorter)
    }

    fn drop_stuck_parts(&mut self) -> Result<bool, Halt> {
        if self.is_plainly_alive() {
            return Ok(false);
        }
        let parts: Vec<_> = self.shapes.parts(&self.next).collect();
        let mut moving = vec![false; parts.len()];
        self.meetings(&parts, |(send, _), (receive, _)| (moving[send], moving[receive]) = (true, true));
        let (live, held) = self.mark(&parts, |index| moving[index] || parts[index].0.lively);
        if live.iter().all(|&live| live) {
            return Ok(false);
        }
        let place = |(shape, names): (&Shape, &[u32])| {
            [shape.scope, shape.join, shape.id].map(|slot| slot.map(|slot| names[slot as usize]))
        };
        let dead = || parts.iter().zip(&live).filter(|(_, live)| !**live).map(|(&part, _)| part);
        let scopes: HashMap<_, _> =
            dead().map(place).filter_map(|[scope, join, id]| Some((id?, [scope, join]))).collect();
        // The nearest `try`, or `;`, that is still alive.
        let outwards = |name: Option<u32>, which: usize| {
            std::iter::successors(name, |name| scopes.get(name)?[which]).find(|&name| held[name as usize])
        };
        let mut ghosts: Vec<_> = (dead().filter(|(shape, _)| shape.id.is_none()))
            .map(|part| (outwards(place(part)[0], 0), outwards(place(part)[1], 1), part.0.counts))
            .filter(|&(_, join, counts)| counts || join.is_some())
            .collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        let mut flat: Flat = self
            .shapes
            .split(&self.next)
            .zip(&live)
            .filter(|(_, live)| **live)
            .flat_map(|(part, _)| part)
            .copied()
            .collect();
        for (scope, join, counts) in ghosts {
            let [scope, join] =
                [scope, join].map(|name| name.map(|name| (self.model.probe.context().new_channel(), name)));
            let mut names =
                Numbers::new(scope.iter().chain(&join).map(|(channel, name)| (channel.address(), *name)), 0);
            let [scope, join] = [scope, join].map(|name| name.map(|(channel, _)| channel));
            self.push_part(
                &Part { scope, join, ..Part::bare(Kind::Ghost { counts }) },
                &mut names,
                &mut flat,
            )?;
        }
        self.next = flat;
        Ok(true)
    }
}
