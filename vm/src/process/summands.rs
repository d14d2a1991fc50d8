//! A general choice in one process.
//!
//! Most summands reach their first action without forking. The process *gathers* those: it runs one after the other in
//! its own frame, and puts the registers of each aside at its action. It then offers all the actions, as a flat choice
//! does, and takes back the registers of the one that is chosen.
//!
//! Invariants:
//! - The frame has run each summand, and frames only grow, so it fits them all.
//! - A process that is `GATHERED` stands at its `Sum`, and its own registers are immediate.
#![allow(unsafe_code)]

use std::ops::Range;
use std::slice;

use pivm_bytecode::Label;

use super::{Flags, Pool, Process};
use crate::program::{Op, ProcessView, Program};
use crate::sync::Mode;
use crate::value::{ChargedVec, Value, heap};

/// One of the actions that a process has on offer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ActionId {
    pub position: Label,
    /// Its index among the gathered actions, which can have one position. Otherwise 0.
    pub summand: u32,
}

/// A first action, and where the registers of its summand are kept. The arms of a `Choose` share theirs.
#[derive(Clone, Copy)]
struct Summand {
    action: *const Op,
    base: usize,
}

/// A summand that has yet to run.
struct Unstarted {
    start: *const Op,
    parameters: Range<usize>,
    /// How many parameters are still needed once it runs. The last summand of a `Sum` gives up those of them all, so
    /// that recursion which finds no action takes no space.
    needed: usize,
}

/// A process keeps this from one choice to the next, for its capacity.
pub struct Summands {
    /// The outermost `Sum`.
    site: *const Op,
    /// How many slices have ended during this gathering.
    slices: u32,
    /// The last runs next.
    unstarted: ChargedVec<Unstarted>,
    parameters: ChargedVec<Value>,
    arrived: ChargedVec<Summand>,
    registers: ChargedVec<Value>,
}

impl Summands {
    #[cold]
    fn new() -> Box<Self> {
        heap::charge(size_of::<Self>());
        let (unstarted, parameters, arrived, registers) = Default::default();
        Box::new(Self { site: Op::NOWHERE, slices: 0, unstarted, parameters, arrived, registers })
    }

    /// The bytes that it has room for, if it holds nothing.
    pub(super) fn spare_bytes(&self) -> Option<usize> {
        let is_empty = self.unstarted.is_empty() && self.arrived.is_empty() && self.values().next().is_none();
        is_empty.then(|| {
            self.unstarted.bytes() + self.parameters.bytes() + self.arrived.bytes() + self.registers.bytes()
        })
    }

    /// How many summands have yet to run.
    #[inline(always)]
    pub fn backlog(&self) -> usize {
        self.unstarted.len()
    }

    /// Adds a summand that has yet to run.
    ///
    /// # Safety
    /// `start` is that of a process unit that the frame fits, and these are its `parameters`.
    #[inline(always)]
    pub unsafe fn add(&mut self, start: *const Op, parameters: impl ExactSizeIterator<Item = Value>) {
        let base = self.parameters.len();
        let count = self.parameters.extend(parameters);
        self.unstarted.push(Unstarted { start, parameters: base..base + count, needed: usize::MAX });
    }

    /// Has those that were added since there was this `backlog` run in that order, and before the others.
    #[inline(always)]
    pub fn order(&mut self, backlog: usize) {
        let added = &mut self.unstarted[backlog..];
        let Some(base) = added.first().map(|first| first.parameters.start) else { return };
        added.reverse();
        added[0].needed = base;
    }

    /// Adds a summand that starts with `action`, and so need not run.
    ///
    /// # Safety
    /// The frame fits that action, and its unit has a register for each of the `parameters`.
    #[inline(always)]
    pub unsafe fn add_arrived(&mut self, action: *const Op, parameters: impl Iterator<Item = Value>) {
        // SAFETY: as this function requires. The registers follow, and there is room for them all.
        unsafe {
            let size = (*action).registers as usize;
            self.note(action);
            self.registers.extend_in_place(size, |registers| {
                let count = parameters.fold(0, |index, value| {
                    registers.add(index).write(value);
                    index + 1
                });
                // Volatile, so that a few stores do not become a call.
                (count..size).for_each(|index| registers.add(index).write_volatile(Value::UNIT));
            });
        }
    }

