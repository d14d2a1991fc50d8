//! Which run a thread is working for. A run's values may be touched only on such a thread.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RunId(u64);

#[cfg(not(feature = "loom"))]
thread_local!(static CURRENT: Cell<RunId> = const { Cell::new(RunId::NONE) });
#[cfg(feature = "loom")]
loom::thread_local!(static CURRENT: Cell<RunId> = Cell::new(RunId::NONE));

/// Each run that still has a worker, with what other threads have left for it to drop.
type Registry = BTreeMap<RunId, Vec<Box<dyn Send>>>;

fn registry() -> MutexGuard<'static, Registry> {
    static REGISTRY: Mutex<Registry> = Mutex::new(BTreeMap::new());
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

impl RunId {
    /// Outside any run, values are always counted atomically. The checker's values live here.
    const NONE: Self = Self(0);

    #[inline]
    pub fn current() -> Self {
        CURRENT.with(Cell::get)
    }

    pub(super) fn register() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let id = Self(NEXT.fetch_add(1, Relaxed));
        registry().insert(id, Vec::new());
        id
    }

    /// For when the last worker has gone.
    pub(super) fn unregister(self) {
        let deferred = registry().remove(&self);
        self.enter(|| drop(deferred));
    }

    /// The caller is an awake worker of this run, or the run has no workers.
    pub(super) fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        struct Restore(RunId);

        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.with(|current| current.set(self.0));
            }
        }

        let _restore = Restore(CURRENT.with(|current| current.replace(self)));
        work()
    }

    /// Drops something that holds values of this run, once no worker can be counting them without atomics.
    #[cold]
    pub fn drop_later(self, garbage: Box<dyn Send>) {
        let mut registry = registry();
        if let Some(deferred) = registry.get_mut(&self) {
            return deferred.push(garbage);
        }
        drop(registry);
        self.enter(|| drop(garbage));
    }
}
