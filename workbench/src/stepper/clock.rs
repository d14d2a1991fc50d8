//! When each `after` is due.

use fastrand::Rng;
use pivm_bytecode::Label;

use pivm_checker::model::Move;

/// Processes at one `after` are taken to have got there together.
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

    /// Notes that `taken` is being taken from among `moves`.
    pub fn pass(&mut self, moves: &[Move], taken: &Move) {
        let due = self.due(taken);
        self.arm(moves.iter().filter(|step| !step.is(taken)));
        self.now = self.now.max(due.unwrap_or(0));
    }

    /// Starts the time of each timeout in `moves` that is new, and forgets any other.
    pub fn arm<'m>(&mut self, moves: impl Iterator<Item = &'m Move>) {
        let timeouts =
            moves.filter_map(|step| if let Move::Timeout(site, _) = step { Some(site.action) } else { None });
        self.armed = timeouts.map(|action| (action, self.since(action))).collect();
    }

    /// A random move that is due, or else the timeout that is due first; and the milliseconds until it is.
    /// A poll waits for the moves that could answer it.
    pub fn pick(&self, mut moves: Vec<Move>, rng: &mut Rng) -> Option<(Move, u64)> {
        let wait = |step: &Move| self.due(step).map(|due| due.saturating_sub(self.now));
        let is_overdue = |step: &Move| matches!(step, Move::Timeout(_, 1..)) && wait(step) == Some(0);
        let least = moves.iter().map(wait).min()?;
        moves.retain(|step| wait(step) == least || is_overdue(step));
        Some((moves.swap_remove(rng.usize(..moves.len())), least.unwrap_or(0)))
    }
}
