//! Panics in the host's code.
//!
//! Invariant: no such panic unwinds through the machine. Every call of the host's code, a `Drop` or a waker
//! included, is inside [`catch`] or [`contain`].

use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::task::Waker;
use std::{fmt, mem};

/// The message of a panic that has been caught.
#[derive(Clone, Debug)]
pub struct Panic(String);

thread_local! {
    /// The first panic that [`contain`] has caught since this thread last asked.
    static CONTAINED: Cell<Option<Panic>> = const { Cell::new(None) };
}

impl Panic {
    pub fn new(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
        let message = text.unwrap_or("no message").into();
        // The payload is the host's too. If its `Drop` panics, the next payload could do the same.
        _ = panic::catch_unwind(AssertUnwindSafe(|| drop(payload))).map_err(mem::forget);
        Self(message)
    }
}

impl fmt::Display for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Runs code of the host's for a caller that deals with its panic.
#[inline]
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, Panic> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(Panic::new)
}

/// Runs code of the host's that no process has asked for, such as a `Drop`. On a worker, a panic ends the run.
pub fn contain(work: impl FnOnce()) {
    if let Err(panic) = catch(work) {
        // A thread that is ending has no run to tell.
        _ = CONTAINED.try_with(|first| first.set(first.take().or(Some(panic))));
    }
}

/// A waker that panics loses only its own wake.
pub fn wake(waker: Waker) {
    _ = catch(|| waker.wake());
}

/// Takes the panic that has been contained on this thread, and leaves `other`.
pub(crate) fn replace_contained(other: Option<Panic>) -> Option<Panic> {
    CONTAINED.try_with(|first| first.replace(other)).ok().flatten()
}
