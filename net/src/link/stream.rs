//! The two streams of one link: go-back-N, with bytes numbered from the start.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// What may be on its way and unacknowledged. It keeps a burst within the receiver's subscription and its server's buffer.
pub const WINDOW_PACKETS: usize = 128;
const WINDOW_BYTES: u64 = 1 << 20;

/// The wait for an acknowledgement before sending again. It doubles, up to the second.
const PATIENCE: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(1)];

pub struct Outgoing {
    /// The stream from `base` on. Writers only add to it.
    pub buffer: Vec<u8>,
    base: u64,
    pub acked: u64,
    /// Where the next packet starts.
    pub next: u64,
    /// Nothing past this has ever left.
    pub transmitted: u64,
    /// The end of each packet that is on its way.
    packets: VecDeque<u64>,
    waiting_since: Instant,
    patience: Duration,
}

impl Outgoing {
    pub fn new(now: Instant) -> Self {
        let (buffer, packets) = Default::default();
        Self {
            buffer,
            base: 0,
            acked: 0,
            next: 0,
            transmitted: 0,
            packets,
            waiting_since: now,
            patience: PATIENCE[0],
        }
    }

    pub fn end(&self) -> u64 {
        self.base + self.buffer.len() as u64
    }

    /// The offset and data of the next packet, if there is any and the window has room.
    pub fn take(&mut self, most: usize, now: Instant) -> Option<(u64, &[u8])> {
        let (offset, flying) = (self.next, self.next - self.acked);
        if offset == self.end() || flying >= WINDOW_BYTES || self.packets.len() == WINDOW_PACKETS {
            return None;
        } else if flying == 0 {
            self.waiting_since = now;
        }
        let rest = &self.buffer[(offset - self.base) as usize..];
        let data = &rest[..rest.len().min(most)];
        self.next += data.len() as u64;
        self.transmitted = self.transmitted.max(self.next);
        self.packets.push_back(self.next);
        Some((offset, data))
    }

    pub fn acknowledge(&mut self, ack: u64, now: Instant) {
        if ack <= self.acked || ack > self.transmitted {
            return;
        }
        // Moving the rest down costs no more than sending what is dropped did.
        if ack - self.base >= self.end() - ack {
            self.buffer.drain(..(ack - self.base) as usize);
            self.base = ack;
        }
        (self.acked, self.next, self.waiting_since, self.patience) =
            (ack, self.next.max(ack), now, PATIENCE[0]);
        self.packets.drain(..self.packets.partition_point(|&end| end <= ack));
    }

    /// Goes back to the first byte that is unacknowledged, if that is overdue.
    pub fn rewind(&mut self, now: Instant) {
        if self.buffer.is_empty() {
            // What a burst took goes back to the system.
            self.buffer.shrink_to(4096);
        }
        if self.next > self.acked && now - self.waiting_since >= self.patience {
            (self.next, self.patience) = (self.acked, PATIENCE[1].min(2 * self.patience));
            self.packets.clear();
        }
    }
}

#[derive(Default)]
pub struct Incoming {
    /// How many bytes have been passed on. This is all that it takes to know a duplicate.
    pub received: u64,
    /// Packets and bytes that have come since the last acknowledgement.
    owed: (usize, u64),
}

impl Incoming {
    /// The part of `data` that is next in the stream. What comes after a gap is dropped, and will come again.
    pub fn accept<'b>(&mut self, offset: u64, data: &'b [u8]) -> &'b [u8] {
        self.owed = (self.owed.0 + usize::from(!data.is_empty()), self.owed.1 + data.len() as u64);
        let known = self.received.checked_sub(offset).and_then(|known| usize::try_from(known).ok());
        let news = known.and_then(|known| data.get(known..)).unwrap_or_default();
        self.received += news.len() as u64;
        news
    }

    pub fn owes_ack(&self) -> bool {
        self.owed.0 > 0
    }

    /// Whether the acknowledgement should not wait for data to travel with.
    pub fn owes_much(&self) -> bool {
        self.owed.0 >= WINDOW_PACKETS / 4 || self.owed.1 >= WINDOW_BYTES / 4
    }

    pub fn ack(&mut self) -> u64 {
        self.owed = (0, 0);
        self.received
    }
}
