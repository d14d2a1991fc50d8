//! A worker's life between slices: accounts, timers, mail, sharing work and finding it.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::idle::{Parking, Wake};
use super::pace::Window;
use super::queue::LocalQueue;
use super::{Run, WorldStopped};
use crate::context::Context;
use crate::control::{Halt, Limit};
use crate::raw::{Evaluator, Offers, Process, heap};
use crate::scope::ScopeEffect;
use crate::sync::{Parallel, Relaxed, Solo, thread};
use crate::unwind;

/// Nanoseconds that a worker looks for work before it parks: a few slices, and more than a wake costs.
const SEARCH: u64 = 150_000;

/// A worker's native stack, which is there for host functions. Loom counts in words, and needs little.
const STACK: usize = if cfg!(feature = "loom") { 1 << 16 } else { 8 << 20 };

/// Fuel that a worker may burn without a step before that counts as computation: about 2 ms.
const BARREN: u64 = 1 << 18;

/// Output is flushed after this much fuel: about a millisecond.
const FLUSH_AFTER: u64 = 1 << 17;

/// About what a unit of fuel takes. Virtual time passes at this rate, so that timers fire beside an endless loop.
const NANOSECONDS_PER_FUEL: u64 = 10;

/// All that a worker owns. It outlives a [`Worker`], so a run can pause.
pub struct Core {
    eval: Evaluator,
    local: Local,
}

pub struct Local {
    index: usize,
    pub(super) queue: LocalQueue,
    /// Under a seed, the queue: the next process is drawn from it.
    lot: Vec<Process>,
    pub(super) preempted: Option<Process>,
    /// The process that goes on as soon as the other work has been handed off.
    pub(super) slow_caller: Option<Process>,
    pub effects: Vec<ScopeEffect>,
    /// Room for the offers of the process at hand. Empty between actions.
    pub(super) offers: Offers,
    /// Nothing has happened in this turn yet.
    pub fresh: bool,
    /// The general choice that is being offered puts off its silent steps.
    pub delays_tau: bool,
    /// Its actions that are still to be offered.
    pub siblings: Vec<Process>,
    /// It is a new standing copy. Others wait for its offers, so it waits for nobody's.
    pub renews: bool,
    /// When the `after` is due of a process that offers its actions for a second time.
    pub deadline: Option<u64>,
    /// Steps that may still be taken, less those in `Evaluator::steps`.
    allowance: u64,
    /// Fuel burnt since the last step.
    barren: u64,
    /// When a run that may not sleep was first found idle after its last slice.
    pub(super) idle_since: Option<Instant>,
    window: Window,
    unflushed: u64,
}

pub struct Worker<'r> {
    pub run: &'r Arc<Run>,
    pub eval: &'r mut Evaluator,
    pub local: &'r mut Local,
}

/// Why a worker returned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pause {
    Halted,
    /// It has used its budget.
    Spent,
    /// It has a budget and so may not sleep. After this long, if ever, something is due.
    Idle(Option<Duration>),
}

impl Core {
    pub(super) fn new(run: &Run, index: usize, turns: LocalQueue, seed: u64) -> Self {
        let context = Context::new(run.program.clone(), run.shared.clone(), seed);
        let local = Local {
            index,
            queue: turns,
            lot: Vec::new(),
            preempted: None,
            slow_caller: None,
            effects: Vec::new(),
            offers: Offers::default(),
            fresh: true,
            delays_tau: false,
            siblings: Vec::new(),
            renews: false,
            deadline: None,
            allowance: run.control().limits.steps.unwrap_or(u64::MAX),
            barren: 0,
            idle_since: None,
            window: Window::default(),
            unflushed: 0,
        };
        Self { eval: Evaluator::new(context, run.arena.clone(), index as u8), local }
    }

    /// Lends the core to `work`, on this thread.
    pub fn with<R>(&mut self, run: &Arc<Run>, work: impl FnOnce(&mut Worker<'_>) -> R) -> R {
        /// Stops the run if a worker panics, so that the others do not wait for it.
        struct Dismiss<'r>(&'r Run);

        impl Drop for Dismiss<'_> {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    self.0.shared.remote.stop();
                    self.0.idle.dismiss();
                }
            }
        }

        let _dismiss = Dismiss(run);
        // A host function of another run may be stepping this one.
        let outer = unwind::replace_contained(None);
        let result = heap::cached(|| {
            let mut worker = Worker { run, eval: &mut self.eval, local: &mut self.local };
            let result = work(&mut worker);
            worker.account();
            worker.flush();
            result
        });
        unwind::replace_contained(outer);
        result
    }
}

