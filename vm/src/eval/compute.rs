//! The steps that compute values.

use pivm_bytecode::{Arg, Dst, Instr, Reg};
use smallvec::SmallVec;

use super::cpu::{Cpu, Exit, Flow};
use super::frame::Frame;
use crate::sync::tally::AtomicBool;
use crate::sync::{Mode, Relaxed};
use crate::value::arithmetic::{Arithmetic, Arithmetic::*, negate};
use crate::value::{Abort, Kind, Value, check, prepend};

steps! { |cpu|
    leaf Transfer: Instr::Move { dst, src } => {
        cpu.check_immediate::<LEAF>(dst)?;
        cpu.finish::<M, LEAF>(dst, cpu.take::<M>(src))
    },
    leaf DropOne: Instr::Drop { registers } if registers.count == 1 => {
        let register = cpu.frame.slot(registers.first as usize);
        if !LEAF {
            register.clear(M::assume());
        } else if !register.try_clear(cpu.eval().cache, M::assume()) {
            return Err(Exit::Retry);
        }
        cpu.next()
    },
    full DropMany: Instr::Drop { registers } => {
        Frame(cpu.frame.0.add(registers.first as usize)).clear::<M>(registers.count as usize);
        cpu.next()
    },
    full Global: Instr::Global { dst, global } => {
        cpu.finish::<M, false>(dst, cpu.attempt(cpu.program().global(global))?.share(M::assume()))
    },
    full Define: Instr::Define { global, src } => {
        cpu.attempt(cpu.program().define(global, cpu.take::<M>(src)))?;
        cpu.next()
    },

    leaf Sum: Instr::Add { dst, a, b } => cpu.binary::<M, LEAF>(Add, dst, a, b),
    leaf Difference: Instr::Sub { dst, a, b } => cpu.binary::<M, LEAF>(Sub, dst, a, b),
    leaf Product: Instr::Mul { dst, a, b } => cpu.binary::<M, LEAF>(Mul, dst, a, b),
    leaf Quotient: Instr::Div { dst, a, b } => cpu.binary::<M, LEAF>(Div, dst, a, b),
    leaf Remainder: Instr::Rem { dst, a, b } => cpu.binary::<M, LEAF>(Rem, dst, a, b),
    leaf Increment: Instr::AddInt { dst, a, b } if dst.0 == a.0 => cpu.with_constant::<M, LEAF>(Add, Dst(a.0), a, b, |a| a.checked_add(b)),
    leaf Decrement: Instr::SubInt { dst, a, b } if dst.0 == a.0 => cpu.with_constant::<M, LEAF>(Sub, Dst(a.0), a, b, |a| a.checked_sub(b)),
    leaf AddInt: Instr::AddInt { dst, a, b } => cpu.with_constant::<M, LEAF>(Add, dst, a, b, |a| a.checked_add(b)),
    leaf SubInt: Instr::SubInt { dst, a, b } => cpu.with_constant::<M, LEAF>(Sub, dst, a, b, |a| a.checked_sub(b)),
    leaf MulInt: Instr::MulInt { dst, a, b } => cpu.with_constant::<M, LEAF>(Mul, dst, a, b, |a| a.checked_mul(b)),
    leaf Shift: Instr::DivInt { dst, a, b } if is_power_of_two(b) => {
        cpu.with_constant::<M, LEAF>(Div, dst, a, b, |a| (a >= 0).then(|| a >> b.trailing_zeros()))
    },
    leaf Mask: Instr::RemInt { dst, a, b } if is_power_of_two(b) => {
        cpu.with_constant::<M, LEAF>(Rem, dst, a, b, |a| (a >= 0).then_some(a & (b - 1)))
    },
    leaf DivSmall: Instr::DivInt { dst, a, b } if is_small(b) => {
        let reciprocal = cpu.op().hint.reciprocal;
        cpu.with_constant::<M, LEAF>(Div, dst, a, b, |a| divide(a, b, reciprocal))
    },
    leaf RemSmall: Instr::RemInt { dst, a, b } if is_small(b) => {
        let reciprocal = cpu.op().hint.reciprocal;
        cpu.with_constant::<M, LEAF>(Rem, dst, a, b, |a| divide(a, b, reciprocal).map(|quotient| a - quotient * b))
    },
    leaf DivInt: Instr::DivInt { dst, a, b } => cpu.with_constant::<M, LEAF>(Div, dst, a, b, |a| a.checked_div(b)),
    leaf RemInt: Instr::RemInt { dst, a, b } => cpu.with_constant::<M, LEAF>(Rem, dst, a, b, |a| a.checked_rem(b)),
    full Negate: Instr::Negate { dst, a } => {
        let result = cpu.attempt(negate(cpu.get(a)))?;
        cpu.note_floats(&result);
        cpu.finish::<M, false>(dst, result)
    },
    leaf Not: Instr::Not { dst, a } => {
        cpu.check_immediate::<LEAF>(dst)?;
        cpu.finish::<M, LEAF>(dst, Value::bool(!cpu.truth::<LEAF>(a)?))
    },
    leaf Compare: Instr::Compare { dst, a, test, b } => {
        cpu.check_immediate::<LEAF>(dst)?;
        let holds = cpu.holds::<LEAF>(a, test, b)?;
        cpu.finish::<M, LEAF>(dst, Value::bool(holds))
    },

    full Tuple: Instr::Tuple { dst, ref items } => {
        let tuple = Value::tuple(cpu.fields::<M>(items));
        cpu.finish::<M, false>(dst, tuple)
    },
    full Route: Instr::Route { dst, inner, via, outer } => {
        let parts = [inner, via, outer].map(|arg| cpu.take::<M>(arg));
        let route = cpu.metered(cpu.eval().context.route(parts))?;
        cpu.finish::<M, false>(dst, route).and(Err(Exit::Trampoline))
    },
    full Construct: Instr::Construct { dst, ctor, ref fields } => {
        let data = Value::data(ctor, cpu.fields::<M>(fields));
        cpu.finish::<M, false>(dst, data)
    },
    full Closure: Instr::Closure { dst, unit, ref captures } => {
        let closure = Value::closure(cpu.op().hint.closure.1, unit, cpu.fields::<M>(captures));
        cpu.finish::<M, false>(dst, closure)
    },
    full Cons: Instr::Prepend { dst, ref items, rest } if is_one_cell(items, rest) => {
        cpu.fuel -= 1;
        cpu.attempt(check::expect(cpu.peek(rest), Kind::List))?;
        let head = cpu.take::<M>(*items.get_unchecked(0));
        let list = Value::cons(head, cpu.take::<M>(rest));
        cpu.finish::<M, false>(dst, list)
    },
    full Prepend: Instr::Prepend { dst, ref items, rest } => {
        cpu.fuel -= items.len() as i64;
        let list = cpu.attempt(prepend(cpu.gather::<M>(items).into_iter(), cpu.take::<M>(rest)))?;
        cpu.finish::<M, false>(dst, list).and(Err(Exit::Trampoline))
    },
    full Concat: Instr::Concat { dst, a, b } => {
        let joined = cpu.eval().context.concat(cpu.take::<M>(a), cpu.take::<M>(b), M::assume());
        let joined = cpu.metered(joined)?;
        cpu.finish::<M, false>(dst, joined)
    },
    full Format: Instr::Format { dst, ref parts } => {
        let mut parts = cpu.gather::<M>(parts);
        let text = cpu.metered(cpu.eval().context.format(&mut parts))?;
        cpu.finish::<M, false>(dst, text).and(Err(Exit::Trampoline))
    },
    full Unpack2: Instr::Unpack { src, ref into } if into.len() == 2 => cpu.unpack::<M>(src, into.get_unchecked(..2)),
    full Unpack3: Instr::Unpack { src, ref into } if into.len() == 3 => cpu.unpack::<M>(src, into.get_unchecked(..3)),
    full Unpack: Instr::Unpack { src, ref into } => cpu.unpack::<M>(src, into),

    full Jump: Instr::Jump { .. } => cpu.jump(),
    leaf Loop: Instr::Loop { .. } => {
        cpu.burn()?;
        cpu.jump()
    },
    full NoMatch: Instr::NoMatch => cpu.attempt(Err(Abort::fault("no pattern fits the value"))),

    full Builtin: Instr::Builtin { dst, builtin, arg } => {
        let arg = cpu.take::<M>(arg);
        let result = cpu.metered(cpu.eval().context.builtin(builtin, &arg))?;
        cpu.finish::<M, false>(dst, result).and(Err(Exit::Trampoline))
    },
    full Extern: Instr::Extern { dst, function, ref args } => {
        if cpu.eval().context.should_hand_off(function) {
            return Err(Exit::SlowCall);
        }
        cpu.burn()?;
        let mut args = cpu.gather::<M>(args);
        let result = cpu.metered(cpu.eval().context.call(function, &mut args))?;
        cpu.finish::<M, false>(dst, result).and(Err(Exit::Trampoline))
    },
}

