//! Whoever stands in the queue of a channel: a process itself, or one of its offers.

use std::ops::ControlFlow;
use std::ptr::{self, NonNull};

use pivm_bytecode::{Instr, Label, Module, Reg};

use super::channel::{Contention, Link};
use super::eval::Op;
use super::offers::{Offer, Via};
use super::process::{RUNNING, WAITING};
use super::{Channel, Flags, Process, ProcessRef, Side, Value, WakeHandle};
use crate::program::Program;
use crate::sched::WorldStopped;
use crate::scope::Member;
use crate::sync::{Acquire, Parallel, Relaxed};

/// What a process wants of a channel, in one word that the fast path can compare: the number of values in
/// the message, above two bits for the kind of action. A file has no room for 2³⁰ operands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Role(u32);

/// What a proxy that takes no message is in a queue for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Duty {
    /// Reports whoever passes it and finds no partner.
    Sentry,
    /// Reports whoever comes, and keeps them from those behind it.
    Barrier,
    /// Keeps the place of a receiver in another run.
    Seat,
}

impl Duty {
    const ALL: [Self; 3] = [Self::Sentry, Self::Barrier, Self::Seat];
}

impl Role {
    /// That of an instruction that does not communicate.
    pub(super) const NONE: Self = Self(0);

    const WATCHING: usize = (1 << 30) - Duty::ALL.len();

    #[inline(always)]
    pub fn sender(arity: usize) -> Self {
        Self((arity as u32) << 2 | 1)
    }

    #[inline(always)]
    pub fn receiver(arity: usize) -> Self {
        Self((arity as u32) << 2 | 2)
    }

    /// A replicated input.
    #[inline(always)]
    pub fn server(arity: usize) -> Self {
        Self((arity as u32) << 2 | 3)
    }

    /// That of a proxy that meets nobody. No message has so many values.
    pub fn on_duty(duty: Duty, side: Side) -> Self {
        let arity = Self::WATCHING + duty as usize;
        if side == Side::Send { Self::sender(arity) } else { Self::receiver(arity) }
    }

    #[inline]
    pub fn duty(self) -> Option<Duty> {
        Duty::ALL.get((self.arity() as usize).checked_sub(Self::WATCHING)?).copied()
    }

    /// The channel and role of an action that communicates.
    pub fn of(action: &Instr, module: &Module) -> Option<(Reg, Self)> {
        match *action {
            Instr::Send { channel, ref message } => Some((channel, Self::sender(message.len()))),
            Instr::Receive { channel, ref into } => Some((channel, Self::receiver(into.len()))),
            Instr::Serve { channel, unit, ref captures } => {
                Some((channel, Self::server(module.units[unit.index()].params as usize - captures.len())))
            }
            _ => None,
        }
    }

    #[inline(always)]
    pub fn side(self) -> Side {
        if self.0 & 2 == 0 { Side::Send } else { Side::Receive }
    }

    /// The role of a plain partner, for one that does not serve.
    #[inline(always)]
    pub(super) fn opposite(self) -> Self {
        Self(self.0 ^ 3)
    }

    /// Whether this is a replicated input that takes the message of `sender`.
    #[inline(always)]
    pub(super) fn serves_for(self, sender: Self) -> bool {
        sender.side() == Side::Send && self.0 == sender.0 | 3
    }

    pub fn serves(self) -> bool {
        self.0 & 3 == 3
    }

    #[inline(always)]
    pub fn arity(self) -> u32 {
        self.0 >> 2
    }
}

/// A process or offer in the queue of a locked channel.
pub struct Waiter<'c> {
    pub(super) channel: &'c Channel,
    pub(super) side: Side,
    pub(super) link: NonNull<Link>,
}

