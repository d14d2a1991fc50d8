//! Where processes live: slabs that belong to the run, handed out through per-worker free lists.
//!
//! Because the run owns the slabs, it can list every process without any bookkeeping on the fast path.
//! The collector, the reports and the final clean-up all start from that list.
//!
//! The registers of a free block hold immediate values, so a new frame needs no clearing.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::mem;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use hashbrown::DefaultHashBuilder;
use indexmap::IndexSet;
use pivm_bytecode::{Label, UnitId, UnitKind};

use super::cold::{Cold, Spare};
use super::{FREE, Flags, Header, Process, RUNNING};
use crate::program::{Op, Program};
use crate::sync::{Acquire, Mode, Mutex, Parallel, Relaxed};
use crate::value::heap::POOLED;
use crate::value::{Value, heap};

/// Frames of fewer registers than this come from slabs, one size to a slab.
const CLASSES: usize = if POOLED { 33 } else { 0 };

/// Blocks in a slab, and in a list that passes between workers. A slab is 6 to 70 KiB.
const BATCH: usize = 128;

#[inline(always)]
const fn block_size(capacity: usize) -> usize {
    size_of::<Header>() + capacity * size_of::<Value>()
}

fn layout(capacity: usize, blocks: usize) -> Layout {
    // Slabs start on a cache line, so that two workers' slabs share none.
    let align = if blocks == 1 { align_of::<Header>() } else { 64 };
    Layout::from_size_align(block_size(capacity) * blocks, align).expect("frames are limited")
}

/// The process memory of one run.
#[derive(Default)]
pub struct Arena(Mutex<Blocks>);

#[derive(Default)]
struct Blocks {
    slabs: Vec<NonNull<Header>>,
    /// Frames too large for a slab, in an order that no address decides, so that a seeded run repeats.
    singles: IndexSet<NonNull<Header>, DefaultHashBuilder>,
    /// For each class, free lists of `BATCH` blocks that no worker has taken.
    spare: Vec<Vec<NonNull<Header>>>,
    reserved: usize,
}

// SAFETY: these pointers only say what to free; the lock guards them.
unsafe impl Send for Blocks {}

/// Allocates `blocks` free blocks side by side, each linked to the next.
fn allocate_blocks(capacity: usize, blocks: usize) -> NonNull<Header> {
    let first = heap::from_system(layout(capacity, blocks)).cast::<Header>();
    for index in 0..blocks {
        // SAFETY: the allocation holds `blocks` blocks, each a header and `capacity` registers.
        unsafe {
            let block = first.byte_add(index * block_size(capacity));
            block.write(Process::blank(capacity as u32));
            (0..capacity).for_each(|register| block.add(1).cast::<Value>().add(register).write(Value::UNIT));
            if index + 1 < blocks {
                (*block.as_ptr()).link.next = block.byte_add(block_size(capacity)).as_ptr().cast();
            }
        }
    }
    first
}

impl Blocks {
    fn all(&self) -> impl Iterator<Item = NonNull<Header>> + use<> {
        let slabs = self.slabs.clone().into_iter().flat_map(|slab| {
            // SAFETY: a slab is `BATCH` initialised blocks of one capacity, and lives as long as the arena.
            let size = block_size(unsafe { (*slab.as_ptr()).capacity } as usize);
            // SAFETY: as above.
            (0..BATCH).map(move |index| unsafe { slab.byte_add(index * size) })
        });
        slabs.chain(self.singles.iter().copied().collect::<Vec<_>>())
    }
}

impl Arena {
    /// Every block, free or not.
    pub(super) fn blocks(&self) -> impl Iterator<Item = NonNull<Header>> + use<> {
        self.0.lock().all()
    }

