//! Processes that wait for a time, in order of deadline and then of arrival.

use std::collections::BTreeMap;
use std::collections::btree_map::OccupiedEntry;

use crossbeam_utils::CachePadded;

use super::{ActionId, Process, Timer, WakeHandle};
use crate::sync::{AtomicU64, Mutex, Relaxed};
use crate::value::heap;

/// An entry with its share of a tree node, which may be half empty.
const ENTRY_BYTES: usize = 2 * size_of::<(Timer, WakeHandle)>();

/// Each worker sets its timers in a shard of its own, up to this many, so that unrelated timeouts share no lock.
const MAX_SHARDS: usize = 16;

pub struct Timers(Box<[CachePadded<Shard>]>);

struct Shard {
    state: Mutex<State>,
    /// The earliest deadline: a hint that spares busy workers the lock.
    next: AtomicU64,
}

#[derive(Default)]
struct State {
    timers: BTreeMap<Timer, WakeHandle>,
    serial: u64,
}

const NEVER: u64 = u64::MAX;

impl Shard {
    fn publish(&self, state: &State) {
        self.next.store(state.timers.first_key_value().map_or(NEVER, |(timer, _)| timer.deadline), Relaxed);
    }
}

impl Timers {
    pub fn new(workers: usize) -> Self {
        let shard = |_| CachePadded::new(Shard { state: Mutex::default(), next: AtomicU64::new(NEVER) });
        Self((0..workers.min(MAX_SHARDS)).map(shard).collect())
    }

    /// Sets a timer and waits, both under the lock, so that the timer cannot fire before the process waits.
    pub fn wait(
        &self,
        mut process: Process,
        deadline: u64,
        action: ActionId,
        worker: u8,
    ) -> Result<(), Process> {
        heap::charge(ENTRY_BYTES);
        let shard = usize::from(worker) % MAX_SHARDS;
        let mut state = self.0[shard].state.lock();
        state.serial += 1;
        let timer =
            Timer { deadline: deadline.min(NEVER - 1), serial: state.serial, action, shard: shard as u8 };
        state.timers.insert(timer, process.handle());
        process.extra_mut().timer = Some(timer);
        self.0[shard].publish(&state);
        process.wait()
    }

    pub fn remove(&self, timer: Timer) {
        heap::refund(ENTRY_BYTES);
        let shard = &self.0[usize::from(timer.shard)];
        let mut state = shard.state.lock();
        state.timers.remove(&timer);
        shard.publish(&state);
    }

    fn earliest(&self) -> Option<(u64, &Shard)> {
        let shards = self.0.iter().map(|shard| (shard.next.load(Relaxed), &**shard));
        shards.filter(|&(next, _)| next != NEVER).min_by_key(|&(next, _)| next)
    }

    /// Exact for a worker that is alone.
    pub fn next(&self) -> Option<u64> {
        self.earliest().map(|(next, _)| next)
    }

    /// The first process whose time has come, and its `After`.
    pub fn claim(&self, now: u64) -> Option<(Process, ActionId)> {
        loop {
            let (next, shard) = self.earliest().filter(|&(next, _)| next <= now)?;
            let mut state = shard.state.lock();
            // If the hint was out of date, another shard may be first.
            let first = state.timers.first_entry().filter(|first| first.key().deadline <= next);
            let due = first.map(OccupiedEntry::remove_entry);
            shard.publish(&state);
            if let Some(claimed) = due.and_then(|(timer, handle)| Some((handle.claim()?, timer.action))) {
                return Some(claimed);
            }
        }
    }
}
