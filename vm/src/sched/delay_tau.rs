//! Under a seed, a choice that could take a silent step sometimes waits a moment first.
//!
//! Otherwise it would never be seen by a partner, and `(a!() + tau) | (a?() + tau)` could never meet. It leaves
//! its offers, and takes the silent step by a timer that is due at once. To keep choice even, it does so only
//! if none of those offers could be taken now.

use hashbrown::HashMap;

use super::Worker;
use crate::channel::Offers;
use crate::process::Process;
use crate::program::Side;
use crate::sync::Mode;

impl<M: Mode> Worker<'_, M> {
    /// Decides for a general choice, whose actions are one to a process.
    pub(super) fn should_delay_tau(&mut self, actions: &[Process]) -> bool {
        if !self.run.seeded || self.eval.context.rng.bool() {
            return false;
        }
        let (mut offers, mut earlier) = (Offers::default(), HashMap::<_, Vec<_>>::new());
        let mut is_ready = |process: &Process| {
            let collected = offers.collect(process, &self.run.program, self.mode, |_, _, _| Ok(()));
            let locked = offers.lock(&mut self.eval.contention, self.mode);
            let is_ready = (0..locked.len()).any(|index| {
                let (channel, sends) =
                    (locked.channel(index).address(), locked.role(index).side() == Side::Send);
                let node = process.member().map(|member| member.node);
                earlier.entry((channel, sends)).or_default().push(node);
                // The check is cut short for a huge choice, which then simply does not wait.
                let opposite = earlier.get(&(channel, !sends)).map_or(&[][..], Vec::as_slice);
                let forest = self.run.forest.lock();
                locked.has_opposite(index)
                    || forest.expectations.has_partner(locked.channel(index), locked.role(index))
                    || opposite.len() > 16
                    || opposite.iter().any(|&other| forest.may_meet(node, other))
            });
            drop(locked);
            offers.clear(self.mode);
            is_ready || collected.is_err()
        };
        !actions.iter().any(&mut is_ready) && !earlier.is_empty()
    }
}
