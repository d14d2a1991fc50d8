//! Channels of this node that others hold.
//!
//! Each holder has a count: up when it is sent the channel, by this node or a third, and down when it lets go. A
//! third node tells of the gift before its own release, on the same link. So while the channel is anywhere some
//! count is above zero, though another may dip below.

use hashbrown::HashMap;
use pivm_vm::host::{Exempt, HeldSender, Host, HostOpId, PROXY_REFERENCES, RemoteFault, SendOutcome, Side};
use pivm_vm::{Confined, Value};
use smallvec::SmallVec;

use super::arrivals::RELEASED;
use super::flights::Takeoff;
use super::trouble::Failure;
use super::turn::{Parting, Turn};
use crate::frame::{Frame, Target};
use crate::link::{LinkId, Peer};
use crate::types::WireTypeId;
use crate::wire::{Key, Keys};

struct Export {
    channel: Confined,
    ty: WireTypeId,
    holders: SmallVec<[(LinkId, i64); 1]>,
    /// Nodes that have a receiver waiting, each with its seat in the channel's queue.
    wants: Vec<(Peer, HostOpId)>,
    /// Messages from other nodes that wait in it.
    arrivals: usize,
    sentry: Option<HostOpId>,
    /// A holder has gone, and nobody here has been told.
    loss: Option<Box<RemoteFault>>,
}

impl Export {
    fn is_held(&self) -> bool {
        self.holders.iter().any(|holder| holder.1 > 0)
    }

    fn watch(&mut self, host: &mut dyn Host) {
        self.sentry.get_or_insert_with(|| host.monitor(self.channel.get()));
    }

    fn unseat(&mut self, peer: Peer, host: &mut dyn Host) {
        self.wants.extract_if(.., |want| want.0 == peer).for_each(|(_, seat)| host.withdraw(seat));
    }

    /// Whether neither the program nor the host can reach it, and no other node has asked for a message.
    fn is_unused(&self, host: &dyn Host) -> bool {
        let proxies = self.arrivals + usize::from(self.sentry.is_some());
        self.wants.is_empty() && host.references(self.channel.get()) == 1 + proxies * PROXY_REFERENCES
    }
}

#[derive(Default)]
pub struct Exports {
    by_key: HashMap<Key, Export>,
    /// By the address of the channel.
    keys: HashMap<u64, Key>,
    fresh: Keys,
}

impl Exports {
    pub fn len(&self) -> usize {
        self.by_key.len()
    }

    pub fn channels(&self) -> impl Iterator<Item = &Value> {
        self.by_key.values().map(|export| export.channel.get())
    }

    pub fn at(&self, address: u64) -> Option<&Value> {
        Some(self.by_key.get(self.keys.get(&address)?)?.channel.get())
    }

    pub fn find(&self, key: Key) -> Option<(Value, WireTypeId)> {
        self.by_key.get(&key).map(|export| (export.channel.get().clone(), export.ty))
    }

    pub fn ty(&mut self, channel: &Value) -> Option<&mut WireTypeId> {
        Some(&mut self.by_key.get_mut(self.keys.get(&channel.address())?)?.ty)
    }

    pub fn count_arrival(&mut self, key: Key, change: isize) {
        if let Some(export) = self.by_key.get_mut(&key) {
            export.arrivals = export.arrivals.saturating_add_signed(change);
        }
    }
}

