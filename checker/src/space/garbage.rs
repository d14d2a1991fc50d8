//! Parts that can never move again. As in the machine's collector, daemons go silently, and any other leaves a
//! ghost: it makes the end a deadlock, and keeps a `;` waiting until a `try` cancels it.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::StateSpace;
use super::template::{Name, Numbering, StateVector, Template, TemplateOffer};
use crate::Halt;
use crate::model::{Part, PartKind, shorten_routes};

impl StateSpace {
    /// Which parts `is_root` ones can wake, directly or not, and which names those hold.
    fn mark(&self, parts: &[(&Template, &[u32])], is_root: impl Fn(usize) -> bool) -> (Vec<bool>, Vec<bool>) {
        let mut worklist = Vec::with_capacity(parts.len());
        worklist.extend((0..parts.len()).filter(|&index| is_root(index)));
        let mut live = vec![false; parts.len()];
        worklist.iter().for_each(|&index| live[index] = true);
        let mut waits = Vec::<(u32, usize)>::with_capacity(parts.len());
        for (index, (template, names)) in parts.iter().enumerate().filter(|&(index, _)| !live[index]) {
            waits.extend(template.waits.iter().map(|&slot| (names[slot as usize], index)));
        }
        waits.sort_unstable();
        let mut held =
            vec![
                false;
                parts.iter().flat_map(|(_, names)| *names).max().map_or(0, |&most| most as usize + 1)
            ];
        while let Some(index) = worklist.pop() {
            for &name in
                parts[index].1.iter().filter(|&&name| !std::mem::replace(&mut held[name as usize], true))
            {
                let waiters = waits[waits.partition_point(|wait| wait.0 < name)..]
                    .iter()
                    .take_while(|wait| wait.0 == name);
                worklist.extend(
                    waiters.map(|wait| wait.1).filter(|&waiter| !std::mem::replace(&mut live[waiter], true)),
                );
            }
        }
        (live, held)
    }

    /// Whether a run that can take no step in `vector` has deadlocked.
    pub(super) fn is_deadlock(&self, vector: &[u32]) -> bool {
        // Port families and spaces lead from part to part in ways that templates do not record.
        if self.model.stateful {
            return self.model.is_deadlock(&self.decode(vector).0, |channel| self.is_free(channel));
        }
        let is_known = |offer: &TemplateOffer| matches!(offer.channel, Name::Fixed(index) if self.environment.knows(index));
        let is_open = |template: &Template| template.offers.iter().any(is_known);
        if self.templates.parts(vector).all(|(template, _)| !template.can_deadlock || is_open(template)) {
            return false;
        }
        let parts: Vec<_> = self.templates.parts(vector).collect();
        let (open, _) = self.mark(&parts, |index| is_open(parts[index].0));
        parts.iter().zip(open).any(|((template, _), open)| template.can_deadlock && !open)
    }

    /// A quick proof that `self.next` has no garbage, for a state whose names fit the bits of a word.
    fn is_plainly_alive(&self) -> bool {
        // For each part that is in doubt, the names that it waits on and those that it holds.
        let (mut doubtful, mut held) = (SmallVec::<[(u64, u64); 32]>::new(), 0);
        for (template, names) in self.templates.parts(&self.next) {
            if names.iter().any(|&name| name >= u64::BITS) {
                return false;
            }
            let holds = names.iter().fold(0, |all, name| all | 1 << name);
            match template.is_root {
                true => held |= holds,
                false => doubtful.push((
                    template.waits.iter().fold(0, |all, &slot| all | 1 << names[slot as usize]),
                    holds,
                )),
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
        if !self.routed || !self.templates.parts(&self.next).any(|(template, _)| template.long_route) {
            return Ok(false);
        }
        let mut parts = self.decode(&self.next).0;
        self.budget.charge_work(self.next.len())?;
        let is_shorter = shorten_routes(&mut parts);
        if is_shorter {
            self.next = self.encode(&parts)?;
        }
        Ok(is_shorter)
    }

    fn drop_stuck_parts(&mut self) -> Result<bool, Halt> {
        if self.is_plainly_alive() {
            return Ok(false);
        }
        let parts: Vec<_> = self.templates.parts(&self.next).collect();
        let mut moving = vec![false; parts.len()];
        self.meetings(&parts, |(send, _), (receive, _)| (moving[send], moving[receive]) = (true, true));
        let (live, held) = self.mark(&parts, |index| moving[index] || parts[index].0.is_root);
        if live.iter().all(|&live| live) {
            return Ok(false);
        }
        let place = |(template, names): (&Template, &[u32])| {
            [template.scope, template.join, template.id].map(|slot| slot.map(|slot| names[slot as usize]))
        };
        let dead = || parts.iter().zip(&live).filter(|(_, live)| !**live).map(|(&part, _)| part);
        let scopes: HashMap<_, _> =
            dead().map(place).filter_map(|[scope, join, id]| Some((id?, [scope, join]))).collect();
        // The nearest `try`, or `;`, that is still alive.
        let outwards = |name: Option<u32>, which: usize| {
            std::iter::successors(name, |name| scopes.get(name)?[which]).find(|&name| held[name as usize])
        };
        let mut leaked: Vec<_> = (dead().filter(|(template, _)| template.id.is_none()))
            .map(|part| (outwards(place(part)[0], 0), outwards(place(part)[1], 1), part.0.can_deadlock))
            .filter(|&(_, join, can_deadlock)| can_deadlock || join.is_some())
            .collect();
        leaked.sort_unstable();
        leaked.dedup();
        let mut vector: StateVector = self
            .templates
            .split(&self.next)
            .zip(&live)
            .filter(|(_, live)| **live)
            .flat_map(|(part, _)| part)
            .copied()
            .collect();
        for (scope, join, can_deadlock) in leaked {
            let [scope, join] =
                [scope, join].map(|name| name.map(|name| (self.model.probe.context().new_channel(), name)));
            let mut names = Numbering::new(
                scope.iter().chain(&join).map(|(channel, name)| (channel.address(), *name)),
                0,
            );
            let [scope, join] = [scope, join].map(|name| name.map(|(channel, _)| channel));
            self.push_part(
                &Part { scope, join, ..Part::new(PartKind::Leaked { can_deadlock }) },
                &mut names,
                &mut vector,
            )?;
        }
        self.next = vector;
        Ok(true)
    }
}
