//! A channel: a spin lock and two first-in, first-out queues of waiters.
//!
//! Invariants:
//! - Whoever waits in a queue holds a reference to the channel, so a channel is freed empty.
//! - While the lock is free, no waiting sender could meet a waiting receiver. Both queues can be occupied
//!   only by waiters that may not meet, such as two arms of one choice, two labels under one relabelling,
//!   two behind a barrier, or in an untyped notation two actions of different arity.
//! - Several channels are locked in order of [`Channel::rank`].

use std::ptr::{self, NonNull};

use super::eval::Op;

use crate::sync::{
    Acquire, AtomicBool, AtomicU32, Backoff, Mode, Parallel, Relaxed, Release, UnsafeCell, tally,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Side {
    Send,
    Receive,
}

impl Side {
    pub fn opposite(self) -> Self {
        if self == Self::Send { Self::Receive } else { Self::Send }
    }
}

#[repr(C)]
pub struct Channel {
    /// Belongs to `Value`.
    count: AtomicU32,
    /// Guards `queues`, `worker`, and the links of every waiter in the queues.
    lock: AtomicBool,
    /// The last worker to lock this channel while others were awake.
    worker: tally::AtomicU8,
    /// How many kinds of action new standing copies are about to offer here. Written under the forest's lock.
    expected: tally::AtomicU16,
    /// The last collection that reached this channel.
    mark: tally::AtomicU32,
    /// Tells channels of one name apart in print. Zero until first printed.
    pub ordinal: tally::AtomicU32,
    /// The oldest waiter of each side. A queue is a doubly linked ring.
    queues: UnsafeCell<[*mut Link; 2]>,
    #[cfg(feature = "loom")]
    serial: usize,
}

#[cfg(feature = "loom")]
static SERIALS: tally::AtomicUsize = tally::AtomicUsize::new(0);

/// The start of whatever stands in a queue: a process itself, or one offer of a process.
#[repr(C)]
pub(super) struct Link {
    pub next: *mut Link,
    pub prev: *mut Link,
    /// A process's position, which is the action that it waits at. An offer has no action here.
    pub pc: *const Op,
}

impl Channel {
    #[inline(always)]
    pub(super) fn new(worker: u8) -> Self {
        Self {
            count: AtomicU32::new(1),
            lock: AtomicBool::new(false),
            worker: tally::AtomicU8::new(worker),
            expected: tally::AtomicU16::new(0),
            mark: tally::AtomicU32::new(0),
            ordinal: tally::AtomicU32::new(0),
            queues: UnsafeCell::new([ptr::null_mut(); 2]),
            #[cfg(feature = "loom")]
            serial: SERIALS.fetch_add(1, Relaxed),
        }
    }

    /// The channel's place in the order of locking.
    #[cfg(not(feature = "loom"))]
    #[inline(always)]
    pub(super) fn rank(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// Loom replays an execution many times and needs the same order in each, which addresses do not give.
    #[cfg(feature = "loom")]
    pub(super) fn rank(&self) -> usize {
        self.serial
    }

    /// Marks the channel as reached by collection number `epoch`, and says whether that is news.
    pub fn mark(&self, epoch: u32) -> bool {
        let news = self.mark.load(Relaxed) != epoch;
        self.mark.store(epoch, Relaxed);
        news
    }

    /// A hint that a replication is about to offer here again. The forest knows for sure.
    #[inline(always)]
    pub fn expects_copy(&self) -> bool {
        self.expected.load(Relaxed) != 0
    }

    pub fn count_expected(&self, change: i16) {
        self.expected.store(self.expected.load(Relaxed).wrapping_add_signed(change), Relaxed);
    }

    #[inline(always)]
    pub(super) fn try_lock<M: Mode>(&self, contention: &mut Contention) -> bool {
        if M::SOLO {
            return true;
        }
        // Acquire: pairs with the store in `unlock`.
        if self.lock.compare_exchange(false, true, Acquire, Relaxed).is_err() {
            return false;
        }
        if self.worker.load(Relaxed) != contention.worker {
            self.worker.store(contention.worker, Relaxed);
            contention.migrations += 1;
        }
        true
    }

    #[inline(always)]
    pub(super) fn lock<M: Mode>(&self, contention: &mut Contention) {
        if !self.try_lock::<M>(contention) {
            self.contend(contention);
        }
    }

    #[cold]
    fn contend(&self, contention: &mut Contention) {
        let backoff = Backoff::new();
        while self.lock.load(Relaxed) || !self.try_lock::<Parallel>(contention) {
            backoff.snooze();
        }
    }

    /// # Safety
    /// The caller holds the lock. The channel may be freed as soon as it is released, hence no reference.
    #[inline(always)]
    pub(super) unsafe fn unlock<M: Mode>(this: *const Self) {
        if !M::SOLO {
            // SAFETY: the channel lives at least until this store.
            unsafe { (*this).lock.store(false, Release) };
        }
    }

    /// # Safety
    /// The caller holds the lock.
    #[inline(always)]
    pub(super) unsafe fn oldest(&self, side: Side) -> Option<NonNull<Link>> {
        // SAFETY: the lock guards the queues.
        self.queues.with_mut(|queues| NonNull::new(unsafe { (*queues)[side as usize] }))
    }

    /// # Safety
    /// The caller holds the lock. `link` is in no queue, and stays valid until it is removed.
    #[inline(always)]
    pub(super) unsafe fn push(&self, side: Side, link: NonNull<Link>) {
        let link = link.as_ptr();
        // SAFETY: the lock guards the queues and the links in them.
        self.queues.with_mut(|queues| unsafe {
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
    pub(super) unsafe fn remove(&self, side: Side, link: NonNull<Link>) {
        let link = link.as_ptr();
        // SAFETY: the lock guards the queues and the links in them.
        self.queues.with_mut(|queues| unsafe {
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

    /// Sends `link` to the back of its queue: a replicated input that has been served waits its turn again.
    ///
    /// # Safety
    /// As for `remove`.
    #[inline(always)]
    pub(super) unsafe fn requeue(&self, side: Side, link: NonNull<Link>) {
        // SAFETY: the caller's promise.
        unsafe {
            if (*link.as_ptr()).next != link.as_ptr() {
                self.remove(side, link);
                self.push(side, link);
            }
        }
    }
}

/// Counts how often a worker takes a channel from another. Each time costs a cache miss or several.
pub struct Contention {
    pub worker: u8,
    pub migrations: u32,
}