    /// Bytes of slabs, in use or not. Listing the processes takes time in proportion.
    pub fn reserved(&self) -> usize {
        self.0.lock().reserved
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        let blocks = self.0.lock();
        // SAFETY: every pool has gone, so no process runs again. Dropping what a process holds never follows a
        // pointer to another.
        unsafe {
            let mut has_handles = false;
            for block in blocks.all() {
                ptr::drop_in_place(Process(block).registers_mut());
                (*block.as_ptr()).cold = None;
                has_handles |= (*block.as_ptr()).handles.load(Acquire) != 0;
            }
            // A run drops its handles first. If one is left, leaking keeps it valid.
            if has_handles {
                return;
            }
            let slabs = blocks.slabs.iter().map(|slab| (slab, BATCH));
            for (first, count) in slabs.chain(blocks.singles.iter().map(|single| (single, 1))) {
                alloc::dealloc(first.as_ptr().cast(), layout((*first.as_ptr()).capacity as usize, count));
            }
        }
    }
}

#[derive(Clone, Copy)]
struct FreeList {
    head: *mut Header,
    len: usize,
    /// A full list, kept back so that a worker hovering at a boundary does not go to the arena each time.
    reserve: *mut Header,
}

/// One worker's free lists.
pub struct Pool {
    pub(super) arena: Arc<Arena>,
    lists: [FreeList; CLASSES],
    spare: Spare,
    /// Bytes allocated less bytes freed, until the worker adds them to the run's total.
    pub balance: isize,
}

impl Pool {
    pub fn new(arena: Arc<Arena>) -> Self {
        let empty = FreeList { head: ptr::null_mut(), len: 0, reserve: ptr::null_mut() };
        Self { arena, lists: [empty; CLASSES], spare: Spare::default(), balance: 0 }
    }

    /// A process at the start of `unit`, whose parameters the caller fills in.
    pub fn start(&mut self, program: &Program, unit: UnitId, origin: Option<Label>) -> Process {
        let start = program.code().start(unit);
        let unit = &program.module.units[unit.index()];
        assert_eq!(unit.kind, UnitKind::Process);
        let origin = origin.map_or(ptr::null(), |origin| program.code().at(origin));
        // SAFETY: the frame has the registers that the unit declares.
        unsafe { self.allocate(unit.registers as usize, start, origin, Flags::NONE) }
    }

    /// A process at the same position as `original`, with the same values but none of its extra state.
    pub fn duplicate(&mut self, original: &Process) -> Process {
        assert!(original.stack().is_none());
        // SAFETY: the same position, and a frame of the same size.
        let mut copy = unsafe {
            self.allocate(original.capacity(), original.pc(), (*original.header()).origin, Flags::NONE)
        };
        copy.registers_mut().clone_from_slice(original.registers());
        copy
    }

    /// Moves all that `old` holds to a process with a frame of `capacity` registers. Handles still name `old`.
    pub fn enlarge(&mut self, old: &mut Process, capacity: usize) -> Process {
        assert!(old.offer_count() == 0 && old.stack().is_none() && capacity >= old.capacity());
        // SAFETY: the same position, and a frame that is no smaller. We own both processes.
        unsafe {
            let mut new = self.allocate(capacity, old.pc(), (*old.header()).origin, old.flags());
            new.registers_mut()[..old.capacity()].swap_with_slice(old.registers_mut());
            (*new.header()).cold = (*old.header()).cold.take();
            new
        }
    }

    /// As `enlarge`, for a process that has no handles.
    #[inline(never)]
    pub fn move_to_larger(&mut self, mut old: Process, capacity: usize) -> Process {
        let new = self.enlarge(&mut old, capacity);
        self.free(old, Parallel);
        new
    }

    /// # Safety
    /// `pc` is in a process unit with at most `capacity` registers.
    #[inline(always)]
    pub unsafe fn allocate(
        &mut self,
        capacity: usize,
        pc: *const Op,
        origin: *const Op,
        flags: Flags,
    ) -> Process {
        self.balance += block_size(capacity) as isize;
        // SAFETY: a free block is ours alone, and links to the next.
        unsafe {
            let block = match self.lists.get_mut(capacity) {
                Some(list) if !list.head.is_null() => {
                    list.len -= 1;
                    let block = list.head;
                    list.head = (*block).link.next.cast();
                    block
                }
                _ => self.refill(capacity),
            };
            ((*block).link.pc, (*block).origin, (*block).flags) = (pc, origin, flags);
            (*block).children = 0;
            (*block).state.store(RUNNING, Relaxed);
            Process(NonNull::new_unchecked(block))
        }
    }

