//! Receivers in other runs.
//!
//! A *seat* is a proxy that keeps such a receiver's place in the queue of a channel. The sender that reaches it is
//! seized on the spot, before a later receiver can take its message, and the watcher hears of that by mail.

use super::watch::claim_sender;
use super::{HostOpId, SenderState};
use crate::raw::{Confined, Duty, Offers, Process, Role, Side, Value};
use crate::sched::Worker;
use crate::sync::Parallel;

impl Worker<'_> {
    /// Posts a seat, which ends in [`Watcher::intercepted`](super::Watcher::intercepted) unless it is withdrawn in time.
    pub fn seat(&mut self, channel: &Value) -> HostOpId {
        let id = self.remote().new_op();
        let seat = self.proxy(id, vec![Value::UNIT], None);
        let worker = self;
        let mut offers = Offers::default();
        assert!(offers.add::<Parallel>(&seat, channel, Role::on_duty(Duty::Seat, Side::Receive)).is_ok());
        let mut locked = offers.lock::<Parallel>(&mut worker.eval.contention);
        let sender = locked.find(0, |waiter| match waiter.role().duty() {
            None => claim_sender(worker.run, waiter, &mut worker.local.effects),
            Some(_) => None,
        });
        if let Some((sender, state)) = sender {
            drop(locked);
            worker.hand_over(seat, channel.clone(), sender, state);
            worker.run_effects::<Parallel>();
        } else {
            assert!(locked.post(seat, Process::wait).is_ok());
        }
        id
    }
}

impl Worker<'_> {
    /// Seizes `sender` for the receiver whose seat it has reached. Both are ours, and no lock is held.
    #[cold]
    pub(crate) fn hand_over(&mut self, seat: Process, channel: Value, sender: Process, state: SenderState) {
        let (id, channel) = (seat.pending().expect("a proxy has an errand").id(), Confined::new(channel));
        self.end::<Parallel>(seat);
        let sender = self.detain(sender, state);
        let sender =
            sender.map(|(seized, message)| (seized, Vec::from_iter(message.into_iter().map(Confined::new))));
        self.run.shared.remote.post(move |host| {
            // The collector sees the message only in its sender, and a recall may have come before this.
            let sender =
                sender.filter(|(seized, _)| host.shared.waits.lock().calls.contains_key(&seized.id.0));
            let sender =
                sender.map(|(seized, message)| (seized, message.into_iter().map(|it| it.0).collect()));
            if let Some(watcher) = host.shared.watcher.get().cloned() {
                watcher.intercepted(host, id, &{ channel }.0, sender);
            }
        });
    }
}
