//! Links: ordered streams between two nodes, over packets that may be lost or repeated. There is no I/O here.
//!
//! Invariants:
//! - A node numbers its links in order, and accepts data only from a packet that has both ends' numbers. So data
//!   from a broken link is never accepted on a later one, and a broken link needs no state.
//! - A link survives any outage of the server that is shorter than the timeout.
//! - A link that has not been closed here ends in exactly one [`Event::Down`].

mod packet;
mod rtt;
#[cfg(test)]
mod slow_tests;
mod stream;
#[cfg(test)]
mod tests;

use std::mem;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use packet::{Body, Packet, Segment};
use stream::{Incoming, Outgoing};

use crate::limits::MAX_PEERS;
use crate::wire::{Key, Malformed};

/// How often [`Links::tick`] is called.
pub const TICK: Duration = Duration::from_millis(50);

/// Room for the packets that 512 links can have in flight.
pub const SUBSCRIPTION_CAPACITY: usize = 512 * stream::WINDOW_PACKETS;

/// The longest pause between two attempts to reach the server.
pub const RETRY: Duration = Duration::from_millis(250);

const PACKET_BYTES: usize = 128 << 10;

pub type LinkId = u64;

/// The other end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub link: LinkId,
    pub node: Key,
}

#[derive(Debug, PartialEq)]
pub enum Event {
    /// The other node has answered.
    Up(Peer),
    Data(Peer, Vec<u8>),
    /// The other node is suspected of failure, having missed some heartbeats. With `false`, it no longer is.
    Suspected(Peer, bool),
    /// The link has broken. No byte past `transmitted` can have reached the other node.
    Down {
        peer: Peer,
        transmitted: u64,
        silent: bool,
    },
}

#[derive(Clone, Copy)]
pub struct Priority {
    /// Otherwise it may wait for the next tick.
    pub is_urgent: bool,
    /// At the end of the run, the node waits for it to be acknowledged.
    pub is_vital: bool,
}

struct Link {
    node: Key,
    /// The other node's number for it, or zero.
    theirs: u64,
    outgoing: Outgoing,
    incoming: Incoming,
    last_received: Instant,
    last_sent: Instant,
    /// The time between heartbeats, which suits the timeouts of both ends.
    heartbeat: Duration,
    is_suspected: bool,
    /// It is in [`Links::due`].
    is_due: bool,
    /// A packet is due, even if there is no data.
    must_send: bool,
    /// The end of the last bytes that were vital.
    vital: u64,
    /// The end of the last bytes that were urgent.
    urgent: u64,
}

pub struct Links {
    me: Key,
    timeout: Duration,
    links: HashMap<LinkId, Link>,
    by_node: HashMap<Key, LinkId>,
    last_id: LinkId,
    /// The links that may have something to send.
    due: Vec<LinkId>,
    /// The nodes that are owed a reset, each with its number for the link.
    resets: HashMap<Key, u64>,
    is_closing: bool,
    pub events: Vec<Event>,
}

fn heartbeat(timeout: Duration) -> Duration {
    (timeout / 10).clamp(TICK, Duration::from_secs(1))
}

/// The silence that breaks a link. An outage of `timeout` begins up to a heartbeat after the last packet, and the next
/// comes up to a heartbeat after both ends have reconnected, which takes a pause and a handshake.
pub fn allowance(timeout: Duration) -> Duration {
    timeout + 2 * (heartbeat(timeout) + TICK) + 2 * RETRY
}

impl Link {
    /// How long queued data may delay a heartbeat. It is well above the one tick by which an acknowledgement may be
    /// delayed.
    fn max_delay(&self) -> Duration {
        (self.heartbeat / 2).max(3 * TICK)
    }

    fn schedule(&mut self, id: LinkId, due: &mut Vec<LinkId>) {
        if !mem::replace(&mut self.is_due, true) {
            due.push(id);
        }
    }
}

impl Links {
    pub fn new(me: Key, timeout: Duration) -> Self {
        let (links, by_node, due, resets, events) = Default::default();
        Self { me, timeout, links, by_node, last_id: 0, due, resets, is_closing: false, events }
    }

