//! Going over to native code, and coming back.

use std::sync::Arc;
use std::{mem, panic, ptr, slice};

use pivm_bytecode::{Arg, Instr, Label, UnitId, UnitKind};

use super::cpu::{Cpu, Exit, Flow};
use super::dispatch::{self, Handler};
use super::frame::Frame;
use super::hot::set_patched;
use super::{Evaluator, sibling};
use crate::jit::Jit;
use crate::jit::backend::MAX_FRAME;
use crate::jit::exit::{Cause, HEADROOM};
use crate::jit::runtime::{Code, Failure, Outcome, Runtime};
use crate::jit::tier::{Job, Tier};
use crate::limits::MAX_STACK_BYTES;
use crate::process::Call;
use crate::program::{Op, Program, callee};
use crate::sync::Mode;
use crate::value::{Kind, Value};

/// A unit is compiled for the parameters of each so many'th entry that finds no code.
const MISSES_TO_ASK: u32 = 16;

/// After so many in a row its patch is undone, for a while.
const MISSES_TO_DISARM: u32 = 64;

/// Native frames may fill half of what is left of the thread's stack, up to a limit. The least is for a stack of unknown
/// size.
const MAX_NATIVE_STACK: usize = 1 << 20;
const MIN_NATIVE_STACK: usize = 32 << 10;

/// In the time of an instruction of the interpreter: what a unit of fuel saves, and what it costs to enter native code
/// and then return, or leave it in any other way.
const GAIN_PER_FUEL: i64 = 3;
const COST_TO_RETURN: i64 = 20;
const COST_TO_LEAVE: i64 = 96;

/// A patch is undone when it has lost this much, and what it has gained counts up to as much.
const MAX_SCORE: i64 = 4096;

/// What one worker has for running native code.
pub(super) struct Native {
    tier: Arc<Tier>,
    runtime: Box<Runtime>,
    units: Box<[Tally]>,
    /// Native code has just left at this instruction, so the interpreter must take it.
    bypass: *const Op,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    misses: u32,
    misses_in_a_row: u32,
    /// What entering it has saved lately.
    score: i64,
    /// Those that its first instruction would have.
    handlers: Option<[Handler; 2]>,
}

impl Native {
    /// The thread may be another by the next call.
    pub fn forget_stack(&mut self) {
        self.runtime.stack_limit = 0;
    }

    #[inline(always)]
    fn keep_score(&mut self, program: &Program, unit: UnitId, burnt: i64, has_returned: bool) {
        // Straight code burns nothing, and about half of a function is run.
        let length = program.module.extent(unit).len().min(64) as i64;
        let cost = if has_returned { COST_TO_RETURN - length / 2 } else { COST_TO_LEAVE };
        let score = &mut self.units[unit.index()].score;
        *score = MAX_SCORE.min(*score + GAIN_PER_FUEL * burnt - cost);
        if *score < -MAX_SCORE && !self.tier.is_eager {
            *score = 0;
            self.tier.cool(unit);
            set_patched(program, unit, false);
        }
    }
}

impl Evaluator {
    #[inline(always)]
    fn usable_native_fuel(&self) -> i64 {
        if self.ready.is_empty() { self.native_fuel } else { (self.native_fuel - self.lone_fuel).max(0) }
    }

    #[inline(always)]
    fn native(&mut self) -> &mut Native {
        #[cold]
        fn make(eval: &Evaluator) -> Box<Native> {
            let tier = eval.jit.as_ref().and_then(Jit::tier).expect("a unit is patched").clone();
            let (runtime, units) =
                (Runtime::new(&eval.context), vec![Tally::default(); tier.facts.module.units.len()]);
            Box::new(Native { tier, runtime, units: units.into(), bypass: ptr::null() })
        }
        if self.native.is_none() {
            self.native = Some(make(self));
        }
        self.native.as_mut().expect("it has been made")
    }
}

/// The handler at the start of a unit that is patched.
///
/// # Safety
/// As for any handler.
pub(super) unsafe fn enter<M: Mode>(pc: *const Op, frame: Frame, eval: *mut Evaluator, fuel: i64) -> Exit {
    let cpu = Cpu { pc, frame, eval, fuel };
    // SAFETY: the `Cpu` is valid, and so is the one that is saved. The handler is for its instruction.
    unsafe {
        if !cpu.may_dispatch() {
            return cpu.save(Exit::Trampoline);
        }
        match run_native::<M>(pc, frame, eval, fuel) {
            Ok(handler) => {
                let Cpu { pc, frame, fuel, .. } = (*eval).saved.assume_init();
                handler(pc, frame, eval, fuel)
            }
            Err(exit) => exit,
        }
    }
}

