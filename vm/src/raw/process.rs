//! A process: one allocation, holding a position in the code and a flat frame of registers.
//!
//! Its `state` settles who owns it when several parties could wake it (the partners of a choice, a timer,
//! a cancelled scope). Each of them tries to move it out of `WAITING`, and the one who succeeds holds it.
//!
//! ```text
//! FREE ──► RUNNING ◄──claim── WAITING          RUNNING means owned: on a worker or in a queue.
//!             │    ──wait───►    │             CANCELLED is final, so a cancelled process can
//!             └──► CANCELLED ◄───┘             neither wait nor be claimed.
//! ```
//!
//! A process outside any scope that waits on one channel has only one such party: whoever takes it from
//! the queue. It changes state with plain stores, for the collector's sake.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::slice;

use pivm_bytecode::instr::Flow;
use pivm_bytecode::{Arg, Instr, Label};

use super::channel::Link;
use super::eval::Op;
use super::{Value, heap};
use crate::extra::Extra;
use crate::program::Program;
use crate::sync::{AcqRel, Acquire, AtomicU8, Mode, Relaxed, Release};

pub(super) const FREE: u8 = 0;
pub(super) const RUNNING: u8 = 1;
pub(super) const WAITING: u8 = 2;
const CANCELLED: u8 = 3;
/// Owned by a `;` that has yet to start it.
const HELD: u8 = 4;

/// The registers follow. With pointers of 32 bits, the fields alone would not align them.
#[repr(C, align(8))]
pub(super) struct Header {
    pub link: Link,
    /// The instruction that started this process, or null.
    pub origin: *const Op,
    pub extra: Option<Box<Extra>>,
    pub capacity: u32,
    pub state: AtomicU8,
    pub flags: Flags,
    /// How many processes it has spawned, up to 255.
    pub children: u8,
    /// Set only during a collection.
    pub marked: Cell<bool>,
    /// Stands for the frame, so that loom notices two owners.
    #[cfg(feature = "loom")]
    frame: crate::sync::UnsafeCell<()>,
}

// A size is a multiple of its alignment, so the registers are aligned, and so is the next header of a slab.
const _: () = assert!(align_of::<Header>() >= align_of::<Value>());
const _: () = assert!(size_of::<Value>().is_multiple_of(align_of::<Header>()));

/// What the fast path must know about a process, in one byte.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags(u8);

impl Flags {
    pub const NONE: Self = Self(0);
    pub const DAEMON: Self = Self(1);
    /// It can be cancelled or is forming a choice, so the scheduler must see its every action.
    pub const SCOPED: Self = Self(2);
    /// A `;` waits for it, and so for what it spawns.
    pub const AWAITED: Self = Self(4);
    /// It has offers to withdraw or a call stack to restore before it can go on.
    pub const SUSPENDED: Self = Self(8);

    #[inline(always)]
    pub const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    pub const fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub fn any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }
}

/// Ownership of a process. Dropping the handle leaves the process to its arena, which frees it with the run.
#[must_use]
pub struct Process(pub(super) NonNull<Header>);

// SAFETY: a process is touched only by its owner, and passes only between the workers of its run.
unsafe impl Send for Process {}

impl Process {
    #[inline(always)]
    pub(super) fn header(&self) -> *mut Header {
        self.0.as_ptr()
    }

    #[inline(always)]
    pub(super) fn pc(&self) -> *const Op {
        // SAFETY: we own the process.
        unsafe { (*self.header()).link.pc }
    }

    /// # Safety
    /// `pc` is in a unit that fits the frame, or the evaluator holds the frame that it does fit.
    #[inline(always)]
    pub(super) unsafe fn set_pc(&mut self, pc: *const Op) {
        // SAFETY: we own the process.
        unsafe {
            #[cfg(feature = "loom")]
            (*self.header()).frame.with_mut(drop);
            (*self.header()).link.pc = pc;
        }
    }

