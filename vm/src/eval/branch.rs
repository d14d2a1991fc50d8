//! The steps that branch on a condition.

use pivm_bytecode::{Instr, Reg, Test};

use super::compute::note;
use super::cpu::{Cpu, Exit, Flow};
use crate::sync::Mode;
use crate::value::arithmetic::passes;
use crate::value::{Kind, Value, check};

steps! { |cpu|
    leaf Unless: Instr::Unless { condition, .. } => cpu.unless(cpu.truth::<LEAF>(condition)?),
    leaf UnlessLt: Instr::UnlessCompare { a, test: Test::Lt, b, .. } => cpu.branch::<LEAF>(a, Test::Lt, b),
    leaf UnlessLe: Instr::UnlessCompare { a, test: Test::Le, b, .. } => cpu.branch::<LEAF>(a, Test::Le, b),
    leaf UnlessEq: Instr::UnlessCompare { a, test: Test::Eq, b, .. } => cpu.branch::<LEAF>(a, Test::Eq, b),
    leaf UnlessNe: Instr::UnlessCompare { a, test: Test::Ne, b, .. } => cpu.branch::<LEAF>(a, Test::Ne, b),
    leaf UnlessGe: Instr::UnlessCompare { a, test: Test::Ge, b, .. } => cpu.branch::<LEAF>(a, Test::Ge, b),
    leaf UnlessGt: Instr::UnlessCompare { a, test: Test::Gt, b, .. } => cpu.branch::<LEAF>(a, Test::Gt, b),
    leaf UnlessLtInt: Instr::UnlessInt { a, test: Test::Lt, b, .. } => cpu.unless(cpu.integer::<LEAF>(a)? < b),
    leaf UnlessLeInt: Instr::UnlessInt { a, test: Test::Le, b, .. } => cpu.unless(cpu.integer::<LEAF>(a)? <= b),
    leaf UnlessEqInt: Instr::UnlessInt { a, test: Test::Eq, b, .. } => cpu.unless(cpu.integer::<LEAF>(a)? == b),
    leaf UnlessNeInt: Instr::UnlessInt { a, test: Test::Ne, b, .. } => cpu.unless(cpu.integer::<LEAF>(a)? != b),
    leaf UnlessGeInt: Instr::UnlessInt { a, test: Test::Ge, b, .. } => cpu.unless(cpu.integer::<LEAF>(a)? >= b),
    leaf UnlessGtInt: Instr::UnlessInt { a, test: Test::Gt, b, .. } => cpu.unless(cpu.integer::<LEAF>(a)? > b),
    leaf UnlessCtor: Instr::UnlessCtor { src, ctor, .. } => cpu.unless(cpu.of::<LEAF>(Kind::Data, src)?.id() == ctor.0),
    leaf UnlessEmpty: Instr::UnlessEmpty { src, .. } => cpu.unless(!cpu.of::<LEAF>(Kind::List, src)?.is_counted()),
    leaf IfEmpty: Instr::IfEmpty { src, .. } => cpu.unless(cpu.of::<LEAF>(Kind::List, src)?.is_counted()),
}

/// # Safety
/// Each method requires a valid [`Cpu`].
impl Cpu {
    #[inline(always)]
    pub(super) unsafe fn holds<const LEAF: bool>(
        &mut self,
        a: Reg,
        test: Test,
        b: Reg,
    ) -> Result<bool, Exit> {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            let (a, b) = (self.get(a), self.get(b));
            match a.as_int().zip(b.as_int()) {
                Some((a, b)) => Ok(passes(a, test, b)),
                None if LEAF => Err(Exit::Retry),
                None => {
                    note(self.program().code().is_not_only_int(self.pc));
                    match a.as_float().zip(b.as_float()) {
                        Some((a, b)) => Ok(passes(a, test, b)),
                        None => self.metered(self.eval().context.compare(a, test, b)),
                    }
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn branch<const LEAF: bool>(&mut self, a: Reg, test: Test, b: Reg) -> Flow {
        // SAFETY: the `Cpu` is valid.
        unsafe { self.holds::<LEAF>(a, test, b).and_then(|holds| self.unless(holds)) }
    }

    #[inline(always)]
    pub(super) unsafe fn truth<const LEAF: bool>(&self, reg: Reg) -> Result<bool, Exit> {
        // SAFETY: the `Cpu` is valid.
        unsafe { self.or_else::<_, LEAF>(self.get(reg).as_bool(), || check::truth(self.get(reg))) }
    }

    #[inline(always)]
    unsafe fn integer<const LEAF: bool>(&self, reg: Reg) -> Result<i64, Exit> {
        // SAFETY: the `Cpu` is valid.
        unsafe { self.or_else::<_, LEAF>(self.get(reg).as_int(), || check::integer(self.get(reg))) }
    }

    #[inline(always)]
    unsafe fn of<'a, const LEAF: bool>(&self, kind: Kind, reg: Reg) -> Result<&'a Value, Exit> {
        // SAFETY: the `Cpu` is valid.
        unsafe {
            let value = self.get(reg);
            self.or_else::<_, LEAF>((value.kind() == kind).then_some(value), || check::expect(value, kind))
        }
    }
}