    /// The discovery packet, which asks every receiver to open a link to this node.
    pub fn discover(&self) -> Vec<u8> {
        Packet { from: self.me, body: Body::Discover }.to_bytes()
    }

    /// The link to `node`, which is made if there is none.
    pub fn open(&mut self, node: Key, now: Instant) -> Peer {
        let link = *self.by_node.entry(node).or_insert_with(|| {
            let link = Link {
                node,
                theirs: 0,
                outgoing: Outgoing::new(now),
                incoming: Incoming::default(),
                last_received: now,
                last_sent: now,
                heartbeat: heartbeat(self.timeout),
                is_suspected: false,
                is_due: true,
                must_send: true,
                vital: 0,
                urgent: 0,
            };
            self.last_id += 1;
            self.links.insert(self.last_id, link);
            self.due.push(self.last_id);
            self.last_id
        });
        Peer { link, node }
    }

    /// Appends to a link's stream, and returns the offset of the new bytes. For a broken link that is `u64::MAX`.
    pub fn write(&mut self, id: LinkId, priority: Priority, write: impl FnOnce(&mut Vec<u8>)) -> u64 {
        let Some(link) = self.links.get_mut(&id) else { return u64::MAX };
        let offset = link.outgoing.end();
        write(&mut link.outgoing.buffer);
        if priority.is_vital {
            link.vital = link.outgoing.end();
        }
        if priority.is_urgent {
            link.urgent = link.outgoing.end();
            link.schedule(id, &mut self.due);
        }
        offset
    }

    /// Breaks a link, with no event. Returns how many bytes of its stream may have been sent.
    pub fn close(&mut self, id: LinkId) -> u64 {
        let Some(link) = self.links.remove(&id) else { return u64::MAX };
        self.by_node.remove(&link.node);
        self.reset(link.node, link.theirs);
        link.outgoing.transmitted
    }

    fn reset(&mut self, node: Key, theirs: u64) {
        if theirs != 0 && self.resets.len() < MAX_PEERS {
            self.resets.insert(node, theirs);
        }
    }

    fn break_link(&mut self, peer: Peer, silent: bool) {
        let transmitted = self.close(peer.link);
        self.events.push(Event::Down { peer, transmitted, silent });
    }

    fn find(&self, node: Key) -> Option<Peer> {
        self.by_node.get(&node).map(|&link| Peer { link, node })
    }

    fn has_room(&self) -> bool {
        !self.is_closing && self.links.len() < MAX_PEERS
    }

    pub fn receive(&mut self, bytes: &[u8], now: Instant) -> Result<(), Malformed> {
        let Packet { from, body } = Packet::read(bytes)?;
        match body {
            _ if from == self.me => {}
            Body::Discover => {
                if self.has_room() {
                    self.open(from, now);
                }
            }
            Body::Reset(id) => {
                if let Some(peer) = self.find(from).filter(|peer| peer.link == id) {
                    self.break_link(peer, false);
                }
            }
            Body::Segment(segment) => match self.admit(from, &segment, now) {
                Some(peer) => self.on_segment(peer, &segment, now),
                None => self.reset(from, segment.mine),
            },
        }
        Ok(())
    }

    /// The link that `segment` belongs to, or begins.
    fn admit(&mut self, from: Key, segment: &Segment<'_>, now: Instant) -> Option<Peer> {
        if let Some(peer) = self.find(from) {
            let theirs = self.links[&peer.link].theirs;
            if theirs == 0 || segment.mine <= theirs {
                return ([0, segment.mine].contains(&theirs) && [0, peer.link].contains(&segment.yours))
                    .then_some(peer);
            }
            // The other node has given this link up.
            self.break_link(peer, false);
        }
        (segment.yours == 0 && self.has_room()).then(|| self.open(from, now))
    }

