//! Synchronisation between workers. Every primitive comes through here, so that loom can stand in for it.

mod affinity;
mod idle;
mod mode;

use std::sync::PoisonError;
use std::time::Duration;

#[cfg(feature = "loom")]
use loom::sync as base;
#[cfg(feature = "loom")]
pub(crate) use loom::{cell::UnsafeCell, thread};
#[cfg(not(feature = "loom"))]
use std::sync as base;
#[cfg(not(feature = "loom"))]
pub(crate) use std::thread;

pub(crate) use affinity::RunId;
pub(crate) use base::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};
pub(crate) use base::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, AtomicUsize};
pub(crate) use base::{Condvar, MutexGuard};
pub use idle::{Awake, Permit, Wake};
pub use mode::{Mode, Parallel, Solo};

/// Atomics for statistics, heuristics and assertions. No protocol rests on them, so loom need not try their orders.
pub(crate) mod tally {
    pub use std::sync::atomic::{
        AtomicBool, AtomicIsize, AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize,
    };
}

/// A mutex without poisoning: a panic on a worker stops the whole run anyway.
pub(crate) struct Mutex<T>(base::Mutex<T>);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(base::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Waits on `condvar`, at most for `timeout` if there is one.
pub(crate) fn wait<'a, T>(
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
pub(crate) use crossbeam_utils::Backoff;

#[cfg(feature = "loom")]
pub(crate) struct Backoff;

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
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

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
