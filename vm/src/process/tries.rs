//! The `try`s that a process is alone in.
//!
//! Nobody else can raise an event there, so the process needs no place in the forest of scopes, and keeps the fast
//! path. It only carries the handlers. Before it forks, or changes its context, the scheduler moves them to the forest.
#![allow(unsafe_code)]

use std::mem;
use std::ptr::NonNull;

use pivm_bytecode::{Label, UnitId, UnitKind};

use super::{Cold, Flags, Header, Process};
use crate::sync::Mode;
use crate::value::{ChargedVec, Value, heap};

/// All lie within the process's scopes in the forest, if it has any. A handler becomes a closure only if it is needed.
pub struct Tries {
    /// Outermost first.
    entries: ChargedVec<Entry>,
    captures: ChargedVec<Value>,
}

#[derive(Clone, Copy)]
struct Entry {
    /// The `Try` instruction.
    site: Label,
    handler: UnitId,
    /// How many values the handler captures.
    captures: usize,
}

impl Tries {
    #[cold]
    fn new() -> Box<Self> {
        heap::charge(size_of::<Self>());
        Box::new(Self { entries: ChargedVec::default(), captures: ChargedVec::default() })
    }

    /// Removes the innermost, and gives its `Try` instruction and its handler.
    pub fn pop(&mut self) -> Option<(Label, Value)> {
        let Entry { site, handler, captures } = self.entries.pop()?;
        let captures = self.captures.drain_from(self.captures.len() - captures);
        Some((site, Value::closure(UnitKind::Process, handler, captures)))
    }

    /// The `Try` instructions, innermost first.
    pub fn sites(&self) -> impl Iterator<Item = Label> {
        self.entries.iter().rev().map(|entry| entry.site)
    }

    /// The unit and captures of each handler, innermost first.
    pub fn handlers(&self) -> impl Iterator<Item = (UnitId, &[Value])> {
        let mut outer = &self.captures[..];
        self.entries.iter().rev().map(move |entry| {
            let captures;
            (outer, captures) = outer.split_at(outer.len() - entry.captures);
            (entry.handler, captures)
        })
    }

    pub fn values(&self) -> &[Value] {
        &self.captures
    }

    /// Leaves them all, and returns the bytes that it still has room for.
    #[inline(always)]
    pub(super) fn clear(&mut self, mode: impl Mode) -> usize {
        self.entries.clear();
        self.captures.clear_with(|value| value.release(mode));
        self.entries.bytes() + self.captures.bytes()
    }
}

impl Drop for Tries {
    fn drop(&mut self) {
        heap::refund(size_of::<Self>());
    }
}

impl Process {
    /// Enters the `Try` at `site`, whose `handler` takes these `captures` and then the event.
    #[inline(always)]
    pub fn push_try(&mut self, site: Label, handler: UnitId, captures: impl ExactSizeIterator<Item = Value>) {
        self.set(Flags::CATCHES, true);
        let tries = self.cold_mut().tries.get_or_insert_with(Tries::new);
        let captures = tries.captures.extend(captures);
        tries.entries.push(Entry { site, handler, captures });
    }

    pub fn tries(&self) -> Option<&Tries> {
        self.cold()?.tries.as_deref()
    }

    /// Those of a process that somebody else may own.
    ///
    /// # Safety
    /// It neither runs nor is freed while the result is in use.
    pub unsafe fn tries_at<'a>(header: NonNull<Header>) -> Option<&'a Tries> {
        // SAFETY: only a process that runs changes them. An `Option<Box>` is a pointer, and we read no other field.
        unsafe {
            let cold = (&raw const (*header.as_ptr()).cold).cast::<*const Cold>().read();
            if cold.is_null() { None } else { (*cold).tries.as_deref() }
        }
    }

    /// As [`Tries::pop`].
    #[inline]
    pub fn pop_try(&mut self) -> Option<(Label, Value)> {
        if !self.flags().any(Flags::CATCHES) {
            return None;
        }
        let tries = self.cold_mut().tries.as_mut()?;
        let (innermost, has_more) = (tries.pop(), !tries.entries.is_empty());
        self.set(Flags::CATCHES, has_more);
        innermost
    }

    /// Gives all its private `try`s to `heir`, which has none.
    pub fn pass_tries(&mut self, heir: &mut Self) {
        if self.flags().any(Flags::CATCHES) {
            mem::swap(&mut self.cold_mut().tries, &mut heir.cold_mut().tries);
            self.set(Flags::CATCHES, false);
            heir.set(Flags::CATCHES, true);
        }
    }
}
