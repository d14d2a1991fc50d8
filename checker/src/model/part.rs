//! The parts of a state.
//!
//! A `try` or a `;` is a part of its own, named by a channel that its processes point to. So a state is a flat
//! list, and renaming its channels renames its scopes too. Only what has yet to take a first step is nested.

use std::rc::Rc;

use pivm_bytecode::{CtorId, Instr, Label, Module, UnitId, UnitKind};
use pivm_vm::probe::Frame;
use pivm_vm::report::Uncaught;
use pivm_vm::{Kind as Tag, Value};

use super::{Chosen, Effect};
use crate::deeper;

#[derive(Clone)]
pub struct Part {
    pub kind: Kind,
    /// The innermost `try` around it.
    pub scope: Option<Value>,
    /// The innermost `;` that waits for it; for a `try`, the one that would wait for its handler.
    pub join: Option<Value>,
    pub daemon: bool,
    /// Follows a process from step to step, for a picture. It is no part of the state.
    pub tag: u32,
    /// How many processes the [collector](super::Collector) has dropped that made the same offers as this one.
    pub(crate) dropped: usize,
}

#[derive(Clone)]
pub enum Kind {
    /// A process at an action or a choice of them, with only its live registers.
    Ready(Frame),
    /// A process that is about to raise `event`: as its next step or, if `thrown`, to end the present one.
    Failing {
        event: Value,
        position: Label,
        report: Rc<Uncaught>,
        thrown: bool,
    },
    Effect(Box<Effect>),
    /// The one arm of a choice that a move is about to take. It is never part of a state.
    Chosen(Box<Chosen>),
    /// Two or more summands.
    Choice(Vec<Vec<Part>>),
    /// A standing copy and, if two copies could meet, a second.
    Bang {
        body: Value,
        site: Label,
        copies: Vec<Vec<Part>>,
    },
    Try {
        id: Value,
        site: Label,
        handler: Value,
    },
    Then {
        id: Value,
        next: Value,
    },
    /// A channel in a port family, as its `value`. Or a tuple in a space, as its `key`; then the value is how many
    /// tuples are older, if that matters.
    Entry {
        object: Value,
        key: Value,
        value: Value,
    },
    /// Stands for processes that are stuck for good, and says whether that is a deadlock.
    Ghost {
        counts: bool,
    },
    /// The run is over. No other part is left.
    Ended(Ending),
}

#[derive(Clone)]
pub enum Ending {
    Exit(u8),
    Uncaught(Rc<Uncaught>),
}

impl Part {
    pub fn bare(kind: Kind) -> Self {
        Self { kind, scope: None, join: None, daemon: false, tag: 0, dropped: 0 }
    }

    /// Another part in the same place.
    pub fn with(&self, kind: Kind) -> Self {
        let (scope, join) = (self.scope.clone(), self.join.clone());
        Self { kind, scope, join, daemon: self.daemon, tag: self.tag, dropped: 0 }
    }

    /// The choice among `summands` in the same place, or the parts of the only one that is left.
    pub(super) fn choice(&self, summands: Vec<Vec<Self>>) -> Vec<Self> {
        let mut branches = Vec::new();
        for mut branch in summands {
            match &mut branch[..] {
                [] => {}
                [Self { kind: Kind::Choice(inner), .. }] => branches.append(inner),
                _ => branches.push(branch),
            }
        }
        if branches.len() < 2 {
            return branches.pop().unwrap_or_default();
        }
        let held = |part: &Self| part.holds().map(Value::address) == self.join.as_ref().map(Value::address);
        let join = self.join.clone().filter(|_| branches.iter().flatten().any(held));
        vec![Self { join, ..self.with(Kind::Choice(branches)) }]
    }

    /// Shows `visit` this part and each within it.
    pub fn each<'p>(&'p self, visit: &mut impl FnMut(&'p Self)) {
        visit(self);
        self.groups().iter().flatten().for_each(|part| deeper(|| part.each(visit)));
    }

    /// The summands of a choice, or the copies of a replication.
    pub fn groups(&self) -> &[Vec<Self>] {
        match &self.kind {
            Kind::Choice(groups) | Kind::Bang { copies: groups, .. } => groups,
            _ => &[],
        }
    }

    /// Whether it can take a step, now or later.
    pub fn is_process(&self) -> bool {
        matches!(
            self.kind,
            Kind::Ready(_) | Kind::Failing { .. } | Kind::Effect(_) | Kind::Choice(_) | Kind::Bang { .. }
        )
    }

    /// Whether it, or a part within it, waits at an effect.
    pub(super) fn has_effect(&self) -> bool {
        let mut found = false;
        self.each(&mut |part| found |= matches!(part.kind, Kind::Effect(_)));
        found
    }

    /// Whether it ends the run or throws an event, so that a step which leaves it is not over.
    pub fn affects_all(&self) -> bool {
        matches!(self.kind, Kind::Ended(_) | Kind::Failing { thrown: true, .. })
    }

    pub(super) fn retag(&mut self, old: u32, new: u32) {
        if self.tag == old {
            self.tag = new;
        }
        if let Kind::Choice(groups) | Kind::Bang { copies: groups, .. } = &mut self.kind {
            deeper(|| groups.iter_mut().flatten().for_each(|part| part.retag(old, new)));
        }
    }

