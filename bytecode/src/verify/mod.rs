//! The verifier. Its rules are listed in `bytecode-spec.md`.
//!
//! The machine omits bounds checks because of these rules, so nothing here trusts the module. Every pass takes
//! linear time and none recurses.

mod code;
mod debug;
mod interface;

use std::collections::HashSet;
use std::fmt;

use crate::limits::MAX_REGISTERS;
use crate::module::{Ctor, GlobalKind};
use crate::{Module, Unit, UnitId, UnitKind, Verified};

/// The first rule that a module breaks, and where. It quotes nothing from the module, so it is one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifyError(String);

impl fmt::Display for VerifyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "invalid bytecode: {}", self.0)
    }
}

impl std::error::Error for VerifyError {}

type Check<T = ()> = Result<T, String>;

macro_rules! ensure {
    ($holds:expr, $($message:tt)+) => {
        match $holds {
            true => {}
            false => return Err(format!($($message)+)),
        }
    };
}
use ensure;

impl Module {
    /// Checks everything that the machine assumes.
    pub fn verify(self) -> Result<Verified, VerifyError> {
        // Each pass relies on those before it.
        let passes = [layout, roots, field_names, code::check, interface::check, debug::check];
        passes.iter().try_for_each(|pass| pass(&self)).map_err(VerifyError)?;
        Ok(Verified(self))
    }
}

/// The units partition the code, and none is empty.
fn layout(module: &Module) -> Check {
    let first = module.units.first().map_or(module.code.len(), |unit| unit.start.index());
    ensure!(first == 0, "instruction 0 belongs to no unit");
    each("unit", &module.units, |index, unit| {
        ensure!(unit.start.index() < module.code.len(), "it starts past the end of the code");
        ensure!(index == 0 || module.units[index - 1].start < unit.start, "it does not start after the last");
        ensure!(unit.registers <= MAX_REGISTERS, "it has more than {MAX_REGISTERS} registers");
        ensure!(unit.params <= unit.registers, "it has more parameters than registers");
        Ok(())
    })
}

/// What the machine uses without an instruction naming it.
fn roots(module: &Module) -> Check {
    ensure!(module.ctors.first() == Some(&Ctor::fault()), "the first constructor is not Fault");
    if let Some(init) = module.init {
        callable(module, init, UnitKind::Process, 1).map_err(|cause| format!("init: {cause}"))?;
    }
    each("global", &module.globals, |_, global| match global.kind {
        GlobalKind::Channel => Ok(()),
        GlobalKind::Const(unit) => callable(module, unit, UnitKind::Function, 0),
    })
}

fn field_names(module: &Module) -> Check {
    each("constructor", &module.ctors, |_, Ctor { arity, fields, .. }| {
        ensure!(fields.is_empty() || fields.len() == *arity as usize, "it does not name each of its fields");
        ensure!(HashSet::<_>::from_iter(fields).len() == fields.len(), "two of its fields have one name");
        Ok(())
    })
}

/// Checks every row of a table, and names the row that fails.
fn each<T>(what: &str, table: &[T], mut check: impl FnMut(usize, &T) -> Check) -> Check {
    let mut rows = table.iter().enumerate();
    rows.try_for_each(|(index, row)| check(index, row).map_err(|cause| format!("{what} {index}: {cause}")))
}

fn lookup<'a, T>(what: &str, table: &'a [T], index: u32) -> Check<&'a T> {
    table.get(index as usize).ok_or_else(|| format!("there is no {what} {index}"))
}

fn unit_of_kind(module: &Module, id: UnitId, kind: UnitKind) -> Check<&Unit> {
    let unit = lookup("unit", &module.units, id.0)?;
    ensure!(unit.kind == kind, "unit {} is not a {}", id.0, kind.name());
    Ok(unit)
}

fn callable(module: &Module, id: UnitId, kind: UnitKind, args: usize) -> Check {
    arity("unit", id.0, unit_of_kind(module, id, kind)?.params, args)
}

fn arity(what: &str, index: u32, takes: u32, given: usize) -> Check {
    ensure!(takes as usize == given, "{what} {index} has arity {takes}, not {given}");
    Ok(())
}
