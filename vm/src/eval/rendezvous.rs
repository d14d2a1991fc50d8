//! The fast path of sending, receiving and choosing.
//!
//! The leaf steps know only a partner that waits at one action, outside any scope. The full ones also meet
//! choices and replicated inputs, and serve processes in a `try`. All that is tentative goes to the scheduler.

use std::hint::unreachable_unchecked;
use std::ptr::NonNull;
use std::slice;

use pivm_bytecode::{Arg, Arm, Dst, Instr, Reg};

use super::cpu::{Cpu, Exit, Flow};
use super::frame::Frame;
use crate::process::{Link, Offer, Process, QUEUED, RUNNING};
use crate::program::{Op, Role, Side};
use crate::sync::Mode;
use crate::value::{Channel, Value};

/// The most arms of a choice on the fast path: one for each bit of a mask.
const ARMS: usize = u32::BITS as usize;

steps! { |cpu|
    leaf Send0: Instr::Send { channel, ref message } if message.is_empty() => cpu.act::<M, LEAF>(channel, Role::sender(0)),
    leaf Send1: Instr::Send { channel, ref message } if message.len() == 1 => cpu.act::<M, LEAF>(channel, Role::sender(1)),
    leaf Send2: Instr::Send { channel, ref message } if message.len() == 2 => cpu.act::<M, LEAF>(channel, Role::sender(2)),
    full Send: Instr::Send { channel, ref message } => cpu.act::<M, false>(channel, Role::sender(message.len())),
    leaf Receive0: Instr::Receive { channel, ref into } if into.is_empty() => cpu.act::<M, LEAF>(channel, Role::receiver(0)),
    leaf Receive1: Instr::Receive { channel, ref into } if into.len() == 1 => cpu.act::<M, LEAF>(channel, Role::receiver(1)),
    leaf Receive2: Instr::Receive { channel, ref into } if into.len() == 2 => cpu.act::<M, LEAF>(channel, Role::receiver(2)),
    full Receive: Instr::Receive { channel, ref into } => cpu.act::<M, false>(channel, Role::receiver(into.len())),
    full Choose: Instr::Choose { ref arms } if arms.len() <= ARMS => cpu.choose::<M>(arms),
}

/// Who is first in a queue.
enum First {
    Nobody,
    /// It is ours now, and was waiting at this action.
    Partner(Process, *const Op),
    Server(NonNull<Link>),
    /// The scheduler must decide.
    SlowPath,
}

/// Looks for a partner for `role`, and removes offers that have lapsed on the way.
///
/// # Safety
/// The caller holds the lock, and `M` holds.
#[inline(always)]
unsafe fn first<M: Mode>(channel: &Channel, role: Role) -> First {
    let side = role.side().opposite();
    // SAFETY: the lock guards the queue. A link with a role is a whole process waiting at that action, and
    // taking it from the queue makes it ours. Any other is an offer, whose process must be claimed.
    unsafe {
        while let Some(link) = channel.oldest(side) {
            let action = link.as_ref().pc;
            if (*action).role == role.opposite() {
                return First::Partner(dequeue_process(channel, side, link), action);
            } else if (*action).role != Role::NONE {
                return if (*action).role.serves_for(role) { First::Server(link) } else { First::SlowPath };
            }
            let offer = link.cast::<Offer>().as_ptr();
            if (*offer).role != role.opposite() || (*offer).slow_path {
                return First::SlowPath;
            }
            channel.remove(side, link);
            (*link.as_ptr()).next = std::ptr::null_mut();
            if let Some(partner) = Process::claim((*offer).process, M::assume()) {
                return First::Partner(partner, (*offer).action);
            }
        }
    }
    First::Nobody
}

