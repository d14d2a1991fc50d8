//! A process: one allocation, holding a position in the code and a flat frame of registers.
//!
//! Its `state` decides who owns it when several parties could wake it (the partners of a choice, a timer,
//! a cancelled scope). Each of them tries to move it out of `WAITING`, and the one who succeeds holds it.
//!
//! ```text
//! FREE ──► RUNNING ◄──claim── WAITING          RUNNING means owned: on a worker or in a run queue.
//!             │    ──wait───►    │             CANCELLED is final, so a cancelled process can
//!             └──► CANCELLED ◄───┘             neither wait nor be claimed.
//! ```
//!
//! Invariants:
//! - A frame fits its unit, and each of its registers holds a valid value at all times. Those beyond the unit's are
//!   immediate.
//! - A process has one owner: the holder of its [`Process`] or, while it waits, whoever is first to claim it.
//! - A process that has offers in a queue, or calls in progress, is `SUSPENDED`.
#![allow(unsafe_code)]

mod cold;
mod extra;
mod flags;
mod handle;
mod inspect;
mod join;
mod offer;
mod pool;
mod ready;
mod stack;
mod summands;
mod timers;
mod tries;

use std::ptr::{self, NonNull};
use std::slice;

pub use extra::*;
pub use flags::Flags;
pub use handle::WakeHandle;
pub use inspect::{ProcessRef, WorldStopped};
pub use join::{Continuation, Join};
pub use offer::{Link, Offer, OfferList, Party, Path, Via};
use pivm_bytecode::instr::Flow;
use pivm_bytecode::{Arg, Instr, Label};
pub use pool::{Arena, Pool};
pub use ready::Ready;
pub use stack::{Call, Calls, Stack};
pub use summands::{ActionId, Summands};
pub use timers::Timers;
pub use tries::Tries;

use self::cold::Cold;
use crate::program::{Op, ProcessView, Program, Reporter};
use crate::report::{Counts, Uncaught};
use crate::sync::{AcqRel, Acquire, AtomicU8, Mode, Ordering, Relaxed, Release, tally};
use crate::value::Value;

const FREE: u8 = 0;
pub const RUNNING: u8 = 1;
pub const WAITING: u8 = 2;
/// It stands in one channel's queue itself. Only whoever takes it from there can wake it, so nobody claims it.
pub const QUEUED: u8 = 3;
const CANCELLED: u8 = 4;
/// Owned by a `;` that has yet to start it.
const HELD: u8 = 5;

/// The registers follow. With pointers of 32 bits, the fields alone would not align them.
#[repr(C, align(8))]
pub struct Header {
    link: Link,
    /// The instruction that started this process, or null.
    origin: *const Op,
    cold: Option<Box<Cold>>,
    capacity: u32,
    state: AtomicU8,
    flags: Flags,
    /// How many processes it has spawned, up to 255.
    children: u8,
    /// How many [`WakeHandle`]s it has.
    handles: tally::AtomicU8,
    /// Stands for the frame, so that loom notices two owners.
    #[cfg(feature = "loom")]
    frame: crate::sync::UnsafeCell<()>,
}

// A size is a multiple of its alignment, so the registers are aligned, and so is the next header of a slab.
const _: () = assert!(align_of::<Header>() >= align_of::<Value>());
const _: () = assert!(size_of::<Value>().is_multiple_of(align_of::<Header>()));

/// Ownership of a process. Dropping this leaves the process to its arena, which frees it with the run.
#[must_use]
pub struct Process(NonNull<Header>);

// SAFETY: a process is touched only by its owner, and passes only between the workers of its run.
unsafe impl Send for Process {}

impl Process {
    /// # Safety
    /// `header` is that of a live process. The caller owns it, or uses the result only to read what nobody writes.
    #[inline(always)]
    pub unsafe fn from_raw(header: NonNull<Header>) -> Self {
        Self(header)
    }

    /// Its header, which starts with a [`Link`].
    #[inline(always)]
    pub fn as_raw(&self) -> NonNull<Header> {
        self.0
    }

