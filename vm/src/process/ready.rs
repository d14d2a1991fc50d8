//! A worker's private stack of runnable processes. It is linked through them, so a push cannot fail.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};

use super::{Header, Process};

/// Spawns after which a process may be throttled. A node in a tree of processes rarely has as many.
const MANY_CHILDREN: u8 = 32;

/// Runnable processes beyond which they count as piling up. This many fit the L1 cache.
const BACKLOG: usize = 128;

pub struct Ready {
    top: *mut Header,
    len: usize,
}

impl Default for Ready {
    fn default() -> Self {
        Self { top: ptr::null_mut(), len: 0 }
    }
}

impl Ready {
    #[inline(always)]
    pub fn push(&mut self, process: Process) {
        // SAFETY: we own the process, so it is in no channel's queue and its link is free.
        unsafe { (*process.header()).link.next = self.top.cast() };
        self.top = process.header();
        self.len += 1;
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<Process> {
        let process = Process(NonNull::new(self.top)?);
        // SAFETY: the stack owns what is on it.
        self.top = unsafe { (*self.top).link.next.cast() };
        self.len -= 1;
        Some(process)
    }

    /// Pushes `child`, and says whether `parent` should now wait its turn.
    #[inline(always)]
    pub fn push_child(&mut self, parent: &mut Process, child: Process) -> bool {
        self.push(child);
        parent.count_child() >= MANY_CHILDREN && self.len >= BACKLOG
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// How many of the oldest should join the queue at the end of a slice. If processes are piling up, all of
    /// them: then each has had its turn before whatever makes them has another.
    pub fn overdue(&self) -> usize {
        if self.len >= BACKLOG { self.len } else { self.len.min(1) }
    }

    /// Takes the `count` oldest processes, and yields them oldest first. This walks the whole stack.
    pub fn take_oldest(&mut self, count: usize) -> impl Iterator<Item = Process> + use<> {
        let kept = self.len.saturating_sub(count);
        // SAFETY: the stack has more than `kept` links, and owns them. A link starts with its `next`.
        let cut = (0..kept).fold(&raw mut self.top, |next, _| unsafe { (*next).cast() });
        // SAFETY: as above.
        let mut older = Self { top: unsafe { cut.replace(ptr::null_mut()) }, len: self.len - kept };
        self.len = kept;
        let mut reversed = Self::default();
        std::iter::from_fn(|| older.pop()).for_each(|process| reversed.push(process));
        std::iter::from_fn(move || reversed.pop())
    }
}
