//! Memory for values: the system allocator behind a per-thread cache of small blocks, and a count of the bytes.
//!
//! A cached block is an ordinary allocation that belongs to no run, so any thread may free any value.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::{self, NonNull};

/// Without pooling each object is its own allocation, which is what valgrind and loom need to see.
pub const POOLED: bool = !cfg!(any(feature = "loom", feature = "unpooled"));

pub(super) const ALIGN: usize = 8;

/// Sizes are rounded up to 8 + 16n, which is a record of n fields and also what malloc has room for.
const CLASSES: usize = 9;

/// Blocks kept in each class: at most 1024 × (24 + 40 + … + 136) = 640 KiB for a thread.
const MAX_CACHED: i32 = 1024;

/// A class's blocks go to so many lists in turn, by its room, so that taking one need not wait for the link in the last.
pub const LISTS: usize = 4;

struct Cache {
    /// Bytes allocated less bytes freed on this thread since the last `take_balance`, apart from the lists.
    balance: Cell<isize>,
    free: [[Cell<*mut u8>; LISTS]; CLASSES],
    /// How many more blocks each list may take. Zero outside `cached`. Native code does not look, so it can be negative
    /// until the next `take_balance`.
    room: [Cell<i32>; CLASSES],
    /// What `room` was at the last `take_balance`.
    counted_room: Cell<[i32; CLASSES]>,
}

thread_local! {
    static CACHE: Cache = const {
        Cache {
            balance: Cell::new(0),
            free: [const { [const { Cell::new(ptr::null_mut()) }; LISTS] }; CLASSES],
            room: [const { Cell::new(0) }; CLASSES],
            counted_room: Cell::new([0; CLASSES]),
        }
    };
}

#[inline(always)]
fn class_of(size: usize) -> usize {
    (size + 7) / 16
}

fn layout_of(class: usize) -> Layout {
    Layout::from_size_align(8 + 16 * class, ALIGN).expect("objects are far smaller than the address space")
}

/// For native code: where in a cache the list for records of `len` fields is, and its room. It may have none.
#[cfg(jit)]
pub fn cache_offsets(len: usize) -> Option<[usize; 2]> {
    use std::mem::offset_of;
    (POOLED && len < CLASSES).then(|| {
        [offset_of!(Cache, free) + len * LISTS * size_of::<usize>(), offset_of!(Cache, room) + len * 4]
    })
}

/// This thread's cache. To the compiler, finding it is a call, so code that must call nothing keeps this.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct LocalCache(*const Cache);

impl LocalCache {
    #[inline(always)]
    pub fn current() -> Self {
        Self(CACHE.with(ptr::from_ref))
    }

    #[inline(always)]
    fn get(&self) -> &Cache {
        // SAFETY: this is not `Send`, and the cache has no destructor, so it lasts as long as the thread.
        unsafe { &*self.0 }
    }

    /// As `allocate`, if the cache has a block.
    #[inline(always)]
    pub(super) fn take(self, size: usize) -> Option<NonNull<u8>> {
        let (cache, class) = (self.get(), class_of(size));
        let list = &cache.free.get(class)?[cache.room[class].get() as usize % LISTS];
        let block = NonNull::new(list.get())?;
        // SAFETY: a cached block starts with the address of the next.
        list.set(unsafe { block.cast::<*mut u8>().read() });
        cache.room[class].set(cache.room[class].get() + 1);
        Some(block)
    }

    /// As `free`, if the cache has room. Says whether it had.
    ///
    /// # Safety
    /// As for `free`, if it had.
    #[inline(always)]
    pub(super) unsafe fn put(self, block: NonNull<u8>, size: usize) -> bool {
        let (cache, class) = (self.get(), class_of(size));
        let has_room = class < CLASSES && cache.room[class].get() > 0;
        if has_room {
            cache.room[class].set(cache.room[class].get() - 1);
            let list = &cache.free[class][cache.room[class].get() as usize % LISTS];
            // SAFETY: the block is ours, aligned, and at least a pointer long.
            unsafe { block.cast::<*mut u8>().write(list.replace(block.as_ptr())) };
        }
        has_room
    }
}

