//! One time slice: the evaluator, and each instruction that it leaves to the scheduler.

use std::mem::take;

use pivm_bytecode::Instr;

use super::{Worker, WorldStopped};
use crate::raw::{Flags, Process, ProcessRef, Ready, Stop};
use crate::sync::{Mode, Solo};

impl Worker<'_> {
    /// Runs `first`, and then other processes until the fuel or the work runs out.
    pub(super) fn drive<M: Mode>(&mut self, first: Process) {
        let mut current = self.resume::<M>(first);
        loop {
            self.run_effects::<M>();
            let Some(process) = current else {
                // A seed picks each process itself.
                if self.eval.fuel <= 0 || self.run.seeded {
                    return;
                }
                let Some(next) = self.eval.ready.pop().or_else(|| self.next_turn()) else { return };
                current = self.resume::<M>(next);
                continue;
            };
            current = match self.eval.run::<M>(process) {
                Stop::NoWork => None,
                Stop::Preempted(mut process) => {
                    self.eval.suspend(&mut process);
                    self.delay_renewal(&process, self.run.slice);
                    self.run_effects::<M>();
                    return self.local.preempted = Some(process);
                }
                Stop::SlowCall(mut process) => {
                    self.eval.suspend(&mut process);
                    return self.local.slow_caller = Some(process);
                }
                Stop::Throttled(process) => {
                    self.local.queue.push(process);
                    None
                }
                Stop::Resume(process) => self.resume::<M>(process),
                Stop::Instr(process) => self.carry_out::<M>(process),
                Stop::FrameTooSmall(process, capacity) => Some(self.enlarge::<M>(process, capacity)),
                Stop::Aborted(process, abort) => {
                    self.local.fresh = false;
                    if self.eval.context.stopwatch.is_overdue() {
                        self.eval.fuel = self.eval.fuel.min(0);
                    }
                    self.abort::<M>(process, abort)
                }
            };
        }
    }

    /// After the end of a run: brings each runnable process up to its next action, as far as that is invisible.
    pub(crate) fn freeze(&mut self, stopped: &WorldStopped) {
        /// Fuel for each process: enough for ordinary expressions, and not for an endless one.
        const FUEL: i64 = 256;
        let runnable =
            self.run.arena.processes(stopped).filter(|process| !process.is_waiting() && !process.is_held());
        let runnable: Vec<_> = runnable.map(ProcessRef::requisition).collect();
        self.eval.ready = Ready::default();
        while self.local.queue.pop().is_some() {}
        (self.eval.context.frozen, self.eval.single_step) = (true, true);
        (self.eval.context.stopwatch, self.eval.context.hands_off) = Default::default();
        let mut fuel = FUEL * (runnable.len() as i64 + 4096);
        runnable.into_iter().for_each(|process| self.local.queue.push(process));
        while let Some(process) = self.local.queue.pop().filter(|_| fuel > 0) {
            self.eval.fuel = FUEL;
            self.drive::<Solo>(process);
            fuel -= (FUEL - self.eval.fuel).max(1);
            let left = self.eval.ready.take_oldest(usize::MAX).chain(self.local.preempted.take());
            left.for_each(|process| self.local.queue.push(process));
        }
    }

    /// The next process in the queue, if it would get a fair share of the slice.
    fn next_turn(&mut self) -> Option<Process> {
        (2 * self.eval.fuel > self.run.slice).then(|| self.local.queue.pop()).flatten()
    }

    /// Makes a process that was set aside fit to run. Returns it unless that is the end of it.
    pub(crate) fn resume<M: Mode>(&mut self, mut process: Process) -> Option<Process> {
        if !process.flags().any(Flags::SCOPED.or(Flags::SUSPENDED)) {
            return Some(process);
        }
        self.finish_wait::<M>(&mut process);
        if process.is_cancelled() {
            self.eval.fuel -= 1;
            self.end::<M>(process);
            return None;
        }
        if process.pending_choice().is_none() {
            self.is_tentative(&mut process);
        }
        match process.extra_mut().abort.take() {
            Some(abort) => self.abort::<M>(process, abort),
            None => Some(process),
        }
    }

    fn carry_out<M: Mode>(&mut self, mut process: Process) -> Option<Process> {
        let program = &*self.run.program;
        let fresh = take(&mut self.local.fresh) & !take(&mut self.eval.context.called);
        let instr = process.instr(program);
        let result = match *instr {
            _ if process.is_cancelled() => Ok(false),
            Instr::End => Ok(false),
            Instr::Spawn { unit, ref args } => {
                let site = Some(process.position(program));
                let mut child =
                    self.start(unit, args.iter().map(|&arg| process.take::<M>(arg, program)), site);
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
            Instr::Sum { ref summands } => self.sum::<M>(&mut process, summands).map(|()| false),
            Instr::Replicate { body, twin } => self.replicate::<M>(&mut process, body, twin).map(|()| false),
            Instr::Then { next } => self.then::<M>(&mut process, next).map(|()| true),
            Instr::Try { handler, .. } => self.enter_try::<M>(&mut process, handler).map(|()| true),
            _ if self.eval.context.frozen => return None,
            Instr::Raise { event } => {
                let event = process.take::<M>(event, program);
                self.raise::<M>(process, event);
                return None;
            }
            // Under a seed, anything that this turn has set in motion may get to act first.
            _ if self.run.seeded && !fresh => {
                self.eval.ready.push(process);
                return None;
            }
            _ => return self.act::<M>(process),
        };
        match result {
            Ok(true) => {
                process.advance(program);
                Some(process)
            }
            Ok(false) => {
                self.end::<M>(process);
                None
            }
            Err(abort) => self.abort::<M>(process, abort),
        }
    }
}
