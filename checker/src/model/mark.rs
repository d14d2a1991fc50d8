//! Marking, as in the machine's collector: a part is live if it waits on a name that a live part holds.

use hashbrown::HashSet;
use pivm_vm::{Kind, Value};

use super::store::is_claim;
use super::{ActionSite, Model, Move, Part, PartKind};

/// Marks the `roots` and the parts that wait on `names`, and then the parts that wait on the names of those.
///
/// `waits` pairs each name with a part that waits on it. `scan` appends those names of a part that are new.
pub(crate) fn mark(
    parts: usize,
    mut waits: Vec<(u64, usize)>,
    roots: Vec<usize>,
    mut names: Vec<u64>,
    mut scan: impl FnMut(usize, &mut Vec<u64>),
) -> Vec<bool> {
    waits.sort_unstable();
    let (mut marked, mut worklist) = (vec![false; parts], roots);
    loop {
        for name in names.drain(..) {
            let waiters = waits[waits.partition_point(|wait| wait.0 < name)..].iter();
            worklist.extend(waiters.take_while(|wait| wait.0 == name).map(|wait| wait.1));
        }
        let Some(part) = worklist.pop() else { return marked };
        if !std::mem::replace(&mut marked[part], true) {
            scan(part, &mut names);
        }
    }
}

impl Model {
    /// Marks from the parts `roots` and the values `held`. Also returns how many values it visited.
    fn mark(&self, parts: &[Part], roots: Vec<usize>, held: Vec<&Value>) -> (Vec<bool>, usize) {
        let mut waits = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            let wait = |channel: &Value| (channel.address(), index);
            let offers = self.enabled(std::slice::from_ref(part)).offers;
            waits.extend(offers.iter().map(|offer| &offer.channel).chain(part.id()).map(wait));
            part.each(&mut |part| match &part.kind {
                PartKind::Stored { object, .. } => waits.push(wait(object)),
                PartKind::Ready(frame) => waits.extend(self.claim(frame).map(|claim| wait(&claim[1]))),
                _ => {}
            });
        }
        let (mut seen, mut names) = (HashSet::new(), Vec::new());
        let mut scan = |mut worklist: Vec<&Value>, names: &mut Vec<u64>| {
            while let Some(value) = worklist.pop() {
                // A program cannot take a claim apart.
                let is_traced =
                    value.kind() == Kind::Channel || !value.fields().is_empty() && !is_claim(value);
                if is_traced && seen.insert(value.address()) {
                    names.push(value.address());
                    worklist.extend(value.fields());
                }
            }
        };
        scan(held, &mut names);
        let marked = mark(parts.len(), waits, roots, names, |index, names| match &parts[index].kind {
            // A port family never gives out a key.
            PartKind::Stored { value, .. } if value.kind() == Kind::Channel => scan(vec![value], names),
            _ => parts[index].values(&mut |value| scan(vec![value], names)),
        });
        (marked, seen.len())
    }

    /// Whether a state with no internal move is a deadlock, if the environment holds the channels that are `is_open`.
    pub fn is_deadlock(&self, parts: &[Part], is_open: impl Fn(&Value) -> bool) -> bool {
        let offers = self.enabled(parts).offers;
        let open = offers.iter().map(|offer| &offer.channel).filter(|channel| is_open(channel));
        let (marked, _) = self.mark(parts, Vec::new(), open.collect());
        parts.iter().zip(marked).any(|(part, is_live)| !is_live && part.can_deadlock(&self.program.module))
    }

    /// As `mark`, for the parts that can ever move or be used by one that does, if the environment holds `known`.
    pub(super) fn mark_live(&self, parts: &[Part], known: &[&Value]) -> (Vec<bool>, usize) {
        let (mut roots, mut held) = (Vec::new(), known.to_vec());
        held.extend(self.program.globals().map(|(_, value)| value));
        for step in self.enabled(parts).moves {
            roots.extend(step.sites().map(ActionSite::root));
            if let Move::Find(_, entry) = step
                && let PartKind::Stored { object, .. } = &parts[entry].kind
            {
                held.push(object);
            }
        }
        self.mark(parts, roots, held)
    }
}
