//! Common runs of instructions in one handler: a remainder and its test, the end of a loop with the
//! test at its start, and a loop that reverses a list. Each instruction keeps its own handler too, for jumps to it and
//! for its rare cases.

use std::marker::PhantomData;

use pivm_bytecode::{Arg, Instr, Reg};

use super::branch::select;
use super::compute::{
    Decrement, DropOne, Increment, Loop, Mask, RemSmall, Remainder, Unpack2, is_power_of_two, is_small,
};
use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::{Handler, Step, Wrap, handlers};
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
        (&Instr::Drop { registers }, Some(Instr::Loop { to })) if registers.count == 1 => {
            let end = || handlers::<Then<DropOne, Loop>, true>();
            select::<After<DropOne, After<Loop>>>(&code[to.index()]).or_else(|| Some(end()))
        }
        (Instr::Unpack { .. }, _) if is_reversal(code, position) => Some(handlers::<Reverse, false>()),
        (&Instr::RemInt { b, .. }, Some(next)) if is_power_of_two(b) => select::<After<Mask>>(next),
        (&Instr::RemInt { b, .. }, Some(next)) if is_small(b) => select::<After<RemSmall>>(next),
        (Instr::Rem { .. }, Some(next)) => select::<After<Remainder>>(next),
        _ => None,
    }
}

/// Whether the `Unpack` at `position` is that of
/// `onto(xs, done) = match xs { [] => …, [x, ..xs] => onto(xs, [x, ..done]) }`.
pub(super) fn is_reversal(code: &[Instr], position: usize) -> bool {
    let Some(start) = position.checked_sub(3) else { return false };
    let [
        Instr::UnlessEmpty { src: list, to: more },
        _,
        Instr::IfEmpty { src: again, .. },
        Instr::Unpack { src, ref into },
        Instr::Prepend { dst: done, ref items, rest },
        Instr::Loop { to },
        ..,
    ] = code[start..]
    else {
        return false;
    };
    let ([head, tail], [Arg::Move(item)]) = (&into[..], &items[..]) else { return false };
    let takes_apart = (again, src, tail.0) == (list, Arg::Move(list), list.0) && head.0 != list.0;
    let builds = item.0 == head.0 && rest == Arg::Move(Reg(done.0)) && done.0 != list.0 && done.0 != head.0;
    takes_apart && builds && (to.index(), more.index()) == (start, start + 2)
}

/// Takes as many turns of that loop as it can by moving cells, and then the `Unpack` of the next.
struct Reverse;

impl Step for Reverse {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        /// That of `Prepend` and `Loop`.
        const FUEL_PER_TURN: i64 = 2;
        // SAFETY: `is_reversal` has seen both instructions, and that the registers differ.
        unsafe {
            let (&Instr::Unpack { src: Arg::Move(list), .. }, &Instr::Prepend { dst: done, .. }) =
                (&*cpu.op().instr, &*(*cpu.pc.add(1)).instr)
            else {
                std::hint::unreachable_unchecked()
            };
            let (list, done) = (cpu.frame.slot(list.index()), cpu.frame.slot(done.index()));
            cpu.fuel -= FUEL_PER_TURN * list.relink(done, (cpu.fuel.max(0) / FUEL_PER_TURN) as usize) as i64;
            Unpack2::step::<M, false>(cpu)
        }
    }
}
