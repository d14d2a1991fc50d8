//! The fast path of sending and receiving.
//!
//! The leaf steps know only a partner that waits at one action, outside any scope. The full ones also meet
//! choices, buffers and replicated inputs, and serve processes in a `try`. All that is tentative goes to the scheduler.

use std::hint::unreachable_unchecked;
use std::ptr::NonNull;

use pivm_bytecode::{Arg, Dst, Instr, Reg};

use super::buffer::{self, Buffer};
use super::cpu::{Cpu, Exit, Flow};
use super::frame::Frame;
use super::supervise::Supervision;
use crate::channel::Contention;
use crate::process::{Flags, Link, Offer, Path, Process, QUEUED, RUNNING, WAITING};
use crate::program::{Op, Role, Side};
use crate::sync::{Acquire, Mode};
use crate::value::{Channel, Value};

steps! { |cpu|
    leaf Send0: Instr::Send { channel, ref message } if message.is_empty() => cpu.act::<M, LEAF>(channel, Role::sender(0)),
    leaf Send1: Instr::Send { channel, ref message } if message.len() == 1 => cpu.act::<M, LEAF>(channel, Role::sender(1)),
    leaf Send2: Instr::Send { channel, ref message } if message.len() == 2 => cpu.act::<M, LEAF>(channel, Role::sender(2)),
    full Send: Instr::Send { channel, ref message } => cpu.act::<M, false>(channel, Role::sender(message.len())),
    leaf Receive0: Instr::Receive { channel, ref into } if into.is_empty() => cpu.act::<M, LEAF>(channel, Role::receiver(0)),
    leaf Receive1: Instr::Receive { channel, ref into } if into.len() == 1 => cpu.act::<M, LEAF>(channel, Role::receiver(1)),
    leaf Receive2: Instr::Receive { channel, ref into } if into.len() == 2 => cpu.act::<M, LEAF>(channel, Role::receiver(2)),
    full Receive: Instr::Receive { channel, ref into } => cpu.act::<M, false>(channel, Role::receiver(into.len())),
}

/// Who is first in a queue.
pub(super) enum First {
    Nobody,
    /// It is ours now, and was waiting at this action, of this summand.
    Partner(Process, *const Op, u32),
    Buffer(Buffer),
    Server(NonNull<Link>),
    /// A replicated input in a `try`.
    ScopedServer(*const Offer),
    /// The scheduler must decide.
    SlowPath,
}