impl Waiter<'_> {
    fn offer(&self) -> Option<*mut Offer> {
        // SAFETY: the lock guards the link.
        (unsafe { (*(*self.link.as_ptr()).pc).role } == Role::NONE).then_some(self.link.as_ptr().cast())
    }

    pub(super) fn handle(&self) -> WakeHandle {
        // SAFETY: a queued offer is alive.
        WakeHandle(self.offer().map_or(self.link.cast(), |offer| unsafe { (*offer).process }))
    }

    fn action(&self) -> *const Op {
        // SAFETY: a queued offer is alive, and the lock guards the link.
        unsafe { self.offer().map_or((*self.link.as_ptr()).pc, |offer| (*offer).action) }
    }

    pub(super) fn dequeue(&self) {
        // SAFETY: we hold the lock, and each caller gives up the waiter, so it is removed once.
        unsafe {
            self.channel.remove(self.side, self.link);
            (*self.link.as_ptr()).next = ptr::null_mut();
        }
    }

    /// The position of the action on offer.
    pub fn position(&self, program: &Program) -> Label {
        program.code.position(self.action())
    }

    pub fn role(&self) -> Role {
        // SAFETY: a queued offer is alive, and an action is an instruction of the program.
        unsafe { self.offer().map_or_else(|| (*self.action()).role, |offer| (*offer).role) }
    }

    pub fn member(&self) -> Option<Member> {
        // SAFETY: a queued offer is alive.
        self.offer().and_then(|offer| unsafe { (*offer).member })
    }

    pub fn via(&self) -> Option<Via> {
        // SAFETY: a queued offer is alive.
        self.offer().and_then(|offer| unsafe { (*offer).via })
    }

    pub fn is_daemon(&self) -> bool {
        // SAFETY: a queued offer is alive, and a queued process is still.
        self.offer().map_or_else(
            || Process(self.link.cast()).flags().any(Flags::DAEMON),
            |offer| unsafe { (*offer).daemon },
        )
    }

    pub fn is_proxy(&self) -> bool {
        // SAFETY: a queued offer is alive.
        self.offer().is_some_and(|offer| unsafe { (*offer).proxy })
    }

    /// The frame of the waiting process.
    pub fn registers(&self) -> &[Value] {
        let process = Process(self.handle().0);
        // SAFETY: a process leaves its frame alone until it has withdrawn this offer, for which it needs our lock.
        // Only a partner that claims it writes there, and a server, the one waiter read this way, has none.
        unsafe { std::slice::from_raw_parts(process.base(), process.capacity()) }
    }

    /// Leaves the waiter waiting, at the back of the queue.
    pub fn requeue(self) {
        // SAFETY: we hold the lock, and the link is in this queue.
        unsafe { self.channel.requeue(self.side, self.link) };
    }

    /// Takes the process, positioned at the action on offer, unless somebody else has.
    #[inline]
    pub fn claim(self) -> Option<Process> {
        let action = self.action();
        let mut process = self.claim_in_place()?;
        // SAFETY: the action is the process's own, or an arm of its choice.
        unsafe { process.set_pc(action) };
        Some(process)
    }

    /// As `claim`, but a process that is at a choice stays there.
    #[inline]
    pub fn claim_in_place(self) -> Option<Process> {
        let (handle, plain) = (self.handle(), self.offer().is_none());
        self.dequeue();
        if !plain {
            return handle.claim();
        }
        handle.state().store(RUNNING, Relaxed);
        Some(Process(handle.0))
    }
}

impl Channel {
    /// Shows the waiters on one side to `visit`, oldest first, until it returns something.
    /// Offers whose process has been woken some other way are thrown out.
    ///
    /// # Safety
    /// The caller holds the lock.
    #[inline]
    pub(super) unsafe fn find<T>(
        &self,
        side: Side,
        mut visit: impl FnMut(Waiter<'_>) -> Option<T>,
    ) -> Option<T> {
        // SAFETY: `visit` can move or remove only the waiter that it is shown, and its successor is read before that.
        unsafe {
            let mut link = self.oldest(side)?;
            let newest = (*link.as_ptr()).prev;
            loop {
                let next = (*link.as_ptr()).next;
                let waiter = Waiter { channel: self, side, link };
                // Acquire: whoever cancelled a standing copy had first said that the next is expected.
                if waiter.handle().state().load(Acquire) != WAITING {
                    waiter.dequeue();
                } else if let Some(found) = visit(waiter) {
                    return Some(found);
                }
                if link.as_ptr() == newest {
                    return None;
                }
                link = NonNull::new_unchecked(next);
            }
        }
    }

    /// As `find`, for a caller that holds no channel's lock.
    pub fn search<T>(
        &self,
        side: Side,
        contention: &mut Contention,
        visit: impl FnMut(Waiter<'_>) -> Option<T>,
    ) -> Option<T> {
        self.lock::<Parallel>(contention);
        // SAFETY: we hold the lock.
        unsafe {
            let found = self.find(side, visit);
            Self::unlock::<Parallel>(self);
            found
        }
    }

    /// Shows `visit` each process that has an offer in either queue, or is there itself.
    pub fn waiters<'q>(
        &self,
        _: &'q WorldStopped,
        mut visit: impl FnMut(ProcessRef<'q>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for side in [Side::Send, Side::Receive] {
            // SAFETY: nobody else is running, which is as good as holding the lock.
            unsafe {
                let Some(oldest) = self.oldest(side) else { continue };
                let mut link = oldest;
                loop {
                    visit(ProcessRef::new(Waiter { channel: self, side, link }.handle().0))?;
                    link = NonNull::new_unchecked((*link.as_ptr()).next);
                    if link == oldest {
                        break;
                    }
                }
            }
        }
        ControlFlow::Continue(())
    }
}

impl ProcessRef<'_> {
    /// Takes a waiting process, for the collector. It may still have offers to withdraw.
    pub fn evict(self, program: &Program) -> Process {
        assert!(self.is_waiting());
        if !self.flags().any(Flags::SUSPENDED) {
            let (register, role) =
                Role::of(self.instr(program), &program.module).expect("a plain waiter is at an action");
            let channel = self.registers()[register.index()].as_channel().expect("it waits on a channel");
            // SAFETY: nobody else is running, and a plain waiter is in the queue that its action names.
            unsafe { channel.remove(role.side(), self.handle().0.cast()) };
        }
        self.state().store(RUNNING, Relaxed);
        self.requisition()
    }
}
