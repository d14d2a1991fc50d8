//! The steps that start and end processes, and those that are left to the scheduler.

use std::sync::Arc;

use pivm_bytecode::Instr;

use super::Evaluator;
use super::Supervision;
use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::Step;
use super::frame::Frame;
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

    /// Puts `child` in the scope of a committed `sibling`, and has `join` wait for it.
    #[inline(never)]
    pub(super) fn inherit(&mut self, child: &mut Process, sibling: Option<Member>, join: Option<&Arc<Join>>) {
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
