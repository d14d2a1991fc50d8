//! A channel's lock, and its queues. Each is a doubly linked ring.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};

use crate::process::Link;
use crate::program::Side;
use crate::sync::{Acquire, Backoff, Mode, Parallel, Relaxed, Release};
use crate::value::Channel;

impl Channel {
    /// Marks the channel as reached by collection number `epoch`, and says whether this is the first time.
    pub(crate) fn mark(&self, epoch: u32) -> bool {
        let is_first = self.mark.load(Relaxed) != epoch;
        self.mark.store(epoch, Relaxed);
        is_first
    }

    /// A hint that a replication is about to offer here again. The forest has the exact answer.
    #[inline(always)]
    pub(crate) fn expects_copy(&self) -> bool {
        self.expected.load(Relaxed) != 0
    }

    pub(crate) fn count_expected(&self, change: i16) {
        self.expected.store(self.expected.load(Relaxed).wrapping_add_signed(change), Relaxed);
    }

    #[inline(always)]
    pub(crate) fn try_lock<M: Mode>(&self, contention: &mut Contention, _: M) -> bool {
        if M::SOLO {
            return true;
        }
        // SAFETY: we only set the flag.
        let flag = unsafe { self.lock_flag() };
        // Acquire: pairs with the store in `unlock`.
        if flag.compare_exchange(false, true, Acquire, Relaxed).is_err() {
            return false;
        }
        if self.worker.load(Relaxed) != contention.worker {
            self.worker.store(contention.worker, Relaxed);
            contention.migrations += 1;
        }
        true
    }

    #[inline(always)]
    pub(crate) fn lock(&self, contention: &mut Contention, mode: impl Mode) {
        if !self.try_lock(contention, mode) {
            self.contend(contention);
        }
    }

    #[cold]
    fn contend(&self, contention: &mut Contention) {
        let backoff = Backoff::new();
        // SAFETY: we only read the flag.
        while unsafe { self.lock_flag() }.load(Relaxed) || !self.try_lock(contention, Parallel) {
            backoff.snooze();
        }
    }

    /// # Safety
    /// The caller holds the lock. The channel may be freed as soon as it is released, hence no reference.
    #[inline(always)]
    pub(crate) unsafe fn unlock<M: Mode>(this: *const Self) {
        if !M::SOLO {
            // SAFETY: the channel lives at least until this store.
            unsafe { (*this).lock_flag().store(false, Release) };
        }
    }

    /// # Safety
    /// The caller holds the lock.
    #[inline(always)]
    pub(crate) unsafe fn oldest(&self, side: Side) -> Option<NonNull<Link>> {
        // SAFETY: the lock guards the queues.
        self.queues().with_mut(|queues| NonNull::new(unsafe { (*queues)[side as usize] }.cast()))
    }

    /// # Safety
    /// The caller holds the lock. `link` is in no queue, and stays valid until it is removed.
    #[inline(always)]
    pub(crate) unsafe fn push(&self, side: Side, link: NonNull<Link>) {
        let link = link.as_ptr();
        // SAFETY: the lock guards the queues and the links in them.
        self.queues().with_mut(|queues| unsafe {
            let queues = queues.cast::<[*mut Link; 2]>();
            let oldest = (*queues)[side as usize];
            if oldest.is_null() {
                ((*link).next, (*link).prev) = (link, link);
                (*queues)[side as usize] = link;
            } else {
                let newest = (*oldest).prev;
                ((*link).next, (*link).prev) = (oldest, newest);
                ((*newest).next, (*oldest).prev) = (link, link);
            }
        });
    }

    /// # Safety
    /// The caller holds the lock, and `link` is in this queue.
    #[inline(always)]
    pub(crate) unsafe fn remove(&self, side: Side, link: NonNull<Link>) {
        let link = link.as_ptr();
        // SAFETY: the lock guards the queues and the links in them.
        self.queues().with_mut(|queues| unsafe {
            let queues = queues.cast::<[*mut Link; 2]>();
            let (next, prev) = ((*link).next, (*link).prev);
            let oldest = &mut (*queues)[side as usize];
            if next == link {
                *oldest = ptr::null_mut();
            } else {
                ((*prev).next, (*next).prev) = (next, prev);
                if *oldest == link {
                    *oldest = next;
                }
            }
        });
    }

    /// The link after `link`, or the oldest if that is `None`.
    ///
    /// # Safety
    /// As for `remove`.
    pub(super) unsafe fn successor(&self, side: Side, link: Option<NonNull<Link>>) -> Option<NonNull<Link>> {
        // SAFETY: the lock guards the queues and the links in them.
        unsafe {
            let oldest = self.oldest(side)?;
            link.map_or(Some(oldest), |link| {
                NonNull::new((*link.as_ptr()).next).filter(|&next| next != oldest)
            })
        }
    }

    /// # Safety
    /// As for `push`, and `earlier` is in one of the queues.
    pub(super) unsafe fn insert_after(&self, earlier: NonNull<Link>, link: NonNull<Link>) {
        let (earlier, link) = (earlier.as_ptr(), link.as_ptr());
        // SAFETY: the lock guards the links.
        unsafe {
            let later = (*earlier).next;
            ((*link).prev, (*link).next) = (earlier, later);
            ((*earlier).next, (*later).prev) = (link, link);
        }
    }

    /// Sends `link` to the back of its queue: a replicated input that has been served waits its turn again.
    ///
    /// # Safety
    /// As for `remove`.
    #[inline(always)]
    pub(crate) unsafe fn requeue(&self, side: Side, link: NonNull<Link>) {
        // SAFETY: the lock is held, and `link` is in this queue.
        unsafe {
            if (*link.as_ptr()).next != link.as_ptr() {
                self.remove(side, link);
                self.push(side, link);
            }
        }
    }
}

/// Counts how often a worker takes a channel, or the forest, from another. Each time costs a cache miss or several.
pub struct Contention {
    pub worker: u8,
    pub migrations: u32,
}

impl Contention {
    /// Notes the use of something that the worker `last` used before.
    #[inline]
    pub fn take_over(&mut self, last: &mut u8) {
        self.migrations += u32::from(std::mem::replace(last, self.worker) != self.worker);
    }
}
