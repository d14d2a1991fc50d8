//! Collecting the first steps of a choice or copy before any is taken.
//!
//! Summands that fork run as processes until each is at an action. Each holds a reference
//! to the pending choice until then, and the last to drop it offers all the actions in random order, timeouts last.
//! That makes a general choice as even as a flat one, and lets `after` yield to any ready summand.

use std::mem;
use std::sync::Arc;

use hashbrown::HashMap;
use pivm_bytecode::{Instr, Label};

use super::Worker;
use crate::process::{Await, PendingChoice, Process};
use crate::scope::ScopeEffect;
use crate::sync::Mode;

/// The fuel that a new copy may burn and still be expected: two slices, so at least one that is all its own.
const MAX_RENEWAL_FUEL: i64 = 8192;

impl<M: Mode> Worker<'_, M> {
    /// Finds out whether the scopes of a tentative process have been committed meanwhile.
    #[inline]
    pub(super) fn refresh_membership(&self, process: &mut Process) {
        if process.tentative_node().is_some() {
            self.run.forest.lock().refresh(process);
        }
    }

    /// Takes `process` out of its pending choice without adding an action to it.
    pub(super) fn leave_pending_choice(&mut self, process: &mut Process) {
        if process.pending_choice().is_some() {
            self.local
                .effects
                .extend(process.extra_mut().pending_choice.take().map(ScopeEffect::LeaveChoice));
        }
    }

    /// Leaves a tentative process at its action, as one process for each of the `arms` that it offers.
    pub(super) fn arrive(&mut self, mut process: Process, arms: &[Label]) {
        let program = &*self.run.program;
        let pending_choice = process.extra_mut().pending_choice.take().unwrap_or_default();
        let mut arrived = Vec::new();
        if let [_, others @ ..] = arms {
            arrived.extend(others.iter().map(|&arm| {
                let mut copy = self.eval.pool.duplicate(&process);
                copy.select(program, arm);
                copy
            }));
            self.branch(&mut process, &mut arrived);
            process.select(program, arms[0]);
        }
        arrived.push(process);
        pending_choice.arrived.lock().append(&mut arrived);
        self.local.effects.push(ScopeEffect::LeaveChoice(pending_choice));
    }

    /// Drops a reference to a pending choice, and if nobody else is still on the way, offers its actions.
    pub(super) fn complete_choice(&mut self, pending_choice: Arc<PendingChoice>) {
        let Some(pending_choice) = Arc::into_inner(pending_choice) else { return };
        let program = &*self.run.program;
        let mut arrived = mem::take(&mut *pending_choice.arrived.lock());
        if self.eval.context.frozen {
            // Those that have been cancelled must still leave.
            return arrived.into_iter().for_each(|process| self.eval.ready.push(process));
        }
        self.eval.context.rng.shuffle(&mut arrived);
        // The last is offered first.
        arrived.sort_by_key(|process| !matches!(process.instr(program), Instr::After { .. }));
        let delays_tau = self.should_delay_tau(&arrived);
        self.local.siblings = arrived;
        self.local.renews = pending_choice.renewal.is_some();
        // An action that waits for an expected partner takes its siblings with it.
        while let Some(process) = self.local.siblings.pop() {
            self.eval.fuel -= 1;
            let (before, steps) = (self.local.effects.len(), self.eval.steps);
            self.local.delays_tau = delays_tau;
            let winner = self.offer(process);
            self.local.delays_tau = false;
            // Under a seed, a process that has met its partner has already been set aside.
            if winner.is_some() || self.eval.steps != steps {
                // It is woken last, so that it runs before the copy that replaces it.
                if let Some(winner) = winner {
                    self.local.effects.insert(before, ScopeEffect::Wake(winner));
                }
                self.local.effects.push(ScopeEffect::Reoffer(mem::take(&mut self.local.siblings)));
            }
        }
        self.local.renews = false;
        self.end_renewal(&pending_choice);
    }

    /// Wakes processes that are at an action. Those that are still in one choice become a pending choice again.
    pub(super) fn reoffer(&mut self, processes: Vec<Process>) {
        let mut pending_choices = HashMap::<_, Arc<PendingChoice>>::new();
        for mut process in processes {
            if process.is_cancelled() {
                self.end(process);
                continue;
            }
            if let Some(root) =
                process.member().and_then(|member| self.run.forest.lock().tentative_root(member.node))
            {
                process.extra_mut().pending_choice = Some(pending_choices.entry(root).or_default().clone());
            }
            self.eval.ready.push(process);
        }
    }

    /// The copy of this pending choice has made its offers, or will be late with them.
    pub(super) fn end_renewal(&mut self, pending_choice: &PendingChoice) {
        let Some(renewal) = pending_choice.renewal.as_ref().filter(|_| !self.eval.context.frozen) else {
            return;
        };
        let (offers, mut woken) = (mem::take(&mut renewal.lock().offers), Vec::new());
        let mut forest = self.run.forest.lock();
        offers.iter().for_each(|offer| forest.expectations.end(offer, &mut woken));
        drop(forest);
        if !woken.is_empty() {
            self.local.effects.push(ScopeEffect::Reoffer(woken));
        }
    }

    /// Notes that `process` has been preempted at the end of a slice of this much `fuel`.
    pub(super) fn delay_renewal(&mut self, process: &Process, fuel: i64) {
        let Some(pending_choice) = process.pending_choice() else { return };
        let is_late = pending_choice.renewal.as_ref().is_some_and(|renewal| {
            let mut renewal = renewal.lock();
            renewal.fuel += fuel;
            renewal.fuel > MAX_RENEWAL_FUEL
        });
        if is_late {
            self.end_renewal(pending_choice);
        }
    }

    /// Ends the wait of a process that has met a partner or been cancelled.
    pub(super) fn stop_awaiting(&mut self, awaits: Await) {
        self.run.forest.lock().expectations.stop_waiting(&awaits);
        if !awaits.siblings.is_empty() {
            self.local.effects.push(ScopeEffect::Reoffer(awaits.siblings));
        }
    }
}
