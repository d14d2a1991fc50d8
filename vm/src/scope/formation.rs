//! Gathering the first steps of a choice or copy before any is taken.
//!
//! Summands are arbitrary terms, so they run as processes until each is at an action. Each holds a reference
//! to the formation until then, and the last to let go offers all the actions in random order, timeouts last.
//! That makes a general choice as even as a flat one, and lets `after` yield to any ready summand.

use std::mem;
use std::sync::Arc;

use hashbrown::HashMap;
use pivm_bytecode::{Instr, Label};

use super::Fallout;
use super::renewal::Renewal;
use crate::raw::Process;
use crate::sched::Worker;
use crate::sync::{Mode, Mutex};

#[derive(Default)]
pub struct Formation {
    /// Each is at a single action.
    arrived: Mutex<Vec<Process>>,
    /// If it is that of a copy which takes the place of another.
    pub(super) renewal: Option<Mutex<Renewal>>,
}

impl Formation {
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

    /// Takes `process` out of its formation without adding an action to it.
    pub(crate) fn stand_down(&mut self, process: &mut Process) {
        if process.formation().is_some() {
            self.desk.fallout.extend(process.extra_mut().formation.take().map(Fallout::Arrive));
        }
    }

    /// Leaves a tentative process at its action, as one process for each of the `arms` that it offers.
    pub(crate) fn arrive(&mut self, mut process: Process, arms: &[Label]) {
        let program = &*self.run.program;
        let formation = process.extra_mut().formation.take().unwrap_or_default();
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
        formation.arrived.lock().append(&mut arrived);
        self.desk.fallout.push(Fallout::Arrive(formation));
    }

    /// Lets go of a formation, and if nobody else is still on the way, offers its actions.
    pub(super) fn form<M: Mode>(&mut self, formation: Arc<Formation>) {
        let Some(formation) = Arc::into_inner(formation).filter(|_| !self.eval.context.frozen) else {
            return;
        };
        let program = &*self.run.program;
        let mut arrived = mem::take(&mut *formation.arrived.lock());
        self.eval.context.rng.shuffle(&mut arrived);
        // The last is offered first.
        arrived.sort_by_key(|process| !matches!(process.instr(program), Instr::After { .. }));
        let lingers = self.should_linger(&arrived);
        self.desk.siblings = arrived;
        self.desk.renews = formation.renewal.is_some();
        // An action that waits for an expected partner takes its siblings with it.
        while let Some(process) = self.desk.siblings.pop() {
            self.eval.fuel -= 1;
            let (before, steps) = (self.desk.fallout.len(), self.eval.steps);
            self.desk.lingers = lingers;
            let winner = self.offer::<M>(process);
            self.desk.lingers = false;
            // Under a seed, a process that has met its partner has already been set aside.
            if winner.is_some() || self.eval.steps != steps {
                // It is woken last, so that it runs before the copy that replaces it.
                winner.into_iter().for_each(|winner| self.desk.fallout.insert(before, Fallout::Wake(winner)));
                self.desk.fallout.push(Fallout::Regroup(mem::take(&mut self.desk.siblings)));
            }
        }
        self.desk.renews = false;
        self.end_renewal(&formation);
    }

    /// Wakes processes that are at an action. Those that are still in one choice form it anew.
    pub(super) fn regroup<M: Mode>(&mut self, processes: Vec<Process>) {
        let mut formations = HashMap::<_, Arc<Formation>>::new();
        for mut process in processes {
            if process.is_cancelled() {
                self.end::<M>(process);
                continue;
            }
            if let Some(root) =
                process.member().and_then(|member| self.run.forest.lock().tentative_root(member.node))
            {
                process.extra_mut().formation = Some(formations.entry(root).or_default().clone());
            }
            self.eval.ready.push(process);
        }
    }
}
