//! The steps that enter and leave units.
//!
//! Process instructions stand only in process units, which run with an empty stack. `Return` and the tail
//! calls stand only in function units, which do not.

use std::mem::MaybeUninit;

use pivm_bytecode::{Arg, Dst, Instr};

use super::cpu::{Cpu, Exit, Flow};
use super::frame::Frame;
use crate::process::{Call, Flags};
use crate::program::{Op, are_in_place, callee};
use crate::sync::Mode;
use crate::value::{Kind, Value};

steps! { |cpu|
    full Invoke: Instr::Call { dst, ref args, .. } => cpu.call::<M>(dst, cpu.direct(), args),
    full Apply: Instr::Apply { dst, callee, ref args } => cpu.call::<M>(dst, cpu.indirect(callee, Kind::Function, args)?, args),
    full TailCall: Instr::TailCall { ref args, .. } => cpu.tail_call::<M>(cpu.direct(), args),
    full TailApply: Instr::TailApply { callee, ref args } => cpu.tail_call::<M>(cpu.indirect(callee, Kind::Function, args)?, args),
    full BecomeInPlace: Instr::Become { ref args, .. } if are_in_place(args) => {
        cpu.burn()?;
        cpu.fit(cpu.direct().registers)?;
        Frame(cpu.frame.0.add(args.len())).clear::<M>(cpu.op().registers as usize - args.len());
        cpu.jump()
    },
    full Become1: Instr::Become { ref args, .. } if args.len() == 1 => cpu.become_with::<M, 1>(cpu.direct(), args),
    full Become2: Instr::Become { ref args, .. } if args.len() == 2 => cpu.become_with::<M, 2>(cpu.direct(), args),
    full Become3: Instr::Become { ref args, .. } if args.len() == 3 => cpu.become_with::<M, 3>(cpu.direct(), args),
    full Become4: Instr::Become { ref args, .. } if args.len() == 4 => cpu.become_with::<M, 4>(cpu.direct(), args),
    full Become: Instr::Become { ref args, .. } => cpu.become_process::<M>(cpu.direct(), args),
    full Run0: Instr::Run { callee, ref args } if args.is_empty() => {
        cpu.become_with::<M, 0>(cpu.indirect(callee, Kind::Process, args)?, args)
    },
    full Run1: Instr::Run { callee, ref args } if args.len() == 1 => {
        cpu.become_with::<M, 1>(cpu.indirect(callee, Kind::Process, args)?, args)
    },
    full Run: Instr::Run { callee, ref args } => cpu.become_process::<M>(cpu.indirect(callee, Kind::Process, args)?, args),
    full Return: Instr::Return { src } => {
        cpu.burn()?;
        cpu.pop_call::<M>(cpu.take::<M>(src))
    },
}

/// A unit to enter, which takes the closure's captures, if there is one, and then the arguments.
#[derive(Clone, Copy)]
struct Callee {
    start: *const Op,
    registers: usize,
    closure: Option<Arg>,
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    /// Requires an instruction that names a unit.
    #[inline(always)]
    unsafe fn direct(&self) -> Callee {
        // SAFETY: the `Cpu` is valid. The instruction names a unit.
        unsafe {
            let start = self.op().hint.target;
            Callee { start, registers: (*start).registers as usize, closure: None }
        }
    }

