//! Waiting in general: on several channels at once, or where a timer or a scope may get there first.
//!
//! Such a process puts an *offer* in each queue instead of itself. Whoever claims it takes out one offer,
//! and the process withdraws the rest before it does anything else. So while an offer is in a queue, and
//! we hold that queue's lock, its process exists and its frame is still.

use std::marker::PhantomData;
use std::ops::ControlFlow;
use std::ptr::{self, NonNull};

use pivm_bytecode::{Instr, Label, Reg};

use super::channel::{Link, Traffic};
use super::process::{Header, RUNNING, WAITING};
use super::{Channel, Flags, Process, Resident, Side, Ticket, Value, heap};
use crate::program::Program;
use crate::sched::Quiet;
use crate::scope::Member;
use crate::sync::{Mode, Relaxed};

/// What an offer has for a position, so that the fast path sees at once that it is no plain waiter.
static NOT_AN_ACTION: Instr = Instr::End;

/// What a process wants of a channel.
#[derive(Clone, Copy)]
pub struct Role {
    pub side: Side,
    /// The number of values in the message.
    pub arity: u32,
    /// It is a replicated input.
    pub serves: bool,
}

impl Role {
    /// The channel and role of an action that communicates.
    #[inline]
    pub fn of(action: &Instr, program: &Program) -> Option<(Reg, Self)> {
        let (channel, side, arity) = match *action {
            Instr::Send { channel, ref message } => (channel, Side::Send, message.len()),
            Instr::Receive { channel, ref into } => (channel, Side::Receive, into.len()),
            Instr::Serve { channel, unit, ref captures } => {
                (channel, Side::Receive, program.module.units[unit.index()].params as usize - captures.len())
            }
            _ => return None,
        };
        Some((channel, Self { side, arity: arity as u32, serves: matches!(action, Instr::Serve { .. }) }))
    }
}

#[repr(C)]
struct Offer {
    /// `next` is null once the offer is out of its queue.
    link: Link,
    process: NonNull<Header>,
    action: *const Instr,
    channel: Value,
    role: Role,
    member: Option<Member>,
    daemon: bool,
}

/// The offers of one process. They do not move while any is in a queue.
#[derive(Default)]
pub struct Offers(Vec<Offer>);

impl Offers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Makes room for the offers of one wait.
    pub fn prepare(&mut self, count: usize) {
        assert!(self.is_empty());
        heap::refund(self.bytes());
        self.0.reserve_exact(count);
        heap::charge(self.bytes());
    }

    /// Takes every offer out of its queue. The caller holds no channel's lock.
    pub fn withdraw<M: Mode>(&mut self, traffic: &mut Traffic) {
        let first = self.0.as_mut_ptr();
        for index in 0..self.0.len() {
            // SAFETY: the offer holds its channel, whose lock guards the link. Nobody writes the rest.
            unsafe {
                let offer = first.add(index);
                let channel = (*offer).channel.as_channel().unwrap_unchecked();
                channel.lock::<M>(traffic);
                if !(*offer).link.next.is_null() {
                    channel.remove((*offer).role.side, NonNull::new_unchecked(offer).cast());
                }
                Channel::unlock::<M>(channel);
            }
        }
        self.0.drain(..).for_each(|offer| offer.channel.release::<M>());
    }

    fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<Offer>()
    }
}

impl Drop for Offers {
    fn drop(&mut self) {
        heap::refund(self.bytes());
    }
}

/// A locked channel.
pub struct Locked<M: Mode> {
    value: Value,
    mode: PhantomData<M>,
}

impl<M: Mode> Locked<M> {
    /// `channel` must be one.
    pub fn new(channel: &Value, traffic: &mut Traffic) -> Self {
        channel.as_channel().expect("a channel").lock::<M>(traffic);
        Self { value: channel.share::<M>(), mode: PhantomData }
    }

    pub fn value(&self) -> &Value {
        &self.value
    }

    fn channel(&self) -> &Channel {
        // SAFETY: checked in `new`.
        unsafe { self.value.as_channel().unwrap_unchecked() }
    }

