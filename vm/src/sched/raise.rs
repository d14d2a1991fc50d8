//! Events, and whatever else cuts an instruction short.

use super::Worker;
use crate::control::Halt;
use crate::process::Process;
use crate::program::catches_at;
use crate::sync::Mode;
use crate::value::check::fault_event;
use crate::value::{Abort, Cause, Value};

impl<M: Mode> Worker<'_, M> {
    /// Deals with an instruction of `process` that gave no result. Returns the process if it can go on.
    pub(super) fn abort(&mut self, mut process: Process, abort: Abort) -> Option<Process> {
        if process.is_proxy() {
            process.abort_later(abort);
            self.end(process);
            return None;
        }
        let event = match *abort.0 {
            _ if self.eval.context.frozen => return None,
            // Raising is a step, and a seed must be able to put other steps before it.
            Cause::Fault(_) | Cause::Raise(_) if self.run.seeded && !self.local.just_picked => {
                process.abort_later(abort);
                self.eval.ready.push(process);
                return None;
            }
            Cause::Fault(message) => fault_event(&message),
            Cause::Raise(event) => event,
            Cause::Halt(Halt::Exit(code)) => {
                self.halt(Halt::Exit(code));
                self.leak(process, false);
                return None;
            }
            Cause::Halt(halt) => {
                // The instruction may have used up its operands, so it must not be tried again.
                process.abort_later(Halt::Stopped.into());
                self.halt(halt);
                return None;
            }
            Cause::Defer(deferred) => {
                if let Some(pending_choice) = process.pending_choice() {
                    self.end_renewal(pending_choice);
                }
                let deferred = deferred.downcast().expect("only a `Deferred` defers");
                return self.defer(process, *deferred).err().and_then(|process| self.resume(process));
            }
        };
        self.raise(process, event);
        None
    }

    pub(super) fn raise(&mut self, mut process: Process, event: Value) {
        let program = &*self.run.program;
        while let Some((site, handler)) = process.pop_try() {
            if catches_at(program, site, &event) {
                let mut handler = self.instantiate(&handler, [event], Some(site));
                self.inherit(&process, &mut handler);
                process.pass_tries(&mut handler);
                self.end(process);
                return self.eval.ready.push(handler);
            }
        }
        let uncaught = match process.member() {
            Some(member) => {
                self.run.forest.lock().throw(member.node, event, program, &mut self.local.effects)
            }
            None => Some(event),
        };
        match uncaught {
            Some(event) => {
                self.halt(Halt::Uncaught(Box::new(process.uncaught(program, &event))));
                self.leak(process, false);
            }
            None => self.end(process),
        }
    }
}
