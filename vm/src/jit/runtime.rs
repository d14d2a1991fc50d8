//! What native code has of its run, and the Rust functions that it calls.
//!
//! Those are C functions, so nothing unwinds through a native frame. Each requires that it is called by native code
//! that [`Runtime::call`] has entered, with the operands that the translator has put in the scratch area.
#![allow(unsafe_code)]

use std::any::Any;
use std::mem::{self, ManuallyDrop};
use std::panic::{self, AssertUnwindSafe};
use std::ptr;

use pivm_bytecode::primitive::Access;
use pivm_bytecode::{GlobalId, Instr, Label, Primitive, Test};

use super::exit::{Cause, Exit, UNWINDING};
use super::shape::{Owner, Shape, Tree};
use crate::host::Context;
use crate::sync::Mode;
use crate::sync::tally::AtomicBool;
use crate::value::heap::LocalCache;
use crate::value::{Abort, Value, array, layout};

pub const SCRATCH_WORDS: usize = 2048;

/// The code that takes a unit's parameters from a frame, runs it, and returns the fuel that is left.
pub type Code = unsafe extern "C" fn(*mut Runtime, *mut Value, i64) -> i64;

/// One worker's. Native code has its address in a pinned register, and reads the first fields directly.
#[repr(C)]
pub struct Runtime {
    /// Native code makes no call once the thread's stack has grown down to here.
    pub stack_limit: usize,
    /// How many registers the process has room for. Only the code of a process reads it.
    pub capacity: usize,
    pub(super) cache: LocalCache,
    pub(super) constants: *const Value,
    /// The first of `known_globals`.
    pub(super) globals: *mut *const Value,
    /// For each extern, whether the interpreter must make the call. Or null.
    pub(super) slow: *const AtomicBool,
    /// Stands for `Context::called`.
    pub(super) called: bool,
    context: *mut Context,
    /// Null for each that native code has not yet asked for.
    known_globals: Box<[*const Value]>,
    /// Fuel that has been taken from native code, to make it leave or because it has.
    withheld: i64,
    /// The frames that have been written out, innermost first: the position of each, and where its registers start.
    pub frames: Vec<(Label, usize)>,
    pub registers: Vec<Value>,
    cause: Cause,
    failure: Option<Failure>,
    pub(super) scratch: [u64; SCRATCH_WORDS],
}

/// Why the instruction that the innermost frame is at did not complete.
pub enum Failure {
    Abort(Abort),
    Panic(Box<dyn Any + Send>),
}

pub enum Outcome {
    Returned(Value),
    /// The interpreter must go on with [`Runtime::frames`].
    Left(Cause, Option<Failure>),
}

impl Runtime {
    pub fn new(context: &Context) -> Box<Self> {
        let mut runtime = Box::new(Self {
            stack_limit: 0,
            capacity: 0,
            cache: LocalCache::current(),
            constants: context.program.constants().as_ptr(),
            globals: ptr::null_mut(),
            slow: ptr::null(),
            called: false,
            context: ptr::null_mut(),
            known_globals: vec![ptr::null(); context.program.module.globals.len()].into(),
            withheld: 0,
            frames: Vec::new(),
            registers: Vec::new(),
            cause: Cause::Other,
            failure: None,
            scratch: [0; SCRATCH_WORDS],
        });
        runtime.globals = runtime.known_globals.as_mut_ptr();
        runtime
    }

    /// Runs `code` on the parameters in `frame`, and leaves there only those that it has borrowed.
    ///
    /// # Safety
    /// `code` is an entry of the context's module that fits `frame` and the present mode. The context is the one that
    /// this was made for, the public fields are right, and no frames are left from the last call.
    #[inline(always)]
    pub unsafe fn call(
        &mut self,
        code: Code,
        frame: *mut Value,
        context: &mut Context,
        fuel: &mut i64,
    ) -> Outcome {
        (self.cache, self.slow) = (LocalCache::current(), context.slow_externs());
        self.context = context;
        // SAFETY: as this function requires.
        let left = unsafe { code(self, frame, *fuel) };
        context.called |= mem::take(&mut self.called);
        *fuel = mem::take(&mut self.withheld) + if left == UNWINDING { 0 } else { left };
        if left == UNWINDING {
            return Outcome::Left(mem::replace(&mut self.cause, Cause::Other), self.failure.take());
        }
        // SAFETY: an entry that returns has put its result there.
        Outcome::Returned(unsafe { Value::from_words(self.scratch[0], self.scratch[1]) })
    }

