//! The semantics of `try` and `;`, applied at the end of each step. The machine has its own, for running in parallel.

use hashbrown::{HashMap, HashSet};
use pivm_bytecode::Instr;
use pivm_vm::{Value, ops};

use super::{Ending, Model, Part, PartKind};
use crate::Halt;

/// The names of the `try` and the `;` that cannot end while `part` is there.
fn kept_open_by(part: &Part) -> impl Iterator<Item = u64> {
    part.scope.iter().chain(part.blocked_join()).map(Value::address)
}

/// For each `try` and `;`, how many parts keep it open and the index of its own part.
#[derive(Default)]
struct Scopes(HashMap<u64, (usize, Option<usize>)>);

impl Scopes {
    fn add(&mut self, index: usize, part: &Part) {
        for name in kept_open_by(part) {
            self.0.entry(name).or_default().0 += 1;
        }
        if let Some(id) = part.id() {
            self.0.entry(id.address()).or_default().1 = Some(index);
        }
    }

    fn remove(&mut self, part: &Part) {
        for name in kept_open_by(part) {
            self.0.entry(name).or_default().0 -= 1;
        }
    }

    /// The index of the part called `name`, if nothing keeps it open. Each is returned only once.
    fn take_finished(&mut self, name: u64) -> Option<usize> {
        self.0.get_mut(&name).filter(|(count, _)| *count == 0)?.1.take()
    }
}

impl Model {
    /// Completes a step: ends the run, propagates an event, starts what follows a finished `;`, and removes empty
    /// `try`s.
    pub(crate) fn update_scopes(&mut self, parts: &mut Vec<Part>, depth: usize) -> Result<(), Halt> {
        loop {
            self.fuel -= parts.len() as i64;
            if let Some(ended) = parts.iter().position(|part| matches!(part.kind, PartKind::Ended(_))) {
                *parts = vec![parts.swap_remove(ended)];
                return Ok(());
            }
            if let Some(thrower) =
                parts.iter().position(|part| matches!(part.kind, PartKind::Failing { thrown: true, .. }))
            {
                self.throw(parts, thrower, depth)?;
            } else if !self.close_scopes(parts, depth)? {
                return Ok(());
            }
        }
    }

    /// Removes each finished `try` and `;`, innermost first, until none is left or the run has ended. Returns whether
    /// there were any.
    fn close_scopes(&mut self, parts: &mut Vec<Part>, depth: usize) -> Result<bool, Halt> {
        let mut candidates: Vec<_> = parts.iter().filter_map(Part::id).map(Value::address).collect();
        if candidates.is_empty() {
            return Ok(false);
        }
        let mut scopes = Scopes::default();
        parts.iter().enumerate().for_each(|(index, part)| scopes.add(index, part));
        let mut closed = HashSet::new();
        while !candidates.is_empty() {
            let mut finished: Vec<_> =
                candidates.drain(..).filter_map(|name| scopes.take_finished(name)).collect();
            finished.sort_unstable();
            let first_new = parts.len();
            for index in finished {
                // A placeholder keeps the indices valid until the end.
                let part = std::mem::replace(&mut parts[index], Part::new(PartKind::Choice(Vec::new())));
                closed.insert(index);
                scopes.remove(&part);
                candidates.extend(kept_open_by(&part));
                if let PartKind::Then { next, .. } = &part.kind {
                    self.expand(&part, self.enter(next, None), parts, depth)?;
                }
            }
            for (index, part) in parts.iter().enumerate().skip(first_new) {
                scopes.add(index, part);
                candidates.extend(part.id().map(Value::address));
            }
            if parts[first_new..].iter().any(|part| matches!(part.kind, PartKind::Ended(_))) {
                break;
            }
        }
        let mut indices = 0..;
        parts.retain(|_| indices.next().is_some_and(|index| !closed.contains(&index)));
        Ok(!closed.is_empty())
    }

    fn throw(&mut self, parts: &mut Vec<Part>, thrower: usize, depth: usize) -> Result<(), Halt> {
        let thrower = parts.remove(thrower);
        let PartKind::Failing { event, report, .. } = thrower.kind else { return Ok(()) };
        let scopes: HashMap<_, _> =
            parts.iter().filter_map(|part| Some((part.id()?.address(), part))).collect();
        let around = |scope: Option<&Value>| scopes.get(&scope?.address()).copied();
        let mut enclosing =
            std::iter::successors(around(thrower.scope.as_ref()), |part| around(part.scope.as_ref()));
        let catcher = enclosing.find(|part| {
            let PartKind::Try { site, .. } = part.kind else { return false };
            let instr = &self.program.module.code[site.index()];
            matches!(instr, Instr::Try { patterns, .. } if ops::catches(&self.program, patterns, &event))
        });
        let Some(catcher @ Part { kind: PartKind::Try { id, handler, .. }, .. }) = catcher else {
            drop(scopes);
            *parts = vec![Part::new(PartKind::Ended(Ending::Uncaught(report)))];
            return Ok(());
        };
        // The `;` may have continued already, if only daemons were left in the `try`.
        let join = catcher.join.clone().filter(|join| scopes.contains_key(&join.address()));
        let (parent, frame) = (Part { join, ..catcher.clone() }, self.enter(handler, Some(event)));
        let cancelled = scopes_within(parts, id);
        drop(scopes);
        parts.retain(|part| {
            !part.id().into_iter().chain(&part.scope).any(|name| cancelled.contains(&name.address()))
        });
        self.expand(&parent, frame, parts, depth)
    }
}

/// The name of the `try` called `outer`, and of each `try` and `;` inside it.
fn scopes_within(parts: &[Part], outer: &Value) -> HashSet<u64> {
    let mut children = HashMap::<u64, Vec<u64>>::new();
    for (scope, id) in parts.iter().filter_map(|part| part.scope.as_ref().zip(part.id())) {
        children.entry(scope.address()).or_default().push(id.address());
    }
    let (mut within, mut worklist) = (HashSet::new(), vec![outer.address()]);
    while let Some(name) = worklist.pop() {
        within.insert(name);
        worklist.extend(children.remove(&name).unwrap_or_default());
    }
    within
}
