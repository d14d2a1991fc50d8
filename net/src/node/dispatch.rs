//! What a node does about frames, broken links and timers.

use std::time::{Duration, Instant};

use pivm_vm::Value;

use super::turn::{Disconnect, SWEEP, Turn};
use crate::frame::Frame;
use crate::link::{Event, Peer};
use crate::lock;
use crate::wire::{Malformed, printable};

impl Turn<'_> {
    /// Forwards the actions of the processes that wait on `channel`, or faults them.
    pub fn poll_channel(&mut self, channel: &Value) {
        if let Some(service) = self.service_of(channel) {
            self.poll_service(service, channel);
        } else {
            self.poll_import(channel);
            self.raise_loss(channel);
        }
    }

    pub fn events(&mut self, events: Vec<Event>) {
        self.sweep_recently_used();
        for event in events {
            match event {
                Event::Up(peer) => {
                    self.state.streams.insert(peer.link, Vec::new());
                    self.advertise(peer);
                }
                Event::Data(peer, data) => self.read(peer, data),
                Event::Suspected(peer, is_suspected) => self.set_suspected(peer, is_suspected),
                Event::Down { peer, transmitted, silent } => {
                    let seconds = self.node.timeout.as_secs_f64();
                    let how = match silent {
                        true => format!("has been silent for {seconds} s{}", self.node.relay.outage()),
                        false => "has broken off contact".into(),
                    };
                    self.on_disconnect(&Disconnect { peer, how, finished: false, untaken: transmitted });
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
                Ok(Some(frame)) => match self.handle_frame(peer, frame) {
                    Ok(()) => {}
                    Err(Malformed) => break None,
                },
                Err(Malformed) => break None,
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
        self.on_disconnect(&Disconnect { peer, how: how.into(), finished: goodbye == Some(true), untaken });
    }

    fn handle_frame(&mut self, peer: Peer, frame: Frame<'_>) -> Result<(), Malformed> {
        match frame {
            Frame::Serves(name, ty) => self.on_serves(peer, name, ty)?,
            Frame::Connects(name, ty) => self.on_connects(peer, name, ty)?,
            Frame::Offer(offer) => self.on_offer(peer, &offer),
            Frame::Verdict(id, verdict) => self.on_verdict(peer, id, verdict),
            Frame::Recall(id) => self.on_recall(peer, id),
            Frame::Want(key) => self.on_want(peer, key),
            Frame::Gone(key, why) => self.on_gone(peer, key, &printable(why)),
            Frame::Release(key, count) => self.release(peer, key, count.try_into().map_err(|_| Malformed)?),
            Frame::Grant { key, holder, count } => self.on_grant(key, holder, count),
            Frame::Bye { .. } => unreachable!("it ends the stream"),
        }
        Ok(())
    }

    /// Sends are failed first, since that takes back the references to the channels in their messages.
    fn on_disconnect(&mut self, disconnect: &Disconnect) {
        self.state.streams.remove(&disconnect.peer.link);
        self.fail_sends(disconnect);
        self.drop_services(disconnect);
        self.drop_arrivals(disconnect);
        self.break_imports(disconnect);
        self.drop_holder(disconnect);
    }

    /// When to call [`Self::wake`], unless an earlier call is pending.
    pub fn next_alarm(&mut self, has_backlog: bool) -> Option<Instant> {
        let state = &mut *self.state;
        let load = state.imports.len() + state.exports.len() + state.in_flight.len() + state.arrivals.len();
        if load > 0 || has_backlog {
            // A sweep takes time in proportion to the load, so the interval grows with it.
            state.next_sweep.get_or_insert(self.now + SWEEP + Duration::from_micros(5 * load as u64));
        }
        let next = state.next_sweep.into_iter().chain(state.deadlines.first().map(|first| first.0)).min();
        let time = next.filter(|&time| state.alarm.is_none_or(|alarm| time < alarm))?;
        state.alarm = Some(time);
        Some(time)
    }

    pub fn wake(&mut self, time: Instant) {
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
