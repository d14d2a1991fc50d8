//! Public channels: those that this node serves, and those that it connects to the nodes that serve them.

use std::time::Duration;

use pivm_bytecode::GlobalId;
use pivm_vm::host::{Exempt, RemoteFault, Side};
use pivm_vm::{Confined, Value};

use super::fault::Failure;
use super::outgoing::OfferResult;
use super::state::credit::Credit;
use super::state::services::{Public, Service};
use super::turn::{Disconnect, SWEEP, Turn};
use crate::frame::{Frame, Target};
use crate::link::Peer;
use crate::message::Rejection;
use crate::types::{ANY, WireTypeId};
use crate::wire::Malformed;

/// How long senders wait for another server, if the only one known has the wrong type.
const DISCOVERY: Duration = Duration::from_millis(300);

impl<'t> Turn<'t> {
    pub fn publish(&mut self, global: GlobalId, ty: WireTypeId, is_served: bool) {
        let root = self.node.remote.public_channel(global);
        let channel = self.host.channel(&root).expect("a root posts to its own run");
        if !is_served {
            self.host.add_barrier(&channel);
        }
        let public =
            Public { global, channel: Confined::new(channel), _root: root, ty, mismatches: Vec::new() };
        match is_served {
            true => self.state.served.push(public),
            false => self.state.services.push(Service {
                public,
                servers: Vec::new(),
                has_backlog: false,
                unserved_since: None,
            }),
        }
    }

    fn name_of(&self, public: &Public) -> &'t str {
        &self.node.module.globals[public.global.index()].name
    }

    /// The channel that is served as `name`, and its type, unless `client` has another.
    pub fn served(&self, name: &str, client: Peer) -> Option<(Value, Result<WireTypeId, Rejection>)> {
        let public = self.state.served.iter().find(|public| self.name_of(public) == name)?;
        let ty = public.mismatch_of(client).map_or(Ok(public.ty), |why| Err(Rejection(why.into())));
        Some((public.channel.get().clone(), ty))
    }

    pub fn advertise(&mut self, peer: Peer) {
        for public in &self.state.served {
            let ty = self.state.types.to_bytes(public.ty);
            self.node.send(peer.link, &Frame::Serves(self.name_of(public), &ty));
        }
    }

    /// Records a server.
    pub fn on_serves(&mut self, peer: Peer, name: &str, ty: &[u8]) -> Result<(), Malformed> {
        let Some(index) = self.state.services.iter().position(|it| self.name_of(&it.public) == name) else {
            return Ok(());
        };
        let service = &mut self.state.services[index];
        if service.credit(peer).is_some() || service.public.mismatch_of(peer).is_some() {
            return Err(Malformed);
        }
        self.dirty.push(service.public.channel.get().clone());
        let (ours, theirs) = (service.public.ty, self.state.types.adopt(ty)?);
        let is_partial = self.state.types.is_partial(theirs);
        if let Err(Rejection(why)) = self.codec().admit_server(name, ours, theirs) {
            self.warn(&why);
            self.state.services[index].public.mismatches.push((peer, why, self.now));
            return Ok(());
        } else if is_partial && ours != ANY {
            self.node.send(peer.link, &Frame::Connects(name, &self.state.types.to_bytes(ours)));
        }
        self.state.services[index].servers.push((Credit::new(peer, 1), false));
        Ok(())
    }

    /// Records a client's type. Another client may have pinned this node's type since it was advertised.
    pub fn on_connects(&mut self, peer: Peer, name: &str, ty: &[u8]) -> Result<(), Malformed> {
        let index = self
            .state
            .served
            .iter()
            .position(|it| self.name_of(it) == name && it.mismatch_of(peer).is_none());
        let index = index.ok_or(Malformed)?;
        let (ours, theirs) = (self.state.served[index].ty, self.state.types.adopt(ty)?);
        if let Err(Rejection(why)) = self.codec().admit_client(ours, theirs) {
            self.state.served[index].mismatches.push((peer, why, self.now));
        }
        Ok(())
    }

    pub fn set_suspected(&mut self, peer: Peer, is_suspected: bool) {
        for service in &mut self.state.services {
            if let Some(server) = service.servers.iter_mut().find(|server| server.0.peer == peer) {
                server.1 = is_suspected;
            }
            self.dirty.push(service.public.channel.get().clone());
        }
    }

    pub fn drop_services(&mut self, disconnect: &Disconnect) {
        for public in &mut self.state.served {
            public.mismatches.retain(|mismatch| mismatch.0 != disconnect.peer);
        }
        for service in &mut self.state.services {
            service.servers.retain(|server| server.0.peer != disconnect.peer);
            service.public.mismatches.retain(|mismatch| mismatch.0 != disconnect.peer);
            self.dirty.push(service.public.channel.get().clone());
        }
    }

    pub fn poll_service(&mut self, index: usize, channel: &Value) {
        let service = &self.state.services[index];
        let (name, ty) = (self.name_of(&service.public), service.public.ty);
        if self.host.is_awaited(channel, Side::Receive) {
            let message = format!(
                "cannot receive on `{name}`: it is connected, so its messages go to the nodes that serve it"
            );
            self.host.fail_waiters(
                channel,
                Side::Receive,
                &RemoteFault { event: None, message },
                Exempt::Nobody,
            );
        }
        while let Some(peer) = self.state.services[index].pick() {
            match self.offer_oldest(channel, ty, peer, Target::Served(name)) {
                OfferResult::NoSender => break,
                OfferResult::Refused => {}
                OfferResult::Sent => self.state.services[index].move_to_back(peer),
            }
        }
        let service = &mut self.state.services[index];
        service.has_backlog = self.host.is_awaited(channel, Side::Send);
        if !service.servers.is_empty() || !service.has_backlog {
            service.unserved_since = None;
            return;
        }
        let seconds = self.node.timeout.as_secs_f64();
        let why = match service.public.mismatches.first() {
            Some((_, why, since)) if self.now - *since >= DISCOVERY => why.clone(),
            _ if self.now - *service.unserved_since.get_or_insert(self.now) < self.node.timeout => return,
            _ => format!("no node has served `{name}` for {seconds} s{}", self.node.relay.outage()),
        };
        (service.unserved_since, service.has_backlog) = (None, false);
        let fault = self.fault(Failure::Undelivered, &why);
        self.host.fail_waiters(channel, Side::Send, &fault, Exempt::Nobody);
    }

    /// Recalls a message that waits at one server for each other server that is idle.
    pub fn sweep_services(&mut self) {
        let mut recalls = Vec::new();
        for service in &self.state.services {
            let channel = service.public.channel.get();
            self.dirty.push(channel.clone());
            let idle = service
                .servers
                .iter()
                .filter(|(credit, is_suspected)| credit.in_flight == 0 && !is_suspected)
                .count();
            let in_flight = self.state.in_flight.iter().filter(|(_, entry)| {
                entry.channel.get().address() == channel.address()
                    && !entry.is_recalled
                    && self.now - entry.sent >= SWEEP
            });
            recalls.extend(in_flight.take(idle).map(|(&id, _)| id));
        }
        for id in recalls {
            self.recall(id);
        }
    }
}