    #[inline(always)]
    pub(super) fn base(&self) -> *mut Value {
        // SAFETY: the registers follow the header in one allocation.
        unsafe { self.header().add(1).cast() }
    }

    #[inline(always)]
    pub(super) fn capacity(&self) -> usize {
        // SAFETY: we own the process.
        unsafe { (*self.header()).capacity as usize }
    }

    #[inline(always)]
    pub(super) fn state(&self) -> &AtomicU8 {
        // SAFETY: the process lives while we own it.
        unsafe { &(*self.header()).state }
    }

    #[inline]
    pub fn position(&self, program: &Program) -> Label {
        program.code.position(self.pc())
    }

    /// The instruction that runs next.
    #[inline]
    pub fn instr<'p>(&self, program: &'p Program) -> &'p Instr {
        // SAFETY: the process belongs to this program, so that is where its `pc` points.
        unsafe { &(*program.code.at(self.position(program))).instr }
    }

    /// The instruction that started this process.
    pub fn origin(&self, program: &Program) -> Option<Label> {
        // SAFETY: we own the process.
        let origin = unsafe { (*self.header()).origin };
        (!origin.is_null()).then(|| program.code.position(origin))
    }

    /// Steps over the current instruction, which the scheduler has carried out.
    #[inline]
    pub fn advance(&mut self, program: &Program) {
        assert!(self.instr(program).info().flow == Flow::Next);
        // SAFETY: the verifier lets no unit end with such an instruction.
        unsafe { self.set_pc(self.pc().add(1)) };
    }

    /// Goes to `action`, which is in the same unit.
    pub fn select(&mut self, program: &Program, action: Label) {
        let here = self.position(program);
        if action != here {
            assert!(program.module.unit_at(action) == program.module.unit_at(here));
            // SAFETY: the frame fits that unit.
            unsafe { self.set_pc(program.code.at(action)) };
        }
    }

    pub fn registers(&self) -> &[Value] {
        // SAFETY: all `capacity` registers are valid values.
        unsafe { slice::from_raw_parts(self.base(), self.capacity()) }
    }

    #[inline(always)]
    pub fn registers_mut(&mut self) -> &mut [Value] {
        // SAFETY: all `capacity` registers are valid values, and we own them.
        unsafe { slice::from_raw_parts_mut(self.base(), self.capacity()) }
    }

    /// Looks at an argument without taking it.
    pub fn peek<'a>(&'a self, arg: Arg, program: &'a Program) -> &'a Value {
        match arg {
            Arg::Copy(reg) | Arg::Move(reg) => &self.registers()[reg.index()],
            Arg::Const(id) => &program.constants[id.index()].0,
        }
    }

    #[inline]
    pub fn take<M: Mode>(&mut self, arg: Arg, program: &Program) -> Value {
        match arg {
            Arg::Move(reg) => self.registers_mut()[reg.index()].take(),
            _ => self.peek(arg, program).share::<M>(),
        }
    }

    #[inline(always)]
    pub fn flags(&self) -> Flags {
        // SAFETY: we own the process.
        unsafe { (*self.header()).flags }
    }

    #[inline(always)]
    pub fn set(&mut self, flag: Flags, on: bool) {
        let flags = Flags(if on { self.flags().0 | flag.0 } else { self.flags().0 & !flag.0 });
        // SAFETY: we own the process.
        unsafe { (*self.header()).flags = flags };
    }

    /// Counts a spawn, and returns the count.
    #[inline(always)]
    pub fn count_child(&mut self) -> u8 {
        // SAFETY: we own the process.
        let children = unsafe { &mut (*self.header()).children };
        *children = children.saturating_add(1);
        *children
    }

    #[inline(always)]
    pub fn extra(&self) -> Option<&Extra> {
        // SAFETY: we own the process.
        unsafe { (*self.header()).extra.as_deref() }
    }

    /// The extra state, made on first use.
    #[inline]
    pub fn extra_mut(&mut self) -> &mut Extra {
        // SAFETY: we own the process.
        let extra = unsafe { &mut (*self.header()).extra };
        extra.get_or_insert_with(|| {
            heap::charge(size_of::<Extra>());
            Box::default()
        })
    }

    #[inline]
    pub fn is_cancelled(&self) -> bool {
        // Acquire: pairs with the swap in `WakeHandle::cancel`.
        self.state().load(Acquire) == CANCELLED
    }

    pub fn is_waiting(&self) -> bool {
        self.state().load(Relaxed) == WAITING
    }

    pub fn is_held(&self) -> bool {
        self.state().load(Relaxed) == HELD
    }

    /// Tells the collector whether a `;` holds this process back. A cancelled one stays so.
    pub fn hold(&mut self, held: bool) {
        let (from, to) = if held { (RUNNING, HELD) } else { (HELD, RUNNING) };
        let _ = self.state().compare_exchange(from, to, Relaxed, Relaxed);
    }

    /// Cancels a process that we hold.
    pub fn cancel(&mut self) {
        self.state().store(CANCELLED, Relaxed);
    }

    /// A handle for a scope or a timer to keep. It must be destroyed before the process is freed.
    pub fn handle(&self) -> WakeHandle {
        WakeHandle(self.0)
    }

    /// Gives the process up to whoever claims it first, unless it has been cancelled.
    #[inline]
    pub fn wait(mut self) -> Result<(), Self> {
        self.set(Flags::SUSPENDED, true);
        if !self.flags().any(Flags::SCOPED) {
            // Only a scope cancels. Release: as below.
            self.state().store(WAITING, Release);
            return Ok(());
        }
        // Release: pairs with `WakeHandle::claim` and `WakeHandle::cancel`, and hands over the frame.
        self.state().compare_exchange(RUNNING, WAITING, AcqRel, Acquire).map(drop).map_err(|_| self)
    }

    pub(super) fn blank(capacity: u32) -> Header {
        Header {
            link: Link { next: ptr::null_mut(), prev: ptr::null_mut(), pc: ptr::null() },
            origin: ptr::null(),
            extra: None,
            capacity,
            state: AtomicU8::new(FREE),
            flags: Flags::NONE,
            children: 0,
            marked: Cell::new(false),
            #[cfg(feature = "loom")]
            frame: crate::sync::UnsafeCell::new(()),
        }
    }
}

