//! Looking at processes that others own, for the collector and the reports.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::slice;

use super::{FREE, Flags, Header, Pool, Process, Summands, Tries, WakeHandle};
use crate::program::{ProcessView, Program};
use crate::sync::{Relaxed, Solo};

/// Proof that no process runs or is freed: no other worker is awake, and this one's pool is borrowed.
#[derive(Clone, Copy)]
pub struct WorldStopped<'s> {
    pool: &'s Pool,
    pub solo: Solo<'s>,
}

impl Pool {
    pub fn stop_the_world<'s>(&'s self, solo: Solo<'s>) -> WorldStopped<'s> {
        WorldStopped { pool: self, solo }
    }
}

impl<'s> WorldStopped<'s> {
    /// Every process of the run.
    pub fn processes(self) -> impl Iterator<Item = ProcessRef<'s>> {
        let blocks = self.pool.arena.blocks().map(|header| ProcessRef(Process(header), PhantomData));
        blocks.filter(|process| process.load_state(Relaxed) != FREE)
    }

    pub fn process(self, handle: &WakeHandle) -> ProcessRef<'s> {
        ProcessRef(Process(handle.0), PhantomData)
    }

    pub fn owned(self, process: &Process) -> ProcessRef<'s> {
        ProcessRef(Process(process.0), PhantomData)
    }

    /// # Safety
    /// `header` is that of a process of this run which has not been freed.
    pub unsafe fn at(self, header: NonNull<Header>) -> ProcessRef<'s> {
        ProcessRef(Process(header), PhantomData)
    }
}

/// A process, to be read while the world is stopped.
pub struct ProcessRef<'s>(Process, PhantomData<WorldStopped<'s>>);

impl<'s> ProcessRef<'s> {
    pub fn view(&self, program: &Program) -> ProcessView<'s> {
        // SAFETY: all `capacity` registers are valid values, and stay so while the world is stopped.
        let registers = unsafe { slice::from_raw_parts(self.base(), self.capacity()) };
        ProcessView { position: self.position(program), registers }
    }

    pub fn private_tries(&self) -> Option<&'s Tries> {
        // SAFETY: no process runs or is freed while the world is stopped.
        unsafe { Process::tries_at(self.0.0) }
    }

    /// Those of the choice that it has gathered.
    pub fn gathered_summands(&self) -> Option<&'s Summands> {
        let summands = self.summands().filter(|_| self.has_gathered());
        // SAFETY: as above.
        summands.map(|summands| unsafe { &*std::ptr::from_ref(summands) })
    }

    /// Sets the collector's mark, and returns the old one.
    pub fn mark(&self, on: bool) -> bool {
        let flags = self.flags();
        // SAFETY: no other worker is awake, and the flags are only ever copied.
        unsafe { (*self.header()).flags = flags.with(Flags::MARKED, on) };
        flags.any(Flags::MARKED)
    }
}

impl Deref for ProcessRef<'_> {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.0
    }
}
