//! Channels of other nodes that this one holds, each as a local stub.

use hashbrown::HashMap;
use pivm_vm::host::{Host, HostOpId, PROXY_REFERENCES};
use pivm_vm::{Confined, Value};

use super::credit::Credit;
use crate::frame::Name;
use crate::link::LinkId;
use crate::types::WireTypeId;

pub struct Import {
    pub name: Name,
    pub channel: Confined,
    /// Its barrier, or its monitor once it is broken.
    pub proxy: HostOpId,
    pub ty: WireTypeId,
    /// For sends to its home.
    pub credit: Credit,
    /// How many times this node has received it.
    pub count: u64,
    pub broken: Option<Box<Unreachable>>,
    pub has_asked: bool,
    pub prefetched: Option<(u64, Vec<Confined>)>,
}

/// Why a channel's home is out of reach.
pub struct Unreachable {
    pub why: String,
    /// Whether the home's run came to its natural end.
    pub finished: bool,
    /// How many exempt senders, and how many exempt receivers, a warning has counted.
    pub exempted: [usize; 2],
}

impl Import {
    pub fn is_reachable(&self) -> bool {
        self.broken.is_none()
    }

    /// How many references the program and the host have.
    pub fn users(&self, host: &dyn Host) -> usize {
        host.references(self.channel.get()) - 1 - PROXY_REFERENCES
    }
}

#[derive(Default)]
pub struct Imports {
    /// By the address of the stub.
    pub by_address: HashMap<u64, Import>,
    pub addresses: HashMap<Name, u64>,
    /// The address of the stub for each prefetched message.
    pub prefetched_at: HashMap<(LinkId, u64), u64>,
    /// The stubs whose sender has just resumed, and may soon drop them.
    pub recently_used: Vec<u64>,
    /// Unreferenced stubs for reuse, with their barriers.
    pub free_stubs: Vec<(Confined, HostOpId)>,
}

impl Imports {
    pub fn len(&self) -> usize {
        self.by_address.len()
    }

    pub fn is_empty(&self) -> bool {
        self.by_address.is_empty()
    }

    /// The stubs whose home is reachable. No other node can wake a process that waits on the rest.
    pub fn channels(&self) -> impl Iterator<Item = &Value> {
        self.by_address.values().filter(|import| import.is_reachable()).map(|import| import.channel.get())
    }

    pub fn at(&self, address: u64) -> Option<&Value> {
        self.by_address
            .get(&address)
            .filter(|import| import.is_reachable())
            .map(|import| import.channel.get())
    }

    pub fn of(&mut self, channel: &Value) -> Option<&mut Import> {
        self.by_address.get_mut(&channel.address())
    }

    pub fn named(&mut self, name: Name) -> Option<&mut Import> {
        self.by_address.get_mut(self.addresses.get(&name)?)
    }

    pub fn find(&mut self, name: Name) -> Option<(Value, WireTypeId)> {
        self.named(name)
            .filter(|import| import.is_reachable())
            .map(|import| (import.channel.get().clone(), import.ty))
    }

    pub fn name(&mut self, channel: &Value) -> Option<Name> {
        self.of(channel).map(|import| import.name)
    }

    pub fn ty(&mut self, channel: &Value) -> Option<&mut WireTypeId> {
        self.of(channel).map(|import| &mut import.ty)
    }

    pub fn credit(&mut self, channel: &Value) -> Option<&mut Credit> {
        self.of(channel).map(|import| &mut import.credit)
    }

    pub fn take_prefetched(&mut self, channel: &Value) -> Option<(LinkId, u64, Vec<Confined>)> {
        let import = self.of(channel)?;
        let link = import.credit.peer.link;
        let (id, message) = import.prefetched.take()?;
        self.prefetched_at.remove(&(link, id));
        Some((link, id, message))
    }
}
