//! The collector. Reference counts free everything but a waiting process and its channel, which hold each other.
//!
//! It marks from whatever can still move by itself or be moved from outside, and the waiters that are left are
//! garbage. It runs on a worker that is alone, when the heap has doubled, so its cost is linear in what the
//! program allocates. The same marking, from the public channels, tells a deadlock from an open process at the end.

mod mark;

use std::time::Duration;

pub use mark::{Marker, is_deadlock, is_wanted};

use crate::control::{Control, Halt};
use crate::report::Limit;
use crate::sync::Relaxed;
use crate::sync::tally::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};

/// The least growth between collections, in bytes.
const HEADROOM: usize = 4 << 20;

/// Decides when to collect.
pub struct Collector {
    threshold: AtomicUsize,
    /// Asks the workers to park, all but one.
    due: AtomicBool,
    /// How many markings there have been.
    epoch: AtomicU32,
    pub collections: AtomicU64,
    /// The steps that had been taken at the last collection, and the nanoseconds that it took.
    steps: AtomicU64,
    took: AtomicU64,
    /// For tests: collect after every slice that grows the heap.
    eager: bool,
    limit: usize,
}

impl Collector {
    pub fn new(eager: bool, limit: Option<usize>) -> Self {
        let collector = Self {
            threshold: AtomicUsize::new(0),
            due: AtomicBool::new(false),
            epoch: AtomicU32::new(0),
            collections: AtomicU64::new(0),
            steps: AtomicU64::new(0),
            took: AtomicU64::new(0),
            eager,
            limit: limit.unwrap_or(usize::MAX),
        };
        collector.set_threshold(0, 0);
        collector
    }

    pub fn is_due(&self) -> bool {
        self.due.load(Relaxed)
    }

    pub fn observe(&self, memory: usize) {
        if memory > self.threshold.load(Relaxed) {
            self.due.store(true, Relaxed);
        }
    }

    /// A collection takes time in proportion to the `live` heap and the `reserved` slabs.
    fn set_threshold(&self, live: usize, reserved: usize) {
        let growth = if self.eager { 0 } else { live.max(reserved / 2).max(HEADROOM) };
        // Close to the limit a program may overshoot by a sixteenth, or it would do little but collect.
        let ceiling = self.limit.max(live.saturating_add(live / 16));
        self.threshold.store(ceiling.min(live + growth), Relaxed);
        self.due.store(false, Relaxed);
    }

    /// Notes a collection that `began` at this real time, and stops the run if it is still over its limit.
    pub fn record(&self, control: &Control, reserved: usize, began: u64) {
        self.set_threshold(control.memory(), reserved);
        self.collections.fetch_add(1, Relaxed);
        self.steps.store(control.spent(), Relaxed);
        self.took.store(control.real_time() - began, Relaxed);
        if control.memory() > self.limit {
            control.halt(Halt::Limit(Limit::Memory(self.limit)));
        }
    }

    /// How long an idle run should wait before it collects, so that abandoned sockets close though the heap is still.
    pub fn idle_delay(&self, steps: u64, holds_resources: bool) -> Option<Duration> {
        let delay = Duration::from_millis(50).max(Duration::from_nanos(50 * self.took.load(Relaxed)));
        (holds_resources && steps != self.steps.load(Relaxed)).then_some(delay)
    }
}
