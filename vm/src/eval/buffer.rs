//! A buffer whose partners serve themselves.
//!
//! `sync::Buffer` is an ordinary process, which waits at a choice between giving its first item and taking another.
//! After most messages it would come straight back to that choice, with the same offers. So the partner changes the
//! buffer's registers as that turn of its loop would, and leaves it waiting. Nothing else in the machine can tell.
//!
//! The loop is known by its instructions, as any fused run is. A message that makes the buffer full, or uses up the front
//! of its queue, wakes it as usual.

use std::hint::unreachable_unchecked;
use std::ptr::NonNull;

use pivm_bytecode::{Arg, Arm, Constant, Dst, Instr, Label, Module, Range, Reg, Test};

use super::choice::Flat;
use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::{Handler, Step, handlers};
use super::frame::Frame;
use crate::channel::Contention;
use crate::process::{Link, Offer, Path, Process, WAITING};
use crate::program::{Role, Side};
use crate::sync::{Acquire, Mode};
use crate::value::{Channel, Kind, Value};

// The registers at the choice. The items are `FRONT`, which is `[FIRST, ..REST]`, and then `BACK` reversed.
const PUT: Reg = Reg(0);
const GET: Reg = Reg(1);
const FRONT: Reg = Reg(2);
const BACK: Reg = Reg(3);
const ROOM: Reg = Reg(4);
const REST: Reg = Reg(5);
const FIRST: Reg = Reg(6);
const HAS_ROOM: Reg = Reg(7);

/// The instructions before the choice.
const PROLOGUE: usize = 4;

/// The handlers for the instruction at `position`, if it is the choice of a buffer.
pub(super) fn select(module: &Module, position: usize) -> Option<[Handler; 2]> {
    let start = position.checked_sub(PROLOGUE)?;
    let [Instr::IfEmpty { to: empty, .. }, _, Instr::Move { src: Arg::Const(zero), .. }, ..] =
        module.code[start..]
    else {
        return None;
    };
    let (dst, at) = (|reg: Reg| Dst(reg.0), |offset: usize| Label((start + offset) as u32));
    let arms = [Arm { guard: None, action: at(5) }, Arm { guard: Some(HAS_ROOM), action: at(9) }];
    let buffer = [
        Instr::IfEmpty { src: FRONT, to: empty },
        Instr::Unpack { src: Arg::Copy(FRONT), into: [dst(FIRST), dst(REST)].into() },
        Instr::Move { dst: dst(HAS_ROOM), src: Arg::Const(zero) },
        Instr::Compare { dst: dst(HAS_ROOM), a: ROOM, test: Test::Gt, b: HAS_ROOM },
        Instr::Choose { arms: arms.into() },
        Instr::Send { channel: GET, message: [Arg::Move(FIRST)].into() },
        Instr::AddInt { dst: dst(ROOM), a: ROOM, b: 1 },
        Instr::Move { dst: dst(FRONT), src: Arg::Move(REST) },
        Instr::Loop { to: at(0) },
        Instr::Receive { channel: PUT, into: [dst(REST)].into() },
        Instr::Prepend { dst: dst(BACK), items: [Arg::Move(REST)].into(), rest: Arg::Move(BACK) },
        Instr::SubInt { dst: dst(ROOM), a: ROOM, b: 1 },
        Instr::Drop { registers: Range { first: FIRST.0, count: 1 } },
        Instr::Loop { to: at(0) },
    ];
    let is_buffer = module.code[start..].starts_with(&buffer)
        && matches!(module.constants[zero.index()], Constant::Int(0));
    is_buffer.then(handlers::<ChooseInBuffer, false>)
}

struct ChooseInBuffer;

impl Step for ChooseInBuffer {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        // SAFETY: the `Cpu` is valid, and `select` has seen the instruction.
        unsafe {
            let Instr::Choose { ref arms } = *cpu.op().instr else { unreachable_unchecked() };
            cpu.begin_action()?;
            cpu.choose::<M>(Flat::at(cpu, arms, Path::Buffer))
        }
    }
}

/// Whether `link` is the offer of a buffer.
///
/// # Safety
/// It is in the queue of a channel whose lock the caller holds.
#[inline(always)]
pub(super) unsafe fn is_offer(link: NonNull<Link>) -> bool {
    // SAFETY: a link without a role is an offer.
    unsafe { (*link.as_ref().pc).role == Role::NONE && link.cast::<Offer>().as_ref().path == Path::Buffer }
}

/// A send or receive of one value that has just seen a buffer, in a handler that need save few registers.
pub(super) struct MeetBuffer<const SENDS: bool>;

impl<const SENDS: bool> Step for MeetBuffer<SENDS> {
    #[inline(always)]
    unsafe fn step<M: Mode, const LEAF: bool>(cpu: &mut Cpu) -> Flow {
        let role = if SENDS { Role::sender(1) } else { Role::receiver(1) };
        // SAFETY: the `Cpu` is valid and at such an action, on a channel. Its process is not supervised, and has fuel.
        unsafe {
            let (Instr::Send { channel, .. } | Instr::Receive { channel, .. }) = *cpu.op().instr else {
                unreachable_unchecked()
            };
            if !LEAF {
                return cpu.act_in_full::<M>(channel, role);
            }
            let (channel, side) = (cpu.get(channel).as_channel().unwrap_unchecked(), role.side().opposite());
            if !channel.try_lock(&mut cpu.eval().contention, M::assume()) {
                return Err(Exit::Retry);
            }
            if let Some(link) = channel.oldest(side).filter(|&link| M::SOLO || is_offer(link))
                && let Some(buffer) = Buffer::open::<M>(link.as_ptr().cast(), side, &mut cpu.eval().contention)
            {
                channel.requeue(side, link);
                cpu.fuel -= 1;
                return cpu.use_buffer::<M>(buffer, role.side(), || Channel::unlock::<M>(channel));
            }
            Channel::unlock::<M>(channel);
            Err(Exit::Retry)
        }
    }
}

