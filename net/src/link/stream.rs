//! The two streams of one link: go-back-N, with bytes numbered from the start.
//!
//! The packets travel over TCP, so a slow path loses none of them. It queues them, and the node's other traffic
//! waits behind them. Hence two rules:
//!
//! - The window follows the delay and not the losses. It holds what the path delivers in a round trip and a short wait.
//! - An overdue acknowledgement is no proof of loss, so only the first byte is sent again, as a probe. The receiver drops
//!   all that follows a gap. If it acknowledges just that byte, the rest was lost, and only then does the sender go back.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::rtt::Rtt;

/// The most that may be unacknowledged. It keeps a burst within the receiver's subscription and its server's buffer.
pub const WINDOW_PACKETS: usize = 128;
const MAX_WINDOW: u64 = 1 << 20;

const INITIAL_WINDOW: u64 = 8 << 10;
const MIN_WINDOW: u64 = 2 << 10;

/// A packet is at most this share of the window, since it is acknowledged only as a whole.
const PACKETS_PER_WINDOW: u64 = 4;

/// An unacknowledged packet.
struct SentPacket {
    end: u64,
    sent: Instant,
    /// The unacknowledged bytes when it left, its own included.
    load: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Probe {
    None,
    Due,
    Sent,
}

pub struct Outgoing {
    /// The stream from `base` on. Writers only add to it.
    pub buffer: Vec<u8>,
    base: u64,
    pub acked: u64,
    /// Where the next packet starts.
    pub next: u64,
    /// No byte past this has ever been sent.
    pub transmitted: u64,
    packets: VecDeque<SentPacket>,
    /// No packet starts while this many bytes are unacknowledged.
    window: u64,
    rtt: Rtt,
    waiting_since: Instant,
    /// Since the last acknowledgement.
    timeouts: u32,
    probe: Probe,
}

impl Outgoing {
    pub fn new(now: Instant) -> Self {
        Self {
            buffer: Vec::new(),
            base: 0,
            acked: 0,
            next: 0,
            transmitted: 0,
            packets: VecDeque::new(),
            window: INITIAL_WINDOW,
            rtt: Rtt::default(),
            waiting_since: now,
            timeouts: 0,
            probe: Probe::None,
        }
    }

    pub fn end(&self) -> u64 {
        self.base + self.buffer.len() as u64
    }

    /// Whether anything is waiting to leave.
    pub fn is_pending(&self) -> bool {
        self.next < self.end() || self.probe == Probe::Due
    }

    /// How long the next acknowledgement may take.
    pub fn rto(&self) -> Duration {
        self.rtt.rto(self.timeouts)
    }

    /// The offset and data of the next packet, if there is any and the window has room.
    pub fn take(&mut self, most: usize, now: Instant) -> Option<(u64, &[u8])> {
        if self.probe == Probe::Due {
            self.probe = Probe::Sent;
            return Some((self.acked, &self.buffer[(self.acked - self.base) as usize..][..1]));
        }
        let (offset, unacked) = (self.next, self.next - self.acked);
        if offset == self.end() || unacked >= self.window || self.packets.len() == WINDOW_PACKETS {
            return None;
        } else if unacked == 0 {
            self.waiting_since = now;
        }
        let rest = &self.buffer[(offset - self.base) as usize..];
        let data = &rest[..rest.len().min(most).min((self.window / PACKETS_PER_WINDOW) as usize)];
        self.next += data.len() as u64;
        self.transmitted = self.transmitted.max(self.next);
        self.packets.push_back(SentPacket { end: self.next, sent: now, load: self.next - self.acked });
        Some((offset, data))
    }

    /// `max_delay` is how long packets should wait in queues at most.
    pub fn acknowledge(&mut self, ack: u64, max_delay: Duration, now: Instant) {
        if ack <= self.acked || ack > self.transmitted {
            return;
        }
        if self.probe != Probe::None && ack == self.acked + 1 {
            (self.next, self.window) = (ack, self.window.min(INITIAL_WINDOW));
            self.packets.clear();
        }
        // Compact only when the bytes dropped outnumber those moved, which amortises the copy.
        if ack - self.base >= self.end() - ack {
            self.buffer.drain(..(ack - self.base) as usize);
            self.base = ack;
        }
        (self.acked, self.next) = (ack, self.next.max(ack));
        (self.waiting_since, self.timeouts, self.probe) = (now, 0, Probe::None);
        // A packet is sent again only once it is known to be lost, so no measurement is ambiguous.
        let arrived = self.packets.partition_point(|packet| packet.end <= ack);
        let newest = self.packets.drain(..arrived).next_back();
        if let Some(SentPacket { sent, load, .. }) = newest {
            self.resize(load, now - sent, max_delay);
        }
    }

    /// The path has delivered `load` bytes in `rtt`. The window moves towards what suits that, by at most a factor of 2.
    fn resize(&mut self, load: u64, rtt: Duration, max_delay: Duration) {
        let delay = self.rtt.update(rtt);
        let suitable = (load as f64 * (rtt - delay + max_delay).div_duration_f64(rtt)) as u64;
        // A small load that arrives in time says nothing against a large window.
        let window = match delay <= max_delay {
            true => suitable.min(2 * load).max(self.window),
            false => suitable.clamp(self.window / 2, self.window),
        };
        self.window = window.clamp(MIN_WINDOW, MAX_WINDOW);
    }

    /// Makes a probe due if an acknowledgement is overdue.
    pub fn tick(&mut self, now: Instant) {
        if self.buffer.is_empty() {
            // Free the capacity that a burst left.
            self.buffer.shrink_to(4096);
        }
        if self.next > self.acked && now - self.waiting_since >= self.rto() {
            (self.waiting_since, self.timeouts, self.probe) = (now, self.timeouts + 1, Probe::Due);
        }
    }
}

#[derive(Default)]
pub struct Incoming {
    /// How many bytes have been delivered. That is enough to detect a duplicate.
    pub received: u64,
    /// Packets and bytes that have come since the last acknowledgement.
    owed: (usize, u64),
}

impl Incoming {
    /// The part of `data` that is next in the stream. What comes after a gap is dropped, and will come again.
    pub fn accept<'b>(&mut self, offset: u64, data: &'b [u8]) -> &'b [u8] {
        self.owed = (self.owed.0 + usize::from(!data.is_empty()), self.owed.1 + data.len() as u64);
        let known = self.received.checked_sub(offset).and_then(|known| usize::try_from(known).ok());
        let fresh = known.and_then(|known| data.get(known..)).unwrap_or_default();
        self.received += fresh.len() as u64;
        fresh
    }

    pub fn owes_ack(&self) -> bool {
        self.owed.0 > 0
    }

    /// Whether to acknowledge now, rather than with the next data.
    pub fn owes_much(&self) -> bool {
        // While the stream is short the sender's window is small, and grows only as fast as it is acknowledged.
        let window = self.received.clamp(INITIAL_WINDOW, MAX_WINDOW);
        self.owed.0 >= WINDOW_PACKETS / 4 || self.owed.1 >= window / 4
    }

    pub fn ack(&mut self) -> u64 {
        self.owed = (0, 0);
        self.received
    }
}
