//! Going over to native code, and coming back.
//!
//! The interpreter counts nothing. When a slice is used up, the units that it ended in grow warmer. A hot one is
//! *armed*: its first instruction gets the handler [`enter`], which looks for native code that fits the parameters.

use std::sync::Arc;
use std::{mem, panic, ptr, slice};

use pivm_bytecode::{Arg, Instr, Label, UnitId, UnitKind};

use super::cpu::{Cpu, Exit};
use super::dispatch::{self, Handler};
use super::frame::Frame;
use super::{Evaluator, sibling};
use crate::jit::Jit;
use crate::jit::analysis::code_of;
use crate::jit::exit::{Cause, HEADROOM};
use crate::jit::runtime::{Code, Failure, Outcome, Runtime};
use crate::jit::tier::{Job, Tier};
use crate::limits::MAX_STACK_BYTES;
use crate::process::Call;
use crate::program::{Op, Program, callee};
use crate::sync::{Mode, Parallel, Solo};
use crate::value::{Kind, Value};

/// How many of the innermost calls a slice's end warms.
const CALLS_WARMED: usize = 6;

/// A unit is compiled for the parameters of each so many'th entry that finds no code.
const MISSES_TO_ASK: u32 = 16;

/// After so many in a row it is disarmed, until a slice ends in it again.
const MISSES_TO_DISARM: u32 = 64;

/// Native frames may fill this much of the thread's stack, and no more than half of what is left of it.
const NATIVE_STACK: usize = 1 << 20;

/// What one worker has for running native code.
pub(super) struct Native {
    tier: Arc<Tier>,
    runtime: Box<Runtime>,
    units: Box<[Tally]>,
    /// Native code has just left at this instruction, so the interpreter must take it.
    bypass: *const Op,
    /// Zero until it is needed in a slice.
    pub stack_limit: usize,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    misses: u32,
    misses_in_a_row: u32,
    /// Those that its first instruction would have.
    handlers: Option<[Handler; 2]>,
}

/// Arms the units of a new run that earlier ones have found hot.
pub(super) fn arm_all(program: &Program, jit: &Jit) {
    let Some(tier) = jit.tier() else { return };
    let units = (0..program.module.units.len() as u32).map(UnitId);
    let is_hot = |&unit: &UnitId| tier.is_eager || tier.entries(unit).iter().next().is_some();
    units.filter(is_hot).filter(|&unit| tier.wants(unit)).for_each(|unit| set_armed(program, unit, true));
}

fn set_armed(program: &Program, unit: UnitId, is_armed: bool) {
    let (module, code) = (&program.module, code_of(&program.module, unit));
    let hook = [enter::<Parallel> as Handler, enter::<Solo>];
    if program.code().has_handler(Label(code.start as u32), dispatch::erase(hook[0])) == is_armed {
        return;
    }
    // A fused `Loop` does the first instruction itself.
    let is_loop = |position: usize| matches!(module.code.get(position), Some(Instr::Loop { .. }));
    for position in code.clone().filter(|&it| it == code.start || is_loop(it) || is_loop(it + 1)) {
        let handlers = match is_armed {
            true if position == code.start => hook,
            true => dispatch::plain(&module.code[position]),
            false => dispatch::best(module, position),
        };
        // SAFETY: each does what the instruction there does.
        unsafe { program.code().set_handlers(Label(position as u32), handlers.map(dispatch::erase)) };
    }
}

impl Evaluator {
    /// Notes that the fuel has run out at `pc`, in the calls that are on the stack.
    pub(super) fn sample(&mut self, pc: *const Op) {
        let program = &*self.program;
        let Some(tier) = self.jit.as_ref().and_then(Jit::warm) else { return };
        let mut units = smallvec::SmallVec::<[UnitId; 8]>::new();
        let sites = self.stack.sites(program).take(CALLS_WARMED);
        for position in [program.code().position(pc)].into_iter().chain(sites) {
            // A call burns fuel before its callee starts.
            if let Instr::Call { unit, .. } | Instr::Become { unit, .. } =
                program.module.code[position.index()]
            {
                units.push(unit);
            }
            units.push(tier.unit_at(position));
        }
        units.sort_unstable();
        units.dedup();
        for unit in units.into_iter().filter(|&unit| tier.warm(unit) && tier.wants(unit)) {
            set_armed(program, unit, true);
        }
    }

    #[inline(always)]
    fn usable_native_fuel(&self) -> i64 {
        if self.ready.is_empty() { self.native_fuel } else { (self.native_fuel - self.lone_fuel).max(0) }
    }

    #[inline(always)]
    fn native(&mut self) -> &mut Native {
        #[cold]
        fn make(eval: &Evaluator) -> Box<Native> {
            let tier = eval.jit.as_ref().and_then(Jit::tier).expect("a unit is armed").clone();
            let (runtime, units) =
                (Runtime::new(&eval.context), vec![Tally::default(); tier.facts.module.units.len()]);
            Box::new(Native { tier, runtime, units: units.into(), bypass: ptr::null(), stack_limit: 0 })
        }
        if self.native.is_none() {
            self.native = Some(make(self));
        }
        self.native.as_mut().expect("it has been made")
    }
}