    /// # Safety
    /// The scratch area starts with `count` values.
    unsafe fn operands<'a>(&mut self, count: usize) -> &'a mut [Value] {
        // SAFETY: a value is two words.
        unsafe { std::slice::from_raw_parts_mut(self.scratch.as_mut_ptr().cast(), count) }
    }
}

/// Writes out the frames that `exit` describes.
pub unsafe extern "C" fn spill<M: Mode>(runtime: &mut Runtime, exit: &Exit, fuel: i64, cause: i64) {
    let (mut words, innermost) = (runtime.scratch.iter().copied(), runtime.registers.len());
    // SAFETY: the words are as `exit` says. Nothing is released until each value that was borrowed has its count.
    unsafe {
        for frame in exit.frames.iter().rev() {
            let base = runtime.registers.len();
            runtime.frames.push((frame.position, base));
            runtime.registers.resize_with(base + frame.size, Value::default);
            for (index, shape) in &frame.registers {
                mem::forget(mem::replace(
                    &mut runtime.registers[base + index],
                    rebuild::<M>(shape, &mut words),
                ));
            }
        }
        if let Some(len) = exit.spare
            && let Some(block) = words.next()
        {
            layout::free(block, len);
        }
        if fuel == UNWINDING {
            return;
        }
        if let Some((dst, shape)) = &exit.result {
            runtime.registers[innermost + dst.index()].set(rebuild::<M>(shape, &mut words), M::assume());
            runtime.frames[0].0.0 += 1;
        }
    }
    runtime.withheld += fuel;
    runtime.cause = Cause::decode(cause);
}

/// # Safety
/// `words` starts with a value of this `shape`, which is taken.
#[inline]
unsafe fn rebuild<M: Mode>(shape: &Shape, words: &mut impl Iterator<Item = u64>) -> Value {
    // SAFETY: as this function requires. The tag of a virtual record is that of a record.
    unsafe {
        match shape {
            Tree::Leaf(leaf) => {
                let [head, bits] = leaf.types().map(|ty| ty.and_then(|_| words.next()));
                let value = Value::from_words(head.unwrap_or(leaf.tag.bits), bits.unwrap_or(0));
                if leaf.owner == Owner::Itself { value } else { ManuallyDrop::new(value).share(M::assume()) }
            }
            Tree::Virtual(tag, fields) => {
                layout::record(tag.bits, fields.iter().map(|field| rebuild::<M>(field, words)))
            }
        }
    }
}

/// Carries out `instr` on `count` operands, and leaves its result in their place. Returns the fuel.
///
/// It takes the operands, unless [`only_reads`] says otherwise.
pub unsafe extern "C" fn perform<M: Mode>(
    runtime: &mut Runtime,
    instr: &Instr,
    count: usize,
    fuel: i64,
) -> i64 {
    // SAFETY: see the top of this file.
    let (context, operands, mode) = unsafe { (&mut *runtime.context, runtime.operands(count), M::assume()) };
    let result = panic::catch_unwind(AssertUnwindSafe(|| evaluate(context, instr, operands, mode)));
    let fuel = fuel - context.take_cost();
    runtime.failure = Some(match result {
        Ok(Ok(result)) => {
            [runtime.scratch[0], runtime.scratch[1]] = result.into_words();
            if context.stopwatch.is_overdue() {
                runtime.withheld += fuel;
                return 0;
            }
            return fuel;
        }
        Ok(Err(abort)) => Failure::Abort(abort),
        Err(payload) => Failure::Panic(payload),
    });
    runtime.withheld += fuel;
    UNWINDING
}

