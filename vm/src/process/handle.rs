//! The right to wake a process that somebody else may hold or wake.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::{CANCELLED, Header, Process, RUNNING, WAITING};
use crate::sync::{AcqRel, Acquire, AtomicU8, Mode, Parallel, Relaxed, Release, tally};

/// Kept by a scope, a timer or the host. The process counts its handles, and is not freed while it has any.
pub struct WakeHandle(pub(super) NonNull<Header>);

// SAFETY: a handle touches only atomics until it has won the process.
unsafe impl Send for WakeHandle {}

impl Process {
    #[inline]
    pub fn handle(&mut self) -> WakeHandle {
        let handle = WakeHandle(self.0);
        // Only the owner adds to the count, so while it is 0 nobody else changes it.
        match handle.count().load(Acquire) {
            0 => handle.count().store(1, Relaxed),
            // A process has at most four. Wrapping round would let it be freed too soon.
            u8::MAX => std::process::abort(),
            _ => _ = handle.count().fetch_add(1, Relaxed),
        }
        handle
    }

    /// Drops `handle`. If it is the only one of this process, that takes no atomic update.
    #[inline]
    pub fn drop_handle(&mut self, handle: WakeHandle) {
        if handle.0 == self.0 && handle.count().load(Acquire) == 1 {
            ManuallyDrop::new(handle).count().store(0, Relaxed);
        }
    }

    /// Takes the process at `header` if it is still waiting to be claimed.
    ///
    /// # Safety
    /// The process has not been freed.
    #[inline(always)]
    pub unsafe fn claim<M: Mode>(header: NonNull<Header>, _: M) -> Option<Self> {
        // SAFETY: the header is alive.
        let state = unsafe { &(*header.as_ptr()).state };
        if !M::SOLO {
            // Acquire: pairs with `Process::wait`.
            return state.compare_exchange(WAITING, RUNNING, Acquire, Relaxed).ok().map(|_| Self(header));
        }
        (state.load(Relaxed) == WAITING).then(|| {
            state.store(RUNNING, Relaxed);
            Self(header)
        })
    }
}

impl WakeHandle {
    fn state(&self) -> &AtomicU8 {
        // SAFETY: the process outlives its handles.
        unsafe { &(*self.0.as_ptr()).state }
    }

    fn count(&self) -> &tally::AtomicU8 {
        // SAFETY: the process outlives its handles.
        unsafe { &(*self.0.as_ptr()).handles }
    }

    /// Takes the process if it is still waiting.
    #[inline]
    pub fn claim(&self) -> Option<Process> {
        // SAFETY: the process outlives its handles.
        unsafe { Process::claim(self.0, Parallel) }
    }

    /// Cancels the process, and takes it if it was waiting. Otherwise its owner will notice.
    pub fn cancel(&self) -> Option<Process> {
        (self.state().swap(CANCELLED, AcqRel) == WAITING).then_some(Process(self.0))
    }
}

impl Drop for WakeHandle {
    #[inline]
    fn drop(&mut self) {
        // Release: pairs with the check in `Pool::free`.
        self.count().fetch_sub(1, Release);
    }
}
