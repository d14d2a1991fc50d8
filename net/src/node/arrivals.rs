//! Messages from other nodes that are on offer here.

use std::sync::Arc;
use std::time::{Duration, Instant};

use pivm_vm::host::HostOpId;
use pivm_vm::{Abort, Value};

use super::Node;
use super::trouble::Failure;
use super::turn::{Parting, State, Turn};
use crate::frame::{Frame, Name, Offer, Target, Verdict};
use crate::link::{LinkId, Peer};
use crate::lock;
use crate::message::{self, Codec, Few, Unfit};
use crate::types::{ANY, WireTypeId};
use crate::wire::{Key, printable};

/// A message that waits longer than this has met a slow receiver.
const PROMPT: Duration = Duration::from_millis(20);

pub const RELEASED: &str = "the node that made the channel has released it";

#[derive(Clone, Copy)]
pub struct Arrival {
    errand: HostOpId,
    /// The exported channel that it waits in.
    key: Option<Key>,
    /// See [`Offer::sole`].
    sole: u64,
}

/// Travels with an errand, and gives the verdict when that is over.
struct Receipt {
    node: Arc<Node>,
    link: LinkId,
    id: u64,
    is_patient: bool,
    since: Instant,
    /// If the errand was not withdrawn: the message of its fault, if any.
    result: Option<Result<(), String>>,
}

impl Receipt {
    fn sign(mut self, result: Result<(), Abort>) {
        self.result = Some(result.map_err(|abort| abort.message().unwrap_or_default().into()));
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let verdict = match &self.result {
            // The goodbye says what has become of it.
            None if self.node.remote.has_ended() => return,
            None => Verdict::Returned,
            Some(Ok(())) if self.since.elapsed() > PROMPT => Verdict::Late,
            Some(Ok(())) => Verdict::Taken,
            Some(Err(fault)) => match Failure::parse(fault) {
                Some((Failure::Uncertain, why)) => Verdict::Uncertain(why),
                parsed => Verdict::Refused(parsed.map_or(fault, |(_, why)| why)),
            },
        };
        self.node.write(
            self.link,
            &Frame::Verdict(self.id, verdict),
            !self.is_patient || verdict != Verdict::Taken,
        );
        lock(&self.node.judged).push((self.link, self.id));
    }
}

