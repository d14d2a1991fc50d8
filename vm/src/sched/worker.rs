//! What a worker owns, and its accounts.

use std::mem;
use std::sync::Arc;
use std::time::Instant;

use super::Run;
use super::queue::LocalQueue;
use super::wake_policy::Window;
use crate::channel::Offers;
use crate::control::Halt;
use crate::eval::Evaluator;
use crate::host::Context;
use crate::process::Process;
use crate::report::Limit;
use crate::scope::ScopeEffect;
use crate::sync::{Awake, Mode, Parallel, Permit, Relaxed};
use crate::unwind;
use crate::value::heap;

/// All that a worker owns. It outlives a [`Worker`], so a run can pause.
pub struct Core {
    permit: Permit,
    /// Taken only by `drop`.
    parts: Option<Parts>,
}

struct Parts {
    eval: Evaluator,
    local: Local,
    run: Arc<Run>,
}

/// The scheduler's state on one worker.
pub struct Local {
    pub index: usize,
    pub queue: LocalQueue,
    /// Takes the place of the queue under a seed: the next process is drawn from it at random.
    pub candidates: Vec<Process>,
    pub preempted: Option<Process>,
    /// The process that goes on as soon as the other work has been handed off.
    pub slow_caller: Option<Process>,
    pub effects: Vec<ScopeEffect>,
    /// Room for the offers of the process at hand. Empty between actions.
    pub offers: Offers,
    /// Nothing has happened since the process was picked.
    pub just_picked: bool,
    /// The general choice that is being offered puts off its silent steps.
    pub delays_tau: bool,
    /// Its actions that are still to be offered.
    pub siblings: Vec<Process>,
    /// It is a new standing copy. Others wait for its offers, so it waits for nobody's.
    pub renews: bool,
    /// When the `after` is due of a process that offers its actions for a second time.
    pub deadline: Option<u64>,
    /// Steps that may still be taken, less those in `Evaluator::steps`.
    pub allowance: u64,
    pub fuel_since_step: u64,
    pub fuel_since_output: u64,
    /// When a run that may not sleep was first found idle after its last slice.
    pub idle_since: Option<Instant>,
    pub window: Window,
}

/// A core at work. In the mode [`Solo`](crate::sync::Solo), it is known to be the only one.
pub struct Worker<'r, M = Parallel> {
    pub run: &'r Arc<Run>,
    pub eval: &'r mut Evaluator,
    pub(super) local: &'r mut Local,
    pub(super) mode: M,
}

impl Core {
    pub(super) fn new(run: Arc<Run>, permit: Permit, seed: u64) -> Self {
        let (index, queue) = run.unstarted.lock().pop().expect("there is a queue for each permit");
        let context = Context::new(run.program.clone(), run.shared.clone(), seed);
        let local = Local {
            index,
            queue,
            candidates: Vec::new(),
            preempted: None,
            slow_caller: None,
            effects: Vec::new(),
            offers: Offers::default(),
            just_picked: true,
            delays_tau: false,
            siblings: Vec::new(),
            renews: false,
            deadline: None,
            allowance: run.control().limits.steps.unwrap_or(u64::MAX),
            fuel_since_step: 0,
            fuel_since_output: 0,
            idle_since: None,
            window: Window::default(),
        };
        let eval = Evaluator::new(
            context,
            run.arena.clone(),
            run.forest.clone(),
            run.timers.clone(),
            index as u8,
            run.jit.clone(),
        );
        Self { permit, parts: Some(Parts { eval, local, run }) }
    }

    pub fn run(&self) -> &Run {
        &self.parts.as_ref().expect("it has not been dropped").run
    }

    /// Lends the core to `work`, on this thread.
    pub fn with<R>(&mut self, work: impl FnOnce(&mut Worker<'_>, &mut Awake<'_>) -> R) -> R {
        /// Stops the run if a worker panics, so that the others do not wait for it.
        struct StopOnPanic<'r>(&'r Run);

        impl Drop for StopOnPanic<'_> {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    self.0.shared.remote.stop();
                }
            }
        }

        let Parts { eval, local, run } = self.parts.as_mut().expect("it has not been dropped");
        // A host function of another run may be stepping this one.
        let outer = unwind::replace_contained(None);
        let result = self.permit.enter(|awake| {
            let _guard = StopOnPanic(run);
            heap::cached(|| {
                let mut worker = Worker { run, eval, local, mode: Parallel };
                let result = work(&mut worker, awake);
                worker.account();
                worker.flush();
                result
            })
        });
        unwind::replace_contained(outer);
        result
    }
}

impl Drop for Core {
    fn drop(&mut self) {
        // The last core frees the run's values.
        self.permit.enter(|_| self.parts = None);
    }
}

impl<M: Mode> Worker<'_, M> {
    /// This worker, in another mode.
    #[inline(always)]
    pub fn in_mode<N: Mode>(&mut self, mode: N) -> Worker<'_, N> {
        Worker { run: self.run, eval: self.eval, local: self.local, mode }
    }

    /// Adds this worker's figures to the run's.
    pub(super) fn account(&mut self) {
        let (run, control) = (self.run, self.run.control());
        let steps = mem::take(&mut self.eval.steps);
        self.local.allowance = self.local.allowance.saturating_sub(steps);
        control.steps.fetch_add(steps, Relaxed);
        run.spawned.fetch_add(mem::take(&mut self.eval.spawned), Relaxed);
        control.grow(heap::take_balance() + mem::take(&mut self.eval.pool.balance));
        run.collector.observe(control.memory());
        self.report_panic();
    }

    fn report_panic(&self) {
        if let Some(panic) = unwind::replace_contained(None) {
            self.run.control().halt(Halt::Panic(panic));
        }
    }

    pub(super) fn flush(&mut self) {
        self.local.fuel_since_output = 0;
        if mem::take(&mut self.eval.context.printed)
            && let Err(error) = self.run.shared.output.flush()
        {
            self.run.control().halt(Halt::Output(error));
        }
    }

    /// Stops the run, and this slice with it.
    pub(super) fn halt(&mut self, reason: Halt) {
        self.report_panic();
        self.run.control().halt(reason);
        self.eval.fuel = self.eval.fuel.min(0);
    }

    pub(super) fn may_step(&self) -> bool {
        self.eval.steps < self.local.allowance
    }

    pub(super) fn halt_at_step_limit(&mut self) {
        self.halt(Halt::Limit(Limit::Steps(self.run.control().limits.steps.unwrap_or(u64::MAX))));
    }

    /// Makes `process` runnable, after those that already are.
    pub(super) fn enqueue(&mut self, process: Process) {
        if self.run.seeded { self.local.candidates.push(process) } else { self.local.queue.push(process) }
    }

    /// Moves the `count` oldest ready processes to the queue.
    pub(super) fn promote(&mut self, count: usize) {
        self.eval.ready.take_oldest(count).for_each(|process| self.enqueue(process));
    }

    pub(super) fn is_out_of_work(&self) -> bool {
        self.eval.ready.is_empty() && self.local.queue.is_empty() && self.local.candidates.is_empty()
    }
}