impl Worker<'_> {
    /// Works until the run halts or, given a `budget`, until that many steps are taken or none is possible.
    pub fn work(&mut self, budget: Option<u64>) -> Pause {
        let (run, control) = (self.run, self.run.control());
        let goal = budget.map(|budget| control.spent().saturating_add(budget));
        while !control.is_halted() {
            let awake = run.idle.awake();
            // Near the step limit one worker must see every step. Each of the others could take a slice more.
            let allowance =
                control.limits.steps.map_or(u64::MAX, |limit| limit.saturating_sub(control.spent()));
            let careful = allowance <= (2 * run.slice as u64 + 2) * run.stealers.len() as u64;
            if awake > 1 && (careful || run.collector.is_due()) {
                self.retire();
                continue;
            }
            self.local.allowance = allowance;
            if awake == 1 && run.collector.is_due() {
                self.collect(&WorldStopped(()));
                continue;
            }
            let left = goal.map_or(u64::MAX, |goal| goal.saturating_sub(control.spent()));
            if left == 0 {
                return Pause::Spent;
            }
            self.look_outside();
            let Some(process) = self.pick() else {
                match self.rest(budget.is_none()) {
                    Some(pause) => return pause,
                    None => continue,
                }
            };
            // A seeded run must not depend on how its budget is cut up.
            let fuel = if run.seeded { run.slice } else { run.slice.min(left.min(i64::MAX as u64) as i64) };
            self.eval.single_step = careful || run.seeded || run.traced;
            let shares = !careful && run.stealers.len() > 1;
            self.eval.context.hands_off = shares;
            self.slice(process, fuel, awake == 1);
            if shares {
                self.share(awake);
            }
        }
        run.idle.dismiss();
        Pause::Halted
    }

    fn slice(&mut self, process: Process, fuel: i64, alone: bool) {
        let control = self.run.control();
        (self.eval.fuel, self.local.fresh, self.local.idle_since) = (fuel, true, None);
        self.eval.context.stopwatch.start(control);
        if control.is_halted() {
            return;
        } else if alone {
            self.drive::<Solo>(process);
        } else {
            self.drive::<Parallel>(process);
        }
        if let Some(caller) = self.local.slow_caller.take() {
            self.hand_off();
            self.drive::<Parallel>(caller);
        }
        let burnt = (fuel - self.eval.fuel).max(1) as u64;
        self.local.barren = if self.eval.steps == 0 { self.local.barren + burnt.min(fuel as u64) } else { 0 };
        if self.local.barren >= BARREN {
            control.surcharge(mem::take(&mut self.local.barren));
        }
        control.advance(burnt * NANOSECONDS_PER_FUEL);
        self.local.window.fuel += burnt.max(self.eval.context.stopwatch.elapsed() / NANOSECONDS_PER_FUEL);
        self.account();
        if let Some(limit) = control.overrun() {
            control.halt(Halt::Limit(limit));
        }
        self.local.unflushed += if self.eval.context.printed { burnt } else { 0 };
        if self.local.unflushed >= FLUSH_AFTER {
            self.flush();
        }
        self.promote(self.eval.ready.overdue());
        self.local.preempted.take().into_iter().for_each(|process| self.enqueue(process));
    }

    /// Adds this worker's figures to the run's.
    pub(crate) fn account(&mut self) {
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
        self.local.unflushed = 0;
        if mem::take(&mut self.eval.context.printed)
            && let Err(error) = self.run.shared.output.flush()
        {
            self.run.control().halt(Halt::Output(error));
        }
    }

    /// Stops the run, and this slice with it.
    pub(crate) fn halt(&mut self, reason: Halt) {
        self.report_panic();
        self.run.control().halt(reason);
        self.eval.fuel = self.eval.fuel.min(0);
    }

    pub(super) fn may_step(&self) -> bool {
        self.eval.steps < self.local.allowance
    }

    /// Stops the run for want of steps.
    pub(super) fn exhaust(&mut self) {
        self.halt(Halt::Limit(Limit::Steps(self.run.control().limits.steps.unwrap_or(u64::MAX))));
    }

    /// Makes `process` runnable, after those that already are.
    pub fn enqueue(&mut self, process: Process) {
        if self.run.seeded { self.local.lot.push(process) } else { self.local.queue.push(process) }
    }

    /// Moves the `count` oldest ready processes to the queue.
    pub(super) fn promote(&mut self, count: usize) {
        self.eval.ready.take_oldest(count).for_each(|process| self.enqueue(process));
    }

    pub(super) fn is_out_of_work(&self) -> bool {
        self.eval.ready.is_empty() && self.local.queue.is_empty() && self.local.lot.is_empty()
    }

    fn look_outside(&mut self) {
        let run = self.run;
        run.injector.steal(&self.local.queue);
        if run.shared.remote.has_mail() {
            let _in_order = run.reading.lock();
            run.shared.remote.take_mail().into_iter().for_each(|mail| mail(self));
            self.run_effects::<Parallel>();
            self.account();
        }
        if let Some(deadline) = run.timers.next().filter(|_| !run.seeded) {
            let now = run.control().now();
            // A batch at a time, so that the other workers' allowance of steps holds.
            for _ in 0..run.slice {
                if deadline > now || !self.ring(now) {
                    break;
                }
            }
        }
    }

    fn pick(&mut self) -> Option<Process> {
        if !self.run.seeded {
            return self.local.queue.pop().or_else(|| self.eval.ready.pop());
        }
        // A timer that is due is one more candidate.
        loop {
            let now = self.run.control().now();
            self.promote(self.eval.ready.len());
            let ready = self.local.lot.len();
            let due = self.run.timers.next().is_some_and(|deadline| deadline <= now);
            let candidates = ready + usize::from(due);
            match (candidates > 0).then(|| self.eval.context.rng.usize(..candidates))? {
                index if index < ready => return Some(self.local.lot.swap_remove(index)),
                _ => _ = self.ring(now),
            }
        }
    }

    /// After a slice: parks if this worker is a hindrance, or else offers surplus work to the others.
    fn share(&mut self, awake: usize) {
        let run = self.run;
        let now = run.control().real_time();
        self.local.window.migrations += u64::from(mem::take(&mut self.eval.contention.migrations));
        if awake == 1 {
            self.local.window = Window::at(now);
        } else if run.wake_policy.should_park(&mut self.local.window, now) {
            return self.retire();
        }
        if self.local.queue.len() + self.eval.ready.len() < 2 {
            return;
        }
        let searching = run.idle.searching.load(Relaxed) > 0;
        let wake =
            !searching && run.idle.has_sleepers() && run.wake_policy.may_wake(now) && !run.collector.is_due();
        if searching || wake {
            self.promote(self.eval.ready.len() / 2);
        }
        if wake {
            self.wake_another();
        }
    }

    /// Before a slow call: lets the others steal all that this worker has, and sees that one of them is looking.
    fn hand_off(&mut self) {
        let run = self.run;
        self.eval.context.hands_off = false;
        self.promote(self.eval.ready.len());
        let is_unsought = !self.local.queue.is_empty() && run.idle.searching.load(Relaxed) == 0;
        if is_unsought && run.idle.has_sleepers() && !run.collector.is_due() {
            self.wake_another();
        }
    }

    fn wake_another(&mut self) {
        if let Some(Wake::Start(index)) = self.run.idle.wake() {
            self.start_thread(index);
        }
    }

    fn start_thread(&mut self, index: usize) {
        let (run, seed) = (self.run.clone(), self.eval.context.rng.u64(..));
        let work = move || {
            let turns = run
                .unstarted
                .lock()
                .iter_mut()
                .enumerate()
                .find_map(|(index, turns)| Some((index, turns.take()?)));
            let (index, turns) = turns.expect("there is a queue for each worker");
            Core::new(&run, index, turns, seed).with(&run, |worker| {
                worker.wake_up();
                worker.work(None)
            });
        };
        // The list is locked first, so that `Run::join` cannot miss a thread.
        let mut threads = self.run.threads.lock();
        match thread::Builder::new().stack_size(STACK).name(format!("pivm-worker-{index}")).spawn(work) {
            Ok(thread) => threads.push(thread),
            Err(_) => self.run.idle.forfeit(),
        }
    }

    /// With no work: steals some, parks, or as the keeper waits for the outside. `None` means try again.
    fn rest(&mut self, may_sleep: bool) -> Option<Pause> {
        let run = self.run;
        self.account();
        if run.idle.awake() == 1 {
            // Those who parked may have left work since this worker last looked.
            return if run.injector.steal(&self.local.queue) {
                None
            } else {
                self.keep(&WorldStopped(()), may_sleep)
            };
        }
        run.idle.searching.fetch_add(1, Relaxed);
        if !self.search() && run.idle.awake() > 1 {
            run.wake_policy.close(&mut self.local.window, run.control().real_time());
            self.park();
        }
        None
    }

    /// Looks for work for a while, and says whether it found any. The caller counts as searching until then.
    fn search(&mut self) -> bool {
        let (run, control) = (self.run, self.run.control());
        let began = control.real_time();
        let mut now = began;
        let found = loop {
            let (before, after) = run.stealers.split_at(self.local.index);
            if after[1..].iter().chain(before).any(|victim| victim.steal(&self.local.queue)) {
                run.steals.fetch_add(1, Relaxed);
                break true;
            }
            let due = run.timers.next().is_some_and(|deadline| deadline <= now);
            if run.injector.steal(&self.local.queue) || due || run.shared.remote.has_mail() {
                break true;
            }
            let needless = run.idle.awake() == 1 || run.collector.is_due() || control.is_halted();
            if needless || cfg!(feature = "loom") || now > began + SEARCH {
                break false;
            }
            thread::yield_now();
            now = control.real_time();
        };
        self.local.window.searched += now - began;
        run.idle.searching.fetch_sub(1, Relaxed);
        found
    }

    /// Leaves all its work to the others, and parks.
    fn retire(&mut self) {
        self.promote(self.eval.ready.len());
        while let Some(process) = self.local.queue.pop() {
            self.run.injector.push(process);
        }
        self.park();
    }

    fn park(&mut self) {
        self.account();
        self.flush();
        if matches!(self.run.idle.park(), Parking::Woken) {
            self.wake_up();
        }
    }

    fn wake_up(&mut self) {
        self.local.window = Window::at(self.run.control().real_time());
        self.search();
    }
}
