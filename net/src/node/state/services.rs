//! Public channels that this node serves or connects.

use std::time::Instant;

use pivm_bytecode::GlobalId;
use pivm_vm::Confined;
use pivm_vm::host::Root;

use super::credit::Credit;
use crate::frame::Verdict;
use crate::link::Peer;
use crate::types::WireTypeId;

pub struct Public {
    pub global: GlobalId,
    pub channel: Confined,
    /// Keeps the run alive while a process waits on the channel.
    pub _root: Root,
    pub ty: WireTypeId,
    /// Nodes at the other end that have another type, how it differs, and when that was learnt.
    pub mismatches: Vec<(Peer, String, Instant)>,
}

/// A connected channel.
pub struct Service {
    pub public: Public,
    /// Each with whether it has missed heartbeats. The next in round-robin order comes first.
    pub servers: Vec<(Credit, bool)>,
    /// Whether senders were left waiting.
    pub has_backlog: bool,
    /// Since when senders have waited with no server.
    pub unserved_since: Option<Instant>,
}

impl Public {
    pub fn mismatch_of(&self, peer: Peer) -> Option<&str> {
        self.mismatches.iter().find(|mismatch| mismatch.0 == peer).map(|mismatch| &*mismatch.1)
    }
}

impl Service {
    pub fn credit(&mut self, peer: Peer) -> Option<&mut Credit> {
        self.servers.iter_mut().map(|server| &mut server.0).find(|credit| credit.peer == peer)
    }

    pub fn record_verdict(&mut self, peer: Peer, verdict: Verdict<'_>) {
        if let Some(credit) = self.credit(peer) {
            credit.adapt(verdict == Verdict::Taken);
        }
        if verdict == Verdict::Returned {
            self.move_to_back(peer);
        }
    }

    pub fn move_to_back(&mut self, peer: Peer) {
        if let Some(index) = self.servers.iter().position(|server| server.0.peer == peer) {
            self.servers[index..].rotate_left(1);
        }
    }

    /// Of the servers that have room, the one with the fewest messages.
    pub fn pick(&self) -> Option<Peer> {
        let open = self.servers.iter().filter(|(credit, is_suspected)| credit.has_room() && !is_suspected);
        open.min_by_key(|(credit, _)| credit.in_flight).map(|(credit, _)| credit.peer)
    }
}