#[inline(always)]
pub(super) fn allocate(size: usize) -> NonNull<u8> {
    match LocalCache::current().take(size) {
        Some(block) => block,
        None => allocate_uncached(class_of(size)),
    }
}

/// As a C function it cannot unwind, which spares each caller the clean-up.
#[inline(never)]
extern "C" fn allocate_uncached(class: usize) -> NonNull<u8> {
    charge(8 + 16 * class);
    from_system(layout_of(class))
}

/// # Safety
/// `block` came from `allocate(size)` and is not used again.
#[inline(always)]
pub(super) unsafe fn free(block: NonNull<u8>, size: usize) {
    // SAFETY: as this function requires. Every block of a class is allocated with that class's layout.
    unsafe {
        if !LocalCache::current().put(block, size) {
            refund(8 + 16 * class_of(size));
            alloc::dealloc(block.as_ptr(), layout_of(class_of(size)));
        }
    }
}

/// A block of `new` bytes that starts as `block` did.
///
/// # Safety
/// As for `free(block, old)`.
pub(super) unsafe fn reallocate(block: NonNull<u8>, old: usize, new: usize) -> NonNull<u8> {
    let (from, to) = (layout_of(class_of(old)), layout_of(class_of(new)));
    // SAFETY: the block has its class's layout, and a fresh block does not overlap it.
    unsafe {
        if class_of(old) < CLASSES {
            let moved = allocate(new);
            ptr::copy_nonoverlapping(block.as_ptr(), moved.as_ptr(), old.min(new));
            free(block, old);
            return moved;
        }
        refund(from.size());
        charge(to.size());
        NonNull::new(alloc::realloc(block.as_ptr(), from, to.size()))
            .unwrap_or_else(|| alloc::handle_alloc_error(to))
    }
}

pub fn from_system(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc(layout) }).unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

/// Counts memory that a program holds but that was allocated elsewhere.
#[inline]
pub fn charge(bytes: usize) {
    CACHE.with(|cache| cache.balance.set(cache.balance.get().wrapping_add_unsigned(bytes)));
}

/// Undoes `charge`.
#[inline]
pub fn refund(bytes: usize) {
    CACHE.with(|cache| cache.balance.set(cache.balance.get().wrapping_sub_unsigned(bytes)));
}

/// By how many bytes this thread has grown the heap since it last asked. It also trims the cache.
pub fn take_balance() -> isize {
    CACHE.with(|cache| {
        for class in 0..CLASSES {
            while cache.room[class].get() < 0
                && let Some(block) = LocalCache(cache).take(8 + 16 * class)
            {
                refund(8 + 16 * class);
                // SAFETY: a cached block has its class's layout.
                unsafe { alloc::dealloc(block.as_ptr(), layout_of(class)) };
            }
        }
        let room = cache.room.each_ref().map(Cell::get);
        let taken = room
            .iter()
            .zip(cache.counted_room.replace(room))
            .map(|(&now, then)| now as isize - then as isize);
        cache.balance.replace(0)
            + taken.zip((8..).step_by(16)).map(|(blocks, size)| blocks * size).sum::<isize>()
    })
}

/// Runs `work` with the cache on and a balance of its own, and gives the cached blocks back afterwards.
pub fn cached<R>(work: impl FnOnce() -> R) -> R {
    struct Restore {
        balance: isize,
        room: [i32; CLASSES],
    }

    impl Drop for Restore {
        fn drop(&mut self) {
            CACHE.with(|cache| {
                cache.balance.set(self.balance);
                cache.counted_room.set(self.room);
                for class in 0..CLASSES {
                    cache.room[class].set(self.room[class]);
                    for list in &cache.free[class] {
                        while let Some(block) = NonNull::new(list.get()) {
                            // SAFETY: a cached block has its class's layout and starts with the address of the next.
                            unsafe {
                                list.set(block.cast::<*mut u8>().read());
                                alloc::dealloc(block.as_ptr(), layout_of(class));
                            }
                        }
                    }
                }
            });
        }
    }

    let room = if POOLED { MAX_CACHED } else { 0 };
    let balance = take_balance();
    let _restore = CACHE.with(|cache| {
        cache.counted_room.set([room; CLASSES]);
        Restore { balance, room: std::array::from_fn(|class| cache.room[class].replace(room)) }
    });
    work()
}
