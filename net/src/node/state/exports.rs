//! Channels of this node that others hold.

use hashbrown::HashMap;
use pivm_vm::host::{Host, HostOpId, PROXY_REFERENCES, RemoteFault};
use pivm_vm::{Confined, Value};
use smallvec::SmallVec;

use crate::link::{LinkId, Peer};
use crate::types::WireTypeId;
use crate::wire::{Key, Keys};

pub const RELEASED: &str = "the node that made the channel has released it";

pub struct Export {
    pub channel: Confined,
    pub ty: WireTypeId,
    pub holders: SmallVec<[(LinkId, i64); 1]>,
    /// The nodes that have a receiver waiting, each with the remote receiver that keeps its place in the queue.
    pub wants: Vec<(Peer, HostOpId)>,
    /// Messages from other nodes that wait in it.
    pub arrivals: usize,
    pub monitor: Option<HostOpId>,
    /// Set when a holder has been lost, until a local process gets the fault.
    pub loss: Option<Box<RemoteFault>>,
}

impl Export {
    pub fn is_held(&self) -> bool {
        self.holders.iter().any(|holder| holder.1 > 0)
    }

    pub fn watch(&mut self, host: &mut dyn Host) {
        self.monitor.get_or_insert_with(|| host.monitor(self.channel.get()));
    }

    pub fn remove_receiver(&mut self, peer: Peer, host: &mut dyn Host) {
        for (_, receiver) in self.wants.extract_if(.., |want| want.0 == peer) {
            host.withdraw(receiver);
        }
    }

    /// Whether neither the program nor the host can reach it, and no other node has asked for a message.
    pub fn is_unused(&self, host: &dyn Host) -> bool {
        let proxies = self.arrivals + usize::from(self.monitor.is_some());
        self.wants.is_empty() && host.references(self.channel.get()) == 1 + proxies * PROXY_REFERENCES
    }
}

#[derive(Default)]
pub struct Exports {
    pub by_key: HashMap<Key, Export>,
    /// By the address of the channel.
    pub keys: HashMap<u64, Key>,
    pub fresh: Keys,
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