/// # Safety
/// The caller holds the lock, and `link` is a process in this queue.
#[inline(always)]
unsafe fn dequeue_process(channel: &Channel, side: Side, link: NonNull<Link>) -> Process {
    // SAFETY: the lock is held, and taking the process from the queue makes it ours.
    unsafe {
        channel.remove(side, link);
        let process = Process::from_raw(link.cast());
        process.store_state(RUNNING);
        process
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    #[inline(always)]
    unsafe fn act<M: Mode, const LEAF: bool>(&mut self, channel: Reg, role: Role) -> Flow {
        // SAFETY: the `Cpu` is valid. `role` is that of the instruction.
        unsafe {
            if LEAF { self.act_in_leaf::<M>(channel, role) } else { self.act_in_full::<M>(channel, role) }
        }
    }

    #[inline(always)]
    unsafe fn act_in_leaf<M: Mode>(&mut self, channel: Reg, role: Role) -> Flow {
        // SAFETY: as in `first`, once we hold the lock.
        unsafe {
            if self.fuel <= 0 || self.eval().supervised {
                return Err(Exit::Retry);
            }
            let channel = self.get(channel).as_channel().ok_or(Exit::Retry)?;
            if !channel.try_lock(&mut self.eval().contention, M::assume()) {
                return Err(Exit::Retry);
            }
            let Some(link) = channel.oldest(role.side().opposite()) else {
                self.fuel -= 1;
                return self.park::<M>(channel, role.side());
            };
            let action = &*link.as_ref().pc;
            let is_simple = action.role == role.opposite()
                && match role.side() {
                    Side::Send => {
                        are_immediate(Frame(Process::from_raw(link.cast()).base()), into(action, role))
                    }
                    Side::Receive => are_immediate(self.frame, into(self.op(), role)),
                };
            if !is_simple {
                Channel::unlock::<M>(channel);
                return Err(Exit::Retry);
            }
            let partner = dequeue_process(channel, role.side().opposite(), link);
            Channel::unlock::<M>(channel);
            self.fuel -= 1;
            self.exchange::<M, true>(role, partner, action)
        }
    }

    #[inline(always)]
    unsafe fn act_in_full<M: Mode>(&mut self, channel: Reg, role: Role) -> Flow {
        // SAFETY: the `Cpu` is valid, and each arm releases the lock.
        unsafe {
            self.burn().and(self.check_admitted())?;
            let channel = self.get(channel).as_channel().ok_or(Exit::Instr)?;
            channel.lock(&mut self.eval().contention, M::assume());
            let unlock = || Channel::unlock::<M>(channel);
            match first::<M>(channel, role) {
                First::Nobody if !self.eval().supervised => self.park::<M>(channel, role.side()),
                First::Nobody => {
                    let action = self.pc;
                    self.post::<M>(1, 1, move |_| action)
                }
                first => self.meet::<M>(channel, role, first, unlock),
            }
        }
    }

    /// Fails unless the evaluator may take this process's steps.
    #[inline(always)]
    pub(super) unsafe fn check_admitted(&self) -> Flow {
        // SAFETY: the `Cpu` is valid.
        let (eval, process) = unsafe { (self.eval(), self.process()) };
        let must_commit =
            || process.extra().is_none_or(|extra| !extra.is_committed()) || process.is_cancelled();
        if eval.supervised && (eval.single_step || must_commit()) { Err(Exit::Instr) } else { Ok(()) }
    }

    /// Locks what it can without waiting, and so needs no order of locks; the rest is the scheduler's.
    #[inline(always)]
    unsafe fn choose<M: Mode>(&mut self, arms: &[Arm]) -> Flow {
        // SAFETY: the `Cpu` is valid. An arm is an action in this unit, and `locked` has a bit for each whose
        // channel we hold.
        unsafe {
            self.burn().and(self.check_admitted())?;
            self.fuel -= arms.len() as i64 / 4;
            let (start, frame) = (self.op().hint.target, self.frame);
            let action = move |index: usize| start.add(arms.get_unchecked(index).action.index());
            let unlock = move |locked: u32| {
                bits(locked)
                    .filter(|_| !M::SOLO)
                    .for_each(|index| Channel::unlock::<M>(channel_of(action(index), frame)));
            };
            let (mut locked, mut candidates, mut timed) = (0u32, 0u32, false);
            for (index, arm) in arms.iter().enumerate() {
                let op = &*action(index);
                match (arm.guard.map_or(Some(true), |guard| frame.get(guard).as_bool()), &*op.instr) {
                    (Some(false), _) => continue,
                    (Some(true), &Instr::After { delay }) if frame.get(delay).as_int().is_some() => {
                        timed = true
                    }
                    (Some(true), &(Instr::Send { channel, .. } | Instr::Receive { channel, .. }))
                        if frame.get(channel).as_channel().is_some_and(|channel| {
                            !channel.expects_copy()
                                && channel.try_lock(&mut self.eval().contention, M::assume())
                        }) =>
                    {
                        locked |= 1 << index;
                        candidates |=
                            u32::from(channel_of(op, frame).oldest(op.role.side().opposite()).is_some())
                                << index;
                    }
                    _ => {
                        unlock(locked);
                        return Err(Exit::Instr);
                    }
                }
            }
            while candidates != 0 {
                let skip = if candidates.is_power_of_two() {
                    0
                } else {
                    self.eval().context.rng.u32(..candidates.count_ones())
                };
                let index = bits(candidates).nth(skip as usize).unwrap_unchecked();
                let (op, channel) = (&*action(index), channel_of(action(index), frame));
                match first::<M>(channel, op.role) {
                    First::Nobody => candidates ^= 1 << index,
                    First::SlowPath => {
                        self.eval().drawn = Some(self.eval().context.program.code().position(op));
                        return self.meet::<M>(channel, op.role, First::SlowPath, || unlock(locked));
                    }
                    first => {
                        self.pc = op;
                        return self.meet::<M>(channel, op.role, first, || unlock(locked));
                    }
                }
            }
            // With several workers, a channel that comes twice has already failed to lock.
            let channels =
                bits(locked).map(|index| std::ptr::from_ref(channel_of(action(index), frame)).addr());
            if timed || locked == 0 || M::SOLO && repeats(channels) {
                unlock(locked);
                return Err(Exit::Instr);
            }
            self.post::<M>(locked, arms.len(), action)
        }
    }

    /// Goes on with what `first` found, and calls `unlock`. Requires the lock of `channel`.
    #[inline(always)]
    unsafe fn meet<M: Mode>(
        &mut self,
        channel: &Channel,
        role: Role,
        first: First,
        unlock: impl FnOnce(),
    ) -> Flow {
        // SAFETY: the `Cpu` is valid. A server's frame does not change while it is in the locked queue, and
        // its unit takes the captures and then a message of this length.
        unsafe {
            match first {
                First::Partner(mut partner, action) => {
                    unlock();
                    partner.withdraw_early(&mut self.eval().contention, M::assume());
                    self.exchange::<M, false>(role, partner, &*action)
                }
                First::Server(link) => {
                    let (action, server) = (&*link.as_ref().pc, Process::from_raw(link.cast()));
                    let Instr::Serve { ref captures, .. } = *action.instr else { unreachable_unchecked() };
                    let copy = self.eval().child(action, &server);
                    for (index, &capture) in captures.iter().enumerate() {
                        copy.base().add(index).write(Frame(server.base()).get(capture).share(M::assume()));
                    }
                    channel.requeue(Side::Receive, link);
                    unlock();
                    let parameters = Frame(copy.base().add(captures.len()));
                    self.frame.pass::<M>(&[], message(self.op(), role), self.eval().constants, parameters);
                    self.met(copy)
                }
                First::Nobody | First::SlowPath => {
                    unlock();
                    Err(Exit::Instr)
                }
            }
        }
    }

    /// Passes the message to or from `partner`, which is at `action`.
    /// A leaf step has checked that the registers to fill are immediate.
    #[inline(always)]
    unsafe fn exchange<M: Mode, const LEAF: bool>(
        &mut self,
        role: Role,
        mut partner: Process,
        action: &Op,
    ) -> Flow {
        // SAFETY: both frames are valid. Neither action ends its unit.
        unsafe {
            let (ours, theirs) = ((self.frame, self.op()), (Frame(partner.base()), action));
            let ((from, send), (to, receive)) =
                if role.side() == Side::Send { (ours, theirs) } else { (theirs, ours) };
            for (&arg, &dst) in message(send, role).iter().zip(into(receive, role)) {
                let value = from.take::<M>(arg, self.eval().constants);
                if LEAF { to.0.add(dst.index()).write(value) } else { to.set::<M>(dst, value) }
            }
            partner.set_pc(std::ptr::from_ref(action).wrapping_add(1));
            self.met(partner)
        }
    }

    #[inline(always)]
    unsafe fn met(&mut self, partner: Process) -> Flow {
        // SAFETY: the `Cpu` is valid.
        let eval = unsafe { self.eval() };
        eval.ready.push(partner);
        eval.steps += 1;
        self.next()
    }

    /// Queues the process itself, and unlocks. Requires the lock of `channel`, which is in a register.
    #[inline(always)]
    unsafe fn park<M: Mode>(&mut self, channel: *const Channel, side: Side) -> Flow {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            self.process().set_pc(self.pc);
            self.process().store_state(QUEUED);
            (*channel).push(side, self.process().as_raw().cast());
            Channel::unlock::<M>(channel);
            self.switch()
        }
    }

    /// Queues an offer for each action whose bit is in `locked`, waits, and unlocks. Requires those locks.
    #[inline(always)]
    unsafe fn post<M: Mode>(
        &mut self,
        locked: u32,
        most: usize,
        action: impl Fn(usize) -> *const Op,
    ) -> Flow {
        // SAFETY: the `Cpu` is valid. We hold each channel's lock, and the channels are distinct unless `M::SOLO`.
        unsafe {
            let (mut process, frame) = (self.process(), self.frame);
            process.set_pc(self.pc);
            let actions = bits(locked).map(|index| (action(index), subject(action(index), frame)));
            if process.post(most, actions, M::assume()).is_err() {
                // It has been cancelled, which the scheduler sees to.
                return Err(Exit::Instr);
            }
            // `supervised` belongs to the process that has just gone.
            if self.eval().supervised { Err(Exit::NoWork) } else { self.switch() }
        }
    }
}

