//! Receivers of other nodes on channels of this one, and the loss of a node that held such a channel.

use pivm_vm::Value;
use pivm_vm::host::{HeldSender, HostOpId, SendOutcome, Side};

use super::fault::Failure;
use super::outgoing::OfferResult;
use super::state::exports::{Export, Exports, RELEASED};
use super::turn::{Disconnect, Turn};
use crate::frame::{Frame, Target};
use crate::link::Peer;
use crate::wire::Key;

impl Turn<'_> {
    pub fn on_want(&mut self, peer: Peer, key: Key) {
        let refusal = match self.state.exports.find(key) {
            None => RELEASED,
            Some((channel, _)) if self.service_of(&channel).is_some() => {
                "it is a connected channel, which is only for sending"
            }
            Some((channel, _)) => {
                let export = self.state.exports.by_key.get_mut(&key).expect("it has just been found");
                if export.wants.iter().all(|want| want.0 != peer) {
                    export.wants.push((peer, self.host.intercept(&channel)));
                }
                return;
            }
        };
        self.node.send(peer.link, &Frame::Gone(key, refusal));
    }

    /// Offers a message to the node whose remote receiver its sender has met. If that fails, the node queues again.
    pub fn offer_to_receiver(
        &mut self,
        receiver: HostOpId,
        channel: &Value,
        sender: Option<(HeldSender, Vec<Value>)>,
    ) {
        let Exports { by_key, keys, .. } = &mut self.state.exports;
        let want = keys.get(&channel.address()).and_then(|&key| {
            let Export { wants, ty, .. } = by_key.get_mut(&key)?;
            let (peer, _) = wants.remove(wants.iter().position(|want| want.1 == receiver)?);
            Some((key, *ty, peer))
        });
        if let Some((key, ty, peer)) = want {
            if self.offer(sender, channel, ty, peer, Target::Mine(key)) != OfferResult::Sent {
                self.on_want(peer, key);
            }
        } else if let Some((sender, _)) = sender {
            self.host.release(&sender, channel, SendOutcome::Returned);
        }
    }

    /// Raises a pending `loss` in the processes that wait on the channel, or else in the next to wait. Messages
    /// that have already arrived are taken first.
    pub fn raise_loss(&mut self, channel: &Value) {
        let Some(&key) = self.state.exports.keys.get(&channel.address()) else { return };
        let exempt = self.exempt_from_loss();
        let export = self.state.exports.by_key.get_mut(&key).expect("it has a key");
        let Some(loss) = export.loss.clone().filter(|_| export.arrivals == 0) else { return };
        let [senders, receivers] =
            [Side::Send, Side::Receive].map(|side| self.host.fail_waiters(channel, side, &loss, exempt));
        if senders != (0, 0) || receivers != (0, 0) {
            export.loss = None;
            self.remove_if_unheld(key);
        }
        if senders.1 + receivers.1 > 0 {
            self.warn(&loss.message);
        }
    }

    pub fn drop_holder(&mut self, disconnect: &Disconnect) {
        let Disconnect { peer, how, finished, .. } = disconnect;
        let loss = self.fault(Failure::Lost, &format!("a node that held it {how}"));
        let mut held = Vec::new();
        for (&key, export) in &mut self.state.exports.by_key {
            export.remove_receiver(*peer, self.host);
            let holder = export.holders.iter().position(|holder| holder.0 == peer.link);
            if let Some(index) = holder {
                let (_, count) = export.holders.remove(index);
                held.push((key, count > 0, export.channel.get().clone()));
            }
        }
        for (key, was_held, channel) in held {
            // Clients and servers come and go, so losing one does not fault a public channel.
            if was_held && !finished && !self.is_published(&channel) {
                let export = self.state.exports.by_key.get_mut(&key).expect("it has just been seen");
                export.loss = Some(Box::new(loss.clone()));
                export.watch(self.host);
                self.dirty.push(channel);
            }
            self.remove_if_unheld(key);
        }
    }
}
