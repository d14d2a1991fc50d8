//! The fast path of choosing.
//!
//! It locks what it can without waiting, and so needs no order of locks. The rest is the scheduler's.

use std::mem::{self, MaybeUninit};
use std::ptr;

use pivm_bytecode::{Arm, Instr};
use smallvec::SmallVec;

use super::Evaluator;
use super::cpu::{Cpu, Exit, Flow};
use super::frame::Frame;
use super::rendezvous::{First, first, subject};
use crate::process::{ActionId, Path, Process, Summands};
use crate::program::{Op, Role};
use crate::sync::Mode;
use crate::value::Channel;

/// The most arms of a choice on the fast path: one for each bit of a mask.
pub(super) const ARMS: usize = u32::BITS as usize;

steps! { |cpu|
    full Choose: Instr::Choose { ref arms } if arms.len() <= ARMS => {
        cpu.begin_action()?;
        cpu.choose::<M>(Flat::at(cpu, arms, Path::Fast))
    },
}

/// The actions of a choice, of which there are at most `ARMS`.
///
/// # Safety
/// Each unsafe method requires an index below `len`, and that the running process is at this choice.
pub(super) trait Arms: Copy {
    const ARE_GATHERED: bool;

    fn len(self) -> usize;

    /// `None` if its guard is not a boolean.
    unsafe fn is_enabled(self, index: usize) -> Option<bool>;

    /// The action, and the registers that it uses.
    unsafe fn get<'a>(self, index: usize) -> (&'a Op, Frame);

    /// How its offers can be met, if those of the arms in `mask` are made.
    fn path(self, mask: u32) -> Path;
}

/// Those of a `Choose`.
#[derive(Clone, Copy)]
pub(super) struct Flat<'c> {
    arms: &'c [Arm],
    code: *const Op,
    frame: Frame,
    /// For when all its arms are enabled.
    path: Path,
}

impl<'c> Flat<'c> {
    /// # Safety
    /// `cpu` is valid, and at the `Choose` with these `arms`.
    #[inline(always)]
    pub unsafe fn at(cpu: &Cpu, arms: &'c [Arm], path: Path) -> Self {
        // SAFETY: the hint of a `Choose` is the start of the code.
        Self { arms, code: unsafe { cpu.op().hint.target }, frame: cpu.frame, path }
    }
}

impl Arms for Flat<'_> {
    const ARE_GATHERED: bool = false;

    #[inline(always)]
    fn len(self) -> usize {
        self.arms.len()
    }

    #[inline(always)]
    unsafe fn is_enabled(self, index: usize) -> Option<bool> {
        // SAFETY: a guard is a register of the frame.
        unsafe { self.arms.get_unchecked(index).guard.map_or(Some(true), |it| self.frame.get(it).as_bool()) }
    }

    #[inline(always)]
    unsafe fn get<'a>(self, index: usize) -> (&'a Op, Frame) {
        // SAFETY: an arm is an action in this unit.
        unsafe { (&*self.code.add(self.arms.get_unchecked(index).action.index()), self.frame) }
    }

    #[inline(always)]
    fn path(self, mask: u32) -> Path {
        if u64::from(mask) + 1 == 1 << self.len() { self.path } else { Path::Fast }
    }
}

/// Those that the running process has gathered.
#[derive(Clone, Copy)]
pub(super) struct Gathered(pub *mut Summands);

impl Arms for Gathered {
    const ARE_GATHERED: bool = true;

    #[inline(always)]
    fn len(self) -> usize {
        // SAFETY: they are those of the running process.
        unsafe { (*self.0).len() }
    }

    #[inline(always)]
    unsafe fn is_enabled(self, _: usize) -> Option<bool> {
        Some(true)
    }

