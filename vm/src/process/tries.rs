//! The `try`s that a process is alone in.
//!
//! Nobody else can raise an event there, so the process needs no place in the forest of scopes, and keeps the fast
//! path. It only carries the handlers. Before it forks, or changes its context, the scheduler moves them to the forest.
#![allow(unsafe_code)]

use std::mem;
use std::ptr::NonNull;

use pivm_bytecode::Label;
use smallvec::SmallVec;

use super::{Flags, Header, Process};
use crate::sync::Mode;
use crate::value::{Value, heap};

pub struct PrivateTry {
    /// A process value that takes the event.
    pub handler: Value,
    /// The `Try` instruction.
    pub site: Label,
}

/// Outermost first. All lie within the process's scopes in the forest, if it has any.
#[derive(Default)]
pub struct Tries(SmallVec<[PrivateTry; 1]>);

impl Tries {
    pub fn pop(&mut self) -> Option<PrivateTry> {
        self.0.pop().inspect(|_| heap::refund(size_of::<PrivateTry>()))
    }

    pub fn as_slice(&self) -> &[PrivateTry] {
        &self.0
    }

    #[inline]
    pub(super) fn release(&mut self, mode: impl Mode) {
        while let Some(private) = self.pop() {
            private.handler.release(mode);
        }
    }
}

impl Drop for Tries {
    #[inline]
    fn drop(&mut self) {
        if !self.0.is_empty() {
            heap::refund(self.0.len() * size_of::<PrivateTry>());
        }
    }
}

impl Process {
    #[inline]
    pub fn push_try(&mut self, handler: Value, site: Label) {
        heap::charge(size_of::<PrivateTry>());
        self.set(Flags::CATCHES, true);
        self.cold_mut().tries.0.push(PrivateTry { handler, site });
    }

    pub fn tries(&self) -> &[PrivateTry] {
        self.cold().map_or(&[], |cold| cold.tries.as_slice())
    }

    /// The private `try`s of a process that somebody else may own.
    ///
    /// # Safety
    /// It neither runs nor is freed while the result is in use.
    pub unsafe fn tries_at<'a>(header: NonNull<Header>) -> &'a [PrivateTry] {
        // SAFETY: only a process that runs changes them. An `Option<Box>` is a pointer, and we read no other field.
        unsafe {
            let cold = (&raw const (*header.as_ptr()).cold).cast::<*const super::Cold>().read();
            if cold.is_null() { &[] } else { (*cold).tries.as_slice() }
        }
    }

    /// Gives it `tries`, and returns those that it had.
    pub fn replace_tries(&mut self, tries: Tries) -> Tries {
        if tries.0.is_empty() && !self.flags().any(Flags::CATCHES) {
            return tries;
        }
        self.set(Flags::CATCHES, !tries.0.is_empty());
        mem::replace(&mut self.cold_mut().tries, tries)
    }
}
