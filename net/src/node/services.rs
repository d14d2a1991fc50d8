//! Public channels: those that this node serves, and those that it connects to the nodes that serve them.

use std::time::{Duration, Instant};

use pivm_bytecode::GlobalId;
use pivm_vm::host::{Exempt, RemoteFault, Root, Side};
use pivm_vm::{Confined, Value};

use super::flights::{Lane, Takeoff};
use super::trouble::Failure;
use super::turn::{Parting, SWEEP, Turn};
use crate::frame::{Frame, Target, Verdict};
use crate::link::Peer;
use crate::message::Unfit;
use crate::types::{ANY, WireTypeId};
use crate::wire::Garbage;

/// How long a server of the wrong type may be the only one known before senders are told.
const DISCOVERY: Duration = Duration::from_millis(300);

pub struct Public {
    global: GlobalId,
    channel: Confined,
    /// Keeps the run going while somebody waits on the channel.
    _root: Root,
    ty: WireTypeId,
    /// Nodes at the other end that have another type, how it differs, and when that was learnt.
    misfits: Vec<(Peer, String, Instant)>,
}

/// A connected channel.
pub struct Service {
    public: Public,
    /// With whether each has gone quiet. The one whose turn is next comes first.
    servers: Vec<(Lane, bool)>,
    /// Whether senders were left waiting.
    pub has_backlog: bool,
    /// Since when senders have waited with no server.
    starved: Option<Instant>,
}

impl Public {
    fn misfit(&self, peer: Peer) -> Option<&str> {
        self.misfits.iter().find(|misfit| misfit.0 == peer).map(|misfit| &*misfit.1)
    }
}

impl Service {
    pub fn lane(&mut self, peer: Peer) -> Option<&mut Lane> {
        self.servers.iter_mut().map(|server| &mut server.0).find(|lane| lane.peer == peer)
    }

    pub fn note(&mut self, peer: Peer, verdict: Verdict<'_>) {
        self.lane(peer).into_iter().for_each(|lane| lane.adapt(verdict == Verdict::Taken));
        if verdict == Verdict::Returned {
            self.pass_over(peer);
        }
    }

    fn pass_over(&mut self, peer: Peer) {
        if let Some(index) = self.servers.iter().position(|server| server.0.peer == peer) {
            self.servers[index..].rotate_left(1);
        }
    }

    /// Of the servers that have room, the one with the fewest messages.
    fn pick(&self) -> Option<Peer> {
        let open = self.servers.iter().filter(|(lane, is_quiet)| lane.has_room() && !is_quiet);
        open.min_by_key(|(lane, _)| lane.flights).map(|(lane, _)| lane.peer)
    }
}

impl<'t> Turn<'t> {
    pub fn publish(&mut self, global: GlobalId, ty: WireTypeId, is_served: bool) {
        let root = self.node.remote.public_channel(global);
        let channel = self.host.channel(&root).expect("a root posts to its own run");
        if !is_served {
            self.host.add_barrier(&channel);
        }
        let public = Public { global, channel: Confined::new(channel), _root: root, ty, misfits: Vec::new() };
        match is_served {
            true => self.state.served.push(public),
            false => self.state.services.push(Service {
                public,
                servers: Vec::new(),
                has_backlog: false,
                starved: None,
            }),
        }
    }

