//! Reverse execution. Hit counts are restored too, so a breakpoint stops at the same places in both directions.

use std::mem;

use pivm_checker::limits::MAX_STEP_FUEL;
use pivm_checker::model::Move;
use pivm_vm::host::Stream;

use super::{Reported, Session, Stop};
use crate::dap::protocol::StopReason;
use crate::dap::tracer::Mode;

impl Session {
    /// Undoes one step or, if `to_breakpoint`, goes back to the last breakpoint.
    /// The process `tag` stays selected if it took part.
    pub fn back(&mut self, to_breakpoint: bool, tag: u32) -> Stop {
        // The request itself may have set the flag. Only steps that have terminated before are replayed here.
        let interrupt = mem::take(&mut self.interrupt);
        self.stepper.model.probe.interrupt_by(self.interrupt.clone());
        let stop = self.reverse(to_breakpoint, tag);
        self.stepper.model.probe.interrupt_by(interrupt.clone());
        self.interrupt = interrupt;
        stop
    }

    fn reverse(&mut self, to_breakpoint: bool, tag: u32) -> Stop {
        let searches_hooks = to_breakpoint && self.tracer.get().has_hook_breakpoints();
        loop {
            let until = self.paused_call().map_or(u64::MAX, |call| call.number - 1);
            let step = if self.paused_call.is_some() { self.next.clone() } else { self.pop_state() };
            let Some(step) = step else { return self.at_start(searches_hooks, until) };
            let at_action = self.pause_before(&step);
            if !to_breakpoint {
                return Stop::new(
                    StopReason::Step,
                    self.tags(&step).min_by_key(|&mover| mover != tag).unwrap_or(tag),
                );
            }
            let at_call = (searches_hooks && self.next.is_some()).then(|| self.last_stop(until)).flatten();
            if let Some(stop) = at_call.or(at_action) {
                return stop;
            }
        }
    }

    /// No step can be undone, but there may be a stop on the way to the first actions.
    fn at_start(&mut self, searches_hooks: bool, until: u64) -> Stop {
        if searches_hooks && self.dropped_steps == 0 {
            let counts = self.tracer.get().counts();
            self.tracer.get().rewind(&[]);
            let next = self.next.take();
            let call = self.paused_call.take();
            if let Some(stop) = self.last_stop(until) {
                (self.checkpoints, self.history_size) = (Vec::new(), 0);
                return stop;
            }
            (self.next, self.paused_call) = (next, call);
            self.tracer.get().rewind(&counts);
        }
        let line =
            if self.dropped_steps == 0 { "this is the start" } else { "no earlier step has been kept" };
        self.output.push((Stream::Trace, line.into()));
        Stop::new(
            StopReason::Entry,
            self.paused_call().map(|call| call.tag).or(self.nearest(0)).unwrap_or_default(),
        )
    }

    /// Goes to the last stop among the first `until` hook calls of the next step, if there is one.
    fn last_stop(&mut self, until: u64) -> Option<Stop> {
        if until == 0 {
            return None;
        }
        let (counts, tags) = (self.tracer.get().counts(), self.stepper.model.tags);
        self.reseed();
        let (_, attempt) = self.tracer.attempt(Mode::Backward(until), None, || match &self.next {
            Some(step) => self.stepper.take(step).map(|_| _ = self.stepper.back(1)),
            None => self.launch.run(&self.interrupt, MAX_STEP_FUEL).map(drop),
        });
        self.tracer.get().rewind(&counts);
        self.stepper.model.tags = tags;
        // The first attempt found the stop, and the second aborts there.
        let (taken, attempt) = self.take(Mode::Backward(attempt.call?.number));
        taken.ok().and_then(|()| self.finish_attempt(attempt))
    }

    /// Goes to just before the last step, and returns that step.
    pub(super) fn undo(&mut self) -> Option<Move> {
        let step = self.pop_state()?;
        self.pause_before(&step);
        Some(step)
    }

    /// Drops the present state, and returns the step that led to it.
    fn pop_state(&mut self) -> Option<Move> {
        let (step, history_size) = (self.stepper.current().taken.clone()?, self.stepper.parts().len());
        if self.stepper.back(1) == 0 {
            return None;
        }
        self.checkpoints.pop();
        self.history_size = self.history_size.saturating_sub(history_size);
        Some(step)
    }

    /// Pauses before `step`, and returns the stop if a breakpoint on one of its actions applies.
    fn pause_before(&mut self, step: &Move) -> Option<Stop> {
        let is_own = !matches!(step, Move::Input(..) | Move::Output(..));
        (self.next, self.reported, self.paused_call) =
            (is_own.then(|| step.clone()), Reported::Breakpoints, None);
        self.rewind();
        self.evaluate_breakpoints(step, false)
    }

    /// Restores the checkpoint of the present state.
    pub(super) fn rewind(&mut self) {
        let checkpoint = self.checkpoints.last().expect("each state has a checkpoint");
        self.stepper.model.tags = checkpoint.tags;
        self.tracer.get().rewind(&checkpoint.counts);
    }
}
