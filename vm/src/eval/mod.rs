//! The evaluator: runs a process up to its next offers.
//!
//! It also holds the fast path. When a process that is not tentative sends, receives, chooses, spawns or ends, the
//! evaluator does that itself and goes on with the next ready process. Everything else is a [`Stop`].
//!
//! Each action, call, return and loop burns fuel. Code cannot go round without one, so a slice always ends.
//!
//! The code is verified: every register, jump, table index and direct arity is in range for its unit. So handlers
//! check none of those.
#![allow(unsafe_code)]

#[macro_use]
mod dispatch;
mod branch;
mod buffer;
mod call;
mod catch;
mod choice;
mod collection;
mod compute;
mod cpu;
mod frame;
mod fuse;
mod gather;
#[cfg(jit)]
mod hot;
#[cfg(jit)]
mod native;
mod rendezvous;
mod sibling;
mod spawn;
mod supervise;

use std::mem;
use std::sync::Arc;

pub use dispatch::load;
use pivm_bytecode::Instr;

use self::cpu::{Cpu, Exit};
use self::frame::Frame;
use self::supervise::Supervision;
use crate::channel::Contention;
use crate::host::Context;
use crate::jit::Jit;
use crate::process::{ActionId, Arena, Flags, Link, Pool, Process, Ready, Stack, Summands, Timers};
use crate::program::Program;
use crate::scope::Forest;
use crate::sync::{Mode, Mutex};
use crate::value::heap::LocalCache;
use crate::value::{Abort, Value};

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
    pub contention: Contention,
    pub fuel: i64,
    /// More fuel, which only native code may burn. It gets through a slice sooner, and takes longer to stop.
    pub native_fuel: i64,
    /// The part of that which it must leave while another process is ready.
    pub lone_fuel: i64,
    /// Treat every process as scoped, so that the scheduler sees each step.
    pub single_step: bool,
    pub steps: u64,
    pub spawned: u64,
    /// The action that a choice drew before it was left to the scheduler. A second draw would make it uneven.
    pub drawn: Option<ActionId>,
    /// On under `single_step`, or if the running process is scoped or gathers.
    supervision: Supervision,
    /// Those of the running process while it gathers. Otherwise null.
    summands: *mut Summands,
    /// The offer that goes with `Exit::Buffer`.
    buffer: *mut Link,
    program: Arc<Program>,
    forest: Arc<Mutex<Forest>>,
    timers: Arc<Timers>,
    /// The program's, while `run` runs.
    constants: *const Value,
    /// This thread's, likewise.
    cache: LocalCache,
    stack: Stack,
    /// The frame of the process whose calls are on the stack.
    caller: Frame,
    /// Handlers return when the native stack has grown down to here.
    stack_floor: usize,
    /// What the handlers leave behind when they return.
    saved: mem::MaybeUninit<Cpu>,
    abort: Option<Abort>,
    needed: usize,
    #[cfg(jit)]
    jit: Option<Jit>,
    /// Made when it first comes to a unit that is patched.
    #[cfg(jit)]
    native: Option<Box<native::Native>>,
}

// SAFETY: between calls its stack is empty, it does not use `cache`, and its processes and free blocks belong to it
// alone.
unsafe impl Send for Evaluator {}

/// Bytes of the native stack that handlers may fill, if they fail to jump to each other.
const HANDLER_STACK: usize = 16 << 10;

impl Evaluator {
    pub fn new(
        context: Context,
        arena: Arc<Arena>,
        forest: Arc<Mutex<Forest>>,
        timers: Arc<Timers>,
        worker: u8,
        #[cfg_attr(not(jit), expect(unused_variables))] jit: Option<Jit>,
    ) -> Self {
        Self {
            constants: std::ptr::null(),
            cache: LocalCache::current(),
            program: context.program().clone(),
            buffer: std::ptr::null_mut(),
            forest,
            timers,
            context,
            pool: Pool::new(arena),
            ready: Ready::default(),
            stack: Stack::default(),
            contention: Contention { worker, migrations: 0 },
            fuel: 0,
            native_fuel: 0,
            lone_fuel: 0,
            single_step: false,
            supervision: Supervision::OFF,
            summands: std::ptr::null_mut(),
            steps: 0,
            spawned: 0,
            drawn: None,
            stack_floor: 0,
            saved: mem::MaybeUninit::uninit(),
            caller: Frame(std::ptr::null_mut()),
            abort: None,
            needed: 0,
            #[cfg(jit)]
            jit,
            #[cfg(jit)]
            native: None,
        }
    }

