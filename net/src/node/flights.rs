//! Messages of this node's senders that are on offer at other nodes.

use std::mem;
use std::time::{Duration, Instant};

use pivm_vm::host::{HeldSender, SendOutcome};
use pivm_vm::{Confined, Value};

use super::trouble::Failure;
use super::turn::{Parting, Turn};
use crate::frame::{Frame, Name, Names, Offer, Target, Verdict};
use crate::limits::{MAX_UNTAKEN, MAX_UNTAKEN_BYTES};
use crate::link::Peer;
use crate::message::Unfit;
use crate::types::WireTypeId;
use crate::wire::printable;

/// Milliseconds for which an offer may keep its sender from other partners. It varies, so that two nodes that each
/// wait for the other fall out of step.
const TURN: std::ops::Range<u64> = 25..75;

pub struct Flight {
    sender: HeldSender,
    pub channel: Confined,
    pub peer: Peer,
    pub sent: Instant,
    pub is_recalled: bool,
    deadline: Option<Instant>,
    /// Where it starts in the link's stream.
    offset: u64,
    bytes: usize,
    names: Names,
}

/// The credit for one channel at one node.
pub struct Lane {
    pub peer: Peer,
    pub flights: usize,
    bytes: usize,
    /// The most flights.
    pub window: usize,
}

impl Lane {
    pub fn new(peer: Peer, window: usize) -> Self {
        Self { peer, flights: 0, bytes: 0, window }
    }

    pub fn has_room(&self) -> bool {
        self.flights < self.window && self.bytes < MAX_UNTAKEN_BYTES
    }

    /// The window widens while messages are taken at once, so a slow server is given few to sit on.
    pub fn adapt(&mut self, is_prompt: bool) {
        self.window = if is_prompt { self.window + 1 } else { self.window / 2 }.clamp(1, MAX_UNTAKEN);
    }
}

/// What came of an attempt to send.
#[derive(PartialEq, Eq)]
pub enum Takeoff {
    NoSender,
    /// The sender has been told why.
    Refused,
    Flown,
}

