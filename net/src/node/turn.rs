//! A worker's turn with the node's state: what to do about frames, broken links and the passing of time.

use std::collections::BTreeSet;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use pivm_vm::Value;
use pivm_vm::host::{Host, RemoteFault};
use smallvec::SmallVec;

use super::Node;
use super::arrivals::Arrival;
use super::exports::Exports;
use super::flights::Flight;
use super::imports::Imports;
use super::services::{Public, Service};
use super::trouble::{self, Failure};
use crate::frame::Frame;
use crate::link::{Event, LinkId, Peer};
use crate::lock;
use crate::message::Codec;
use crate::types::TypeTable;
use crate::wire::{Garbage, Key, printable};

/// How often a node that has business with others looks for channels to release and for senders to tell.
pub const SWEEP: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct State {
    /// For each link that is up, the start of a frame whose rest has not come.
    streams: HashMap<LinkId, Vec<u8>>,
    pub served: Vec<Public>,
    pub services: Vec<Service>,
    pub types: TypeTable,
    pub exports: Exports,
    pub imports: Imports,
    /// By the number of their sender.
    pub flights: HashMap<u64, Flight>,
    /// When to recall flights.
    pub deadlines: BTreeSet<(Instant, u64)>,
    pub arrivals: HashMap<(LinkId, u64), Arrival>,
    /// The address of the channel that last kept the run going, which is the likeliest to next time.
    pub witness: u64,
    /// Room for the message at hand.
    pub body: Vec<u8>,
    /// The earliest time for which a wake-up is on its way.
    alarm: Option<Instant>,
    next_sweep: Option<Instant>,
}

pub struct Turn<'t> {
    pub node: &'t Node,
    pub state: &'t mut State,
    pub host: &'t mut dyn Host,
    pub now: Instant,
    /// Channels to attend to once the frames at hand have been read.
    pub stirred: SmallVec<[Value; 2]>,
}

/// How a link ended.
pub struct Parting {
    pub peer: Peer,
    /// What the node did, to follow the words "the node".
    pub how: String,
    /// Its run came to its natural end.
    pub finished: bool,
    /// It has taken nothing from here on in the stream.
    pub untaken: u64,
}

impl<'t> Turn<'t> {
    pub fn take(node: &'t Node, state: &'t mut State, host: &'t mut dyn Host, work: impl FnOnce(&mut Turn)) {
        let mut turn = Turn { node, state, host, now: Instant::now(), stirred: SmallVec::new() };
        turn.forget_judged();
        work(&mut turn);
        turn.stirred.dedup_by_key(|channel| channel.address());
        mem::take(&mut turn.stirred).iter().for_each(|channel| turn.attend(channel));
        node.has_imports.store(!turn.state.imports.is_empty(), Relaxed);
        node.has_backlog.store(turn.state.services.iter().any(|service| service.has_backlog), Relaxed);
        turn.set_alarm();
    }

    pub fn trouble(&self, failure: Failure, cause: &str) -> RemoteFault {
        self.node.events.trouble(failure, cause)
    }

    pub fn warn(&mut self, text: &str) {
        self.warn_often(text, 1);
    }

    /// Warns of something that has happened `times` times.
    pub fn warn_often(&mut self, text: &str, times: usize) {
        if lock(&self.node.inbox.warnings).admit(text, times, self.now) {
            trouble::write_warning(self.host, text);
        }
    }

    pub fn link_to(&self, node: Key) -> Peer {
        lock(&self.node.relay.links).open(node, self.now)
    }

    /// Does what can be done for those who wait on `channel`.
    pub fn attend(&mut self, channel: &Value) {
        if let Some(service) = self.service_of(channel) {
            self.attend_service(service, channel);
        } else {
            self.attend_import(channel);
            self.tell_loss(channel);
        }
    }

    pub fn events(&mut self, events: Vec<Event>) {
        self.sweep_young();
        for event in events {
            match event {
                Event::Up(peer) => {
                    self.state.streams.insert(peer.link, Vec::new());
                    self.advertise(peer);
                }
                Event::Data(peer, data) => self.read(peer, data),
                Event::Quiet(peer, is_quiet) => self.set_quiet(peer, is_quiet),
                Event::Down { peer, transmitted, silent } => {
                    let seconds = self.node.timeout.as_secs_f64();
                    let how = match silent {
                        true => format!("has been silent for {seconds} s{}", self.node.relay.outage()),
                        false => "has broken off contact".into(),
                    };
                    self.part(&Parting { peer, how, finished: false, untaken: transmitted });
                }
            }
        }
    }

