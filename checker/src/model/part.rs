//! The parts of a state.
//!
//! A `try` or a `;` is a part of its own, named by a channel that its processes point to. So a state is a flat list,
//! and renaming its channels renames its scopes too. Only summands and copies that have not yet taken a step are
//! nested.

use std::rc::Rc;

use pivm_bytecode::{Instr, Label, Module};
use pivm_vm::probe::Frame;
use pivm_vm::report::Uncaught;
use pivm_vm::{Kind, Value};

use super::{ChosenArm, Effect};
use crate::deeper;

#[derive(Clone)]
pub struct Part {
    pub kind: PartKind,
    /// The innermost `try` around it.
    pub scope: Option<Value>,
    /// The innermost `;` that waits for it; for a `try`, the one that would wait for its handler.
    pub join: Option<Value>,
    pub daemon: bool,
    /// Identifies a process across steps, for the viewer and the debugger. It is not part of the state.
    pub tag: u32,
    /// How many processes the [collector](super::Collector) has dropped that made the same offers as this one.
    pub(crate) dropped: usize,
}

#[derive(Clone)]
pub enum PartKind {
    /// A process at an action or a choice of them, with only its live registers.
    Ready(Frame),
    /// A process that is about to raise `event`: as its next step or, if `thrown`, at the end of the current one.
    Failing {
        event: Value,
        position: Label,
        report: Rc<Uncaught>,
        thrown: bool,
    },
    Effect(Box<Effect>),
    /// The arm of a choice that a move is about to take. It never occurs in a state.
    Chosen(Box<ChosenArm>),
    /// Two or more summands.
    Choice(Vec<Vec<Part>>),
    /// A replication: one unfolded copy of its body, and a second if two copies could synchronise.
    Replication {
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
    /// An entry of a port family or a tuple space. In a family, `value` is the channel for `key`. In a space, `key`
    /// is the tuple, and `value` is the number of older tuples if the program can observe that.
    Stored {
        object: Value,
        key: Value,
        value: Value,
    },
    /// Stands for processes that can never move again.
    Leaked {
        can_deadlock: bool,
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
    pub fn new(kind: PartKind) -> Self {
        Self { kind, scope: None, join: None, daemon: false, tag: 0, dropped: 0 }
    }

    /// A part of another kind, in the same scopes.
    pub fn with(&self, kind: PartKind) -> Self {
        let (scope, join) = (self.scope.clone(), self.join.clone());
        Self { kind, scope, join, daemon: self.daemon, tag: self.tag, dropped: 0 }
    }

    /// The choice among `summands`, in the same scopes. If only one is not empty, its parts.
    pub(super) fn choice(&self, summands: Vec<Vec<Self>>) -> Vec<Self> {
        let mut branches = Vec::new();
        for mut branch in summands {
            match &mut branch[..] {
                [] => {}
                [Self { kind: PartKind::Choice(inner), .. }] => branches.append(inner),
                _ => branches.push(branch),
            }
        }
        if branches.len() < 2 {
            return branches.pop().unwrap_or_default();
        }
        let held =
            |part: &Self| part.blocked_join().map(Value::address) == self.join.as_ref().map(Value::address);
        let join = self.join.clone().filter(|_| branches.iter().flatten().any(held));
        vec![Self { join, ..self.with(PartKind::Choice(branches)) }]
    }

    /// Visits this part and each part nested in it.
    pub fn each<'p>(&'p self, visit: &mut impl FnMut(&'p Self)) {
        visit(self);
        self.groups().iter().flatten().for_each(|part| deeper(|| part.each(visit)));
    }

    /// The summands of a choice, or the copies of a replication.
    pub fn groups(&self) -> &[Vec<Self>] {
        match &self.kind {
            PartKind::Choice(groups) | PartKind::Replication { copies: groups, .. } => groups,
            _ => &[],
        }
    }

    /// Whether it can take a step, now or later.
    pub fn is_process(&self) -> bool {
        use PartKind::*;
        matches!(self.kind, Ready(_) | Failing { .. } | Effect(_) | Choice(_) | Replication { .. })
    }

    /// Whether it, or a part within it, waits at an effect.
    pub(super) fn has_effect(&self) -> bool {
        let mut found = false;
        self.each(&mut |part| found |= matches!(part.kind, PartKind::Effect(_)));
        found
    }

    /// Whether it ends the run or throws an event, which affects other parts.
    pub fn is_global(&self) -> bool {
        matches!(self.kind, PartKind::Ended(_) | PartKind::Failing { thrown: true, .. })
    }

    pub(super) fn retag(&mut self, old: u32, new: u32) {
        if self.tag == old {
            self.tag = new;
        }
        if let PartKind::Choice(groups) | PartKind::Replication { copies: groups, .. } = &mut self.kind {
            deeper(|| groups.iter_mut().flatten().for_each(|part| part.retag(old, new)));
        }
    }

    /// The name of a `try` or `;`.
    pub fn id(&self) -> Option<&Value> {
        match &self.kind {
            PartKind::Try { id, .. } | PartKind::Then { id, .. } => Some(id),
            _ => None,
        }
    }

    /// The `;` that is waiting for this part.
    pub fn blocked_join(&self) -> Option<&Value> {
        self.join.as_ref().filter(|_| !matches!(self.kind, PartKind::Try { .. }))
    }

    /// Whether it is a deadlock for this part to wait for ever.
    pub fn can_deadlock(&self, module: &Module) -> bool {
        match &self.kind {
            PartKind::Ready(frame) => {
                !self.daemon && !matches!(module.code[frame.position.index()], Instr::Serve { .. })
            }
            PartKind::Choice(branches) => {
                deeper(|| branches.iter().flatten().any(|part| part.can_deadlock(module)))
            }
            PartKind::Leaked { can_deadlock } => *can_deadlock,
            _ => false,
        }
    }

    /// Visits each value in it, and in the parts nested in it.
    pub fn values(&self, visit: &mut impl FnMut(&Value)) {
        self.each(&mut |part| {
            part.scope.iter().chain(&part.join).for_each(&mut *visit);
            match &part.kind {
                PartKind::Ready(frame) => frame.registers.iter().for_each(&mut *visit),
                PartKind::Effect(effect) => {
                    effect.args.iter().chain(effect.process.values()).for_each(&mut *visit)
                }
                PartKind::Failing { event: value, .. } | PartKind::Replication { body: value, .. } => {
                    visit(value)
                }
                PartKind::Try { id, handler: closure, .. } | PartKind::Then { id, next: closure } => {
                    [id, closure].into_iter().for_each(&mut *visit)
                }
                PartKind::Stored { object, key, value } => {
                    [object, key, value].into_iter().for_each(&mut *visit)
                }
                PartKind::Chosen(arm) => arm.message.iter().chain(&arm.next.registers).for_each(&mut *visit),
                PartKind::Choice(_) | PartKind::Leaked { .. } | PartKind::Ended(_) => {}
            }
        });
    }

    /// As `values`, to change them.
    pub fn values_mut<E>(&mut self, visit: &mut impl FnMut(&mut Value) -> Result<(), E>) -> Result<(), E> {
        self.scope.iter_mut().chain(&mut self.join).try_for_each(&mut *visit)?;
        let groups = match &mut self.kind {
            PartKind::Ready(frame) => return frame.registers.iter_mut().try_for_each(visit),
            PartKind::Failing { event, .. } => return visit(event),
            PartKind::Effect(effect) => {
                return effect.args.iter_mut().chain(effect.process.values_mut()).try_for_each(visit);
            }
            PartKind::Chosen(arm) => {
                return arm.message.iter_mut().chain(&mut arm.next.registers).try_for_each(visit);
            }
            PartKind::Try { id, handler: closure, .. } | PartKind::Then { id, next: closure } => {
                return [id, closure].into_iter().try_for_each(visit);
            }
            PartKind::Stored { object, key, value } => {
                return [object, key, value].into_iter().try_for_each(visit);
            }
            PartKind::Leaked { .. } | PartKind::Ended(_) => return Ok(()),
            PartKind::Choice(branches) => branches,
            PartKind::Replication { body, copies, .. } => visit(body).map(|()| copies)?,
        };
        deeper(|| groups.iter_mut().flatten().try_for_each(|part| part.values_mut(visit)))
    }

    /// Replaces each value for which `replace` returns another.
    pub(crate) fn replace_values(&mut self, mut replace: impl FnMut(&Value) -> Option<Value>) {
        let Ok(()) = self.values_mut::<std::convert::Infallible>(&mut |value| {
            if let Some(new) = replace(value) {
                *value = new;
            }
            Ok(())
        });
    }

    /// Replaces each channel for which `rename` returns another.
    pub(crate) fn renamed(mut self, rename: &mut impl FnMut(&Value) -> Option<Value>) -> Self {
        self.replace_values(|value| substitute(value, rename));
        self
    }
}

/// A few channels, each by its address, and what replaces each.
#[derive(Default)]
pub struct Renaming(pub(crate) Vec<(u64, Value)>);

impl Renaming {
    pub fn insert(&mut self, old: &Value, new: Value) {
        self.0.push((old.address(), new));
    }

    pub fn get(&self, channel: &Value) -> Option<Value> {
        self.0.iter().find(|(old, _)| *old == channel.address()).map(|(_, new)| new.clone())
    }

    pub fn value(&self, value: &Value) -> Value {
        substitute(value, &mut |channel| self.get(channel)).unwrap_or_else(|| value.clone())
    }

    pub fn apply(&self, parts: &mut [Part]) {
        if !self.0.is_empty() {
            parts.iter_mut().for_each(|part| part.replace_values(|value| Some(self.value(value))));
        }
    }
}

/// `value` with channels replaced, or `None` if none was.
pub fn substitute(value: &Value, rename: &mut impl FnMut(&Value) -> Option<Value>) -> Option<Value> {
    if value.kind() == Kind::Channel {
        return rename(value);
    }
    map_parts(value, |part| substitute(part, rename))
}

/// `value` with each of its parts replaced for which `replace` returns another, or `None` if there is none.
///
/// Only channels and what holds them are replaced. No key holds one, so keys keep their order.
pub(super) fn map_parts(value: &Value, replace: impl FnMut(&Value) -> Option<Value>) -> Option<Value> {
    if value.fields().is_empty() {
        return None;
    }
    let changed: smallvec::SmallVec<[_; 4]> = deeper(|| value.parts().map(replace).collect());
    if changed.iter().all(Option::is_none) {
        return None;
    }
    let parts = changed.into_iter().zip(value.parts()).map(|(new, old)| new.unwrap_or_else(|| old.clone()));
    Some(value.with_parts(parts))
}