impl Cpu {
    /// Passes one value to or from `buffer`, and calls `unlock`.
    ///
    /// # Safety
    /// The `Cpu` is valid, and at an action on this `side` that has opened the buffer. `M` holds.
    #[inline(always)]
    pub(super) unsafe fn use_buffer<M: Mode>(&mut self, buffer: Buffer, side: Side, unlock: impl FnOnce()) -> Flow {
        // SAFETY: as this function requires.
        unsafe {
            self.eval().steps += 1;
            if side == Side::Send {
                buffer.put::<M>(self.take::<M>(self.op().hint.message[0].get()));
                unlock();
                return self.next();
            }
            let item = buffer.get::<M>();
            unlock();
            self.finish::<M, false>(self.op().hint.into[0], item)
        }
    }
}

/// A waiting buffer that can take part in one message and go on waiting. We hold the locks of both its channels.
pub(super) struct Buffer {
    frame: Frame,
    /// The one that `open` has locked.
    other: *const Channel,
}

impl Buffer {
    /// # Safety
    /// `offer` is a buffer's, on this `side` of a channel whose lock the caller holds. `M` holds.
    #[inline(always)]
    pub unsafe fn open<M: Mode>(
        offer: *const Offer,
        side: Side,
        contention: &mut Contention,
    ) -> Option<Self> {
        // SAFETY: its offer to send comes just before the one to receive, and both stay while either is queued. Whoever
        // claims the process through a channel holds its lock, and whoever cancels it takes both before it uses the frame.
        unsafe {
            let other = if side == Side::Send { offer.add(1) } else { offer.sub(1) };
            let other = (*other).channel.as_channel().unwrap_unchecked();
            if !other.try_lock(contention, M::assume()) {
                return None;
            }
            let process = Process::from_raw((*offer).process);
            let frame = Frame(process.base());
            let goes_on_waiting = process.load_state(Acquire) == WAITING
                && match (side, frame.get(ROOM).as_int()) {
                    (Side::Send, Some(room @ 1..)) if room < i64::MAX => {
                        frame.get(REST).kind() == Kind::List && frame.get(REST).is_counted()
                    }
                    (Side::Receive, Some(2..)) => frame.get(BACK).kind() == Kind::List,
                    _ => false,
                };
            if !goes_on_waiting {
                Channel::unlock::<M>(other);
                return None;
            }
            Some(Self { frame, other })
        }
    }

    /// # Safety
    /// It was opened by its offer to receive, and `M` holds.
    #[inline(always)]
    unsafe fn put<M: Mode>(self, item: Value) {
        // SAFETY: the frame is ours until we unlock.
        unsafe {
            let back = self.frame.0.add(BACK.index());
            back.write(Value::cons(item, (*back).take()));
            self.close::<M>(-1);
        }
    }

    /// # Safety
    /// It was opened by its offer to send, and `M` holds.
    #[inline(always)]
    unsafe fn get<M: Mode>(self) -> Value {
        // SAFETY: the frame is ours until we unlock. `open` has seen that `REST` is a list of a head and a tail.
        unsafe {
            let [front, rest, first] = [FRONT, REST, FIRST].map(|reg| self.frame.0.add(reg.index()));
            let item = (*first).take();
            // The first cell goes, with its own references to the item and the rest.
            match front.replace((*rest).take()) {
                cell if cell.kind() == Kind::List && cell.is_counted() => {
                    cell.unpack(2, M::assume(), |_, field| field.release(M::assume()))
                }
                other => drop(other),
            }
            let [head, tail] = (*front).fields() else { unreachable_unchecked() };
            first.write(head.share(M::assume()));
            rest.write(tail.share(M::assume()));
            self.close::<M>(1);
            item
        }
    }

    #[inline(always)]
    unsafe fn close<M: Mode>(self, more_room: i64) {
        // SAFETY: `open` has seen that `ROOM` is an integer that can take the change, and has locked `other`.
        unsafe {
            let room = self.frame.0.add(ROOM.index());
            room.write(Value::int((*room).as_int().unwrap_unchecked() + more_room));
            Channel::unlock::<M>(self.other);
        }
    }
}

#[cfg(all(test, not(feature = "loom")))]
mod tests {
    /// If this fails, the compiler or `sync::Queue` has changed, and `select` must follow.
    #[test]
    fn the_standard_buffer_is_known() {
        let source = "import sync proc Main = new put, get in sync::Buffer(put, get, 2)";
        let module =
            pivm_compiler::compile("test.pi", source, &mut pivm_driver::Standard, &Default::default())
                .unwrap();
        assert_eq!((0..module.code.len()).filter_map(|position| super::select(&module, position)).count(), 1);
    }
}
