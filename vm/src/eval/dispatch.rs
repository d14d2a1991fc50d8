//! Handlers: each instruction carries the address of one, chosen once for its operands.
//!
//! A handler ends by calling the next, with the machine's registers as arguments. An optimising build makes
//! that call a jump, so the registers stay in the processor's and each handler has a branch history of its
//! own. Nothing promises that, so a full handler looks at the native stack, and returns to [`Evaluator::run`]
//! if it has grown. A leaf one saves that time, and is used only if [this build](super::sibling) makes the jump.

use std::sync::Arc;

use pivm_bytecode::{Instr, Module, Verified};

use super::buffer::MeetBuffer;
use super::cpu::{Cpu, Exit, Flow};
use super::frame::Frame;
use super::gather::{Arrive, ChooseGathered};
use super::supervise::Supervise;
use super::{
    Evaluator, branch, buffer, call, catch, choice, collection, compute, fuse, gather, rendezvous, sibling,
    spawn,
};
use crate::jit::Jit;
use crate::program::{self, Code, Op, Program, Side};
use crate::sync::{Mode, Parallel, Solo};

pub(super) type Handler = unsafe fn(*const Op, Frame, *mut Evaluator, i64) -> Exit;

/// Threads the code of `module`.
pub fn load(module: Arc<Verified>, jit: Option<&Jit>) -> Program {
    let unshared = || module.code.iter().map(|_| Default::default()).collect();
    let profile = jit.map_or_else(unshared, |jit| jit.profile(&module));
    // SAFETY: each handler was selected for its instruction.
    let program =
        Program::new(unsafe { Code::new(module, profile, |module, at| best(module, at).map(erase)) });
    #[cfg(jit)]
    jit.into_iter().for_each(|jit| super::hot::patch_all(&program, jit));
    program
}

/// The handlers for the instruction at `position`, which may do those after it as well.
pub(super) fn best(module: &Module, position: usize) -> [Handler; 2] {
    fuse::fused(&module.code, position)
        .or_else(|| gather::fused(module, position))
        .or_else(|| catch::fused(module, position))
        .or_else(|| buffer::select(module, position))
        .unwrap_or_else(|| plain(&module.code[position]))
}

/// The handlers for `instr` alone.
pub(super) fn plain(instr: &Instr) -> [Handler; 2] {
    let tables = [
        compute::select::<()>,
        branch::select::<()>,
        collection::select::<()>,
        rendezvous::select::<()>,
        catch::select::<()>,
        choice::select::<()>,
        gather::select::<()>,
        call::select::<()>,
        spawn::select::<()>,
    ];
    tables.iter().find_map(|select| select(instr)).expect("each instruction has a handler")
}

pub(super) fn erase(handler: Handler) -> program::Handler {
    handler as *const ()
}

/// What one kind of instruction does.
pub(super) trait Step {
    /// Carries out the instruction at `cpu.pc` and moves on.
    ///
    /// A `LEAF` step calls nothing, so its handler saves no registers. Where it would have to, it changes
    /// nothing and exits with `Retry`, and the full step is run.
    ///
    /// # Safety
    /// The instruction is one that this step was selected for, `cpu` is valid, and `M` holds.
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow;
}

/// A function from steps to steps, for fusing them. `()` leaves it as it is.
pub(super) trait Wrap {
    type Of<S: Step>: Step;
}

impl Wrap for () {
    type Of<S: Step> = S;
}

/// # Safety
/// As for [`Step::step`].
#[inline(never)]
pub(super) unsafe fn handler<S: Step, M: Mode, const LEAF: bool>(
    pc: *const Op,
    frame: Frame,
    eval: *mut Evaluator,
    fuel: i64,
) -> Exit {
    let mut cpu = Cpu { pc, frame, eval, fuel };
    // SAFETY: a handler is only called for its own instruction, and each step leaves `cpu` fit for the next.
    unsafe {
        match S::step::<M, LEAF>(&mut cpu) {
            Ok(()) if LEAF || cpu.may_dispatch() => cpu.dispatch::<M>(),
            Ok(()) => cpu.save(Exit::Trampoline),
            Err(Exit::Retry) if LEAF => handler::<S, M, false>(pc, frame, eval, cpu.fuel),
            Err(Exit::Arrive) => handler::<Arrive, M, false>(cpu.pc, cpu.frame, eval, cpu.fuel),
            Err(Exit::Choose) => handler::<ChooseGathered, M, false>(cpu.pc, cpu.frame, eval, cpu.fuel),
            Err(Exit::Supervise) => handler::<Supervise, M, false>(cpu.pc, cpu.frame, eval, cpu.fuel),
            Err(Exit::Buffer(Side::Send)) if LEAF => {
                handler::<MeetBuffer<true>, M, true>(pc, frame, eval, fuel)
            }
            Err(Exit::Buffer(Side::Receive)) if LEAF => {
                handler::<MeetBuffer<false>, M, true>(pc, frame, eval, fuel)
            }
            Err(exit) => cpu.save(exit),
        }
    }
}

pub(super) fn handlers<S: Step, const LEAF: bool>() -> [Handler; 2] {
    if LEAF && sibling::calls_are_jumps() {
        [handler::<S, Parallel, LEAF>, handler::<S, Solo, LEAF>]
    } else {
        [handler::<S, Parallel, false>, handler::<S, Solo, false>]
    }
}

/// Defines `select`, which gives an instruction the handlers of the first row that fits it.
///
/// A row is `leaf` or `full` (see [`Step::step`]), a name for profiles, a pattern, and the step. Rows may
/// assume that the code is verified and that the frame fits the instruction's unit. They read every operand
/// before they write any register.
macro_rules! steps {
    (|$cpu:ident| $($speed:ident $name:ident: $pattern:pat $(if $guard:expr)? => $body:expr,)+) => {
        $(pub(super) struct $name;

        impl super::dispatch::Step for $name {
            #[inline(always)]
            #[allow(unused_variables, reason = "a pattern binds what its guard needs")]
            unsafe fn step<M: Mode, const LEAF: bool>($cpu: &mut Cpu) -> Flow {
                // SAFETY: `step` requires what a row may assume.
                unsafe {
                    match *$cpu.op().instr {
                        $pattern => $body,
                        _ => std::hint::unreachable_unchecked(),
                    }
                }
            }
        })+

        #[allow(unused_variables, reason = "a pattern binds what its step needs")]
        pub(super) fn select<W: super::dispatch::Wrap>(instr: &Instr) -> Option<[super::dispatch::Handler; 2]> {
            Some(match *instr {
                $($pattern $(if $guard)? => super::dispatch::handlers::<W::Of<$name>, { steps!(@$speed) }>(),)+
                _ => return None,
            })
        }
    };
    (@leaf) => { true };
    (@full) => { false };
}