    #[inline(always)]
    unsafe fn indirect(&self, closure: Arg, kind: Kind, args: &[Arg]) -> Result<Callee, Exit> {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            let program = self.program();
            let unit = self.attempt(callee(program, self.peek(closure), kind, args.len()))?;
            Ok(Callee {
                start: program.code().at(unit.start),
                registers: unit.registers as usize,
                closure: Some(closure),
            })
        }
    }

    /// Puts the callee's parameters above the top of the stack, and returns them and their number.
    #[inline(always)]
    unsafe fn stage<M: Mode>(&mut self, callee: Callee, args: &[Arg]) -> Result<(Frame, usize), Exit> {
        // SAFETY: the `Cpu` is valid. The parameters fit the callee's registers, for which there is room.
        unsafe {
            let eval = self.eval();
            if !eval.stack.has_room(callee.registers) {
                let grown = eval.stack.grow(callee.registers, eval.context.control());
                if !eval.stack.is_empty() {
                    self.frame = eval.innermost();
                }
                self.attempt(grown)?;
            }
            let eval = self.eval();
            let staged = Frame(eval.stack.slots.as_mut_ptr().add(eval.stack.top));
            let closure = callee.closure.map(|closure| self.take::<M>(closure));
            let captures = closure.as_ref().map_or(&[][..], |closure| closure.fields());
            self.frame.pass::<M>(captures, args, eval.constants, staged);
            let count = captures.len() + args.len();
            if let Some(closure) = closure {
                closure.release(M::assume());
            }
            self.pc = callee.start;
            Ok((staged, count))
        }
    }

    #[inline(always)]
    unsafe fn call<M: Mode>(&mut self, dst: Dst, callee: Callee, args: &[Arg]) -> Flow {
        self.burn()?;
        let site = self.pc;
        // SAFETY: the `Cpu` is valid. `stage` makes room for one more call.
        unsafe {
            let (staged, _) = self.stage::<M>(callee, args)?;
            let depth = self.eval().stack.calls.len();
            if depth == 0 {
                self.eval().caller = self.frame;
            }
            self.frame = staged;
            let stack = &mut self.eval().stack;
            stack.calls.as_mut_ptr().add(depth).write(Call { site, dst, base: stack.top as u32 });
            stack.calls.set_len(depth + 1);
            stack.top += callee.registers;
        }
        Ok(())
    }

    /// Ends the innermost call, of which there must be one.
    #[inline(always)]
    pub(super) unsafe fn pop_call<M: Mode>(&mut self, result: Value) -> Flow {
        // SAFETY: the `Cpu` is valid. The caller's frame fits the instruction that made the call.
        unsafe {
            let eval = self.eval();
            let call = eval.stack.calls.pop().unwrap_unchecked();
            let size = std::mem::replace(&mut eval.stack.top, call.base as usize) - call.base as usize;
            self.frame.clear::<M>(size);
            (self.pc, self.frame) = (call.site, eval.innermost());
            self.finish::<M, false>(call.dst, result)
        }
    }

    #[inline(always)]
    unsafe fn tail_call<M: Mode>(&mut self, callee: Callee, args: &[Arg]) -> Flow {
        self.burn()?;
        // SAFETY: the `Cpu` is valid. There is room above the top, and so also above this frame's base.
        unsafe {
            let (staged, count) = self.stage::<M>(callee, args)?;
            let stack = &mut self.eval().stack;
            let base = stack.calls.last().unwrap_unchecked().base as usize;
            let size = std::mem::replace(&mut stack.top, base + callee.registers) - base;
            self.frame.replace::<M>(size, staged, count);
        }
        Ok(())
    }

    #[inline(always)]
    unsafe fn become_process<M: Mode>(&mut self, callee: Callee, args: &[Arg]) -> Flow {
        self.burn()?;
        // SAFETY: the `Cpu` is valid. The frame is made to fit the callee before that is entered.
        unsafe {
            self.fit(callee.registers)?;
            let size = self.op().registers as usize;
            let (staged, count) = self.stage::<M>(callee, args)?;
            self.frame.replace::<M>(size, staged, count);
        }
        Ok(())
    }

    /// As `become_process`, for so few `args` that they need no staging.
    #[inline(always)]
    unsafe fn become_with<M: Mode, const ARGS: usize>(&mut self, callee: Callee, args: &[Arg]) -> Flow {
        self.burn()?;
        // SAFETY: the `Cpu` is valid, and there are `ARGS` arguments. The frame is made to fit the callee, whose
        // parameters are the captures and those.
        unsafe {
            self.fit(callee.registers)?;
            let (frame, closure) = (self.frame, callee.closure.map(|closure| self.take::<M>(closure)));
            let mut values = [const { MaybeUninit::<Value>::uninit() }; ARGS];
            for (index, value) in values.iter_mut().enumerate() {
                value.write(self.take::<M>(*args.get_unchecked(index)));
            }
            frame.clear::<M>(self.op().registers as usize);
            let captures = closure.as_ref().map_or(0, |closure| closure.fields().len());
            if let Some(closure) = closure {
                closure.unpack(captures, M::assume(), |index, value| frame.0.add(index).write(value));
            }
            for (index, value) in values.iter_mut().enumerate() {
                frame.0.add(captures + index).write(value.assume_init_mut().take());
            }
            self.pc = callee.start;
        }
        Ok(())
    }

    /// Gives the process, which is in no call, a frame of at least this many `registers`.
    #[inline(always)]
    pub(super) unsafe fn fit(&mut self, registers: usize) -> Flow {
        // SAFETY: the `Cpu` is valid. A process outside any scope has no handles while it runs.
        unsafe {
            if registers > self.process().capacity() {
                let eval = self.eval();
                if self.process().flags().any(Flags::SCOPED) {
                    eval.needed = registers;
                    return Err(Exit::FrameTooSmall);
                }
                self.frame = Frame(eval.pool.move_to_larger(self.process(), registers).base());
                self.fuel -= registers as i64 / 8;
            }
        }
        Ok(())
    }
}