/// Looks for a partner for `role`, and removes offers that have lapsed on the way.
///
/// # Safety
/// The caller holds the lock, and `M` holds.
#[inline(always)]
pub(super) unsafe fn first<M: Mode>(channel: &Channel, role: Role, contention: &mut Contention) -> First {
    let side = role.side().opposite();
    // SAFETY: the lock guards the queue. A link with a role is a whole process waiting at that action, and
    // taking it from the queue makes it ours. Any other is an offer, whose process must be claimed.
    unsafe {
        while let Some(link) = channel.oldest(side) {
            let action = link.as_ref().pc;
            if (*action).role == role.opposite() {
                return First::Partner(dequeue_process(channel, side, link), action, 0);
            } else if (*action).role != Role::NONE {
                return if (*action).role.serves_for(role) { First::Server(link) } else { First::SlowPath };
            }
            let offer = link.cast::<Offer>().as_ptr();
            if (*offer).role != role.opposite() || (*offer).path == Path::Slow {
                // If it is cancelled after this, so is the copy.
                let serves = (*offer).role.serves_for(role)
                    && (*offer).path == Path::Fast
                    && Process::from_raw((*offer).process).load_state(Acquire) == WAITING;
                return if serves { First::ScopedServer(offer) } else { First::SlowPath };
            } else if (*offer).path == Path::Buffer
                && let Some(buffer) = Buffer::open::<M>(offer, side, contention)
            {
                channel.requeue(side, link);
                return First::Buffer(buffer);
            }
            channel.remove(side, link);
            (*link.as_ptr()).next = std::ptr::null_mut();
            if let Some(partner) = Process::claim((*offer).process, M::assume()) {
                return First::Partner(partner, (*offer).action, (*offer).summand);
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
            if self.fuel <= self.eval().supervision.fuel_floor() {
                return Err(self.arrive_or(Exit::Retry));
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
                    Side::Receive => {
                        are_immediate(self.frame, into(self.op(), role)) && !is_last(link.as_ref().pc)
                    }
                };
            if !is_simple {
                if role.arity() == 1 && buffer::is_offer(link) {
                    self.eval().buffer = link.as_ptr();
                    return Err(Exit::Buffer(role.side()));
                }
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
    pub(super) unsafe fn act_in_full<M: Mode>(&mut self, channel: Reg, role: Role) -> Flow {
        // SAFETY: the `Cpu` is valid, and each arm releases the lock.
        unsafe {
            self.begin_action()?;
            let channel = self.get(channel).as_channel().ok_or(Exit::Instr)?;
            channel.lock(&mut self.eval().contention, M::assume());
            match first::<M>(channel, role, &mut self.eval().contention) {
                First::Nobody if !self.eval().supervision.is_on() => self.park::<M>(channel, role.side()),
                First::Nobody => {
                    let offer = (self.pc, 0, subject(self.pc, self.frame));
                    self.post::<M>(1, [offer].into_iter(), Path::Fast, Process::wait)
                }
                first => {
                    let ends = role.side() == Side::Receive
                        && matches!(first, First::Partner(_, action, _) if is_last(action));
                    self.meet::<M>(channel, role, first)?;
                    if ends { self.let_sender_end() } else { Ok(()) }
                }
            }
        }
    }

    /// Goes on with the sender that has just been met, which has only to end, and then with this process. Otherwise
    /// such senders would pile up beneath a busy receiver, and leave the cache.
    #[inline(always)]
    unsafe fn let_sender_end(&mut self) -> Flow {
        // SAFETY: the `Cpu` is valid, and the sender is the newest ready process.
        unsafe {
            let (eval, mut process) = (self.eval(), self.process());
            let sender = eval.ready.pop().unwrap_unchecked();
            // Its end could start the rest of a `;`, which should not overtake us.
            if sender.flags().any(Flags::AWAITED) {
                eval.ready.push(sender);
                return Ok(());
            }
            process.set_pc(self.pc);
            eval.ready.push(process);
            eval.supervision = Supervision::OFF;
            self.resume(sender)
        }
    }

    /// Goes on with what `first` found in `channel`, and unlocks that. Requires its lock.
    #[inline(always)]
    pub(super) unsafe fn meet<M: Mode>(&mut self, channel: *const Channel, role: Role, first: First) -> Flow {
        // SAFETY: the `Cpu` is valid, and we hold the lock until each arm releases it.
        unsafe {
            let unlock = || Channel::unlock::<M>(channel);
            match first {
                First::Partner(mut partner, action, summand) => {
                    unlock();
                    partner.withdraw_early(&mut self.eval().contention, M::assume());
                    if partner.flags().any(Flags::SUSPENDED) {
                        self.eval().stop_timer(&mut partner);
                    }
                    partner.keep_summand(summand, M::assume());
                    self.exchange::<M, false>(role, partner, &*action)
                }
                First::Buffer(buffer) => {
                    // What it overwrites is freed outside the locks.
                    let receives = role.side() == Side::Receive;
                    let old = if receives {
                        self.frame.slot(self.op().hint.into[0].index()).take()
                    } else {
                        Value::UNIT
                    };
                    self.use_buffer::<M, false>(&buffer, role.side());
                    buffer.close::<M>();
                    unlock();
                    old.release(M::assume());
                    self.next()
                }
                First::Server(link) => {
                    let server = Process::from_raw(link.cast());
                    let (copy, parameters) = self.copy::<M>(link.as_ref().pc, &server, server.flags());
                    (*channel).requeue(Side::Receive, link);
                    unlock();
                    self.serve::<M>(role, copy, parameters)
                }
                First::ScopedServer(offer) => {
                    let Offer { process, action, member, daemon, .. } = *offer;
                    let flags = if daemon { Flags::DAEMON } else { Flags::NONE };
                    let (mut copy, parameters) = self.copy::<M>(action, &Process::from_raw(process), flags);
                    self.eval().inherit(&mut copy, member, None);
                    (*channel).requeue(Side::Receive, NonNull::new_unchecked(offer.cast_mut()).cast());
                    unlock();
                    self.serve::<M>(role, copy, parameters)
                }
                First::Nobody | First::SlowPath => {
                    unlock();
                    Err(Exit::Instr)
                }
            }
        }
    }

    /// A copy of `server`, which is at the `Serve` `action`, and the registers that still want the message.
    #[inline(always)]
    unsafe fn copy<M: Mode>(
        &mut self,
        action: *const Op,
        server: &Process,
        flags: Flags,
    ) -> (Process, Frame) {
        // SAFETY: the `Cpu` is valid. A server's frame does not change while it waits in a locked queue, and its unit
        // takes the captures first.
        unsafe {
            let Instr::Serve { ref captures, .. } = *(*action).instr else { unreachable_unchecked() };
            let copy = self.eval().child(action, flags);
            for (index, &capture) in captures.iter().enumerate() {
                copy.base().add(index).write(Frame(server.base()).get(capture).share(M::assume()));
            }
            let parameters = Frame(copy.base().add(captures.len()));
            (copy, parameters)
        }
    }

    #[inline(always)]
    unsafe fn serve<M: Mode>(&mut self, role: Role, copy: Process, parameters: Frame) -> Flow {
        // SAFETY: the `Cpu` is valid, and the copy takes a message of this length.
        unsafe {
            for index in 0..role.arity() as usize {
                parameters.0.add(index).write(self.take::<M>(sent(self.op(), role, index)));
            }
            self.met(copy)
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
            for index in 0..role.arity() as usize {
                let value = from.take::<M>(sent(send, role, index), self.eval().constants);
                let dst = *into(receive, role).get_unchecked(index);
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

    /// Queues an offer for each of at most `most` actions, lets `wait` deal with the process, and unlocks.
    /// Requires the locks of their channels.
    #[inline(always)]
    pub(super) unsafe fn post<'v, M: Mode>(
        &mut self,
        most: usize,
        actions: impl Iterator<Item = (*const Op, u32, &'v Value)>,
        path: Path,
        wait: impl FnOnce(Process) -> Result<(), Process>,
    ) -> Flow {
        // SAFETY: the `Cpu` is valid. We hold each channel's lock, and the channels are distinct unless `M::SOLO`.
        unsafe {
            let mut process = self.process();
            process.set_pc(self.pc);
            self.eval().pool.equip(&mut process);
            if process.post(most, actions, path, wait, M::assume()).is_err() {
                // It has been cancelled, which the scheduler sees to.
                return Err(Exit::Instr);
            }
            // The supervision belongs to the process that has just gone.
            self.eval().supervision = Supervision::OFF;
            self.switch()
        }
    }
}

/// Whether the process ends after `action`.
///
/// # Safety
/// That is a `Send` or a `Receive` of the program, and so not the last instruction.
#[inline(always)]
unsafe fn is_last(action: *const Op) -> bool {
    // SAFETY: as this function requires.
    matches!(*unsafe { &*action.add(1) }.instr, Instr::End)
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

/// # Safety
/// `action` is a `Send` or `Receive` that `frame` fits.
#[inline(always)]
pub(super) unsafe fn subject<'a>(action: *const Op, frame: Frame) -> &'a Value {
    // SAFETY: as this function requires.
    unsafe {
        let (Instr::Send { channel, .. } | Instr::Receive { channel, .. }) = *(*action).instr else {
            unreachable_unchecked()
        };
        frame.get(channel)
    }
}

/// One value of a message.
///
/// # Safety
/// `send` is a `Send` with the arity of `role`, and `index` is less than that.
#[inline(always)]
unsafe fn sent(send: &Op, role: Role, index: usize) -> Arg {
    // SAFETY: as this function requires.
    unsafe {
        let Instr::Send { ref message, .. } = *send.instr else { unreachable_unchecked() };
        if role.arity() <= 2 {
            send.hint.message.get_unchecked(index).get()
        } else {
            *message.get_unchecked(index)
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
        let into = if role.arity() <= 2 { &receive.hint.into } else { &into[..] };
        into.get_unchecked(..role.arity() as usize)
    }
}