/// Whether an address comes twice. Offers on one channel must be queued in random order, which is left to the scheduler.
#[inline(always)]
fn repeats(addresses: impl Iterator<Item = usize> + Clone) -> bool {
    let mut seen = 0u64;
    addresses.clone().enumerate().any(|(index, address)| {
        let bit = 1 << (address / 16 % 64);
        let suspect = seen & bit != 0;
        seen |= bit;
        suspect && addresses.clone().take(index).any(|earlier| earlier == address)
    })
}

/// Whether up to two registers can be filled without releasing anything.
///
/// # Safety
/// They are registers of `frame`.
#[inline(always)]
unsafe fn are_immediate(frame: Frame, into: &[Dst]) -> bool {
    // SAFETY: as this function requires.
    unsafe {
        match *into {
            [] => true,
            [a] => !frame.get(Reg(a.0)).is_counted(),
            [a, b] => a != b && !frame.get(Reg(a.0)).is_counted() && !frame.get(Reg(b.0)).is_counted(),
            _ => false,
        }
    }
}

/// The positions of the bits that are set, lowest first.
#[inline(always)]
fn bits(mut mask: u32) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        (mask != 0).then(|| {
            let lowest = mask.trailing_zeros();
            mask &= mask - 1;
            lowest as usize
        })
    })
}