impl Turn<'_> {
    fn lane(&mut self, channel: &Value, peer: Peer) -> Option<&mut Lane> {
        match self.service_of(channel) {
            Some(service) => self.state.services[service].lane(peer),
            None => self.state.imports.lane(channel).filter(|lane| lane.peer == peer),
        }
    }

    /// Offers the message of the oldest sender on `channel` at `peer`.
    pub fn take_off(&mut self, channel: &Value, ty: WireTypeId, peer: Peer, target: Target<'_>) -> Takeoff {
        let sender = self.host.hold_sender(channel);
        self.launch(sender, channel, ty, peer, target)
    }

    /// Offers the message of a sender that has been seized on `channel` at `peer`.
    pub fn launch(
        &mut self,
        sender: Option<(HeldSender, Vec<Value>)>,
        channel: &Value,
        ty: WireTypeId,
        peer: Peer,
        target: Target<'_>,
    ) -> Takeoff {
        let Some((sender, message)) = sender else { return Takeoff::NoSender };
        let mut body = mem::take(&mut self.state.body);
        body.clear();
        let limit = self.node.relay.limit();
        let mentions = match self.codec().encode(&message, ty, limit, &mut body) {
            Ok(mentions) => mentions,
            Err(Unfit(why)) => {
                let trouble = self.trouble(Failure::Undelivered, &why);
                self.host.release(&sender, channel, SendOutcome::Failed(trouble));
                return Takeoff::Refused;
            }
        };
        let names: Names = mentions.into_iter().map(|(channel, ty)| self.lend(channel, ty, peer)).collect();
        drop(message);
        // Whoever asked for a message may have lost interest.
        let may_stall = sender.is_choosing || matches!(target, Target::Mine(_));
        let turn = may_stall.then(|| Duration::from_millis(self.host.rng().u64(TURN)));
        let patience = sender.timeout.into_iter().chain(turn).min();
        let deadline = patience.and_then(|patience| self.now.checked_add(patience));
        let sole = if patience.is_none() { self.sole_count(channel) } else { 0 };

        // A verdict also makes room in the lane, so only the first message in one can do without.
        let is_patient = sender.is_last
            && patience.is_none()
            && self.state.imports.lane(channel).is_some_and(|lane| lane.flights == 0)
            && body.len() < MAX_UNTAKEN_BYTES / 2;

        let (id, bytes) = (sender.id.number(), body.len() + size_of_val(&names[..]));
        let frame = Frame::Offer(Offer { id, target, sole, is_patient, names, body: &body });
        let offset = self.node.say(peer.link, &frame);
        let Frame::Offer(Offer { names, .. }) = frame else { unreachable!("it has just been made") };
        if let Some(lane) = self.lane(channel, peer) {
            (lane.flights, lane.bytes) = (lane.flights + 1, lane.bytes + bytes);
        }
        self.state.deadlines.extend(deadline.map(|deadline| (deadline, id)));
        let (channel, sent) = (Confined::new(channel.clone()), self.now);
        let flight =
            Flight { sender, channel, peer, sent, is_recalled: false, deadline, offset, bytes, names };
        self.state.flights.insert(id, flight);
        self.state.body = body;
        Takeoff::Flown
    }

    /// The name under which `peer` holds `channel` from now on.
    fn lend(&mut self, channel: &Value, ty: WireTypeId, peer: Peer) -> Name {
        match self.state.imports.name(channel) {
            Some(name) => {
                self.vouch(name, peer, 1);
                name
            }
            None => Name { home: self.node.me, key: self.export(channel, ty, peer) },
        }
    }

    /// Asks for a message back. Until the verdict, it may still be taken.
    pub fn recall(&mut self, id: u64) {
        if let Some(flight) = self.state.flights.get_mut(&id).filter(|flight| !flight.is_recalled) {
            flight.is_recalled = true;
            self.node.say(flight.peer.link, &Frame::Recall(id));
        }
    }

    pub fn land(&mut self, peer: Peer, id: u64, verdict: Verdict<'_>) {
        let Some(flight) = self.state.flights.get(&id).filter(|flight| flight.peer == peer) else { return };
        if let Some(service) = self.service_of(flight.channel.get()) {
            self.state.services[service].note(peer, verdict);
        }
        let fate = match verdict {
            Verdict::Taken | Verdict::Late => SendOutcome::Taken,
            Verdict::Returned => SendOutcome::Returned,
            Verdict::Stuck => SendOutcome::Stuck,
            Verdict::Refused(why) => SendOutcome::Failed(self.trouble(Failure::Undelivered, &printable(why))),
            Verdict::Uncertain(why) => SendOutcome::Failed(self.trouble(Failure::Uncertain, &printable(why))),
        };
        self.settle(id, fate);
    }

    /// Ends a flight, and gives the channels in its message.
    fn settle(&mut self, id: u64, fate: SendOutcome) -> Names {
        let flight = self.state.flights.remove(&id).expect("it is in the air");
        let channel = flight.channel.into_inner();
        flight.deadline.into_iter().for_each(|deadline| _ = self.state.deadlines.remove(&(deadline, id)));
        let mut was_full = false;
        if let Some(lane) = self.lane(&channel, flight.peer) {
            was_full = !lane.has_room();
            (lane.flights, lane.bytes) =
                (lane.flights.saturating_sub(1), lane.bytes.saturating_sub(flight.bytes));
        }
        let is_returned = matches!(fate, SendOutcome::Returned);
        self.host.release(&flight.sender, &channel, fate);
        let address = channel.address();
        if is_returned {
            // After the alerts for the sender's other actions, or this one would always be picked again.
            let channel = Confined::new(channel);
            self.node.inbox.post(move |turn| turn.attend(channel.get()));
        } else if was_full
            || self.service_of(&channel).is_some_and(|service| self.state.services[service].has_backlog)
        {
            self.stirred.push(channel);
        } else {
            drop(channel);
        }
        self.note_use(address);
        flight.names
    }

    pub fn ground_flights(&mut self, parting: &Parting) {
        let Parting { peer, how, untaken, .. } = parting;
        let flights = self.state.flights.iter().filter(|(_, flight)| flight.peer == *peer);
        let mut flights: Vec<_> = flights.map(|(&id, flight)| (flight.offset, id)).collect();
        flights.sort_unstable();
        let uncertain =
            self.trouble(Failure::Uncertain, &format!("the node that was sent the message {how}"));
        for (offset, id) in flights {
            let fate = if offset >= *untaken {
                SendOutcome::Returned
            } else {
                SendOutcome::Failed(uncertain.clone())
            };
            for name in self.settle(id, fate) {
                match name.home == self.node.me {
                    true => self.count_holder(name.key, *peer, -1),
                    false => self.vouch(name, *peer, -1),
                }
            }
        }
    }
}