    /// Moves the parameters of the next summand to `frame`, and returns where it starts.
    ///
    /// # Safety
    /// `frame` is that of the process that has these summands, and is empty.
    #[inline(always)]
    pub unsafe fn start_next(&mut self, frame: *mut Value) -> Option<*const Op> {
        let Unstarted { start, parameters, needed } = self.unstarted.pop()?;
        // SAFETY: the range is within the list, and the frame fits the summand.
        unsafe {
            for (index, value) in self.parameters.get_unchecked_mut(parameters).iter_mut().enumerate() {
                frame.add(index).write(value.take());
            }
        }
        self.parameters.forget_from(needed);
        Some(start)
    }

    /// Notes an action of the summand that is running.
    ///
    /// # Safety
    /// It is an action that the frame fits, and `put_aside` follows.
    #[inline(always)]
    pub unsafe fn note(&mut self, action: *const Op) {
        self.arrived.push(Summand { action, base: self.registers.len() });
    }

    /// Takes all the `registers` of the unit that the summand has got to.
    #[inline(always)]
    pub fn put_aside(&mut self, registers: &mut [Value]) {
        self.registers.extend(registers.iter_mut().map(Value::take));
    }

    /// How many actions have been gathered.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.arrived.len()
    }

    /// A gathered action, and the first register of its summand.
    ///
    /// # Safety
    /// `index` is less than `len`.
    #[inline(always)]
    pub unsafe fn get(&mut self, index: usize) -> (*const Op, *mut Value) {
        // SAFETY: as this function requires. A summand's registers are within the list.
        unsafe {
            let Summand { action, base } = *self.arrived.get_unchecked(index);
            (action, self.registers.as_mut_ptr().add(base))
        }
    }

    fn view(&self, Summand { action, base }: Summand, program: &Program) -> ProcessView<'_> {
        // SAFETY: an action is an instruction of the program.
        let count = unsafe { (*action).registers } as usize;
        ProcessView { position: program.code().position(action), registers: &self.registers[base..][..count] }
    }

    /// Moves the registers of one summand to `frame`, and drops the others. Returns its action.
    ///
    /// # Safety
    /// `index` is less than `len`, and `frame` is that of a `GATHERED` process that has these summands.
    #[inline(always)]
    unsafe fn keep(&mut self, index: usize, frame: *mut Value, mode: impl Mode) -> *const Op {
        // SAFETY: the frame fits the summand, and is empty.
        unsafe {
            let (action, registers) = self.get(index);
            let registers = slice::from_raw_parts_mut(registers, (*action).registers as usize);
            registers.iter_mut().enumerate().for_each(|(index, value)| frame.add(index).write(value.take()));
            self.registers.clear_with(
                #[inline(always)]
                |value| value.release(mode),
            );
            self.arrived.clear();
            action
        }
    }

    /// Each gathered action, as the process that it would be.
    pub fn views<'a>(&'a self, program: &Program) -> impl Iterator<Item = ProcessView<'a>> {
        self.arrived.iter().map(|&summand| self.view(summand, program))
    }

    /// The summands that have yet to run, in order, each at its start and with only its parameters.
    fn unstarted<'a>(&'a self, program: &Program) -> impl Iterator<Item = ProcessView<'a>> {
        self.unstarted.iter().rev().map(|Unstarted { start, parameters, .. }| ProcessView {
            position: program.code().position(*start),
            registers: &self.parameters[parameters.clone()],
        })
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &Value> {
        self.registers.iter().chain(self.parameters.iter())
    }
}

impl Drop for Summands {
    fn drop(&mut self) {
        heap::refund(size_of::<Self>());
    }
}

impl Process {
    /// Its summands, made on first use.
    ///
    /// # Safety
    /// The caller keeps this module's invariants.
    #[inline(always)]
    pub unsafe fn summands_mut(&mut self) -> &mut Summands {
        self.cold_mut().summands.get_or_insert_with(Summands::new)
    }

