//! Effects as steps of their own.
//!
//! In a run, other processes can step between any two calls that print, exit or use a tuple space, even within one
//! expression. So with [`Granularity::Effects`] a process pauses before each such call. There are two exceptions:
//!
//! - The `const`s are evaluated before any other process exists.
//! - A silent step is merged with the effect after it, unless that reads a space, since no observer can tell when the
//!   silent step was taken. An observer can tell if the step enables something by itself: a new copy that has an
//!   effect at once, a timeout that other summands had disabled, or what follows a `;`. Then the effect, or the
//!   raising of an event, stays a step of its own.

use pivm_bytecode::{Builtin, Instr, Label};
use pivm_vm::Value;
use pivm_vm::host::Stream;
use pivm_vm::ops::fault_event;
use pivm_vm::probe::{Frame, Interruption, Paused};

use super::store::{self, Access};
use super::{Model, Part, PartKind};
use crate::{Halt, deeper};

/// How much of a process one step covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Granularity {
    /// An action and all the computation up to the next. This gives only some of a run's interleavings.
    Actions,
    /// An action or an effect. This gives every interleaving.
    Effects,
}

/// A process that is about to print, exit or use a tuple space.
#[derive(Clone)]
pub struct Effect {
    /// The innermost call that is not in a standard module.
    pub site: Label,
    /// The instruction that has the effect.
    pub call: Label,
    pub args: Vec<Value>,
    pub process: Paused,
}

impl Model {
    pub(super) fn effect(&mut self, mut process: Paused, args: Vec<Value>) -> Box<Effect> {
        for (call, registers) in process.frames_mut() {
            self.liveness.clear_across(&self.program.module, call, registers);
        }
        process.trim();
        let call = process.positions().next().expect("it is at a call");
        let site = process.positions().find(|&position| !self.is_standard(position)).unwrap_or(call);
        Box::new(Effect { site, call, args, process })
    }

    /// The name of the host function that `effect` calls, if it is one.
    fn function(&self, effect: &Effect) -> Option<&str> {
        let module = &self.program.module;
        match module.code[effect.call.index()] {
            Instr::Extern { function, .. } => Some(&module.externs[function.index()].name),
            _ => None,
        }
    }

    /// What `effect` does to a tuple space.
    pub(super) fn access(&self, effect: &Effect) -> Option<Access> {
        store::access(self.function(effect)?)
    }

    /// Whether `part` is about to read a tuple space.
    pub(crate) fn reads(&self, part: &Part) -> bool {
        matches!(&part.kind, PartKind::Effect(effect) if self.access(effect) == Some(Access::Read))
    }

    /// Whether `effect` is part of the step that has led to it.
    pub(super) fn is_immediate(&self, effect: &Effect, follows_silent_step: bool) -> bool {
        let module = &self.program.module;
        let unit = effect.process.positions().last().map(|outermost| module.unit_at(outermost));
        unit == module.init || follows_silent_step && self.access(effect) != Some(Access::Read)
    }

    /// Performs `effect`, and resumes its process.
    pub(super) fn perform(&mut self, effect: Effect) -> Result<Frame, Interruption> {
        let program = self.program.clone();
        let result = match (&program.module.code[effect.call.index()], &effect.args[..]) {
            (Instr::Extern { function, .. }, args) => {
                self.call_store(&program.module.externs[function.index()].name, args)
            }
            (Instr::Builtin { builtin: builtin @ (Builtin::Print | Builtin::Eprint), .. }, [line]) => {
                let stream = if *builtin == Builtin::Print { Stream::Out } else { Stream::Err };
                self.lines.push(stream, line.as_str().unwrap_or_default());
                Ok(Value::UNIT)
            }
            _ => unreachable!("an exit is not resumed"),
        };
        match result {
            Ok(result) => self.probe.resume(effect.process, result, &mut self.fuel),
            Err(_) if self.needs_store() => Err(Interruption::Paused(Box::new(effect.process))),
            Err(abort) => {
                let event = fault_event(abort.message().unwrap_or_default());
                let report = program.uncaught(&event, effect.call, effect.process.positions().skip(1), None);
                Err(Interruption::Event(event, effect.call, Box::new(report)))
            }
        }
    }

    /// The code that `effect` ends the run with, if it is an `exit`.
    pub(super) fn exit_code(&self, effect: &Effect) -> Option<u8> {
        match (&self.program.module.code[effect.call.index()], &effect.args[..]) {
            (Instr::Builtin { builtin: Builtin::Exit, .. }, [code]) => code.as_int()?.try_into().ok(),
            _ => None,
        }
    }

    /// Performs the effect at `path`. It commits no choice and no copy, since it comes before their first action.
    pub(super) fn take_effect(
        &mut self,
        parts: &mut Vec<Part>,
        path: &[u32],
        depth: usize,
    ) -> Result<(), Halt> {
        let mut part = parts.remove(path[0] as usize);
        let (PartKind::Choice(groups) | PartKind::Replication { copies: groups, .. }) = &mut part.kind else {
            return self.evaluate(part, parts, depth);
        };
        let group = &mut groups[path[1] as usize];
        deeper(|| self.take_effect(group, &path[2..], depth + 1))?;
        self.update_scopes(group, depth + 1)?;
        if let [Part { kind: PartKind::Ended(_), .. }] = group[..] {
            parts.append(group);
        } else if let PartKind::Choice(branches) = &mut part.kind {
            let branches = std::mem::take(branches);
            parts.extend(part.choice(branches));
        } else if part.groups().iter().any(|copy| !copy.is_empty()) {
            parts.push(part);
        }
        Ok(())
    }
}
