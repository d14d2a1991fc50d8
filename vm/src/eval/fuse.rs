//! Common runs of instructions in one handler: a remainder and its test, and the end of a loop with the
//! test at its start. Each instruction keeps its own handler too, for jumps to it and for its rare cases.

use std::marker::PhantomData;

use pivm_bytecode::Instr;

use super::branch::select;
use super::compute::{Decrement, Increment, Loop, Mask, RemSmall, Remainder, is_power_of_two, is_small};
use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::{Handler, Step, Wrap};
use crate::sync::Mode;

/// `A`, and then `B` at the one place where `A` can go.
pub(super) struct Then<A, B>(PhantomData<(A, B)>);

impl<A: Step, B: Step> Step for Then<A, B> {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        // SAFETY: `fused` has seen both instructions.
        unsafe {
            A::step::<M, LEAF>(cpu)?;
            match if LEAF { B::step::<M, true>(cpu) } else { Ok(()) } {
                // `B` has changed nothing, and its own handler is next.
                Err(Exit::Retry) => Ok(()),
                flow => flow,
            }
        }
    }
}

/// Puts `A` before whatever `W` makes of a step.
struct After<A, W = ()>(PhantomData<(A, W)>);

impl<A: Step, W: Wrap> Wrap for After<A, W> {
    type Of<S: Step> = Then<A, W::Of<S>>;
}

/// The handlers for a run that starts at `position`.
pub(super) fn fused(code: &[Instr], position: usize) -> Option<[Handler; 2]> {
    match (&code[position], code.get(position + 1)) {
        (Instr::Loop { to }, _) => select::<After<Loop>>(&code[to.index()]),
        (&Instr::AddInt { dst, a, .. }, Some(Instr::Loop { to })) if dst.0 == a.0 => {
            select::<After<Increment, After<Loop>>>(&code[to.index()])
        }
        (&Instr::SubInt { dst, a, .. }, Some(Instr::Loop { to })) if dst.0 == a.0 => {
            select::<After<Decrement, After<Loop>>>(&code[to.index()])
        }
        (&Instr::RemInt { b, .. }, Some(next)) if is_power_of_two(b) => select::<After<Mask>>(next),
        (&Instr::RemInt { b, .. }, Some(next)) if is_small(b) => select::<After<RemSmall>>(next),
        (Instr::Rem { .. }, Some(next)) => select::<After<Remainder>>(next),
        _ => None,
    }
}
