//! Every synchronisation primitive comes through here, so that loom can stand in for it.

use std::sync::PoisonError;
use std::time::Duration;

#[cfg(feature = "loom")]
use loom::sync as base;
#[cfg(feature = "loom")]
pub use loom::{cell::UnsafeCell, thread};
#[cfg(not(feature = "loom"))]
use std::sync as base;
#[cfg(not(feature = "loom"))]
pub use std::thread;

pub use base::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
pub use base::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};
pub use base::{Condvar, MutexGuard};

/// Atomics for statistics and heuristics. No protocol rests on them, so loom need not try their orders.
pub mod tally {
    pub use std::sync::atomic::{
        AtomicBool, AtomicIsize, AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize,
    };
}

/// Whether other workers may be running.
///
/// A worker that is the only one awake stays so until it wakes another itself (see `sched::idle`). Until
/// then it needs no atomic instructions, for counts or for channel locks. Hot code is compiled for both cases.
pub trait Mode {
    const SOLO: bool;
}

/// No other worker is awake. Only `Worker::slice` may choose this.
pub enum Solo {}

/// Always correct.
pub enum Parallel {}

impl Mode for Solo {
    const SOLO: bool = true;
}

impl Mode for Parallel {
    const SOLO: bool = false;
}

/// A mutex without poisoning: a panic on a worker stops the whole run anyway.
pub struct Mutex<T>(base::Mutex<T>);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(base::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Waits on `condvar`, at most for `timeout` if there is one.
pub fn wait<'a, T>(
    condvar: &Condvar,
    guard: MutexGuard<'a, T>,
    timeout: Option<Duration>,
) -> MutexGuard<'a, T> {
    match timeout {
        Some(timeout) => condvar.wait_timeout(guard, timeout).unwrap_or_else(PoisonError::into_inner).0,
        None => condvar.wait(guard).unwrap_or_else(PoisonError::into_inner),
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// Waits for a spin lock: briefly on the CPU, then by giving it to the holder, who may have lost it.
#[cfg(not(feature = "loom"))]
pub use crossbeam_utils::Backoff;

#[cfg(feature = "loom")]
pub struct Backoff;

#[cfg(feature = "loom")]
impl Backoff {
    pub fn new() -> Self {
        Self
    }

    pub fn snooze(&self) {
        thread::yield_now();
    }
}

/// The standard cell with loom's interface.
#[cfg(not(feature = "loom"))]
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

#[cfg(not(feature = "loom"))]
impl<T> UnsafeCell<T> {
    pub fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    #[inline(always)]
    pub fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}