/// Runs the unit that starts here as native code, if it can. Saves the `Cpu`, and gives the handler to go on with.
///
/// # Safety
/// As for any handler.
#[inline(never)]
unsafe fn run_native<M: Mode>(
    pc: *const Op,
    frame: Frame,
    eval: *mut Evaluator,
    fuel: i64,
) -> Result<Handler, Exit> {
    let mut cpu = Cpu { pc, frame, eval, fuel };
    // SAFETY: the `Cpu` is valid. Nothing else refers to the native part, and the evaluator keeps it.
    unsafe {
        let native = &mut *ptr::from_mut(cpu.eval().native());
        let unit = native.tier.unit_at(cpu.program().code().position(pc));
        let next = match cpu.find_code::<M>(native, unit) {
            Some(found) => cpu.call_native::<M>(native, unit, found).map(|()| cpu.handler::<M>()),
            None => {
                let plain = || dispatch::plain(&cpu.op().instr);
                Ok(native.units[unit.index()].handlers.get_or_insert_with(plain)[M::SOLO as usize])
            }
        };
        cpu.save(Exit::Trampoline);
        next
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`] at the start of a unit.
impl Cpu {
    /// Requires what `find_code` has just given.
    #[inline(always)]
    unsafe fn call_native<M: Mode>(
        &mut self,
        native: &mut Native,
        id: UnitId,
        (place, code): (usize, usize),
    ) -> Flow {
        // SAFETY: the `Cpu` is valid. The entry was found for these parameters and this mode.
        unsafe {
            let (eval, unit) = (self.eval(), &self.program().module.units[id.index()]);
            if native.runtime.stack_limit == 0 {
                native.runtime.stack_limit = stack_limit();
            }
            if unit.kind == UnitKind::Process {
                native.runtime.capacity = self.process().capacity();
            }
            let more = eval.usable_native_fuel();
            let (given, mut fuel) = (self.fuel + more, self.fuel + more);
            let entry = mem::transmute::<*const (), Code>(ptr::with_exposed_provenance(code));
            let outcome = native.runtime.call(entry, self.frame.0, &mut eval.context, &mut fuel);
            let unused = (fuel - self.fuel).max(0);
            (eval.native_fuel, self.fuel) = (eval.native_fuel - more + unused, fuel - unused);
            native.keep_score(self.program(), id, given - fuel, matches!(outcome, Outcome::Returned(_)));
            let (cause, failure) = match outcome {
                Outcome::Returned(result) => return self.pop_call::<M>(result),
                Outcome::Left(cause, failure) => (cause, failure),
            };
            self.frame.clear::<M>(unit.params as usize);
            self.take_frames(&mut native.runtime, unit.kind);
            native.bypass = self.pc;
            match cause {
                Cause::Guess(position) => doubt(&native.tier, id, place, code, position),
                Cause::Closure { is_lent } => self.ask_for_callee::<M>(&native.tier, is_lent),
                Cause::Other => {}
            }
            match failure {
                Some(Failure::Abort(abort)) => self.attempt(Err(abort)),
                Some(Failure::Panic(payload)) => panic::resume_unwind(payload),
                // The slice may be overdue.
                None => Err(Exit::Trampoline),
            }
        }
    }

    /// The place and code of the entry to take, if any. It may ask for one.
    #[inline(always)]
    unsafe fn find_code<M: Mode>(&self, native: &mut Native, id: UnitId) -> Option<(usize, usize)> {
        // SAFETY: the `Cpu` is valid.
        let (eval, program) = unsafe { (self.eval(), self.program()) };
        let unit = &program.module.units[id.index()];
        // SAFETY: the frame fits the unit, and `M` holds.
        let (registers, mode) =
            unsafe { (slice::from_raw_parts_mut(self.frame.0, unit.registers as usize), M::assume()) };
        let (params, others) = registers.split_at_mut(unit.params as usize);
        let params = &*params;
        if mem::replace(&mut native.bypass, ptr::null()) == self.pc
            || self.fuel <= 0
            || self.fuel + eval.usable_native_fuel() < HEADROOM
            || eval.context.frozen
        {
            return None;
        }
        // The interpreter meets the limit of the stack, at the call at which it would have anyway.
        let is_too_deep =
            eval.stack.top.max(eval.stack.calls.len()) > MAX_STACK_BYTES / size_of::<Value>() / 4;
        // The other registers are dead. Releasing them early can spare a copy, which a seeded run would notice.
        if !eval.single_step {
            others.iter_mut().for_each(|value| value.clear(mode));
        }
        let is_fit = !is_too_deep && !others.iter().any(Value::is_counted);
        // SAFETY: the `Cpu` is valid.
        let is_kept = |index: usize| unsafe { self.is_kept_by_caller(params, index) };
        let are_all_lent = are_all_shared(params);
        let is_lent = |index: usize| are_all_lent || is_kept(index);
        let (tier, tally) = (&native.tier, &mut native.units[id.index()]);
        let find = || tier.entries(id).find(params, is_lent, M::SOLO);
        let mut found = find();
        if found.is_none() {
            tally.misses += 1;
            if (tier.is_eager || tally.misses % MISSES_TO_ASK == 0)
                && let Some(place) = tier.entries(id).add(params, is_lent, M::SOLO, tier.most_entries(id))
            {
                tier.submit(Job::Entry { unit: id, place, doubt: None });
                found = find();
            }
        }
        let found = found.filter(|_| is_fit).and_then(|(place, entry)| Some((place, entry.code()?)));
        tally.misses_in_a_row = if found.is_some() { 0 } else { tally.misses_in_a_row + 1 };
        if tally.misses_in_a_row == MISSES_TO_DISARM {
            tally.misses_in_a_row = 0;
            tier.cool(id);
            set_patched(program, id, false);
        }
        found
    }

    /// Whether the caller has kept the counted parameter at `index`, and so keeps it alive throughout the call.
    #[inline(always)]
    unsafe fn is_kept_by_caller(&self, params: &[Value], index: usize) -> bool {
        // SAFETY: the `Cpu` is valid. The caller's frame fits the instruction that made the call.
        unsafe {
            let eval = self.eval();
            let Some((call, outer)) = eval.stack.calls.split_last() else { return false };
            let (Instr::Call { args, .. } | Instr::Apply { args, .. }) = &*(*call.site).instr else {
                return false;
            };
            let Some(&Arg::Copy(reg)) = args.get((args.len() + index).wrapping_sub(params.len())) else {
                return false;
            };
            let caller = outer
                .last()
                .map_or(eval.caller.0.cast_const(), |it| eval.stack.slots.as_ptr().add(it.base as usize));
            let kept = &*caller.add(reg.index());
            kept.is_counted() && kept.address() == params[index].address()
        }
    }

    /// Puts the frames that native code has written out in place of the innermost, which holds no counted value.
    #[cold]
    unsafe fn take_frames(&mut self, runtime: &mut Runtime, kind: UnitKind) {
        // SAFETY: the `Cpu` is valid. The outermost frame of a process is of the unit that it has a frame for.
        unsafe {
            let (eval, code) = (self.eval(), self.program().code());
            let mut call = None;
            if kind == UnitKind::Function {
                let Call { site, dst, base } = eval.stack.calls.pop().expect("a function is in a call");
                (call, eval.stack.top) = (Some((site, dst)), base as usize);
            } else {
                eval.caller = self.frame;
            }
            while let Some((position, start)) = runtime.frames.pop() {
                let registers = &mut runtime.registers[start..];
                if let Some((site, dst)) = call {
                    self.frame = Frame(eval.stack.push(site, dst, registers.len()));
                }
                ptr::copy_nonoverlapping(registers.as_ptr(), self.frame.0, registers.len());
                runtime.registers.set_len(start);
                self.pc = code.at(position);
                call = match *self.op().instr {
                    Instr::Call { dst, .. } | Instr::Apply { dst, .. } => Some((self.pc, dst)),
                    _ => None,
                };
            }
        }
    }

    /// Asks for code for the closure that the instruction is about to call.
    #[cold]
    unsafe fn ask_for_callee<M: Mode>(&self, tier: &Arc<Tier>, is_lent: bool) {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            if let Instr::Apply { callee: closure, ref args, .. }
            | Instr::TailApply { callee: closure, ref args } = *self.op().instr
                && callee(self.program(), self.peek(closure), Kind::Function, args.len()).is_ok()
                && let unit = UnitId(self.peek(closure).id())
                && tier.facts.analysis(unit).is_some()
            {
                tier.submit(Job::Callable { unit, args: args.len(), is_solo: M::SOLO, is_lent });
            }
        }
    }
}

/// Whether each counted parameter is sure to stay shared during the call: it has another holder, which is not a
/// parameter, and any parameter that holds it is shared too. Borrowing it then changes no update in place.
#[inline(always)]
fn are_all_shared(params: &[Value]) -> bool {
    let counted = |end: usize| params[..end].iter().enumerate().filter(|(_, value)| value.is_counted());
    counted(params.len()).all(|(index, value)| {
        !value.is_unique() && counted(index).all(|(_, other)| other.address() != value.address())
    })
}

#[cold]
fn stack_limit() -> usize {
    // The last function is entered without a look, and so is the entry to the first.
    let room = |left: usize| MAX_NATIVE_STACK.min(left.saturating_sub(4 * MAX_FRAME) / 2);
    let room = stacker::remaining_stack().map_or(MIN_NATIVE_STACK, room);
    sibling::stack_pointer().map_or(usize::MAX, |pointer| pointer.saturating_sub(room).max(1))
}

/// Has an entry compiled again, since the guess at `position` is wrong.
#[cold]
fn doubt(tier: &Arc<Tier>, unit: UnitId, place: usize, code: usize, position: Label) {
    if tier.entries(unit).iter().nth(place).is_some_and(|entry| entry.withdraw(code)) {
        tier.submit(Job::Entry { unit, place, doubt: Some(position) });
    }
}
