//! Unchecked access to the registers of a frame, for the evaluator.

use pivm_bytecode::{Arg, Dst, Reg};

use crate::sync::Mode;
use crate::value::Value;

/// The first register of a frame.
#[derive(Clone, Copy)]
pub(super) struct Frame(pub *mut Value);

/// # Safety
/// Every method requires a *valid frame*: it is alive and ours, the operands come from verified code that it
/// fits, `constants` is that code's table, no reference to a register outlives a write to it, and `M` holds.
impl Frame {
    #[inline(always)]
    pub unsafe fn slot<'a>(self, index: usize) -> &'a mut Value {
        // SAFETY: the frame is valid.
        unsafe { &mut *self.0.add(index) }
    }

    #[inline(always)]
    pub unsafe fn get<'a>(self, reg: Reg) -> &'a Value {
        // SAFETY: the frame is valid.
        unsafe { &*self.0.add(reg.index()) }
    }

    #[inline(always)]
    pub unsafe fn set<M: Mode>(self, dst: Dst, value: Value) {
        // SAFETY: the frame is valid.
        unsafe { self.slot(dst.index()).set(value, M::assume()) };
    }

    /// Looks at an argument without taking it.
    #[inline(always)]
    pub unsafe fn peek<'a>(self, arg: Arg, constants: *const Value) -> &'a Value {
        // SAFETY: the frame is valid.
        unsafe {
            match arg {
                Arg::Copy(reg) | Arg::Move(reg) => self.get(reg),
                Arg::Const(id) => &*constants.add(id.index()),
            }
        }
    }

    #[inline(always)]
    pub unsafe fn take<M: Mode>(self, arg: Arg, constants: *const Value) -> Value {
        // SAFETY: the frame is valid.
        unsafe {
            match arg {
                Arg::Move(reg) => self.slot(reg.index()).take(),
                _ => self.peek(arg, constants).share(M::assume()),
            }
        }
    }

    /// Fills the first registers of `fresh`, which hold immediate values, with `captures` and then `args`.
    #[inline(always)]
    pub unsafe fn pass<M: Mode>(
        self,
        captures: &[Value],
        args: &[Arg],
        constants: *const Value,
        fresh: Self,
    ) {
        // SAFETY: both frames are valid.
        unsafe {
            for (index, capture) in captures.iter().enumerate() {
                fresh.0.add(index).write(capture.share(M::assume()));
            }
            for (index, &arg) in args.iter().enumerate() {
                fresh.0.add(captures.len() + index).write(self.take::<M>(arg, constants));
            }
        }
    }

    /// Releases the first `count` registers.
    #[inline(always)]
    pub unsafe fn clear<M: Mode>(self, count: usize) {
        // SAFETY: the frame is valid.
        (0..count).for_each(|index| unsafe { self.slot(index).clear(M::assume()) });
    }

    /// Replaces the `size` registers of this frame with the `count` values at `staged`, which lies above
    /// it or elsewhere. That is a tail call.
    #[inline(always)]
    pub unsafe fn replace<M: Mode>(self, size: usize, staged: Self, count: usize) {
        // SAFETY: the frame is valid. Each register written is immediate: cleared, or already moved from.
        unsafe {
            self.clear::<M>(size);
            for index in 0..count {
                let value = staged.slot(index).take();
                self.0.add(index).write(value);
            }
        }
    }
}
