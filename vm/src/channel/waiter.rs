//! Whoever stands in the queue of a channel: a process itself, or one of its offers.
#![allow(unsafe_code)]

use std::ops::ControlFlow;
use std::ptr::{self, NonNull};

use pivm_bytecode::Label;

use super::Contention;
use super::bookmark::{Class, is_bookmark};
use crate::process::{
    ActionId, Flags, Header, Link, Member, Offer, Party, Process, ProcessRef, QUEUED, RUNNING, Tries, Via,
    WAITING, WorldStopped,
};
use crate::program::{Op, Program, Role, Side};
use crate::sync::{Acquire, Mode, Parallel, Relaxed};
use crate::value::{Channel, Value};

/// A process or offer in the queue of a locked channel.
pub struct Waiter<'c> {
    channel: &'c Channel,
    side: Side,
    link: NonNull<Link>,
}

impl<'c> Waiter<'c> {
    /// # Safety
    /// `link` is a waiter in the queue on this `side`, and the caller holds the lock.
    #[inline(always)]
    pub(super) unsafe fn at(channel: &'c Channel, side: Side, link: NonNull<Link>) -> Self {
        Self { channel, side, link }
    }

    fn offer(&self) -> Option<*mut Offer> {
        // SAFETY: the lock guards the link.
        (unsafe { (*(*self.link.as_ptr()).pc).role } == Role::NONE).then_some(self.link.as_ptr().cast())
    }

    fn header(&self) -> NonNull<Header> {
        // SAFETY: a queued offer is alive.
        self.offer().map_or(self.link.cast(), |offer| unsafe { (*offer).process })
    }

    /// Whether somebody has woken the process since it made this offer.
    fn has_lapsed(&self) -> bool {
        // SAFETY: a process is not freed while it has an offer in a queue, and we read only its atomic state.
        // Acquire: whoever cancelled a standing copy had first said that the next is expected.
        self.offer().is_some() && unsafe { Process::from_raw(self.header()) }.load_state(Acquire) != WAITING
    }

    fn action(&self) -> *const Op {
        // SAFETY: a queued offer is alive, and the lock guards the link.
        unsafe { self.offer().map_or((*self.link.as_ptr()).pc, |offer| (*offer).action) }
    }

    fn dequeue(&self) {
        // SAFETY: we hold the lock, and each caller gives up the waiter, so it is removed once.
        unsafe {
            self.channel.remove(self.side, self.link);
            (*self.link.as_ptr()).next = ptr::null_mut();
        }
    }

    /// The position of the action on offer.
    pub fn position(&self, program: &Program) -> Label {
        program.code().position(self.action())
    }

    pub fn action_id(&self, program: &Program) -> ActionId {
        ActionId { position: self.position(program), summand: self.summand() }
    }

    fn summand(&self) -> u32 {
        // SAFETY: a queued offer is alive.
        self.offer().map_or(0, |offer| unsafe { (*offer).summand })
    }

    pub fn tries(&self) -> Option<&Tries> {
        // SAFETY: before the process runs or is freed it must leave this queue, for which it needs our lock.
        unsafe { Process::tries_at(self.header()) }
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
        // SAFETY: a queued offer is alive, and nobody writes to a process that is in the queue itself.
        unsafe {
            match self.offer() {
                Some(offer) => (*offer).daemon,
                None => Process::from_raw(self.header()).flags().any(Flags::DAEMON),
            }
        }
    }

    pub fn party(&self) -> Party {
        // SAFETY: a queued offer is alive.
        self.offer().map_or(Party::Process, |offer| unsafe { (*offer).party })
    }

    /// The frame of the waiting process, if that is a replicated input.
    pub fn server_registers(&self) -> Option<&[Value]> {
        // SAFETY: no partner claims a server or writes to its frame. If it is cancelled it withdraws its offer before
        // it is freed, for which it needs our lock.
        self.role().serves().then(|| unsafe {
            let server = Process::from_raw(self.header());
            std::slice::from_raw_parts(server.base(), server.capacity())
        })
    }

    /// Leaves the waiter waiting, at the back of the queue.
    pub fn requeue(self) {
        // SAFETY: we hold the lock, and the link is in this queue.
        unsafe { self.channel.requeue(self.side, self.link) };
    }

