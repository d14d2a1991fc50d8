//! Parking and waking, and so the knowledge that a worker is alone.
//!
//! Invariants:
//! - A worker is counted as awake by the one who wakes it, before it runs.
//! - Only an awake worker wakes another. So one that finds itself alone stays alone until it does that.
//! - The last worker awake does not park.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::Arc;

use super::{AcqRel, Acquire, AtomicUsize, Condvar, Mode, Mutex, Relaxed, Release, RunId, Solo};

struct Idle {
    run: RunId,
    workers: usize,
    /// Changed only under `state`.
    awake: AtomicUsize,
    state: Mutex<State>,
    parked: Condvar,
}

#[derive(Default)]
struct State {
    /// Parked workers that nobody has woken.
    sleeping: usize,
    /// Wakes that no parked worker has taken up yet.
    wakes: usize,
    /// A worker has left, or the system refused its thread. The run makes do with those that it has.
    is_shrinking: bool,
    is_shut_down: bool,
}

/// The right to be one of a run's workers. Its holder counts as awake, unless it is parked.
pub struct Permit(Arc<Idle>);

/// A worker, on the thread that is working for it.
pub struct Awake<'a>(&'a Arc<Idle>, PhantomData<*const ()>);

pub enum Wake {
    Nobody,
    Parked,
    /// The caller must start a thread for this worker.
    New(Permit),
}

impl Permit {
    /// The first worker of a new run, which may have this many `workers`.
    pub fn first(workers: usize) -> Self {
        let (run, awake) = (RunId::register(), AtomicUsize::new(1));
        Self(Arc::new(Idle { run, workers, awake, state: Mutex::default(), parked: Condvar::new() }))
    }

    /// Runs `work` with access to the run's values. If it panics, the other workers are woken so that they can leave.
    pub fn enter<R>(&mut self, work: impl FnOnce(&mut Awake<'_>) -> R) -> R {
        struct Guard<'a>(Awake<'a>);

        impl Drop for Guard<'_> {
            fn drop(&mut self) {
                if std::thread::panicking() {
                    self.0.shut_down();
                }
            }
        }

        let mut guard = Guard(Awake(&self.0, PhantomData));
        self.0.run.enter(|| work(&mut guard.0))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.is_shrinking = true;
        // Release: as in `park`.
        self.0.awake.fetch_sub(1, Release);
    }
}

impl Drop for Idle {
    fn drop(&mut self) {
        self.run.unregister();
    }
}

impl Awake<'_> {
    /// How many workers are awake, this one included.
    pub fn count(&self) -> usize {
        // Acquire: pairs with the decrement in `park`, so that the last worker sees all that the others did.
        self.0.awake.load(Acquire)
    }

    pub fn solo(&mut self) -> Option<Solo<'_>> {
        // SAFETY: only an awake worker wakes another, and this one cannot while the result borrows it.
        (self.count() == 1).then(|| unsafe { Solo::assume() })
    }

    pub fn has_sleepers(&self) -> bool {
        self.0.awake.load(Relaxed) < self.0.workers
    }

    /// Counts one more worker as awake, if there is one.
    pub fn wake(&mut self) -> Wake {
        let mut state = self.0.state.lock();
        if !self.has_sleepers() || state.is_shut_down || state.is_shrinking && state.sleeping == 0 {
            return Wake::Nobody;
        }
        self.0.awake.fetch_add(1, AcqRel);
        if state.sleeping == 0 {
            return Wake::New(Permit(self.0.clone()));
        }
        state.sleeping -= 1;
        state.wakes += 1;
        drop(state);
        self.0.parked.notify_one();
        Wake::Parked
    }

    /// Sleeps, unless this is the last worker awake. Says whether it has been woken to look for work.
    pub fn park(&mut self) -> bool {
        let mut state = self.0.state.lock();
        if state.is_shut_down || self.0.awake.load(Relaxed) == 1 {
            return false;
        }
        state.sleeping += 1;
        self.0.awake.fetch_sub(1, Release);
        while state.wakes == 0 {
            state = super::wait(&self.0.parked, state, None);
        }
        state.wakes -= 1;
        !state.is_shut_down
    }

    /// Wakes every parked worker, and lets none park again.
    pub fn shut_down(&mut self) {
        let mut state = self.0.state.lock();
        let sleeping = std::mem::take(&mut state.sleeping);
        state.is_shut_down = true;
        if sleeping > 0 {
            state.wakes += sleeping;
            self.0.awake.fetch_add(sleeping, AcqRel);
            self.0.parked.notify_all();
        }
    }
}
