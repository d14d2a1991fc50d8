//! Reference counts of channels across nodes.
//!
//! A channel's home keeps a count for each holder: up when that is sent the channel, by the home or by a third node,
//! and down when it releases it. A third node reports the grant before its own release, on the same link. So while
//! any node holds the channel some count is above zero, though another may dip below.

use std::mem;

use pivm_vm::host::Side;
use pivm_vm::{Confined, Value};

use super::state::credit::Credit;
use super::state::exports::{Export, Exports};
use super::state::imports::Import;
use super::turn::Turn;
use crate::frame::{Frame, Name};
use crate::limits::MAX_UNTAKEN;
use crate::link::{LinkId, Peer};
use crate::types::{ANY, WireTypeId};
use crate::wire::Key;

/// The most stubs that are kept for reuse.
const MAX_FREE_STUBS: usize = 1024;

impl Turn<'_> {
    pub fn export(&mut self, channel: &Value, ty: WireTypeId, holder: Peer) -> Key {
        let Exports { by_key, keys, fresh } = &mut self.state.exports;
        let key = *keys.entry(channel.address()).or_insert_with(|| fresh.fresh());
        let export = by_key.entry(key).or_insert_with(|| {
            let (holders, wants, monitor, loss) = Default::default();
            Export { channel: Confined::new(channel.clone()), ty, holders, wants, arrivals: 0, monitor, loss }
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
        self.remove_if_unheld(key);
    }

    pub fn release(&mut self, holder: Peer, key: Key, count: i64) {
        if let Some(export) = self.state.exports.by_key.get_mut(&key) {
            export.remove_receiver(holder, self.host);
            self.count_holder(key, holder, -count);
        }
    }

    pub fn on_grant(&mut self, key: Key, holder: Key, count: i64) {
        if holder != self.node.me && self.state.exports.by_key.contains_key(&key) {
            self.count_holder(key, self.link_to(holder), count);
        }
    }

    /// Removes the export once no node holds it, unless a process may still have to get its `loss`.
    pub fn remove_if_unheld(&mut self, key: Key) {
        let exports = &mut self.state.exports;
        let is_over =
            |export: &Export| !export.is_held() && (export.loss.is_none() || export.is_unused(self.host));
        if exports.by_key.get(&key).is_some_and(is_over) {
            let export = exports.by_key.remove(&key).expect("it has just been seen");
            exports.keys.remove(&export.channel.get().address());
            let receivers = export.wants.into_iter().map(|(_, receiver)| receiver);
            receivers.chain(export.monitor).for_each(|proxy| self.host.withdraw(proxy));
        }
    }

    pub fn sweep_exports(&mut self) {
        let lost = self.state.exports.by_key.iter().filter(|(_, export)| export.loss.is_some());
        for key in Vec::from_iter(lost.map(|(&key, _)| key)) {
            self.remove_if_unheld(key);
        }
    }

    /// Whether the channel's only references are the `count` that the node at `link` holds.
    pub fn is_held_only_by(&mut self, key: Key, link: LinkId, count: u64) -> bool {
        let Some(export) = self.state.exports.by_key.get(&key) else { return false };
        // The count is valid only if no other worker took the message meanwhile, hence the last test.
        export.holders[..] == [(link, count as i64)]
            && export.is_unused(self.host)
            && self.host.is_awaited(export.channel.get(), Side::Send)
    }

    /// The stub for a channel that `from` has sent.
    pub fn import(&mut self, name: Name, from: Peer) -> Value {
        if let Some(import) = self.state.imports.named(name).filter(|import| import.is_reachable()) {
            import.count += 1;
            return import.channel.get().clone();
        }
        let credit =
            Credit::new(if name.home == from.node { from } else { self.link_to(name.home) }, MAX_UNTAKEN);
        if let Some(import) = self.state.imports.named(name) {
            (import.broken, import.credit, import.count, import.has_asked) = (None, credit, 1, false);
            let barrier = self.host.add_barrier(import.channel.get());
            self.host.withdraw(mem::replace(&mut import.proxy, barrier));
            self.dirty.push(import.channel.get().clone());
            return import.channel.get().clone();
        }
        let (stub, proxy) = self.state.imports.free_stubs.pop().unwrap_or_else(|| {
            let channel = self.host.program().named_channel("remote");
            let proxy = self.host.add_barrier(&channel);
            (Confined::new(channel), proxy)
        });
        let channel = stub.get().clone();
        let import = Import {
            name,
            channel: stub,
            proxy,
            ty: ANY,
            credit,
            count: 1,
            broken: None,
            has_asked: false,
            prefetched: None,
        };
        self.state.imports.addresses.insert(name, channel.address());
        self.state.imports.by_address.insert(channel.address(), import);
        channel
    }

    /// Tells the home of a channel that `holder` is being sent it, or with `-1` that this has failed.
    pub fn send_grant(&mut self, name: Name, holder: Peer, count: i64) {
        if let Some(import) = self.state.imports.named(name).filter(|_| name.home != holder.node) {
            self.node
                .send(import.credit.peer.link, &Frame::Grant { key: name.key, holder: holder.node, count });
        }
    }

    /// See [`MessageOffer::sole`](crate::frame::MessageOffer::sole). The two references are the held sender's and the caller's.
    pub fn sole_count(&mut self, channel: &Value) -> u64 {
        self.state
            .imports
            .of(channel)
            .filter(|import| import.users(self.host) == 2)
            .map_or(0, |import| import.count)
    }

    /// Releases the import if nothing refers to it. Returns whether it is gone.
    fn release_if_unused(&mut self, address: u64) -> bool {
        let imports = &mut self.state.imports;
        // A run that is ending drops its channels, but their homes must see a loss and not a release.
        if imports
            .by_address
            .get(&address)
            .is_some_and(|it| it.prefetched.is_none() && it.users(self.host) == 0)
            && !self.node.remote.has_ended()
        {
            let import = imports.by_address.remove(&address).expect("it has just been seen");
            imports.addresses.remove(&import.name);
            self.node.write(import.credit.peer.link, &Frame::Release(import.name.key, import.count), false);
            match import.is_reachable() && imports.free_stubs.len() < MAX_FREE_STUBS {
                true => imports.free_stubs.push((import.channel, import.proxy)),
                false => self.host.withdraw(import.proxy),
            }
        }
        !imports.by_address.contains_key(&address)
    }

    /// A sender on the channel at `address` has resumed. A reply channel is then unused, or soon will be.
    pub fn note_use(&mut self, address: u64) {
        if !self.release_if_unused(address) {
            self.state.imports.recently_used.push(address);
        }
    }

    pub fn sweep_recently_used(&mut self) {
        for address in mem::take(&mut self.state.imports.recently_used) {
            self.release_if_unused(address);
        }
    }

    pub fn sweep_imports(&mut self) {
        self.state.imports.recently_used = self.state.imports.by_address.keys().copied().collect();
        self.sweep_recently_used();
    }

    /// Counts a reference to `channel` for `peer`, and returns its global name.
    pub fn export_to(&mut self, channel: &Value, ty: WireTypeId, peer: Peer) -> Name {
        match self.state.imports.name(channel) {
            Some(name) => {
                self.send_grant(name, peer, 1);
                name
            }
            None => Name { home: self.node.me, key: self.export(channel, ty, peer) },
        }
    }
}