/// Sets a flag of the profile, which tells the compiler of native code what to expect. Workers share it.
#[inline(always)]
pub(super) fn note(flag: &AtomicBool) {
    if cfg!(jit) && !flag.load(Relaxed) {
        flag.store(true, Relaxed);
    }
}

/// Whether there is one item, and reading it leaves `rest` as it was.
fn is_one_cell(items: &[Arg], rest: Arg) -> bool {
    match (items, rest) {
        (&[item], Arg::Copy(reg) | Arg::Move(reg)) => item != Arg::Move(reg),
        _ => items.len() == 1,
    }
}

pub(super) fn is_power_of_two(divisor: i64) -> bool {
    divisor > 0 && divisor.count_ones() == 1
}

/// Whether `divide` can use the reciprocal of `divisor`.
pub(super) fn is_small(divisor: i64) -> bool {
    (2..1 << 32).contains(&divisor)
}

/// `a / b`. For operands of 32 bits one multiplication is exact.
#[inline(always)]
fn divide(a: i64, b: i64, reciprocal: u64) -> Option<i64> {
    match u32::try_from(a) {
        Ok(a) => Some(((u128::from(reciprocal) * u128::from(a)) >> 64) as i64),
        Err(_) => a.checked_div(b),
    }
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    #[inline(always)]
    unsafe fn unpack<M: Mode>(&mut self, src: Arg, into: &[Dst]) -> Flow {
        // SAFETY: the `Cpu` is valid. The record has a field for each register.
        unsafe {
            self.attempt(check::expect_fields(self.peek(src), into.len()))?;
            let frame = self.frame;
            let receive = |index: usize, field| frame.set::<M>(*into.get_unchecked(index), field);
            self.take::<M>(src).unpack(into.len(), M::assume(), receive);
        }
        self.next()
    }

    #[inline(always)]
    unsafe fn binary<M: Mode, const LEAF: bool>(&mut self, op: Arithmetic, dst: Dst, a: Reg, b: Reg) -> Flow {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            self.check_immediate::<LEAF>(dst)?;
            let (a, b) = (self.get(a), self.get(b));
            let result = self.or_else::<_, LEAF>(op.apply(a, b), || Err(op.fault(a, b)))?;
            self.note_floats(&result);
            self.finish::<M, LEAF>(dst, result)
        }
    }

    /// Requires that the instruction is arithmetic.
    #[inline(always)]
    unsafe fn note_floats(&self, result: &Value) {
        if result.as_float().is_some() {
            // SAFETY: the `Cpu` is valid. The code keeps the flag.
            note(unsafe { &*self.op().hint.is_not_only_int });
        }
    }

    /// `fast` gives `a op b` for most `a`.
    #[inline(always)]
    unsafe fn with_constant<M: Mode, const LEAF: bool>(
        &mut self,
        op: Arithmetic,
        dst: Dst,
        a: Reg,
        b: i64,
        fast: impl FnOnce(i64) -> Option<i64>,
    ) -> Flow {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            let a = self.get(a);
            let result = self.or_else::<_, LEAF>(a.as_int().and_then(fast), || op.by_int(a, b))?;
            // Second, so that it costs nothing where `dst` is known to be `a`.
            self.check_immediate::<LEAF>(dst)?;
            self.finish::<M, LEAF>(dst, Value::int(result))
        }
    }

    #[inline(always)]
    unsafe fn fields<'a, M: Mode>(
        &mut self,
        args: &'a [Arg],
    ) -> impl ExactSizeIterator<Item = Value> + use<'a, M> {
        self.fuel -= 1 + args.len() as i64 / 8;
        let cpu = *self;
        // SAFETY: the `Cpu` is valid.
        args.iter().map(move |&arg| unsafe { cpu.take::<M>(arg) })
    }

    /// A step that lends these out must exit by the trampoline, since a call after it would not become a jump.
    #[inline(always)]
    unsafe fn gather<M: Mode>(&self, args: &[Arg]) -> SmallVec<[Value; 4]> {
        let mut values = SmallVec::new();
        // SAFETY: the `Cpu` is valid.
        args.iter().for_each(|&arg| values.push(unsafe { self.take::<M>(arg) }));
        values
    }
}
