//! Removes the parts that can never move again. As in the machine's collector, a daemon is just dropped. Any other
//! process is replaced by a [`PartKind::Leaked`], which makes the final state a deadlock and keeps a `;` waiting
//! until a `try` cancels it.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::StateSpace;
use super::template::{Name, Numbering, StateVector, Template, first_unused_name};
use crate::Halt;
use crate::model::{Part, PartKind, mark, shorten_routes};

impl StateSpace {
    /// Marks from the parts that are `is_root`. Returns which parts are marked, and which names those hold.
    fn mark(parts: &[(&Template, &[u32])], is_root: impl Fn(usize) -> bool) -> (Vec<bool>, Vec<bool>) {
        let (mut roots, mut waits) = (Vec::new(), Vec::new());
        for (index, (template, names)) in parts.iter().enumerate() {
            match is_root(index) {
                true => roots.push(index),
                false => {
                    waits.extend(template.waits.iter().map(|&slot| (names[slot as usize].into(), index)))
                }
            }
        }
        let mut held = vec![false; first_unused_name(parts) as usize];
        let live = mark(parts.len(), waits, roots, Vec::new(), |index, new| {
            let names = parts[index].1.iter().copied();
            new.extend(
                names.filter(|&name| !std::mem::replace(&mut held[name as usize], true)).map(u64::from),
            );
        });
        (live, held)
    }

    /// Whether a run that can take no step in `vector` has deadlocked.
    pub(super) fn is_deadlock(&self, vector: &[u32]) -> bool {
        // Templates do not record the references that go through port families and tuple spaces.
        if self.model.stateful {
            return self.model.is_deadlock(&self.decode(vector).0, |channel| self.is_free(channel));
        }
        let is_known = |name| matches!(name, Name::Fixed(index) if self.environment.knows(index));
        let is_open = |template: &Template| template.offers.iter().any(|offer| is_known(offer.channel));
        if self.templates.parts(vector).all(|(template, _)| !template.can_deadlock || is_open(template)) {
            return false;
        }
        let parts: Vec<_> = self.templates.parts(vector).collect();
        let (open, _) = Self::mark(&parts, |index| is_open(parts[index].0));
        parts.iter().zip(open).any(|((template, _), open)| template.can_deadlock && !open)
    }

    /// The fast path of marking, for a state whose names fit the bits of a word. `true` proves that `self.next` has
    /// no garbage.
    fn is_all_live(&self) -> bool {
        // For each unmarked part, the names that it waits on and those that it holds.
        let (mut unmarked, mut held) = (SmallVec::<[(u64, u64); 32]>::new(), 0);
        for (template, names) in self.templates.parts(&self.next) {
            if names.iter().any(|&name| name >= u64::BITS) {
                return false;
            }
            let holds = names.iter().fold(0, |all, name| all | 1 << name);
            if template.is_root {
                held |= holds;
            } else {
                let waits = template.waits.iter().fold(0, |all, &slot| all | 1 << names[slot as usize]);
                unmarked.push((waits, holds));
            }
        }
        let (mut unmarked, mut progress) = (&mut unmarked[..], true);
        while std::mem::take(&mut progress) {
            for index in (0..unmarked.len()).rev() {
                if unmarked[index].0 & held != 0 {
                    (held, progress) = (held | unmarked[index].1, true);
                    let last = unmarked.len() - 1;
                    unmarked.swap(index, last);
                    unmarked = &mut unmarked[..last];
                }
            }
        }
        unmarked.is_empty()
    }

    /// Removes the garbage from `self.next`. Returns whether there was any.
    pub(super) fn collect(&mut self) -> Result<bool, Halt> {
        let mut changed = self.drop_stuck_parts()?;
        // Each of the two can create garbage for the other.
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
        if self.is_all_live() {
            return Ok(false);
        }
        let parts: Vec<_> = self.templates.parts(&self.next).collect();
        let mut moving = vec![false; parts.len()];
        self.for_each_rendezvous(&parts, |(send, _), (receive, _)| {
            (moving[send], moving[receive]) = (true, true)
        });
        let (live, held) = Self::mark(&parts, |index| moving[index] || parts[index].0.is_root);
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
        let nearest_live = |name: Option<u32>, which: usize| {
            std::iter::successors(name, |name| scopes.get(name)?[which]).find(|&name| held[name as usize])
        };
        let mut leaked: Vec<_> = (dead().filter(|(template, _)| template.id.is_none()))
            .map(|part| {
                (nearest_live(place(part)[0], 0), nearest_live(place(part)[1], 1), part.0.can_deadlock)
            })
            .filter(|&(_, join, can_deadlock)| can_deadlock || join.is_some())
            .collect();
        leaked.sort_unstable();
        leaked.dedup();
        let kept = self.templates.split(&self.next).zip(&live).filter(|(_, live)| **live);
        let mut vector: StateVector = kept.flat_map(|(part, _)| part).copied().collect();
        for (scope, join, can_deadlock) in leaked {
            let named =
                [scope, join].map(|name| name.map(|name| (self.model.probe.context().new_channel(), name)));
            let names = named.iter().flatten().map(|(channel, name)| (channel.address(), *name));
            let mut names = Numbering::new(names, 0);
            let [scope, join] = named.map(|name| name.map(|(channel, _)| channel));
            let part = Part { scope, join, ..Part::new(PartKind::Leaked { can_deadlock }) };
            self.push_part(&part, &mut names, &mut vector)?;
        }
        self.next = vector;
        Ok(true)
    }
}