/// The right to wake a process that somebody else may hold or wake.
///
/// A handle is kept under a lock, and its process takes that lock to remove it before it waits for
/// anything else or ends. The pool checks that none is outstanding when it frees a process.
pub struct WakeHandle(pub(super) NonNull<Header>);

// SAFETY: a handle touches only the atomic state until it has won the process.
unsafe impl Send for WakeHandle {}

impl WakeHandle {
    pub(super) fn state(&self) -> &AtomicU8 {
        // SAFETY: the process outlives its handles.
        unsafe { &(*self.0.as_ptr()).state }
    }

    /// Takes the process if it is still waiting.
    #[inline]
    pub fn claim(&self) -> Option<Process> {
        // Acquire: pairs with `Process::wait`.
        self.state().compare_exchange(WAITING, RUNNING, Acquire, Relaxed).ok().map(|_| Process(self.0))
    }

    /// As `claim`, in mode `M`.
    #[inline(always)]
    pub(super) fn claim_in<M: Mode>(&self) -> Option<Process> {
        if !M::SOLO {
            return self.claim();
        }
        (self.state().load(Relaxed) == WAITING).then(|| {
            self.state().store(RUNNING, Relaxed);
            Process(self.0)
        })
    }

    /// Cancels the process, and takes it if it was waiting. Otherwise its owner will notice.
    pub fn cancel(&self) -> Option<Process> {
        (self.state().swap(CANCELLED, AcqRel) == WAITING).then_some(Process(self.0))
    }
}
