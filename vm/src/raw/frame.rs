//! Unchecked access to the registers of a frame, for the evaluator.

use pivm_bytecode::{Arg, Dst, Reg};

use super::{Confined, Value};
use crate::sync::Mode;

/// The first register of a frame.
///
/// # Safety
/// Every method asks the same: the frame is alive and ours, the operands come from verified code that
/// the frame fits, `constants` is that code's table, and no reference to a register outlives a write to it.
#[derive(Clone, Copy)]
pub(super) struct Frame(pub *mut Value);

impl Frame {
    #[inline(always)]
    pub unsafe fn slot<'a>(self, index: usize) -> &'a mut Value {
        // SAFETY: the caller's promise.
        unsafe { &mut *self.0.add(index) }
    }

    #[inline(always)]
    pub unsafe fn get<'a>(self, reg: Reg) -> &'a Value {
        // SAFETY: the caller's promise.
        unsafe { &*self.0.add(reg.index()) }
    }

    #[inline(always)]
    pub unsafe fn set<M: Mode>(self, dst: Dst, value: Value) {
        // SAFETY: the caller's promise.
        unsafe { self.slot(dst.index()).set::<M>(value) };
    }

    /// Looks at an argument without taking it.
    #[inline(always)]
    pub unsafe fn peek<'a>(self, arg: Arg, constants: *const Confined) -> &'a Value {
        // SAFETY: the caller's promise.
        unsafe {
            match arg {
                Arg::Copy(reg) | Arg::Move(reg) => self.get(reg),
                Arg::Const(id) => &(*constants.add(id.index())).0,
            }
        }
    }

    #[inline(always)]
    pub unsafe fn take<M: Mode>(self, arg: Arg, constants: *const Confined) -> Value {
        // SAFETY: the caller's promise.
        unsafe {
            match arg {
                Arg::Move(reg) => self.slot(reg.index()).take(),
                _ => self.peek(arg, constants).share::<M>(),
            }
        }
    }

    /// Fills the first registers of `fresh`, which hold plain values, with `captures` and then `args`.
    #[inline(always)]
    pub unsafe fn pass<M: Mode>(
        self,
        captures: &[Value],
        args: &[Arg],
        constants: *const Confined,
        fresh: Self,
    ) {
        // SAFETY: the caller's promise, for both frames.
        unsafe {
            for (index, capture) in captures.iter().enumerate() {
                fresh.0.add(index).write(capture.share::<M>());
            }
            for (index, &arg) in args.iter().enumerate() {
                fresh.0.add(captures.len() + index).write(self.take::<M>(arg, constants));
            }
        }
    }

    /// Lets go of the first `count` registers.
    #[inline(always)]
    pub unsafe fn clear<M: Mode>(self, count: usize) {
        // SAFETY: the caller's promise.
        (0..count).for_each(|index| unsafe { self.slot(index).clear::<M>() });
    }

    /// Replaces the `size` registers of this frame with the `count` values at `staged`, which lies above
    /// it or elsewhere. That is a tail call.
    #[inline(always)]
    pub unsafe fn replace<M: Mode>(self, size: usize, staged: Self, count: usize) {
        // SAFETY: the caller's promise. Each register written is plain: cleared, or already moved from.
        unsafe {
            self.clear::<M>(size);
            for index in 0..count {
                let value = staged.slot(index).take();
                self.0.add(index).write(value);
            }
        }
    }
}
