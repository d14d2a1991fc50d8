//! Exclusive access to the node's state, on a worker.

use std::sync::Arc;
use std::time::{Duration, Instant};

use pivm_vm::host::{Exempt, Host, RemoteFault};
use pivm_vm::{Confined, Value};
use smallvec::SmallVec;

use super::fault::Failure;
use super::shared::Shared;
use super::state::State;
use super::warnings;
use crate::link::Peer;
use crate::lock;
use crate::message::Codec;
use crate::wire::Key;

/// How often a node with remote channels looks for channels to release and for senders that are stuck.
pub const SWEEP: Duration = Duration::from_millis(100);

pub struct Turn<'t> {
    pub node: &'t Arc<Shared>,
    pub state: &'t mut State,
    pub host: &'t mut dyn Host,
    pub now: Instant,
    /// Channels to poll at the end of the turn.
    pub dirty: SmallVec<[Value; 2]>,
    /// Channels to poll in a later turn, after the mail that is already waiting.
    pub deferred: Vec<Confined>,
}

/// How a link ended.
pub struct Disconnect {
    pub peer: Peer,
    /// The rest of a sentence that starts with "the node", such as "has stopped".
    pub how: String,
    /// Its run came to its natural end.
    pub finished: bool,
    /// It has taken no message from this offset of the stream on.
    pub untaken: u64,
}

impl<'t> Turn<'t> {
    pub fn new(node: &'t Arc<Shared>, state: &'t mut State, host: &'t mut dyn Host) -> Self {
        Self { node, state, host, now: Instant::now(), dirty: SmallVec::new(), deferred: Vec::new() }
    }

    pub fn fault(&self, failure: Failure, cause: &str) -> RemoteFault {
        self.node.events.fault(failure, cause)
    }

    pub fn warn(&mut self, text: &str) {
        self.warn_times(text, 1);
    }

    /// Warns of something that has happened `times` times.
    pub fn warn_times(&mut self, text: &str, times: usize) {
        if lock(&self.node.warnings).admit(text, times, self.now) {
            warnings::write_warning(self.host, text);
        }
    }

    pub fn link_to(&self, node: Key) -> Peer {
        lock(&self.node.relay.links).open(node, self.now)
    }

    pub fn codec(&mut self) -> Codec<'_> {
        Codec { module: &self.node.module, types: &mut self.state.types }
    }

    /// A server's daemons and replications must outlive its clients.
    pub fn exempt_from_loss(&self) -> Exempt {
        if self.state.served.is_empty() { Exempt::Nobody } else { Exempt::Daemons }
    }

    pub fn service_of(&self, channel: &Value) -> Option<usize> {
        self.state
            .services
            .iter()
            .position(|service| service.public.channel.get().address() == channel.address())
    }

    pub fn is_published(&self, channel: &Value) -> bool {
        self.service_of(channel).is_some()
            || self.state.served.iter().any(|it| it.channel.get().address() == channel.address())
    }
}
