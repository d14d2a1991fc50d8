//! Dropping what can never move again from a state that is stepped, so that a long run stays small.
//!
//! The parts that stay keep their order, so a trace names the same moves with and without this.

use hashbrown::{HashMap, HashSet};
use pivm_vm::{Kind as Tag, Value};

use super::reach::Marker;
use super::{Kind, Model, Part};

/// The least growth between collections, in parts. A small state is thus shown whole.
const HEADROOM: usize = 16;

/// How many processes stay of those that are stuck at one place, to show a deadlock and to keep a `;` waiting.
const STUCK_KEPT: usize = 8;

#[derive(Clone, Copy)]
pub struct Collector {
    /// The number of parts at which the next collection is due.
    threshold: usize,
    /// How many processes have been dropped.
    dropped: usize,
}

impl Default for Collector {
    fn default() -> Self {
        Self { threshold: HEADROOM, dropped: 0 }
    }
}

impl Collector {
    /// What to tell someone who is shown the state.
    pub fn note(&self) -> Option<String> {
        (self.dropped > 0)
            .then(|| format!("processes left out, since they can never move again: {}", self.dropped))
    }

    /// Collects if that is due. The outside holds `known`.
    pub fn collect<'v>(
        &mut self,
        model: &Model,
        parts: &mut Vec<Part>,
        known: impl Iterator<Item = &'v Value> + Clone,
    ) {
        // A state in which the run has ended is worth seeing whole.
        if parts.len() < self.threshold || model.survey(parts).moves.is_empty() {
            return;
        }
        let Marker { marked: mut kept, seen, .. } = model.mark_live(parts, known.clone());
        keep_stuck(model, parts, &mut kept);
        drop_idle_ports(model, parts, known, &mut kept);
        self.dropped += parts.iter().zip(&kept).filter(|(part, kept)| part.is_process() && !**kept).count();
        let mut kept = kept.into_iter();
        parts.retain(|_| kept.next() == Some(true));
        // Garbage costs time in every step, and large values only in a collection.
        self.threshold = 2 * parts.len() + HEADROOM.max(seen.len().isqrt());
    }
}

/// Keeps a few of each kind of stuck process that is no daemon, with each `try` and `;` around them.
fn keep_stuck(model: &Model, parts: &[Part], kept: &mut [bool]) {
    let dead = || parts.iter().enumerate().filter(|&(index, _)| !kept[index]);
    let dead_scopes: HashMap<_, _> =
        dead().filter_map(|(index, part)| Some((part.id()?.address(), index))).collect();
    let dead_scope = |name: &Option<Value>| dead_scopes.get(&name.as_ref()?.address()).copied();
    let nearest_live = |part: &Part, link: fn(&Part) -> &Option<Value>| {
        let outwards =
            std::iter::successors(Some(part), |&part| dead_scope(link(part)).map(|index| &parts[index]));
        outwards.last().and_then(|outermost| link(outermost).as_ref().map(Value::address))
    };
    let (mut counts, mut later) = (HashMap::<_, usize>::new(), Vec::new());
    for (index, part) in dead().filter(|(_, part)| part.is_process()) {
        let counted = part.counts(&model.program.module);
        if counted || part.holds().is_some() {
            let scopes = [nearest_live(part, |part| &part.scope), nearest_live(part, |part| &part.join)];
            let count = counts.entry((position(part), counted, scopes)).or_default();
            *count += 1;
            later.extend((*count <= STUCK_KEPT).then_some(index));
        }
    }
    while let Some(index) = later.pop() {
        if !std::mem::replace(&mut kept[index], true) {
            later.extend([&parts[index].scope, &parts[index].join].into_iter().filter_map(dead_scope));
        }
    }
}

/// Where the first process in `part` stands.
fn position(part: &Part) -> Option<u32> {
    let mut first = None;
    part.each(&mut |part| {
        if let Kind::Ready(frame) = &part.kind {
            first.get_or_insert(frame.position.0);
        }
    });
    first
}

/// A channel that only its family holds has no waiters, so a fresh one is just as good.
fn drop_idle_ports<'v>(
    model: &Model,
    parts: &[Part],
    known: impl Iterator<Item = &'v Value>,
    kept: &mut [bool],
) {
    let port = |part: &Part| match &part.kind {
        Kind::Entry { value, .. } if value.kind() == Tag::Channel => Some(value.address()),
        _ => None,
    };
    if parts.iter().all(|part| port(part).is_none()) {
        return;
    }
    let mut held = HashSet::new();
    let mut hold = |value: &Value| {
        let mut later = vec![value];
        while let Some(value) = later.pop() {
            if value.is_counted() && held.insert(value.address()) {
                later.extend(value.fields());
            }
        }
    };
    known.for_each(&mut hold);
    model.program.globals().for_each(|(_, value)| hold(value));
    for (part, _) in parts.iter().zip(&*kept).filter(|(_, kept)| **kept) {
        match &part.kind {
            Kind::Entry { key, .. } => hold(key),
            _ => part.values(&mut hold),
        }
    }
    for (part, kept) in parts.iter().zip(kept) {
        *kept &= port(part).is_none_or(|channel| held.contains(&channel));
    }
}
