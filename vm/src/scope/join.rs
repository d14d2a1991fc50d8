//! `P ; Q`. Each process of `P` that is waited for holds a reference to a join, and the last one starts `Q`.
//!
//! `Q` is a process from the start, in the scope of the `;`, so it is cancelled and collected like any other.

use std::sync::Arc;

use super::{PendingChoice, ScopeEffect};
use crate::raw::{Flags, Process, WakeHandle, heap};
use crate::sched::Worker;
use crate::sync::{AtomicBool, Mode, Mutex, Relaxed};

pub struct Join {
    /// The lock only makes the join `Sync`.
    next: Mutex<Option<Process>>,
    /// A holder is stuck for good, so `next` will never start. The reference count orders accesses.
    abandoned: AtomicBool,
}

impl Join {
    const BYTES: usize = size_of::<Self>() + 2 * size_of::<usize>();

    pub fn new(mut next: Process) -> Arc<Self> {
        heap::charge(Self::BYTES);
        next.hold(true);
        Arc::new(Self { next: Mutex::new(Some(next)), abandoned: AtomicBool::new(false) })
    }

    pub fn abandon(&self) {
        self.abandoned.store(true, Relaxed);
    }

    /// The continuation.
    pub fn handle(&self) -> WakeHandle {
        self.next.lock().as_ref().expect("it is taken only from the last reference").handle()
    }
}

impl Process {
    /// Makes `join` the `;` that waits for this process, and returns the one that did.
    pub fn replace_join(&mut self, join: Option<Arc<Join>>) -> Option<Arc<Join>> {
        if join.is_none() && !self.flags().any(Flags::AWAITED) {
            return None;
        }
        self.set(Flags::AWAITED, join.is_some());
        std::mem::replace(&mut self.extra_mut().join, join)
    }
}

impl Worker<'_> {
    /// From now on no `;` waits for `process`.
    pub(crate) fn leave_join(&mut self, process: &mut Process) {
        if let Some(join) = process.replace_join(None) {
            self.local.effects.push(ScopeEffect::Release(join, process.pending_choice().cloned()));
        }
    }

    pub(super) fn release_join<M: Mode>(
        &mut self,
        join: Arc<Join>,
        pending_choice: Option<Arc<PendingChoice>>,
    ) {
        let mut pending_choice = pending_choice;
        if let Some(join) = Arc::into_inner(join) {
            heap::refund(Join::BYTES);
            let mut next = join.next.lock().take().expect("it is taken once");
            next.hold(false);
            if join.abandoned.load(Relaxed) {
                self.leak::<M>(next, false);
            } else {
                if pending_choice.is_some() && self.is_tentative(&mut next) {
                    next.extra_mut().pending_choice = pending_choice.take();
                }
                self.eval.ready.push(next);
            }
        }
        self.local.effects.extend(pending_choice.map(ScopeEffect::LeaveChoice));
    }
}
