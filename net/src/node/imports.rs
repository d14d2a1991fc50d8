//! Sends and receives on channels of other nodes. Each such channel has a local stub, with a barrier that keeps its
//! senders and receivers apart.
//!
//! A send on a stub is offered at the channel's home. For a receive, the home is asked to offer a message here.
//! That message is *prefetched*: it stays out of the stub until a receiver waits, or it would be sent straight
//! back.
//!
//! Even two processes of this node meet by way of the home, or they could starve those that wait there. Once the
//! home has gone, a monitor replaces the barrier.

use std::{iter, mem};

use pivm_vm::host::{Exempt, SendOutcome, Side};
use pivm_vm::{Confined, Value};

use super::fault::Failure;
use super::outgoing::OfferResult;
use super::state::imports::Unreachable;
use super::turn::{Disconnect, Turn};
use crate::frame::{Frame, Name, Target, Verdict};
use crate::link::Peer;
use crate::wire::Key;

impl Turn<'_> {
    pub fn poll_import(&mut self, channel: &Value) {
        let Some(import) = self.state.imports.of(channel) else { return };
        if let Some(mut broken) = import.broken.take() {
            self.raise_broken(channel, &mut broken);
            self.state.imports.of(channel).expect("it has just been found").broken = Some(broken);
            return;
        }
        let (key, ty, home) = (import.name.key, import.ty, import.credit.peer);
        if self.host.is_awaited(channel, Side::Receive) {
            self.serve_receiver(channel, key, home);
        }
        while self.state.imports.credit(channel).is_some_and(|credit| credit.has_room())
            && self.offer_oldest(channel, ty, home, Target::Yours(key)) != OfferResult::NoSender
        {}
    }

    /// Delivers the prefetched message, and asks for another if a receiver still waits.
    fn serve_receiver(&mut self, channel: &Value, key: Key, home: Peer) {
        if let Some((link, id, message)) = self.state.imports.take_prefetched(channel) {
            self.deliver(link, id, channel, message.into_iter().map(Confined::into_inner).collect());
            if !self.host.is_awaited(channel, Side::Receive) {
                return;
            }
        }
        if self.state.imports.of(channel).is_some_and(|import| !mem::replace(&mut import.has_asked, true)) {
            self.node.send(home.link, &Frame::Want(key));
        }
    }

    /// Faults the processes that wait on a broken import. To a server, a node that has finished is like a local
    /// client that has ended: nobody takes the reply.
    fn raise_broken(&mut self, channel: &Value, broken: &mut Unreachable) {
        let finished = broken.finished;
        let (senders, receivers) = match (finished, self.exempt_from_loss()) {
            (true, Exempt::Daemons) => (Exempt::All, Exempt::All),
            (true, _) => (Exempt::Daemons, Exempt::Daemons),
            (false, exempt) => (Exempt::Nobody, exempt),
        };
        for (side, failure, exempt) in
            [(Side::Send, Failure::Undelivered, senders), (Side::Receive, Failure::Lost, receivers)]
        {
            let fault = self.fault(failure, &broken.why);
            let (_, exempted) = self.host.fail_waiters(channel, side, &fault, exempt);
            let known = mem::replace(&mut broken.exempted[side as usize], exempted);
            if side == Side::Send || !finished {
                self.warn_times(&fault.message, exempted.saturating_sub(known));
            }
        }
    }

    pub fn store_prefetched(&mut self, channel: &Value, id: u64, message: Vec<Value>) {
        if let Some((link, id, _)) = self.state.imports.take_prefetched(channel) {
            self.send_verdict(link, id, Verdict::Returned);
        }
        let import = self.state.imports.of(channel).expect("it has just been found");
        import.prefetched = Some((id, message.into_iter().map(Confined::new).collect()));
        let link = import.credit.peer.link;
        self.state.imports.prefetched_at.insert((link, id), channel.address());
        self.renew_request(channel);
    }

    /// The home has used up this node's request for a message.
    pub fn renew_request(&mut self, channel: &Value) {
        if let Some(import) = self.state.imports.of(channel) {
            import.has_asked = false;
        }
        self.poll_import(channel);
    }

    pub fn return_prefetched(&mut self, home: Peer, id: u64) {
        let imports = &mut self.state.imports;
        if let Some(address) = imports.prefetched_at.remove(&(home.link, id)) {
            if let Some(import) = imports.by_address.get_mut(&address) {
                import.prefetched = None;
            }
            self.send_verdict(home.link, id, Verdict::Returned);
        }
    }

    fn break_import(&mut self, channel: Value, why: String, finished: bool) {
        self.state.imports.take_prefetched(&channel);
        let import = self.state.imports.of(&channel).expect("it has just been found");
        import.broken = Some(Box::new(Unreachable { why, finished, exempted: [0; 2] }));
        let proxy = self.host.monitor(&channel);
        self.host.withdraw(mem::replace(&mut import.proxy, proxy));
        // Requeue the senders, so that they meet the receivers that the barrier kept from them.
        if self.host.is_awaited(&channel, Side::Receive) {
            for (sender, _) in Vec::from_iter(iter::from_fn(|| self.host.hold_sender(&channel))) {
                self.host.release(&sender, &channel, SendOutcome::Returned);
            }
        }
        self.dirty.push(channel);
    }

    /// The home will not serve this node's receivers.
    pub fn on_gone(&mut self, home: Peer, key: Key, why: &str) {
        let Some((channel, _)) = self.state.imports.find(Name { home: home.node, key }) else { return };
        if let Some(import) = self.state.imports.of(&channel) {
            import.has_asked = false;
        }
        let fault = self.fault(Failure::Lost, why);
        self.host.fail_waiters(&channel, Side::Receive, &fault, Exempt::Nobody);
    }

    pub fn break_imports(&mut self, disconnect: &Disconnect) {
        let imports =
            self.state.imports.by_address.values().filter(|import| import.credit.peer == disconnect.peer);
        for channel in Vec::from_iter(imports.map(|import| import.channel.get().clone())) {
            self.break_import(
                channel,
                format!("the node that made the channel {}", disconnect.how),
                disconnect.finished,
            );
        }
    }
}
