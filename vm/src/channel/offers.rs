//! Waiting in general: on several channels at once, or where a timer or a scope may get there first.
//!
//! Such a process puts an *offer* in each queue instead of itself. Whoever claims it takes out one offer,
//! and the process withdraws the rest before it does anything else. So while an offer is in a queue, and
//! we hold that queue's lock, its process exists.
#![allow(unsafe_code)]

use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};

use pivm_bytecode::{Arm, Instr, Label};

use super::{Class, Contention, Waiter};
use crate::process::{ActionId, Flags, Link, Offer, OfferList, Party, Path, Process, QUEUED, Via};
use crate::program::{Op, ProcessView, Program, Role};
use crate::sync::Mode;
use crate::value::check::{expect, truth};
use crate::value::route::route;
use crate::value::{Abort, Channel, Kind, Value};

/// The offers that a process is about to make. None of them is in a queue.
#[derive(Default)]
pub struct Offers(OfferList);

// SAFETY: it passes between threads only with its worker, and is empty then.
unsafe impl Send for Offers {}

/// # Safety
/// `offer` is alive. Its value is a channel, as was checked when it was made.
#[inline(always)]
unsafe fn channel_of<'o>(offer: *const Offer) -> &'o Channel {
    // SAFETY: as this function requires.
    unsafe { (*offer).channel.as_channel().unwrap_unchecked() }
}

impl Offers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds an offer for each enabled action of `process` that communicates, and shows the others to `silent`, with
    /// their registers. Returns how many actions there are, enabled or not. A failure names the summand at fault.
    #[inline]
    pub fn collect(
        &mut self,
        process: &Process,
        program: &Program,
        mode: impl Mode,
        mut silent: impl FnMut(ActionId, &Instr, &[Value]) -> Result<(), Abort>,
    ) -> Result<usize, (Abort, u32)> {
        let mut add = |action: ActionId, registers: &[Value]| {
            // SAFETY: `at` checks the position.
            let op = unsafe { &*program.code().at(action.position) };
            let (Instr::Send { channel, .. } | Instr::Receive { channel, .. } | Instr::Serve { channel, .. }) =
                *op.instr
            else {
                return silent(action, &op.instr, registers);
            };
            let (subject, first) = (&registers[channel.index()], self.0.len());
            if subject.kind() != Kind::Tuple || !program.traits.has_routes || op.role.serves() {
                return self.push(process, op, subject, op.role, mode).map(|it| it.summand = action.summand);
            }
            let is_silent = self.push_route(process, op, subject, mode)?;
            self.0[first..].iter_mut().for_each(|offer| offer.summand = action.summand);
            if is_silent { silent(action, &op.instr, registers) } else { Ok(()) }
        };
        if process.has_gathered() {
            let mut summand = 0;
            for ProcessView { position, registers } in process.gathered(program) {
                add(ActionId { position, summand }, registers).map_err(|abort| (abort, summand))?;
                summand += 1;
            }
            return Ok(summand as usize);
        }
        let (registers, own) = (process.registers(), |position| ActionId { position, summand: 0 });
        let Instr::Choose { arms } = process.instr(program) else {
            return add(own(process.position(program)), registers).map(|()| 1).map_err(|abort| (abort, 0));
        };
        let add_arm =
            |arm: &Arm| match arm.guard.map_or(Ok(true), |guard| truth(&registers[guard.index()]))? {
                true => add(own(arm.action), registers),
                false => Ok(()),
            };
        arms.iter().try_for_each(add_arm).map(|()| arms.len()).map_err(|abort| (abort, 0))
    }

    /// Adds an offer for each hop of a route, and says whether it ends in a silent step.
    #[cold]
    fn push_route(
        &mut self,
        process: &Process,
        action: &Op,
        subject: &Value,
        mode: impl Mode,
    ) -> Result<bool, Abort> {
        let route = route(subject)?;
        for hop in route.hops {
            let offer = self.push(process, action, hop.channel, action.role, mode)?;
            (offer.path, offer.via) = (Path::Slow, hop.via.and_then(|via| Via::new(via.address())));
        }
        Ok(route.silent)
    }

    /// Adds the offer of a proxy.
    pub fn add(
        &mut self,
        proxy: &Process,
        channel: &Value,
        role: Role,
        party: Party,
        mode: impl Mode,
    ) -> Result<(), Abort> {
        let offer = self.push(proxy, proxy.pc(), channel, role, mode)?;
        (offer.party, offer.path) = (party, Path::Slow);
        Ok(())
    }

    #[inline(always)]
    fn push(
        &mut self,
        process: &Process,
        action: *const Op,
        channel: &Value,
        role: Role,
        mode: impl Mode,
    ) -> Result<&mut Offer, Abort> {
        expect(channel, Kind::Channel)?;
        let index = self.0.len();
        if index == self.0.capacity() {
            self.0.grow(index.max(1));
        }
        self.0.push(Offer {
            link: Link::UNLINKED,
            process: process.as_raw(),
            action,
            channel: channel.share(mode),
            role,
            summand: 0,
            member: process.member(),
            daemon: process.flags().any(Flags::DAEMON),
            party: Party::Process,
            path: if process.tentative_node().is_some() { Path::Slow } else { Path::Fast },
            via: None,
        });
        Ok(&mut self.0[index])
    }

    /// The positions of the actions on offer. One on a route comes once for each hop.
    pub fn actions(&self, program: &Program) -> impl Iterator<Item = Label> {
        self.0.iter().map(|offer| program.code().position(offer.action))
    }

    /// The channel and role of each offer that is not on a route.
    pub fn direct(&self) -> impl Iterator<Item = (&Value, Role)> + Clone {
        self.0.iter().filter(|offer| offer.via.is_none()).map(|offer| (&offer.channel, offer.role))
    }

    /// A partner takes the first offer in its queue, so those on one channel must be in no particular order.
    pub fn shuffle(&mut self, rng: &mut fastrand::Rng) {
        rng.shuffle(&mut self.0);
    }

    /// Locks every channel, in order of rank.
    #[inline]
    pub fn lock<M: Mode>(&mut self, contention: &mut Contention, mode: M) -> Locked<'_, M> {
        if !M::SOLO {
            // SAFETY: the offers are ours.
            let channel = |offer: &Offer| unsafe { channel_of(offer) };
            self.0.sort_unstable_by_key(|offer| channel(offer).rank());
            for run in self.0.chunk_by(|a, b| a.channel.address() == b.channel.address()) {
                channel(&run[0]).lock(contention, mode);
            }
        }
        Locked { offers: self, mode }
    }

    #[inline]
    pub fn clear(&mut self, mode: impl Mode) {
        while let Some(offer) = self.0.pop() {
            offer.channel.release(mode);
        }
    }
}