impl Turn<'_> {
    pub fn arrive(&mut self, peer: Peer, offer: &Offer<'_>) {
        let channels: Few<_> = offer.names.iter().map(|&name| self.borrow(name, peer)).collect();
        let found = match offer.target {
            Target::Served(name) => self.served(name, peer),
            Target::Yours(key) => self.state.exports.find(key).map(|(it, ty)| (it, Ok(ty))),
            Target::Mine(key) => {
                self.state.imports.find(Name { home: peer.node, key }).map(|(it, ty)| (it, Ok(ty)))
            }
        };
        let Some((channel, ty)) = found else {
            let verdict = match offer.target {
                Target::Served(_) => Verdict::Refused("the node does not serve that channel"),
                Target::Yours(_) => Verdict::Refused(RELEASED),
                Target::Mine(_) => Verdict::Returned,
            };
            return self.judge(peer.link, offer.id, verdict);
        };
        match (ty.and_then(|ty| self.unpack(offer, ty, channels)), offer.target) {
            (Ok(message), Target::Mine(_)) => self.keep_gift(&channel, offer.id, message),
            (Ok(message), target) => {
                let key = if let Target::Yours(key) = target { Some(key) } else { None };
                key.into_iter().for_each(|key| self.state.exports.count_arrival(key, 1));
                let (errand, receipt) =
                    (self.node.remote.new_op(), self.receipt(peer.link, offer.id, offer.is_patient));
                self.host.send(errand, &channel, message, Box::new(move |_, result| receipt.sign(result)));
                self.state.arrivals.insert((peer.link, offer.id), Arrival { errand, key, sole: offer.sole });
            }
            (Err(Unfit(why)), target) => {
                let place = if let Target::Served(name) = target {
                    format!(" on `{}`", printable(name))
                } else {
                    String::new()
                };
                self.warn(&format!("rejected a message{place}: {why}"));
                self.judge(
                    peer.link,
                    offer.id,
                    Verdict::Refused(&format!("the receiver rejected the message: {why}")),
                );
                if let Target::Mine(_) = target {
                    self.want_again(&channel);
                }
            }
        }
    }

    pub fn judge(&self, link: LinkId, id: u64, verdict: Verdict<'_>) {
        self.node.say(link, &Frame::Verdict(id, verdict));
    }

    /// The channel that `name` stands for here, unless it is one of ours that has been released.
    fn borrow(&mut self, name: Name, from: Peer) -> Option<Value> {
        if name.home == self.node.me {
            self.state.exports.find(name.key).map(|(channel, _)| channel)
        } else {
            Some(self.import(name, from))
        }
    }

    fn unpack(
        &mut self,
        offer: &Offer<'_>,
        ty: WireTypeId,
        channels: Few<Option<Value>>,
    ) -> Result<Vec<Value>, Unfit> {
        let limit = self.node.relay.limit();
        if offer.body.len() > limit {
            return Err(message::too_large(limit));
        }
        let channels: Option<Few<_>> = channels.into_iter().collect();
        let channels = channels.ok_or_else(|| Unfit("it holds a channel that has been released".into()))?;
        let State { types, imports, exports, .. } = &mut *self.state;
        let (mut codec, mut newcomers) = (Codec { module: &self.node.module, types }, Few::new());
        let outcome = codec.decode(offer.body, ty, &channels).and_then(|(message, places)| {
            for (channel, place) in channels.iter().zip(places) {
                let known = imports.ty(channel).or(exports.ty(channel)).expect("it has just been borrowed");
                if *known == ANY {
                    *known = place;
                    newcomers.push(channel);
                } else if *known != place && codec.types.unify(*known, place).is_err() {
                    return Err(codec.mismatch(&format!("a {}", codec.types.written(*known)), place));
                }
            }
            Ok(message)
        });
        codec.settle(outcome).inspect_err(|_| {
            // Their places may have been undone.
            for channel in newcomers {
                imports.ty(channel).or(exports.ty(channel)).into_iter().for_each(|known| *known = ANY);
            }
        })
    }

    fn receipt(&self, link: LinkId, id: u64, is_patient: bool) -> Receipt {
        let node = self.node.this.upgrade().expect("the run holds its node");
        Receipt { node, link, id, is_patient, since: Instant::now(), result: None }
    }

    /// Gives a message from the home of `channel` to a receiver that waits on it, or else returns it.
    pub fn deliver(&mut self, link: LinkId, id: u64, channel: &Value, message: Vec<Value>) {
        let receipt = self.receipt(link, id, false);
        self.host.deliver(channel, message, Box::new(move |_, result| receipt.sign(result)));
    }

    pub fn forget_judged(&mut self) {
        for arrival in lock(&self.node.judged).drain(..) {
            if let Some(Arrival { key: Some(key), .. }) = self.state.arrivals.remove(&arrival) {
                self.state.exports.count_arrival(key, -1);
            }
        }
    }

    pub fn hand_back(&mut self, peer: Peer, id: u64) {
        match self.state.arrivals.get(&(peer.link, id)) {
            Some(arrival) => self.host.withdraw(arrival.errand),
            None => self.return_gift(peer, id),
        }
    }

    pub fn drop_arrivals(&mut self, parting: &Parting) {
        for (_, arrival) in self.state.arrivals.iter().filter(|((link, _), _)| *link == parting.peer.link) {
            self.host.withdraw(arrival.errand);
        }
        self.forget_judged();
    }

    /// A sender that is alone in holding its channel is garbage, as it would be in one run.
    pub fn sweep_arrivals(&mut self) {
        let lone = self.state.arrivals.iter().filter(|(_, arrival)| arrival.sole > 0);
        for ((link, id), arrival) in Vec::from_iter(lone.map(|(&place, &arrival)| (place, arrival))) {
            if arrival.key.is_some_and(|key| self.is_forsaken(key, link, arrival.sole)) {
                // The first verdict is the one that counts.
                self.judge(link, id, Verdict::Stuck);
                self.host.withdraw(arrival.errand);
            }
        }
    }

    /// At the end of the run: what has been passed on to a third node may have been taken there.
    pub fn confess(&mut self) {
        for (&(link, id), arrival) in &self.state.arrivals {
            if self.state.flights.contains_key(&arrival.errand.number()) {
                self.judge(link, id, Verdict::Uncertain("a node that passed the message on has stopped"));
            }
        }
    }
}