    /// Shows the waiters on one side to `meet`, oldest first, until it returns something.
    /// Offers whose process has been woken some other way are thrown out.
    pub fn find<T>(&mut self, side: Side, mut meet: impl FnMut(Waiter<'_>) -> Option<T>) -> Option<T> {
        let channel = self.channel();
        // SAFETY: we hold the lock. `meet` can move or remove only the waiter that it is shown, and
        // its successor is read before that.
        unsafe {
            let mut link = channel.oldest(side)?;
            let newest = (*link.as_ptr()).prev;
            loop {
                let next = (*link.as_ptr()).next;
                let waiter = Waiter { channel, side, link };
                if waiter.ticket().state().load(Relaxed) != WAITING {
                    waiter.dequeue();
                } else if let Some(found) = meet(waiter) {
                    return Some(found);
                }
                if link.as_ptr() == newest {
                    return None;
                }
                link = NonNull::new_unchecked(next);
            }
        }
    }

    /// Queues `process` itself. It is outside any scope, and at an action on this channel.
    pub fn park(&mut self, side: Side, process: Process, program: &Program) {
        let channel = Role::of(process.instr(program), program)
            .map(|(channel, _)| &process.registers()[channel.index()]);
        assert!(channel.is_some_and(|channel| channel.address() == self.value.address()));
        assert!(!process.flags().any(Flags::SCOPED));
        process.state().store(WAITING, Relaxed);
        // SAFETY: we hold the lock and give up the process, which holds the channel.
        unsafe { self.channel().push(side, process.0.cast()) };
    }

    /// Queues an offer of `process`, which must then wait or withdraw it. `arm` is as for `Process::select`.
    pub fn offer(&mut self, role: Role, process: &mut Process, program: &Program, arm: usize) {
        let action = match process.instr(program) {
            Instr::Choose { arms } if arm < arms.len() => &program.module.code[arms[arm].action.index()],
            action => action,
        };
        let offer = Offer {
            link: Link { next: ptr::null_mut(), prev: ptr::null_mut(), pc: &NOT_AN_ACTION },
            process: process.0,
            action,
            channel: self.value.share::<M>(),
            role,
            member: process.member(),
            daemon: process.flags().any(Flags::DAEMON),
        };
        process.set(Flags::SUSPENDED, true);
        let offers = &mut process.extra_mut().offers.0;
        assert!(offers.len() < offers.capacity(), "offers must not move");
        offers.push(offer);
        // SAFETY: we hold the lock. The offer stays put until `withdraw`, without which its process is not freed.
        unsafe {
            self.channel()
                .push(role.side, NonNull::new_unchecked(offers.as_mut_ptr().add(offers.len() - 1)).cast())
        };
    }
}

impl<M: Mode> Drop for Locked<M> {
    fn drop(&mut self) {
        // SAFETY: we hold the lock.
        unsafe { Channel::unlock::<M>(self.channel()) };
        self.value.clear::<M>();
    }
}

/// A process or offer in the queue of a locked channel.
pub struct Waiter<'c> {
    channel: &'c Channel,
    side: Side,
    link: NonNull<Link>,
}

impl Waiter<'_> {
    fn offer(&self) -> Option<*mut Offer> {
        // SAFETY: the lock guards the link.
        ptr::eq(unsafe { (*self.link.as_ptr()).pc }, &NOT_AN_ACTION).then_some(self.link.as_ptr().cast())
    }

    fn ticket(&self) -> Ticket {
        // SAFETY: a queued offer is alive.
        Ticket(self.offer().map_or(self.link.cast(), |offer| unsafe { (*offer).process }))
    }

    fn action(&self) -> *const Instr {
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
        program.position(self.action())
    }

    pub fn role(&self, program: &Program) -> Role {
        // SAFETY: a queued offer is alive, and an action is an instruction of the program.
        unsafe {
            match self.offer() {
                Some(offer) => (*offer).role,
                None => Role::of(&*self.action(), program).expect("a plain waiter is at an action").1,
            }
        }
    }

    pub fn member(&self) -> Option<Member> {
        // SAFETY: a queued offer is alive.
        self.offer().and_then(|offer| unsafe { (*offer).member })
    }

    pub fn is_daemon(&self) -> bool {
        // SAFETY: a queued offer is alive, and a queued process is still.
        self.offer().map_or_else(
            || Process(self.link.cast()).flags().any(Flags::DAEMON),
            |offer| unsafe { (*offer).daemon },
        )
    }

    /// The frame of the waiting process.
    pub fn registers(&self) -> &[Value] {
        let process = Process(self.ticket().0);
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
    pub fn claim(self) -> Option<Process> {
        let (ticket, action, plain) = (self.ticket(), self.action(), self.offer().is_none());
        self.dequeue();
        let mut process = if plain {
            ticket.state().store(RUNNING, Relaxed);
            Process(ticket.0)
        } else {
            ticket.claim()?
        };
        // SAFETY: the action is the process's own, or an arm of its choice.
        unsafe { process.set_pc(action) };
        Some(process)
    }
}

impl Channel {
    /// Shows `visit` each process that has an offer in either queue, or is there itself.
    pub fn waiters<'q>(
        &self,
        _: &'q Quiet,
        mut visit: impl FnMut(Resident<'q>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for side in [Side::Send, Side::Receive] {
            // SAFETY: nobody else is running, which is as good as holding the lock.
            unsafe {
                let Some(oldest) = self.oldest(side) else { continue };
                let mut link = oldest;
                loop {
                    visit(Resident::new(Waiter { channel: self, side, link }.ticket().0))?;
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

impl Resident<'_> {
    /// Takes a waiting process, for the collector. It may still have offers to withdraw.
    pub fn evict(self, program: &Program) -> Process {
        assert!(self.is_waiting());
        if !self.flags().any(Flags::SUSPENDED) {
            let (register, role) =
                Role::of(self.instr(program), program).expect("a plain waiter is at an action");
            let channel = self.registers()[register.index()].as_channel().expect("it waits on a channel");
            // SAFETY: nobody else is running, and a plain waiter is in the queue that its action names.
            unsafe { channel.remove(role.side, self.ticket().0.cast()) };
        }
        self.state().store(RUNNING, Relaxed);
        self.requisition()
    }
}
