//! The scheduler: green processes on a work-stealing pool.
//!
//! Each worker has a private stack of ready processes ([`Ready`](crate::raw::Ready)) and a queue of *turns* that others may
//! steal. It runs in slices. Within a slice the newest ready process goes next, so a woken partner runs on
//! the same core and spawning is depth first. Between slices the oldest ready process and the preempted
//! one join the queue, so nobody starves.
//!
//! Invariants:
//! - Every runnable process is with a worker that is awake, or in the injector.
//! - At least one worker counts as awake. The last one, the *keeper*, sleeps on the mailbox when it has no
//!   work, and it alone decides that the run has ended.
//! - Only a worker that is awake wakes another. So one that finds itself alone stays alone for as long as it
//!   likes: it runs without atomics, and may collect garbage.
//!
//! Locks are taken in the order: mail reader, channels by address, forest, timers. The rest are leaves.

mod action;
mod exchange;
mod idle;
mod keeper;
mod linger;
mod pace;
mod queue;

mod slice;
mod timers;
mod worker;

use std::sync::Arc;

pub(crate) use keeper::is_wanted;
use pivm_bytecode::UnitId;

pub use timers::Timer;
pub use worker::{Core, Pause, Worker};

use self::idle::Idle;
use self::pace::WakePolicy;
use self::queue::{Injector, LocalQueue, Stealer};
use self::timers::Timers;
use crate::collect::Collector;
use crate::context::Shared;
use crate::control::Control;
use crate::machine::Config;
use crate::program::Program;
use crate::raw::Arena;
use crate::scope::Forest;
use crate::sync::tally::AtomicU64;
use crate::sync::{Mutex, thread};

/// Proof that no other worker is awake, nor will be while this exists.
pub struct WorldStopped(());

/// The fuel of one slice: 20 to 50 µs. Long enough to hide what happens between slices.
const SLICE: i64 = 4096;

/// What the workers of one run share.
pub struct Run {
    pub program: Arc<Program>,
    pub shared: Arc<Shared>,
    pub forest: Mutex<Forest>,
    /// Held while mail is read, which keeps mail in order.
    pub reading: Mutex<()>,
    pub collector: Collector,
    pub arena: Arc<Arena>,
    /// Some process unit.
    pub entry: UnitId,
    pub seeded: bool,
    traced: bool,
    slice: i64,
    timers: Timers,
    injector: Injector,
    stealers: Vec<Stealer>,
    /// The queues of workers whose threads have not started.
    unstarted: Mutex<Vec<Option<LocalQueue>>>,
    threads: Mutex<Vec<thread::JoinHandle<()>>>,
    idle: Idle,
    wake_policy: WakePolicy,
    pub spawned: AtomicU64,
    pub steals: AtomicU64,
}

impl Run {
    /// The run, and the core of the worker that is its caller.
    pub fn new(
        program: Arc<Program>,
        shared: Arc<Shared>,
        entry: UnitId,
        config: &Config,
    ) -> (Arc<Self>, Core) {
        let alone = config.seed.is_some() || config.trace;
        let workers = if alone { 1 } else { config.threads.clamp(1, crate::limits::MAX_THREADS) };
        let (mut turns, stealers): (Vec<_>, _) =
            (0..workers).map(|_| queue::new()).map(|(own, other)| (Some(own), other)).unzip();
        let first = turns[0].take().expect("just made");
        let run = Arc::new(Self {
            program,
            shared,
            forest: Mutex::default(),
            reading: Mutex::default(),
            collector: Collector::new(config.stress.collect, config.limits.memory),
            arena: Arc::default(),
            entry,
            seeded: config.seed.is_some(),
            traced: config.trace,
            slice: config.stress.slice.map_or(SLICE, |slice| slice.max(1).into()),
            timers: Timers::default(),
            injector: Injector::default(),
            stealers,
            unstarted: Mutex::new(turns),
            threads: Mutex::default(),
            idle: Idle::new(workers),
            wake_policy: WakePolicy::new(config.stress.slice.is_some()),
            spawned: AtomicU64::new(0),
            steals: AtomicU64::new(0),
        });
        let core = Core::new(&run, 0, first, config.seed.unwrap_or_else(entropy));
        (run, core)
    }

    pub fn control(&self) -> &Control {
        self.shared.remote.control()
    }

    /// Waits for the other workers of a run that has halted.
    pub fn join(&self) -> WorldStopped {
        self.idle.dismiss();
        // A worker may start another until it sees the halt.
        while let Some(thread) = { self.threads.lock().pop() } {
            if let Err(panic) = thread.join() {
                std::panic::resume_unwind(panic);
            }
        }
        WorldStopped(())
    }
}

fn entropy() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    // Loom replays a model, and needs the same choices each time.
    if cfg!(feature = "loom") { 0 } else { RandomState::new().hash_one(()) }
}