    /// The name of a `try` or `;`.
    pub fn id(&self) -> Option<&Value> {
        match &self.kind {
            Kind::Try { id, .. } | Kind::Then { id, .. } => Some(id),
            _ => None,
        }
    }

    /// The `;` that cannot go on while this part is there.
    pub fn holds(&self) -> Option<&Value> {
        self.join.as_ref().filter(|_| !matches!(self.kind, Kind::Try { .. }))
    }

    /// Whether it is a deadlock for this part to wait for ever.
    pub fn counts(&self, module: &Module) -> bool {
        match &self.kind {
            Kind::Ready(frame) => {
                !self.daemon && !matches!(module.code[frame.position.index()], Instr::Serve { .. })
            }
            Kind::Choice(branches) => deeper(|| branches.iter().flatten().any(|part| part.counts(module))),
            Kind::Ghost { counts } => *counts,
            _ => false,
        }
    }

    /// Shows `visit` each value in it, and in the parts within.
    pub fn values(&self, visit: &mut impl FnMut(&Value)) {
        self.each(&mut |part| {
            part.scope.iter().chain(&part.join).for_each(&mut *visit);
            match &part.kind {
                Kind::Ready(frame) => frame.registers.iter().for_each(&mut *visit),
                Kind::Effect(effect) => {
                    effect.args.iter().chain(effect.process.values()).for_each(&mut *visit)
                }
                Kind::Failing { event: value, .. } | Kind::Bang { body: value, .. } => visit(value),
                Kind::Try { id, handler: closure, .. } | Kind::Then { id, next: closure } => {
                    [id, closure].into_iter().for_each(&mut *visit)
                }
                Kind::Entry { object, key, value } => [object, key, value].into_iter().for_each(&mut *visit),
                Kind::Chosen(arm) => arm.message.iter().chain(&arm.next.registers).for_each(&mut *visit),
                Kind::Choice(_) | Kind::Ghost { .. } | Kind::Ended(_) => {}
            }
        });
    }

    /// As `values`, to change them.
    pub fn values_mut<E>(&mut self, visit: &mut impl FnMut(&mut Value) -> Result<(), E>) -> Result<(), E> {
        self.scope.iter_mut().chain(&mut self.join).try_for_each(&mut *visit)?;
        let groups = match &mut self.kind {
            Kind::Ready(frame) => return frame.registers.iter_mut().try_for_each(visit),
            Kind::Failing { event, .. } => return visit(event),
            Kind::Effect(effect) => {
                return effect.args.iter_mut().chain(effect.process.values_mut()).try_for_each(visit);
            }
            Kind::Chosen(arm) => {
                return arm.message.iter_mut().chain(&mut arm.next.registers).try_for_each(visit);
            }
            Kind::Try { id, handler: closure, .. } | Kind::Then { id, next: closure } => {
                return [id, closure].into_iter().try_for_each(visit);
            }
            Kind::Entry { object, key, value } => {
                return [object, key, value].into_iter().try_for_each(visit);
            }
            Kind::Ghost { .. } | Kind::Ended(_) => return Ok(()),
            Kind::Choice(branches) => branches,
            Kind::Bang { body, copies, .. } => visit(body).map(|()| copies)?,
        };
        deeper(|| groups.iter_mut().flatten().try_for_each(|part| part.values_mut(visit)))
    }

    /// The same part with each channel that `rename` gives another for replaced by it.
    pub fn renamed(mut self, rename: &mut impl FnMut(&Value) -> Option<Value>) -> Self {
        let Ok(()) = self.values_mut::<std::convert::Infallible>(&mut |value| {
            substitute(value, rename).into_iter().for_each(|new| *value = new);
            Ok(())
        });
        self
    }
}

/// `value` with channels replaced, or `None` if none was.
pub fn substitute(value: &Value, rename: &mut impl FnMut(&Value) -> Option<Value>) -> Option<Value> {
    if value.kind() == Tag::Channel {
        return rename(value);
    }
    rebuilt(value, |field| substitute(field, rename))
}

/// `value` with each field that `replace` gives another for replaced by it, or `None` if none was.
pub(super) fn rebuilt(value: &Value, replace: impl FnMut(&Value) -> Option<Value>) -> Option<Value> {
    if value.fields().is_empty() {
        return None;
    }
    let changed: smallvec::SmallVec<[_; 4]> = deeper(|| value.fields().iter().map(replace).collect());
    if changed.iter().all(Option::is_none) {
        return None;
    }
    let mut fields =
        changed.into_iter().zip(value.fields()).map(|(new, old)| new.unwrap_or_else(|| old.clone()));
    Some(match value.kind() {
        Tag::List => Value::cons(fields.next()?, fields.next()?),
        Tag::Data => Value::data(CtorId(value.id()), fields),
        Tag::Function => Value::closure(UnitKind::Function, UnitId(value.id()), fields),
        Tag::Process => Value::closure(UnitKind::Process, UnitId(value.id()), fields),
        _ => Value::tuple(fields),
    })
}