    fn read(&mut self, peer: Peer, data: Vec<u8>) {
        let Some(mut stream) = self.state.streams.remove(&peer.link) else { return };
        if stream.is_empty() {
            stream = data
        } else {
            stream.extend(data)
        }
        let mut rest = &stream[..];
        let goodbye = loop {
            match Frame::read(&mut rest) {
                Ok(None) => {
                    let read = stream.len() - rest.len();
                    stream.drain(..read);
                    self.state.streams.insert(peer.link, if stream.is_empty() { Vec::new() } else { stream });
                    return;
                }
                Ok(Some(Frame::Bye { finished })) => break Some(finished),
                Ok(Some(frame)) => match self.obey(peer, frame) {
                    Ok(()) => {}
                    Err(Garbage) => break None,
                },
                Err(Garbage) => break None,
            }
        };
        let transmitted = lock(&self.node.relay.links).close(peer.link);
        let (how, untaken) = match goodbye {
            Some(true) => ("has finished", 0),
            Some(false) => ("has stopped", 0),
            None => {
                self.warn("broke off contact with a node that sent garbage");
                ("has sent garbage", transmitted)
            }
        };
        self.part(&Parting { peer, how: how.into(), finished: goodbye == Some(true), untaken });
    }

    pub fn codec(&mut self) -> Codec<'_> {
        Codec { module: &self.node.module, types: &mut self.state.types }
    }

    fn obey(&mut self, peer: Peer, frame: Frame<'_>) -> Result<(), Garbage> {
        match frame {
            Frame::Serves(name, ty) => self.enlist(peer, name, ty)?,
            Frame::Connects(name, ty) => self.enrol(peer, name, ty)?,
            Frame::Offer(offer) => self.arrive(peer, &offer),
            Frame::Verdict(id, verdict) => self.land(peer, id, verdict),
            Frame::Recall(id) => self.hand_back(peer, id),
            Frame::Want(key) => self.want(peer, key),
            Frame::Gone(key, why) => self.disown(peer, key, &printable(why)),
            Frame::Release(key, count) => self.release(peer, key, count.try_into().map_err(|_| Garbage)?),
            Frame::Grant { key, holder, count } => self.grant(key, holder, count),
            Frame::Bye { .. } => unreachable!("it ends the stream"),
        }
        Ok(())
    }

    /// Flights come first: a sender that is told of its failure takes back the channels in its message.
    fn part(&mut self, parting: &Parting) {
        self.state.streams.remove(&parting.peer.link);
        self.ground_flights(parting);
        self.drop_lanes(parting);
        self.drop_arrivals(parting);
        self.break_imports(parting);
        self.drop_holder(parting);
    }

    fn set_alarm(&mut self) {
        let state = &mut *self.state;
        let load = state.imports.len() + state.exports.len() + state.flights.len() + state.arrivals.len();
        if load > 0 || self.node.has_backlog.load(Relaxed) {
            // A sweep takes time in proportion, so this keeps its share small.
            state.next_sweep.get_or_insert(self.now + SWEEP + Duration::from_micros(5 * load as u64));
        }
        let next = state.next_sweep.into_iter().chain(state.deadlines.first().map(|first| first.0)).min();
        let Some(time) = next.filter(|&time| state.alarm.is_none_or(|alarm| time < alarm)) else { return };
        state.alarm = Some(time);
        let inbox = self.node.inbox.clone();
        self.node.driver.runtime().spawn(async move {
            tokio::time::sleep_until(time.into()).await;
            inbox.post(move |turn| turn.wake(time));
        });
    }

    fn wake(&mut self, time: Instant) {
        self.state.alarm.take_if(|alarm| *alarm == time);
        while let Some(&(_, id)) = self.state.deadlines.first().filter(|first| first.0 <= self.now) {
            self.state.deadlines.pop_first();
            self.recall(id);
        }
        if self.state.next_sweep.take_if(|sweep| *sweep <= self.now).is_some() {
            self.sweep_imports();
            self.sweep_exports();
            self.sweep_arrivals();
            self.sweep_services();
        }
    }
}
