//! The limits on a search, and the reasons for which it can stop early.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use pivm_vm::report::Bytes;
use pivm_vm::{Limit, Limits};

/// Why a check or a step has stopped without a result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Halt {
    /// A limit was reached, so nothing is known.
    Inconclusive(String),
    /// The program or the query cannot be checked.
    Refused(String),
}

impl Halt {
    pub(crate) fn interrupted() -> Self {
        Self::Inconclusive("interrupted".into())
    }
}

impl From<Limit> for Halt {
    fn from(limit: Limit) -> Self {
        Self::Inconclusive(match limit {
            Limit::Steps(states) => format!("the search needs more than {states} states"),
            Limit::Memory(bytes) => format!("the search needs more than {} of memory", Bytes(bytes)),
            Limit::Time(time) => format!("the search needs more than {} s", time.as_secs_f64()),
        })
    }
}

impl fmt::Display for Halt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Inconclusive(cause) | Self::Refused(cause)) = self;
        f.write_str(cause)
    }
}

type ProgressFn = Box<dyn FnMut(u64, usize)>;

/// The limits of one check, shared by all its phases.
pub struct Budget {
    /// `steps` counts states here.
    limits: Cell<Limits>,
    started: Instant,
    states: Cell<u64>,
    bytes: Cell<usize>,
    /// All the work so far, and the work and bytes at which an [allowance](Self::with_allowance) ends.
    spent: Cell<u64>,
    allowance: Cell<Option<(u64, usize)>>,
    /// Work since the clock was last read.
    work: Cell<usize>,
    progress: RefCell<Option<ProgressFn>>,
    /// The check stops when this is set.
    pub interrupt: Arc<AtomicBool>,
}

impl Budget {
    pub fn new(states: Option<u64>, memory: Option<usize>, time: Option<Duration>) -> Self {
        let limits = Cell::new(Limits { steps: states, memory, time });
        let (states, bytes, spent, allowance, work, progress, interrupt) = Default::default();
        Self { limits, started: Instant::now(), states, bytes, spent, allowance, work, progress, interrupt }
    }

    pub fn limits(&self) -> Limits {
        self.limits.get()
    }

    pub fn remove_limits(&self) {
        self.limits.take();
        self.interrupt.store(false, Relaxed);
    }

    /// Calls `show` periodically with the states and bytes so far.
    pub fn on_progress(&self, show: impl FnMut(u64, usize) + 'static) {
        self.progress.replace(Some(Box::new(show)));
    }

    /// Does optional `work`, such as finding evidence, with a few times the resources that the check has used so far.
    /// If it exceeds those or the limits, the inner error gives the cause. Its memory is released afterwards.
    pub(crate) fn with_allowance<T>(
        &self,
        work: impl FnOnce() -> Result<T, Halt>,
    ) -> Result<Result<T, String>, Halt> {
        /// About a second.
        const MIN_WORK: u64 = 30_000_000;
        const MIN_BYTES: usize = 256 << 20;
        let (spent, bytes, outer) = (self.spent.get(), self.bytes.get(), self.allowance.get());
        self.allowance.set(outer.or(Some((3 * spent + MIN_WORK, bytes.saturating_mul(3) + MIN_BYTES))));
        let result = work();
        self.allowance.set(outer);
        self.bytes.set(bytes);
        self.spent.set(outer.map_or(spent, |_| self.spent.get()));
        match result {
            Err(Halt::Inconclusive(cause)) => Ok(Err(cause)),
            result => result.map(Ok),
        }
    }

    pub(crate) fn add_state(&self) -> Result<(), Halt> {
        self.states.set(self.states.get() + 1);
        // A state's number has 32 bits.
        let most = self.limits().steps.unwrap_or(u64::MAX).min(u64::from(u32::MAX - 1));
        if self.states.get() > most { Err(Limit::Steps(most).into()) } else { Ok(()) }
    }

    /// Counts memory that stays allocated.
    #[inline]
    pub(crate) fn charge_memory(&self, bytes: usize) -> Result<(), Halt> {
        self.bytes.set(self.bytes.get() + bytes);
        match self.limits().memory {
            Some(limit) if self.bytes.get() > limit => Err(Limit::Memory(limit).into()),
            _ => self.charge_work(1 + bytes / 64),
        }
    }

    pub(crate) fn release(&self, bytes: usize) {
        self.bytes.set(self.bytes.get().saturating_sub(bytes));
    }

    /// Counts work, in units of about one table look-up.
    #[inline]
    pub(crate) fn charge_work(&self, amount: usize) -> Result<(), Halt> {
        self.work.set(self.work.get() + amount);
        if self.work.get() < 1 << 12 { Ok(()) } else { self.check_limits() }
    }

    #[cold]
    fn check_limits(&self) -> Result<(), Halt> {
        self.spent.set(self.spent.get() + self.work.take() as u64);
        let is_exceeded = |(work, bytes)| self.spent.get() > work || self.bytes.get() > bytes;
        if self.allowance.get().is_some_and(is_exceeded) {
            return Err(Halt::Inconclusive("it would take far more work than the verdict did".into()));
        }
        if let Some(show) = &mut *self.progress.borrow_mut() {
            show(self.states.get(), self.bytes.get());
        }
        if self.interrupt.load(Relaxed) {
            return Err(Halt::interrupted());
        }
        let passed = self.limits().time.filter(|&limit| self.started.elapsed() > limit);
        passed.map_or(Ok(()), |limit| Err(Limit::Time(limit).into()))
    }
}
