//! After a run has halted: joining its workers, and reading what is left.

use std::iter;
use std::sync::Arc;

use hashbrown::HashMap;

use super::{Core, Worker};
use crate::control::Halt;
use crate::gc::Marker;
use crate::process::WorldStopped;
use crate::report::{Counts, Outcome, Snapshot, Unfinished};
use crate::sync::Solo;

impl Core {
    /// Waits for the other workers of a run that has halted, and then lends this one to `work`.
    pub fn after_halt<R>(&mut self, work: impl FnOnce(&mut Worker<'_, Solo<'_>>) -> R) -> R {
        self.with(|worker, awake| {
            awake.shut_down();
            // A worker may start another until it sees the halt.
            while let Some(thread) = { worker.run.threads.lock().pop() } {
                if let Err(panic) = thread.join() {
                    std::panic::resume_unwind(panic);
                }
            }
            work(&mut worker.in_mode(awake.solo().expect("the others have ended")))
        })
    }
}

impl Worker<'_, Solo<'_>> {
    pub fn stopped(&self) -> WorldStopped<'_> {
        self.eval.pool.stop_the_world(self.mode)
    }

    pub(super) fn mark<R>(&self, result: impl FnOnce(Marker<'_>) -> R) -> R {
        result(Marker::new(
            &self.run.collector,
            &self.eval.context,
            &mut self.run.forest.lock(),
            self.stopped(),
        ))
    }

    pub fn outcome(&self, halt: Halt) -> Outcome {
        match halt {
            Halt::Quiescent => match self.mark(|marker| marker.deadlocked()) {
                stuck if stuck.is_empty() => Outcome::Finished,
                stuck => Outcome::Deadlock(stuck.groups(&self.run.program.sites())),
            },
            Halt::Exit(code) => Outcome::Exit(code),
            Halt::Uncaught(uncaught) => Outcome::Uncaught(*uncaught),
            Halt::Limit(limit) => Outcome::Limit(limit, self.snapshot()),
            Halt::Stopped => Outcome::Stopped(self.snapshot()),
            Halt::Output(error) => Outcome::Output(Arc::new(error)),
            Halt::Panic(panic) => Outcome::Panic(panic),
        }
    }

    fn snapshot(&self) -> Snapshot {
        let program = &*self.run.program;
        let [mut running, mut waiting, mut origins] = <[Counts; 3]>::default();
        for process in
            self.stopped().processes().filter(|process| !process.is_proxy() && !process.is_cancelled())
        {
            if let Some(origin) = process.origin(program) {
                origins.add(origin);
            }
            if !process.is_held() {
                let counts = if process.is_waiting() { &mut waiting } else { &mut running };
                process.count_in(counts, program, self.run.shared.reporter);
            }
        }
        let sites = program.sites();
        let [running, waiting, origins] = [running, waiting, origins].map(|counts| counts.groups(&sites));
        Snapshot { running, waiting, origins }
    }

    pub fn unfinished(&self) -> Unfinished {
        let ((stuck, live), sites) = (self.mark(|marker| marker.unfinished()), self.run.program.sites());
        Unfinished { stuck: stuck.groups(&sites), live: live.groups(&sites) }
    }

    /// Brings each runnable process up to its next action, as far as that is invisible.
    pub fn freeze(&mut self) {
        /// Fuel for each process: enough for ordinary expressions, and not for an endless one.
        const FUEL: i64 = 256;
        while self.run.injector.steal(&self.local.queue) {}
        self.promote(self.eval.ready.len());
        let runnable = self.local.candidates.drain(..).chain(iter::from_fn(|| self.local.queue.pop()));
        let mut runnable: HashMap<_, _> = runnable.map(|process| (process.as_raw(), process)).collect();
        // In the order of the arena, which is that of the residual.
        let in_order = self.stopped().processes().filter_map(|process| runnable.remove(&process.as_raw()));
        for mut process in Vec::from_iter(in_order) {
            self.scatter(&mut process);
            self.local.queue.push(process);
        }
        (self.eval.context.frozen, self.eval.single_step) = (true, true);
        (self.eval.context.stopwatch, self.eval.context.hands_off) = Default::default();
        let mut fuel = FUEL * (self.local.queue.len() as i64 + 4096);
        while let Some(process) = self.local.queue.pop().filter(|_| fuel > 0) {
            self.eval.fuel = FUEL;
            self.run_slice(process);
            fuel -= (FUEL - self.eval.fuel).max(1);
            let left = self.eval.ready.take_oldest(usize::MAX).chain(self.local.preempted.take());
            left.for_each(|process| self.local.queue.push(process));
        }
    }
}
