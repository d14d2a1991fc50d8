//! Which parts can wake which. It is the machine's marking, on parts.

use hashbrown::{HashMap, HashSet};
use pivm_vm::{Kind, Value};

use super::store::is_claim;
use super::{Model, Move, Part, PartKind};

/// A search from some parts and values to every part that waits on a channel which they hold, and so on.
pub(super) struct Marker<'p> {
    parts: &'p [Part],
    /// The parts that wait on each channel, until it has been marked.
    waiters: HashMap<u64, Vec<usize>>,
    /// The channels and records that have been marked.
    pub seen: HashSet<u64>,
    pub marked: Vec<bool>,
    worklist: Vec<usize>,
}

impl<'p> Marker<'p> {
    pub fn new(model: &Model, parts: &'p [Part]) -> Self {
        let mut waiters = HashMap::<_, Vec<_>>::new();
        for (index, part) in parts.iter().enumerate() {
            let mut wait = |channel: &Value| waiters.entry(channel.address()).or_default().push(index);
            model.enabled(std::slice::from_ref(part)).offers.iter().for_each(|offer| wait(&offer.channel));
            part.id().into_iter().for_each(&mut wait);
            part.each(&mut |part| match &part.kind {
                PartKind::Stored { object, .. } => wait(object),
                PartKind::Ready(frame) => model.claim(frame).into_iter().for_each(|claim| wait(&claim[1])),
                _ => {}
            });
        }
        Self { parts, waiters, seen: HashSet::new(), marked: vec![false; parts.len()], worklist: Vec::new() }
    }

    pub fn part(&mut self, index: usize) {
        if !std::mem::replace(&mut self.marked[index], true) {
            self.worklist.push(index);
        }
    }

    pub fn value(&mut self, value: &Value) {
        let mut worklist = vec![value];
        while let Some(value) = worklist.pop() {
            // Nothing can be got out of a claim but its tuple.
            let leads_on = value.kind() == Kind::Channel || !value.fields().is_empty() && !is_claim(value);
            if leads_on && self.seen.insert(value.address()) {
                self.waiters
                    .remove(&value.address())
                    .into_iter()
                    .flatten()
                    .for_each(|waiter| self.part(waiter));
                worklist.extend(value.fields());
            }
        }
    }

    /// Marks all that the marked parts lead to.
    pub fn finish(&mut self) {
        while let Some(index) = self.worklist.pop() {
            let parts = self.parts;
            match &parts[index].kind {
                // A family never gives out a key.
                PartKind::Stored { value, .. } if value.kind() == Kind::Channel => self.value(value),
                _ => parts[index].values(&mut |value| self.value(value)),
            }
        }
    }
}

impl Model {
    /// Whether a run that can take no step in `parts` has deadlocked, if the outside holds the channels that `is_open`.
    pub fn is_deadlock(&self, parts: &[Part], is_open: impl Fn(&Value) -> bool) -> bool {
        let mut marker = Marker::new(self, parts);
        for offer in self.enabled(parts).offers.iter().filter(|offer| is_open(&offer.channel)) {
            marker.value(&offer.channel);
        }
        marker.finish();
        parts
            .iter()
            .zip(marker.marked)
            .any(|(part, is_open)| !is_open && part.can_deadlock(&self.program.module))
    }

    /// Marks each part that can ever move or be of use to one that does, if the outside holds `known`.
    pub(super) fn mark_live<'p, 'v>(
        &self,
        parts: &'p [Part],
        known: impl Iterator<Item = &'v Value>,
    ) -> Marker<'p> {
        let mut marker = Marker::new(self, parts);
        known.for_each(|value| marker.value(value));
        self.program.globals().for_each(|(_, value)| marker.value(value));
        for step in self.enabled(parts).moves {
            step.sites().for_each(|site| marker.part(site.path[0] as usize));
            if let Move::Find(_, entry) = step
                && let PartKind::Stored { object, .. } = &parts[entry].kind
            {
                marker.value(object);
            }
        }
        marker.finish();
        marker
    }
}
