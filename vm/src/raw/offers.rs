//! Waiting in general: on several channels at once, or where a timer or a scope may get there first.
//!
//! Such a process puts an *offer* in each queue instead of itself. Whoever claims it takes out one offer,
//! and the process withdraws the rest before it does anything else. So while an offer is in a queue, and
//! we hold that queue's lock, its process exists and its frame is still.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::num::NonZeroU64;
use std::ptr::{self, NonNull};

use pivm_bytecode::{Instr, Label};

use super::channel::{Contention, Link};
use super::eval::Op;
use super::process::{Header, WAITING};
use super::waiter::Waiter;
use super::{Channel, Flags, Kind, Process, Role, Value, heap};
use crate::abort::Abort;
use crate::ops;
use crate::program::Program;
use crate::scope::Member;
use crate::sync::{Mode, Relaxed};

#[repr(C)]
pub(super) struct Offer {
    /// `next` is null while the offer is in no queue.
    link: Link,
    pub process: NonNull<Header>,
    /// An action of the process: where it is, or an arm of its choice.
    pub action: *const Op,
    channel: Value,
    pub role: Role,
    pub member: Option<Member>,
    pub daemon: bool,
    pub proxy: bool,
    /// Only the scheduler may meet it: it is tentative, a proxy, or on a route.
    pub slow_path: bool,
    pub via: Option<Via>,
}

/// The address of a route's [`via`](ops::Hop::via), which the frame of the waiting process keeps alive.
pub type Via = NonZeroU64;

/// The offers of one process. They do not move while any is in a queue.
#[derive(Default)]
pub struct Offers(Vec<Offer>);

// SAFETY: offers that are in no queue refer to nothing once cleared; the rest go with their process.
unsafe impl Send for Offers {}

impl Offer {
    #[inline(always)]
    fn blank(process: &Process) -> Self {
        let member = process.member();
        Self {
            link: Link { next: ptr::null_mut(), prev: ptr::null_mut(), pc: Op::NOWHERE },
            process: process.0,
            action: ptr::null(),
            channel: Value::UNIT,
            role: Role::NONE,
            member,
            daemon: process.flags().any(Flags::DAEMON),
            proxy: process.is_proxy(),
            slow_path: member.is_some_and(|member| member.tentative) || process.is_proxy(),
            via: None,
        }
    }

    #[inline(always)]
    fn channel(&self) -> &Channel {
        // SAFETY: checked when the offer was made.
        unsafe { self.channel.as_channel().unwrap_unchecked() }
    }
}