/// # Safety
/// `action` is a `Send` or `Receive` that `frame` fits.
#[inline(always)]
unsafe fn subject<'a>(action: *const Op, frame: Frame) -> &'a Value {
    // SAFETY: as this function requires.
    unsafe {
        let (Instr::Send { channel, .. } | Instr::Receive { channel, .. }) = *(*action).instr else {
            unreachable_unchecked()
        };
        frame.get(channel)
    }
}

/// # Safety
/// As for `subject`, which is a channel.
#[inline(always)]
unsafe fn channel_of<'a>(action: *const Op, frame: Frame) -> &'a Channel {
    // SAFETY: as this function requires.
    unsafe { subject(action, frame).as_channel().unwrap_unchecked() }
}

/// # Safety
/// `send` is a `Send` with the arity of `role`.
#[inline(always)]
unsafe fn message(send: &Op, role: Role) -> &[Arg] {
    // SAFETY: as this function requires.
    unsafe {
        let Instr::Send { ref message, .. } = *send.instr else { unreachable_unchecked() };
        if role.arity() == 1 {
            slice::from_ref(&send.hint.first)
        } else {
            message.get_unchecked(..role.arity() as usize)
        }
    }
}

/// # Safety
/// `receive` is a `Receive` with the arity of `role`.
#[inline(always)]
unsafe fn into(receive: &Op, role: Role) -> &[Dst] {
    // SAFETY: as this function requires.
    unsafe {
        let Instr::Receive { ref into, .. } = *receive.instr else { unreachable_unchecked() };
        if role.arity() == 1 {
            slice::from_ref(&receive.hint.dst)
        } else {
            into.get_unchecked(..role.arity() as usize)
        }
    }
}
