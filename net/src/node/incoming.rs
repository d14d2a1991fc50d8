//! Messages that other nodes offer here.

use pivm_vm::Value;

use super::state::exports::RELEASED;
use super::state::{Arrival, State};
use super::turn::{Disconnect, Turn};
use crate::frame::{MessageOffer, Name, Target, Verdict};
use crate::link::Peer;
use crate::message::{self, Codec, Few, Rejection};
use crate::types::{ANY, WireTypeId};
use crate::wire::printable;

impl Turn<'_> {
    pub fn on_offer(&mut self, peer: Peer, offer: &MessageOffer<'_>) {
        let channels: Few<_> = offer.names.iter().map(|&name| self.resolve(name, peer)).collect();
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
            return self.send_verdict(peer.link, offer.id, verdict);
        };
        match (ty.and_then(|ty| self.unpack(offer, ty, channels)), offer.target) {
            (Ok(message), Target::Mine(_)) => self.store_prefetched(&channel, offer.id, message),
            (Ok(message), target) => {
                let key = if let Target::Yours(key) = target { Some(key) } else { None };
                if let Some(key) = key {
                    self.state.exports.count_arrival(key, 1);
                }
                let (op, receipt) =
                    (self.node.remote.new_op(), self.receipt(peer.link, offer.id, offer.may_delay_verdict));
                self.host.send(op, &channel, message, Box::new(move |_, result| receipt.complete(result)));
                self.state.arrivals.insert((peer.link, offer.id), Arrival { op, key, sole: offer.sole });
            }
            (Err(Rejection(why)), target) => {
                let place = if let Target::Served(name) = target {
                    format!(" on `{}`", printable(name))
                } else {
                    String::new()
                };
                self.warn(&format!("rejected a message{place}: {why}"));
                self.send_verdict(
                    peer.link,
                    offer.id,
                    Verdict::Refused(&format!("the receiver rejected the message: {why}")),
                );
                if let Target::Mine(_) = target {
                    self.renew_request(&channel);
                }
            }
        }
    }

    /// The local channel for `name`. `None` if it is one of this node's that has been released.
    fn resolve(&mut self, name: Name, from: Peer) -> Option<Value> {
        if name.home == self.node.me {
            self.state.exports.find(name.key).map(|(channel, _)| channel)
        } else {
            Some(self.import(name, from))
        }
    }

    fn unpack(
        &mut self,
        offer: &MessageOffer<'_>,
        ty: WireTypeId,
        channels: Few<Option<Value>>,
    ) -> Result<Vec<Value>, Rejection> {
        let limit = self.node.relay.limit();
        if offer.body.len() > limit {
            return Err(message::too_large(limit));
        }
        let channels: Option<Few<_>> = channels.into_iter().collect();
        let channels =
            channels.ok_or_else(|| Rejection("it holds a channel that has been released".into()))?;
        let State { types, imports, exports, .. } = &mut *self.state;
        let (mut codec, mut newly_typed) = (Codec { module: &self.node.module, types }, Few::new());
        let outcome = codec.decode(offer.body, ty, &channels, self.host).and_then(|(message, places)| {
            for (channel, place) in channels.iter().zip(places) {
                let known = imports.ty(channel).or(exports.ty(channel)).expect("it has just been resolved");
                if *known == ANY {
                    *known = place;
                    newly_typed.push(channel);
                } else if *known != place && codec.types.unify(*known, place).is_err() {
                    return Err(codec.mismatch(&format!("a {}", codec.types.written(*known)), place));
                }
            }
            Ok(message)
        });
        codec.commit_or_undo(outcome).inspect_err(|_| {
            // The types that they were given have been undone.
            for channel in newly_typed {
                if let Some(known) = imports.ty(channel).or(exports.ty(channel)) {
                    *known = ANY;
                }
            }
        })
    }

    pub fn on_recall(&mut self, peer: Peer, id: u64) {
        match self.state.arrivals.get(&(peer.link, id)) {
            Some(arrival) => self.host.withdraw(arrival.op),
            None => self.return_prefetched(peer, id),
        }
    }

    pub fn drop_arrivals(&mut self, disconnect: &Disconnect) {
        for (_, arrival) in self.state.arrivals.iter().filter(|((link, _), _)| *link == disconnect.peer.link)
        {
            self.host.withdraw(arrival.op);
        }
        self.forget_answered();
    }

    /// A sender that holds the only reference to its channel is stuck, as it would be within one run.
    pub fn sweep_arrivals(&mut self) {
        let lone = self.state.arrivals.iter().filter(|(_, arrival)| arrival.sole > 0);
        for ((link, id), arrival) in Vec::from_iter(lone.map(|(&place, &arrival)| (place, arrival))) {
            if arrival.key.is_some_and(|key| self.is_held_only_by(key, link, arrival.sole)) {
                // The sender ignores the second verdict, which withdrawing sends.
                self.send_verdict(link, id, Verdict::Stuck);
                self.host.withdraw(arrival.op);
            }
        }
    }

    /// At the end of the run, a message that has been forwarded to a third node may have been taken there.
    pub fn report_forwarded(&mut self) {
        for (&(link, id), arrival) in &self.state.arrivals {
            if self.state.in_flight.contains_key(&arrival.op.number()) {
                self.send_verdict(
                    link,
                    id,
                    Verdict::Uncertain("a node that passed the message on has stopped"),
                );
            }
        }
    }
}