impl Process {
    /// Queues an offer for each of at most `most` actions, each with its summand and channel, and unlocks the channels
    /// once `wait` has dealt with the process.
    /// Fails, with the offers still to withdraw, if the process has been cancelled.
    ///
    /// # Safety
    /// The caller holds those locks, each once. The process has no offers, is committed, and is at these actions.
    #[inline(always)]
    pub unsafe fn post<'v, M: Mode>(
        mut self,
        most: usize,
        actions: impl Iterator<Item = (*const Op, u32, &'v Value)>,
        path: Path,
        wait: impl FnOnce(Self) -> Result<(), Self>,
        mode: M,
    ) -> Result<(), Self> {
        let (process, daemon) = (self.as_raw(), self.flags().any(Flags::DAEMON));
        let member = self.extra_mut().member;
        // SAFETY: there is room for the offers before any is queued. The rest is as in `Locked::post`.
        unsafe {
            let offers = self.offers_mut();
            if offers.capacity() < most {
                offers.grow(most);
            }
            let (first, mut count) = (offers.as_mut_ptr(), 0);
            for (action, summand, channel) in actions {
                let (offer, role) = (first.add(count), (*action).role);
                offer.write(Offer {
                    link: Link::UNLINKED,
                    process,
                    action,
                    channel: channel.share(mode),
                    role,
                    summand,
                    member,
                    daemon,
                    party: Party::Process,
                    path,
                    via: None,
                });
                channel
                    .as_channel()
                    .unwrap_unchecked()
                    .push(role.side(), NonNull::new_unchecked(offer).cast());
                count += 1;
            }
            offers.set_len(count);
            let waiting = wait(self);
            unlock::<M>(first, count);
            waiting
        }
    }

    /// Takes each of its offers out of its queue. The caller holds no channel's lock.
    #[inline]
    pub fn withdraw_offers<M: Mode>(&mut self, contention: &mut Contention, mode: M) {
        // SAFETY: an offer holds its channel, whose lock guards the link. Nobody writes the rest, and once
        // every lock has been taken nobody reads it.
        unsafe {
            let offers = self.offers_mut();
            let (first, count) = (offers.as_mut_ptr(), offers.len());
            for offer in (0..count).map(|index| first.add(index)) {
                let channel = channel_of(offer);
                channel.lock(contention, mode);
                if !(*offer).link.next.is_null() {
                    channel.remove((*offer).role.side(), NonNull::new_unchecked(offer).cast());
                }
                Channel::unlock::<M>(channel);
            }
            offers.set_len(0);
            (0..count).for_each(|index| ptr::read(&raw const (*first.add(index)).channel).release(mode));
        }
    }

