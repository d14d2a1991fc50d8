//! A worker's main loop: read the mail, fire timers, pick a process, run a slice, and share what is left.

use std::mem;
use std::time::Duration;

use super::Worker;
use crate::control::Halt;
use crate::process::Process;
use crate::sync::Awake;

/// Fuel that a worker may burn without a step before that counts as computation: about 2 ms.
const CHARGE_AFTER: u64 = 1 << 18;

/// Output is flushed after this much fuel: about a millisecond.
const FLUSH_AFTER: u64 = 1 << 17;

/// About what a unit of fuel takes. Virtual time passes at this rate, so that timers fire beside an endless loop.
const NANOSECONDS_PER_FUEL: u64 = 10;

/// Native code gets the fuel of this many more slices, so that it runs for about as long as the interpreter does. If
/// the worker has nothing else to do and no timer is set, it runs for longer.
const NATIVE_SLICES: u64 = 7;
const LONE_NATIVE_SLICES: u64 = 63;

/// Why a worker returned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pause {
    Halted,
    /// It has used its budget.
    Spent,
    /// It has a budget and so may not sleep. After this long, if ever, something is due.
    Idle(Option<Duration>),
}

impl Worker<'_> {
    /// Works until the run halts or, given a `budget`, until that many steps are taken or none is possible.
    pub fn work(&mut self, awake: &mut Awake<'_>, budget: Option<u64>) -> Pause {
        let (run, control) = (self.run, self.run.control());
        let goal = budget.map(|budget| control.spent().saturating_add(budget));
        while !control.is_halted() {
            let solo = awake.solo();
            let was_alone = solo.is_some();
            // Near the step limit one worker must see every step. Each of the others could take a slice more.
            let allowance =
                control.limits.steps.map_or(u64::MAX, |limit| limit.saturating_sub(control.spent()));
            let near_limit = allowance <= (2 * run.slice as u64 + 2) * run.stealers.len() as u64;
            if !was_alone && (near_limit || run.collector.is_due()) {
                self.give_up_work();
                self.park(awake);
                continue;
            }
            self.local.allowance = allowance;
            if let Some(solo) = solo.filter(|_| run.collector.is_due()) {
                self.in_mode(solo).collect();
                continue;
            }
            let left = goal.map_or(u64::MAX, |goal| goal.saturating_sub(control.spent()));
            if left == 0 {
                return Pause::Spent;
            }
            self.poll_outside();
            let Some(process) = self.pick() else {
                match self.find_work(awake, budget.is_none()) {
                    Some(pause) => return pause,
                    None => continue,
                }
            };
            // A seeded run must not depend on how its budget is cut up.
            let fuel = if run.seeded { run.slice } else { run.slice.min(left.min(i64::MAX as u64) as i64) };
            self.eval.single_step = near_limit || run.seeded || run.traced;
            let shares = !near_limit && run.stealers.len() > 1;
            self.eval.context.hands_off = shares;
            (self.eval.fuel, self.local.just_picked, self.local.idle_since) = (fuel, true, None);
            let native_fuel = self.grant_native_fuel(fuel, left);
            self.eval.context.stopwatch.start(control);
            if control.is_halted() {
                self.enqueue(process);
                break;
            }
            match solo {
                Some(solo) => self.in_mode(solo).run_slice(process),
                None => self.run_slice(process),
            }
            if let Some(caller) = self.local.slow_caller.take() {
                self.hand_off(awake);
                self.run_slice(caller);
            }
            self.end_slice(fuel, native_fuel - self.eval.native_fuel);
            if shares {
                self.share(awake, was_alone);
            }
        }
        awake.shut_down();
        Pause::Halted
    }

    /// Sets the fuel that native code gets beside the `fuel` of a slice, when so many steps are `left` of a budget.
    fn grant_native_fuel(&mut self, fuel: i64, left: u64) -> i64 {
        // Memory is counted between slices, and a unit of fuel can allocate about this much.
        const BYTES_PER_FUEL: usize = 128;
        let room =
            self.run.control().limits.memory.map_or(u64::MAX, |limit| (limit / 16 / BYTES_PER_FUEL) as u64);
        let most = if self.eval.single_step { 0 } else { left.min(room) };
        let slices = |count: u64| (count * fuel as u64).min(most) as i64;
        let shared = slices(NATIVE_SLICES);
        let is_alone = self.local.queue.is_empty() && self.run.timers.next().is_none();
        let all = if is_alone { slices(LONE_NATIVE_SLICES) } else { shared };
        (self.eval.native_fuel, self.eval.lone_fuel) = (all, all - shared);
        all
    }

    /// Accounts for a slice that began with this much `fuel`, and in which native code has burnt `more`.
    fn end_slice(&mut self, fuel: i64, more: i64) {
        let (control, local) = (self.run.control(), &mut *self.local);
        let burnt = (fuel - self.eval.fuel).max(1) as u64;
        local.fuel_since_step = if self.eval.steps == 0 {
            local.fuel_since_step + burnt.min(fuel as u64) + more as u64
        } else {
            0
        };
        if local.fuel_since_step >= CHARGE_AFTER {
            control.charge_fuel(mem::take(&mut local.fuel_since_step));
        }
        control.advance(burnt * NANOSECONDS_PER_FUEL);
        local.window.fuel += burnt.max(self.eval.context.stopwatch.elapsed() / NANOSECONDS_PER_FUEL);
        self.account();
        if let Some(limit) = control.overrun() {
            control.halt(Halt::Limit(limit));
        }
        self.local.fuel_since_output += if self.eval.context.printed { burnt + more as u64 } else { 0 };
        if self.local.fuel_since_output >= FLUSH_AFTER {
            self.flush();
        }
        self.promote(self.eval.ready.overdue());
        if let Some(process) = self.local.preempted.take() {
            self.enqueue(process);
        }
    }

    /// Takes in work from the injector, the mailbox and the timers.
    fn poll_outside(&mut self) {
        let run = self.run;
        run.injector.steal(&self.local.queue);
        if run.shared.remote.has_mail() {
            let _in_order = run.reading.lock();
            self.read_mail();
        }
        if let Some(deadline) = run.timers.next().filter(|_| !run.seeded) {
            let now = run.control().now();
            // A batch at a time, so that the other workers' allowance of steps holds.
            for _ in 0..run.slice {
                if deadline > now || !self.fire_timer(now) {
                    break;
                }
            }
        }
    }

    /// Takes the step of the first `after` that is due, and says whether there was one.
    fn fire_timer(&mut self, now: u64) -> bool {
        let Some((process, action)) = self.run.timers.claim(now) else { return false };
        if let Some(process) = self.time_out(process, action) {
            self.enqueue(process);
        }
        self.run_effects();
        true
    }

    /// The caller holds `Run::reading`, or is the only worker.
    pub fn read_mail(&mut self) {
        for mail in self.run.shared.remote.take_mail() {
            mail(self);
        }
        self.run_effects();
        self.account();
    }

    fn pick(&mut self) -> Option<Process> {
        if !self.run.seeded {
            return self.local.queue.pop().or_else(|| self.eval.ready.pop());
        }
        // A timer that is due is one more candidate.
        loop {
            let now = self.run.control().now();
            self.promote(self.eval.ready.len());
            let ready = self.local.candidates.len();
            let due = self.run.timers.next().is_some_and(|deadline| deadline <= now);
            let candidates = ready + usize::from(due);
            match (candidates > 0).then(|| self.eval.context.rng.usize(..candidates))? {
                index if index < ready => return Some(self.local.candidates.swap_remove(index)),
                _ => _ = self.fire_timer(now),
            }
        }
    }
}
