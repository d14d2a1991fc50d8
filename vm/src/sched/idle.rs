//! Parking and waking. A worker is counted as awake by the one who wakes it, before it runs.

use crate::sync::{self, AcqRel, Acquire, AtomicUsize, Condvar, Mutex, Relaxed, Release, tally};

pub struct Idle {
    /// Changed only under `state`.
    awake: AtomicUsize,
    /// Workers that are looking for work, or have been woken to.
    pub searching: tally::AtomicUsize,
    state: Mutex<State>,
    parked: Condvar,
    workers: usize,
}

struct State {
    /// Wakes that no parked worker has taken up yet.
    permits: usize,
    /// Workers that have a thread.
    started: usize,
    refused: bool,
    dismissed: bool,
}

pub enum Wake {
    Parked,
    /// The caller must start a thread for this worker.
    Start(usize),
}

pub enum Parking {
    /// It slept, and now counts as searching.
    Woken,
    /// It is the last one awake, and did not park.
    Keeper,
    Dismissed,
}

impl Idle {
    pub fn new(workers: usize) -> Self {
        Self {
            awake: AtomicUsize::new(1),
            searching: tally::AtomicUsize::new(0),
            state: Mutex::new(State { permits: 0, started: 1, refused: false, dismissed: false }),
            parked: Condvar::new(),
            workers,
        }
    }

    pub fn awake(&self) -> usize {
        // Acquire: pairs with the decrement in `park`, so that the last worker sees all that the others did.
        self.awake.load(Acquire)
    }

    pub fn has_sleepers(&self) -> bool {
        self.awake.load(Relaxed) < self.workers
    }

    /// Counts one more worker as awake and searching, if there is one.
    pub fn wake(&self) -> Option<Wake> {
        let mut state = self.state.lock();
        let awake = self.awake.load(Relaxed);
        if awake == self.workers || state.dismissed || state.refused && awake == state.started {
            return None;
        }
        self.awake.fetch_add(1, AcqRel);
        self.searching.fetch_add(1, Relaxed);
        if awake == state.started {
            state.started += 1;
            return Some(Wake::Start(awake));
        }
        state.permits += 1;
        drop(state);
        self.parked.notify_one();
        Some(Wake::Parked)
    }

    /// Undoes a wake whose thread the system refused. The run makes do with the threads that it has.
    pub fn forfeit(&self) {
        let mut state = self.state.lock();
        self.awake.fetch_sub(1, Release);
        self.searching.fetch_sub(1, Relaxed);
        state.started -= 1;
        state.refused = true;
    }

    /// Sleeps until woken. The caller has no work left.
    pub fn park(&self) -> Parking {
        let mut state = self.state.lock();
        if self.awake.load(Relaxed) == 1 {
            return Parking::Keeper;
        }
        self.awake.fetch_sub(1, Release);
        loop {
            if state.dismissed {
                return Parking::Dismissed;
            }
            if state.permits > 0 {
                state.permits -= 1;
                return Parking::Woken;
            }
            state = sync::wait(&self.parked, state, None);
        }
    }

    /// Sends the parked workers home, and any that park later.
    pub fn dismiss(&self) {
        self.state.lock().dismissed = true;
        self.parked.notify_all();
    }
}
