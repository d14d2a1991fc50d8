//! The parts of a node that any worker may use without its lock.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use pivm_bytecode::Verified;
use pivm_vm::host::Remote;

use super::fault::Events;
use super::warnings::Warnings;
use crate::driver::Driver;
use crate::frame::Frame;
use crate::link::{LinkId, Priority};
use crate::lock;
use crate::relay::Relay;
use crate::wire::Key;

pub struct Shared {
    pub me: Key,
    pub remote: Remote,
    pub module: Arc<Verified>,
    pub events: Events,
    pub timeout: Duration,
    pub relay: Arc<Relay>,
    pub driver: Arc<Driver>,
    pub warnings: Arc<Mutex<Warnings>>,
    /// Arrivals whose verdict has been sent. Any worker may send one, in a turn or not.
    pub answered: Mutex<Vec<(LinkId, u64)>>,
    /// While this is set, frames are not flushed until the end of the turn.
    pub is_in_turn: AtomicBool,
}

impl Shared {
    /// Returns where the frame starts in the link's stream.
    pub fn send(&self, link: LinkId, frame: &Frame<'_>) -> u64 {
        self.write(link, frame, true)
    }

    pub fn write(&self, link: LinkId, frame: &Frame<'_>, is_urgent: bool) -> u64 {
        // Without its verdict, a sender would be left uncertain.
        let priority = Priority { is_urgent, is_vital: matches!(frame, Frame::Verdict(..)) };
        let offset = lock(&self.relay.links).write(link, priority, |stream| frame.write(stream));
        if is_urgent && !self.is_in_turn.load(SeqCst) {
            self.driver.request_flush();
        }
        offset
    }
}
