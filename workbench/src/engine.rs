//! The stepping engine: a state, the choice of its next move, and the state after that move. The stepper drives it in
//! virtual time and keeps every state. The REPL drives it in real time and keeps the last.

use fastrand::Rng;
use pivm_bytecode::Label;
use pivm_checker::Halt;
use pivm_checker::model::{Collector, Ending, Model, Move, Part, PartKind, Transition};
use pivm_vm::Value;

/// When each `after` is due. All processes at one `after` share a start time.
#[derive(Clone, Default)]
pub struct Clock {
    /// In milliseconds.
    pub now: u64,
    /// Each `after` that was waiting before the last step, and since when.
    armed: Vec<(Label, u64)>,
}

impl Clock {
    fn since(&self, action: Label) -> u64 {
        self.armed.iter().find(|(armed, _)| *armed == action).map_or(self.now, |&(_, since)| since)
    }

    fn due(&self, step: &Move) -> Option<u64> {
        let Move::Timeout(site, delay) = step else { return None };
        Some(self.since(site.action).saturating_add(*delay))
    }

    /// Advances the time to when `taken` is due, and keeps the other timeouts in `moves` armed.
    fn advance(&mut self, moves: &[Move], taken: &Move) {
        let due = self.due(taken);
        self.arm(moves.iter().filter(|step| !step.is(taken)));
        self.now = self.now.max(due.unwrap_or(0));
    }

    /// Starts a timer for each new timeout in `moves`, and drops the timers of timeouts that are not in it.
    pub(crate) fn arm<'m>(&mut self, moves: impl Iterator<Item = &'m Move>) {
        let timeouts =
            moves.filter_map(|step| if let Move::Timeout(site, _) = step { Some(site.action) } else { None });
        self.armed = timeouts.map(|action| (action, self.since(action))).collect();
    }

    /// Picks a random move that is due, or else the earliest timeout. Also returns the milliseconds until it is due.
    /// An `after(0)` is picked only if no other move is enabled.
    pub fn pick(&self, mut moves: Vec<Move>, rng: &mut Rng) -> Option<(Move, u64)> {
        let wait = |step: &Move| self.due(step).map(|due| due.saturating_sub(self.now));
        let is_overdue = |step: &Move| matches!(step, Move::Timeout(_, 1..)) && wait(step) == Some(0);
        let least = moves.iter().map(wait).min()?;
        moves.retain(|step| wait(step) == least || is_overdue(step));
        Some((moves.swap_remove(rng.usize(..moves.len())), least.unwrap_or(0)))
    }
}

/// A state of a running program.
#[derive(Clone, Default)]
pub struct RunState {
    pub parts: Vec<Part>,
    pub clock: Clock,
    pub(crate) collector: Collector,
}

impl RunState {
    /// The state after `step`, given the `enabled` moves of this one.
    pub(crate) fn after(
        &self,
        model: &mut Model,
        enabled: &[Move],
        step: &Move,
    ) -> Result<(Self, Transition), Halt> {
        let mut next = self.clone();
        next.clock.advance(enabled, step);
        let transition = model.step(&mut next.parts, step)?;
        model.retag_duplicates(&mut next.parts);
        Ok((next, transition))
    }

    /// Drops the processes that can never move again, if a collection is due. The user holds `roots`.
    pub(crate) fn collect(&mut self, model: &Model, roots: &[&Value]) {
        self.collector.collect(model, &mut self.parts, roots);
    }

    /// How the run has ended, if it was by `exit` or an uncaught event.
    pub fn ending(&self) -> Option<&Ending> {
        if let [Part { kind: PartKind::Ended(ending), .. }] = &self.parts[..] { Some(ending) } else { None }
    }
}
