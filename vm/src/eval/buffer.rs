//! A buffer whose partners serve themselves.
//!
//! `sync::Buffer` is an ordinary process, which waits at a choice between giving its first item and taking another.
//! After most messages it would come straight back to that choice, with the same offers. So the partner changes the
//! buffer's registers as that turn of its loop would, and leaves it waiting. Nothing else in the machine can tell.
//!
//! The loop is known by its instructions, as any fused run is. A message that makes the buffer full, or uses up the
//! front of its queue, wakes it as usual.

use std::hint::unreachable_unchecked;
use std::ptr::{self, NonNull};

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

/// A send or receive of one value that has found a buffer first in the queue. As a leaf step, it has the channel's
/// lock.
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
            let (link, side) = (NonNull::new_unchecked(cpu.eval().buffer), role.side().opposite());
            let channel = link.cast::<Offer>().as_ref().channel.as_channel().unwrap_unchecked();
            if let Some(buffer) = Buffer::open::<M>(link.as_ptr().cast(), side, &mut cpu.eval().contention) {
                let is_done = cpu.use_buffer::<M, true>(&buffer, role.side());
                buffer.close::<M>();
                if is_done {
                    channel.requeue(side, link);
                    Channel::unlock::<M>(channel);
                    cpu.fuel -= 1;
                    return cpu.next();
                }
            }
            Channel::unlock::<M>(channel);
            Err(Exit::Retry)
        }
    }
}

impl Cpu {
    /// Passes one value to or from `buffer`. As a leaf step it may fail, and then changes nothing.
    ///
    /// # Safety
    /// The `Cpu` is valid, and at an action on this `side` that has opened the buffer. `M` holds.
    /// A full step leaks what is in the register that it receives into.
    #[inline(always)]
    pub(super) unsafe fn use_buffer<M: Mode, const LEAF: bool>(
        &mut self,
        buffer: &Buffer,
        side: Side,
    ) -> bool {
        // SAFETY: the buffer's frame is ours while it is open, and `open` has seen what its registers hold.
        unsafe {
            let (op, cache, mode) = (self.op(), self.eval().cache, M::assume());
            let [front, back, room, rest, first] =
                [FRONT, BACK, ROOM, REST, FIRST].map(|it| buffer.frame.slot(it.index()));
            if side == Side::Send {
                let item = || self.take::<M>(op.hint.message[0].get());
                if !LEAF {
                    ptr::write(back, Value::cons(item(), back.take()));
                } else if !back.try_prepend(cache, item) {
                    return false;
                }
            } else {
                let dst = op.hint.into[0];
                if self.check_immediate::<LEAF>(dst).is_err() {
                    return false;
                }
                let item = match front.try_behead(cache) {
                    Some(item) => item,
                    None if LEAF => return false,
                    None => {
                        let [item, tail] =
                            front.as_cell().unwrap_unchecked().each_ref().map(|it| it.share(mode));
                        front.set(tail, mode);
                        item
                    }
                };
                let [head, tail] = front.as_cell().unwrap_unchecked();
                first.set_over_shared(head.share(mode), mode);
                rest.set_over_shared(tail.share(mode), mode);
                self.frame.0.add(dst.index()).write(item);
            }
            let change = if side == Side::Send { -1 } else { 1 };
            ptr::write(room, Value::int(room.as_int().unwrap_unchecked() + change));
            self.eval().steps += 1;
        }
        true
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
        // claims the process through a channel holds its lock, and whoever cancels it takes both before it uses the
        // frame.
        unsafe {
            let other = if side == Side::Send { offer.add(1) } else { offer.sub(1) };
            let other = (*other).channel.as_channel().unwrap_unchecked();
            if !other.try_lock(contention, M::assume()) {
                return None;
            }
            let process = Process::from_raw((*offer).process);
            let buffer = Self { frame: Frame(process.base()), other };
            let get = |register| buffer.frame.get(register);
            let goes_on_waiting = process.load_state(Acquire) == WAITING
                && match (side, get(ROOM).as_int()) {
                    (Side::Send, Some(room @ 1..)) if room < i64::MAX => {
                        get(FRONT).as_cell().is_some_and(|[_, rest]| rest.as_cell().is_some())
                    }
                    (Side::Receive, Some(2..)) => get(BACK).kind() == Kind::List,
                    _ => false,
                };
            if !goes_on_waiting {
                buffer.close::<M>();
                return None;
            }
            Some(buffer)
        }
    }

    /// # Safety
    /// `M` is that of `open`.
    #[inline(always)]
    pub unsafe fn close<M: Mode>(self) {
        // SAFETY: `open` has locked it.
        unsafe { Channel::unlock::<M>(self.other) };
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
