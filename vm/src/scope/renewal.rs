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

use super::{Forest, Scope};
use crate::process::{ActionKey, Await, NodeId, Process, Renewal, StandingOffer, WakeHandle};
use crate::program::Role;
use crate::value::{Confined, Value};

/// Every action that is expected. The forest's lock guards it.
#[derive(Default)]
pub struct Expectations {
    table: HashMap<ActionKey, Expected>,
    serial: u64,
}

#[derive(Default)]
struct Expected {
    copies: usize,
    /// The choices that have picked it, oldest first.
    waiting: BTreeMap<u64, WakeHandle>,
}

impl Expectations {
    pub fn has_partner(&self, channel: &Value, role: Role) -> bool {
        self.table.contains_key(&ActionKey::new(channel, role).opposite())
    }

    /// Has `process` wait for the partner that is expected, or until it no longer is.
    pub fn wait(
        &mut self,
        mut process: Process,
        channel: &Value,
        role: Role,
        siblings: Vec<Process>,
    ) -> Result<(), Process> {
        self.serial += 1;
        let (key, serial) = (ActionKey::new(channel, role).opposite(), self.serial);
        self.table.get_mut(&key).expect("a partner is expected").waiting.insert(serial, process.handle());
        process.extra_mut().awaits = Some(Box::new(Await { key, serial, siblings }));
        process.wait()
    }

    /// Undoes `wait`, for a process that has met a partner or been cancelled.
    pub fn stop_waiting(&mut self, awaits: &Await) {
        if let Some(expected) = self.table.get_mut(&awaits.key) {
            expected.waiting.remove(&awaits.serial);
        }
    }

    fn begin(&mut self, offer: &StandingOffer) {
        let expected = self.table.entry(offer.key).or_default();
        expected.copies += 1;
        if expected.copies == 1 {
            offer.channel.get().as_channel().expect("an offer is on a channel").count_expected(1);
        }
    }

    /// Stops expecting `offer`, and adds to `woken` the processes that must choose again.
    pub fn end(&mut self, offer: &StandingOffer, woken: &mut Vec<Process>) {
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
        offer.channel.get().as_channel().expect("an offer is on a channel").count_expected(-1);
    }
}

impl Forest {
    /// Notes the actions at which the process `id` has arrived, for each standing copy that it is part of.
    pub fn note_offers<'v>(&mut self, id: NodeId, offers: impl Iterator<Item = (&'v Value, Role)> + Clone) {
        let alternatives = self.alternatives(id);
        if self.any_shadow(&alternatives) {
            return;
        }
        for alternative in alternatives {
            let owner =
                self[alternative].parent.expect("an alternative is part of a choice or a replication");
            if let Scope::Replication(replication) = &mut self[owner].scope {
                replication.offers.extend(offers.clone().map(|(channel, role)| StandingOffer {
                    channel: Confined::new(channel.clone()),
                    key: ActionKey::new(channel, role),
                }));
            }
        }
    }

    /// Expects of the next copy of `replication` what the last one offered.
    pub(super) fn renew(&mut self, replication: NodeId) -> Renewal {
        let Scope::Replication(replication) = &mut self[replication].scope else {
            unreachable!("only a replication has copies")
        };
        let offers = mem::take(&mut replication.offers);
        offers.iter().for_each(|offer| self.expectations.begin(offer));
        Renewal { offers, fuel: 0 }
    }
}
