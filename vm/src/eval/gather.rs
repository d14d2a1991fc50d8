//! The steps that gather the summands of a general choice. `process/summands.rs` has the idea.
//!
//! A process that gathers is supervised. Where it would leave an action or its end to the scheduler, it [`Arrive`]s. Any
//! other instruction does go to the scheduler, which makes a process of each summand.

use std::{ptr, slice};

use pivm_bytecode::{Arg, Arm, Instr};

use super::choice::{ARMS, Gathered};
use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::Step;
use crate::process::Flags;
use crate::program::callee;
use crate::sync::Mode;
use crate::value::Kind;

steps! { |cpu|
    full Sum: Instr::Sum { ref summands } => {
        cpu.burn()?;
        if cpu.process().has_gathered() {
            return Err(Exit::Choose);
        }
        cpu.add_summands::<M>(summands)?;
        cpu.next_summand::<M>()
    },
}

/// The running summand is at an action, at a `Choose`, or at its end.
pub(super) struct Arrive;

impl Step for Arrive {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        // SAFETY: the `Cpu` is valid, and its process gathers. An arm is an action in this unit.
        unsafe {
            let (op, frame, summands) = (cpu.op(), cpu.frame, &mut *cpu.eval().summands);
            match *op.instr {
                Instr::End => frame.clear::<M>(op.registers as usize),
                Instr::Choose { ref arms } => {
                    let is_enabled = |arm: &Arm| arm.guard.map_or(Some(true), |it| frame.get(it).as_bool());
                    if arms.iter().any(|arm| is_enabled(arm).is_none()) {
                        return Err(Exit::Instr);
                    }
                    for arm in arms.iter().filter(|arm| is_enabled(arm) == Some(true)) {
                        summands.note(op.hint.target.add(arm.action.index()));
                    }
                    cpu.fuel -= arms.len() as i64 / 4;
                }
                _ => summands.note(op),
            }
            if !matches!(*op.instr, Instr::End) {
                summands.put_aside(slice::from_raw_parts_mut(frame.0, op.registers as usize));
            }
            cpu.fuel -= 1;
            cpu.next_summand::<M>()
        }
    }
}

/// The process has gathered, and is at its `Sum`.
pub(super) struct ChooseGathered;

impl Step for ChooseGathered {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        // SAFETY: the `Cpu` is valid, and its process has gathered.
        unsafe {
            cpu.check_admitted()?;
            let summands = ptr::from_mut(cpu.process().summands_mut());
            if (*summands).len() > ARMS { Err(Exit::Instr) } else { cpu.choose::<M>(Gathered(summands)) }
        }
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    /// Starts to gather, unless the process does already, and empties its frame.
    #[inline(always)]
    unsafe fn add_summands<M: Mode>(&mut self, summands: &[Arg]) -> Flow {
        // SAFETY: the `Cpu` is valid. `callee` checks each value.
        unsafe {
            let (program, mut process) = (self.program(), self.process());
            if !process.is_gathering() {
                self.check_admitted()?;
            }
            // Only the scheduler can move such a process, and then this instruction must still be to do.
            if process.flags().any(Flags::SCOPED) {
                let units = summands.iter().filter_map(|&it| callee(program, self.peek(it), Kind::Process, 0).ok());
                self.fit(units.map(|unit| unit.registers as usize).max().unwrap_or(0))?;
            }
            if !process.is_gathering() {
                (self.eval().summands, self.eval().supervised) = (process.begin_gathering(self.pc), true);
            }
            let closures = summands.iter().map(|&summand| {
                let unit = self.attempt(callee(program, self.peek(summand), Kind::Process, 0))?;
                Ok((self.take::<M>(summand), program.code().at(unit.start)))
            });
            (*self.eval().summands).add(closures)?;
            self.frame.clear::<M>(self.op().registers as usize);
        }
        Ok(())
    }

    /// Enters the next summand, or goes on to choose. Requires that the process gathers, and an empty frame.
    #[inline(always)]
    unsafe fn next_summand<M: Mode>(&mut self) -> Flow {
        // SAFETY: the `Cpu` is valid. A closure that lacks no argument has its unit's parameters, and is a record of
        // exactly those. A scoped process has been made to fit it.
        unsafe {
            let summands = &mut *self.eval().summands;
            let Some((closure, start)) = summands.next() else {
                let (eval, mut process) = (self.eval(), self.process());
                eval.supervised = eval.single_step || process.flags().any(Flags::SCOPED);
                (eval.summands, self.pc) = (ptr::null_mut(), process.end_gathering());
                return Err(Exit::Choose);
            };
            self.fit((*start).registers as usize)?;
            let (frame, count) = (self.frame, closure.fields().len());
            closure.unpack(count, M::assume(), |index, value| frame.0.add(index).write(value));
            self.pc = start;
        }
        Ok(())
    }
}