    /// # Safety
    /// It is at the `Sum` `site`, and has no summands.
    #[inline(always)]
    pub unsafe fn begin_gathering(&mut self, site: *const Op) -> &mut Summands {
        // SAFETY: we own the process.
        unsafe {
            (*self.header()).flags = self.flags().or(Flags::GATHERING);
            let summands = self.summands_mut();
            (summands.site, summands.slices) = (site, 0);
            summands
        }
    }

    /// Returns the `Sum`.
    ///
    /// # Safety
    /// It is gathering, no summand is left to run, and its frame is empty. The caller takes it to the `Sum`.
    #[inline(always)]
    pub unsafe fn end_gathering(&mut self) -> *const Op {
        // SAFETY: we own the process.
        unsafe {
            (*self.header()).flags = self.flags().with(Flags::GATHERING, false).or(Flags::GATHERED);
            self.summands_mut().site
        }
    }

    #[inline(always)]
    pub(super) fn summands(&self) -> Option<&Summands> {
        self.cold()?.summands.as_deref()
    }

    #[inline(always)]
    pub fn is_gathering(&self) -> bool {
        self.flags().any(Flags::GATHERING)
    }

    #[inline(always)]
    pub fn has_gathered(&self) -> bool {
        self.flags().any(Flags::GATHERED)
    }

    /// Each action that it has gathered, as the process that it would be.
    pub fn gathered<'a>(&'a self, program: &Program) -> impl Iterator<Item = ProcessView<'a>> {
        self.summands().into_iter().flat_map(|summands| summands.views(program))
    }

    /// The process as it would be at `action`.
    pub fn view_at(&self, action: ActionId, program: &Program) -> ProcessView<'_> {
        match self.summands().filter(|_| self.has_gathered()) {
            Some(summands) => summands.view(summands.arrived[action.summand as usize], program),
            None => ProcessView { position: action.position, registers: self.registers() },
        }
    }

    /// Goes to one of the actions that it has on offer.
    #[inline]
    pub fn choose(&mut self, action: ActionId, program: &Program, mode: impl Mode) {
        if self.has_gathered() {
            self.keep_summand(action.summand, mode)
        } else {
            self.select(program, action.position)
        }
    }

    /// Becomes the summand of one gathered action, at that action. Does nothing unless it has gathered.
    #[inline(always)]
    pub fn keep_summand(&mut self, summand: u32, mode: impl Mode) {
        if !self.has_gathered() {
            return;
        }
        self.set(Flags::GATHERED, false);
        // SAFETY: it has gathered, and the index is checked. The frame fits the action's unit.
        unsafe {
            let (frame, summands) = (self.base(), self.summands_mut());
            assert!((summand as usize) < summands.len());
            let action = summands.keep(summand as usize, frame, mode);
            self.set_pc(action);
        }
    }

    /// Counts a slice that has ended while it gathers, and returns the count.
    pub fn count_slice(&mut self) -> u32 {
        // SAFETY: no invariant concerns the count.
        let summands = unsafe { self.summands_mut() };
        summands.slices += 1;
        summands.slices
    }
}

impl Pool {
    /// Ends the gathering of `process`, which goes on as the summand that it was running. Returns a process for each
    /// action that it has gathered, and then for each summand that it has not started.
    pub fn scatter(&mut self, process: &mut Process, program: &Program) -> Vec<Process> {
        process.set(Flags::GATHERING, false);
        let Some(summands) = process.cold_mut().summands.take() else { return Vec::new() };
        let start = |view: ProcessView<'_>| {
            let pc = program.code().at(view.position);
            // SAFETY: `pc` is in a process unit, and knows its size.
            let mut new = unsafe { self.allocate((*pc).registers as usize, pc, summands.site, Flags::NONE) };
            new.registers_mut()[..view.registers.len()].clone_from_slice(view.registers);
            new
        };
        summands.views(program).chain(summands.unstarted(program)).map(start).collect()
    }
}
