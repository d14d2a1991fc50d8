//! A worker's private stack of runnable processes.

use std::collections::VecDeque;

use crate::raw::Process;

/// Spawns that make a process prolific. A node in a tree of processes rarely has as many.
const PROLIFIC: u8 = 32;

/// Runnable processes beyond which a prolific one must let the others go first. They fit the L1 cache.
const BACKLOG: usize = 128;

#[derive(Default)]
pub struct Ready {
    /// The top, kept apart because a hand-off touches nothing else.
    next: Option<Process>,
    rest: VecDeque<Process>,
}

impl Ready {
    #[inline(always)]
    pub fn push(&mut self, process: Process) {
        if let Some(older) = self.next.replace(process) {
            self.rest.push_back(older);
        }
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<Process> {
        self.next.take().or_else(|| self.rest.pop_back())
    }

    /// Pushes `child`, and says whether `parent` should now wait its turn.
    #[inline(always)]
    pub fn push_child(&mut self, parent: &mut Process, child: Process) -> bool {
        self.push(child);
        parent.count_child() >= PROLIFIC && self.rest.len() >= BACKLOG
    }

    /// Whether a push would allocate nothing.
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.next.is_none() || self.rest.len() != self.rest.capacity()
    }

    pub fn len(&self) -> usize {
        self.rest.len() + usize::from(self.next.is_some())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn pop_oldest(&mut self) -> Option<Process> {
        self.rest.pop_front().or_else(|| self.next.take())
    }

    /// Takes process number `index`, which is below `len`.
    pub fn pick(&mut self, index: usize) -> Option<Process> {
        self.rest.swap_remove_back(index).or_else(|| self.next.take())
    }
}