impl Offers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Adds an offer for each enabled action of `process` that communicates, and shows the others to `silent`.
    /// Returns how many actions there are, enabled or not.
    #[inline]
    pub fn gather<M: Mode>(
        &mut self,
        process: &Process,
        program: &Program,
        mut silent: impl FnMut(Label, &Instr) -> Result<(), Abort>,
    ) -> Result<usize, Abort> {
        let registers = process.registers();
        let mut add = |position: Label| {
            // SAFETY: `at` checks the position.
            let op = unsafe { &*program.code.at(position) };
            let (Instr::Send { channel, .. } | Instr::Receive { channel, .. } | Instr::Serve { channel, .. }) =
                *op.instr
            else {
                return silent(position, &op.instr);
            };
            let subject = &registers[channel.index()];
            if subject.kind() != Kind::Tuple || !program.traits.has_routes || op.role.serves() {
                return self.push::<M>(process, op, subject, op.role);
            }
            if self.push_route::<M>(process, op, subject)? { silent(position, &op.instr) } else { Ok(()) }
        };
        let Instr::Choose { arms } = process.instr(program) else {
            return add(process.position(program)).map(|()| 1);
        };
        for arm in arms {
            if arm.guard.map_or(Ok(true), |guard| ops::truth(&registers[guard.index()]))? {
                add(arm.action)?;
            }
        }
        Ok(arms.len())
    }

    /// Adds an offer for each hop of a route, and says whether it ends in a silent step.
    #[cold]
    fn push_route<M: Mode>(
        &mut self,
        process: &Process,
        action: &Op,
        subject: &Value,
    ) -> Result<bool, Abort> {
        let route = ops::route(subject)?;
        for hop in route.hops {
            self.push::<M>(process, action, hop.channel, action.role)?;
            let offer = self.0.last_mut().expect("just pushed");
            (offer.slow_path, offer.via) = (true, hop.via.and_then(|via| Via::new(via.address())));
        }
        Ok(route.silent)
    }

    /// Adds the offer of a proxy.
    pub fn add<M: Mode>(&mut self, proxy: &Process, channel: &Value, role: Role) -> Result<(), Abort> {
        self.push::<M>(proxy, proxy.pc(), channel, role)
    }

    #[inline(always)]
    fn push<M: Mode>(
        &mut self,
        process: &Process,
        action: *const Op,
        channel: &Value,
        role: Role,
    ) -> Result<(), Abort> {
        ops::expect(channel, Kind::Channel)?;
        if self.0.len() == self.0.capacity() {
            self.grow(self.0.len().max(1));
        }
        self.0.push(Offer { action, channel: channel.share::<M>(), role, ..Offer::blank(process) });
        Ok(())
    }

    #[cold]
    fn grow(&mut self, more: usize) {
        assert!(self.0.iter().all(|offer| offer.link.next.is_null()), "a queued offer must not move");
        heap::refund(self.bytes());
        self.0.reserve_exact(more);
        heap::charge(self.bytes());
    }

    /// The positions of the actions on offer. One on a route comes once for each hop.
    pub fn actions(&self, program: &Program) -> impl Iterator<Item = Label> {
        self.0.iter().map(|offer| program.code.position(offer.action))
    }

    /// The channel and role of each offer that is not on a route.
    pub fn direct(&self) -> impl Iterator<Item = (&Value, Role)> + Clone {
        self.0.iter().filter(|offer| offer.via.is_none()).map(|offer| (&offer.channel, offer.role))
    }

    /// A partner takes the first offer in its queue, so those on one channel must be in no particular order.
    pub fn shuffle(&mut self, rng: &mut fastrand::Rng) {
        assert!(self.0.iter().all(|offer| offer.link.next.is_null()), "a queued offer must not move");
        rng.shuffle(&mut self.0);
    }

    /// Locks every channel, in order of rank. None of the offers is in a queue.
    #[inline]
    pub fn lock<M: Mode>(&mut self, contention: &mut Contention) -> Locked<'_, M> {
        if !M::SOLO {
            self.0.sort_unstable_by_key(|offer| offer.channel().rank());
            let runs = self.0.chunk_by(|a, b| a.channel.address() == b.channel.address());
            runs.for_each(|run| run[0].channel().lock::<M>(contention));
        }
        Locked { offers: self, mode: PhantomData }
    }

    /// Forgets offers that are in no queue.
    #[inline]
    pub fn clear<M: Mode>(&mut self) {
        while let Some(offer) = self.0.pop() {
            assert!(offer.link.next.is_null());
            offer.channel.release::<M>();
        }
    }

    /// Takes every offer out of its queue. The caller holds no channel's lock.
    #[inline]
    pub fn withdraw<M: Mode>(&mut self, contention: &mut Contention) {
        let (first, count) = (self.0.as_mut_ptr(), self.0.len());
        // SAFETY: an offer holds its channel, whose lock guards the link. Nobody writes the rest, and once
        // every lock has been taken nobody reads it.
        unsafe {
            for offer in (0..count).map(|index| first.add(index)) {
                let channel = (*offer).channel.as_channel().unwrap_unchecked();
                channel.lock::<M>(contention);
                if !(*offer).link.next.is_null() {
                    channel.remove((*offer).role.side(), NonNull::new_unchecked(offer).cast());
                }
                Channel::unlock::<M>(channel);
            }
            self.0.set_len(0);
            (0..count).for_each(|index| ptr::read(&raw const (*first.add(index)).channel).release::<M>());
        }
    }

    fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<Offer>()
    }
}

impl Process {
    /// Queues an offer for each of at most `most` actions, on its channel, waits, and unlocks the channels.
    /// Fails, with the offers still to withdraw, if the process has been cancelled.
    ///
    /// # Safety
    /// The caller holds those locks, each once, and the process is settled and at these actions.
    #[inline(always)]
    pub(super) unsafe fn post<'v, M: Mode>(
        mut self,
        most: usize,
        actions: impl Iterator<Item = (*const Op, &'v Value)>,
    ) -> Result<(), Self> {
        let (process, daemon) = (self.0, self.flags().any(Flags::DAEMON));
        let extra = self.extra_mut();
        let (member, offers) = (extra.member, &mut extra.offers);
        if offers.0.capacity() < most {
            offers.grow(most);
        }
        // SAFETY: a running process has no offers, and now has room. The rest is as in `Locked::post`.
        unsafe {
            let (first, mut count) = (offers.0.as_mut_ptr(), 0);
            for (action, channel) in actions {
                let (offer, role) = (first.add(count), (*action).role);
                let link = Link { next: ptr::null_mut(), prev: ptr::null_mut(), pc: Op::NOWHERE };
                offer.write(Offer {
                    link,
                    process,
                    action,
                    channel: channel.share::<M>(),
                    role,
                    member,
                    daemon,
                    proxy: false,
                    slow_path: false,
                    via: None,
                });
                channel
                    .as_channel()
                    .unwrap_unchecked()
                    .push(role.side(), NonNull::new_unchecked(offer).cast());
                count += 1;
            }
            offers.0.set_len(count);
            let waiting = self.wait();
            unlock::<M>(first, count);
            waiting
        }
    }

    /// Withdraws the offers of a process that has just been claimed, while they are still in the cache.
    #[inline(always)]
    pub(super) fn withdraw_early<M: Mode>(&mut self, contention: &mut Contention) {
        if self.flags().any(Flags::SUSPENDED) {
            let extra = self.extra_mut();
            extra.offers.withdraw::<M>(contention);
            let timed = extra.wakes_itself();
            self.set(Flags::SUSPENDED, timed);
        }
    }
}

impl Drop for Offers {
    fn drop(&mut self) {
        heap::refund(self.bytes());
    }
}

