//! The stack of function calls.
//!
//! A function cannot communicate, so most calls finish within a time slice and one stack serves a whole
//! worker. A process that is stopped in the middle of a call takes the stack with it.
//!
//! Slots above `top` hold plain values, so a new frame needs no clearing.

use pivm_bytecode::{Dst, Label};

use super::eval::Op;
use super::{Value, heap};
use crate::abort::Abort;
use crate::control::Control;
use crate::limits::MAX_STACK_BYTES;
use crate::program::Program;

#[derive(Default)]
pub struct Stack {
    pub(super) slots: Vec<Value>,
    pub(super) calls: Vec<Call>,
    /// The end of the innermost frame.
    pub(super) top: usize,
}

#[derive(Clone)]
pub(super) struct Call {
    /// The calling instruction.
    pub site: *const Op,
    /// Where the caller wants the result.
    pub dst: Dst,
    /// The start of the callee's frame.
    pub base: u32,
}

impl Stack {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    /// The registers of every frame.
    pub fn values(&self) -> &[Value] {
        &self.slots[..self.top]
    }

    pub fn values_mut(&mut self) -> &mut [Value] {
        &mut self.slots[..self.top]
    }

    /// Where each call in progress was made, innermost first.
    pub fn sites(&self, program: &Program) -> impl Iterator<Item = Label> {
        self.calls.iter().rev().map(|call| program.code.position(call.site))
    }

    pub(super) fn bytes(&self) -> usize {
        self.slots.len() * size_of::<Value>() + self.calls.capacity() * size_of::<Call>()
    }

    /// Whether there is room for one more call and `slots` more slots.
    #[inline(always)]
    pub(super) fn has_room(&self, slots: usize) -> bool {
        self.top + slots <= self.slots.len() && self.calls.len() < self.calls.capacity()
    }

    /// Makes `has_room(slots)` true. The frames may move.
    #[cold]
    pub(super) fn grow(&mut self, slots: usize, control: &Control) -> Result<(), Abort> {
        // By half, so that growth is amortised and yet little of the limit goes unused.
        let enough = |have: usize, need: usize| if need <= have { have } else { need + need / 2 + 8 };
        let slots = enough(self.slots.len(), self.top + slots);
        let calls = enough(self.calls.capacity(), self.calls.len() + 1);
        let bytes = slots * size_of::<Value>() + calls * size_of::<Call>();
        control.afford(bytes)?;
        if bytes > MAX_STACK_BYTES {
            let (depth, limit) = (self.calls.len(), MAX_STACK_BYTES >> 20);
            return Err(Abort::fault(format!(
                "recursion too deep: {depth} calls fill the stack of {limit} MiB"
            )));
        }
        heap::refund(self.bytes());
        self.slots.reserve_exact(slots - self.slots.len());
        self.slots.resize(slots, Value::UNIT);
        self.calls.reserve_exact(calls - self.calls.len());
        heap::charge(self.bytes());
        Ok(())
    }
}

impl Clone for Stack {
    fn clone(&self) -> Self {
        let copy = Self { slots: self.values().to_vec(), calls: self.calls.clone(), top: self.top };
        heap::charge(copy.bytes());
        copy
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        heap::refund(self.bytes());
    }
}
