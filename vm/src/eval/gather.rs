//! The steps that gather the summands of a general choice. `process/summands.rs` has the idea.
//!
//! A process that gathers is supervised. Where it would leave an action or its end to the scheduler, it [`Arrive`]s.
//! Any other instruction does go to the scheduler, which makes a process of each summand.

use std::{ptr, slice};

use hashbrown::HashSet;
use pivm_bytecode::{Arg, Arm, Instr, Module, Reg, UnitKind};

use super::choice::{ARMS, Gathered};
use super::compute::Closure;
use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::{Handler, Step, handlers};
use super::supervise::Supervision;
use crate::process::{Flags, Summands};
use crate::program::{Op, callee};
use crate::sync::Mode;
use crate::value::Kind;

steps! { |cpu|
    full Sum: Instr::Sum { ref summands } => {
        cpu.burn()?;
        if cpu.process().has_gathered() {
            return Err(Exit::Choose);
        }
        cpu.sum::<M>(summands)
    },
}

/// The handlers for the instruction at `position`, if it is the first `Closure` of those that a `Sum` then takes.
pub(super) fn fused(module: &Module, position: usize) -> Option<[Handler; 2]> {
    let is_closure = |instr: &Instr| matches!(instr, Instr::Closure { .. });
    if position.checked_sub(1).is_some_and(|before| is_closure(&module.code[before])) {
        return None;
    }
    let code = &module.code[position..];
    let count = code.iter().take_while(|instr| is_closure(instr)).count();
    let Instr::Sum { ref summands } = code[count] else { return None };
    let mut made = HashSet::new();
    let is_only_a_summand = |(instr, &summand): (&Instr, &Arg)| {
        let Instr::Closure { dst, unit, captures } = instr else { return false };
        let (unit, mut reads_another) = (&module.units[unit.index()], false);
        instr.reads(|reg| reads_another |= made.contains(&reg.0));
        let is_process = unit.kind == UnitKind::Process && unit.params as usize == captures.len();
        is_process && !reads_another && summand == Arg::Move(Reg(dst.0)) && made.insert(dst.0)
    };
    let is_sum = count > 0 && count == summands.len() && code.iter().zip(summands).all(is_only_a_summand);
    is_sum.then(handlers::<SumOfClosures, false>)
}

/// Those instructions as one. It makes no closures, and does not run a summand that starts with an action.
struct SumOfClosures;

impl Step for SumOfClosures {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        // SAFETY: the `Cpu` is valid, and `fused` has seen the instructions.
        unsafe {
            if cpu.fuel <= 0 || !cpu.process().is_gathering() && cpu.check_admitted().is_err() {
                return Closure::step::<M, false>(cpu);
            }
            let closure = |op: *const Op| match *(*op).instr {
                Instr::Closure { ref captures, .. } => {
                    Some((op.offset((*op).hint.closure.0 as isize), captures))
                }
                _ => None,
            };
            let (mut sum, mut largest) = (cpu.pc, 0);
            while let Some((start, _)) = closure(sum) {
                (sum, largest) = (sum.add(1), largest.max((*start).registers as usize));
            }
            let all = cpu.begin_sum(sum, largest)?;
            let (backlog, at) = (all.backlog(), *cpu);
            while let Some((start, captures)) = closure(cpu.pc) {
                let values = captures.iter().map(|&arg| at.take::<M>(arg));
                let is_action =
                    matches!(*(*start).instr, Instr::Send { .. } | Instr::Receive { .. } | Instr::Tau);
                // They arrive in the order of the source, which is that of a residual.
                if is_action && all.backlog() == backlog {
                    all.add_arrived(start, values);
                } else {
                    all.add(start, values);
                }
                (cpu.pc, cpu.fuel) = (cpu.pc.add(1), cpu.fuel - 1 - (captures.len() / 8) as i64);
            }
            cpu.end_sum::<M>(backlog)
        }
    }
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
            cpu.next_summand()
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
    #[inline(always)]
    unsafe fn sum<M: Mode>(&mut self, summands: &[Arg]) -> Flow {
        // SAFETY: the `Cpu` is valid. `callee` checks each value just before it is taken, and none is larger by then.
        unsafe {
            let program = self.program();
            let unit = |cpu: &Self, arg| callee(program, cpu.peek(arg), Kind::Process, 0);
            let largest = summands.iter().filter_map(|&arg| Some(unit(self, arg).ok()?.registers)).max();
            let all = self.begin_sum(self.pc, largest.unwrap_or(0) as usize)?;
            let backlog = all.backlog();
            for &summand in summands {
                let start = program.code().at(self.attempt(unit(self, summand))?.start);
                let closure = self.take::<M>(summand);
                all.add(start, closure.fields().iter().map(|value| value.share(M::assume())));
                closure.release(M::assume());
            }
            self.end_sum::<M>(backlog)
        }
    }

    /// Starts to gather at `sum`, unless the process does already, with room for summands of so many `registers`.
    #[inline(always)]
    unsafe fn begin_sum<'a>(&mut self, sum: *const Op, registers: usize) -> Result<&'a mut Summands, Exit> {
        // SAFETY: the `Cpu` is valid. The summands stay where they are, also if the process moves.
        unsafe {
            if self.process().is_gathering() {
                return self.fit(registers).map(|()| &mut *self.eval().summands);
            }
            self.check_admitted()?;
            self.fit(registers)?;
            let (eval, mut process) = (self.eval(), self.process());
            eval.pool.equip(&mut process);
            (eval.summands, eval.supervision) = (process.begin_gathering(sum), Supervision::ON);
            Ok(&mut *eval.summands)
        }
    }

    /// Goes on once the summands have been added to a `backlog` of so many.
    #[inline(always)]
    unsafe fn end_sum<M: Mode>(&mut self, backlog: usize) -> Flow {
        // SAFETY: the `Cpu` is valid, and its process gathers.
        unsafe {
            (*self.eval().summands).order(backlog);
            self.frame.clear::<M>(self.op().registers as usize);
            self.next_summand()
        }
    }

    /// Enters the next summand, or goes on to choose. Requires that the process gathers, and an empty frame.
    #[inline(always)]
    unsafe fn next_summand(&mut self) -> Flow {
        // SAFETY: the `Cpu` is valid, and `begin_sum` has made the frame fit each summand.
        unsafe {
            let Some(start) = (*self.eval().summands).start_next(self.frame.0) else {
                let (eval, mut process) = (self.eval(), self.process());
                eval.supervision = Supervision::new(eval.single_step || process.flags().any(Flags::SCOPED));
                (eval.summands, self.pc) = (ptr::null_mut(), process.end_gathering());
                return Err(Exit::Choose);
            };
            self.pc = start;
        }
        Ok(())
    }
}