/// Offers whose channels are all locked. Dropping this unlocks them and forgets the offers.
pub struct Locked<'o, M: Mode> {
    offers: &'o mut Offers,
    mode: PhantomData<M>,
}

impl<M: Mode> Locked<'_, M> {
    pub fn len(&self) -> usize {
        self.offers.0.len()
    }

    pub fn role(&self, index: usize) -> Role {
        self.offers.0[index].role
    }

    pub fn via(&self, index: usize) -> Option<Via> {
        self.offers.0[index].via
    }

    pub fn channel(&self, index: usize) -> &Value {
        &self.offers.0[index].channel
    }

    pub fn action(&self, index: usize, program: &Program) -> Label {
        program.code.position(self.offers.0[index].action)
    }

    /// Moves `process`, which made the offers, to the action of one.
    #[inline]
    pub fn select(&self, index: usize, process: &mut Process) {
        let offer = &self.offers.0[index];
        assert!(offer.process == process.0);
        // SAFETY: the action is the process's own, or an arm of its choice.
        unsafe { process.set_pc(offer.action) };
    }

    /// Whether anybody is in the queue opposite an offer.
    #[inline]
    pub fn has_opposite(&self, index: usize) -> bool {
        let offer = &self.offers.0[index];
        // SAFETY: we hold the lock.
        unsafe { offer.channel().oldest(offer.role.side().opposite()).is_some() }
    }

    /// As [`Channel::expects_copy`], for the channel of an offer.
    #[inline]
    pub fn expects_copy(&self, index: usize) -> bool {
        self.offers.0[index].channel().expects_copy()
    }

    /// Forgets every offer but one, and unlocks the other channels.
    pub fn keep_only(&mut self, index: usize) {
        let kept = self.offers.0.remove(index);
        self.offers.0.retain(|offer| offer.channel.address() != kept.channel.address());
        // SAFETY: we hold the locks of those that remain, which are still in order.
        unsafe { unlock::<M>(self.offers.0.as_ptr(), self.len()) };
        self.offers.clear::<M>();
        self.offers.0.push(kept);
    }

    /// Shows the waiters opposite an offer to `meet`, as [`Channel::find`] does.
    #[inline]
    pub fn find<T>(&mut self, index: usize, meet: impl FnMut(Waiter<'_>) -> Option<T>) -> Option<T> {
        let offer = &self.offers.0[index];
        // SAFETY: we hold the lock.
        unsafe { offer.channel().find(offer.role.side().opposite(), meet) }
    }

    /// Queues `process` itself, if that will do: it is outside any scope, at its one action, on a plain channel.
    #[inline]
    pub fn park(&mut self, process: Process) -> Result<(), Process> {
        let [offer] = &self.offers.0[..] else { return Err(process) };
        if offer.process != process.0
            || offer.action != process.pc()
            || offer.slow_path && !process.is_proxy()
            || process.flags().any(Flags::SCOPED.or(Flags::SUSPENDED))
        {
            return Err(process);
        }
        process.state().store(WAITING, Relaxed);
        // SAFETY: we hold the lock and give up the process, which holds the channel.
        unsafe { offer.channel().push(offer.role.side(), process.0.cast()) };
        Ok(())
    }

    /// Queues the offers, gives them to `process` to withdraw, and unlocks once `wait` has dealt with it.
    #[inline]
    pub fn post<T>(self, mut process: Process, wait: impl FnOnce(Process) -> T) -> T {
        let mut this = ManuallyDrop::new(self);
        let (first, count) = (this.offers.0.as_mut_ptr(), this.len());
        process.set(Flags::SUSPENDED, true);
        assert!(process.extra_mut().offers.is_empty());
        mem::swap(this.offers, &mut process.extra_mut().offers);
        // SAFETY: we hold the locks. The offers stay put until `withdraw` has taken each lock in turn, and
        // without that their process is not freed.
        unsafe {
            for offer in (0..count).map(|index| first.add(index)) {
                assert!((*offer).process == process.0);
                let channel = (*offer).channel.as_channel().unwrap_unchecked();
                channel.push((*offer).role.side(), NonNull::new_unchecked(offer).cast());
            }
            let result = wait(process);
            unlock::<M>(first, count);
            result
        }
    }
}

impl<M: Mode> Drop for Locked<'_, M> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we hold the locks.
        unsafe { unlock::<M>(self.offers.0.as_ptr(), self.len()) };
        self.offers.clear::<M>();
    }
}

/// # Safety
/// The caller holds the locks of these offers, in which those of one channel are adjacent, and which live at least until the last is released.
#[inline]
unsafe fn unlock<M: Mode>(first: *const Offer, count: usize) {
    for index in (0..count).filter(|_| !M::SOLO) {
        // SAFETY: the caller's promise. The last lock is released last, after every read.
        unsafe {
            let channel = |index| ptr::from_ref((*first.add(index)).channel.as_channel().unwrap_unchecked());
            if index + 1 == count || channel(index) != channel(index + 1) {
                Channel::unlock::<M>(channel(index));
            }
        }
    }
}
