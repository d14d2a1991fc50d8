//! The stack of function calls.
//!
//! A function cannot communicate, so most calls finish within a time slice and one stack serves a whole
//! worker. A process that is stopped in the middle of a call takes the stack with it.
//!
//! Slots above `top` hold immediate values, so a new frame needs no clearing.
#![allow(unsafe_code)]

use std::sync::Arc;

use pivm_bytecode::{Dst, Label};

use super::{Pool, Process};
use crate::control::Control;
use crate::limits::MAX_STACK_BYTES;
use crate::program::{Op, Program};
use crate::value::{Abort, Value, heap};

/// A process or an evaluator lends its stack to safe code only to be read.
#[derive(Default)]
pub struct Stack {
    pub slots: Vec<Value>,
    pub calls: Vec<Call>,
    /// The end of the innermost frame.
    pub top: usize,
}

#[derive(Clone)]
pub struct Call {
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
        self.calls.iter().rev().map(|call| program.code().position(call.site))
    }

    pub fn bytes(&self) -> usize {
        self.slots.len() * size_of::<Value>() + self.calls.capacity() * size_of::<Call>()
    }

    /// Whether there is room for one more call and `slots` more slots.
    #[inline(always)]
    pub fn has_room(&self, slots: usize) -> bool {
        self.top + slots <= self.slots.len() && self.calls.len() < self.calls.capacity()
    }

    /// Makes `has_room(slots)` true, within the limits. The frames may move.
    #[cold]
    pub fn grow(&mut self, slots: usize, control: &Control) -> Result<(), Abort> {
        let bytes = |slots: usize, calls: usize| slots * size_of::<Value>() + calls * size_of::<Call>();
        let needed = bytes(self.top + slots, self.calls.len() + 1);
        let [slots, calls] = self.capacities_for(slots);
        control.afford(bytes(slots, calls))?;
        if needed > MAX_STACK_BYTES {
            let (depth, limit) = (self.calls.len(), MAX_STACK_BYTES >> 20);
            return Err(Abort::fault(format!(
                "recursion too deep: {depth} calls fill the stack of {limit} MiB"
            )));
        }
        self.resize(slots, calls);
        Ok(())
    }

    /// Starts a call with a frame of so many `slots`, whatever the limits, and gives that.
    #[cfg(jit)]
    #[inline]
    pub fn push(&mut self, site: *const Op, dst: Dst, slots: usize) -> *mut Value {
        if !self.has_room(slots) {
            let [slots, calls] = self.capacities_for(slots);
            self.resize(slots, calls);
        }
        self.calls.push(Call { site, dst, base: self.top as u32 });
        self.top += slots;
        self.slots.as_mut_ptr().wrapping_add(self.top - slots)
    }

    /// They come from one sequence, so that where a recursion meets the limit does not depend on what ran before it.
    fn capacities_for(&self, slots: usize) -> [usize; 2] {
        let enough = |mut have: usize, need: usize| {
            while have < need {
                // By half, so that growth is amortised and yet little of the limit goes unused.
                have += have / 2 + 8;
            }
            have
        };
        [enough(self.slots.len(), self.top + slots), enough(self.calls.capacity(), self.calls.len() + 1)]
    }

    fn resize(&mut self, slots: usize, calls: usize) {
        heap::refund(self.bytes());
        self.slots.reserve_exact(slots - self.slots.len());
        self.slots.resize(slots, Value::UNIT);
        self.calls.reserve_exact(calls - self.calls.len());
        heap::charge(self.bytes());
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

/// The calls in progress of a process, and the position in the innermost, apart from the process's own frame.
#[derive(Clone)]
pub struct Calls {
    program: Arc<Program>,
    position: Label,
    stack: Stack,
}

impl Calls {
    /// Takes the calls of `process`, if it is in any, and leaves it at the outermost.
    pub fn take(process: &mut Process, program: &Arc<Program>) -> Self {
        assert!(program.code().contains(process.pc()));
        let mut calls =
            Self { program: program.clone(), position: process.position(program), stack: Stack::default() };
        if let Some(outermost) = process.stack().map(|stack| stack.calls[0].site) {
            // SAFETY: the process's own frame fits the unit that made the outermost call.
            unsafe {
                calls.stack = *process.stack_mut().take().expect("it has one");
                process.set_pc(outermost);
            }
        }
        calls
    }

    pub fn program(&self) -> &Arc<Program> {
        &self.program
    }

    /// The position, and then each call that it is within.
    pub fn positions(&self) -> impl Iterator<Item = Label> {
        [self.position].into_iter().chain(self.stack.sites(&self.program))
    }

    /// The registers of every function's frame, outermost first.
    pub fn values(&self) -> &[Value] {
        self.stack.values()
    }

    pub fn values_mut(&mut self) -> &mut [Value] {
        self.stack.values_mut()
    }

    /// A process that is in these calls. The caller fills in its own frame.
    pub fn restore(self, pool: &mut Pool) -> Process {
        let outermost = self.positions().last().unwrap_or(self.position);
        let mut process = pool.start(&self.program, self.program.module.unit_at(outermost), None);
        // SAFETY: the frames are as `take` found them, and the process's own fits the outermost position.
        unsafe {
            process.set_pc(self.program.code().at(self.position));
            if !self.stack.is_empty() {
                *process.stack_mut() = Some(Box::new(self.stack));
                process.suspend();
            }
        }
        process
    }
}
