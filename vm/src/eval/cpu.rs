//! The evaluator's registers, and what all kinds of step do with them.

use std::ptr::NonNull;

use pivm_bytecode::{Arg, Dst, Reg};

use super::Evaluator;
use super::dispatch::Handler;
use super::frame::Frame;
use crate::process::{Header, Process};
use crate::program::{self, Op, Program, Side};
use crate::sync::Mode;
use crate::value::{Abort, Value};

/// Why a handler did not go on to the next. Most are as in [`Stop`](super::Stop).
#[derive(Clone, Copy)]
pub(super) enum Exit {
    /// Only to unwind the native stack.
    Trampoline,
    /// See [`Step::step`](super::dispatch::Step::step).
    Retry,
    /// To [`Arrive`](super::gather::Arrive), with nothing changed but the fuel.
    Arrive,
    /// To [`ChooseGathered`](super::gather::ChooseGathered).
    Choose,
    /// To [`Supervise`](super::supervise::Supervise).
    Supervise,
    /// To [`MeetBuffer`](super::buffer::MeetBuffer), from a leaf step that has only locked its channel.
    Buffer(Side),
    /// The fuel is gone. The instruction has burnt a unit, and done nothing else.
    OutOfFuel,
    NoWork,
    Throttled,
    SlowCall,
    Instr,
    Resume,
    FrameTooSmall,
    Aborted,
}

pub(super) type Flow = Result<(), Exit>;

/// A `Cpu` is *valid* if `eval` and the running process are ours alone, `eval`'s stack holds the calls of that
/// process, `frame` is its innermost, and `pc` is in a unit that the frame fits.
#[derive(Clone, Copy)]
pub(super) struct Cpu {
    pub pc: *const Op,
    pub frame: Frame,
    pub eval: *mut Evaluator,
    pub fuel: i64,
}

/// # Safety
/// Every unsafe method of `Cpu` requires that it is valid, that operands are those of its unit, and that `M` holds.
impl Cpu {
    #[inline(always)]
    pub unsafe fn dispatch<M: Mode>(self) -> Exit {
        // SAFETY: the `Cpu` is valid.
        unsafe { self.handler::<M>()(self.pc, self.frame, self.eval, self.fuel) }
    }

    #[inline(always)]
    pub unsafe fn handler<M: Mode>(&self) -> Handler {
        // SAFETY: the `Cpu` is valid. The code has only the evaluator's handlers.
        unsafe { std::mem::transmute::<program::Handler, Handler>(self.op().handler(M::SOLO)) }
    }

    /// Whether the native stack has room for the next handler, should its call not be a jump.
    #[inline(always)]
    pub unsafe fn may_dispatch(&self) -> bool {
        // SAFETY: the `Cpu` is valid.
        super::sibling::stack_pointer().is_some_and(|pointer| pointer > unsafe { (*self.eval).stack_floor })
    }

    #[inline(always)]
    pub unsafe fn save(self, exit: Exit) -> Exit {
        // SAFETY: the `Cpu` is valid.
        unsafe { self.eval().saved.write(self) };
        exit
    }

    #[inline(always)]
    pub unsafe fn op<'a>(&self) -> &'a Op {
        // SAFETY: the `Cpu` is valid.
        unsafe { &*self.pc }
    }

    /// The reference must not outlive the next call of this.
    #[inline(always)]
    pub unsafe fn eval<'a>(&self) -> &'a mut Evaluator {
        // SAFETY: the `Cpu` is valid.
        unsafe { &mut *self.eval }
    }

    #[inline(always)]
    pub unsafe fn program<'a>(&self) -> &'a Program {
        // SAFETY: the `Cpu` is valid. The evaluator keeps its program.
        unsafe { &*std::sync::Arc::as_ptr(&(*self.eval).program) }
    }

    /// The running process, if it is in no call.
    #[inline(always)]
    pub unsafe fn process(&self) -> Process {
        // SAFETY: the `Cpu` is valid. A process's registers follow its header.
        unsafe { Process::from_raw(NonNull::new_unchecked(self.frame.0.cast::<Header>().wrapping_sub(1))) }
    }

