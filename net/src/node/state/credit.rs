//! Flow control for one channel at one node.

use crate::limits::{MAX_UNTAKEN, MAX_UNTAKEN_BYTES};
use crate::link::Peer;

pub struct Credit {
    pub peer: Peer,
    pub in_flight: usize,
    pub bytes: usize,
    /// The most messages in flight.
    pub window: usize,
}

impl Credit {
    pub fn new(peer: Peer, window: usize) -> Self {
        Self { peer, in_flight: 0, bytes: 0, window }
    }

    pub fn has_room(&self) -> bool {
        self.in_flight < self.window && self.bytes < MAX_UNTAKEN_BYTES
    }

    /// Additive increase, multiplicative decrease: a slow server is sent few messages at a time.
    pub fn adapt(&mut self, is_prompt: bool) {
        self.window = if is_prompt { self.window + 1 } else { self.window / 2 }.clamp(1, MAX_UNTAKEN);
    }
}