impl Turn<'_> {
    pub fn export(&mut self, channel: &Value, ty: WireTypeId, holder: Peer) -> Key {
        let Exports { by_key, keys, fresh } = &mut self.state.exports;
        let key = *keys.entry(channel.address()).or_insert_with(|| fresh.fresh());
        let export = by_key.entry(key).or_insert_with(|| {
            let (holders, wants, sentry, loss) = Default::default();
            Export { channel: Confined::new(channel.clone()), ty, holders, wants, arrivals: 0, sentry, loss }
        });
        if self.state.types.is_open(export.ty) {
            export.ty = ty;
        }
        self.count_holder(key, holder, 1);
        key
    }

    pub fn count_holder(&mut self, key: Key, holder: Peer, change: i64) {
        let Some(Export { holders, .. }) = self.state.exports.by_key.get_mut(&key) else { return };
        match holders.iter_mut().find(|known| known.0 == holder.link) {
            Some(known) => known.1 = known.1.saturating_add(change),
            None => holders.push((holder.link, change)),
        }
        holders.retain(|holder| holder.1 != 0);
        self.review(key);
    }

    pub fn release(&mut self, holder: Peer, key: Key, count: i64) {
        if let Some(export) = self.state.exports.by_key.get_mut(&key) {
            export.unseat(holder, self.host);
            self.count_holder(key, holder, -count);
        }
    }

    pub fn grant(&mut self, key: Key, holder: Key, count: i64) {
        if holder != self.node.me && self.state.exports.by_key.contains_key(&key) {
            self.count_holder(key, self.link_to(holder), count);
        }
    }

    /// Forgets a channel that no node holds, unless it has a loss to tell of.
    fn review(&mut self, key: Key) {
        let exports = &mut self.state.exports;
        let is_over =
            |export: &Export| !export.is_held() && (export.loss.is_none() || export.is_unused(self.host));
        if exports.by_key.get(&key).is_some_and(is_over) {
            let export = exports.by_key.remove(&key).expect("it has just been seen");
            exports.keys.remove(&export.channel.get().address());
            let seats = export.wants.into_iter().map(|(_, seat)| seat);
            seats.chain(export.sentry).for_each(|proxy| self.host.withdraw(proxy));
        }
    }

    pub fn sweep_exports(&mut self) {
        let lost = self.state.exports.by_key.iter().filter(|(_, export)| export.loss.is_some());
        Vec::from_iter(lost.map(|(&key, _)| key)).into_iter().for_each(|key| self.review(key));
    }

    /// Whether the channel is held only at the end of `link`, as often as `count`.
    pub fn is_forsaken(&mut self, key: Key, link: LinkId, count: u64) -> bool {
        let Some(export) = self.state.exports.by_key.get(&key) else { return false };
        // The references add up only if no other worker was taking the message as they were counted.
        export.holders[..] == [(link, count as i64)]
            && export.is_unused(self.host)
            && self.host.is_awaited(export.channel.get(), Side::Send)
    }

    pub fn want(&mut self, peer: Peer, key: Key) {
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
        self.node.say(peer.link, &Frame::Gone(key, refusal));
    }

    /// Offers a message to the node whose seat its sender has reached. If that fails, the node queues again.
    pub fn supply(&mut self, seat: HostOpId, channel: &Value, sender: Option<(HeldSender, Vec<Value>)>) {
        let Exports { by_key, keys, .. } = &mut self.state.exports;
        let want = keys.get(&channel.address()).and_then(|&key| {
            let Export { wants, ty, .. } = by_key.get_mut(&key)?;
            Some((key, *ty, wants.remove(wants.iter().position(|want| want.1 == seat)?).0))
        });
        if let Some((key, ty, peer)) = want {
            if self.launch(sender, channel, ty, peer, Target::Mine(key)) != Takeoff::Flown {
                self.want(peer, key);
            }
        } else if let Some((sender, _)) = sender {
            self.host.release(&sender, channel, SendOutcome::Returned);
        }
    }

    /// Those who wait on the channel are told, or else the first who comes to. Messages that have arrived go first.
    pub fn tell_loss(&mut self, channel: &Value) {
        let Some(&key) = self.state.exports.keys.get(&channel.address()) else { return };
        let spare = self.spare_after_loss();
        let export = self.state.exports.by_key.get_mut(&key).expect("it has a key");
        let Some(loss) = export.loss.clone().filter(|_| export.arrivals == 0) else { return };
        let [senders, receivers] =
            [Side::Send, Side::Receive].map(|side| self.host.fail_waiters(channel, side, &loss, spare));
        if senders != (0, 0) || receivers != (0, 0) {
            export.loss = None;
            self.review(key);
        }
        if senders.1 + receivers.1 > 0 {
            self.warn(&loss.message);
        }
    }

    /// A server's daemons and replications must outlive its clients.
    pub fn spare_after_loss(&self) -> Exempt {
        if self.state.served.is_empty() { Exempt::Nobody } else { Exempt::Daemons }
    }

    pub fn drop_holder(&mut self, parting: &Parting) {
        let Parting { peer, how, finished, .. } = parting;
        let loss = self.trouble(Failure::Lost, &format!("a node that held it {how}"));
        let mut held = Vec::new();
        for (&key, export) in &mut self.state.exports.by_key {
            export.unseat(*peer, self.host);
            let holder = export.holders.iter().position(|holder| holder.0 == peer.link);
            held.extend(
                holder.map(|index| (key, export.holders.remove(index).1 > 0, export.channel.get().clone())),
            );
        }
        for (key, was_held, channel) in held {
            // Any number of nodes come and go on a channel that is served or connected.
            if was_held && !finished && !self.is_published(&channel) {
                let export = self.state.exports.by_key.get_mut(&key).expect("it has just been seen");
                export.loss = Some(Box::new(loss.clone()));
                export.watch(self.host);
                self.stirred.push(channel);
            }
            self.review(key);
        }
    }
}
