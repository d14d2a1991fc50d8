//! Messages that this node offers at other nodes.

use std::mem;
use std::time::Duration;

use pivm_vm::host::{HeldSender, SendOutcome};
use pivm_vm::{Confined, Value};

use super::fault::Failure;
use super::state::InFlight;
use super::state::credit::Credit;
use super::turn::{Disconnect, Turn};
use crate::frame::{Frame, MessageOffer, Names, Target, Verdict};
use crate::limits::MAX_UNTAKEN_BYTES;
use crate::link::Peer;
use crate::message::Rejection;
use crate::types::WireTypeId;
use crate::wire::printable;

/// Milliseconds for which an offer may keep its sender from other partners. It is random, so that two nodes that
/// wait for each other do not retry in lockstep.
const HOLD_MS: std::ops::Range<u64> = 25..75;

/// What came of an attempt to send.
#[derive(PartialEq, Eq)]
pub enum OfferResult {
    NoSender,
    /// The sender has been given a fault.
    Refused,
    Sent,
}

impl Turn<'_> {
    fn credit(&mut self, channel: &Value, peer: Peer) -> Option<&mut Credit> {
        match self.service_of(channel) {
            Some(service) => self.state.services[service].credit(peer),
            None => self.state.imports.credit(channel).filter(|credit| credit.peer == peer),
        }
    }

    /// Offers the message of the oldest sender on `channel` at `peer`.
    pub fn offer_oldest(
        &mut self,
        channel: &Value,
        ty: WireTypeId,
        peer: Peer,
        target: Target<'_>,
    ) -> OfferResult {
        let sender = self.host.hold_sender(channel);
        self.offer(sender, channel, ty, peer, target)
    }

    /// Offers at `peer` the message of a sender that is held on `channel`.
    pub fn offer(
        &mut self,
        sender: Option<(HeldSender, Vec<Value>)>,
        channel: &Value,
        ty: WireTypeId,
        peer: Peer,
        target: Target<'_>,
    ) -> OfferResult {
        let Some((sender, message)) = sender else { return OfferResult::NoSender };
        let mut body = mem::take(&mut self.state.body);
        body.clear();
        let limit = self.node.relay.limit();
        let mentions = match self.codec().encode(&message, ty, limit, &mut body) {
            Ok(mentions) => mentions,
            Err(Rejection(why)) => {
                let fault = self.fault(Failure::Undelivered, &why);
                self.host.release(&sender, channel, SendOutcome::Failed(fault));
                return OfferResult::Refused;
            }
        };
        let names: Names =
            mentions.into_iter().map(|(channel, ty)| self.export_to(channel, ty, peer)).collect();
        drop(message);
        // The receiver that asked for a message may no longer be waiting.
        let may_stall = sender.is_choosing || matches!(target, Target::Mine(_));
        let hold = may_stall.then(|| Duration::from_millis(self.host.rng().u64(HOLD_MS)));
        let timeout = sender.timeout.into_iter().chain(hold).min();
        let deadline = timeout.and_then(|timeout| self.now.checked_add(timeout));
        let sole = if timeout.is_none() { self.sole_count(channel) } else { 0 };

        // A verdict also returns credit, so it may be delayed only if no other message is in flight.
        let may_delay_verdict = sender.is_last
            && timeout.is_none()
            && self.state.imports.credit(channel).is_some_and(|credit| credit.in_flight == 0)
            && body.len() < MAX_UNTAKEN_BYTES / 2;

        let (id, bytes) = (sender.id.number(), body.len() + size_of_val(&names[..]));
        let frame = Frame::Offer(MessageOffer { id, target, sole, may_delay_verdict, names, body: &body });
        let offset = self.node.send(peer.link, &frame);
        let Frame::Offer(MessageOffer { names, .. }) = frame else { unreachable!("it has just been made") };
        if let Some(credit) = self.credit(channel, peer) {
            (credit.in_flight, credit.bytes) = (credit.in_flight + 1, credit.bytes + bytes);
        }
        self.state.deadlines.extend(deadline.map(|deadline| (deadline, id)));
        let (channel, sent) = (Confined::new(channel.clone()), self.now);
        let entry =
            InFlight { sender, channel, peer, sent, is_recalled: false, deadline, offset, bytes, names };
        self.state.in_flight.insert(id, entry);
        self.state.body = body;
        OfferResult::Sent
    }

    /// Asks for a message back. Until the verdict, it may still be taken.
    pub fn recall(&mut self, id: u64) {
        if let Some(entry) = self.state.in_flight.get_mut(&id).filter(|entry| !entry.is_recalled) {
            entry.is_recalled = true;
            self.node.send(entry.peer.link, &Frame::Recall(id));
        }
    }

    pub fn on_verdict(&mut self, peer: Peer, id: u64, verdict: Verdict<'_>) {
        let Some(entry) = self.state.in_flight.get(&id).filter(|entry| entry.peer == peer) else { return };
        if let Some(service) = self.service_of(entry.channel.get()) {
            self.state.services[service].record_verdict(peer, verdict);
        }
        let outcome = match verdict {
            Verdict::Taken | Verdict::Late => SendOutcome::Taken,
            Verdict::Returned => SendOutcome::Returned,
            Verdict::Stuck => SendOutcome::Stuck,
            Verdict::Refused(why) => SendOutcome::Failed(self.fault(Failure::Undelivered, &printable(why))),
            Verdict::Uncertain(why) => SendOutcome::Failed(self.fault(Failure::Uncertain, &printable(why))),
        };
        self.finish_send(id, outcome);
    }

    /// Releases the sender of a message in flight, and returns the channels in that message.
    fn finish_send(&mut self, id: u64, outcome: SendOutcome) -> Names {
        let entry = self.state.in_flight.remove(&id).expect("it is in flight");
        let channel = entry.channel.into_inner();
        if let Some(deadline) = entry.deadline {
            self.state.deadlines.remove(&(deadline, id));
        }
        let mut was_full = false;
        if let Some(credit) = self.credit(&channel, entry.peer) {
            was_full = !credit.has_room();
            (credit.in_flight, credit.bytes) =
                (credit.in_flight.saturating_sub(1), credit.bytes.saturating_sub(entry.bytes));
        }
        let is_returned = matches!(outcome, SendOutcome::Returned);
        self.host.release(&entry.sender, &channel, outcome);
        let address = channel.address();
        if is_returned {
            // Poll it after the sender's other channels, or a choice would pick this one every time.
            self.deferred.push(Confined::new(channel));
        } else if was_full
            || self.service_of(&channel).is_some_and(|service| self.state.services[service].has_backlog)
        {
            self.dirty.push(channel);
        } else {
            drop(channel);
        }
        self.note_use(address);
        entry.names
    }

    pub fn fail_sends(&mut self, disconnect: &Disconnect) {
        let Disconnect { peer, how, untaken, .. } = disconnect;
        let in_flight = self.state.in_flight.iter().filter(|(_, entry)| entry.peer == *peer);
        let mut in_flight: Vec<_> = in_flight.map(|(&id, entry)| (entry.offset, id)).collect();
        in_flight.sort_unstable();
        let uncertain = self.fault(Failure::Uncertain, &format!("the node that was sent the message {how}"));
        for (offset, id) in in_flight {
            let outcome = if offset >= *untaken {
                SendOutcome::Returned
            } else {
                SendOutcome::Failed(uncertain.clone())
            };
            for name in self.finish_send(id, outcome) {
                match name.home == self.node.me {
                    true => self.count_holder(name.key, *peer, -1),
                    false => self.send_grant(name, *peer, -1),
                }
            }
        }
    }
}