/// The handler at the start of a unit that is armed.
///
/// # Safety
/// As for any handler.
unsafe fn enter<M: Mode>(pc: *const Op, frame: Frame, eval: *mut Evaluator, fuel: i64) -> Exit {
    let cpu = Cpu { pc, frame, eval, fuel };
    // SAFETY: the `Cpu` is valid, before and after. The unit's first instruction has those handlers.
    unsafe {
        if !cpu.may_dispatch() {
            return cpu.save(Exit::Trampoline);
        }
        match cpu.run_native::<M>() {
            Ok(handlers) => handlers[M::SOLO as usize](pc, frame, eval, fuel),
            Err(exit) => exit,
        }
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    /// Runs the unit that starts here as native code, and saves the `Cpu`. Or gives the handlers to use instead.
    #[inline(never)]
    unsafe fn run_native<M: Mode>(mut self) -> Result<[Handler; 2], Exit> {
        // SAFETY: the `Cpu` is valid. The entry was found for these parameters and this mode. Nothing else refers to
        // the native part, and the evaluator keeps it.
        unsafe {
            let (program, native) = (self.program(), &mut *ptr::from_mut(self.eval().native()));
            let id = native.tier.unit_at(program.code().position(self.pc));
            let Some((place, code)) = self.find_code::<M>(native, id) else {
                let plain = || dispatch::plain(&self.op().instr);
                return Ok(*native.units[id.index()].handlers.get_or_insert_with(plain));
            };
            let eval = self.eval();
            if native.stack_limit == 0 {
                let room = stacker::remaining_stack().map_or(64 << 10, |left| NATIVE_STACK.min(left / 2));
                native.stack_limit = sibling::stack_pointer().unwrap_or(0).saturating_sub(room);
            }
            let more = eval.usable_native_fuel();
            let mut fuel = self.fuel + more;
            let entry = mem::transmute::<*const (), Code>(ptr::with_exposed_provenance(code));
            let outcome =
                native.runtime.call(entry, self.frame.0, &mut eval.context, native.stack_limit, &mut fuel);
            let unused = (fuel - self.fuel).max(0);
            (eval.native_fuel, self.fuel) = (eval.native_fuel - more + unused, fuel - unused);
            self.frame.clear::<M>(program.module.units[id.index()].params as usize);
            let flow = match outcome {
                Outcome::Returned(result) => self.pop_call::<M>(result),
                Outcome::Left(cause, failure) => {
                    self.take_frames(&mut native.runtime, program.module.units[id.index()].kind);
                    native.bypass = self.pc;
                    match cause {
                        Cause::Guess(position) => doubt(&native.tier, id, place, code, position),
                        Cause::Closure { is_lent } => self.ask_for_callee::<M>(&native.tier, is_lent),
                        Cause::Other => {}
                    }
                    match failure {
                        Some(Failure::Abort(abort)) => self.attempt(Err(abort)),
                        Some(Failure::Panic(payload)) => panic::resume_unwind(payload),
                        None => Ok(()),
                    }
                }
            };
            Err(self.save(flow.err().unwrap_or(Exit::Trampoline)))
        }
    }

    /// The place and code of the entry to take, if any. It may ask for one.
    #[inline(always)]
    unsafe fn find_code<M: Mode>(&self, native: &mut Native, id: UnitId) -> Option<(usize, usize)> {
        // SAFETY: the `Cpu` is valid.
        let (eval, program) = unsafe { (self.eval(), self.program()) };
        let unit = &program.module.units[id.index()];
        // SAFETY: the frame fits the unit.
        let registers = unsafe { slice::from_raw_parts(self.frame.0, unit.registers as usize) };
        let (params, others) = registers.split_at(unit.params as usize);
        // The interpreter meets the limit of the stack, at the call at which it would have anyway.
        if mem::replace(&mut native.bypass, ptr::null()) == self.pc
            || self.fuel + eval.usable_native_fuel() < HEADROOM
            || eval.stack.top > MAX_STACK_BYTES / size_of::<Value>() / 4
            || eval.stack.calls.len() > MAX_STACK_BYTES / size_of::<Call>() / 4
            || eval.context.frozen
            || others.iter().any(Value::is_counted)
        {
            return None;
        }
        // SAFETY: the `Cpu` is valid.
        let is_lent = |index: usize| unsafe { self.is_lent(params, index) };
        let (tier, tally) = (&native.tier, &mut native.units[id.index()]);
        let find = || tier.entries(id).find(params, is_lent, M::SOLO);
        let mut found = find();
        if found.is_none() {
            tally.misses += 1;
            if (tier.is_eager || tally.misses % MISSES_TO_ASK == 0)
                && let Some(place) = tier.entries(id).add(params, is_lent, M::SOLO)
            {
                tier.submit(Job::Entry { unit: id, place, doubt: None });
                found = find();
            }
        }
        let found = found.and_then(|(place, entry)| Some((place, entry.code()?)));
        tally.misses_in_a_row = if found.is_some() { 0 } else { tally.misses_in_a_row + 1 };
        if tally.misses_in_a_row == MISSES_TO_DISARM {
            tally.misses_in_a_row = 0;
            set_armed(program, id, false);
        }
        found
    }

    /// Whether the caller has kept the counted parameter at `index`, and so keeps it alive throughout the call.
    #[inline(always)]
    unsafe fn is_lent(&self, params: &[Value], index: usize) -> bool {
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

/// Has an entry compiled again, since the guess at `position` is wrong.
#[cold]
fn doubt(tier: &Arc<Tier>, unit: UnitId, place: usize, code: usize, position: Label) {
    if tier.entries(unit).iter().nth(place).is_some_and(|entry| entry.withdraw(code)) {
        tier.submit(Job::Entry { unit, place, doubt: Some(position) });
    }
}