    /// Withdraws the offers of a process that has just been claimed, while they are still in the cache.
    #[inline(always)]
    pub fn withdraw_early(&mut self, contention: &mut Contention, mode: impl Mode) {
        if self.flags().any(Flags::SUSPENDED) {
            self.withdraw_offers(contention, mode);
            if !self.extra().is_some_and(|extra| extra.wakes_itself()) {
                self.clear_suspended();
            }
        }
    }
}

/// Offers whose channels are all locked. Dropping this unlocks them and forgets the offers.
pub struct Locked<'o, M: Mode> {
    offers: &'o mut Offers,
    mode: M,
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

    pub fn action(&self, index: usize, program: &Program) -> ActionId {
        let offer = &self.offers.0[index];
        ActionId { position: program.code().position(offer.action), summand: offer.summand }
    }

    /// Moves `process`, which made the offers, to the action of one.
    #[inline]
    pub fn select(&self, index: usize, process: &mut Process) {
        let offer = &self.offers.0[index];
        assert!(offer.process == process.as_raw() && process.stack().is_none());
        process.keep_summand(offer.summand, self.mode);
        // SAFETY: the action is the process's own, or an arm of its choice.
        unsafe { process.set_pc(offer.action) };
    }

    /// Whether anybody is in the queue opposite an offer.
    #[inline]
    pub fn has_opposite(&self, index: usize) -> bool {
        let offer = &self.offers.0[index];
        // SAFETY: we hold the lock.
        unsafe { channel_of(offer).oldest(offer.role.side().opposite()).is_some() }
    }

    /// As [`Channel::expects_copy`], for the channel of an offer.
    #[inline]
    pub fn expects_copy(&self, index: usize) -> bool {
        self.channel(index).as_channel().is_some_and(Channel::expects_copy)
    }

    /// Forgets every offer but one, and unlocks the other channels.
    pub fn keep_only(&mut self, index: usize) {
        let kept = self.offers.0.remove(index);
        self.offers.0.retain(|offer| offer.channel.address() != kept.channel.address());
        // SAFETY: we hold the locks of those that remain, which are still in order.
        unsafe { unlock::<M>(self.offers.0.as_ptr(), self.len()) };
        self.offers.clear(self.mode);
        self.offers.0.push(kept);
    }

    /// Shows the waiters opposite an offer to `meet`, as [`Channel::find`] does.
    #[inline]
    pub fn find<T>(
        &mut self,
        index: usize,
        class: Class,
        meet: impl FnMut(Waiter<'_>) -> Option<T>,
    ) -> Option<T> {
        let offer = &self.offers.0[index];
        // SAFETY: we hold the lock.
        unsafe { channel_of(offer).find(offer.role.side().opposite(), class, meet) }
    }

    /// Queues `process` itself, if that will do: it is outside any scope, at its one action, and not on a route.
    #[inline]
    pub fn park(&mut self, process: Process) -> Result<(), Process> {
        let [offer] = &self.offers.0[..] else { return Err(process) };
        if offer.process != process.as_raw()
            || offer.action != process.pc()
            || offer.path == Path::Slow
            || process.flags().any(Flags::SCOPED.or(Flags::SUSPENDED))
        {
            return Err(process);
        }
        // SAFETY: we hold the lock and give up the process, which holds the channel.
        unsafe {
            process.store_state(QUEUED);
            channel_of(offer).push(offer.role.side(), process.as_raw().cast());
        }
        Ok(())
    }

    /// Queues the offers, gives them to `process` to withdraw, and unlocks once `wait` has dealt with it.
    #[inline]
    pub fn post<T>(self, mut process: Process, wait: impl FnOnce(Process) -> T) -> T {
        let mut this = ManuallyDrop::new(self);
        let (first, count) = (this.offers.0.as_mut_ptr(), this.len());
        assert!(
            process.offer_count() == 0 && this.offers.0.iter().all(|offer| offer.process == process.as_raw())
        );
        process.suspend();
        // SAFETY: we hold the locks. The offers stay put until `withdraw_offers` has taken each lock in turn, and
        // without that their process is not freed.
        unsafe {
            mem::swap(&mut this.offers.0, process.offers_mut());
            for offer in (0..count).map(|index| first.add(index)) {
                channel_of(offer).push((*offer).role.side(), NonNull::new_unchecked(offer).cast());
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
        self.offers.clear(self.mode);
    }
}

/// # Safety
/// The caller holds the locks of these offers, in which those of one channel are adjacent.
/// They live at least until the last lock is released.
#[inline]
unsafe fn unlock<M: Mode>(first: *const Offer, count: usize) {
    for index in (0..count).filter(|_| !M::SOLO) {
        // SAFETY: the locks are held and the offers alive. The last lock is released last, after every read.
        unsafe {
            let channel = |index| ptr::from_ref(channel_of(first.add(index)));
            if index + 1 == count || channel(index) != channel(index + 1) {
                Channel::unlock::<M>(channel(index));
            }
        }
    }
}
