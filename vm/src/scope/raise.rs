//! Events, and whatever else cuts an instruction short.

use pivm_bytecode::Instr;

use super::{Forest, Member, NodeId, Scope, ScopeEffect};
use crate::abort::{Abort, Cause};
use crate::control::Halt;
use crate::ops;
use crate::program::Program;
use crate::raw::{Confined, Flags, Process, Value};
use crate::report::Uncaught;
use crate::sched::Worker;
use crate::sync::Mode;

impl Scope {
    fn catches(&self, event: &Value, program: &Program) -> bool {
        let Scope::Try(try_scope) = self else { return false };
        let instr = &program.module.code[try_scope.site.index()];
        matches!(instr, Instr::Try { patterns, .. } if ops::catches(program, patterns, event))
    }
}

impl Forest {
    /// Which of `events` is wanted by the innermost `try` above `member` that wants any.
    pub fn first_caught(&self, member: Option<Member>, events: &[Value], program: &Program) -> Option<usize> {
        let mut ancestors = self.ancestors(member?.node);
        ancestors.find_map(|id| events.iter().position(|event| self[id].scope.catches(event, program)))
    }

    /// Passes `event` to the innermost `try` above `from` that wants it. Gives it back if none does.
    fn throw(
        &mut self,
        from: NodeId,
        event: Value,
        program: &Program,
        effects: &mut Vec<ScopeEffect>,
    ) -> Option<Value> {
        // A shadow is only a spare: the copy beside it raises the same event.
        if self[from].cancelled || self.is_shadowed(from) {
            return None;
        }
        self.commit(from, effects);
        let Some(scope) = self.ancestors(from).find(|&id| self[id].scope.catches(&event, program)) else {
            return Some(event);
        };
        if let Scope::Try(try_scope) = &mut self[scope].scope {
            (try_scope.event, try_scope.held) = (Some(Confined::new(event)), try_scope.join.upgrade());
        }
        for child in self.children(scope).collect::<Vec<_>>() {
            self.cancel(child, effects);
        }
        None
    }
}

impl Worker<'_> {
    /// Deals with an instruction of `process` that gave no result. Returns the process if it can go on.
    pub(crate) fn abort<M: Mode>(&mut self, mut process: Process, abort: Abort) -> Option<Process> {
        self.eval.suspend(&mut process);
        if process.is_proxy() {
            process.extra_mut().abort = Some(abort);
            self.end::<M>(process);
            return None;
        }
        let event = match *abort.0 {
            _ if self.eval.context.frozen => return None,
            // Raising is a step, and a seed must be able to put other steps before it.
            Cause::Fault(_) | Cause::Raise(_) if self.run.seeded && !self.local.fresh => {
                process.extra_mut().abort = Some(abort);
                process.set(Flags::SUSPENDED, true);
                self.eval.ready.push(process);
                return None;
            }
            Cause::Fault(message) => ops::fault_event(&message),
            Cause::Raise(event) => event,
            Cause::Halt(Halt::Exit(code)) => {
                self.halt(Halt::Exit(code));
                self.leak::<M>(process, false);
                return None;
            }
            Cause::Halt(halt) => {
                // The instruction may have used up its operands, so it must not be tried again.
                process.extra_mut().abort = Some(Halt::Stopped.into());
                process.set(Flags::SUSPENDED, true);
                self.halt(halt);
                return None;
            }
            Cause::Defer(deferred) => {
                if let Some(pending_choice) = process.pending_choice() {
                    self.end_renewal(pending_choice);
                }
                return self.defer(process, deferred).err().and_then(|process| self.resume::<M>(process));
            }
        };
        self.raise::<M>(process, event);
        None
    }

    pub(crate) fn raise<M: Mode>(&mut self, process: Process, event: Value) {
        let program = &*self.run.program;
        let uncaught = match process.member() {
            Some(member) => {
                self.run.forest.lock().throw(member.node, event, program, &mut self.local.effects)
            }
            None => Some(event),
        };
        match uncaught {
            Some(event) => {
                self.halt(Halt::Uncaught(Box::new(Uncaught::new(program, &process, &event))));
                self.leak::<M>(process, false);
            }
            None => self.end::<M>(process),
        }
    }
}
