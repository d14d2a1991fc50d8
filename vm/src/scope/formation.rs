//! Gathering the first steps of a choice or copy before any is taken.
//!
//! Summands are arbitrary terms, so they run as processes until each is at an action. Each holds a reference
//! to the pending choice until then, and the last to let go offers all the actions in random order, timeouts last.
//! That makes a general choice as even as a flat one, and lets `after` yield to any ready summand.

use std::mem;
use std::sync::Arc;

use hashbrown::HashMap;
use pivm_bytecode::{Instr, Label};

use super::ScopeEffect;
use super::renewal::Renewal;
use crate::raw::Process;
use crate::sched::Worker;
use crate::sync::{Mode, Mutex};

#[derive(Default)]
pub struct PendingChoice {
    /// Each is at a single action.
    arrived: Mutex<Vec<Process>>,
    /// If it is that of a copy which takes the place of another.
    pub(super) renewal: Option<Mutex<Renewal>>,
}

impl PendingChoice {
    pub(super) fn of(renewal: Renewal) -> Self {
        Self { arrived: Mutex::default(), renewal: Some(Mutex::new(renewal)) }
    }
}

impl Worker<'_> {
    /// Whether a step of `process` would commit anything.
    pub(crate) fn is_tentative(&self, process: &mut Process) -> bool {
        let believed = |process: &Process| process.member().is_some_and(|member| member.tentative);
        believed(process) && {
            self.run.forest.lock().refresh(process);
            believed(process)
        }
    }

    /// Takes `process` out of its pending choice without adding an action to it.
    pub(crate) fn leave_pending_choice(&mut self, process: &mut Process) {
        if process.pending_choice().is_some() {
            self.local
                .effects
                .extend(process.extra_mut().pending_choice.take().map(ScopeEffect::LeaveChoice));
        }
    }

    /// Leaves a tentative process at its action, as one process for each of the `arms` that it offers.
    pub(crate) fn arrive(&mut self, mut process: Process, arms: &[Label]) {
        let program = &*self.run.program;
        let pending_choice = process.extra_mut().pending_choice.take().unwrap_or_default();
        let mut arrived = Vec::new();
        if let [_, others @ ..] = arms {
            arrived.extend(others.iter().map(|&arm| {
                let mut twin = self.eval.pool.duplicate(&process);
                twin.select(program, arm);
                twin
            }));
            self.branch(&mut process, &mut arrived);
            process.select(program, arms[0]);
        }
        arrived.push(process);
        pending_choice.arrived.lock().append(&mut arrived);
        self.local.effects.push(ScopeEffect::LeaveChoice(pending_choice));
    }

    /// Lets go of a pending choice, and if nobody else is still on the way, offers its actions.
    pub(super) fn form<M: Mode>(&mut self, pending_choice: Arc<PendingChoice>) {
        let Some(pending_choice) = Arc::into_inner(pending_choice).filter(|_| !self.eval.context.frozen)
        else {
            return;
        };
        let program = &*self.run.program;
        let mut arrived = mem::take(&mut *pending_choice.arrived.lock());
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
            let winner = self.offer::<M>(process);
            self.local.delays_tau = false;
            // Under a seed, a process that has met its partner has already been set aside.
            if winner.is_some() || self.eval.steps != steps {
                // It is woken last, so that it runs before the copy that replaces it.
                winner
                    .into_iter()
                    .for_each(|winner| self.local.effects.insert(before, ScopeEffect::Wake(winner)));
                self.local.effects.push(ScopeEffect::Reoffer(mem::take(&mut self.local.siblings)));
            }
        }
        self.local.renews = false;
        self.end_renewal(&pending_choice);
    }

    /// Wakes processes that are at an action. Those that are still in one choice form it anew.
    pub(super) fn reoffer<M: Mode>(&mut self, processes: Vec<Process>) {
        let mut pending_choices = HashMap::<_, Arc<PendingChoice>>::new();
        for mut process in processes {
            if process.is_cancelled() {
                self.end::<M>(process);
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
}
