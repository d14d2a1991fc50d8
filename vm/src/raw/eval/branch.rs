//! The steps that choose between two ways on.

use pivm_bytecode::{Instr, Reg, Test};

use super::cpu::{Cpu, Exit, Flow};
use crate::ops;
use crate::raw::{Kind, Value};
use crate::sync::Mode;

steps! { |cpu|
    quick Unless: Instr::Unless { condition, .. } => cpu.unless(cpu.truth::<QUICK>(condition)?),
    quick UnlessLt: Instr::UnlessCompare { a, test: Test::Lt, b, .. } => cpu.branch::<QUICK>(a, Test::Lt, b),
    quick UnlessLe: Instr::UnlessCompare { a, test: Test::Le, b, .. } => cpu.branch::<QUICK>(a, Test::Le, b),
    quick UnlessEq: Instr::UnlessCompare { a, test: Test::Eq, b, .. } => cpu.branch::<QUICK>(a, Test::Eq, b),
    quick UnlessNe: Instr::UnlessCompare { a, test: Test::Ne, b, .. } => cpu.branch::<QUICK>(a, Test::Ne, b),
    quick UnlessGe: Instr::UnlessCompare { a, test: Test::Ge, b, .. } => cpu.branch::<QUICK>(a, Test::Ge, b),
    quick UnlessGt: Instr::UnlessCompare { a, test: Test::Gt, b, .. } => cpu.branch::<QUICK>(a, Test::Gt, b),
    quick UnlessLtInt: Instr::UnlessInt { a, test: Test::Lt, b, .. } => cpu.unless(cpu.integer::<QUICK>(a)? < b),
    quick UnlessLeInt: Instr::UnlessInt { a, test: Test::Le, b, .. } => cpu.unless(cpu.integer::<QUICK>(a)? <= b),
    quick UnlessEqInt: Instr::UnlessInt { a, test: Test::Eq, b, .. } => cpu.unless(cpu.integer::<QUICK>(a)? == b),
    quick UnlessNeInt: Instr::UnlessInt { a, test: Test::Ne, b, .. } => cpu.unless(cpu.integer::<QUICK>(a)? != b),
    quick UnlessGeInt: Instr::UnlessInt { a, test: Test::Ge, b, .. } => cpu.unless(cpu.integer::<QUICK>(a)? >= b),
    quick UnlessGtInt: Instr::UnlessInt { a, test: Test::Gt, b, .. } => cpu.unless(cpu.integer::<QUICK>(a)? > b),
    quick UnlessCtor: Instr::UnlessCtor { src, ctor, .. } => cpu.unless(cpu.of::<QUICK>(Kind::Data, src)?.id() == ctor.0),
    quick UnlessEmpty: Instr::UnlessEmpty { src, .. } => cpu.unless(!cpu.of::<QUICK>(Kind::List, src)?.is_counted()),
    quick IfEmpty: Instr::IfEmpty { src, .. } => cpu.unless(cpu.of::<QUICK>(Kind::List, src)?.is_counted()),
}

impl Cpu {
    #[inline(always)]
    pub(super) unsafe fn holds<const QUICK: bool>(
        &mut self,
        a: Reg,
        test: Test,
        b: Reg,
    ) -> Result<bool, Exit> {
        // SAFETY: the caller's promise.
        unsafe {
            let (a, b) = (self.get(a), self.get(b));
            match a.as_int().zip(b.as_int()) {
                Some((a, b)) => Ok(ops::passes(a, test, b)),
                None if QUICK => Err(Exit::Careful),
                None => match a.as_float().zip(b.as_float()) {
                    Some((a, b)) => Ok(ops::passes(a, test, b)),
                    None => self.metered(self.eval().context.compare(a, test, b)),
                },
            }
        }
    }

    #[inline(always)]
    unsafe fn branch<const QUICK: bool>(&mut self, a: Reg, test: Test, b: Reg) -> Flow {
        // SAFETY: the caller's promise.
        unsafe { self.holds::<QUICK>(a, test, b).and_then(|holds| self.unless(holds)) }
    }

    #[inline(always)]
    pub(super) unsafe fn truth<const QUICK: bool>(&self, reg: Reg) -> Result<bool, Exit> {
        // SAFETY: the caller's promise.
        unsafe { self.or_else::<_, QUICK>(self.get(reg).as_bool(), || ops::truth(self.get(reg))) }
    }

    #[inline(always)]
    unsafe fn integer<const QUICK: bool>(&self, reg: Reg) -> Result<i64, Exit> {
        // SAFETY: the caller's promise.
        unsafe { self.or_else::<_, QUICK>(self.get(reg).as_int(), || ops::integer(self.get(reg))) }
    }

    #[inline(always)]
    unsafe fn of<'a, const QUICK: bool>(&self, kind: Kind, reg: Reg) -> Result<&'a Value, Exit> {
        // SAFETY: the caller's promise.
        unsafe {
            let value = self.get(reg);
            self.or_else::<_, QUICK>((value.kind() == kind).then_some(value), || ops::expect(value, kind))
        }
    }
}
