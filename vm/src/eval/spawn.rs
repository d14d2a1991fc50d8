//! The steps that start and end processes, and those that are left to the scheduler.

use pivm_bytecode::Instr;

use super::Evaluator;
use super::cpu::{Cpu, Exit, Flow};
use super::frame::Frame;
use crate::process::{Flags, Process};
use crate::program::Op;
use crate::sync::Mode;
use crate::value::Value;

steps! { |cpu|
    full Tau: Instr::Tau => {
        cpu.burn().and(cpu.check_admitted())?;
        cpu.eval().steps += 1;
        cpu.next()
    },
    full Spawn: Instr::Spawn { ref args, .. } => {
        cpu.burn()?;
        cpu.check_unsupervised().and(cpu.check_unawaited())?;
        let (eval, mut parent) = (cpu.eval(), cpu.process());
        let child = eval.child(cpu.op(), &parent);
        cpu.fuel -= i64::from(cpu.op().registers / 8);
        cpu.frame.pass::<M>(&[], args, eval.constants, Frame(child.base()));
        cpu.next()?;
        if eval.ready.push_child(&mut parent, child) { Err(Exit::Throttled) } else { Ok(()) }
    },
    full Daemon: Instr::Daemon => {
        cpu.check_unawaited()?;
        cpu.process().set(Flags::DAEMON, true);
        cpu.next()
    },
    full End: Instr::End => {
        cpu.burn()?;
        cpu.check_unsupervised().and(cpu.check_unawaited())?;
        cpu.eval().pool.free(cpu.process(), M::assume());
        cpu.switch()
    },
    full New: Instr::New { dst, name } => cpu.finish::<M, false>(dst, Value::channel(name, cpu.eval().contention.worker)),
    full Scheduled: Instr::Serve { .. } | Instr::After { .. } | Instr::Choose { .. } | Instr::Sum { .. }
        | Instr::Replicate { .. } | Instr::Then { .. } | Instr::Try { .. } | Instr::Raise { .. } => {
        cpu.burn()?;
        Err(Exit::Instr)
    },
}

impl Evaluator {
    /// A process at the start of the unit that `origin` names. Its frame holds immediate values.
    ///
    /// # Safety
    /// `origin` is a `Spawn` or a `Serve`.
    #[inline(always)]
    pub(super) unsafe fn child(&mut self, origin: &Op, parent: &Process) -> Process {
        self.spawned += 1;
        // SAFETY: both name a process unit, whose start and size they have at hand.
        unsafe {
            self.pool.allocate(
                origin.registers as usize,
                origin.hint.target,
                origin,
                parent.flags().and(Flags::DAEMON),
            )
        }
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    /// Leaves the instruction to the scheduler if that must see this process.
    #[inline(always)]
    unsafe fn check_unsupervised(&self) -> Flow {
        // SAFETY: the `Cpu` is valid.
        if unsafe { self.eval() }.supervised { Err(Exit::Instr) } else { Ok(()) }
    }

    #[inline(always)]
    unsafe fn check_unawaited(&self) -> Flow {
        // SAFETY: the `Cpu` is valid.
        if unsafe { self.process() }.flags().any(Flags::AWAITED) { Err(Exit::Instr) } else { Ok(()) }
    }

    /// Goes on with the next ready process. The current one is no longer ours.
    #[inline(always)]
    pub(super) unsafe fn switch(&mut self) -> Flow {
        // SAFETY: the `Cpu` is valid. A process that is not suspended is in no call.
        let next = unsafe { self.eval() }.ready.pop().ok_or(Exit::NoWork)?;
        (self.pc, self.frame) = (next.pc(), Frame(next.base()));
        if next.flags().any(Flags::SCOPED.or(Flags::SUSPENDED)) { Err(Exit::Resume) } else { Ok(()) }
    }
}