    #[inline(always)]
    fn header(&self) -> *mut Header {
        self.0.as_ptr()
    }

    #[inline(always)]
    pub fn pc(&self) -> *const Op {
        // SAFETY: we own the process.
        unsafe { (*self.header()).link.pc }
    }

    /// # Safety
    /// `pc` is in a unit that fits the frame, or the evaluator holds the frame that it does fit.
    #[inline(always)]
    pub unsafe fn set_pc(&mut self, pc: *const Op) {
        // SAFETY: we own the process.
        unsafe {
            #[cfg(feature = "loom")]
            (*self.header()).frame.with_mut(drop);
            (*self.header()).link.pc = pc;
        }
    }

    #[inline(always)]
    pub fn base(&self) -> *mut Value {
        // SAFETY: the registers follow the header in one allocation.
        unsafe { self.header().add(1).cast() }
    }

    #[inline(always)]
    pub fn capacity(&self) -> usize {
        // SAFETY: we own the process.
        unsafe { (*self.header()).capacity as usize }
    }

    #[inline(always)]
    fn state(&self) -> &AtomicU8 {
        // SAFETY: the process lives while we own it.
        unsafe { &(*self.header()).state }
    }

    #[inline(always)]
    pub fn load_state(&self, order: Ordering) -> u8 {
        self.state().load(order)
    }

    /// # Safety
    /// The caller holds the lock of the queue that it puts the process in, or has taken it from.
    #[inline(always)]
    pub unsafe fn store_state(&self, state: u8) {
        self.state().store(state, Relaxed);
    }

    #[inline]
    pub fn position(&self, program: &Program) -> Label {
        program.code().position(self.pc())
    }

