//! The evaluator: runs a process up to its next offers.
//!
//! It also holds the fast path. When a process outside any scope sends, receives, spawns or ends, the
//! evaluator does that itself and goes on with the next ready process. Everything else is a [`Stop`].
//!
//! Each action, call, return and loop burns fuel. Code cannot go round without one, so a slice always ends.

#[macro_use]
mod code;
mod act;
mod branch;
mod call;
mod compute;
mod cpu;
mod fuse;
mod meet;
mod sibling;

use std::mem;
use std::sync::Arc;

pub use code::Code;
pub(super) use code::Op;
use pivm_bytecode::{Instr, Label};

use self::cpu::{Cpu, Exit};
use super::channel::Contention;
use super::frame::Frame;
use super::pool::Pool;
use super::{Arena, Confined, Flags, Process, Ready, Stack};
use crate::abort::Abort;
use crate::context::Context;

use crate::sync::Mode;

/// Why the evaluator returned.
pub enum Stop {
    /// No process is ready.
    NoWork,
    /// The fuel or the time of the slice ran out.
    Preempted(Process),
    /// It has spawned more than is being run, and should let others go first.
    Throttled(Process),
    /// It is at a call that is likely to be slow, and the other work should be shared first.
    SlowCall(Process),
    /// The scheduler must carry out the instruction that this process is at.
    Instr(Process),
    /// This process is next, but the scheduler must see it first.
    Resume(Process),
    /// The process needs a frame of this many registers for the instruction that it is at.
    FrameTooSmall(Process, usize),
    Aborted(Process, Abort),
}

/// What one worker evaluates with.
pub struct Evaluator {
    pub context: Context,
    pub pool: Pool,
    pub ready: Ready,
    pub stack: Stack,
    pub contention: Contention,
    pub fuel: i64,
    /// Treat every process as scoped, so that the scheduler sees each step.
    pub single_step: bool,
    pub steps: u64,
    pub spawned: u64,
    /// The action that a choice drew before it was left to the scheduler. A second draw would make it uneven.
    pub drawn: Option<Label>,
    /// `watch`, or the running process is scoped. The evaluator itself never switches to one that is.
    supervised: bool,
    /// The program's, which `context` keeps alive.
    constants: *const Confined,
    /// The frame of the process whose calls are on the stack.
    caller: Frame,
    /// Handlers return when the native stack has grown down to here.
    stack_floor: usize,
    /// What the handlers leave behind when they return.
    saved: mem::MaybeUninit<Cpu>,
    abort: Option<Abort>,
    needed: usize,
}

// SAFETY: between calls its stack is empty, and its processes and free blocks belong to it alone.
unsafe impl Send for Evaluator {}

/// Bytes of the native stack that handlers may fill, if they fail to jump to each other.
const HANDLER_STACK: usize = 16 << 10;

impl Evaluator {
    pub fn new(context: Context, arena: Arc<Arena>, worker: u8) -> Self {
        Self {
            constants: context.program.constants.as_ptr(),
            context,
            pool: Pool::new(arena),
            ready: Ready::default(),
            stack: Stack::default(),
            contention: Contention { worker, migrations: 0 },
            fuel: 0,
            single_step: false,
            supervised: false,
            steps: 0,
            spawned: 0,
            drawn: None,
            stack_floor: 0,
            saved: mem::MaybeUninit::uninit(),
            caller: Frame(std::ptr::null_mut()),
            abort: None,
            needed: 0,
        }
    }

    /// Sets `process` aside, with the calls that it has in progress.
    pub fn suspend(&mut self, process: &mut Process) {
        if !self.stack.is_empty() {
            process.extra_mut().stack = Some(Box::new(mem::take(&mut self.stack)));
            process.set(Flags::SUSPENDED, true);
        } else if self.stack.bytes() > 1 << 20 {
            self.stack = Stack::default();
        }
    }

    /// Runs `process`, and then ready ones. If it was in the middle of a call, it must come from `suspend`.
    #[inline]
    pub fn run<M: Mode>(&mut self, mut process: Process) -> Stop {
        assert!(self.stack.is_empty());
        if process.extra().is_some_and(|extra| extra.stack.is_some() || extra.reply.is_some()) {
            self.restore(&mut process);
        }
        self.supervised = self.single_step || process.flags().any(Flags::SCOPED);
        self.caller = Frame(process.base());
        let (mut pc, mut frame) = (process.pc(), self.innermost());
        self.stack_floor = sibling::stack_pointer().unwrap_or(0).saturating_sub(HANDLER_STACK);
        loop {
            // SAFETY: the stack holds exactly this process's calls, so the innermost frame fits `pc`.
            // A handler that returns has saved its registers.
            let (exit, cpu) = unsafe {
                let exit = Cpu { pc, frame, fuel: self.fuel, eval: self }.dispatch::<M>();
                (exit, self.saved.assume_init())
            };
            (pc, frame) = (cpu.pc, cpu.frame);
            // SAFETY: as above.
            process = unsafe { cpu.owner() };
            self.fuel = cpu.fuel;
            match exit {
                Exit::Trampoline if !self.context.stopwatch.is_overdue() => continue,
                Exit::NoWork => return Stop::NoWork,
                Exit::Resume => return Stop::Resume(process),
                // SAFETY: `pc` is where this process has got to.
                _ => unsafe { process.set_pc(pc) },
            }
            return match exit {
                Exit::OutOfFuel | Exit::Trampoline => Stop::Preempted(process),
                Exit::SlowCall => Stop::SlowCall(process),
                Exit::Throttled => Stop::Throttled(process),
                Exit::FrameTooSmall => Stop::FrameTooSmall(process, self.needed),
                Exit::Aborted => Stop::Aborted(process, self.abort.take().expect("a handler left it")),
                _ => Stop::Instr(process),
            };
        }
    }

    /// Takes up the calls of `process`, and the result of the host function that it waited for.
    #[cold]
    fn restore(&mut self, process: &mut Process) {
        if let Some(stack) = process.extra_mut().stack.take() {
            self.stack = *stack;
        }
        if let Some(result) = process.extra_mut().reply.take() {
            let program = &self.context.program;
            let Instr::Extern { dst, .. } = *process.instr(program) else { panic!("a reply without a call") };
            process.advance(program);
            self.caller = Frame(process.base());
            // SAFETY: the innermost frame fits that instruction.
            unsafe { *self.innermost().slot(dst.index()) = result };
        }
    }

    #[inline(always)]
    fn innermost(&mut self) -> Frame {
        match self.stack.calls.last() {
            Some(call) => Frame(self.stack.slots.as_mut_ptr().wrapping_add(call.base as usize)),
            None => self.caller,
        }
    }
}