    /// Sets `process` aside, with the calls that it has in progress.
    fn set_aside(&mut self, mut process: Process) -> Process {
        if !self.stack.is_empty() {
            // SAFETY: these are its calls, and its position is in the innermost.
            unsafe { *process.stack_mut() = Some(Box::new(mem::take(&mut self.stack))) };
            process.suspend();
        } else if self.stack.bytes() > 1 << 20 {
            self.stack = Stack::default();
        }
        process
    }

    /// Runs `process`, and then ready ones.
    ///
    /// # Panics
    /// If it has offers to withdraw or belongs to another program, or this thread is not working for the run.
    #[inline]
    pub fn run<M: Mode>(&mut self, mut process: Process, _: M) -> Stop {
        assert!(self.stack.is_empty() && self.program.code().contains(process.pc()));
        if process.flags().any(Flags::SUSPENDED) {
            self.restore(&mut process);
        }
        (self.constants, self.cache) = (self.program.constants().as_ptr(), LocalCache::current());
        self.supervision =
            Supervision::new(self.single_step || process.flags().any(Flags::SCOPED.or(Flags::GATHERING)));
        self.summands = std::ptr::null_mut();
        if process.is_gathering() {
            // SAFETY: the steps that gather keep the invariants.
            self.summands = unsafe { process.summands_mut() };
        }
        self.caller = Frame(process.base());
        let (mut pc, mut frame) = (process.pc(), self.innermost());
        self.stack_floor = sibling::stack_pointer().unwrap_or(0).saturating_sub(HANDLER_STACK);
        #[cfg(jit)]
        self.native.iter_mut().for_each(|native| native.forget_stack());
        loop {
            // SAFETY: the stack holds exactly this process's calls, so the innermost frame fits `pc`, and `M` is
            // proved. A handler that returns has saved its registers.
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
                Exit::OutOfFuel | Exit::Trampoline => {
                    #[cfg(jit)]
                    self.sample(pc);
                    Stop::Preempted(self.set_aside(process))
                }
                Exit::SlowCall => Stop::SlowCall(self.set_aside(process)),
                Exit::Throttled => Stop::Throttled(process),
                Exit::FrameTooSmall => Stop::FrameTooSmall(process, self.needed),
                Exit::Aborted => {
                    Stop::Aborted(self.set_aside(process), self.abort.take().expect("a handler left it"))
                }
                _ => Stop::Instr(process),
            };
        }
    }

    /// Restores the calls of `process`, and the result of the host function that it waited for.
    #[cold]
    fn restore(&mut self, process: &mut Process) {
        assert!(process.offer_count() == 0);
        // SAFETY: the calls go back to the process when it is set aside.
        if let Some(stack) = unsafe { process.stack_mut() }.take() {
            self.stack = *stack;
        }
        if let Some(result) = process.extra_mut().reply.take() {
            let program = &self.program;
            let Instr::Extern { dst, .. } = *process.instr(program) else { panic!("a reply without a call") };
            process.advance(program);
            self.caller = Frame(process.base());
            // SAFETY: the innermost frame fits that instruction.
            unsafe { *self.innermost().slot(dst.index()) = result };
        }
        process.clear_suspended();
    }

    #[inline(always)]
    fn innermost(&mut self) -> Frame {
        match self.stack.calls.last() {
            Some(call) => Frame(self.stack.slots.as_mut_ptr().wrapping_add(call.base as usize)),
            None => self.caller,
        }
    }
}