    /// Takes the process, positioned at the action on offer, unless somebody else has.
    #[inline]
    pub fn claim(self, mode: impl Mode) -> Option<Process> {
        let (action, summand) = (self.action(), self.summand());
        let mut process = self.claim_in_place()?;
        process.keep_summand(summand, mode);
        // SAFETY: the action is the process's own, or an arm of its choice.
        unsafe { process.set_pc(action) };
        Some(process)
    }

    /// As `claim`, but a process that is at a choice stays there.
    #[inline]
    pub fn claim_in_place(self) -> Option<Process> {
        let (header, is_offer) = (self.header(), self.offer().is_some());
        self.dequeue();
        // SAFETY: the process was in a queue whose lock we hold. If it was there itself, taking it out makes it ours.
        unsafe {
            if is_offer {
                return Process::claim(header, Parallel);
            }
            let process = Process::from_raw(header);
            process.store_state(RUNNING);
            Some(process)
        }
    }
}

impl Channel {
    /// Shows the waiters on one side to `visit`, oldest first, until it returns something. It is not shown those that
    /// `class` excludes. Offers whose process has been woken some other way are removed.
    ///
    /// # Safety
    /// The caller holds the lock.
    #[inline]
    pub(super) unsafe fn find<T>(
        &self,
        side: Side,
        class: Class,
        mut visit: impl FnMut(Waiter<'_>) -> Option<T>,
    ) -> Option<T> {
        // SAFETY: `visit` can move or remove only the waiter that it is shown, and its successor is read before that.
        unsafe {
            let mut link = self.start_of_search(side, class)?;
            let newest = (*self.oldest(side)?.as_ptr()).prev;
            loop {
                let next = (*link.as_ptr()).next;
                if let Some(waiter) = (!is_bookmark(link)).then(|| Waiter::at(self, side, link)) {
                    if waiter.has_lapsed() {
                        waiter.dequeue();
                    } else if !class.excludes(&waiter)
                        && let Some(found) = visit(waiter)
                    {
                        return Some(found);
                    }
                }
                if link.as_ptr() == newest {
                    return None;
                }
                link = NonNull::new_unchecked(next);
            }
        }
    }

    /// As `find`, for a caller that holds no channel's lock.
    pub(crate) fn search<T>(
        &self,
        side: Side,
        contention: &mut Contention,
        visit: impl FnMut(Waiter<'_>) -> Option<T>,
    ) -> Option<T> {
        self.lock(contention, Parallel);
        // SAFETY: we hold the lock.
        unsafe {
            let found = self.find(side, Class::default(), visit);
            Self::unlock::<Parallel>(self);
            found
        }
    }

    /// Shows `visit` each process that has an offer in either queue, or is there itself.
    pub(crate) fn waiters<'s>(
        &self,
        stopped: WorldStopped<'s>,
        mut visit: impl FnMut(ProcessRef<'s>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for side in [Side::Send, Side::Receive] {
            // SAFETY: nobody else is running, which is as good as holding the lock.
            unsafe {
                let Some(oldest) = self.oldest(side) else { continue };
                let mut link = oldest;
                loop {
                    if !is_bookmark(link) {
                        visit(stopped.at(Waiter::at(self, side, link).header()))?;
                    }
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
    /// Claims a waiting process, wherever it waits. It may still have offers to withdraw.
    pub fn evict(self, program: &Program, stopped: WorldStopped<'_>) -> Option<Process> {
        if self.load_state(Relaxed) != QUEUED {
            // SAFETY: no process is freed while the world is stopped.
            return unsafe { Process::claim(self.as_raw(), stopped.solo) };
        }
        let (register, role) = Role::of(self.instr(program), &program.module)?;
        let channel = self.registers()[register.index()].as_channel()?;
        // SAFETY: nobody else is running, which is as good as holding the lock. The process is in the queue that
        // its action names, and taking it out makes it ours.
        unsafe {
            channel.remove(role.side(), self.as_raw().cast());
            self.store_state(RUNNING);
            Some(Process::from_raw(self.as_raw()))
        }
    }
}
