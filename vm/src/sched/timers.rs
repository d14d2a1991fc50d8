//! Processes that wait for a time, in order of deadline and then of arrival.

use std::collections::BTreeMap;

use super::Worker;
use crate::process::{ActionId, Process, Timer, WakeHandle};
use crate::sync::{AtomicU64, Mutex, Relaxed};
use crate::value::heap;

/// An entry with its share of a tree node, which may be half empty.
const ENTRY_BYTES: usize = 2 * size_of::<(Timer, WakeHandle)>();

pub struct Timers {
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

impl Default for Timers {
    fn default() -> Self {
        Self { state: Mutex::default(), next: AtomicU64::new(NEVER) }
    }
}

impl Timers {
    /// Sets a timer and waits, both under the lock, so that the timer cannot fire before the process waits.
    pub fn wait(&self, mut process: Process, deadline: u64, action: ActionId) -> Result<(), Process> {
        heap::charge(ENTRY_BYTES);
        let mut state = self.state.lock();
        state.serial += 1;
        let timer = Timer { deadline: deadline.min(NEVER - 1), serial: state.serial, action };
        state.timers.insert(timer, process.handle());
        process.extra_mut().timer = Some(timer);
        self.publish(&state);
        process.wait()
    }

    pub fn remove(&self, timer: Timer) {
        heap::refund(ENTRY_BYTES);
        let mut state = self.state.lock();
        state.timers.remove(&timer);
        self.publish(&state);
    }

    fn publish(&self, state: &State) {
        self.next.store(state.timers.first_key_value().map_or(NEVER, |(timer, _)| timer.deadline), Relaxed);
    }

    /// Exact for a worker that is alone.
    pub fn next(&self) -> Option<u64> {
        Some(self.next.load(Relaxed)).filter(|&next| next != NEVER)
    }

    /// The first process whose time has come, and its `After`.
    fn claim(&self, now: u64) -> Option<(Process, ActionId)> {
        let mut state = self.state.lock();
        let mut claimed = None;
        while claimed.is_none() {
            let Some(first) = state.timers.first_entry().filter(|first| first.key().deadline <= now) else {
                break;
            };
            let (timer, handle) = first.remove_entry();
            claimed = handle.claim().map(|process| (process, timer.action));
        }
        self.publish(&state);
        claimed
    }
}

impl Worker<'_> {
    /// Takes the step of the first `after` that is due, and says whether there was one.
    pub(super) fn fire_timer(&mut self, now: u64) -> bool {
        let Some((process, action)) = self.run.timers.claim(now) else { return false };
        if let Some(process) = self.time_out(process, action) {
            self.enqueue(process);
        }
        self.run_effects();
        true
    }
}
