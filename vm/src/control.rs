//! What a run has used, what it may use, and the switch that stops it.
//!
//! Workers add to the totals once a slice, so nothing here is on the path of a message.

use std::io;
use std::time::{Duration, Instant};

use crate::report::{Limit, Uncaught};
use crate::sync::tally::{AtomicIsize, AtomicU64};
use crate::sync::{Acquire, AtomicBool, Mutex, Relaxed, Release};
use crate::unwind::Panic;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Limits {
    pub steps: Option<u64>,
    /// In bytes.
    pub memory: Option<usize>,
    pub time: Option<Duration>,
}

/// Why a run stopped.
pub enum Halt {
    /// No step is possible, and nothing outside can make one so.
    Quiescent,
    Exit(u8),
    Uncaught(Box<Uncaught>),
    Limit(Limit),
    Stopped,
    Output(io::Error),
    /// In code of the host's that no process had called.
    Panic(Panic),
}

/// Computation that takes no step counts as one for this much fuel, so that a step limit stops any loop.
pub const FUEL_PER_STEP: u64 = 100;

pub struct Control {
    pub limits: Limits,
    halted: AtomicBool,
    /// The first reason given.
    reason: Mutex<Option<Halt>>,
    started: Instant,
    /// Nanoseconds, if time is virtual.
    clock: Option<AtomicU64>,
    pub steps: AtomicU64,
    /// Steps charged for computation.
    charged: AtomicU64,
    memory: AtomicIsize,
    peak: AtomicIsize,
}

impl Control {
    pub fn new(limits: Limits, virtual_time: bool) -> Self {
        Self {
            limits,
            halted: AtomicBool::new(false),
            reason: Mutex::new(None),
            started: Instant::now(),
            clock: virtual_time.then(|| AtomicU64::new(0)),
            steps: AtomicU64::new(0),
            charged: AtomicU64::new(0),
            memory: AtomicIsize::new(0),
            peak: AtomicIsize::new(0),
        }
    }

    pub fn halt(&self, reason: Halt) {
        self.reason.lock().get_or_insert(reason);
        // Release: pairs with `is_halted`.
        self.halted.store(true, Release);
    }

    pub fn is_halted(&self) -> bool {
        self.halted.load(Acquire)
    }

    pub fn take_reason(&self) -> Option<Halt> {
        self.reason.lock().take()
    }

    /// The program's time: nanoseconds since the start.
    pub fn now(&self) -> u64 {
        self.clock.as_ref().map_or_else(|| self.real_time(), |clock| clock.load(Relaxed))
    }

    /// The program's time when so many `milliseconds` from now have passed.
    pub fn deadline(&self, milliseconds: u64) -> u64 {
        self.now().saturating_add(milliseconds.saturating_mul(1_000_000))
    }

    pub fn has_virtual_time(&self) -> bool {
        self.clock.is_some()
    }

    pub fn real_time(&self) -> u64 {
        // Loom replays a model, so there time stands still.
        if cfg!(feature = "loom") { 0 } else { self.started.elapsed().as_nanos() as u64 }
    }

    /// Moves virtual time on.
    pub fn advance(&self, nanoseconds: u64) {
        if let Some(clock) = &self.clock {
            clock.store(clock.load(Relaxed).saturating_add(nanoseconds), Relaxed);
        }
    }

    pub fn time_left(&self) -> Option<Duration> {
        self.limits.time.map(|limit| limit.saturating_sub(self.started.elapsed()))
    }

    pub fn is_out_of_time(&self) -> bool {
        self.time_left() == Some(Duration::ZERO)
    }

    /// Steps taken, and charged for computation.
    pub fn spent(&self) -> u64 {
        self.steps.load(Relaxed) + self.charged.load(Relaxed)
    }

    pub fn charge_fuel(&self, fuel: u64) {
        self.charged.fetch_add(fuel.div_ceil(FUEL_PER_STEP), Relaxed);
    }

    /// The limit on time or steps that has been passed.
    pub fn overrun(&self) -> Option<Limit> {
        let time = self.limits.time.filter(|_| self.is_out_of_time());
        time.map(Limit::Time).or(self.limits.steps.filter(|&limit| self.spent() > limit).map(Limit::Steps))
    }

    pub fn memory(&self) -> usize {
        self.memory.load(Relaxed).max(0) as usize
    }

    pub fn peak_memory(&self) -> usize {
        self.peak.load(Relaxed) as usize
    }

    pub fn grow(&self, bytes: isize) {
        if bytes != 0 {
            self.peak.fetch_max(self.memory.fetch_add(bytes, Relaxed) + bytes, Relaxed);
        }
    }

    /// Refuses one allocation that could not fit even in an empty heap. Totals are checked after each slice.
    pub fn afford(&self, bytes: usize) -> Result<(), Halt> {
        match self.limits.memory {
            Some(limit) if bytes > limit => Err(Halt::Limit(Limit::Memory(limit))),
            _ => Ok(()),
        }
    }
}