    #[cold]
    fn refill(&mut self, capacity: usize) -> *mut Header {
        let Some(list) = self.lists.get_mut(capacity) else {
            let block = allocate_blocks(capacity, 1);
            self.arena.0.lock().singles.insert(block);
            return block.as_ptr();
        };
        let full = NonNull::new(mem::replace(&mut list.reserve, ptr::null_mut()))
            .or_else(|| self.arena.0.lock().spare.get_mut(capacity)?.pop())
            .unwrap_or_else(|| {
                let slab = allocate_blocks(capacity, BATCH);
                let mut blocks = self.arena.0.lock();
                blocks.slabs.push(slab);
                blocks.reserved += BATCH * block_size(capacity);
                slab
            });
        // SAFETY: the list is ours now, and has `BATCH` blocks.
        (list.head, list.len) = (unsafe { (*full.as_ptr()).link.next.cast() }, BATCH - 1);
        full.as_ptr()
    }

    /// # Panics
    /// If the process has offers or handles.
    #[inline(always)]
    pub fn free(&mut self, mut process: Process, mode: impl Mode) {
        for register in process.registers_mut() {
            register.clear(mode);
        }
        let (block, capacity) = (process.header(), process.capacity());
        self.balance -= block_size(capacity) as isize;
        // SAFETY: we own the block, and it goes on one list or back to the system.
        unsafe {
            // Acquire: pairs with the drop of a handle.
            if (*block).handles.load(Acquire) != 0 {
                still_wakeable();
            }
            if let Some(cold) = (*block).cold.take() {
                self.recycle(cold, mode);
            }
            (*block).state.store(FREE, Relaxed);
            match self.lists.get_mut(capacity) {
                Some(list) if list.len < BATCH => {
                    (*block).link.next = mem::replace(&mut list.head, block).cast();
                    list.len += 1;
                }
                _ => self.overflow(process.0, capacity),
            }
        }
    }

    #[inline(never)]
    fn recycle(&mut self, cold: Box<Cold>, mode: impl Mode) {
        if !cold.offers.is_empty() {
            mem::forget(cold);
            still_wakeable();
        }
        self.spare.recycle(cold, mode);
    }

    /// Spares `process` an allocation when it is next given a `try`, offers, summands or extra state.
    #[inline(always)]
    pub fn equip(&mut self, process: &mut Process) {
        // SAFETY: we own the process.
        let cold = unsafe { &mut (*process.header()).cold };
        if cold.is_none() {
            mem::forget(cold.replace(self.spare.take()));
        }
    }

    /// # Safety
    /// `block` is free and on no list.
    #[cold]
    unsafe fn overflow(&mut self, block: NonNull<Header>, capacity: usize) {
        let Some(list) = self.lists.get_mut(capacity) else {
            self.arena.0.lock().singles.swap_remove(&block);
            // SAFETY: `allocate_blocks` made it with this layout, and its registers are immediate.
            return unsafe { alloc::dealloc(block.as_ptr().cast(), layout(capacity, 1)) };
        };
        if let Some(surplus) = NonNull::new(mem::replace(&mut list.reserve, list.head)) {
            let mut blocks = self.arena.0.lock();
            blocks.spare.resize(CLASSES, Vec::new());
            blocks.spare[capacity].push(surplus);
        }
        // SAFETY: the block is ours.
        unsafe { (*block.as_ptr()).link.next = ptr::null_mut() };
        (list.head, list.len) = (block.as_ptr(), 1);
    }
}

#[cold]
fn still_wakeable() -> ! {
    panic!("a process was freed while something could still wake it")
}
