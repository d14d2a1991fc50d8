//! The steps that start and end processes, and those that are left to the scheduler.

use std::sync::Arc;

use pivm_bytecode::Instr;

use super::Evaluator;
use super::cpu::{Cpu, Exit, Flow};
use super::frame::Frame;
use super::supervise::Supervision;
use crate::process::{Flags, Join, Member, Process};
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
        cpu.check_lacks(Flags::CATCHES.or(Flags::GATHERING)).and(cpu.check_admitted())?;
        let (eval, mut parent) = (cpu.eval(), cpu.process());
        let mut child = eval.child(cpu.pc, parent.flags());
        if parent.flags().any(Flags::SCOPED.or(Flags::AWAITED)) {
            eval.inherit(&mut child, parent.member(), parent.join());
        }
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
        if cpu.eval().supervision.is_on() {
            cpu.leave_scope()?;
        }
        cpu.check_lacks(Flags::AWAITED)?;
        cpu.eval().pool.free(cpu.process(), M::assume());
        cpu.switch()
    },
    leaf New: Instr::New { dst, name } => {
        cpu.check_immediate::<LEAF>(dst)?;
        let (worker, cache) = (cpu.eval().contention.worker, cpu.eval().cache);
        let channel = if LEAF { Value::try_channel(name, worker, cache) } else { Some(Value::channel(name, worker)) };
        cpu.finish::<M, LEAF>(dst, channel.ok_or(Exit::Retry)?)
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
    pub(super) unsafe fn child(&mut self, origin: *const Op, parent: Flags) -> Process {
        self.spawned += 1;
        // SAFETY: both name a process unit, whose start and size they have at hand.
        unsafe {
            let (distance, registers) = (*origin).hint.child;
            let start = origin.offset(distance as isize);
            self.pool.allocate(registers as usize, start, origin, parent.and(Flags::DAEMON))
        }
    }

    #[inline(never)]
    fn leave_scope(&mut self, process: &mut Process) -> bool {
        let mut forest = self.forest.lock();
        self.contention.take_over(&mut forest.worker);
        forest.try_remove(process)
    }

    /// Puts `child` in the scope of `sibling`, and has `join` wait for it.
    #[inline(never)]
    pub fn inherit(&mut self, child: &mut Process, sibling: Option<Member>, join: Option<&Arc<Join>>) {
        self.pool.equip(child);
        child.replace_join(join.cloned());
        if let Some(sibling) = sibling {
            let mut forest = self.forest.lock();
            self.contention.take_over(&mut forest.worker);
            forest.adopt(sibling.node, child);
        }
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    /// Takes a supervised process that is at its end out of its scope, unless more would follow from that.
    #[inline(always)]
    unsafe fn leave_scope(&self) -> Flow {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            let (eval, mut process) = (self.eval(), self.process());
            if process.is_gathering() {
                return Err(Exit::Arrive);
            }
            self.check_admitted().and(self.check_lacks(Flags::AWAITED))?;
            if !eval.leave_scope(&mut process) {
                return Err(Exit::Instr);
            }
            eval.supervision = Supervision::OFF;
        }
        Ok(())
    }
}
