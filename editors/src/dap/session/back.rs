//! Going back. A hit count is what it was then, so a breakpoint stops at the same places in both directions.

use std::mem;

use pivm_checker::limits::MAX_STEP_FUEL;
use pivm_checker::model::Move;
use pivm_vm::host::Stream;

use super::{Session, Stop, Told};
use crate::dap::protocol::StopReason;
use crate::dap::watch::Mode;

impl Session {
    /// Undoes one step or, if `far`, goes back to the last place at which a breakpoint would stop.
    /// The process `tag` stays in view if it took part.
    pub fn back(&mut self, far: bool, tag: u32) -> Stop {
        // The request itself may have set the flag. Nothing is run here that has not ended before.
        let interrupt = mem::take(&mut self.interrupt);
        self.stepper.model.probe.interrupt_by(self.interrupt.clone());
        let stop = self.retreat(far, tag);
        self.stepper.model.probe.interrupt_by(interrupt.clone());
        self.interrupt = interrupt;
        stop
    }

    fn retreat(&mut self, far: bool, tag: u32) -> Stop {
        let seeks = far && self.watch.get().has_notes();
        loop {
            let until = self.hit().map_or(u64::MAX, |hit| hit.number - 1);
            let step = if self.within.is_some() { self.next.clone() } else { self.retract() };
            let Some(step) = step else { return self.at_start(seeks, until) };
            let at_action = self.stand_before(&step);
            if !far {
                return Stop::new(
                    StopReason::Step,
                    self.tags(&step).min_by_key(|&mover| mover != tag).unwrap_or(tag),
                );
            }
            let within = (seeks && self.next.is_some()).then(|| self.last_stop(until)).flatten();
            if let Some(stop) = within.or(at_action) {
                return stop;
            }
        }
    }

    /// No step can be undone, but there may be a stop on the way to the first actions.
    fn at_start(&mut self, seeks: bool, until: u64) -> Stop {
        if seeks && self.forgotten == 0 {
            let counts = self.watch.get().counts();
            self.watch.get().rewind(&[]);
            let standing = (self.next.take(), self.within.take());
            if let Some(stop) = self.last_stop(until) {
                (self.marks, self.weight) = (Vec::new(), 0);
                return stop;
            }
            (self.next, self.within) = standing;
            self.watch.get().rewind(&counts);
        }
        let remark = if self.forgotten == 0 { "this is the start" } else { "no earlier step has been kept" };
        self.output.push((Stream::Trace, remark.into()));
        Stop::new(StopReason::Entry, self.hit().map(|hit| hit.tag).or(self.nearest(0)).unwrap_or_default())
    }

    /// Goes to the last stop among the first `until` notes of what comes next, if there is one.
    fn last_stop(&mut self, until: u64) -> Option<Stop> {
        if until == 0 {
            return None;
        }
        let (counts, tags) = (self.watch.get().counts(), self.stepper.model.tags);
        self.reseed();
        let (_, pass) = self.watch.during(Mode::Backwards(until), None, || match &self.next {
            Some(step) => self.stepper.take(step).map(|_| _ = self.stepper.back(1)),
            None => self.launch.run(&self.interrupt, MAX_STEP_FUEL).map(drop),
        });
        self.watch.get().rewind(&counts);
        self.stepper.model.tags = tags;
        // Only now is it known where to cut.
        let (taken, pass) = self.take(Mode::Backwards(pass.hit?.number));
        taken.ok().and_then(|()| self.settle(pass))
    }

    /// Goes to just before the last step, and gives that.
    pub(super) fn undo(&mut self) -> Option<Move> {
        self.retract().inspect(|step| _ = self.stand_before(step))
    }

    /// Drops the present state, and gives the step that led to it.
    fn retract(&mut self) -> Option<Move> {
        let (step, weight) = (self.stepper.current().taken.clone()?, self.stepper.parts().len());
        (self.stepper.back(1) == 1).then_some(())?;
        self.marks.pop();
        self.weight = self.weight.saturating_sub(weight);
        Some(step)
    }

    /// Stands where a breakpoint on an action of `step` would have stopped, and gives the stop if one does.
    fn stand_before(&mut self, step: &Move) -> Option<Stop> {
        let is_own = !matches!(step, Move::Input(..) | Move::Output(..));
        (self.next, self.told, self.within) = (is_own.then(|| step.clone()), Told::Breakpoints, None);
        self.rewind();
        self.breakpoints(step, false)
    }

    /// Restores the mark of the present state.
    pub(super) fn rewind(&mut self) {
        let mark = self.marks.last().expect("each state has a mark");
        self.stepper.model.tags = mark.tags;
        self.watch.get().rewind(&mark.counts);
    }
}
