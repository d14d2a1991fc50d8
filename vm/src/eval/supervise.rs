//! Which processes the evaluator may run by itself, and how it goes from one to the next.
//!
//! A plain process takes the leaf steps. A *supervised* one takes only full steps, and each of those first asks whether
//! it is *admitted*: neither tentative nor cancelled, in a run whose scheduler need not see every step.

use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::Step;
use super::frame::Frame;
use crate::process::{Flags, Process};
use crate::sync::Mode;

/// Whether the leaf steps must leave the running process alone. It is the fuel that they may not go below, so that one
/// comparison tests both.
#[derive(Clone, Copy)]
pub(super) struct Supervision(i64);

impl Supervision {
    pub const OFF: Self = Self(0);
    pub const ON: Self = Self(i64::MAX);

    #[inline(always)]
    pub fn new(is_on: bool) -> Self {
        if is_on { Self::ON } else { Self::OFF }
    }

    #[inline(always)]
    pub fn is_on(self) -> bool {
        self.0 != 0
    }

    #[inline(always)]
    pub fn fuel_floor(self) -> i64 {
        self.0
    }
}

/// Goes on with a process that [`Cpu::switch`] has refused, if all that it needs is supervision.
pub(super) struct Supervise;

impl Step for Supervise {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        // SAFETY: the `Cpu` is valid, but for the calls of a process that is suspended.
        unsafe {
            cpu.eval().supervision = Supervision::ON;
            let is_fit = cpu.check_lacks(Flags::SUSPENDED.or(Flags::GATHERING)).and(cpu.check_admitted());
            is_fit.map_err(|_| Exit::Resume)
        }
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    /// Burns the fuel for an action, and fails unless the evaluator may take it now.
    #[inline(always)]
    pub(super) unsafe fn begin_action(&mut self) -> Flow {
        self.burn()?;
        // SAFETY: the `Cpu` is valid.
        unsafe {
            if self.eval().supervision.is_on() && self.process().is_gathering() {
                Err(Exit::Arrive)
            } else {
                self.check_admitted()
            }
        }
    }

    /// `exit`, unless the process gathers, and so has come to the end of a summand's prefix.
    #[inline(always)]
    pub(super) unsafe fn arrive_or(&self, exit: Exit) -> Exit {
        // SAFETY: the `Cpu` is valid.
        if unsafe { self.eval() }.summands.is_null() { exit } else { Exit::Arrive }
    }

    /// Fails unless the evaluator may take this process's steps.
    #[inline(always)]
    pub(super) unsafe fn check_admitted(&self) -> Flow {
        // SAFETY: the `Cpu` is valid.
        let (eval, process) = unsafe { (self.eval(), self.process()) };
        let must_commit =
            || process.extra().is_none_or(|extra| !extra.is_committed()) || process.is_cancelled();
        if eval.supervision.is_on() && (eval.single_step || must_commit()) {
            Err(Exit::Instr)
        } else {
            Ok(())
        }
    }

    /// Leaves the instruction to the scheduler if the process has any of these `flags`.
    #[inline(always)]
    pub(super) unsafe fn check_lacks(&self, flags: Flags) -> Flow {
        // SAFETY: the `Cpu` is valid.
        if unsafe { self.process() }.flags().any(flags) { Err(Exit::Instr) } else { Ok(()) }
    }

    /// Goes on with the next ready process. The current one is no longer ours.
    #[inline(always)]
    pub(super) unsafe fn switch(&mut self) -> Flow {
        // SAFETY: the `Cpu` is valid.
        let next = unsafe { self.eval() }.ready.pop().ok_or(Exit::NoWork)?;
        self.resume(next)
    }

    /// Goes on with `next`. A process that is not suspended is in no call, so the `Cpu` stays valid.
    #[inline(always)]
    pub(super) fn resume(&mut self, next: Process) -> Flow {
        (self.pc, self.frame) = (next.pc(), Frame(next.base()));
        let is_special = next.flags().any(Flags::SCOPED.or(Flags::SUSPENDED).or(Flags::GATHERING));
        if is_special { Err(Exit::Supervise) } else { Ok(()) }
    }
}