    /// The running process.
    pub unsafe fn owner(self) -> Process {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            Self { frame: if self.eval().stack.is_empty() { self.frame } else { self.eval().caller }, ..self }
                .process()
        }
    }

    #[inline(always)]
    pub fn next(&mut self) -> Flow {
        self.pc = self.pc.wrapping_add(1);
        Ok(())
    }

    /// For an instruction that has a label or a unit.
    #[inline(always)]
    pub unsafe fn jump(&mut self) -> Flow {
        // SAFETY: the `Cpu` is valid.
        self.pc = unsafe { self.op().hint.target };
        Ok(())
    }

    #[inline(always)]
    pub unsafe fn unless(&mut self, holds: bool) -> Flow {
        if holds {
            // An opaque statement keeps this a branch: as a conditional move, a wrong guess is found out later.
            std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
            return self.next();
        }
        // SAFETY: the `Cpu` is valid.
        unsafe { self.jump() }
    }

    #[inline(always)]
    pub fn burn(&mut self) -> Flow {
        self.fuel -= 1;
        if self.fuel < 0 { Err(Exit::OutOfFuel) } else { Ok(()) }
    }

    #[inline(always)]
    pub unsafe fn get<'a>(&self, reg: Reg) -> &'a Value {
        // SAFETY: the `Cpu` is valid.
        unsafe { self.frame.get(reg) }
    }

    #[inline(always)]
    pub unsafe fn peek<'a>(&self, arg: Arg) -> &'a Value {
        // SAFETY: the `Cpu` is valid.
        unsafe { self.frame.peek(arg, (*self.eval).constants) }
    }

    #[inline(always)]
    pub unsafe fn take<M: Mode>(&self, arg: Arg) -> Value {
        // SAFETY: the `Cpu` is valid.
        unsafe { self.frame.take::<M>(arg, (*self.eval).constants) }
    }

    /// Fails if a leaf step may not write `dst`, because it would have to release what is there.
    #[inline(always)]
    pub unsafe fn check_immediate<const LEAF: bool>(&self, dst: Dst) -> Flow {
        // SAFETY: the `Cpu` is valid.
        if LEAF && unsafe { self.get(Reg(dst.0)) }.is_counted() { Err(Exit::Retry) } else { Ok(()) }
    }

    /// Stores a result and moves on. A leaf step has checked that `dst` is immediate.
    #[inline(always)]
    pub unsafe fn finish<M: Mode, const LEAF: bool>(&mut self, dst: Dst, value: Value) -> Flow {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            if LEAF { self.frame.0.add(dst.index()).write(value) } else { self.frame.set::<M>(dst, value) }
        };
        self.next()
    }

    #[inline(always)]
    pub unsafe fn attempt<T>(&self, result: Result<T, Abort>) -> Result<T, Exit> {
        result.map_err(|abort| {
            // SAFETY: the `Cpu` is valid. The slot is empty, since `run` takes what is put there.
            unsafe { (&raw mut (*self.eval).abort).write(Some(abort)) };
            Exit::Aborted
        })
    }

    /// As `attempt`, for work that has been accounted for in the context.
    #[inline(always)]
    pub unsafe fn metered<T>(&mut self, result: Result<T, Abort>) -> Result<T, Exit> {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            self.fuel -= self.eval().context.take_cost();
            self.attempt(result)
        }
    }

    /// Takes `fast` if there is one. A full step falls back on `otherwise`.
    #[inline(always)]
    pub unsafe fn or_else<T, const LEAF: bool>(
        &self,
        fast: Option<T>,
        otherwise: impl FnOnce() -> Result<T, Abort>,
    ) -> Result<T, Exit> {
        match fast {
            Some(value) => Ok(value),
            None if LEAF => Err(Exit::Retry),
            // SAFETY: the `Cpu` is valid.
            None => unsafe { self.attempt(otherwise()) },
        }
    }
}