    fn on_segment(&mut self, peer: Peer, segment: &Segment<'_>, now: Instant) {
        let link = self.links.get_mut(&peer.link).expect("it has been admitted");
        link.last_received = now;
        if mem::replace(&mut link.theirs, segment.mine) == 0 {
            link.heartbeat = heartbeat(self.timeout.min(Duration::from_millis(segment.timeout)));
            link.must_send = true;
            self.events.push(Event::Up(peer));
        }
        if mem::take(&mut link.is_suspected) {
            self.events.push(Event::Suspected(peer, false));
        }
        if segment.yours == 0 {
            link.must_send = true;
        } else {
            link.outgoing.acknowledge(segment.ack, link.max_delay(), now);
            match (link.incoming.accept(segment.offset, segment.data), self.events.last_mut()) {
                ([], _) => {}
                (fresh, Some(Event::Data(last, data))) if *last == peer => data.extend_from_slice(fresh),
                (fresh, _) => self.events.push(Event::Data(peer, fresh.into())),
            }
            link.must_send |= link.incoming.owes_much();
        }
        if link.outgoing.next < link.urgent || link.must_send {
            link.schedule(peer.link, &mut self.due);
        }
    }

    pub fn tick(&mut self, now: Instant) {
        let (allowance, mut lost) = (allowance(self.timeout), Vec::new());
        for (&id, link) in &mut self.links {
            let (peer, silence) = (Peer { link: id, node: link.node }, now - link.last_received);
            if silence >= allowance {
                lost.push(peer);
            } else if silence > link.heartbeat * 5 / 2 + TICK && !link.is_suspected {
                link.is_suspected = true;
                self.events.push(Event::Suspected(peer, true));
            }
            link.must_send |= link.incoming.owes_ack() || now - link.last_sent >= link.heartbeat;
            link.outgoing.tick(now);
            if link.outgoing.is_pending() || link.must_send {
                link.schedule(id, &mut self.due);
            }
        }
        for peer in lost {
            self.break_link(peer, true);
        }
    }

    pub fn has_packets(&self) -> bool {
        !self.due.is_empty() || !self.resets.is_empty()
    }

    /// Passes `send` all that is due, in packets of at most `limit` bytes.
    pub fn flush(&mut self, limit: usize, now: Instant, mut send: impl FnMut(Key, Vec<u8>)) {
        let mut send = |to, body: Body<'_>| send(to, Packet { from: self.me, body }.to_bytes());
        self.resets.drain().for_each(|(node, theirs)| send(node, Body::Reset(theirs)));
        let most = limit.saturating_sub(packet::OVERHEAD).clamp(1, PACKET_BYTES);
        let timeout = self.timeout.as_millis().try_into().unwrap_or(u64::MAX);
        for mine in self.due.drain(..) {
            let Some(link) = self.links.get_mut(&mine) else { continue };
            link.is_due = false;
            loop {
                let next = if link.theirs == 0 { None } else { link.outgoing.take(most, now) };
                let Some((offset, data)) = next.or(link.must_send.then_some((0, &[]))) else { break };
                let (yours, ack) = (link.theirs, link.incoming.ack());
                send(link.node, Body::Segment(Segment { mine, yours, timeout, ack, offset, data }));
                (link.must_send, link.last_sent) = (false, now);
            }
        }
    }

    /// Ends every stream with `last`, and accepts no more links.
    pub fn finish(&mut self, last: &[u8]) {
        self.is_closing = true;
        for id in Vec::from_iter(self.links.keys().copied()) {
            self.write(id, Priority { is_urgent: true, is_vital: false }, |stream| stream.extend(last));
        }
    }

    /// Whether all that was written has been acknowledged, or else only all that is vital.
    pub fn is_acknowledged(&self, all: bool) -> bool {
        self.links
            .values()
            .all(|link| link.outgoing.acked >= if all { link.outgoing.end() } else { link.vital })
    }

    /// How many bytes are still to be acknowledged, on all links.
    pub fn backlog(&self) -> u64 {
        self.links.values().map(|link| link.outgoing.end() - link.outgoing.acked).sum()
    }

    /// How long an acknowledgement may take on the slowest link.
    pub fn longest_rto(&self) -> Duration {
        self.links.values().map(|link| link.outgoing.rto()).max().unwrap_or_default()
    }

    pub fn close_all(&mut self) {
        for id in Vec::from_iter(self.links.keys().copied()) {
            self.close(id);
        }
    }
}