    #[inline(always)]
    unsafe fn get<'a>(self, index: usize) -> (&'a Op, Frame) {
        // SAFETY: the index is in range.
        unsafe {
            let (action, registers) = (*self.0).get(index);
            (&*action, Frame(registers))
        }
    }

    #[inline(always)]
    fn path(self, _: u32) -> Path {
        Path::Fast
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`], whose process is at the choice that has these `arms` and may take a step.
impl Cpu {
    #[inline(always)]
    pub(super) unsafe fn choose<M: Mode>(&mut self, arms: impl Arms) -> Flow {
        // SAFETY: the `Cpu` is valid, and `locked` has a bit for each arm whose channel we hold.
        unsafe {
            self.fuel -= (arms.len() / 4) as i64;
            let unlock = move |locked: u32| {
                bits(locked)
                    .filter(|_| !M::SOLO)
                    .for_each(|index| Channel::unlock::<M>(channel(arms, index)));
            };
            let (mut locked, mut timed, mut channels) = (0u32, 0u32, AddressFilter::default());
            let (mut candidates, mut count) = ([MaybeUninit::<u8>::uninit(); ARMS], 0);
            for index in 0..arms.len() {
                let (op, frame) = arms.get(index);
                let is_candidate = match arms.is_enabled(index) {
                    Some(false) => continue,
                    Some(true) if op.role != Role::NONE => {
                        subject(op, frame).as_channel().and_then(|channel| {
                            let is_locked = !channel.expects_copy()
                                && channel.try_lock(&mut self.eval().contention, M::assume());
                            is_locked.then(|| {
                                locked |= 1 << index;
                                channels.add(channel);
                                channel.oldest(op.role.side().opposite()).is_some()
                            })
                        })
                    }
                    Some(true) => match *op.instr {
                        Instr::After { delay } => {
                            timed |= 1 << index;
                            frame.get(delay).as_int().map(|_| false)
                        }
                        _ => Some(true),
                    },
                    None => None,
                };
                let Some(is_candidate) = is_candidate else {
                    unlock(locked);
                    return Err(Exit::Instr);
                };
                candidates.get_unchecked_mut(count).write(index as u8);
                count += usize::from(is_candidate);
            }
            while count > 0 {
                let drawn = if count == 1 { 0 } else { self.eval().context.rng.u32(..count as u32) as usize };
                count -= 1;
                let last = *candidates.get_unchecked(count);
                let index =
                    usize::from(mem::replace(candidates.get_unchecked_mut(drawn), last).assume_init());
                let (op, _) = arms.get(index);
                if locked & 1 << index == 0 {
                    unlock(locked);
                    self.eval().steps += 1;
                    return self.take_arm::<M, _>(arms, index, Self::next);
                }
                let channel = channel(arms, index);
                match first::<M>(channel, op.role, &mut self.eval().contention) {
                    First::Nobody => {}
                    First::SlowPath => {
                        unlock(locked);
                        let position = self.program().code().position(op);
                        self.eval().drawn = Some(ActionId { position, summand: summand(arms, index) });
                        return Err(Exit::Instr);
                    }
                    first => {
                        // The message may move or replace the registers by which the other channels are found.
                        unlock(locked ^ 1 << index);
                        return self.take_arm::<M, _>(
                            arms,
                            index,
                            #[inline(always)]
                            move |cpu| cpu.meet::<M>(channel, op.role, first),
                        );
                    }
                }
            }
            // With several workers, a channel that comes twice has already failed to lock.
            if locked != 0 && !(M::SOLO && channels.may_repeat() && repeats(arms, locked)) {
                let offers = bits(locked).map(move |index| {
                    let (op, frame) = arms.get(index);
                    (ptr::from_ref(op), summand(arms, index), subject(op, frame))
                });
                if timed == 0 {
                    return self.post::<M>(arms.len(), offers, arms.path(locked), Process::wait);
                } else if let Some((delay, action)) = self.timeout(arms, timed) {
                    let eval = self.eval;
                    let wait = move |process| (*eval).wait_for_timer(process, delay, action);
                    return self.post::<M>(arms.len(), offers, Path::Fast, wait);
                }
            }
            unlock(locked);
            Err(Exit::Instr)
        }
    }

    /// The delay and action of the `after` whose bit is in `timed`. A poll, or a choice of several, is the scheduler's.
    #[inline(always)]
    unsafe fn timeout(&self, arms: impl Arms, timed: u32) -> Option<(u64, ActionId)> {
        // SAFETY: the `Cpu` is valid, and the bit is that of an arm.
        unsafe {
            let index = timed.trailing_zeros() as usize;
            let (op, frame) = arms.get(index);
            let Instr::After { delay } = *op.instr else { return None };
            let delay = frame.get(delay).as_int().filter(|&delay| delay > 0 && timed.is_power_of_two());
            let action =
                ActionId { position: self.program().code().position(op), summand: summand(arms, index) };
            Some((delay? as u64, action))
        }
    }

    /// Has `step` take the action of one arm, and goes on after it. `step` uses nothing of the process but registers.
    #[inline(always)]
    unsafe fn take_arm<M: Mode, A: Arms>(
        &mut self,
        arms: A,
        index: usize,
        step: impl FnOnce(&mut Self) -> Flow,
    ) -> Flow {
        // SAFETY: the arm's registers fit its action. The process takes them once the step is done with the others.
        unsafe {
            let (own, (op, frame)) = (self.frame, arms.get(index));
            (self.pc, self.frame) = (op, frame);
            let flow = step(self);
            self.frame = own;
            if A::ARE_GATHERED {
                self.process().keep_summand(index as u32, M::assume());
            }
            flow
        }
    }
}

impl Evaluator {
    #[inline(never)]
    pub(super) fn wait_for_timer(
        &self,
        process: Process,
        delay: u64,
        action: ActionId,
    ) -> Result<(), Process> {
        self.timers.wait(process, self.context.control().deadline(delay), action, self.contention.worker)
    }

    /// For a process that has been met, and has withdrawn its offers.
    #[inline(never)]
    pub(super) fn stop_timer(&self, process: &mut Process) {
        let extra = process.extra_mut();
        if let Some(timer) = extra.timer.take_if(|_| extra.awaits.is_none()) {
            self.timers.remove(timer);
            process.clear_suspended();
        }
    }
}

#[inline(always)]
fn summand<A: Arms>(_: A, index: usize) -> u32 {
    if A::ARE_GATHERED { index as u32 } else { 0 }
}

/// # Safety
/// That arm is a `Send` or `Receive` on a channel.
#[inline(always)]
unsafe fn channel<'a>(arms: impl Arms, index: usize) -> &'a Channel {
    // SAFETY: as this function requires.
    unsafe {
        let (op, frame) = arms.get(index);
        subject(op, frame).as_channel().unwrap_unchecked()
    }
}

/// Rules out, for most choices, that a channel comes twice.
#[derive(Default)]
struct AddressFilter {
    seen: u64,
    twice: u64,
}

impl AddressFilter {
    #[inline(always)]
    fn add(&mut self, channel: &Channel) {
        let bit = 1 << (ptr::from_ref(channel).addr() / 16 % 64);
        self.twice |= self.seen & bit;
        self.seen |= bit;
    }

    #[inline(always)]
    fn may_repeat(&self) -> bool {
        self.twice != 0
    }
}

/// Whether a channel comes twice. Offers on one channel must be queued in random order, which is left to the scheduler.
///
/// # Safety
/// The arms in `mask` are as `channel` requires.
#[inline(never)]
unsafe fn repeats(arms: impl Arms, mask: u32) -> bool {
    // SAFETY: as this function requires.
    let mut addresses: SmallVec<[_; ARMS]> =
        bits(mask).map(|it| ptr::from_ref(unsafe { channel(arms, it) })).collect();
    addresses.sort_unstable();
    addresses.windows(2).any(|pair| pair[0] == pair[1])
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