    fn name_of(&self, public: &Public) -> &'t str {
        &self.node.module.globals[public.global.index()].name
    }

    /// The channel that is served as `name`, and its type, unless `client` has another.
    pub fn served(&self, name: &str, client: Peer) -> Option<(Value, Result<WireTypeId, Unfit>)> {
        let public = self.state.served.iter().find(|public| self.name_of(public) == name)?;
        let ty = public.misfit(client).map_or(Ok(public.ty), |why| Err(Unfit(why.into())));
        Some((public.channel.get().clone(), ty))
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

    pub fn advertise(&mut self, peer: Peer) {
        for public in &self.state.served {
            let ty = self.state.types.to_bytes(public.ty);
            self.node.say(peer.link, &Frame::Serves(self.name_of(public), &ty));
        }
    }

    /// Takes note of a server.
    pub fn enlist(&mut self, peer: Peer, name: &str, ty: &[u8]) -> Result<(), Garbage> {
        let Some(index) = self.state.services.iter().position(|it| self.name_of(&it.public) == name) else {
            return Ok(());
        };
        let service = &mut self.state.services[index];
        if service.lane(peer).is_some() || service.public.misfit(peer).is_some() {
            return Err(Garbage);
        }
        self.stirred.push(service.public.channel.get().clone());
        let (ours, theirs) = (service.public.ty, self.state.types.adopt(ty)?);
        let is_partial = self.state.types.is_partial(theirs);
        if let Err(Unfit(why)) = self.codec().admit_server(name, ours, theirs) {
            self.warn(&why);
            self.state.services[index].public.misfits.push((peer, why, self.now));
            return Ok(());
        } else if is_partial && ours != ANY {
            self.node.say(peer.link, &Frame::Connects(name, &self.state.types.to_bytes(ours)));
        }
        self.state.services[index].servers.push((Lane::new(peer, 1), false));
        Ok(())
    }

    /// Takes note of a client's type. Another client may have pinned ours since this one was told of it.
    pub fn enrol(&mut self, peer: Peer, name: &str, ty: &[u8]) -> Result<(), Garbage> {
        let index =
            self.state.served.iter().position(|it| self.name_of(it) == name && it.misfit(peer).is_none());
        let index = index.ok_or(Garbage)?;
        let (ours, theirs) = (self.state.served[index].ty, self.state.types.adopt(ty)?);
        if let Err(Unfit(why)) = self.codec().admit_client(ours, theirs) {
            self.state.served[index].misfits.push((peer, why, self.now));
        }
        Ok(())
    }

    pub fn set_quiet(&mut self, peer: Peer, is_quiet: bool) {
        for service in &mut self.state.services {
            service
                .servers
                .iter_mut()
                .filter(|server| server.0.peer == peer)
                .for_each(|server| server.1 = is_quiet);
            self.stirred.push(service.public.channel.get().clone());
        }
    }

    pub fn drop_lanes(&mut self, parting: &Parting) {
        for public in &mut self.state.served {
            public.misfits.retain(|misfit| misfit.0 != parting.peer);
        }
        for service in &mut self.state.services {
            service.servers.retain(|server| server.0.peer != parting.peer);
            service.public.misfits.retain(|misfit| misfit.0 != parting.peer);
            self.stirred.push(service.public.channel.get().clone());
        }
    }

    pub fn attend_service(&mut self, index: usize, channel: &Value) {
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
            match self.take_off(channel, ty, peer, Target::Served(name)) {
                Takeoff::NoSender => break,
                Takeoff::Refused => {}
                Takeoff::Flown => self.state.services[index].pass_over(peer),
            }
        }
        let service = &mut self.state.services[index];
        service.has_backlog = self.host.is_awaited(channel, Side::Send);
        if !service.servers.is_empty() || !service.has_backlog {
            service.starved = None;
            return;
        }
        let seconds = self.node.timeout.as_secs_f64();
        let why = match service.public.misfits.first() {
            Some((_, why, since)) if self.now - *since >= DISCOVERY => why.clone(),
            _ if self.now - *service.starved.get_or_insert(self.now) < self.node.timeout => return,
            _ => format!("no node has served `{name}` for {seconds} s{}", self.node.relay.outage()),
        };
        (service.starved, service.has_backlog) = (None, false);
        let trouble = self.trouble(Failure::Undelivered, &why);
        self.host.fail_waiters(channel, Side::Send, &trouble, Exempt::Nobody);
    }

    /// A message that sits at one server is called back for each other server that has none.
    pub fn sweep_services(&mut self) {
        let mut recalls = Vec::new();
        for service in &self.state.services {
            let channel = service.public.channel.get();
            self.stirred.push(channel.clone());
            let vacant =
                service.servers.iter().filter(|(lane, is_quiet)| lane.flights == 0 && !is_quiet).count();
            let flights = self.state.flights.iter().filter(|(_, flight)| {
                flight.channel.get().address() == channel.address()
                    && !flight.is_recalled
                    && self.now - flight.sent >= SWEEP
            });
            recalls.extend(flights.take(vacant).map(|(&id, _)| id));
        }
        recalls.into_iter().for_each(|id| self.recall(id));
    }
}
