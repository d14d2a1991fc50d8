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

use pivm_bytecode::{Arg, Arm, Constant, Dst, Instr, Label, Module, Reg, Test};

use super::choice::Flat;
use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::{Handler, Step, handlers};
use super::frame::Frame;
use crate::channel::Contention;
use crate::process::{Link, Offer, Path, Process, WAITING};
use crate::program::{Role, Side};
use crate::sync::{Acquire, Mode};
use crate::value::{Channel, Kind, Value};

// The registers at the choice. The items are `FIRST`, those of `FRONT`, and then `BACK` reversed.
const PUT: Reg = Reg(0);
const GET: Reg = Reg(1);
const FRONT: Reg = Reg(2);
const BACK: Reg = Reg(3);
const ROOM: Reg = Reg(4);
const FIRST: Reg = Reg(5);
/// It also receives the new item.
const HAS_ROOM: Reg = Reg(6);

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
    let arms = [Arm { guard: None, action: at(5) }, Arm { guard: Some(HAS_ROOM), action: at(8) }];
    let buffer = [
        Instr::IfEmpty { src: FRONT, to: empty },
        Instr::Unpack { src: Arg::Move(FRONT), into: [dst(FIRST), dst(FRONT)].into() },
        Instr::Move { dst: dst(HAS_ROOM), src: Arg::Const(zero) },
        Instr::Compare { dst: dst(HAS_ROOM), a: ROOM, test: Test::Gt, b: HAS_ROOM },
        Instr::Choose { arms: arms.into() },
        Instr::Send { channel: GET, message: [Arg::Move(FIRST)].into() },
        Instr::AddInt { dst: dst(ROOM), a: ROOM, b: 1 },
        Instr::Loop { to: at(0) },
        Instr::Receive { channel: PUT, into: [dst(HAS_ROOM)].into() },
        Instr::Prepend { dst: dst(FRONT), items: [Arg::Move(FIRST)].into(), rest: Arg::Move(FRONT) },
        Instr::Prepend { dst: dst(BACK), items: [Arg::Move(HAS_ROOM)].into(), rest: Arg::Move(BACK) },
        Instr::SubInt { dst: dst(ROOM), a: ROOM, b: 1 },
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
            let [front, back, room, first] =
                [FRONT, BACK, ROOM, FIRST].map(|it| buffer.frame.slot(it.index()));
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
                let next = match front.try_behead(cache) {
                    Some(next) => next,
                    None if LEAF => return false,
                    None => {
                        let [next, tail] =
                            front.as_cell().unwrap_unchecked().each_ref().map(|it| it.share(mode));
                        front.set(tail, mode);
                        next
                    }
                };
                self.frame.0.add(dst.index()).write(first.take());
                ptr::write(first, next);
            }
            let change = if side == Side::Send { -1 } else { 1 };
            ptr::write(room, Value::int(buffer.room + change));
            self.eval().steps += 1;
        }
        true
    }
}

/// A waiting buffer that can take part in one message and go on waiting. We hold the locks of both its channels.
pub(super) struct Buffer {
    frame: Frame,
    room: i64,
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
            let frame = Frame(process.base());
            if process.load_state(Acquire) == WAITING
                && let Some(room) = frame.get(ROOM).as_int()
                && match side {
                    Side::Send => (1..i64::MAX).contains(&room) && frame.get(FRONT).as_cell().is_some(),
                    Side::Receive => room > 1 && frame.get(BACK).kind() == Kind::List,
                }
            {
                return Some(Self { frame, room, other });
            }
            Channel::unlock::<M>(other);
            None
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
