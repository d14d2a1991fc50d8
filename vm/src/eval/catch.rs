//! The steps that enter a private `try`. `process/tries.rs` has the idea.

use pivm_bytecode::{Arg, Instr, Module, Reg, UnitId, UnitKind};

use super::compute::Closure;
use super::cpu::{Cpu, Flow};
use super::dispatch::{Handler, Step, handlers};
use crate::process::Flags;
use crate::program::callee;
use crate::sync::Mode;
use crate::value::{Kind, Value};

steps! { |cpu|
    full Try: Instr::Try { handler, .. } => {
        cpu.burn().and(cpu.check_private())?;
        cpu.attempt(callee(cpu.program(), cpu.peek(handler), Kind::Process, 1))?;
        let handler = cpu.take::<M>(handler);
        cpu.enter_try(UnitId(handler.id()), handler.fields().iter().map(|value| value.share(M::assume())));
        handler.release(M::assume());
        cpu.next()
    },
}

/// The handlers for the instruction at `position`, if it makes the handler that the next one, a `Try`, takes.
pub(super) fn fused(module: &Module, position: usize) -> Option<[Handler; 2]> {
    let [Instr::Closure { dst, unit, ref captures }, Instr::Try { handler, .. }, ..] =
        module.code[position..]
    else {
        return None;
    };
    let unit = &module.units[unit.index()];
    let is_handler = unit.kind == UnitKind::Process && unit.params as usize == captures.len() + 1;
    (is_handler && handler == Arg::Move(Reg(dst.0))).then(handlers::<TryWithClosure, false>)
}

/// Those two as one, with no closure.
struct TryWithClosure;

impl Step for TryWithClosure {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        // SAFETY: the `Cpu` is valid, and `fused` has seen both instructions.
        unsafe {
            let Instr::Closure { dst, unit, ref captures } = *cpu.op().instr else {
                std::hint::unreachable_unchecked()
            };
            if cpu.fuel <= 0 || cpu.check_private().is_err() {
                return Closure::step::<M, false>(cpu);
            }
            (cpu.pc, cpu.fuel) = (cpu.pc.add(1), cpu.fuel - 1 - (captures.len() / 8) as i64);
            cpu.enter_try(unit, captures.iter().map(|&arg| cpu.take::<M>(arg)));
            cpu.frame.slot(dst.index()).clear(M::assume());
            cpu.next()
        }
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`], whose process is in no call.
impl Cpu {
    /// Fails if the `try` must be in the forest from the start.
    #[inline(always)]
    unsafe fn check_private(&self) -> Flow {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            if self.eval().supervision.is_on() {
                self.check_lacks(Flags::GATHERING).and(self.check_admitted())
            } else {
                Ok(())
            }
        }
    }

    /// Requires that it is at a `Try`.
    #[inline(always)]
    unsafe fn enter_try(&self, handler: UnitId, captures: impl ExactSizeIterator<Item = Value>) {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            let mut process = self.process();
            self.eval().pool.equip(&mut process);
            process.push_try(self.program().code().position(self.pc), handler, captures);
        }
    }
}