pub fn only_reads(instr: &Instr) -> bool {
    match instr {
        Instr::Primitive { primitive, .. } => primitive.access() == Access::Read,
        _ => matches!(instr, Instr::Builtin { .. }),
    }
}

#[inline(always)]
fn evaluate(
    context: &mut Context,
    instr: &Instr,
    args: &mut [Value],
    mode: impl Mode,
) -> Result<Value, Abort> {
    if let Instr::Primitive { primitive, .. } = *instr
        && primitive.access() == Access::Read
    {
        let none = ManuallyDrop::new(Value::UNIT);
        let [a, b, c] = [0, 1, 2].map(|index| args.get(index).unwrap_or(&none));
        return context.read(primitive, a, b, c, mode);
    }
    let mut take = |index: usize| args.get_mut(index).map_or(Value::UNIT, Value::take);
    match *instr {
        Instr::Primitive { primitive: Primitive::ArraySet, .. } => {
            let mut array = take(0);
            context.array_set(&mut array, &take(1), take(2), mode).map(|()| array)
        }
        Instr::Primitive { primitive: Primitive::ArraySwap, .. } => {
            let mut array = take(0);
            context.array_swap(&mut array, [&take(1), &take(2)], mode).map(|()| array)
        }
        Instr::Primitive { primitive, .. } => context.update(primitive, take(0), take(1), take(2), mode),
        Instr::SetField { index, .. } => {
            let (mut record, value) = (take(0), take(1));
            array::field(&record, index)?;
            context.set_field(&mut record, index, value, mode);
            Ok(record)
        }
        Instr::DropPart { .. } => {
            let mut holder = take(0);
            context.drop_part(&mut holder, &take(1), mode);
            Ok(holder)
        }
        Instr::Concat { .. } => context.concat(take(0), take(1), mode),
        Instr::Route { .. } => context.route([0, 1, 2].map(take)),
        Instr::Builtin { builtin, .. } => context.builtin(builtin, &args[0]),
        _ => {
            let result = match *instr {
                Instr::Extern { function, .. } => context.call(function, args),
                _ => context.format(args),
            };
            args.iter_mut().for_each(|arg| arg.clear(mode));
            result
        }
    }
}

/// Compares two operands. Returns twice the cost plus the answer, or -1 for the interpreter to try.
pub unsafe extern "C" fn compare(runtime: &mut Runtime, test: &Test) -> i64 {
    // SAFETY: see the top of this file.
    let (context, operands) = unsafe { (&mut *runtime.context, runtime.operands(2)) };
    let holds = context.compare(&operands[0], *test, &operands[1]);
    let cost = context.take_cost();
    holds.map_or(-1, |holds| cost << 1 | i64::from(holds))
}

/// The value of a global, or null if it has none yet.
pub unsafe extern "C" fn global(runtime: &mut Runtime, id: u64) -> *const Value {
    // SAFETY: see the top of this file. The id is in range, and a global keeps its value and its place.
    unsafe {
        let value =
            (&*runtime.context).program.global(GlobalId(id as u32)).map_or(ptr::null(), ptr::from_ref);
        runtime.globals.add(id as usize).write(value);
        value
    }
}

pub unsafe extern "C" fn release<M: Mode>(head: u64, bits: u64) {
    // SAFETY: the caller gives up this value.
    unsafe { Value::from_words(head, bits).release(M::assume()) }
}

/// Gives up a record, and takes a count of each of its fields instead.
pub unsafe extern "C" fn release_for_fields<M: Mode>(head: u64, bits: u64) {
    // SAFETY: the caller gives up this value.
    let (record, mode) = unsafe { (Value::from_words(head, bits), M::assume()) };
    record.fields().iter().for_each(|field| mem::forget(field.share(mode)));
    record.release(mode);
}

pub extern "C" fn allocate(len: usize) -> u64 {
    layout::allocate(len)
}

pub unsafe extern "C" fn free(block: u64, len: usize) {
    // SAFETY: the caller has taken the fields out of its block.
    unsafe { layout::free(block, len) }
}