    /// The instruction that runs next.
    #[inline]
    pub fn instr<'p>(&self, program: &'p Program) -> &'p Instr {
        program.code().instr(self.position(program))
    }

    /// The instruction that started this process.
    pub fn origin(&self, program: &Program) -> Option<Label> {
        // SAFETY: we own the process.
        let origin = unsafe { (*self.header()).origin };
        (!origin.is_null()).then(|| program.code().position(origin))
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
            unsafe { self.set_pc(program.code().at(action)) };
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
        self.view(program).peek(arg, program)
    }

    #[inline(always)]
    pub fn take(&mut self, arg: Arg, program: &Program, mode: impl Mode) -> Value {
        match arg {
            Arg::Move(reg) => self.registers_mut()[reg.index()].take(),
            _ => self.peek(arg, program).share(mode),
        }
    }

    #[inline(always)]
    pub fn flags(&self) -> Flags {
        // SAFETY: we own the process.
        unsafe { (*self.header()).flags }
    }

    /// # Panics
    /// If it would clear `SUSPENDED`, which only `clear_suspended` does, or claim summands for the process.
    #[inline(always)]
    pub fn set(&mut self, flag: Flags, on: bool) {
        assert!(!flag.any(if on { Flags::GATHERING.or(Flags::GATHERED) } else { Flags::SUSPENDED }));
        // SAFETY: we own the process.
        unsafe { (*self.header()).flags = self.flags().with(flag, on) };
    }

    /// Keeps it off the fast path until the scheduler has seen it.
    #[inline(always)]
    pub fn suspend(&mut self) {
        self.set(Flags::SUSPENDED, true);
    }

    /// Undoes `suspend`, unless it still has offers, calls in progress or a reply.
    #[inline(always)]
    pub fn clear_suspended(&mut self) {
        if self
            .cold()
            .is_none_or(|cold| cold.offers.is_empty() && cold.stack.is_none() && cold.extra.reply.is_none())
        {
            // SAFETY: we own the process.
            unsafe { (*self.header()).flags = self.flags().with(Flags::SUSPENDED, false) };
        }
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
    fn cold(&self) -> Option<&Cold> {
        // SAFETY: we own the process.
        unsafe { (*self.header()).cold.as_deref() }
    }

    #[inline]
    fn cold_mut(&mut self) -> &mut Cold {
        // SAFETY: we own the process.
        unsafe { (*self.header()).cold.get_or_insert_with(Cold::new) }
    }

    #[inline(always)]
    pub fn extra(&self) -> Option<&Extra> {
        self.cold().map(|cold| &cold.extra)
    }

    /// The extra state, made on first use.
    #[inline(always)]
    pub fn extra_mut(&mut self) -> &mut Extra {
        &mut self.cold_mut().extra
    }

    #[inline(always)]
    pub fn offer_count(&self) -> usize {
        self.cold().map_or(0, |cold| cold.offers.len())
    }

    /// # Safety
    /// The caller neither moves nor drops an offer that is in a queue, and leaves a process with offers suspended.
    #[inline(always)]
    pub unsafe fn offers_mut(&mut self) -> &mut OfferList {
        &mut self.cold_mut().offers
    }

    /// Its calls in progress, if it was set aside in a function.
    #[inline(always)]
    pub fn stack(&self) -> Option<&Stack> {
        self.cold()?.stack.as_deref()
    }

    /// # Safety
    /// Whenever the process is next used, its position fits the innermost frame, and it is suspended if it has calls.
    #[inline]
    pub unsafe fn stack_mut(&mut self) -> &mut Option<Box<Stack>> {
        &mut self.cold_mut().stack
    }

    pub fn view(&self, program: &Program) -> ProcessView<'_> {
        ProcessView { position: self.position(program), registers: self.registers() }
    }

    /// The report of `event`, raised where the process is.
    pub fn uncaught(&self, program: &Program, event: &Value) -> Uncaught {
        let calls = self.stack().into_iter().flat_map(|stack| stack.sites(program));
        program.uncaught(event, self.position(program), calls, self.origin(program))
    }

    /// Counts it at its position, with what it offers there. Each action that it has gathered counts as a process.
    pub fn count_in(&self, counts: &mut Counts, program: &Program, reporter: &dyn Reporter) {
        let own = Some(self.view(program)).filter(|_| !self.has_gathered() && self.stack().is_none());
        for view in self.gathered(program).chain(own) {
            let names = view.hash_names(&program.module);
            counts.add_offering(view.position, names, || reporter.offers(program, view));
        }
        // In the middle of a call the frame is not the one that the position belongs to.
        if self.stack().is_some() {
            counts.add(self.position(program));
        }
    }

    #[inline]
    pub fn is_cancelled(&self) -> bool {
        // Acquire: pairs with the swap in `WakeHandle::cancel`.
        self.state().load(Acquire) == CANCELLED
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.state().load(Relaxed), WAITING | QUEUED)
    }

    pub fn is_held(&self) -> bool {
        self.state().load(Relaxed) == HELD
    }

    /// Tells the collector whether a `;` holds this process back. A cancelled one stays so.
    fn set_held(&mut self, held: bool) {
        let (from, to) = if held { (RUNNING, HELD) } else { (HELD, RUNNING) };
        let _ = self.state().compare_exchange(from, to, Relaxed, Relaxed);
    }

    /// Cancels a process that we hold.
    pub fn cancel(&mut self) {
        self.state().store(CANCELLED, Relaxed);
    }

    /// Gives the process up to whoever claims it first, unless it has been cancelled.
    #[inline(always)]
    pub fn wait(mut self) -> Result<(), Self> {
        self.suspend();
        if !self.flags().any(Flags::SCOPED) {
            // Only a scope cancels. Release: as below.
            self.state().store(WAITING, Release);
            return Ok(());
        }
        // Release: pairs with `Process::claim` and `WakeHandle::cancel`, and hands over the frame.
        self.state().compare_exchange(RUNNING, WAITING, AcqRel, Acquire).map(drop).map_err(|_| self)
    }

    fn blank(capacity: u32) -> Header {
        Header {
            link: Link::UNLINKED,
            origin: ptr::null(),
            cold: None,
            capacity,
            state: AtomicU8::new(FREE),
            flags: Flags::NONE,
            children: 0,
            handles: tally::AtomicU8::new(0),
            #[cfg(feature = "loom")]
            frame: crate::sync::UnsafeCell::new(()),
        }
    }
}
