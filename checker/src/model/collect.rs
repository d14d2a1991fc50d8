//! Garbage collection for the stepper: drops the processes that can never move again, so that a long run stays small.
//!
//! A trace must name the same moves with and without collection. It numbers an offer among all those made at one
//! place, including those of stuck processes. So the surviving parts keep their order, and one of them counts the
//! offers of those that are dropped.

use hashbrown::{HashMap, HashSet};
use pivm_vm::{Kind, Value};

use super::{Model, Part, PartKind};

/// The minimum growth between collections, in parts. A small state is therefore always shown whole.
const HEADROOM: usize = 16;

/// How many of the processes stuck at one place are kept, to show a deadlock and to keep a `;` waiting.
const STUCK_KEPT: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Collector {
    /// The number of parts at which the next collection is due, if that is more than `HEADROOM`.
    threshold: usize,
    /// How many processes have been dropped.
    dropped: usize,
}

impl Collector {
    /// A note to show with the state, if processes have been dropped.
    pub fn note(&self) -> Option<String> {
        (self.dropped > 0)
            .then(|| format!("processes left out, since they can never move again: {}", self.dropped))
    }

    /// Collects if a collection is due. The environment holds `known`.
    pub fn collect(&mut self, model: &Model, parts: &mut Vec<Part>, known: &[&Value]) {
        // A final state is shown whole.
        if parts.len() < self.threshold.max(HEADROOM) || model.enabled(parts).moves.is_empty() {
            return;
        }
        let (mut kept, values) = model.mark_live(parts, known);
        let dead = Dead::new(parts, &kept);
        dead.keep(parts, dead.stuck_samples(model, parts), &mut kept);
        let representatives = dead.representatives(model, parts, &kept);
        for &(dropped, representative) in
            representatives.iter().filter(|(dropped, representative)| dropped != representative)
        {
            parts[representative].dropped += 1 + parts[dropped].dropped;
        }
        dead.keep(parts, representatives.into_iter().map(|pair| pair.1).collect(), &mut kept);
        drop_idle_ports(model, parts, known, &mut kept);
        self.dropped += parts.iter().zip(&kept).filter(|(part, kept)| part.is_process() && !**kept).count();
        let mut kept = kept.into_iter();
        parts.retain(|_| kept.next() == Some(true));
        // Garbage slows every step, but large values slow only a collection, so they raise the threshold less.
        self.threshold = 2 * parts.len() + HEADROOM.max(values.isqrt());
    }
}

/// The parts that can never move again.
struct Dead {
    indices: Vec<usize>,
    /// The index of each `try` and `;` among them, by its name.
    scopes: HashMap<u64, usize>,
}

impl Dead {
    fn new(parts: &[Part], live: &[bool]) -> Self {
        let indices: Vec<_> = (0..parts.len()).filter(|&index| !live[index]).collect();
        let scopes = indices.iter().filter_map(|&index| Some((parts[index].id()?.address(), index)));
        Self { scopes: scopes.collect(), indices }
    }

    fn scope(&self, name: &Option<Value>) -> Option<usize> {
        self.scopes.get(&name.as_ref()?.address()).copied()
    }

    /// The nearest live `try` or `;` around `part`, following `link`.
    fn nearest_live(&self, parts: &[Part], part: &Part, link: fn(&Part) -> &Option<Value>) -> Option<u64> {
        let enclosing =
            std::iter::successors(Some(part), |&part| self.scope(link(part)).map(|index| &parts[index]));
        enclosing.last().and_then(|outermost| link(outermost).as_ref().map(Value::address))
    }

    /// A few of each kind of stuck process, except daemons.
    fn stuck_samples(&self, model: &Model, parts: &[Part]) -> Vec<usize> {
        let (mut counts, mut samples) = (HashMap::<_, usize>::new(), Vec::new());
        for &index in self.indices.iter().filter(|&&index| parts[index].is_process()) {
            let (part, counted) = (&parts[index], parts[index].can_deadlock(&model.program.module));
            if counted || part.blocked_join().is_some() {
                let scope = self.nearest_live(parts, part, |part| &part.scope);
                let join = self.nearest_live(parts, part, |part| &part.join);
                let count = counts.entry((position(part), counted, scope, join)).or_default();
                *count += 1;
                samples.extend((*count <= STUCK_KEPT).then_some(index));
            }
        }
        samples
    }

    /// Pairs each process that has offers and is not `kept` with its representative: the first with the same offers
    /// that lies between the same two live parts, and that the same `try` can cancel.
    fn representatives(&self, model: &Model, parts: &[Part], kept: &[bool]) -> Vec<(usize, usize)> {
        let (mut firsts, mut pairs) = (HashMap::new(), Vec::new());
        for (dead_before, &index) in self.indices.iter().enumerate().filter(|(_, index)| !kept[**index]) {
            let offers = model.enabled(&parts[index..=index]).offers;
            let actions: Vec<_> = offers.iter().map(|offer| offer.site.action.0).collect();
            if !actions.is_empty() {
                let scope = self.nearest_live(parts, &parts[index], |part| &part.scope);
                pairs.push((index, *firsts.entry((index - dead_before, scope, actions)).or_insert(index)));
            }
        }
        pairs
    }

    /// Marks the parts with these `indices` as kept, with each `try` and `;` around them.
    fn keep(&self, parts: &[Part], mut indices: Vec<usize>, kept: &mut [bool]) {
        while let Some(index) = indices.pop() {
            if !std::mem::replace(&mut kept[index], true) {
                let Part { scope, join, .. } = &parts[index];
                indices.extend([scope, join].into_iter().filter_map(|name| self.scope(name)));
            }
        }
    }
}

/// The code position of the first process in `part`.
fn position(part: &Part) -> Option<u32> {
    let mut first = None;
    part.each(&mut |part| {
        if let PartKind::Ready(frame) = &part.kind {
            first.get_or_insert(frame.position.0);
        }
    });
    first
}

/// Drops each channel that only its port family holds. It has no waiters, so a fresh one is equivalent.
fn drop_idle_ports(model: &Model, parts: &[Part], known: &[&Value], kept: &mut [bool]) {
    let port = |part: &Part| match &part.kind {
        PartKind::Stored { value, .. } if value.kind() == Kind::Channel => Some(value.address()),
        _ => None,
    };
    if parts.iter().all(|part| port(part).is_none()) {
        return;
    }
    let mut held = HashSet::new();
    let mut hold = |value: &Value| {
        let mut worklist = vec![value];
        while let Some(value) = worklist.pop() {
            if value.is_counted() && held.insert(value.address()) {
                worklist.extend(value.fields());
            }
        }
    };
    known.iter().for_each(|value| hold(value));
    model.program.globals().for_each(|(_, value)| hold(value));
    for (part, _) in parts.iter().zip(&*kept).filter(|(_, kept)| **kept) {
        match &part.kind {
            PartKind::Stored { key, .. } => hold(key),
            _ => part.values(&mut hold),
        }
    }
    for (part, kept) in parts.iter().zip(kept) {
        *kept &= port(part).is_none_or(|channel| held.contains(&channel));
    }
}
