//! One time slice: the evaluator, and each instruction that it leaves to the scheduler.

use std::mem::take;

use pivm_bytecode::Instr;

use super::Worker;
use crate::eval::Stop;
use crate::process::{Flags, Process};
use crate::sync::Mode;

/// After this many slices the summands of a choice run side by side, so that one which never reaches an action does not
/// keep another from faulting. It is enough for 100,000 summands.
const MAX_GATHERING_SLICES: u32 = 256;

impl<M: Mode> Worker<'_, M> {
    /// Runs `first`, and then other processes until the fuel or the work runs out.
    pub(super) fn run_slice(&mut self, first: Process) {
        let mut current = self.resume(first);
        loop {
            self.run_effects();
            let Some(process) = current else {
                // A seed picks each process itself.
                if self.eval.fuel <= 0 || self.run.seeded {
                    return;
                }
                let Some(next) = self.eval.ready.pop().or_else(|| self.next_queued()) else { return };
                current = self.resume(next);
                continue;
            };
            current = match self.eval.run(process, self.mode) {
                Stop::NoWork => None,
                Stop::Preempted(mut process) => {
                    if process.is_gathering() && process.count_slice() > MAX_GATHERING_SLICES {
                        self.scatter(&mut process);
                    }
                    self.delay_renewal(&process, self.run.slice);
                    self.run_effects();
                    self.local.preempted = Some(process);
                    return;
                }
                Stop::SlowCall(process) => {
                    self.local.slow_caller = Some(process);
                    return;
                }
                Stop::Throttled(process) => {
                    self.local.queue.push(process);
                    None
                }
                Stop::Resume(process) => self.resume(process),
                Stop::Instr(process) => self.carry_out(process),
                Stop::FrameTooSmall(process, capacity) => Some(self.enlarge(process, capacity)),
                Stop::Aborted(mut process, abort) => {
                    self.scatter(&mut process);
                    self.local.just_picked = false;
                    if self.eval.context.stopwatch.is_overdue() {
                        self.eval.fuel = self.eval.fuel.min(0);
                    }
                    self.abort(process, abort)
                }
            };
        }
    }

    /// The next process in the queue, if it would get a fair share of the slice.
    fn next_queued(&mut self) -> Option<Process> {
        (2 * self.eval.fuel > self.run.slice).then(|| self.local.queue.pop()).flatten()
    }

    /// Makes a process that was set aside fit to run. Returns it unless that is the end of it.
    pub(super) fn resume(&mut self, mut process: Process) -> Option<Process> {
        if !process.flags().any(Flags::SCOPED.or(Flags::SUSPENDED)) {
            return Some(process);
        }
        self.finish_wait(&mut process);
        if process.is_cancelled() {
            self.eval.fuel -= 1;
            self.end(process);
            return None;
        }
        if process.pending_choice().is_none() {
            self.refresh_membership(&mut process);
        }
        match process.extra_mut().abort.take() {
            Some(abort) => self.abort(process, abort),
            None => Some(process),
        }
    }

    fn carry_out(&mut self, mut process: Process) -> Option<Process> {
        let (program, mode) = (&*self.run.program, self.mode);
        let is_first = take(&mut self.local.just_picked) & !take(&mut self.eval.context.called);
        self.scatter(&mut process);
        let instr = process.instr(program);
        if process.flags().any(Flags::CATCHES) && changes_context(instr) && !process.has_gathered() {
            self.publish_tries(&mut process);
        }
        // `Ok` says whether the process goes on.
        let result = match *instr {
            _ if process.is_cancelled() => Ok(false),
            Instr::End => Ok(false),
            Instr::Spawn { unit, ref args } => {
                let site = Some(process.position(program));
                let mut child =
                    self.start(unit, args.iter().map(|&arg| process.take(arg, program, mode)), site);
                self.inherit(&process, &mut child);
                if self.eval.ready.push_child(&mut process, child) && !self.run.seeded {
                    process.advance(program);
                    self.local.queue.push(process);
                    return None;
                }
                Ok(true)
            }
            Instr::Daemon => {
                self.leave_join(&mut process);
                process.set(Flags::DAEMON, true);
                Ok(true)
            }
            Instr::Sum { ref summands } if !process.has_gathered() => {
                self.sum(&mut process, summands).map(|()| false)
            }
            Instr::Replicate { body, twin } => self.replicate(&mut process, body, twin).map(|()| false),
            Instr::Then { next } => self.then(&mut process, next).map(|()| true),
            Instr::Try { handler, .. } => self.enter_try(&mut process, handler).map(|()| true),
            _ if self.eval.context.frozen => return None,
            Instr::Raise { event } => {
                let event = process.take(event, program, mode);
                self.raise(process, event);
                return None;
            }
            // Under a seed, anything that this process has woken may get to act first.
            _ if self.run.seeded && !is_first => {
                self.eval.ready.push(process);
                return None;
            }
            _ => return self.act(process),
        };
        match result {
            Ok(true) => {
                process.advance(program);
                Some(process)
            }
            Ok(false) => {
                self.end(process);
                None
            }
            Err(abort) => self.abort(process, abort),
        }
    }
}

/// Whether the scheduler, as it carries out `instr`, may start a process or change what a handler would inherit.
fn changes_context(instr: &Instr) -> bool {
    use Instr::*;
    matches!(
        instr,
        Spawn { .. } | Serve { .. } | Daemon | Sum { .. } | Replicate { .. } | Then { .. } | Try { .. }
    )
}
