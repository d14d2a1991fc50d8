//! Threaded code: each instruction carries the address of its handler, chosen once for its operands.
//!
//! A handler ends by calling the next, with the machine's registers as arguments. An optimising build makes
//! that call a jump, so the registers stay in the processor's and each handler has a branch history of its
//! own. Nothing promises that, so a careful handler looks at the native stack, and returns to [`Evaluator::run`]
//! if it has grown. A quick one saves that time, and is used only if [this build](super::sibling) makes the jump.

use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;

use pivm_bytecode::{Arg, Dst, Instr, Label, UnitId, Verified};

use super::cpu::{Cpu, Exit, Flow};
use super::{Evaluator, act, branch, call, compute, fuse, meet, sibling};
use crate::raw::Role;
use crate::raw::frame::Frame;

use crate::sync::{Mode, Parallel, Solo};

pub(super) type Handler = unsafe fn(*const Op, Frame, *mut Evaluator, i64) -> Exit;

/// One instruction, in one cache line.
#[repr(C, align(64))]
pub(in crate::raw) struct Op {
    /// Indexed by `Mode::SOLO`.
    pub(super) handlers: [Handler; 2],
    /// A shallow copy: its lists belong to the module.
    pub instr: ManuallyDrop<Instr>,
    /// What it needs most from elsewhere, by its kind.
    pub(super) hint: Hint,
    pub role: Role,
    /// The registers of the unit that it starts.
    pub(super) registers: u32,
}

#[derive(Clone, Copy)]
pub(super) union Hint {
    /// Where a jump goes, where the unit that it names starts, or for a choice where the code starts.
    pub target: *const Op,
    /// The first value that a `Send` offers.
    pub first: Arg,
    /// The first register that a `Receive` fills.
    pub dst: Dst,
    /// 2⁶⁴ / divisor, rounded up.
    pub reciprocal: u64,
}

/// A module's code, threaded.
pub struct Code {
    ops: Box<[Op]>,
    module: Arc<Verified>,
}

// SAFETY: it is never written once it is made, and its pointers lead only into itself and its module.
unsafe impl Send for Code {}
// SAFETY: as for `Send`.
unsafe impl Sync for Code {}

impl Op {
    /// What an offer has for a position, so that the fast path sees at once that it is no plain waiter.
    pub const NOWHERE: *const Self = {
        const NOWHERE: &Op = &Op::bare(act::NOWHERE);
        NOWHERE
    };

    /// One with no operands, which is part of no module.
    pub(super) const fn bare(handler: Handler) -> Self {
        Self {
            handlers: [handler; 2],
            instr: ManuallyDrop::new(Instr::End),
            hint: Hint { reciprocal: 0 },
            role: Role::NONE,
            registers: 0,
        }
    }
}

impl Code {
    pub fn new(module: Arc<Verified>) -> Self {
        let mut ops = Box::<[Op]>::new_uninit_slice(module.code.len());
        let first = ops.as_mut_ptr().cast::<Op>();
        for (position, instr) in module.code.iter().enumerate() {
            let at = |label: Label| Hint { target: first.wrapping_add(label.index()) };
            let (mut hint, mut registers) = (Hint { reciprocal: 0 }, 0);
            instr.operands(|operand| match operand {
                pivm_bytecode::Operand::Label(&to) => hint = at(to),
                pivm_bytecode::Operand::Unit(unit) => {
                    let unit = &module.units[unit.index()];
                    (hint, registers) = (at(unit.start), unit.registers);
                }
                _ => {}
            });
            let role = Role::of(instr, &module).map_or(Role::NONE, |(_, role)| role);
            hint = match *instr {
                Instr::Send { ref message, .. } => message.first().map_or(hint, |&first| Hint { first }),
                Instr::Receive { ref into, .. } => into.first().map_or(hint, |&dst| Hint { dst }),
                Instr::DivInt { b: b @ 2.., .. } | Instr::RemInt { b: b @ 2.., .. } => {
                    Hint { reciprocal: u64::MAX / b as u64 + 1 }
                }
                Instr::Choose { .. } => at(Label(0)),
                _ => hint,
            };
            let tables = [
                compute::select::<()>,
                branch::select::<()>,
                meet::select::<()>,
                call::select::<()>,
                act::select::<()>,
            ];
            let handlers = fuse::fused(&module.code, position)
                .or_else(|| tables.iter().find_map(|select| select(instr)));
            let handlers = handlers.expect("each instruction has a handler");
            // SAFETY: the slice has a place for each instruction. The copy is never dropped or written, and
            // the module outlives it.
            unsafe {
                first.add(position).write(Op {
                    handlers,
                    instr: ptr::read(ptr::from_ref(instr).cast()),
                    hint,
                    role,
                    registers,
                })
            };
        }
        // SAFETY: the loop wrote every element.
        Self { ops: unsafe { ops.assume_init() }, module }
    }

    #[inline(always)]
    pub(in crate::raw) fn at(&self, position: Label) -> *const Op {
        assert!(position.index() < self.ops.len());
        self.ops.as_ptr().wrapping_add(position.index())
    }

    #[inline(always)]
    pub(in crate::raw) fn start(&self, unit: UnitId) -> *const Op {
        self.at(self.module.units[unit.index()].start)
    }

    #[inline(always)]
    pub(in crate::raw) fn position(&self, pc: *const Op) -> Label {
        Label(((pc.addr() - self.ops.as_ptr().addr()) / size_of::<Op>()) as u32)
    }
}

/// What one kind of instruction does.
pub(super) trait Step {
    /// Carries out the instruction at `cpu.pc` and moves on.
    ///
    /// If `LEAF` it calls nothing, so its handler saves no registers. Where it would have to, it changes
    /// nothing and exits with `Retry`, and is run again without `LEAF`.
    ///
    /// # Safety
    /// The instruction is one that this step was selected for, and `cpu` is as that type describes.
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow;
}

/// Makes a step of a step. `()` leaves it as it is.
pub(super) trait Wrap {
    type Of<S: Step>: Step;
}

impl Wrap for () {
    type Of<S: Step> = S;
}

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
/// A row is `quick` or `plain` (see [`Step::step`]), a name for profiles, a pattern, and the step. Rows may
/// assume that the code is verified and that the frame fits the instruction's unit. They read every operand
/// before they write any register.
macro_rules! steps {
    (|$cpu:ident| $($speed:ident $name:ident: $pattern:pat $(if $guard:expr)? => $body:expr,)+) => {
        $(pub(super) struct $name;

        impl super::code::Step for $name {
            #[inline(always)]
            #[allow(unused_variables, reason = "a pattern binds what its guard needs")]
            unsafe fn step<M: Mode, const LEAF: bool>($cpu: &mut Cpu) -> Flow {
                // SAFETY: the caller's promise, which is what a row may assume.
                unsafe {
                    match *$cpu.op().instr {
                        $pattern => $body,
                        _ => std::hint::unreachable_unchecked(),
                    }
                }
            }
        })+

        #[allow(unused_variables, reason = "a pattern binds what its step needs")]
        pub(super) fn select<W: super::code::Wrap>(instr: &Instr) -> Option<[super::code::Handler; 2]> {
            Some(match *instr {
                $($pattern $(if $guard)? => super::code::handlers::<W::Of<$name>, { steps!(@$speed) }>(),)+
                _ => return None,
            })
        }
    };
    (@leaf) => { true };
    (@full) => { false };
}
