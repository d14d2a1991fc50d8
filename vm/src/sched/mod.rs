//! The scheduler: green processes on a work-stealing pool.
//!
//! Each worker has a private stack of ready processes ([`Ready`](crate::process::Ready)) and a queue that others
//! may steal from. It runs in slices. Within a slice the newest ready process goes next, so a woken partner runs
//! on the same core and spawning is depth first. Between slices the oldest ready process and the preempted one
//! join the queue, so nobody starves.
//!
//! Invariants:
//! - Every runnable process is with a worker that is awake, or in the injector.
//! - At least one worker counts as awake. The last one sleeps on the mailbox when it has no work, and it alone
//!   decides that the run has ended.
//! - A worker that is alone runs without atomics, and may collect garbage. See [`Solo`](crate::sync::Solo).
//!
//! Locks are taken in the order: mail reader, channels by address, forest, timers. The rest are leaves.

mod action;
mod choice;
mod delay_tau;
mod exchange;
mod finish;
mod host_ops;
mod last_worker;
mod main_loop;
mod queue;
mod raise;
mod scopes;
mod slice;
mod steal;
mod wake_policy;
mod watch;
mod worker;

use std::sync::Arc;

pub use main_loop::Pause;
use pivm_bytecode::{UnitId, Verified};
pub use worker::{Core, Worker};

use self::queue::{Injector, LocalQueue, Stealer};
use self::wake_policy::WakePolicy;
use crate::control::Control;
use crate::eval;
use crate::gc::Collector;
use crate::host::{Config, Shared};
use crate::jit::Jit;
use crate::limits::MAX_THREADS;
use crate::process::{Arena, Timers};
use crate::program::Program;
use crate::scope::Forest;
use crate::sync::tally::{AtomicU64, AtomicUsize};
use crate::sync::{Mutex, Permit, thread};

/// The fuel of one slice: 20 to 50 µs. Long enough to hide what happens between slices.
const SLICE: i64 = 4096;

/// What the workers of one run share.
pub struct Run {
    pub program: Arc<Program>,
    jit: Option<Jit>,
    pub shared: Arc<Shared>,
    pub forest: Arc<Mutex<Forest>>,
    /// Held while mail is read, which keeps mail in order.
    reading: Mutex<()>,
    pub collector: Collector,
    /// A proxy never runs, but needs a position. It has the start of this unit.
    entry: UnitId,
    pub seeded: bool,
    traced: bool,
    slice: i64,
    timers: Arc<Timers>,
    injector: Injector,
    stealers: Vec<Stealer>,
    /// The index and queue of each worker whose thread has not started. The last starts next.
    unstarted: Mutex<Vec<(usize, LocalQueue)>>,
    threads: Mutex<Vec<thread::JoinHandle<()>>>,
    /// Workers that are looking for work, or have been woken to.
    searching: AtomicUsize,
    wake_policy: WakePolicy,
    pub spawned: AtomicU64,
    pub steals: AtomicU64,
    /// Dropped last, since the fields above hold handles of its processes.
    arena: Arc<Arena>,
}

impl Run {
    /// Makes a run with no processes, and returns the core of its first worker.
    pub fn start(module: Arc<Verified>, entry: UnitId, config: &Config, jit: Option<Jit>) -> Core {
        let alone = config.seed.is_some() || config.trace;
        let workers = if alone { 1 } else { config.threads.clamp(1, MAX_THREADS) };
        let (queues, stealers): (Vec<_>, _) = (0..workers).map(|_| queue::new()).unzip();
        let mut permit = Permit::first(workers);
        let (program, shared) = permit.enter(|_| {
            let program = Arc::new(eval::load(module, jit.as_ref()));
            let shared = Shared::new(&program, Control::new(config.limits, config.seed.is_some()), config);
            (program, shared)
        });
        let run = Self {
            program,
            jit,
            shared,
            forest: Arc::default(),
            reading: Mutex::default(),
            collector: Collector::new(config.stress.collect, config.limits.memory),
            entry,
            seeded: config.seed.is_some(),
            traced: config.trace,
            slice: config.stress.slice.map_or(SLICE, |slice| slice.max(1).into()),
            timers: Arc::new(Timers::new(workers)),
            injector: Injector::default(),
            stealers,
            unstarted: Mutex::new(queues.into_iter().enumerate().rev().collect()),
            threads: Mutex::default(),
            searching: AtomicUsize::new(0),
            wake_policy: WakePolicy::new(config.stress.slice.is_some()),
            spawned: AtomicU64::new(0),
            steals: AtomicU64::new(0),
            arena: Arc::default(),
        };
        Core::new(Arc::new(run), permit, config.seed.unwrap_or_else(entropy))
    }

    pub fn control(&self) -> &Control {
        self.shared.remote.control()
    }
}

fn entropy() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    // Loom replays a model, and needs the same choices each time.
    if cfg!(feature = "loom") { 0 } else { RandomState::new().hash_one(()) }
}
