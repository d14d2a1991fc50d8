//! `P ; Q`. Each process of `P` that is waited for holds a reference to a join, and the last one starts `Q`.
//!
//! `Q` is a process from the start, in the scope of the `;`, so it is cancelled and collected like any other.

use std::sync::Arc;

use super::{Flags, Process, ProcessRef, WorldStopped};
use crate::sync::{AtomicBool, Mutex, Relaxed};
use crate::value::heap;

pub struct Join {
    /// The lock only makes the join `Sync`.
    next: Mutex<Option<Process>>,
    /// A holder is stuck for good, so `next` will never start. The reference count orders accesses.
    abandoned: AtomicBool,
}

/// The continuation of a `;` that nobody holds any more.
pub enum Continuation {
    Ready(Process),
    Abandoned(Process),
}

impl Join {
    const BYTES: usize = size_of::<Self>() + 2 * size_of::<usize>();

    pub fn new(mut next: Process) -> Arc<Self> {
        heap::charge(Self::BYTES);
        next.set_held(true);
        Arc::new(Self { next: Mutex::new(Some(next)), abandoned: AtomicBool::new(false) })
    }

    pub fn abandon(&self) {
        self.abandoned.store(true, Relaxed);
    }

    pub fn next<'s>(&self, stopped: WorldStopped<'s>) -> ProcessRef<'s> {
        stopped.owned(self.next.lock().as_ref().expect("it is taken only from the last reference"))
    }

    /// Drops a reference, and gives the continuation if that was the last.
    #[inline(always)]
    pub fn release(self: Arc<Self>) -> Option<Continuation> {
        let join = Arc::into_inner(self)?;
        heap::refund(Self::BYTES);
        let mut next = join.next.lock().take().expect("it is taken once");
        next.set_held(false);
        Some(if join.abandoned.load(Relaxed) {
            Continuation::Abandoned(next)
        } else {
            Continuation::Ready(next)
        })
    }
}

impl Process {
    /// Makes `join` the `;` that waits for this process, and returns the one that did.
    #[inline]
    pub fn replace_join(&mut self, join: Option<Arc<Join>>) -> Option<Arc<Join>> {
        if join.is_none() && !self.flags().any(Flags::AWAITED) {
            return None;
        }
        self.set(Flags::AWAITED, join.is_some());
        std::mem::replace(&mut self.extra_mut().join, join)
    }
}
