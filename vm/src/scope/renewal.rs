//! Keeps a replication ready while its standing copy is replaced.
//!
//! `*P` always offers what `P` does, but once a copy has taken a step, the next must first run up to its
//! actions. Meanwhile each action of the old copy is *expected*. A choice counts an expected partner as ready,
//! and if it picks one it waits on that channel alone. When nothing is expected there any more, it chooses again.
//!
//! A copy that waits for the host or computes for long is no longer expected, so it holds up no timeout.

use std::collections::BTreeMap;
use std::mem;

use hashbrown::HashMap;

use super::{Forest, NodeId, PendingChoice, Scope, ScopeEffect};
use crate::raw::{Confined, Process, Role, Side, Value, WakeHandle};
use crate::sched::Worker;

/// The fuel that a new copy may burn and still be expected: two slices, so at least one that is all its own.
const MAX_RENEWAL_FUEL: i64 = 8192;

/// An action of a standing copy.
pub struct StandingOffer {
    channel: Confined,
    key: Key,
}

/// The address of a channel, a side of it, and the number of values in a message.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key(u64, Side, u32);

/// What a new copy is expected to offer.
#[derive(Default)]
pub struct Renewal {
    offers: Vec<StandingOffer>,
    fuel: i64,
}

/// Every action that is expected. The forest's lock guards it.
#[derive(Default)]
pub struct Expectations {
    table: HashMap<Key, Expected>,
    serial: u64,
}

#[derive(Default)]
struct Expected {
    copies: usize,
    /// The choices that have picked it, oldest first.
    waiting: BTreeMap<u64, WakeHandle>,
}

/// What a process keeps while it waits for an expected partner.
pub struct Await {
    key: Key,
    serial: u64,
    /// The actions of its general choice that have not been offered.
    siblings: Vec<Process>,
}

impl Key {
    fn of_partner(channel: &Value, role: Role) -> Self {
        Self(channel.address(), role.side().opposite(), role.arity())
    }
}

impl Expectations {
    pub fn has_partner(&self, channel: &Value, role: Role) -> bool {
        self.table.contains_key(&Key::of_partner(channel, role))
    }

    /// Has `process` wait for the partner that is expected, or for the news that it no longer is.
    pub fn wait(
        &mut self,
        mut process: Process,
        channel: &Value,
        role: Role,
        siblings: Vec<Process>,
    ) -> Result<(), Process> {
        self.serial += 1;
        let (key, serial) = (Key::of_partner(channel, role), self.serial);
        self.table.get_mut(&key).expect("a partner is expected").waiting.insert(serial, process.handle());
        process.extra_mut().awaits = Some(Box::new(Await { key, serial, siblings }));
        process.wait()
    }

    fn begin(&mut self, offer: &StandingOffer) {
        let expected = self.table.entry(offer.key).or_default();
        expected.copies += 1;
        if expected.copies == 1 {
            offer.channel.0.as_channel().expect("an offer is on a channel").count_expected(1);
        }
    }

    /// Adds to `woken` the processes that must choose again.
    fn end(&mut self, offer: &StandingOffer, woken: &mut Vec<Process>) {
        let expected = self.table.get_mut(&offer.key).expect("each end has its beginning");
        expected.copies -= 1;
        if expected.copies > 0 {
            return;
        }
        for mut process in expected.waiting.values().filter_map(WakeHandle::claim) {
            let awaits = process.extra_mut().awaits.take().expect("it left a handle");
            woken.extend(awaits.siblings);
            woken.push(process);
        }
        self.table.remove(&offer.key);
        offer.channel.0.as_channel().expect("an offer is on a channel").count_expected(-1);
    }
}

impl Forest {
    /// Notes the actions at which the process `id` has arrived, for each standing copy that it is part of.
    pub fn note_offers<'v>(&mut self, id: NodeId, offers: impl Iterator<Item = (&'v Value, Role)> + Clone) {
        let gates = self.gates(id);
        if self.any_shadow(&gates) {
            return;
        }
        for gate in gates {
            let owner = self[gate].parent.expect("a gate is part of a choice or a replication");
            if let Scope::Replication(bang) = &mut self[owner].scope {
                bang.offers.extend(offers.clone().map(|(channel, role)| StandingOffer {
                    channel: Confined::new(channel.clone()),
                    key: Key(channel.address(), role.side(), role.arity()),
                }));
            }
        }
    }

    /// Expects of the next copy of the replication `bang` what the last one offered.
    pub(super) fn renew(&mut self, bang: NodeId) -> Renewal {
        let Scope::Replication(bang) = &mut self[bang].scope else {
            unreachable!("only a replication has copies")
        };
        let offers = mem::take(&mut bang.offers);
        offers.iter().for_each(|offer| self.expectations.begin(offer));
        Renewal { offers, fuel: 0 }
    }
}

impl Worker<'_> {
    /// The copy of this pending choice has made its offers, or will be late with them.
    pub(crate) fn end_renewal(&mut self, pending_choice: &PendingChoice) {
        let Some(renewal) = pending_choice.renewal.as_ref().filter(|_| !self.eval.context.frozen) else {
            return;
        };
        let (offers, mut woken) = (mem::take(&mut renewal.lock().offers), Vec::new());
        let mut forest = self.run.forest.lock();
        offers.iter().for_each(|offer| forest.expectations.end(offer, &mut woken));
        drop(forest);
        if !woken.is_empty() {
            self.local.effects.push(ScopeEffect::Reoffer(woken));
        }
    }

    /// Notes that `process` has been preempted at the end of a slice of this much `fuel`.
    pub(crate) fn delay_renewal(&mut self, process: &Process, fuel: i64) {
        let Some(pending_choice) = process.pending_choice() else { return };
        let is_late = pending_choice.renewal.as_ref().is_some_and(|renewal| {
            let mut renewal = renewal.lock();
            renewal.fuel += fuel;
            renewal.fuel > MAX_RENEWAL_FUEL
        });
        if is_late {
            self.end_renewal(pending_choice);
        }
    }

    /// Ends the wait of a process that has met a partner or been cancelled.
    pub(crate) fn stop_awaiting(&mut self, awaits: Await) {
        if let Some(expected) = self.run.forest.lock().expectations.table.get_mut(&awaits.key) {
            expected.waiting.remove(&awaits.serial);
        }
        // After the end of a run, the siblings have been taken over like all that is runnable.
        if !awaits.siblings.is_empty() && !self.eval.context.frozen {
            self.local.effects.push(ScopeEffect::Reoffer(awaits.siblings));
        }
    }
}
