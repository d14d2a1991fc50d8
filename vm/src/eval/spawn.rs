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
        cpu.begin_action()?;
        cpu.eval().steps += 1;
        cpu.next()
    },
    full Spawn: Instr::Spawn { ref args, .. } => {
        cpu.burn()?;
        cpu.check_unsupervised().and(cpu.check_lacks(Flags::AWAITED.or(Flags::CATCHES)))?;
        let (eval, mut parent) = (cpu.eval(), cpu.process());
        let child = eval.child(cpu.pc, &parent);
        cpu.fuel -= i64::from(cpu.op().hint.child.1 / 8);
        cpu.frame.pass::<M>(&[], args, eval.constants, Frame(child.base()));
        cpu.next()?;
        if eval.ready.push_child(&mut parent, child) { Err(Exit::Throttled) } else { Ok(()) }
    },
    full Daemon: Instr::Daemon => {
        cpu.check_lacks(Flags::AWAITED.or(Flags::CATCHES).or(Flags::GATHERING))?;
        cpu.process().set(Flags::DAEMON, true);
        cpu.next()
    },
    full End: Instr::End => {
        cpu.burn()?;
        if cpu.eval().supervised {
            return Err(cpu.arrive_or(Exit::Instr));
        }
        cpu.check_lacks(Flags::AWAITED)?;
        cpu.eval().pool.free(cpu.process(), M::assume());
        cpu.switch()
    },
    leaf New: Instr::New { dst, name } => {
        cpu.check_immediate::<LEAF>(dst)?;
        let worker = cpu.eval().contention.worker;
        let channel = if LEAF { Value::try_channel(name, worker, cpu.eval().cache).ok_or(Exit::Retry)? } else { Value::channel(name, worker) };
        cpu.finish::<M, LEAF>(dst, channel)
    },
    full Wait: Instr::After { .. } | Instr::Choose { .. } => {
        cpu.burn()?;
        Err(cpu.arrive_or(Exit::Instr))
    },
    full Scheduled: Instr::Serve { .. } | Instr::Replicate { .. } | Instr::Then { .. } | Instr::Raise { .. } => {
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
    pub(super) unsafe fn child(&mut self, origin: *const Op, parent: &Process) -> Process {
        self.spawned += 1;
        // SAFETY: both name a process unit, whose start and size they have at hand.
        unsafe {
            let (distance, registers) = (*origin).hint.child;
            let start = origin.offset(distance as isize);
            self.pool.allocate(registers as usize, start, origin, parent.flags().and(Flags::DAEMON))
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

    /// Leaves it to the scheduler if the process has any of these `flags`.
    #[inline(always)]
    pub(super) unsafe fn check_lacks(&self, flags: Flags) -> Flow {
        // SAFETY: the `Cpu` is valid.
        if unsafe { self.process() }.flags().any(flags) { Err(Exit::Instr) } else { Ok(()) }
    }

    /// Goes on with the next ready process. The current one is no longer ours.
    #[inline(always)]
    pub(super) unsafe fn switch(&mut self) -> Flow {
        // SAFETY: the `Cpu` is valid. A process that is not suspended is in no call.
        let next = unsafe { self.eval() }.ready.pop().ok_or(Exit::NoWork)?;
        (self.pc, self.frame) = (next.pc(), Frame(next.base()));
        let is_special = next.flags().any(Flags::SCOPED.or(Flags::SUSPENDED).or(Flags::GATHERING));
        if is_special { Err(Exit::Resume) } else { Ok(()) }
    }
}
