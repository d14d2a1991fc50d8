//! The memory of a channel. Its lock and its queues are worked by the `channel` layer.
#![allow(unsafe_code)]

use std::any::Any;
use std::ptr;

use crate::sync::{AtomicBool, AtomicU32, UnsafeCell, tally};

#[repr(C)]
pub struct Channel {
    /// References to it. Every counted object starts with this.
    count: AtomicU32,
    /// Guards `queues`, `bookmarks`, `worker`, and the links of every waiter in the queues.
    lock: AtomicBool,
    /// The last worker to lock this channel while others were awake.
    pub(crate) worker: tally::AtomicU8,
    /// How many kinds of action new standing copies are about to offer here. Written under the forest's lock.
    pub(crate) expected: tally::AtomicU16,
    /// The last collection that reached this channel.
    pub(crate) mark: tally::AtomicU32,
    /// Tells channels of one name apart in print. Zero until first printed.
    pub ordinal: tally::AtomicU32,
    /// The oldest sender and the oldest receiver.
    queues: UnsafeCell<[*mut (); 2]>,
    /// Null, or from `Box::into_raw`. The heap rounds a channel up by this word anyway.
    bookmarks: std::cell::Cell<*mut Box<dyn Any>>,
    #[cfg(feature = "loom")]
    serial: usize,
}

#[cfg(feature = "loom")]
static SERIALS: tally::AtomicUsize = tally::AtomicUsize::new(0);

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
            bookmarks: std::cell::Cell::new(ptr::null_mut()),
            #[cfg(feature = "loom")]
            serial: SERIALS.fetch_add(1, crate::sync::Relaxed),
        }
    }

    /// # Safety
    /// Only the holder of the lock clears it.
    #[inline(always)]
    pub(crate) unsafe fn lock_flag(&self) -> &AtomicBool {
        &self.lock
    }

    #[inline(always)]
    pub(crate) fn queues(&self) -> &UnsafeCell<[*mut (); 2]> {
        &self.queues
    }

    /// What the `channel` layer keeps to search long queues, made on first use.
    ///
    /// # Safety
    /// The caller holds the lock.
    pub(crate) unsafe fn bookmarks<T: Any + Default>(&self) -> *mut T {
        if self.is_plain() {
            self.bookmarks.set(Box::into_raw(Box::new(Box::<T>::default())));
        }
        // SAFETY: the lock guards it.
        unsafe { (**self.bookmarks.get()).downcast_mut::<T>().expect("it has one type") }
    }

    /// Whether it has never had bookmarks. The caller holds the lock, or the only reference.
    #[inline(always)]
    pub(crate) fn is_plain(&self) -> bool {
        self.bookmarks.get().is_null()
    }

    #[inline(always)]
    pub(super) fn drop_bookmarks(&mut self) {
        #[cold]
        fn drop_boxed(channel: &mut Channel) {
            // SAFETY: it is from `Box::into_raw`, and is taken.
            drop(unsafe { Box::from_raw(channel.bookmarks.replace(ptr::null_mut())) });
        }
        if !self.is_plain() {
            drop_boxed(self);
        }
    }

    /// The channel's place in the order of locking.
    #[cfg(not(feature = "loom"))]
    #[inline(always)]
    pub(crate) fn rank(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// Loom replays an execution many times and needs the same order in each, which addresses do not give.
    #[cfg(feature = "loom")]
    pub(crate) fn rank(&self) -> usize {
        self.serial
    }
}
